//! The Freudenthal lattice in a simplex.

use super::geometry::kuhn_simplices;
use super::grid::indices;
use rustc_hash::FxHashMap;
use std::array::from_fn;

/// The subdivision of the reference simplex.
#[derive(Debug)]
pub(super) struct Lattice<const N: usize> {
    /// Barycentric coordinates times `divisions`.
    pub nodes: Vec<[u64; N]>,
    pub cells: Vec<[u32; N]>,
    /// Cell, its corner opposite the facet, and the coarse corner opposite the side it lies in.
    pub facets: Vec<(u32, u8, usize)>,
}

impl<const N: usize> Lattice<N> {
    pub fn new(divisions: u64) -> Self {
        let mut lattice = Self { nodes: Vec::new(), cells: Vec::new(), facets: Vec::new() };
        let mut numbers = FxHashMap::default();
        let simplices = kuhn_simplices::<N>();
        // The simplex is the part of a cube where x ≥ y ≥ z.
        for cube in indices([0; 3], from_fn(|axis| if axis < N - 1 { divisions } else { 1 })) {
            for offsets in &simplices {
                let corners = offsets.map(|offset| from_fn::<u64, 3, _>(|axis| cube[axis] + offset[axis]));
                if !corners.iter().all(|x| x[0] >= x[1] && x[1] >= x[2]) {
                    continue;
                }
                let weights: [[u64; N]; N] = corners
                    .map(|x| from_fn(|j| (if j == 0 { divisions } else { x[j - 1] }) - x.get(j).copied().unwrap_or(0)));
                for (opposite, side) in (0..N).flat_map(|opposite| (0..N).map(move |side| (opposite, side))) {
                    if (0..N).all(|j| j == opposite || weights[j][side] == 0) {
                        lattice.facets.push((lattice.cells.len() as u32, opposite as u8, side));
                    }
                }
                lattice.cells.push(weights.map(|node| {
                    *numbers.entry(node).or_insert_with(|| {
                        lattice.nodes.push(node);
                        lattice.nodes.len() as u32 - 1
                    })
                }));
            }
        }
        lattice
    }
}
