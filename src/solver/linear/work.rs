//! Counters and timers of the time loop.

use serde::{Deserialize, Serialize};
use std::time::Instant;

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Work {
    /// All solves, and those among them on the band at the front alone.
    pub linear_solves: u64,
    pub band_solves: u64,
    pub factorizations: u64,
    pub krylov_iterations: u64,
    pub assembly_seconds: f64,
    pub solver_seconds: f64,
    pub front_seconds: f64,
}

impl Work {
    /// Runs `task` and counts its duration as the linear solver's.
    pub(crate) fn solving<T>(&mut self, task: impl FnOnce(&mut Work) -> T) -> T {
        let started = Instant::now();
        let result = task(self);
        self.solver_seconds += started.elapsed().as_secs_f64();
        result
    }
}

/// Runs `task` and adds its duration to `seconds`.
pub fn timed<T>(seconds: &mut f64, task: impl FnOnce() -> T) -> T {
    let started = Instant::now();
    let result = task();
    *seconds += started.elapsed().as_secs_f64();
    result
}
