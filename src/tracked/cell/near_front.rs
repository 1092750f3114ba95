//! The nodes and cells near the old front, where the old level's transport depends on the new state.

use super::equations::Equations;
use crate::numerics::LANES;
use crate::problem::mu_in_lanes;
use crate::problem::state::Flag;
use rayon::prelude::*;
use std::array::from_fn;

/// By the corners of a cell, the layers of wet nodes whose cells count as at the front [in time](super::in_time), since a
/// value there may be nearly 0. Among tetrahedra a node turns wet only well behind the front.
const LAYERS: [usize; 5] = [0, 0, 1, 1, 0];

#[derive(Default)]
pub struct NearFront<const N: usize> {
    /// By node, nonzero on the old front and in those layers.
    pub nodes: Vec<u8>,
    /// The old μ of their cells, and by cell its place in that list, counted from 1.
    old_mu: Vec<[f64; N]>,
    places: Vec<u32>,
}

impl<const N: usize> NearFront<N> {
    /// Collective.
    pub fn new(equations: &Equations<N>) -> Self {
        let (mesh, old) = (equations.domain.mesh(), equations.old);
        let front = equations.domain.owned_where(old, |node| node.is(Flag::Front));
        let nodes = equations.domain.around(front, if equations.model.in_time.is_some() { LAYERS[N] } else { 0 });
        let (mut cells, mut places) = (Vec::new(), vec![0; mesh.cells.len()]);
        for cell in (0..old.len()).filter(|&node| nodes[node] != 0).flat_map(|node| mesh.cells_of_nodes.of(node)) {
            if places[cell] == 0 {
                cells.push(mesh.cells[cell]);
                places[cell] = cells.len() as u32;
            }
        }
        let mut old_mu = vec![[0.0; N]; cells.len()];
        old_mu.par_chunks_mut(LANES).zip(cells.par_chunks(LANES)).with_min_len(64).for_each(|(old_mu, cells)| {
            let mu = mu_in_lanes(equations.model, old, cells);
            (0..cells.len()).for_each(|lane| old_mu[lane] = from_fn(|j| mu[j].0[lane]));
        });
        Self { nodes, old_mu, places }
    }

    #[inline]
    pub fn old_mu(&self, cell: usize) -> Option<[f64; N]> {
        Some(self.old_mu[self.places.get(cell)?.checked_sub(1)? as usize])
    }
}
