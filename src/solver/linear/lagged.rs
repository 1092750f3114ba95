//! Solving with the factors of an earlier matrix.
//!
//! Away from the front the scaled matrix changes slowly, so the old factors remove the smooth error there.
//! Krylov iterations with incomplete factors of the present matrix remove the rest, and the two take turns.

use super::linked::Linked;
use super::{Fault, Work};
use crate::parallel::Comm;
use crate::petsc::Outcome;
use crate::problem::state::Role;

/// The Krylov iterations between restarts. More would cost memory and orthogonalisation, and converge no faster.
const ITERATIONS: u32 = 10;
/// The restarts in one turn, and the turns that cost about as much as new factors.
const RESTARTS: usize = 4;
const TURNS: usize = 2;
/// The old matrix is off by about this much, so it is not worth solving any further.
const OLD_TOLERANCE: f64 = 1e-2;
/// A solve aims this far below its tolerance. The front dominates the norm, and what is left elsewhere
/// could cost another Newton step.
const MARGIN: f64 = 0.3;
/// A restart at least halves the residual, or it would do nothing.
const LEAST_GAIN: f64 = 0.5;
/// The most matrices that are factored without a try, after old factors have failed again and again.
const LONGEST_PAUSE: u32 = 16;

pub(super) struct Lagged<'a> {
    pub comm: Comm,
    /// With incomplete factors.
    pub present: &'a mut Linked,
    pub old: &'a mut Linked,
    pub work: &'a mut Work,
}

impl Lagged<'_> {
    /// Collective. The solution of the present system, and whether its residual has fallen by `tolerance`.
    /// The first turn does without the old factors if the error `is_local`: to the front, or by a short step.
    pub fn solve(&mut self, right: &[f64], tolerance: f64, is_local: bool) -> Result<(Vec<f64>, bool), Fault> {
        let comm = self.comm;
        let norm = |vector: &[f64]| comm.sum([vector.iter().map(|x| x * x).sum()])[0].sqrt();
        let mut size = norm(right);
        let (enough, mut residual) = (tolerance * size, right.to_vec());
        let (mut solution, mut correction) = (vec![0.0; right.len()], vec![0.0; right.len()]);
        for restart in 0..TURNS * RESTARTS {
            if restart % RESTARTS == 0 && (restart > 0 || !is_local) {
                self.add_old_solution(&residual, &mut solution)?;
                (residual, size) = self.present.solver.residual_and_norm(right, &solution)?;
            }
            let gain = (MARGIN * enough / size).min(LEAST_GAIN);
            let outcome = self.present.solver.solve(&residual, &mut correction, gain, ITERATIONS, true)?;
            self.work.krylov_iterations += match outcome {
                Outcome::Solved { iterations } => iterations,
                Outcome::Unconverged => ITERATIONS.into(),
                Outcome::Failed(_) => break,
            };
            solution.iter_mut().zip(&correction).for_each(|(value, change)| *value += change);
            (residual, size) = self.present.solver.residual_and_norm(right, &solution)?;
            let is_last = outcome != Outcome::Unconverged || (restart + 1) % RESTARTS == 0;
            if size <= enough * if is_last { 1.0 } else { MARGIN.sqrt() } {
                return Ok((solution, true));
            }
        }
        Ok((solution, false))
    }

    /// Collective. Adds the old system's solution for `right`, if there is one.
    fn add_old_solution(&mut self, right: &[f64], solution: &mut [f64]) -> Result<(), Fault> {
        let shared = wet_in_both(self.present, self.old);
        let (mut old_right, mut old_solution) = (vec![0.0; self.old.nodes.len()], vec![0.0; self.old.nodes.len()]);
        shared.iter().for_each(|&(row, old_row)| old_right[old_row] = right[row]);
        let outcome = self.old.solver.solve(&old_right, &mut old_solution, OLD_TOLERANCE, ITERATIONS, false)?;
        if let Outcome::Solved { iterations } = outcome {
            self.work.krylov_iterations += iterations;
            shared.iter().for_each(|&(row, old_row)| solution[row] += old_solution[old_row]);
            self.present.overlap.copy_rows(solution);
        }
        Ok(())
    }
}

/// The place in each matrix's vectors of the nodes whose value is an unknown of both.
fn wet_in_both(present: &Linked, old: &Linked) -> Vec<(usize, usize)> {
    let mut old_rows = old.nodes.iter().enumerate().peekable();
    let pair = |(row, node): (usize, &u32)| {
        while old_rows.next_if(|&(_, other)| other < node).is_some() {}
        let (old_row, _) = old_rows.next_if(|&(_, other)| other == node)?;
        let role = present.scalings[row].role;
        let is_wet = matches!(role, Role::WET | Role::MONOTONE) && old.scalings[old_row].role == role;
        is_wet.then_some((present.overlap.copies.len() + row, old_row))
    };
    present.nodes.iter().enumerate().filter_map(pair).collect()
}

/// Spaces out the tries where old factors do not serve, as with very long steps.
#[derive(Debug, Default)]
pub(super) struct Pause {
    length: u32,
    left: u32,
}

impl Pause {
    /// Counts one matrix, and tells whether to try old factors on it.
    pub fn is_over(&mut self) -> bool {
        let left = self.left;
        self.left = left.saturating_sub(1);
        left == 0
    }

    pub fn record(&mut self, has_served: bool) {
        self.left = if has_served { 0 } else { self.length };
        self.length = if has_served { 0 } else { (2 * self.length).clamp(2, LONGEST_PAUSE) };
    }
}
