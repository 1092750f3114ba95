//! The state of a run: its nodes, the shapes of their moved cells, and the span of a step.

mod interval;
mod node;
mod placed;

pub use interval::Interval;
pub use interval::nudge;
pub use node::{Flag, NOBODY, Node, Role};
pub use placed::Placed;
pub use placed::{FLATTEST, Slides, moving, simplex};
