//! The cheapest way to each Newton update of `coupled`: on the band or on all nodes, with a new Jacobian or the last.
//!
//! None of this changes the answer, which only the residual over all nodes decides.

use crate::problem::state::Node;
use crate::solver::driver::Newton;
use crate::solver::linear::{Band, Solve};
use crate::solver::{Balance, Failure};
use crate::tracked::front::{PATIENCE, Update};

/// The band is converged until its residual is this share of the last one over all nodes, or of the tolerance.
const BAND_GAIN: f64 = 1e-6;
const BAND_TOLERANCE: f64 = 0.01;
/// A band that leads takes at most so many steps, until one has shrunk its residual by this factor.
const MOST_LEADING_STEPS: u32 = 4;
const LEADING_GAIN: f64 = 0.05;
/// It takes no more for as long as each update on all nodes shrinks the residual by this factor.
const SETTLED_GAIN: f64 = 1e-3;
/// A band that was wrongly taken to have converged is returned to if it has this share of the residual.
const MOSTLY: f64 = 0.1;
/// The matrix is used again for as long as each round shrinks the residual by this factor.
const CHORD_GAIN: f64 = 0.02;
/// Newton's method squares the residual. Below this share of the tolerance, the square foretells the end.
const LAST_SQUARE: f64 = 1e-4;
/// Without a band, a chord step ends the iteration if it is foreseen to leave this share of the tolerance.
const LAST_CHORD: f64 = 0.02;

#[derive(Default)]
pub(super) struct Economy<const N: usize> {
    band: Option<Band<N>>,
    /// Whether the band goes first. The Jacobian of all nodes then has the front in place, and serves to the end.
    leads: bool,
    /// Whether it has, and that still holds.
    is_settled: bool,
    /// The balance over all nodes before the last update on them, and the updates on the band since.
    last: Option<Balance>,
    band_steps: u32,
    /// The residuals that the last two updates started from.
    residuals: [f64; 2],
    /// The mass that they are measured against.
    scale: f64,
    /// Whether the band was taken to have converged, without a look.
    is_unchecked: bool,
    has_jacobian: bool,
    /// Whether the last update on all nodes had a Jacobian of its own.
    was_exact: bool,
}

impl<const N: usize> Economy<N> {
    /// The band `leads` only if the guess for the other nodes is good.
    pub fn new(leads: bool) -> Self {
        Self { leads, ..Self::default() }
    }

    /// Collective. Updates the nodes at the front alone, if they are not yet converged, and tells whether it did.
    /// If they probably are, the residual over all nodes will tell, which costs less than their Jacobian.
    pub fn improves_front(
        &mut self,
        newton: &mut Newton<N>,
        nodes: &mut [Node],
        update: Update<N>,
    ) -> Result<bool, Failure> {
        if update.iteration == 0 && newton.reuses_factors() {
            self.band = Band::new(newton.equations.domain, nodes);
            self.scale = newton.opening.whole_mass;
        }
        let [earlier, latest] = self.residuals;
        if self.last.is_none() {
            let is_near = self.band_steps >= MOST_LEADING_STEPS || latest < LEADING_GAIN * earlier;
            let has_led = self.leads && !is_near && self.update_band(newton, nodes, update)?;
            self.is_settled |= has_led;
            return Ok(has_led);
        }
        let foreseen = latest * if self.band_steps > 0 { (latest / earlier).powi(2) } else { CHORD_GAIN };
        if self.band.is_some() && (self.is_settled || foreseen <= self.enough(newton)) {
            self.is_unchecked = true;
            return Ok(false);
        }
        self.update_band(newton, nodes, update)
    }

    /// The residual at which the band has converged.
    fn enough(&self, newton: &Newton<N>) -> f64 {
        let least = BAND_TOLERANCE * newton.scheme().tolerance * self.scale;
        self.last.map_or(least, |last| least.max(BAND_GAIN * last.residual))
    }

    fn update_band(&mut self, newton: &mut Newton<N>, nodes: &mut [Node], update: Update<N>) -> Result<bool, Failure> {
        let enough = self.enough(newton);
        let may_go_on = self.band_steps < PATIENCE && update.iteration < newton.scheme().max_iterations;
        let Some(band) = self.band.as_mut().filter(|_| may_go_on) else { return Ok(false) };
        let apply = |node: &mut Node, change: f64| update.apply(node, change);
        let residual = band.improve(newton.equations, nodes, enough, (newton.work, &mut newton.accuracy), apply)?;
        if let Some(residual) = residual {
            (self.residuals, self.band_steps) = ([self.residuals[1], residual], self.band_steps + 1);
        }
        Ok(residual.is_some())
    }

    /// Collective. The balance over all nodes. Their Jacobian is assembled with it if it is likely to be needed.
    pub fn balance(&mut self, newton: &mut Newton<N>, nodes: &[Node]) -> Result<Balance, Failure> {
        let is_far = |last: Balance| last.relative_residual().powi(2) > LAST_SQUARE * newton.scheme().tolerance;
        let [earlier, latest] = self.residuals;
        let is_last = self.chord_ends(newton, latest * (latest / earlier).powi(2));
        self.has_jacobian = self.last.is_none_or(|last| self.band.is_none() && is_far(last) && !is_last);
        newton.assemble(nodes, self.has_jacobian)
    }

    /// Whether a chord step from this `residual` would end the iteration. It gains about what the last update did.
    fn chord_ends(&self, newton: &Newton<N>, residual: f64) -> bool {
        let left = residual * (residual / self.residuals[1]);
        newton.reuses_factors() && self.was_exact && left < LAST_CHORD * newton.scheme().tolerance * self.scale
    }

    /// Collective. Updates all nodes, whose `balance` has just been taken, unless that shows that the band needs it first.
    pub fn improve_all(
        &mut self,
        newton: &mut Newton<N>,
        nodes: &mut [Node],
        balance: Balance,
        update: Update<N>,
    ) -> Result<(), Failure> {
        let has_gained = |gain: f64| self.last.map(|last| balance.residual <= gain * last.residual);
        let (is_settled, is_chord) = (has_gained(SETTLED_GAIN) != Some(false), has_gained(CHORD_GAIN) == Some(true));
        self.is_settled &= is_settled;
        if let Some(band) = self.band.as_ref().filter(|_| self.is_unchecked && !self.is_settled) {
            self.is_unchecked = false;
            let left = band.residual(newton.equations.domain, &newton.system().assembly, nodes);
            if left > self.enough(newton).max(MOSTLY * balance.residual) && self.update_band(newton, nodes, update)? {
                return Ok(());
            }
        }
        let is_chord =
            is_chord && (self.band.is_some() || !self.has_jacobian && self.chord_ends(newton, balance.residual));
        if !is_chord && !self.has_jacobian {
            newton.assemble(nodes, true)?;
        }
        (self.last, self.band_steps, self.residuals) = (Some(balance), 0, [self.residuals[1], balance.residual]);
        (self.scale, self.was_exact) = (balance.scale, !is_chord);
        let apply = |node: &mut Node, change: f64| update.apply(node, change);
        match self.band {
            _ if is_chord => newton.solve(nodes, Solve::Chord, apply),
            Some(_) => newton.solve(nodes, Solve::Whole, apply),
            None => newton.advance(nodes, apply),
        }
    }
}
