//! The `fem` method: P1 elements on the undeformed mesh, with |u|^m and no constraint on the sign.

use super::newton::Newton;
use crate::problem::state::Node;
use crate::solver::{Balance, Failure};
use crate::tracked::front::mark_unfitted_front;

/// Collective. Returns the final balance and the number of iterations.
pub fn solve<const N: usize>(newton: &mut Newton<N>, nodes: &mut [Node]) -> Result<(Balance, u32), Failure> {
    let model = newton.equations.model;
    let mut iteration = 0;
    loop {
        let balance = newton.assemble(nodes, true)?;
        if balance.is_within(newton.scheme.tolerance) {
            mark_unfitted_front(newton.equations.domain, nodes);
            return Ok((balance, iteration));
        }
        if iteration == newton.scheme.max_iterations {
            return Err(newton.out_of_iterations(&balance));
        }
        newton.advance(nodes, |node, change| {
            model.set_value(node, node.value + change);
            model.note_update(node, change);
        })?;
        iteration += 1;
    }
}
