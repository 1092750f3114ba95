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
/// A band that was wrongly taken to have converged is returned to if it has this share of the residual.
const MOSTLY: f64 = 0.1;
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
    /// The residuals that the last two updates started from.
    residuals: [f64; 2],
    /// Whether the band was taken to have converged, without a look.
    is_unchecked: bool,
    has_jacobian: bool,
}

impl<const N: usize> Economy<N> {
    /// Collective. Updates the nodes at the front alone, if they are not yet converged, and tells whether it did.
    /// If they probably are, the residual over all nodes will tell, which costs less than their Jacobian.
    pub fn improves_front(
        &mut self,
        newton: &mut Newton<N>,
        nodes: &mut [Node],
        update: Update<N>,
    ) -> Result<bool, Failure> {
        let [earlier, latest] = self.residuals;
        let foreseen = latest * if self.band_steps > 0 { (latest / earlier).powi(2) } else { CHORD_GAIN };
        if self.band.is_some() && foreseen <= self.enough(newton) {
            self.is_unchecked = true;
            return Ok(false);
        }
        self.update_band(newton, nodes, update)
    }

    /// The residual at which the band has converged.
    fn enough(&self, newton: &Newton<N>) -> f64 {
        self.last
            .map_or(0.0, |last| (BAND_GAIN * last.residual).max(BAND_TOLERANCE * newton.scheme.tolerance * last.scale))
    }

    fn update_band(&mut self, newton: &mut Newton<N>, nodes: &mut [Node], update: Update<N>) -> Result<bool, Failure> {
        let enough = self.enough(newton);
        let may_go_on = self.band_steps < PATIENCE && update.iteration < newton.scheme.max_iterations;
        let Some(band) = self.band.as_mut().filter(|_| may_go_on) else { return Ok(false) };
        let apply = |node: &mut Node, change: f64| update.apply(node, change);
        let residual = band.improve(newton.equations, nodes, enough, newton.work, apply)?;
        if let Some(residual) = residual {
            (self.residuals, self.band_steps) = ([self.residuals[1], residual], self.band_steps + 1);
        }
        Ok(residual.is_some())
    }

    /// Collective. The balance over all nodes. Their Jacobian is assembled with it if it is likely to be needed.
    pub fn balance(&mut self, newton: &mut Newton<N>, nodes: &[Node]) -> Result<Balance, Failure> {
        let is_far = |last: Balance| last.relative_residual().powi(2) > LAST_SQUARE * newton.scheme.tolerance;
        self.has_jacobian = self.band.is_none() && self.last.is_none_or(is_far);
        newton.assemble(nodes, self.has_jacobian)
    }

    /// Collective. Updates all nodes, whose `balance` has just been taken, unless that shows that the band needs it first.
    pub fn improve_all(
        &mut self,
        newton: &mut Newton<N>,
        nodes: &mut [Node],
        balance: Balance,
        update: Update<N>,
    ) -> Result<(), Failure> {
        if let Some(band) = self.band.as_ref().filter(|_| self.is_unchecked) {
            self.is_unchecked = false;
            let left = band.residual(newton.equations.domain, &newton.system().assembly, nodes);
            if left > self.enough(newton).max(MOSTLY * balance.residual) && self.update_band(newton, nodes, update)? {
                return Ok(());
            }
        }
        let is_chord =
            self.band.is_some() && self.last.is_some_and(|last| balance.residual <= CHORD_GAIN * last.residual);
        if !is_chord && !self.has_jacobian {
            newton.assemble(nodes, true)?;
        }
        if self.last.is_none() && newton.reuses_factors {
            self.band = Band::new(newton.equations.domain, nodes);
        }
        (self.last, self.band_steps, self.residuals[1]) = (Some(balance), 0, balance.residual);
        let apply = |node: &mut Node, change: f64| update.apply(node, change);
        match self.band {
            Some(_) => newton.solve(nodes, if is_chord { Solve::Chord } else { Solve::Whole }, apply),
            None => newton.advance(nodes, apply),
        }
    }
}
