//! Measuring a state: its mass and extent, its value at a point, and its distance from data or from another state.

mod distance;
mod errors;
mod field;
mod flux;
mod measures;

pub use errors::{ErrorNorms, Norm};
pub use field::{Field, u_at};
pub use flux::flux_in;
pub use measures::Measures;
