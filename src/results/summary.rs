//! `summary.json`. `docs/output.md` defines the fields.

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
    pub lost_tracking: f64,
    /// By name: what each sink asked for and did not get, and in a steady state what comes in. There both are rates.
    #[serde(skip_serializing_if = "Map::is_empty")]
    pub unmet: Map<String, Value>,
    #[serde(skip_serializing_if = "Map::is_empty")]
    pub rates: Map<String, Value>,
}
