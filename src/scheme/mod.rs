//! One step by `coupled`, `paper` or `fem`, and the control of the step size.

mod balance;
mod band;
mod classical;
mod control;
mod coupled;
mod guess;
mod lagged;
mod linked;
mod newton;
mod opening;
mod overlap;
mod paper;
mod step;
mod system;
mod trend;
mod work;

pub use balance::Balance;
pub use control::{Clock, Schedule};
pub use newton::spare_layers;
pub use step::{Failure, Setting, Solved, Stepper};
pub use trend::Change;
pub use work::{Work, timed};
