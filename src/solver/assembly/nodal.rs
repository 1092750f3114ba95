//! Adds what held nodes hand on, pumps and leaks to the rows.

use super::Assembly;
use crate::numerics::Number;
use crate::problem::state::{Node, Role};
use crate::tracked::Equations;

impl<const N: usize> Assembly<N> {
    /// Adds them to rows that have the terms of their cells. `held` are the held nodes among the rows.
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
            }
        }
    }

    fn entry(&mut self, row: usize, column: usize) -> Option<&mut f64> {
        let offset = self.pattern.row(row).binary_search(&(column as u32)).ok()?;
        Some(&mut self.jacobian[self.pattern.range(row).start + offset])
    }
}
