//! The finite element equations of one step, and their assembly.

mod assembly;
mod cell;
#[cfg(test)]
mod fixture;
mod monotone;
mod steep;
#[cfg(test)]
mod tests;

// These paths were released.
pub use crate::compat::released_in_fem::*;
pub use assembly::{Assembly, Row, Slide};
pub use cell::Equations;
pub(crate) use cell::Sampling;
#[cfg(test)]
pub(crate) use fixture::Fixture;
pub(crate) use monotone::{Edges, Monotone, Outlook, tail};
pub(crate) use steep::{Lumping, Push, kinks};
