//! The communicator, reductions, halo exchange, threaded passes, and errors that every rank agrees on.

mod comm;
mod error;
mod halo;
pub mod launcher;
mod lockstep;
mod lone_thread;
mod memory;
mod node;
pub mod signals;
mod threads;

pub use comm::{Comm, Traffic};
pub use error::{Error, ErrorKind, NOTE, Result};
pub use halo::Halo;
pub use node::{Neighbours, Table};
pub use threads::shared;
