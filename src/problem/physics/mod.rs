//! The equation, once: what is stored, the flux, the source, and what follows for the front.
//!
//! Each term is generic in its [number](crate::numerics::Number), so one statement of it gives values, eight cells at a time, and Jacobians.

mod edge;
mod equation;
mod ground;
mod kirchhoff;
mod law;
mod source;

pub use edge::{DEEPEST_DROP, End, Link, Sharpening};
pub use equation::{Equation, Local};
pub use ground::Ground;
pub use kirchhoff::Diffusivity;
pub use law::Law;
