//! A step in which every cell is monotone: Newton's method on the values alone.

use super::newton::Newton;
use crate::problem::state::Node;
use crate::solver::linear::{Accuracy, Solve};
use crate::solver::{Balance, Failure};

/// Each linear solve gains at least the first factor. It need not go below the second share of the tolerance.
const LOOSEST: f64 = 1e-3;
const ENOUGH: f64 = 1e-3;
/// Below this residual, an iteration that does not halve it is followed by exact solves.
const NEARLY: f64 = 1e-6;
/// Incomplete factors that take more iterations than this are dearer than complete ones, for the next so many solves.
const MOST_LIGHT_ITERATIONS: u64 = 40;
const PAUSE: u32 = 30;

/// Collective. Returns the final balance and the number of iterations. `pause` counts the solves that are left to
/// complete factors.
pub fn solve<const N: usize>(
    newton: &mut Newton<N>,
    nodes: &mut [Node],
    pause: &mut u32,
) -> Result<(Balance, u32), Failure> {
    let mut last = f64::INFINITY;
    for iteration in 0.. {
        let balance = newton.assemble(nodes, true)?;
        if balance.is_within(newton.scheme.tolerance) {
            return Ok((balance, iteration));
        } else if iteration == newton.scheme.max_iterations {
            return Err(newton.out_of_iterations(&balance));
        }
        // The residual alone decides the answer, so a solve need only keep up with Newton's method.
        let residual = balance.residual.max(balance.net.abs()) / balance.scale;
        let gain = (ENOUGH * newton.scheme.tolerance / residual).max(0.1 * residual);
        // The rounding of stiff rows does not count in the residual, but a loose solve would gain only on that.
        let is_stuck = residual > 0.5 * std::mem::replace(&mut last, residual) && residual < NEARLY;
        (newton.accuracy, *pause) =
            if is_stuck { (Accuracy::default(), PAUSE) } else { (Accuracy::of(gain.min(LOOSEST)), *pause) };
        if newton.reuses_factors && *pause == 0 && newton.work.factorizations > 0 {
            let before = newton.work.krylov_iterations;
            match newton.solve(nodes, Solve::Light, |_, _| ()) {
                Err(Failure::Stalled(_)) => *pause = PAUSE,
                solved => {
                    *pause = if newton.work.krylov_iterations - before > MOST_LIGHT_ITERATIONS { PAUSE } else { 0 };
                    solved?;
                    continue;
                }
            }
            // The failed solve has scaled the Jacobian.
            newton.assemble(nodes, true)?;
        }
        *pause = pause.saturating_sub(1);
        newton.solve(nodes, if newton.reuses_factors { Solve::Whole } else { Solve::Afresh }, |_, _| ())?;
    }
    unreachable!("the iterations are limited")
}
