//! Taking one step: try it, and accept it, or go down the ladder or cut it and try again.

use super::Simulation;
use crate::parallel::{Error, Result};
use crate::problem::forcing::Load;
use crate::problem::state::{Flag, Interval, Node};
use crate::results::HistoryRow;
use crate::solver::{
    Cause, Failure, Grading, HOPELESS, Ladder, MEMORY, PATIENCE, Rejection, SAME_TIME, SOARING, Setting, Solved,
    trended,
};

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
        self.prepare()?;
        let (mut ladder, mut rejected) = (Ladder::default(), 0);
        loop {
            let interval = self.next_interval();
            let rejection = match self.attempt(interval, &mut ladder)? {
                Ok(solved) => {
                    let row = self.accept(interval, solved, &ladder, rejected)?;
                    self.progress.imbalance_sum += imbalance;
                    return Ok(row);
                }
                Err(rejection) => rejection,
            };
            let (progress, method) = (&mut self.progress, self.case.scheme.method);
            // Mending a bound is part of the scheme, and a step that was not solved is not thrown away.
            let counts = u32::from(!matches!(rejection.cause, Cause::OutOfBounds | Cause::Inaccurate(_, false)));
            let is_failure = matches!(rejection.cause, Cause::Unconverged(_) | Cause::SentBack);
            (rejected, progress.rejected_steps) = (rejected + counts, progress.rejected_steps + u64::from(counts));
            progress.unconverged_steps += u64::from(matches!(rejection.cause, Cause::Unconverged(_)));
            let failures = progress.recent_failures + MEMORY * u32::from(is_failure);
            let is_shortest = self.controller.is_shortest(interval);
            if ladder.descends((method, &self.domain), &rejection, failures, is_shortest) {
                progress.recent_failures = failures.min(progress.recent_failures.max(PATIENCE));
                continue;
            }
            progress.recent_failures = failures;
            let is_crawling =
                !method.has_zone() || interval.length() < SAME_TIME * (self.case.time.end - interval.start);
            if is_shortest || is_crawling && failures > MEMORY * HOPELESS {
                return Err(self.stop(interval, &rejection.cause));
            }
            self.controller.cut(&mut progress.clock, interval, &rejection.cause, rejected);
        }
    }

    /// Collective. Sees to what a start or a switch of the forcing means for the steps to come.
    fn prepare(&mut self) -> Result<()> {
        if self.progress.varying_mass == 0.0 {
            self.progress.varying_mass = self.varying_mass();
        }
        let (time, has_switched) = (self.case.time, self.forcing.switches_at(self.time()));
        if has_switched {
            self.progress.clock.forget_the_past();
            self.nodes.iter_mut().for_each(Node::forget_the_past);
        }
        let is_graded = time.graded_at.map(|at_start| at_start || has_switched);
        if (has_switched || self.progress.steps == 0)
            && time.may_be_graded
            && is_graded.map_or_else(|| self.is_singular(), Ok)?
        {
            let rest = Interval { start: self.time(), end: time.end, theta: 1.0 };
            self.progress.grading = Some(Grading::new(rest.start, self.forcing.first_switch(rest).unwrap_or(rest.end)));
        }
        Ok(())
    }

    /// Collective. Whether the next step starts from something that short steps should follow.
    pub(crate) fn is_singular(&mut self) -> Result<bool> {
        let interval = self.next_interval();
        let loads = self.make_room(interval, 0)?;
        Ok(self.comm.any(self.setting(&loads, interval).is_singular()))
    }

    fn setting<'a>(&'a self, loads: &'a [(usize, Load)], interval: Interval) -> Setting<'a, N> {
        let Self { model, domain, forcing, nodes: old, progress, .. } = self;
        let (previous_step, damp_if_fragile) = (progress.clock.last_step, self.controller.is_wary(&progress.clock));
        let (peak_mass, varying_mass, handover) = (progress.peak_mass, progress.varying_mass, self.handover);
        Setting {
            model,
            domain,
            forcing,
            old,
            loads,
            interval,
            previous_step,
            damp_if_fragile,
            peak_mass,
            varying_mass,
            handover,
            most_error: self.controller.most_error(interval),
        }
    }

    /// Collective. One attempt, on a region that is wide enough for it.
    fn attempt(&mut self, interval: Interval, ladder: &mut Ladder) -> Result<std::result::Result<Solved, Rejection>> {
        let mut extra_layers = 0;
        loop {
            let loads = self.make_room(interval, extra_layers)?;
            if self.case.terms.has_unsteady_drift() {
                let [start, end] = interval.inside();
                self.comm.agree(self.material.set_drift(start + interval.theta * (end - start), &mut self.domain))?;
            }
            let mut stepper = std::mem::take(&mut self.stepper);
            let attempt = stepper.attempt(&self.setting(&loads, interval), ladder);
            (self.progress.work, self.stepper) = (stepper.work, stepper);
            match attempt {
                Ok(solved) => return Ok(Ok(solved)),
                Err(Failure::Rejected(rejection)) => return Ok(Err(rejection)),
                Err(Failure::Outgrown) => extra_layers = 2 * extra_layers + 2,
                Err(Failure::Fatal(error)) => return Err(error),
            }
        }
    }

    pub(super) fn is_forced(&self) -> bool {
        self.model.may_inject() || self.forcing.ports() != [0, 0]
    }

    /// Collective. The step to try: it ends on the next switch if it comes that far, and is short enough to see the forcing.
    pub(super) fn next_interval(&mut self) -> Interval {
        let ahead = self.controller.ahead(&self.progress.clock, self.pause);
        let stop = self.forcing.first_switch(ahead).unwrap_or(ahead.end);
        let seen = |interval: Interval| self.forcing.longest_step(self.comm, &self.distribution.mesh, interval);
        self.controller.propose(&mut self.progress.clock, (stop, self.progress.grading), seen)
    }

    /// Collective. Why the run cannot go on.
    fn stop(&self, interval: Interval, cause: &Cause) -> Error {
        let (progress, smallest) = (&self.progress, self.controller.smallest_step(interval.start));
        let owned = self.nodes[..self.domain.mesh().owned].iter().filter(|node| node.is_wet());
        let growth = owned.map(|node| (self.model.u(node), node.trend[0] / trended(&self.model, node)));
        let [gain, total] = self.comm.sum(growth.fold([0.0; 2], |sums, (u, rate)| [sums[0] + u * rate, sums[1] + u]));
        let has_soared = gain / total * (interval.start - self.case.time.start) > SOARING;
        let why = if has_soared && progress.mass >= progress.peak_mass && smallest > self.case.time.smallest_step {
            let peak = self.measures().max_u;
            format!("the solution blows up. u has reached {peak:.2e}, and no step can follow it further")
        } else if self.controller.is_shortest(interval) {
            format!("the step has been cut to the smallest step, {smallest:.2e}, because {cause}")
        } else {
            format!("steps of about {:.2e} keep failing, because {cause}", interval.length())
        };
        let aim = if self.case.time.is_steady { "found no steady state, and " } else { "" };
        Error::run(format!("{aim}stopped at t = {:e}, step {}: {why}", interval.start, progress.steps + 1))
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

    /// Collective. Makes a step the present state.
    fn accept(&mut self, interval: Interval, solved: Solved, ladder: &Ladder, rejected: u32) -> Result<HistoryRow> {
        self.domain.check_kappa(&self.model, &solved.nodes, interval.inside()[1])?;
        match self.case.time.is_steady {
            true => self.approach_steadiness(interval, &solved, rejected > 0)?,
            false => self.controller.accept(&mut self.progress.clock, interval, solved.change, solved.was_fragile),
        }
        let Solved { nodes, balance, flows, handover, iterations, change, theta, is_unresolved, .. } = solved;
        self.handover = self.handover.plus(handover);
        self.arrivals.add_step(&self.model, &self.domain, [&self.nodes, &nodes], interval);
        self.flows.add(&flows);
        self.rates = flows.per(interval.length());
        self.replace_nodes(nodes, [ladder.has_given_up_tracking(), is_unresolved], interval.length());
        let progress = &mut self.progress;
        progress.damped_steps += u64::from(theta > self.case.time.theta + super::notices::advice::RAISED);
        progress.varying_mass += change.mass;
        progress.steps += 1;
        progress.recent_failures = progress.recent_failures.saturating_sub(1);
        progress.mass = balance.mass;
        progress.peak_mass = progress.peak_mass.max(balance.mass);
        progress.net_source += balance.source;
        progress.net_boundary_flow += balance.inflow;
        Ok(HistoryRow {
            rejected,
            step: progress.steps,
            time: interval.end,
            step_size: interval.length(),
            theta,
            iterations,
            residual: balance.relative_residual(),
            mass: balance.mass,
            net_source: progress.net_source,
            net_boundary_flow: progress.net_boundary_flow,
            held_nodes: balance.held_nodes as u64,
            handed_mass: if balance.handed > 0.0 { balance.handed / balance.scale } else { 0.0 },
            ..HistoryRow::default()
        })
    }
}
