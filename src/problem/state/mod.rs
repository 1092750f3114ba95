//! The state of a run: its nodes, the shapes of their moved cells, and the span of a step.

mod interval;
mod node;
mod placed;

pub use interval::{Interval, nudge};
pub use node::{Flag, NOBODY, Node, Role};
pub use placed::{FLATTEST, Placed, Slides, moving, simplex};
