//! The `coupled` method: an active-set Newton method on values and front positions together.

use super::band::Band;
use super::newton::Newton;
use super::system::Solve;
use super::{Balance, Failure, timed};
use crate::case::Scheme;
use crate::fem::{Flag, Model, Node, Role};
use crate::front::{LOCKED, PATIENCE, Relaxation, snap, snap_if_far};

/// One update takes a node at most this share of the way left to its target, and about as far again
/// from it as it is.
const LONGEST_MOVE: f64 = 0.6;
/// An update of more than this share of a value, or of the gap to a target, is checked by a local solve.
const LARGE_CHANGE: f64 = 0.3;

/// The band is converged until its residual is this share of the last one over all nodes.
const BAND_GAIN: f64 = 1e-6;
/// The matrix is used again for as long as each round shrinks the residual by this factor.
const CHORD_GAIN: f64 = 0.02;

/// Collective. Returns the final balance and the number of iterations.
pub(super) fn solve<const N: usize>(
    newton: &mut Newton<N>,
    relaxation: &Relaxation<N>,
    nodes: &mut [Node],
) -> Result<(Balance, u32), Failure> {
    let (equations, Scheme { tolerance, max_iterations, .. }) = (newton.equations, newton.scheme);
    let inert = equations.inert_value();
    let mut band: Option<Band<N>> = None;
    // The last balance over all nodes, and the steps on the band since.
    let (mut last, mut band_steps) = (Balance::default(), 0);
    let mut iteration = 0;
    loop {
        if !timed(&mut newton.work.front_seconds, || relaxation.run(nodes, iteration)) {
            return Err(Failure::Outgrown);
        }
        let limits = Limits { peak: relaxation.peak, inert, is_late: iteration >= PATIENCE };
        let apply = |node: &mut Node, change: f64| apply(equations.model, node, change, limits);
        if let Some(band) = band.as_mut().filter(|_| band_steps < PATIENCE && iteration < max_iterations) {
            let enough = (BAND_GAIN * last.residual).max(0.01 * tolerance * last.scale);
            if band.improve(equations, nodes, enough, newton.work, apply)? {
                (iteration, band_steps) = (iteration + 1, band_steps + 1);
                continue;
            }
        }
        // Newton's method squares the residual, so a small one foretells that no Jacobian will be needed.
        let with_jacobian = iteration == 0 || band.is_none() && last.relative_residual().powi(2) > 1e-4 * tolerance;
        let balance = newton.assemble(nodes, with_jacobian)?;
        if balance.is_within(tolerance) {
            return Ok((balance, iteration));
        } else if iteration >= max_iterations {
            return Err(newton.out_of_iterations(&balance));
        }
        let is_chord = band.is_some() && balance.residual <= CHORD_GAIN * last.residual;
        if !is_chord && !with_jacobian {
            newton.assemble(nodes, true)?;
        }
        if iteration == 0 {
            band = Band::new(equations.domain, nodes);
        }
        match band {
            Some(_) => newton.solve(nodes, if is_chord { Solve::Chord } else { Solve::Whole }, apply)?,
            None => newton.advance(nodes, apply)?,
        }
        (iteration, band_steps, last) = (iteration + 1, 0, balance);
    }
}

#[derive(Clone, Copy)]
struct Limits {
    peak: f64,
    /// Below this value a lumped node's equation is linear in u, so that an update of any size can be trusted.
    inert: f64,
    is_late: bool,
}

/// Applies a Newton update as far as it can be trusted. Changes of role are left to the local solves,
/// until a node has been sent to them so often that the two must be undoing each other.
fn apply<const N: usize>(model: &Model<N>, node: &mut Node, change: f64, Limits { peak, inert, is_late }: Limits) {
    let (is_large, is_stopped) = match node.role {
        Role::WET => {
            // Newton's step in the variable that the node's own equation is linear in.
            let growth = 1.0 + node.elasticity * change / node.value;
            let ratio = if node.elasticity == 1.0 { growth } else { growth.max(0.0).powf(1.0 / node.elasticity) };
            // Among flat cells an update can be vast, and one such value floods its surroundings.
            let was_inert = node.elasticity == model.exponent() && node.value < inert && growth > 0.0;
            let highest = peak.max(model.limit(2.0) * node.value);
            model.set_value(
                node,
                highest.min(node.value * if growth > 0.0 { ratio.max(model.limit(1e-8)) } else { model.limit(0.1) }),
            );
            let is_large = ratio < model.limit(1.0 - LARGE_CHANGE) || ratio > model.limit(1.0 + LARGE_CHANGE);
            (is_large && !(was_inert && node.value < inert && ratio > model.value_of(0.5)), growth <= 0.0)
        }
        Role::SLIDING => {
            let (gap, [low, high]) = (1.0 - node.eta, node.bounds);
            let wanted = snap_if_far(node.eta, change.clamp(-gap - 0.15, LONGEST_MOVE * gap));
            node.slide_to(wanted.clamp(low, high));
            (change.abs() > LARGE_CHANGE * gap, node.eta != wanted)
        }
        _ => return node.handed += change,
    };
    node.reversals = node.reversals.saturating_add(u8::from(is_stopped || is_large && is_late));
    node.mark(Flag::Unsettled, is_large || is_stopped);
    if node.reversals >= LOCKED && node.is(Flag::Unsettled) {
        match node.role {
            Role::SLIDING => {
                node.slide_to(snap(node.eta).clamp(node.bounds[0], node.bounds[1]));
                node.role = Role::HELD;
            }
            _ if node.is(Flag::Anchored) => {}
            _ if is_stopped || node.reversals >= 2 * LOCKED => model.set_value(node, 0.0),
            _ => node.mark(Flag::Unsettled, false),
        }
    }
}
