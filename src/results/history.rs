//! `history.csv`: the initial state as step 0, then a row a step.

use serde::Serialize;

/// A step and the state after it: a row of `history.csv`, whose columns `docs/output.md` defines.
#[derive(Clone, Copy, Debug, Default, Serialize)]
pub struct HistoryRow {
    pub step: u64,
    pub time: f64,
    pub step_size: f64,
    pub theta: f64,
    pub iterations: u32,
    pub rejected: u32,
    pub residual: f64,
    pub mass: f64,
    pub net_source: f64,
    pub net_boundary_flow: f64,
    pub mass_imbalance: f64,
    pub min_u: f64,
    pub max_u: f64,
    pub wet_measure: f64,
    pub wet_nodes: u64,
    pub front_nodes: u64,
    pub held_nodes: u64,
    pub handed_mass: f64,
    pub l2_error: Option<f64>,
    pub front_error: Option<f64>,
    pub tracked_share: f64,
}
