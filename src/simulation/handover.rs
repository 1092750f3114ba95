//! Judges what held nodes hand on, over the whole run.
//!
//! A held node sends mass back to the neighbour that it came from. Sign and mass survive that, so they cannot show
//! whether the answer does. The measure is the share of all the mass moved so far that was sent back.

use super::Simulation;
use crate::parallel::{Error, Result};
use crate::problem::Domain;
use crate::scheme::Solved;
use crate::state::{Interval, NOBODY, Node, Role};
use serde::{Deserialize, Serialize};

/// Above the first share a step that adds much is cut, above the second the user is warned, and at the third the run stops.
const CUT: f64 = 0.03;
const DOUBTFUL: f64 = 0.1;
const SPOILED: f64 = 0.3;
/// This share of the peak mass counts as moved from the start, so that the first steps do not stand for the run.
const HEAD_START: f64 = 0.2;
/// A step adds much if it hands on this share of what it moves.
const MUCH: f64 = 0.2;
/// Cutting goes on while it lowers that share by this factor. A node that has to jump does so in any step.
const GAIN: f64 = 0.8;
/// A step that alone would spoil a sound run is tried this often regardless, since a lock can be a matter of luck.
const LAST_TRIES: u32 = 10;

/// Totals in units of mass. A checkpoint stores them.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(super) struct Handover {
    handed: f64,
    moved: f64,
}

impl Handover {
    /// Collective. Of one step. What a front node hands to its target counts by the share of a cell between them.
    /// What it draws from a wall where u is given does not: that fills its cells early, once, and no node pays for it.
    pub fn of<const N: usize>(domain: &Domain<N>, solved: &Solved) -> Self {
        let is_given = |id: u64| domain.region.find(id).is_some_and(|node| solved.nodes[node].role == Role::PRESCRIBED);
        let weighed = |node: &Node| match node.handed > 0.0 {
            true if is_given(node.heir) => 0.0,
            true => node.handed * (1.0 - node.eta),
            false => -node.handed,
        };
        let owned = solved.nodes[..domain.mesh().owned].iter();
        let sum = || {
            domain.comm.sum([owned.filter(|node| node.role == Role::HELD && node.heir != NOBODY).map(weighed).sum()])[0]
        };
        Self { handed: if solved.balance.held_nodes > 0 { sum() } else { 0.0 }, moved: solved.balance.moved }
    }

    pub fn plus(self, step: Self) -> Self {
        Self { handed: self.handed + step.handed, moved: self.moved + step.moved }
    }

    pub fn share(self, peak_mass: f64) -> f64 {
        if self.handed > 0.0 { self.handed / (self.moved + HEAD_START * peak_mass) } else { 0.0 }
    }

    pub fn is_doubtful(self, peak_mass: f64) -> bool {
        self.share(peak_mass) > DOUBTFUL
    }

    pub fn is_spoiled(self, peak_mass: f64) -> bool {
        self.share(peak_mass) > SPOILED
    }

    /// Whether a shorter step than `step` should be tried. `longer` is the share that the last longer try handed on.
    pub fn asks_for_a_cut(self, step: Self, peak_mass: f64, longer: &mut Option<f64>) -> bool {
        let (own, with_step) = (step.handed / step.moved, self.plus(step));
        let may_help = longer.replace(own).is_none_or(|before| own < GAIN * before);
        own > MUCH && may_help && with_step.share(peak_mass) > CUT && step.handed > 0.1 * CUT * peak_mass
    }
}

impl<const N: usize> Simulation<N> {
    /// Whether to cut a step for what its held nodes hand on. Fails if they have spoiled the run and that does not help.
    pub(super) fn hands_on_too_much(
        &self,
        interval: Interval,
        solved: &Solved,
        rejected: u32,
        longer: &mut Option<f64>,
    ) -> Result<bool> {
        let own = Handover::of(&self.domain, solved);
        let handover = self.handover.plus(own);
        let peak_mass = self.progress.peak_mass.max(solved.balance.mass);
        let may_cut = interval.length() > 4.0 * self.schedule.smallest_step(interval.start);
        if may_cut && self.handover.asks_for_a_cut(own, peak_mass, longer) {
            return Ok(true);
        } else if !handover.is_spoiled(peak_mass) {
            return Ok(false);
        } else if may_cut && rejected < LAST_TRIES && !self.handover.is_doubtful(peak_mass) {
            return Ok(true);
        }
        let (time, step) = (interval.start, self.progress.steps + 1);
        Err(Error::run(format!(
            "stopped at t = {time:e}, step {step}: the answer is spoiled, and shorter steps do not mend it, because {}",
            self.describe_handover(handover.share(peak_mass), &solved.nodes)
        )))
    }

    /// Collective. Says how much held nodes have handed on, where the worst of these `nodes` is, and what to do.
    pub(super) fn describe_handover(&self, share: f64, nodes: &[Node]) -> String {
        let held = self.domain.owned_where(nodes, |node| node.role == Role::HELD);
        let worst = self.domain.place_of_largest(held.into_iter().map(|node| (node, nodes[node].handed.abs())));
        let sinks = "A sink that takes more than can flow to it does this; let it fade with u, as by the factor \
                     u / (u + a) with a small depth a. ";
        let advice = if self.forcing.may_sink() { sinks } else { "" };
        format!(
            "held nodes have sent back {:.0}% of the mass that has moved, now most at {worst}. \
             {advice}scheme.method = \"fem\" holds no nodes",
            100.0 * share
        )
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn step(handed: f64, moved: f64) -> Handover {
        Handover { handed, moved }
    }

    #[test]
    fn a_lock_spoils_the_run_although_no_step_hands_on_much_of_the_mass() {
        let after =
            |steps: usize, handed: f64| (0..steps).fold(Handover::default(), |all, _| all.plus(step(handed, 2e-4)));
        assert!(!after(10, 1e-4).is_doubtful(1.0) && after(3000, 1e-4).is_spoiled(1.0));
        assert!(!after(1_000_000, 4e-6).is_doubtful(1.0));
    }

    #[test]
    fn a_step_is_cut_for_as_long_as_that_helps() {
        let (run, mut longer) = (Handover::default(), None);
        assert!(run.asks_for_a_cut(step(0.08, 0.1), 1.0, &mut longer));
        assert!(run.asks_for_a_cut(step(0.02, 0.05), 1.0, &mut longer));
        assert!(!run.asks_for_a_cut(step(0.02, 0.03), 1.0, &mut longer));
        assert!(!run.asks_for_a_cut(step(0.002, 0.1), 1.0, &mut None));
    }
}
