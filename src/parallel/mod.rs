//! The communicator, reductions, halo exchange, threaded passes, and errors that every rank agrees on.

mod comm;
mod error;
mod halo;
pub mod launcher;
mod lone_thread;
mod memory;
mod node;
pub(crate) mod signals;
mod threads;

pub use comm::{Comm, Traffic};
pub(crate) use error::NOTE;
pub use error::{Error, ErrorKind, Result};
pub use halo::Halo;
pub(crate) use node::{Neighbours, Table};
pub(crate) use threads::shared;
