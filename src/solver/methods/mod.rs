//! How each method iterates to the solution of a step.

pub mod classical;
pub mod coupled;
mod economy;
pub mod monotone;
pub mod paper;
