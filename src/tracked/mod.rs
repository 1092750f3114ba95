//! X-Mesh: the elements, and the nodes that follow the front.
//!
//! [`Equations`] are those of one step. A [`cell`] gives its terms, [`moving`] those of eight cells at a time, and a
//! [`patch`] those of one node by itself. The [`front`] solves these to place its nodes, and to decide their roles.

pub mod cell;
pub mod front;
mod lumping;
mod moving;
mod nodal;
mod patch;

pub use cell::Equations;
pub use lumping::{Lumping, Push, Steep};
pub use moving::Moving;
pub use patch::Slide;
