//! The terms of a node's equation that belong to no element: what held nodes hand on, pumps, leaks and the seam.

use super::Equations;
use crate::numerics::{Dual, Number};
use crate::parallel::Result;
use crate::problem::state::{Node, Role};

impl<const N: usize> Equations<'_, N> {
    /// What its pump and its leak take from an owned node in this `state`, with the derivative by its unknown.
    #[inline]
    pub fn drawn(&self, node: usize, state: &Node) -> Dual<f64, 1> {
        let u = match state.role {
            Role::MONOTONE => Dual::unknown(self.model.u(state), 0),
            _ => self.model.nodal_u(state, Dual::unknown(state.value, 0)),
        };
        self.leaks.loss(node, u) + self.demand(node).into()
    }

    /// What the monotone cells of an owned node in this `state` add to its residual, with the derivative by its value.
    #[inline]
    pub(super) fn at_seam(&self, nodes: &[Node], node: usize, state: &Node) -> Dual<f64, 1> {
        let Some(monotone) = self.monotone.as_ref().filter(|_| state.is_pinned()) else { return 0.0.into() };
        let closed = monotone.closed_alone(node, state, nodes, |_, _| ());
        let u = self.model.nodal_u(state, Dual::unknown(state.value, 0));
        u.through(closed.mass + closed.outflow - closed.source, closed.slope)
    }

    /// Applies Newton's `change` to the u of a monotone node, whose residual has this `slope`.
    pub fn update_monotone(&self, node: usize, state: &mut Node, change: f64, slope: f64) {
        let Some(monotone) = &self.monotone else { return };
        let may_dry = self.known[node] + monotone.opened(node).thirst + self.demand(node) > 0.0;
        monotone.update((node, state), [change, slope], may_dry, |u| self.leaks.loss(node, u));
    }

    /// The u that solves the equation of an owned monotone node, with its neighbours held still. It is found by halving
    /// a bracket of floating-point numbers, which cannot fail.
    pub fn own_root(&self, nodes: &[Node], node: usize) -> f64 {
        let Some(monotone) = &self.monotone else { return 0.0 };
        let lacks_mass = |u: f64| {
            let mut state = nodes[node];
            self.model.set_u(&mut state, u);
            let closed = monotone.closed_alone(node, &state, nodes, |_, _| ());
            self.known[node] + self.drawn(node, &state).value() + closed.mass + closed.outflow < closed.source
        };
        let (u, least) = (self.model.u(&nodes[node]), monotone.least);
        let mut tries = std::iter::successors(Some(u.max(least)), |&high| Some(4.0 * high.max(monotone.peak)));
        let high = tries.find(|&high| high.is_infinite() || !lacks_mass(high)).unwrap_or(u);
        let mut bracket = [if high > u { u } else { 0.0 }.max(least), high].map(f64::to_bits);
        if !lacks_mass(f64::from_bits(bracket[0])) {
            return 0.0;
        }
        while bracket[1] - bracket[0] > 1 {
            let middle = bracket[0].midpoint(bracket[1]);
            bracket[usize::from(!lacks_mass(f64::from_bits(middle)))] = middle;
        }
        f64::from_bits(bracket[1])
    }

    /// Fails if the source has no value on the old state, or the bed none under the `nodes`. No shorter step mends that.
    pub fn check_formulas(&self, nodes: &[Node]) -> Result<()> {
        let (&Equations { model, old, interval, .. }, mesh) = (self, self.domain.mesh());
        let on_rail = |node: usize| nodes[node].on_rail(mesh.points[node]);
        model
            .bed
            .iter()
            .try_for_each(|bed| (0..nodes.len()).try_for_each(|node| bed.at(on_rail(node), 0.0).map(drop)))?;
        (0..mesh.cells.len()).try_for_each(|cell| {
            let (nodes, corners) = (mesh.nodes_of(cell).map(|node| &old[node]), mesh.corners(cell));
            model.check_source(nodes, &corners, interval.start)?;
            model.check_source(nodes, &corners, interval.end)
        })
    }

    /// What the held neighbours of `node` that `count` hand to it.
    #[inline]
    pub(super) fn inherited(&self, nodes: &[Node], node: usize, counts: impl Fn(usize) -> bool) -> f64 {
        let id = self.domain.mesh().ids[node];
        let hands_on = |&other: &usize| nodes[other].role == Role::HELD && nodes[other].heir == id && counts(other);
        self.domain.region.neighbours(node).filter(hands_on).map(|other| nodes[other].handed).sum()
    }
}
