//! The bed under a cell whose nodes have moved.
//!
//! A front node takes the bed's true height at its place on its rail.

use super::equations::Equations;
use crate::mesh::Point;
use crate::mesh::geometry::{ORIGIN, add, scale};
use crate::numerics::Scalar;
use crate::problem::state::{Node, Slides};
use std::array::from_fn;

/// The move, as a share of a rail, that gives the bed's slope along it.
const NUDGE: f64 = 1e-4;

impl<const N: usize> Equations<'_, N> {
    /// b at the corners, if there is a bed.
    #[inline]
    pub fn bed_heights<T: Scalar>(&self, cell: usize, nodes: [&Node; N], slides: &Slides<N>) -> Option<[T; N]> {
        let (bed, mesh) = (self.model.bed.as_ref()?, self.domain.mesh());
        let corners = mesh.nodes_of(cell);
        let beds = &self.domain.medium.as_ref()?.beds;
        let at_rest = corners.map(|node| beds[node]);
        let height = |[x, y, z]: Point| bed.expression.evaluate(&[x, y, z, 0.0, 0.0]).0;
        let on_rail = |j: usize| {
            let place = nodes[j].on_rail(mesh.points[corners[j]]);
            let slope = |direction: Point| {
                let [behind, ahead] = [-NUDGE, NUDGE].map(|share| height(add(place, scale(share, direction))));
                (ahead - behind) / (2.0 * NUDGE)
            };
            let by =
                |k: usize| slides[k].filter(|&(corner, _)| corner == j).map_or(0.0, |(_, direction)| slope(direction));
            T::with_slopes(height(place), by)
        };
        Some(from_fn(|j| if nodes[j].rail != ORIGIN { on_rail(j) } else { at_rest[j].into() }))
    }
}
