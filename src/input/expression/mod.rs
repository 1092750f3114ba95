//! Formulas in x, y, z, t and u: parsing, simplifying and evaluating them, and bounding them over a cell or a step.

mod algebra;
mod closure;
mod enclosure;
mod in_space;
mod in_time;
mod lanewise;
mod parser;
mod poles;
mod program;
mod tabulated;

pub use in_space::NearlyLinear;
pub use in_time::{Course, Extent, Signal, during, extent_of};
pub use program::{Expression, Formula, VARIABLES};
pub use tabulated::{Snapshot, Tabulated};
