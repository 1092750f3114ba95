//! The `coupled` method: an active-set Newton method on values and front positions together.

use super::newton::Newton;
use super::{Balance, Failure, timed};
use crate::fem::{Flag, Model, Node, Role};
use crate::front::{LOCKED, Relaxation};

/// One update takes a node at most this share of the way left to its target.
const LONGEST_MOVE: f64 = 0.6;
/// An update of more than this share of a value, or of the gap to a target, is checked by a local solve.
const LARGE_CHANGE: f64 = 0.3;

/// Collective. Returns the final balance and the number of iterations.
pub(super) fn solve<const N: usize>(
    newton: &mut Newton<N>,
    relaxation: &Relaxation<N>,
    nodes: &mut [Node],
) -> Result<(Balance, u32), Failure> {
    let model = newton.equations.model;
    let mut iteration = 0;
    loop {
        if !timed(&mut newton.work.front_seconds, || relaxation.run(nodes, iteration >= 1)) {
            return Err(Failure::Outgrown);
        }
        let balance = newton.assemble(nodes, true)?;
        if std::env::var_os("XDEBUG").is_some() {
            let w = newton.stalled("");
            eprintln!(
                "it {iteration} res {:.2e} net {:.1e} held {} handed {:.1e} locked {} {w:?}",
                balance.relative_residual(),
                balance.net / balance.scale,
                balance.held_nodes,
                balance.handed / balance.scale,
                nodes.iter().filter(|n| n.reversals >= LOCKED).count()
            );
        }
        if balance.is_within(newton.scheme.tolerance) {
            return Ok((balance, iteration));
        }
        if iteration == newton.scheme.max_iterations {
            return Err(newton.out_of_iterations(&balance));
        }
        newton.advance(nodes, true, |node, change| apply(model, node, change))?;
        iteration += 1;
    }
}

/// Applies a Newton update as far as it can be trusted. Changes of role are left to the local solves.
fn apply<const N: usize>(model: &Model<N>, node: &mut Node, change: f64) {
    match node.role {
        Role::WET => {
            node.mark(Flag::Unsettled, change.abs() > LARGE_CHANGE * node.value);
            node.reversals += u8::from(change <= -node.value);
            let dries = change <= -node.value && node.reversals >= LOCKED;
            model.set_value(node, if dries { 0.0 } else { (node.value + change).max(0.1 * node.value) });
        }
        Role::SLIDING => {
            let (gap, [low, high]) = (1.0 - node.eta, node.bounds);
            let wanted = node.eta + change.min(LONGEST_MOVE * gap);
            let stopped = !(low..=high).contains(&wanted);
            node.slide_to(wanted.clamp(low, high));
            node.mark(Flag::Unsettled, stopped || change.abs() > LARGE_CHANGE * gap);
            node.reversals += u8::from(stopped);
            if stopped && node.reversals >= LOCKED {
                node.role = Role::HELD;
            }
        }
        _ => node.handed += change,
    }
}
