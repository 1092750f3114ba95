//! Where the cells do not resolve the bed.

use super::Domain;
use crate::mesh::geometry::{ORIGIN, add, dot, scale, sub};
use crate::parallel::shared;
use rayon::prelude::*;

/// Of the bed around a node.
#[derive(Clone, Copy, Debug)]
pub struct Roughness {
    /// The most by which both its own slope, and the mean of those at an edge's ends, misjudge the edge's rise. That is 0
    /// for any parabola, and half the height of a cliff.
    miss: f64,
    /// The largest rise along an edge within two layers.
    relief: f64,
}

impl Roughness {
    /// Collective. By owned node.
    pub(super) fn of_nodes<const N: usize>(domain: &Domain<N>) -> Vec<Self> {
        let (region, mesh) = (&domain.region, domain.mesh());
        let shape = |node: usize| {
            let cells = mesh.cells_of_nodes.row(node);
            let slopes = cells.iter().filter_map(|&cell| domain.ground(cell as usize)).map(|ground| ground.bed_slope);
            let [x, y, z] = scale(1.0 / cells.len() as f64, slopes.fold(ORIGIN, add));
            let rises = region.neighbours(node).map(|other| (domain.bed(other) - domain.bed(node)).abs());
            [x, y, z, rises.fold(0.0, f64::max)]
        };
        let mut shapes: Vec<[f64; 4]> = shared(0..mesh.owned).map(shape).collect();
        shapes.resize(mesh.ids.len(), [0.0; 4]);
        mesh.halo.exchange(&mut shapes);
        let slope = |node: usize| [0, 1, 2].map(|axis| shapes[node][axis]);
        let of_node = |node: usize| {
            let miss = |other: usize| {
                let (rise, edge) = (domain.bed(other) - domain.bed(node), sub(mesh.points[other], mesh.points[node]));
                let [by_own, by_other] = [node, other].map(|end| rise - dot::<N>(slope(end), edge));
                by_own.abs().min(0.5 * (by_own + by_other).abs())
            };
            Self {
                miss: region.neighbours(node).map(miss).fold(0.0, f64::max),
                relief: region.highest_around(node, |other| shapes[other][3]),
            }
        };
        shared(0..mesh.owned).map(of_node).collect()
    }

    /// The miss, as a share of all that drives a flow of this `depth` across a cell.
    pub fn under(self, depth: f64) -> f64 {
        self.miss / (depth + self.relief)
    }
}
