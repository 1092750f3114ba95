//! The mass and the extent of a state.

use crate::numerics::{LANES, Lanes, Number};
use crate::parallel::Result;
use crate::problem::state::{Node, Placed};
use crate::problem::{Domain, Model, mu_in_lanes};
use rayon::prelude::*;

#[derive(Clone, Copy, Debug, Default)]
pub struct Measures {
    /// The integral of u.
    pub mass: f64,
    pub min_u: f64,
    pub max_u: f64,
    /// The measure of the cells with a wet node.
    pub wet_measure: f64,
    pub wet_nodes: u64,
    pub front_nodes: u64,
}

impl Measures {
    /// Collective. `all_nodes` is the number of nodes in the whole mesh.
    pub fn new<const N: usize>(model: &Model<N>, domain: &Domain<N>, nodes: &[Node], all_nodes: u64) -> Self {
        let mesh = domain.mesh();
        let eight_cells = |eight: usize| {
            let (mut cells, mut corners, mut count) = ([0; LANES], [[0; N]; LANES], 0);
            for cell in (eight * LANES..mesh.cells.len()).take(LANES) {
                let is_empty = mesh.nodes_of(cell).iter().all(|&node| nodes[node].value == 0.0);
                if !is_empty && mesh.leader(cell) < mesh.owned {
                    (cells[count], corners[count], count) = (cell, mesh.cells[cell], count + 1);
                }
            }
            let (mut mass, mut wet_measure) = (0.0, 0.0);
            let has_element = cells[..count].iter().any(|&cell| !domain.is_monotone(nodes, cell));
            let mean_u =
                if has_element { Lanes::sum(&mu_in_lanes(model, nodes, &corners[..count])) } else { 0.0.into() };
            for (&cell, mean_u) in cells[..count].iter().zip(mean_u.0) {
                let corners = mesh.nodes_of(cell).map(|node| &nodes[node]);
                let measure = Placed::new(&mesh.corners(cell), corners.map(|node| node.displacement)).simplex.measure;
                let mean_u = if domain.is_monotone(nodes, cell) { model.mean_u(corners) } else { mean_u };
                mass += measure * model.equation.storage(mean_u, domain.ground(cell));
                wet_measure += if corners.iter().any(|node| node.state() == 2) { measure } else { 0.0 };
            }
            Ok([mass, wet_measure])
        };
        let [mass, wet_measure] = sum_over(mesh.cells.len().div_ceil(LANES), eight_cells).unwrap_or_default();
        let owned = &nodes[..mesh.owned];
        let count = |test: fn(&Node) -> bool| owned.iter().filter(|node| test(node)).count() as f64;
        let (wet, front) = (count(|node| node.state() == 2), count(|node| node.state() == 1));
        let [mass, wet_measure, wet, front, present] =
            domain.comm.sum([mass, wet_measure, wet, front, owned.len() as f64]);
        let outside = if present < all_nodes as f64 { 0.0 } else { f64::NEG_INFINITY };
        let extremes =
            owned.iter().map(|node| model.u(node)).fold([outside; 2], |[low, high], u| [low.max(-u), high.max(u)]);
        let [negated_min, max_u] = domain.comm.max(extremes);
        Self { mass, min_u: 0.0 - negated_min, max_u, wet_measure, wet_nodes: wet as u64, front_nodes: front as u64 }
    }
}

/// A threaded sum over `0..count` that comes out the same on any number of threads.
pub fn sum_over<const K: usize>(count: usize, term: impl Fn(usize) -> Result<[f64; K]> + Sync) -> Result<[f64; K]> {
    const BLOCK: usize = 256;
    let plus = |sum: [f64; K], term: Result<[f64; K]>| term.map(|term| std::array::from_fn(|k| sum[k] + term[k]));
    let block = |block: usize| (block * BLOCK..count.min((block + 1) * BLOCK)).map(&term).try_fold([0.0; K], plus);
    let sums: Vec<_> = (0..count.div_ceil(BLOCK)).into_par_iter().map(block).collect();
    sums.into_iter().try_fold([0.0; K], plus)
}
