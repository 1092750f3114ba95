//! Finds where the mesh does not resolve a state.

mod kinks;
mod lumping;

pub(crate) use kinks::kinks;
pub(crate) use lumping::{Lumping, Push};
