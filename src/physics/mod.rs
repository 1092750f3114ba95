//! The equation, once: what is stored, the flux, the source, and what follows for the front.
//!
//! Each term is generic in its [`Number`], so one statement of it gives values, eight cells at a time, and Jacobians.

mod dual;
mod edge;
mod equation;
mod ground;
mod lanes;
mod law;
mod number;
mod source;

pub(crate) use dual::Dual;
pub(crate) use edge::DEEPEST_DROP;
pub(crate) use edge::{End, Link, Sharpening};
pub(crate) use equation::{Equation, Local};
pub(crate) use ground::Ground;
pub(crate) use lanes::{InLanes, LANES, Lanes};
pub(crate) use law::Law;
pub(crate) use number::{Number, Plain, Scalar, Vector};
