//! Taking one step: trying, widening the region, cutting the step, and accepting it.

use super::Simulation;
use crate::fem::{Flag, Interval, Load};
use crate::output::HistoryRow;
use crate::parallel::{Error, Result};
use crate::scheme::{Failure, Setting, Solved};

/// A run whose steps keep failing as soon as they grow again gets nowhere, although each one is at last taken.
const MOST_FAILURES_IN_A_ROW: u32 = 400;

impl<const N: usize> Simulation<N> {
    /// Advances by one step, cutting it until it converges. The row has the step's own figures;
    /// [`Simulation::measures`] gives those of the new state.
    pub fn step(&mut self) -> Result<HistoryRow> {
        if self.is_finished() {
            return Err(Error::input("the simulation has reached time.end"));
        }
        let imbalance = self.rebalance(false)?;
        let (mut rejected, mut extra_layers) = (0, 0);
        loop {
            let interval = self.schedule.next(&self.progress.clock);
            let loads = self.make_room(interval, extra_layers)?;
            let setting = Setting {
                case: &self.case,
                model: &self.model,
                domain: &self.domain,
                forcing: &self.forcing,
                old: &self.nodes,
                loads: &loads,
                interval,
                previous_step: self.progress.clock.last_step,
                damp_if_rough: self.progress.clock.wary && self.schedule.damps() && interval.theta < 1.0,
            };
            let attempt = self.stepper.attempt(&setting);
            self.progress.work = self.stepper.work;
            let cause = match attempt {
                Ok(solved) => {
                    if self.is_accurate(interval, &solved) {
                        self.progress.imbalance_sum += imbalance;
                        return Ok(HistoryRow { rejected, ..self.accept(interval, solved) });
                    }
                    "the time error stays above time.tolerance".into()
                }
                Err(Failure::Outgrown) => {
                    extra_layers = 2 * extra_layers + 2;
                    continue;
                }
                Err(Failure::Stalled(cause)) => {
                    self.schedule.cut(&mut self.progress.clock, interval);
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

    fn give_up_if_hopeless(&self, interval: Interval, cause: &str) -> Result<()> {
        let smallest = self.schedule.smallest_step(interval.start);
        let why = if self.progress.clock.next_step < smallest {
            format!("the step has been cut below the smallest step, {smallest:.2e}")
        } else if self.progress.recent_failures > 4 * MOST_FAILURES_IN_A_ROW {
            format!("steps of about {:.2e} keep failing", interval.length())
        } else {
            return Ok(());
        };
        Err(Error::run(format!(
            "stopped at t = {:e}, step {}: {why}, because {cause}",
            interval.start,
            self.progress.steps + 1
        )))
    }

    /// Widens the region if the step's forcing, or the front, comes near its rim, and returns the loads on it.
    fn make_room(&mut self, interval: Interval, extra_layers: usize) -> Result<Vec<(usize, Load)>> {
        let whole = &self.distribution.mesh;
        let (mut loads, mut seeds) = (Vec::new(), Vec::new());
        if self.model.may_inject() || !self.case.boundaries.is_empty() {
            let wetted = self.forcing.wetted(whole, interval.end);
            (loads, seeds) =
                self.comm.agree(self.forcing.loads(&self.model, whole, interval).and_then(|l| Ok((l, wetted?))))?;
            seeds.extend(
                loads.iter().filter(|(_, load)| load.injected > 0.0 || load.inflow > 0.0).map(|&(node, _)| node),
            );
        }
        let region = &self.domain.region;
        let is_inside = |&seed: &u32| region.find(whole.ids[seed as usize]).is_some_and(|node| !region.on_rim[node]);
        let is_pressed =
            |node: usize| region.on_rim[node] && region.neighbours(node).any(|n| self.nodes[n].is(Flag::Loose));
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
        let progress = &mut self.progress;
        let wets_a_dry_domain = progress.mass == 0.0 && solved.balance.mass > 0.0;
        if wets_a_dry_domain && self.case.time.step.is_none() && interval.length() > 1.01 * self.schedule.onset_step() {
            progress.clock.next_step = (0.25 * interval.length()).max(self.schedule.onset_step());
            return false;
        }
        // The last thousandth of a dying solution need not be followed to a relative tolerance.
        let weight =
            if progress.peak_mass > 0.0 { (1e3 * solved.balance.scale / progress.peak_mass).min(1.0) } else { 1.0 };
        let change = crate::scheme::Change { error: weight * solved.change.error, ..solved.change };
        self.schedule.judge(&mut progress.clock, interval, change, solved.was_rough)
    }

    fn accept(&mut self, interval: Interval, solved: Solved) -> HistoryRow {
        let Solved { nodes, balance, iterations, was_rough, .. } = solved;
        self.nodes = nodes;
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
            theta: if was_rough { 1.0 } else { interval.theta },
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
