//! The terms of a node's equation that belong to no cell: what held nodes hand on, pumps and leaks.

use super::Assembly;
use crate::fem::cell::Equations;
use crate::physics::{Dual, Number};
use crate::state::{Node, Role};

impl<const N: usize> Equations<'_, N> {
    /// What its pump and its leak take from an owned node in this `state`, with the derivative by its value.
    #[inline]
    pub(super) fn drawn(&self, node: usize, state: &Node) -> Dual<f64, 1> {
        let pumped = if state.is_wet() { self.demand(node) } else { 0.0 };
        self.leaks.loss(node, self.model.nodal_u(state, Dual::unknown(state.value, 0))) + pumped.into()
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
                && nodes[node].role == Role::WET
                && let Some(entry) = self.entry(row, node)
            {
                *entry += drawn.slope(0);
                self.rows[row].stiffness += drawn.slope(0);
            }
        }
    }

    fn entry(&mut self, row: usize, column: usize) -> Option<&mut f64> {
        let offset = self.pattern.row(row).binary_search(&(column as u32)).ok()?;
        Some(&mut self.jacobian[self.pattern.range(row).start + offset])
    }
}
