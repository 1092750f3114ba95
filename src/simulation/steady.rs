//! The search for a steady state: implicit steps that grow until the storage term is all but lost in rounding.
//!
//! A small change alone proves nothing, since a slow part of the domain does not change in a short step either.

use super::Simulation;
use crate::parallel::{Error, Result};
use crate::problem::state::Interval;
use crate::solver::{Clock, Solved};
use serde::{Deserialize, Serialize};

/// The longest step, in times to diffuse across a cell. Beyond it, the mass of a lake would be lost in rounding.
const LONGEST: f64 = 1e11;
/// By the most Newton iterations of a step, the factor on the next.
const GROWTH: [(u32, f64); 4] = [(1, 1e4), (4, 100.0), (12, 10.0), (u32::MAX, 3.0)];
const CAUTIOUS: f64 = 4.0;
/// The longest steps end when one changes this share of the mass, or after so many in which the change
/// does not fade.
const SETTLED: f64 = 3e-8;
const MOST_LONGEST: u32 = 12;
/// A rate of change that keeps such a share of itself in one of them is that of a slow part of the domain, beside
/// the stiff one that set their length. They then grow on, up to this many times.
const SLOW: std::ops::Range<f64> = 0.5..0.9999;
const FURTHEST: f64 = 1e4;
/// Then a change above the first share gets a warning, and one above the second is no steady state.
const UNSETTLED: [f64; 2] = [1e-6, 1e-2];
/// Nor is a state that stores this share of its flows.
const STORED: f64 = 1e-6;
const MOST_STEPS: u64 = 400;

/// How far the search has come. A checkpoint stores it.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Search {
    pub is_over: bool,
    /// Those of the longest steps in which the change has not faded.
    longest_steps: u32,
    /// The mass that the last of them moved in a unit of time.
    rate: f64,
    /// The share of the mass that the last step moved.
    change: f64,
}

pub(super) fn first_clock(time: f64, diffusion_time: f64) -> Clock {
    // A dry start has no time of its own, and steps that are too long or too short are soon put right.
    let step = Some(diffusion_time).filter(|step| step.is_normal()).unwrap_or(1.0);
    Clock { time, next_step: step.max(1e-6 * time.abs()), ..Clock::default() }
}

impl<const N: usize> Simulation<N> {
    /// Collective. The least time in which a bed or a drift carries u across a cell. Newton's method converges slowly from
    /// a state that is further than that from its step's end.
    pub(super) fn crossing_time(&self) -> f64 {
        let (Self { model, domain, nodes, .. }, size) = (self, self.distribution.spacing());
        let speed = |cell: usize| {
            let (state, [by_drift, by_bed]) = (&nodes[domain.mesh().leader(cell)], domain.peclet(model.m, cell));
            let by_bed = if state.is_wet() {
                by_bed * domain.mobility(model.u_pow_m(state), size) / model.u(state)
            } else {
                0.0
            };
            2.0 * domain.diffusivity(cell) * (by_drift + by_bed) / size
        };
        size / self.comm.max([(0..domain.mesh().cells.len()).map(speed).fold(0.0, f64::max)])[0]
    }

    /// Collective. Moves the clock past a step that has converged, and chooses the next one or ends the search.
    pub(super) fn judge_steadiness(&mut self, interval: Interval, solved: &Solved, rejected: u32) -> Result<()> {
        let moved = |node: usize| {
            (self.model.u(&solved.nodes[node]) - self.model.u(&self.nodes[node])).abs() * self.domain.capacity(node)
        };
        let [moved] = self.comm.sum([(0..self.domain.mesh().owned).map(moved).sum()]);
        let (step, mass, peak) =
            (interval.length(), solved.balance.mass, self.progress.peak_mass.max(solved.balance.mass));
        let (gain, flows) = (mass - self.progress.mass, solved.flows.masses.iter().map(|flow| flow.abs()).sum::<f64>());
        let longest = LONGEST * self.diffusion_time();
        let search = &mut self.progress.search;
        search.change = if moved > 0.0 { moved / peak } else { 0.0 };
        let (is_longest, rate) = (step >= 0.5 * longest, moved / step);
        let kept = rate / std::mem::replace(&mut search.rate, rate);
        let is_slow = is_longest && SLOW.contains(&kept) && step < FURTHEST * longest;
        search.longest_steps += u32::from(is_longest && !is_slow && kept >= SLOW.start);
        let is_last = search.longest_steps >= MOST_LONGEST || self.progress.steps >= MOST_STEPS;
        let stores = gain > STORED * flows && gain > SETTLED * peak;
        let is_empty = mass <= 1e-4 * SETTLED * peak && gain <= 0.0;
        if stores && (is_last || search.longest_steps > 2 && gain > UNSETTLED[1] * peak) {
            return Err(Error::run(format!(
                "there is no steady state: after t = {:.1e} the mass still grows, by {:.3e} in a unit of time. \
                 More comes in than can leave; give it a way out, such as a boundary value, a free outflow or a sink that grows with u",
                interval.end,
                gain / step
            )));
        } else if is_last && (search.change > UNSETTLED[1] || !is_longest) {
            return Err(Error::run(format!(
                "found no steady state in {} steps: at t = {:.1e} a step still moves {:.1e} of the mass",
                self.progress.steps, interval.end, search.change
            )));
        }
        search.is_over = is_empty || is_last || is_longest && search.change <= SETTLED;
        let growth =
            GROWTH.iter().find(|&&(most, _)| solved.iterations <= most && rejected == 0).map_or(2.0, |choice| choice.1);
        // While hollows fill up to their drains, a bolder step costs more iterations than it saves.
        let growth = match search.change {
            _ if growth <= CAUTIOUS => growth,
            change if change < UNSETTLED[1] && solved.iterations <= GROWTH[1].0 => GROWTH[0].1,
            _ if self.model.bed.is_some() => CAUTIOUS,
            _ => growth,
        };
        let next_step = if is_slow { 10.0 * step } else { (growth * step).min(longest).max(step) };
        self.progress.clock = Clock { time: interval.end, last_step: step, next_step, ..Clock::default() };
        Ok(())
    }

    /// What is doubtful about the steady state that was found.
    pub(super) fn doubts_of_steadiness(&self) -> Vec<String> {
        let Search { is_over, change, .. } = self.progress.search;
        let mut doubts = Vec::new();
        if is_over && change > UNSETTLED[0] {
            doubts.push(format!(
                "the steady state is only approached: the last and longest step moved {change:.1e} of the mass"
            ));
        }
        if is_over && self.model.bed.is_some() && !self.is_forced() {
            let note = "with nothing to fill or drain them, separate hollows keep what ran into them, and the long steps \
                        to a steady state find that only roughly; a run to a late time.end follows it";
            doubts.push(format!("{}{note}", crate::parallel::NOTE));
        }
        doubts
    }
}
