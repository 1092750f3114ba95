//! The `coupled` method: an active-set Newton method on values and front positions together.

use super::newton::Newton;
use super::{Balance, Failure, timed};
use crate::fem::{Flag, Model, Node, Role};
use crate::front::{LOCKED, Relaxation};

/// One update takes a node at most this share of the way left to its target.
const LONGEST_MOVE: f64 = 0.6;
/// An update of more than this share of a value, or of the gap to a target, is checked by a local solve.
const LARGE_CHANGE: f64 = 0.3;

/// Newton's method converges well within this many iterations unless some nodes are going round in circles.
const PATIENCE: u32 = 7;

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
        if std::env::var_os("XHELD").is_some() && (balance.is_within(newton.scheme.tolerance) || iteration > 30) {
            let mesh = newton.equations.domain.mesh();
            for (i, n) in nodes.iter().enumerate().filter(|(_, n)| n.role == Role::HELD || n.reversals > 1) {
                eprintln!("  {} {:.3?} role {} v {:.1e} eta {:.4} b {:.4?} handed {:.1e} push {} rev {} fl {} heir {} oldv {:.1e} oldeta {:.4} wall {}", mesh.ids[i], &mesh.points[i][..N-1], n.role.0, n.value, n.eta, n.bounds, n.handed / balance.scale, n.pushed, n.reversals, n.flags, n.heir as i64, newton.equations.old[i].value, newton.equations.old[i].eta, newton.equations.domain.walls.holds(i));
            }
        }
        if balance.is_within(newton.scheme.tolerance) {
            return Ok((balance, iteration));
        }
        if iteration == newton.scheme.max_iterations {
            return Err(newton.out_of_iterations(&balance));
        }
        newton.advance(nodes, true, |node, change| apply(model, node, change, iteration >= PATIENCE))?;
iteration += 1;
    }
}

/// Applies a Newton update as far as it can be trusted. Changes of role are left to the local solves,
/// until a node has been sent to them so often that the two must be undoing each other.
fn apply<const N: usize>(model: &Model<N>, node: &mut Node, change: f64, is_late: bool) {
    let (is_large, is_stopped) = match node.role {
        Role::WET => {
            // Newton's step in the variable that the node's own equation is linear in.
            let growth = 1.0 + node.elasticity * change / node.value;
            let ratio = if node.elasticity == 1.0 { growth } else { growth.max(0.0).powf(1.0 / node.elasticity) };
            model.set_value(node, node.value * if growth > 0.0 { ratio.max(1e-8) } else { 0.1 });
            ((ratio - 1.0).abs() > LARGE_CHANGE, growth <= 0.0)
        }
        Role::SLIDING => {
            let (gap, [low, high]) = (1.0 - node.eta, node.bounds);
            let wanted = node.eta + change.min(LONGEST_MOVE * gap);
            node.slide_to(wanted.clamp(low, high));
            (change.abs() > LARGE_CHANGE * gap, node.eta != wanted)
        }
        _ => return node.handed += change,
    };
    node.reversals = node.reversals.saturating_add(u8::from(is_stopped || is_large && is_late));
    node.mark(Flag::Unsettled, is_large || is_stopped);
    if node.reversals >= LOCKED && node.is(Flag::Unsettled) {
        match node.role {
            Role::SLIDING => node.role = Role::HELD,
            _ if is_stopped || node.reversals >= 2 * LOCKED => model.set_value(node, 0.0),
            _ => node.mark(Flag::Unsettled, false),
        }
    }
}
