//! The `fem` method: P1 elements on the undeformed mesh, with |u|^m and no constraint on the sign.

use crate::problem::state::Node;
use crate::solver::driver::{Iteration, Newton};
use crate::solver::{Balance, Failure};

pub struct Classical;

impl<const N: usize> Iteration<N> for Classical {
    fn assess(&mut self, newton: &mut Newton<N>, nodes: &mut [Node], _: u32) -> Result<Option<Balance>, Failure> {
        newton.assemble(nodes, true).map(Some)
    }

    fn improve(&mut self, newton: &mut Newton<N>, nodes: &mut [Node], _: Balance, _: u32) -> Result<(), Failure> {
        let model = newton.equations.model;
        newton.advance(nodes, |node, change| {
            model.set_value(node, node.value + change);
            model.note_update(node, change);
        })
    }
}
