//! The terms of a node's equation that belong to no cell: what held nodes hand on, pumps and leaks.

use super::Assembly;
use crate::fem::cell::Equations;
use crate::physics::{Dual, Number};
use crate::state::{Node, Role};

impl<const N: usize> Equations<'_, N> {
    /// What its pump and its leak take from an owned node in this `state`, with the derivative by its unknown.
    #[inline]
    pub(super) fn drawn(&self, node: usize, state: &Node) -> Dual<f64, 1> {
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
    pub(crate) fn update_monotone(&self, node: usize, state: &mut Node, change: f64, slope: f64) {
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

impl<const N: usize> Assembly<N> {
    /// Adds these terms to rows that have those of their cells. `held` are the held nodes among the rows.
    pub(super) fn add_nodal(
        &mut self,
        equations: &Equations<N>,
        nodes: &[Node],
        held: Vec<usize>,
        with_jacobian: bool,
    ) {
        let ghosts = (equations.known.len()..nodes.len()).filter(|&ghost| nodes[ghost].role == Role::HELD);
        for held in held.into_iter().chain(ghosts) {
            for (node, sign) in [(Some(held), -1.0), (equations.domain.region.find(nodes[held].heir), 1.0)] {
                let Some(row) = node.and_then(|node| self.row_of(node)) else { continue };
                self.rows[row].residual += sign * nodes[held].handed;
                if with_jacobian && let Some(entry) = self.entry(row, held) {
                    *entry = sign;
                }
            }
        }
        let pumped = (0..equations.demands.len()).filter(|&node| equations.demand(node) > 0.0);
        for node in pumped.chain(equations.leaks.nodes().filter(|&node| equations.demand(node) == 0.0)) {
            let Some(row) = self.row_of(node) else { continue };
            let drawn = equations.drawn(node, &nodes[node]);
            self.rows[row].residual += drawn.value();
            if with_jacobian
                && matches!(nodes[node].role, Role::WET | Role::MONOTONE)
                && let Some(entry) = self.entry(row, node)
            {
                *entry += drawn.slope(0);
                let unknown = if nodes[node].is_monotone() { equations.model.u(&nodes[node]) } else { 1.0 };
                self.rows[row].stiffness += drawn.slope(0) * unknown;
            }
        }
    }

    fn entry(&mut self, row: usize, column: usize) -> Option<&mut f64> {
        let offset = self.pattern.row(row).binary_search(&(column as u32)).ok()?;
        Some(&mut self.jacobian[self.pattern.range(row).start + offset])
    }
}
