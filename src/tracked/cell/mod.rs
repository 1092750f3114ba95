//! One cell's part of the residual: its means, its bed, and the rule in time.

mod bed;
mod equations;
mod in_time;
mod law;
mod lump;
mod means;
mod near_front;
mod reaction;
mod residual;

pub use equations::{Equations, Filled};
pub use in_time::{Missed, Passage};
pub use lump::Lump;
pub use means::{Means, Sampling, unknowns};
pub use residual::{Cell, LaneTerms, Level, Terms, gradient};
