//! The cheapest way to each Newton update of `coupled`: on the band or on all nodes, with a new Jacobian or the last.
//!
//! None of this changes the answer, which only the residual over all nodes decides.

use super::newton::Newton;
use super::{Balance, Failure};
use crate::fem::Node;
use crate::front::{PATIENCE, Update};
use crate::linear::{Band, Solve};

/// The band is converged until its residual is this share of the last one over all nodes, or of the tolerance.
const BAND_GAIN: f64 = 1e-6;
const BAND_TOLERANCE: f64 = 0.01;
/// The matrix is used again for as long as each round shrinks the residual by this factor.
const CHORD_GAIN: f64 = 0.02;
/// Newton's method squares the residual. Below this share of the tolerance, the square foretells the end.
const LAST_SQUARE: f64 = 1e-4;

#[derive(Default)]
pub(super) struct Economy<const N: usize> {
    band: Option<Band<N>>,
    /// The balance over all nodes before the last update on them, and the updates on the band since.
    last: Option<Balance>,
    band_steps: u32,
    has_jacobian: bool,
}

impl<const N: usize> Economy<N> {
    /// Collective. Updates the nodes at the front alone, if they are not yet converged, and tells whether it did.
    pub fn improves_front(
        &mut self,
        newton: &mut Newton<N>,
        nodes: &mut [Node],
        update: Update<N>,
    ) -> Result<bool, Failure> {
        let (Some(band), Some(last)) = (&mut self.band, self.last) else { return Ok(false) };
        if self.band_steps >= PATIENCE || update.iteration >= newton.scheme.max_iterations {
            return Ok(false);
        }
        let enough = (BAND_GAIN * last.residual).max(BAND_TOLERANCE * newton.scheme.tolerance * last.scale);
        let apply = |node: &mut Node, change: f64| update.apply(node, change);
        let has_improved = band.improve(newton.equations, nodes, enough, newton.work, apply)?;
        self.band_steps += u32::from(has_improved);
        Ok(has_improved)
    }

    /// Collective. The balance over all nodes. Their Jacobian is assembled with it if it is likely to be needed.
    pub fn balance(&mut self, newton: &mut Newton<N>, nodes: &[Node]) -> Result<Balance, Failure> {
        let is_far = |last: Balance| last.relative_residual().powi(2) > LAST_SQUARE * newton.scheme.tolerance;
        self.has_jacobian = self.band.is_none() && self.last.is_none_or(is_far);
        newton.assemble(nodes, self.has_jacobian)
    }

    /// Collective. Updates all nodes, whose `balance` has just been taken.
    pub fn improve_all(
        &mut self,
        newton: &mut Newton<N>,
        nodes: &mut [Node],
        balance: Balance,
        update: Update<N>,
    ) -> Result<(), Failure> {
        let is_chord =
            self.band.is_some() && self.last.is_some_and(|last| balance.residual <= CHORD_GAIN * last.residual);
        if !is_chord && !self.has_jacobian {
            newton.assemble(nodes, true)?;
        }
        if self.last.is_none() && newton.reuses_factors {
            self.band = Band::new(newton.equations.domain, nodes);
        }
        (self.last, self.band_steps) = (Some(balance), 0);
        let apply = |node: &mut Node, change: f64| update.apply(node, change);
        match self.band {
            Some(_) => newton.solve(nodes, if is_chord { Solve::Chord } else { Solve::Whole }, apply),
            None => newton.advance(nodes, apply),
        }
    }
}
