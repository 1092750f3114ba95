//! What a user should know of a run that is valid, but could be better.

pub mod advice;
pub mod anisotropy;
pub mod inner_wall;
pub mod tracking;
