//! The bed under a cell whose nodes have moved.
//!
//! A front node takes the bed's true height at its place on its rail. For m = 1 the flux is then a multiple of the
//! slope of the nodal u + b, so a lake is at rest exactly, shoreline included.

use super::equations::Equations;
use crate::mesh::Point;
use crate::mesh::geometry::{ORIGIN, add, scale};
use crate::physics::Scalar;
use crate::state::{Node, Slides};
use std::array::from_fn;

/// The move, as a share of a rail, that gives the bed's slope along it.
const NUDGE: f64 = 1e-4;

impl<const N: usize> Equations<'_, N> {
    /// b at the corners, if there is a bed. `values` are those of the `nodes`.
    #[inline]
    pub(crate) fn bed_heights<T: Scalar>(
        &self,
        cell: usize,
        nodes: [&Node; N],
        values: &[T; N],
        slides: &Slides<N>,
    ) -> Option<[T; N]> {
        let (bed, mesh) = (self.model.bed.as_ref()?, self.domain.mesh());
        let corners = mesh.nodes_of(cell);
        let beds = &self.domain.medium()?.beds;
        let at_rest = corners.map(|node| beds[node]);
        let height = |[x, y, z]: Point| bed.expression.evaluate(&[x, y, z, 0.0, 0.0]).0;
        let heads =
            (0..N).filter(|&j| nodes[j].is_wet()).map(|j| self.model.nodal_u(nodes[j], values[j]) + at_rest[j].into());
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
        Some(from_fn(|j| {
            let has_rail = nodes[j].rail != ORIGIN;
            let own = if has_rail { on_rail(j) } else { at_rest[j].into() };
            if nodes[j].value != 0.0 || has_rail && !self.old[corners[j]].is_stranded() {
                return own;
            }
            // A dry node that cannot come down to the shore stands for it, and sheds no water that it does not have.
            let shore = heads.clone().max_by(|a, b| a.value().total_cmp(&b.value()));
            shore.filter(|shore| shore.value() < own.value()).unwrap_or(own)
        }))
    }
}
