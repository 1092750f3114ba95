//! Measuring a state: its mass and extent, its value at a point, and its distance from data or from another state.

mod distance;
mod errors;
mod field;
mod integrals;
mod measures;

pub use errors::ErrorNorms;
pub(crate) use field::{Field, u_at};
pub(crate) use integrals::{CellIntegral, cell_integrals};
pub use measures::Measures;
mod flux;
pub(crate) use flux::flux_in;
