//! A description of the whole mesh that is small enough for every rank to hold.

use super::{Adjacency, Facet, Labels, Point};

/// The cells of one patch, with node indices local to it.
#[derive(Debug, Default)]
pub struct Patch<const N: usize> {
    pub ids: Vec<u64>,
    pub points: Vec<Point>,
    pub cells: Vec<[u32; N]>,
    pub cell_ids: Vec<u64>,
    pub material: u32,
    pub facets: Vec<Facet>,
}

impl<const N: usize> Patch<N> {
    pub fn clear(&mut self) {
        self.ids.clear();
        self.points.clear();
        self.cells.clear();
        self.cell_ids.clear();
        self.facets.clear();
    }
}

/// A mesh as a set of patches, each of which can be generated alone. Node and cell ids are
/// dense, and do not depend on the number of ranks.
pub trait Blueprint<const N: usize>: Send + Sync {
    fn nodes(&self) -> u64;
    fn cells(&self) -> u64;
    fn measure(&self) -> f64;
    fn labels(&self) -> &Labels;
    /// The labels that some cell has, and those that some wall facet has.
    fn labels_in_use(&self) -> (Vec<u32>, Vec<u32>);
    /// Equal for equal meshes; a checkpoint stores it.
    fn fingerprint(&self) -> String;
    fn patches(&self) -> usize;
    /// The number of cells in a patch.
    fn patch_size(&self, patch: usize) -> u64;
    /// The patches that share a facet with each patch.
    fn graph(&self) -> Adjacency;
    /// Calls `visit` for every patch that shares a node with `patch`, itself included.
    fn around(&self, patch: usize, visit: &mut dyn FnMut(usize));
    /// The one patch, among those that have the node, whose rank owns it.
    fn home(&self, node: u64) -> usize;
    fn generate(&self, patch: usize, into: &mut Patch<N>);
    /// A rank numbers its nodes and cells by this key of their patch. Nearby keys should lie close together in space.
    fn place(&self, patch: usize) -> u64 {
        patch as u64
    }
}

/// FNV-1a, which unlike the standard hashers is the same in every build.
pub fn stable_hash(words: impl IntoIterator<Item = u64>) -> u64 {
    let bytes = words.into_iter().flat_map(u64::to_le_bytes);
    bytes.fold(0xcbf2_9ce4_8422_2325, |hash, byte| (hash ^ u64::from(byte)).wrapping_mul(0x0100_0000_01b3))
}
