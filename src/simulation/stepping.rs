//! Taking one step: try it, and accept it, or go down the ladder or cut it and try again.

use super::Simulation;
use crate::parallel::{Error, Result};
use crate::problem::forcing::Load;
use crate::problem::state::{Interval, Node};
use crate::results::HistoryRow;
use crate::solver::{Cause, Failure, Grading, Ladder, Rejection, SOARING, Setting, Solved, trended};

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
            let (progress, method, cause) = (&mut self.progress, self.case.scheme.method, &rejection.cause);
            rejected += u32::from(cause.is_wasteful());
            progress.rejected_steps += u64::from(cause.is_wasteful());
            progress.unconverged_steps += u64::from(matches!(cause, Cause::Unconverged(_)));
            let is_shortest = self.controller.is_shortest(interval);
            if ladder.descends((method, &self.domain), &rejection, &mut progress.recent_failures, is_shortest) {
                continue;
            }
            let is_crawling = !method.has_zone() || self.controller.is_crawling(interval);
            if is_shortest || is_crawling && progress.recent_failures.are_hopeless() {
                return Err(self.stop(interval, cause));
            }
            self.controller.cut(&mut progress.clock, interval, cause, rejected);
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
            tracking: self.tracking(),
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

    /// Collective. Makes a step the present state.
    fn accept(&mut self, interval: Interval, solved: Solved, ladder: &Ladder, rejected: u32) -> Result<HistoryRow> {
        self.domain.check_kappa(&self.model, &solved.nodes, interval.inside()[1])?;
        match self.case.time.is_steady {
            true => self.approach_steadiness(interval, &solved, rejected > 0)?,
            false => self.controller.accept(&mut self.progress.clock, interval, solved.change, solved.was_fragile),
        }
        let is_damped = solved.theta > self.case.time.theta + super::notices::advice::RAISED;
        let row = HistoryRow { rejected, ..self.progress.add_step(interval, &solved, is_damped) };
        let Solved { nodes, flows, handover, is_unresolved, has_zone_grown, .. } = solved;
        self.progress.respite.count(ladder.has_given_up_tracking() || has_zone_grown);
        self.handover = self.handover.plus(handover);
        self.arrivals.add_step(&self.model, &self.domain, [&self.nodes, &nodes], interval);
        self.flows.add(&flows);
        self.rates = flows.per(interval.length());
        self.replace_nodes(nodes, [ladder.has_given_up_tracking(), is_unresolved], interval.length());
        Ok(row)
    }
}
