//! Sums up a simulation for `summary.json`.

use super::Simulation;
use crate::input::case::{BASES, METHODS, name_of};
use crate::parallel::{Traffic, launcher};
use crate::results::{PerStep, RESULTS_VERSION, Seconds, Summary};
use serde_json::{Map, Value};

impl<const N: usize> Simulation<N> {
    /// Collective. All but the L1 error. `traffic` is what the last `steps` steps communicated.
    pub(super) fn summary(&self, seconds: Seconds, traffic: Traffic, steps: u64) -> Summary {
        let (progress, work, blueprint) = (&self.progress, &self.progress.work, &self.distribution.blueprint);
        let other = seconds.time_loop - work.assembly_seconds - work.solver_seconds - work.front_seconds;
        let [total, setup, output, time_loop] =
            self.comm.max([seconds.total, seconds.setup, seconds.output, seconds.time_loop]);
        // The parts are means over the ranks, so that they add up.
        let parts = self.comm.sum([work.assembly_seconds, work.solver_seconds, work.front_seconds, other]);
        let [assembly, linear_solver, front, other] = parts.map(|sum| sum / self.comm.size as f64);
        let counts = [traffic.collectives, traffic.halo_exchanges, traffic.halo_bytes];
        let [collectives, halo_exchanges, halo_bytes] =
            self.comm.max(counts.map(|count| count as f64 / steps.max(1) as f64));
        Summary {
            format_version: RESULTS_VERSION,
            finished: self.is_finished(),
            method: name_of(&METHODS, self.case.scheme.method).into(),
            basis: name_of(&BASES, self.case.scheme.basis).into(),
            dimension: N - 1,
            nodes: blueprint.nodes(),
            cells: blueprint.cells(),
            domain_measure: self.distribution.measure,
            h: self.distribution.spacing(),
            ranks: self.comm.size,
            threads: rayon::current_num_threads(),
            steps: progress.steps,
            rejected_steps: progress.rejected_steps,
            unconverged_steps: progress.unconverged_steps,
            linear_solves: work.linear_solves,
            band_solves: work.band_solves,
            factorizations: work.factorizations,
            krylov_iterations: work.krylov_iterations,
            final_time: self.time(),
            mass: progress.mass,
            mass_drift: progress.mass_drift,
            min_u: progress.min_u.unwrap_or(0.0),
            l2_error: progress.l2_error,
            l2_space_time_error: progress.l2_error.map(|_| progress.l2_squared_integral.sqrt()),
            front_error: (progress.front_error_steps > 0)
                .then(|| progress.front_error_sum / progress.front_error_steps as f64),
            rebalances: progress.rebalances,
            mean_imbalance: if progress.steps > 0 { progress.imbalance_sum / progress.steps as f64 } else { 1.0 },
            per_step: PerStep { collectives, halo_exchanges, halo_bytes },
            peak_memory_bytes: self.comm.gather(launcher::peak_memory()),
            seconds: Seconds { total, setup, output, time_loop, assembly, linear_solver, front, other },
            l1_error: None,
            front_error_max: progress.front_error_max.filter(|_| progress.has_true_norms),
            true_norms: progress.has_true_norms,
            waiting_seconds: self.comm.sum([progress.waiting_seconds])[0] / self.comm.size as f64,
            lost_tracking: self.lost_tracking(),
            tracked_share: self.tracked_share(),
            unmet: self.by_name(if self.case.time.is_steady { &self.rates.unmet } else { &self.flows.unmet }),
            rates: self.by_name(if self.case.time.is_steady { &self.rates.masses } else { &[] }),
        }
    }

    /// Values by port, under the titles of their columns. A source with no name is `source`.
    fn by_name(&self, values: &[f64]) -> Map<String, Value> {
        let mut names = self.case.ports.clone();
        names.resize(values.len(), "source".into());
        let titles = crate::results::titles(&names).into_iter().skip(1);
        titles.zip(values).map(|(title, &value)| (title.trim_start_matches('\'').into(), value.into())).collect()
    }
}
