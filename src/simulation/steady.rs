//! The search for a steady state: implicit steps that grow until the storage term is all but lost in rounding.
//!
//! A small change alone proves nothing, since a slow part of the domain does not change in a short step either.

use super::Simulation;
use crate::parallel::{Error, Result};
use crate::scheme::{Clock, Solved};
use crate::state::Interval;
use serde::{Deserialize, Serialize};

/// The longest step, in times to diffuse across a cell. Beyond it, the mass of a lake would be lost in rounding.
const LONGEST: f64 = 1e11;
/// By the most Newton iterations of a step, the factor on the next.
const GROWTH: [(u32, f64); 4] = [(1, 1e4), (4, 100.0), (12, 10.0), (u32::MAX, 3.0)];
/// The longest steps end when one changes this share of the mass, or after so many of them.
const SETTLED: f64 = 1e-9;
const MOST_LONGEST: u32 = 12;
/// Then a change above the first share gets a warning, and one above the second is no steady state.
const UNSETTLED: [f64; 2] = [1e-6, 1e-2];
/// Nor is a state that stores this share of its flows.
const STORED: f64 = 1e-6;
const MOST_STEPS: u64 = 400;

/// How far the search has come. A checkpoint stores it.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(super) struct Search {
    pub is_over: bool,
    longest_steps: u32,
    /// The share of the mass that the last step moved.
    change: f64,
}

pub(super) fn first_clock(time: f64, diffusion_time: f64) -> Clock {
    // A dry start has no time of its own, and steps that are too long or too short are soon put right.
    let step = Some(diffusion_time).filter(|step| step.is_normal()).unwrap_or(1.0);
    Clock { time, next_step: step.max(1e-6 * time.abs()), ..Clock::default() }
}

impl<const N: usize> Simulation<N> {
    /// Collective. Moves the clock past a step that has converged, and chooses the next one or ends the search.
    pub(super) fn judge_steadiness(&mut self, interval: Interval, solved: &Solved, rejected: u32) -> Result<()> {
        let moved = |node: usize| {
            (self.model.u(&solved.nodes[node]) - self.model.u(&self.nodes[node])).abs() * self.domain.capacity(node)
        };
        let [moved] = self.comm.sum([(0..self.domain.mesh().owned).map(moved).sum()]);
        let (step, mass, peak) =
            (interval.length(), solved.balance.mass, self.progress.peak_mass.max(solved.balance.mass));
        let (gain, flows) =
            (mass - self.progress.mass, self.stepper.flows.masses.iter().map(|flow| flow.abs()).sum::<f64>());
        let longest = LONGEST * self.diffusion_time();
        let search = &mut self.memory.search;
        search.change = if moved > 0.0 { moved / peak } else { 0.0 };
        search.longest_steps += u32::from(step >= 0.5 * longest);
        let is_last = search.longest_steps >= MOST_LONGEST || self.progress.steps >= MOST_STEPS;
        let stores = gain > STORED * flows && gain > SETTLED * peak;
        let is_empty = mass <= 1e-3 * SETTLED * peak && gain <= 0.0;
        if stores && (is_last || search.longest_steps > 2 && gain > UNSETTLED[1] * peak) {
            return Err(Error::run(format!(
                "there is no steady state: after t = {:.1e} the mass still grows, by {:.3e} in a unit of time. \
                 More comes in than can leave; give it a way out, such as a boundary value, a free outflow or a sink that grows with u",
                interval.end,
                gain / step
            )));
        } else if is_last && (search.change > UNSETTLED[1] || search.longest_steps == 0) {
            return Err(Error::run(format!(
                "found no steady state in {} steps: at t = {:.1e} a step still moves {:.1e} of the mass",
                self.progress.steps, interval.end, search.change
            )));
        }
        search.is_over = is_empty || is_last || step >= 0.5 * longest && search.change <= SETTLED;
        let growth =
            GROWTH.iter().find(|&&(most, _)| solved.iterations <= most && rejected == 0).map_or(2.0, |choice| choice.1);
        let next_step = (growth * step).min(longest).max(step);
        self.progress.clock = Clock { time: interval.end, last_step: step, next_step, ..Clock::default() };
        Ok(())
    }

    /// What is doubtful about the steady state that was found.
    pub(super) fn doubts_of_steadiness(&self) -> Vec<String> {
        let Search { is_over, change, .. } = self.memory.search;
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
