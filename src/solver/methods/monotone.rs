//! A step in which every cell is monotone: Newton's method on the values alone.
//!
//! On the plain scheme an update must lower the residual. If it does not it is halved, and then every node solves its
//! own equation with its neighbours held still. Such sweeps alone would converge from any start.

use crate::parallel::shared;
use crate::problem::state::{Node, Role};
use crate::solver::constants::FORCING;
use crate::solver::driver::{Iteration, Newton};
use crate::solver::linear::Accuracy;
use crate::solver::{Balance, Failure};
use crate::tracked::Equations;
use rayon::prelude::*;

pub struct Values {
    pub is_plain: bool,
}

impl<const N: usize> Iteration<N> for Values {
    fn assess(&mut self, newton: &mut Newton<N>, nodes: &mut [Node], _: u32) -> Result<Option<Balance>, Failure> {
        newton.assemble(nodes, true).map(Some)
    }

    fn improve(&mut self, newton: &mut Newton<N>, nodes: &mut [Node], balance: Balance, _: u32) -> Result<(), Failure> {
        let (model, allowed) = (newton.equations.model, newton.scheme().tolerance * balance.scale);
        // A solve need only keep up with Newton's method.
        let residual = balance.residual.max(balance.net.abs());
        let gain = (FORCING * allowed / residual).max(0.1 * residual.min(balance.update) / balance.scale);
        // In a long step the residual may be many masses, and the error of the solve must not be.
        newton.accuracy = Accuracy::of(gain.min(FORCING) / (residual / balance.scale).max(1.0));
        let before: Vec<f64> =
            if self.is_plain { nodes.iter().map(|node| model.u(node)).collect() } else { Vec::new() };
        newton.advance_values(nodes)?;
        if !self.is_plain {
            return Ok(());
        }
        let update = newton.system().update;
        let after = newton.measure(nodes, false);
        if after.residual < balance.residual || after.update <= allowed {
            newton.system().update = update;
            return Ok(());
        }
        // Not taken back: in a stiff step the way to the solution leads over larger residuals, and sweeps alone crawl.
        for (node, &before) in nodes.iter_mut().zip(&before).filter(|(node, _)| node.role == Role::MONOTONE) {
            let halfway = before.midpoint(model.u(node));
            model.set_u(node, if halfway.is_finite() { halfway } else { before });
        }
        sweep(newton.equations, nodes);
        Ok(())
    }
}

/// Collective. All nodes solve at once, so that the partition leaves no trace.
fn sweep<const N: usize>(equations: &Equations<N>, nodes: &mut [Node]) {
    let free = equations.domain.owned_where(nodes, |node| node.role == Role::MONOTONE);
    let roots: Vec<f64> = shared(&free).map(|&node| equations.own_root(nodes, node)).collect();
    for (&node, u) in free.iter().zip(roots) {
        equations.model.set_u(&mut nodes[node], u);
    }
    equations.domain.mesh().halo.exchange(nodes);
}
