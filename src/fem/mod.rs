//! The finite element equations of one step, and their assembly.

mod assembly;
mod cell;
#[cfg(test)]
mod fixture;
mod monotone;
mod steep;
#[cfg(test)]
mod tests;

pub use assembly::{Assembly, Slide};
pub use cell::Equations;
#[cfg(test)]
pub(crate) use fixture::Fixture;
pub(crate) use monotone::{Edges, Monotone, Outlook, tail};
pub(crate) use steep::{Lumping, Push, kinks};
