//! How each method iterates to the solution of a step.

pub mod classical;
pub mod coupled;
mod economy;
pub mod monotone;
mod newton;
pub mod paper;

pub use newton::Newton;
