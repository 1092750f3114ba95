//! The curved edges that a second-order Gmsh file describes.
//!
//! A cell is the image of the reference simplex under x = Σ λ_i x_i + 4 Σ λ_i λ_j b_ij, where the bulge b_ij is how far the
//! middle of an edge lies from the middle of its chord.

use super::Point;

/// An edge by its nodes, the lower first.
#[repr(C)]
#[derive(Clone, Copy, Debug, bytemuck::Pod, bytemuck::Zeroable)]
pub struct Bulge {
    pub nodes: [u32; 2],
    pub offset: Point,
}

/// Puts each edge once, in the order that [`between`] needs.
pub(super) fn sort(bulges: &mut Vec<Bulge>) {
    bulges.iter_mut().for_each(|bulge| bulge.nodes.sort_unstable());
    bulges.sort_by_key(|bulge| bulge.nodes);
    bulges.dedup_by_key(|bulge| bulge.nodes);
}

pub(super) fn between(bulges: &[Bulge], a: u32, b: u32) -> Option<Point> {
    bulges.binary_search_by_key(&[a.min(b), a.max(b)], |bulge| bulge.nodes).ok().map(|at| bulges[at].offset)
}

/// The curved edges of a cell, as two corners and the bulge. They come in the order of their nodes, so that every cell
/// sums them to the same bits.
pub(super) fn of_cell<const N: usize>(bulges: &[Bulge], nodes: [u32; N]) -> Vec<(usize, usize, Point)> {
    let pairs = (0..N).flat_map(|i| (0..N).map(move |j| (i, j))).filter(|&(i, j)| nodes[i] < nodes[j]);
    let mut curved: Vec<_> = pairs.filter_map(|(i, j)| Some((i, j, between(bulges, nodes[i], nodes[j])?))).collect();
    curved.sort_unstable_by_key(|&(i, j, _)| (nodes[i], nodes[j]));
    curved
}
