//! One step by `coupled`, `monotone`, `paper` or `fem`: its assembly, its linear systems and its iteration, and the
//! control of its size.

mod assembly;
mod balance;
mod budget;
mod control;
mod faint;
mod flows;
mod grading;
mod guess;
mod handover;
pub mod linear;
mod methods;
mod opening;
mod settling;
mod step;
#[cfg(test)]
mod tests;
mod trend;
mod trouble;
mod zone;

pub use assembly::Assembly;
pub use balance::Balance;
pub use control::{Clock, Schedule};
pub use flows::Flows;
pub(crate) use grading::Grading;
pub use handover::{Handover, worst_holders};
pub use step::{Failure, Setting, Solved, Stepper};
pub use trend::Change;
