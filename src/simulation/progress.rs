//! The totals of a run. A checkpoint stores them, so they span every restart.

use super::notices::tracking::Loss;
use crate::numerics::SMALLEST;
use crate::problem::state::Interval;
use crate::results::HistoryRow;
use crate::solver::linear::Work;
use crate::solver::{Clock, Failures, Flows, Grading, Respite, Search, Solved};
use serde::{Deserialize, Serialize};

/// The totals of a run so far.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Progress {
    pub clock: Clock,
    pub work: Work,
    pub steps: u64,
    /// Tries that were thrown away, and those of them that did not converge.
    pub rejected_steps: u64,
    pub unconverged_steps: u64,
    pub(super) recent_failures: Failures,
    pub(super) respite: Respite,
    pub rebalances: u64,
    /// The busiest rank's active cells over the mean, summed over the steps.
    pub imbalance_sum: f64,

    pub initial_mass: f64,
    pub mass: f64,
    pub peak_mass: f64,
    pub net_source: f64,
    pub net_boundary_flow: f64,
    pub mass_drift: f64,
    pub min_u: Option<f64>,

    pub l2_error: Option<f64>,
    /// The integral over time of the squared L2 error.
    pub l2_squared_integral: f64,
    pub front_error_sum: f64,
    pub front_error_steps: u64,
    pub front_error_max: Option<f64>,
    /// False if some steps were measured by a version whose norms missed the sliver between the fronts.
    pub(crate) has_true_norms: bool,

    /// The part of the time loop that this rank waited for others.
    pub(crate) waiting_seconds: f64,
    /// The steps whose θ was raised.
    pub(crate) damped_steps: u64,
    pub(crate) grading: Option<Grading>,
    pub(super) search: Search,
    /// What the error of a step is measured against: the mass that varied at the start, and all that has changed since.
    pub(super) varying_mass: f64,
    pub(super) lost_tracking: Loss,
}

impl Progress {
    /// Adds a step to the totals, and returns the part of its row that needs no measuring.
    pub(super) fn add_step(&mut self, interval: Interval, solved: &Solved, is_damped: bool) -> HistoryRow {
        let &Solved { balance, change, iterations, theta, .. } = solved;
        self.steps += 1;
        self.damped_steps += u64::from(is_damped);
        self.recent_failures.fade();
        self.varying_mass += change.mass;
        (self.mass, self.peak_mass) = (balance.mass, self.peak_mass.max(balance.mass));
        self.net_source += balance.source;
        self.net_boundary_flow += balance.inflow;
        HistoryRow {
            step: self.steps,
            time: interval.end,
            step_size: interval.length(),
            theta,
            iterations,
            residual: balance.relative_residual(),
            mass: balance.mass,
            net_source: self.net_source,
            net_boundary_flow: self.net_boundary_flow,
            held_nodes: balance.held_nodes as u64,
            handed_mass: if balance.handed > 0.0 { balance.handed / balance.scale } else { 0.0 },
            ..HistoryRow::default()
        }
    }

    /// Adds a measured row to the totals, and fills in its mass imbalance. `flows` are the totals by port.
    pub(super) fn record(&mut self, mut row: HistoryRow, flows: &Flows) -> HistoryRow {
        let imbalance = row.mass - self.initial_mass - self.net_source - self.net_boundary_flow;
        let gains = flows.masses.iter().chain(&flows.unmet).chain([&self.net_source, &self.net_boundary_flow]);
        // On the way to a steady state the times are vast, and the balance that counts is that of the rates.
        let by_rates = if flows.masses.is_empty() { 0.0 } else { self.search.highest_rate * row.step_size };
        let scale = gains.fold(self.peak_mass.max(by_rates).max(SMALLEST.sqrt()), |scale, gain| scale.max(gain.abs()));
        row.mass_imbalance = if imbalance == 0.0 { 0.0 } else { imbalance / scale };
        self.mass_drift = self.mass_drift.max(row.mass_imbalance.abs());
        self.min_u = Some(self.min_u.map_or(row.min_u, |least| least.min(row.min_u)));
        if let (Some(before), Some(now)) = (self.l2_error, row.l2_error) {
            self.l2_squared_integral += 0.5 * row.step_size * (before * before + now * now);
        }
        self.l2_error = row.l2_error;
        if let Some(error) = row.front_error.filter(|_| row.step > 0) {
            self.front_error_sum += error;
            self.front_error_steps += 1;
        }
        row
    }
}

/// A checkpoint's header has the fields of a [`Progress`] in two tables.
pub(super) mod stored {
    use super::Progress;
    use serde::{Deserialize, Deserializer, Serialize, Serializer, de, ser};
    use serde_json::{Map, Value};

    const IN_MEMORY: [&str; 6] =
        ["front_error_max", "has_true_norms", "grading", "waiting_seconds", "damped_steps", "search"];

    #[derive(Default, Serialize, Deserialize)]
    #[serde(default)]
    struct Tables {
        progress: Map<String, Value>,
        memory: Map<String, Value>,
    }

    pub fn serialize<S: Serializer>(all: &Progress, to: S) -> Result<S::Ok, S::Error> {
        let all: Map<_, _> = serde_json::to_value(all).and_then(serde_json::from_value).map_err(ser::Error::custom)?;
        let (memory, progress) = all.into_iter().partition(|(name, _)| IN_MEMORY.contains(&name.as_str()));
        Tables { progress, memory }.serialize(to)
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(from: D) -> Result<Progress, D::Error> {
        let Tables { progress, memory } = Tables::deserialize(from)?;
        serde_json::from_value(progress.into_iter().chain(memory).collect()).map_err(de::Error::custom)
    }
}
