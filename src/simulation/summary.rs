//! `summary.json`. `docs/output.md` defines the fields.

use super::Simulation;
use crate::case::{BASES, METHODS, name_of};
use crate::output::RESULTS_VERSION;
use crate::parallel::{Traffic, launcher};
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

/// Wall-clock time of the slowest rank.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Seconds {
    pub total: f64,
    pub setup: f64,
    /// Files, and the norms that go into them.
    pub output: f64,
    pub time_loop: f64,
    pub assembly: f64,
    pub linear_solver: f64,
    pub front: f64,
    /// The rest of the time loop: the region, rebalancing and step control.
    pub other: f64,
}

/// Communication in one step, outside PETSc, on average since the run last started.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct PerStep {
    pub collectives: f64,
    pub halo_exchanges: f64,
    /// Sent by the rank that sends most.
    pub halo_bytes: f64,
}

/// What a run reports in `summary.json`. `docs/output.md` defines the fields.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Summary {
    pub format_version: u32,
    pub finished: bool,
    pub method: String,
    pub basis: String,
    pub dimension: usize,
    pub nodes: u64,
    pub cells: u64,
    pub domain_measure: f64,
    pub h: f64,
    pub ranks: usize,
    pub threads: usize,
    pub steps: u64,
    pub rejected_steps: u64,
    pub unconverged_steps: u64,
    pub linear_solves: u64,
    pub band_solves: u64,
    pub factorizations: u64,
    pub krylov_iterations: u64,
    pub final_time: f64,
    pub mass: f64,
    pub mass_drift: f64,
    pub min_u: f64,
    pub l2_error: Option<f64>,
    pub l2_space_time_error: Option<f64>,
    pub front_error: Option<f64>,
    pub rebalances: u64,
    pub mean_imbalance: f64,
    pub per_step: PerStep,
    pub peak_memory_bytes: Vec<u64>,
    pub seconds: Seconds,
    pub l1_error: Option<f64>,
    pub front_error_max: Option<f64>,
    pub true_norms: bool,
    pub waiting_seconds: f64,
    pub tracked_share: f64,
    /// By name: what each sink asked for and did not get, and in a steady state what comes in per unit of time.
    #[serde(skip_serializing_if = "Map::is_empty")]
    pub unmet: Map<String, Value>,
    #[serde(skip_serializing_if = "Map::is_empty")]
    pub rates: Map<String, Value>,
}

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
            tracked_share: self.tracked_share(),
            unmet: self.by_name(&self.flows.unmet),
            rates: self.by_name(if self.case.time.is_steady { &self.rates } else { &[] }),
        }
    }

    /// Values by port, under the titles of their columns. A source with no name is `source`.
    fn by_name(&self, values: &[f64]) -> Map<String, Value> {
        let mut names = self.case.ports.clone();
        names.resize(values.len(), "source".into());
        let titles = crate::output::titles(&names).into_iter().skip(1);
        titles.zip(values).map(|(title, &value)| (title.trim_start_matches('\'').into(), value.into())).collect()
    }
}
