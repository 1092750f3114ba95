//! The Newton matrix: its rows, overlap, kept factors, and the choice of solver.

mod accuracy;
mod band;
mod lagged;
mod linked;
mod overlap;
mod rows;
mod scaling;
mod system;
mod work;

pub use accuracy::Accuracy;
pub use band::{Band, FEWEST_UNKNOWNS};
pub use rows::{cover, spare_layers};
pub use system::{Solve, System};
pub use work::{Work, timed};

use crate::parallel::Error;

/// Why a solve gave no update. Every rank gets the same one.
#[derive(Debug)]
pub enum Fault {
    /// Another solver, or another matrix, may succeed.
    Unsolved(String),
    Fatal(Error),
}

impl From<Error> for Fault {
    fn from(error: Error) -> Self {
        Fault::Fatal(error)
    }
}
