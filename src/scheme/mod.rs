//! One step by `coupled`, `monotone`, `paper` or `fem`, and the control of the step size.

mod balance;
mod budget;
mod classical;
mod control;
mod coupled;
mod economy;
mod flows;
mod grading;
mod guess;
mod monotone;
mod newton;
mod opening;
mod paper;
mod settling;
mod step;
#[cfg(test)]
mod tests;
mod trend;
mod trouble;
mod zone;

pub use balance::Balance;
pub use control::{Clock, Schedule};
pub(crate) use flows::Flows;
pub(crate) use grading::Grading;
pub use step::{Failure, Setting, Solved, Stepper};
pub use trend::Change;
