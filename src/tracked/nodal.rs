//! The terms of a node's equation that belong to no element: what held nodes hand on, pumps, leaks and the seam.

use super::Equations;
use crate::numerics::{Dual, Number};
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

    /// What the held neighbours of `node` that `count` hand to it.
    #[inline]
    pub(super) fn inherited(&self, nodes: &[Node], node: usize, counts: impl Fn(usize) -> bool) -> f64 {
        let id = self.domain.mesh().ids[node];
        let hands_on = |&other: &usize| nodes[other].role == Role::HELD && nodes[other].heir == id && counts(other);
        self.domain.region.neighbours(node).filter(hands_on).map(|other| nodes[other].handed).sum()
    }
}
