//! A step in which every cell is monotone: Newton's method on the values alone.
//!
//! On the plain scheme an update must lower the residual, or leave under half as much to do as every one before it.
//! If not, it is cut back to where the residual no longer opposes it. If nothing is left of it, every node solves its own
//! equation with its neighbours held still. Such sweeps alone would converge from any start.

use crate::parallel::shared;
use crate::problem::state::{Node, Role};
use crate::solver::constants::{FORCING, SEARCHED};
use crate::solver::driver::{Iteration, Newton};
use crate::solver::linear::Accuracy;
use crate::solver::{Balance, Failure};
use crate::tracked::Equations;
use rayon::prelude::*;

pub struct Values {
    is_plain: bool,
    least_update: f64,
}

impl Values {
    pub fn new(is_plain: bool) -> Self {
        Self { is_plain, least_update: f64::MAX }
    }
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
        if after.residual < balance.residual || after.update <= allowed.max(0.5 * self.least_update) {
            self.least_update = self.least_update.min(after.update);
        } else if cut_back(newton, nodes, &before) {
            return Ok(());
        }
        newton.system().update = update;
        Ok(())
    }
}

/// Collective. Finds the point on the way from `before` at which Σ r δu changes sign, and says whether there is one.
/// The norm of the residual would not do: in a stiff step the way to the solution leads over larger ones.
fn cut_back<const N: usize>(newton: &mut Newton<N>, nodes: &mut [Node], before: &[f64]) -> bool {
    let model = newton.equations.model;
    let changes: Vec<f64> = nodes.iter().zip(before).map(|(node, before)| model.u(node) - before).collect();
    if newton.work_along(nodes, &changes) <= 0.0 {
        return false;
    }
    let go = |nodes: &mut [Node], share: f64| {
        for (index, node) in nodes.iter_mut().enumerate().filter(|(_, node)| node.role == Role::MONOTONE) {
            let u = before[index] + share * changes[index];
            model.set_u(node, if u.is_finite() { u } else { before[index] });
        }
    };
    let (mut short, mut long) = (f64::EPSILON, 1.0);
    while long > SEARCHED * short {
        let middle = (short * long).sqrt();
        go(nodes, middle);
        newton.measure(nodes, false);
        *(if newton.work_along(nodes, &changes) <= 0.0 { &mut short } else { &mut long }) = middle;
    }
    go(nodes, long);
    if short == f64::EPSILON {
        sweep(newton.equations, nodes);
    }
    true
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
