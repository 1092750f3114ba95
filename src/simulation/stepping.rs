//! Taking one step: trying, widening the region, cutting the step, and accepting it.

use super::Simulation;
use crate::input::case::Method;
use crate::parallel::{Error, Result};
use crate::problem::forcing::Load;
use crate::problem::state::{Flag, Interval};
use crate::results::HistoryRow;
use crate::solver::{Clock, Failure, Grading, Handover, Setting, Solved, worst_holders};

/// A run whose steps keep failing as soon as they grow again gets nowhere, although each one is at last taken.
const MOST_FAILURES_IN_A_ROW: u32 = 400;

/// Tracking is given up where a step has stalled more often than this, or steps have this many failures to their name.
const STALLS: u32 = 2;
const RECENT_FAILURES: u32 = 24;
/// A step that sends back too much is cut for as long as that lowers its share by this factor.
const GAIN: f64 = 0.8;

impl<const N: usize> Simulation<N> {
    /// Advances by one step, cutting it until it converges, and measures the new state.
    pub fn step(&mut self) -> Result<HistoryRow> {
        let row = self.advance()?;
        self.diagnose(row)
    }

    /// The row has only the step's own figures.
    pub(super) fn advance(&mut self) -> Result<HistoryRow> {
        if self.is_finished() {
            return Err(Error::input("the simulation has reached time.end"));
        }
        let imbalance = self.rebalance(false)?;
        let has_switched = self.forcing.switches_at(self.time());
        if has_switched || self.case.time.is_steady {
            self.forget_the_past();
        }
        let mut may_be_singular = (has_switched || self.progress.steps == 0) && self.case.time.may_be_graded;
        let (mut rejected, mut extra_layers, mut excess_of_longer) = (0, 0, None);
        let mut stalls = 0;
        self.stepper.failures = Default::default();
        loop {
            let interval = self.next_interval();
            let loads = self.make_room(interval, extra_layers)?;
            if self.case.terms.has_unsteady_drift() {
                let [start, end] = interval.inside();
                self.comm.agree(self.material.set_drift(start + interval.theta * (end - start), &mut self.domain))?;
            }
            let setting = Setting {
                model: &self.model,
                domain: &self.domain,
                forcing: &self.forcing,
                old: &self.nodes,
                loads: &loads,
                interval,
                previous_step: self.progress.clock.last_step,
                damp_if_fragile: self.progress.clock.wary && self.schedule.damps() && interval.theta < 1.0,
            };
            let is_graded = self.case.time.graded_at.map(|at_start| at_start || has_switched);
            if std::mem::take(&mut may_be_singular) && is_graded.unwrap_or_else(|| setting.is_singular()) {
                let rest = Interval { end: self.case.time.end, ..interval };
                self.progress.grading =
                    Some(Grading::new(rest.start, self.forcing.first_switch(rest).unwrap_or(rest.end)));
                continue;
            }
            if self.case.time.step.is_none() && self.is_forced() && !self.case.time.is_steady {
                let (onset, clock) = (setting.onset(), &mut self.progress.clock);
                if !self.schedule.admits_onset(clock, interval, onset, 1.0 + self.model.m) {
                    continue;
                }
            }
            let attempt = self.stepper.attempt(&setting);
            self.progress.work = self.stepper.work;
            let troubled = std::mem::take(&mut self.stepper.troubled);
            let may_cut = interval.length() > 4.0 * self.schedule.smallest_step(interval.start);
            let cause = match attempt {
                Ok(_) if self.comm.any(!troubled.is_empty()) && self.falls_back(&troubled) => {
                    "a hole opens, or the front outruns the monotone zone".into()
                }
                Ok(solved) => {
                    let peak_mass = self.progress.peak_mass.max(solved.balance.mass);
                    let excess = self.handover.excess(Handover::of(&self.domain, &solved), peak_mass);
                    if let Some(share) = excess.filter(|_| self.case.scheme.method == Method::Coupled) {
                        // A node that has to jump does so in any step.
                        if may_cut && excess_of_longer.replace(share).is_none_or(|longer| share < GAIN * longer) {
                            self.schedule.cut(&mut self.progress.clock, interval);
                        } else {
                            self.falls_back(&worst_holders(&self.domain, &solved.nodes));
                        }
                        "front nodes that cannot move hand on too much mass".into()
                    } else if self.case.time.is_steady || self.is_accurate(interval, &solved) {
                        if let Err(error) = self.domain.check_kappa(&self.model, &solved.nodes, interval.inside()[1]) {
                            self.progress.clock.time = interval.start;
                            return Err(error);
                        }
                        if self.case.time.is_steady {
                            self.judge_steadiness(interval, &solved, rejected)?;
                        }
                        self.progress.imbalance_sum += imbalance;
                        return Ok(HistoryRow { rejected, ..self.accept(interval, solved) });
                    } else {
                        "the time error stays above time.tolerance".into()
                    }
                }
                Err(Failure::Outgrown) => {
                    extra_layers = 2 * extra_layers + 2;
                    continue;
                }
                Err(Failure::Stalled(cause)) => {
                    stalls += 1;
                    let is_hopeless = stalls > STALLS || self.progress.recent_failures > RECENT_FAILURES || !may_cut;
                    if !(is_hopeless && self.falls_back(&troubled)) {
                        self.schedule.cut(&mut self.progress.clock, interval);
                        // After a few halvings, the step is likely to be too long by orders of magnitude.
                        self.progress.clock.next_step *= 0.5f64.powi((rejected as i32 - 3).clamp(0, 10));
                    }
                    self.progress.unconverged_steps += 1;
                    self.progress.recent_failures += 4;
                    cause
                }
                Err(Failure::Fatal(error)) => return Err(error),
            };
            (rejected, extra_layers) = (rejected + 1, 0);
            self.progress.rejected_steps += 1;
            self.give_up_if_hopeless(interval, &cause)?;
        }
    }

    /// Collective. Whether the start is one that short steps should follow.
    pub(crate) fn starts_singularly(mut self) -> Result<bool> {
        let interval = self.next_interval();
        let loads = self.make_room(interval, 0)?;
        let Self { model, domain, forcing, nodes: old, .. } = &self;
        let setting = Setting {
            model,
            domain,
            forcing,
            old,
            loads: &loads,
            interval,
            previous_step: 0.0,
            damp_if_fragile: false,
        };
        Ok(setting.is_singular())
    }

    /// Collective. Whether the next attempt has monotone cells around the owned `nodes` in the place of elements.
    fn falls_back(&mut self, nodes: &[usize]) -> bool {
        self.stepper.give_up_tracking(&self.domain, nodes)
    }

    pub(super) fn is_forced(&self) -> bool {
        self.model.may_inject() || self.forcing.ports() != [0, 0]
    }

    /// After a switch, the steps before tell nothing of the next one.
    fn forget_the_past(&mut self) {
        let clock = &mut self.progress.clock;
        (clock.last_step, clock.damping, clock.wary) = (0.0, 0.0, true);
        self.nodes.iter_mut().for_each(|node| (node.trend, node.age) = ([0.0; 2], 0));
    }

    /// The step to try: it ends on the next switch if it comes that far, and is short enough to see the forcing.
    fn next_interval(&mut self) -> Interval {
        let clock = &mut self.progress.clock;
        if self.case.time.is_steady {
            return Interval { start: clock.time, end: clock.time + clock.next_step, theta: 1.0 };
        }
        let ahead = Interval { start: clock.time, end: self.schedule.stop_by(clock, self.pause), theta: 1.0 };
        let stop = self.forcing.first_switch(ahead).unwrap_or(ahead.end);
        let graded =
            self.progress.grading.zip(self.case.time.step).map(|(grading, step)| grading.longest(clock.time, step));
        let next_step = clock.next_step.min(graded.unwrap_or(f64::INFINITY));
        let interval = self.schedule.towards(&Clock { next_step, ..*clock }, stop);
        let longest = self.forcing.longest_step(self.comm, &self.distribution.mesh, interval);
        if longest == interval.length() {
            return interval;
        }
        clock.next_step = longest;
        Interval { end: interval.start + longest, ..interval }
    }

    fn give_up_if_hopeless(&self, interval: Interval, cause: &str) -> Result<()> {
        let smallest = self.schedule.smallest_step(interval.start);
        let why = if self.progress.clock.next_step < smallest {
            format!("the step has been cut below the smallest step, {smallest:.2e}")
        } else if self.progress.recent_failures > 4 * MOST_FAILURES_IN_A_ROW {
            format!("steps of about {:.2e} keep failing", interval.length())
        } else {
            return Ok(());
        };
        let aim = if self.case.time.is_steady { "found no steady state, and " } else { "" };
        Err(Error::run(format!(
            "{aim}stopped at t = {:e}, step {}: {why}, because {cause}",
            interval.start,
            self.progress.steps + 1
        )))
    }

    /// Widens the region if the step's forcing, or the front, comes near its rim, and returns the loads on it.
    fn make_room(&mut self, interval: Interval, extra_layers: usize) -> Result<Vec<(usize, Load)>> {
        let whole = &self.distribution.mesh;
        let (mut loads, mut seeds) = (Vec::new(), Vec::new());
        if self.model.source.is_some() || self.is_forced() {
            let wetted = self.forcing.wetted(whole, interval.inside()[1]);
            (loads, seeds) =
                self.comm.agree(self.forcing.loads(&self.model, whole, interval).and_then(|l| Ok((l, wetted?))))?;
            seeds.extend(loads.iter().filter(|(_, load)| load.feeds()).map(|&(node, _)| node));
        }
        let region = &self.domain.region;
        let is_inside = |&seed: &u32| region.find(whole.ids[seed as usize]).is_some_and(|node| !region.on_rim[node]);
        let is_pressed = |node: usize| {
            region.on_rim[node]
                && region.neighbours(node).any(|n| self.nodes[n].is(Flag::Loose) || self.nodes[n].is_wet())
        };
        let is_tight = !seeds.iter().all(is_inside) || (0..region.mesh.owned).any(is_pressed);
        if self.comm.any(is_tight) || extra_layers > 0 {
            self.regrow(&seeds, extra_layers)?;
        }
        let in_region = |(node, load): (u32, Load)| {
            Some((self.domain.region.find(self.distribution.mesh.ids[node as usize])?, load))
        };
        Ok(loads.into_iter().filter_map(in_region).collect())
    }

    /// Judges a step that converged, and moves the clock if it stands.
    fn is_accurate(&mut self, interval: Interval, solved: &Solved) -> bool {
        // Neither the last thousandth of a dying solution nor the first of a pulse need be followed to a relative tolerance.
        let foreseen = self.forcing.foreseen(self.comm, interval);
        let progress = &mut self.progress;
        let weight = (1e3 * solved.balance.scale / progress.peak_mass.max(foreseen)).min(1.0);
        let change = crate::solver::Change { error: weight * solved.change.error, ..solved.change };
        self.schedule.judge(&mut progress.clock, interval, change, solved.was_fragile)
    }

    fn accept(&mut self, interval: Interval, solved: Solved) -> HistoryRow {
        self.handover = self.handover.plus(Handover::of(&self.domain, &solved));
        let Solved { nodes, balance, iterations, was_fragile, flows, .. } = solved;
        self.arrivals.add_step(&self.model, &self.domain, [&self.nodes, &nodes], interval);
        self.flows.add(&flows);
        self.rates = flows.masses.iter().map(|mass| mass / interval.length()).collect();
        self.nodes = nodes;
        let theta = if was_fragile { 1.0 } else { interval.theta };
        self.progress.damped_steps += u64::from(theta > self.case.time.theta + super::notices::advice::RAISED);
        let progress = &mut self.progress;
        progress.steps += 1;
        progress.recent_failures = progress.recent_failures.saturating_sub(1);
        progress.mass = balance.mass;
        progress.peak_mass = progress.peak_mass.max(balance.mass);
        progress.net_source += balance.source;
        progress.net_boundary_flow += balance.inflow;
        HistoryRow {
            step: progress.steps,
            time: interval.end,
            step_size: interval.length(),
            theta,
            iterations,
            residual: balance.relative_residual(),
            mass: balance.mass,
            net_source: progress.net_source,
            net_boundary_flow: progress.net_boundary_flow,
            held_nodes: balance.held_nodes,
            handed_mass: if balance.handed > 0.0 { balance.handed / balance.scale } else { 0.0 },
            ..HistoryRow::default()
        }
    }
}
