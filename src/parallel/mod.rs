//! The communicator, reductions, halo exchange, and errors that every rank agrees on.

mod comm;
mod error;
mod halo;
pub mod launcher;

pub use comm::{Comm, Traffic};
pub use error::{Error, ErrorKind, Result};
pub use halo::Halo;
