//! One step by `coupled`, `monotone`, `paper` or `fem`: its assembly, its linear systems and its iteration, and the
//! control of its size.

mod assembly;
mod balance;
mod budget;
mod constants;
mod controller;
mod drawn_on;
mod driver;
mod estimate;
mod flows;
mod grading;
mod guess;
mod handover;
mod ladder;
pub mod linear;
mod methods;
mod opening;
mod steady;
mod step;
#[cfg(test)]
mod tests;
mod trend;
mod trouble;

pub use assembly::Assembly;
pub use balance::Balance;
pub use constants::{APPROACHED, SOARING};
pub use controller::{Clock, Controller};
pub use driver::{Circumstances, Stepper, Tracking, place_zone};
pub use estimate::Change;
pub use flows::Flows;
pub(crate) use grading::Grading;
pub use handover::Handover;
pub use ladder::{Cause, Failures, Ladder, Rejection, Respite};
pub use methods::paper::pace;
pub use steady::{Phase, Search, Stride};
pub use step::{Failure, Setting, Solved};
pub use trend::trended;
