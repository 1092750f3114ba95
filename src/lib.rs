//! A parallel X-Mesh solver for the porous medium equation u_t = div(κ u^m ∇u) + s.
//!
//! The nodes of a mesh of fixed topology move onto the free boundary, so the front is sharp, u is
//! never negative and mass is conserved. The method is that of Chemin, Lambrechts, Moës and Remacle
//! (arXiv 2501.03083). Each module depends only on those listed before it in this file.
//!
//! The same program runs alone or under `mpirun`:
//!
//! ```
//! use xmesh_pme::{Case, Comm, Simulation};
//!
//! let comm = Comm::world();
//! let case = Case::from_toml(
//!     r#"
//!     equation = { m = 2, source = "0.5 * u" }
//!     mesh = { min = [-1, -1], max = [1, 1], cells = [24, 24] }
//!     initial = { u_pow_m = "1 - (x^2 + y^2) / 0.4^2" }
//!     time = { end = 0.05, steps = 10 }
//!     "#,
//! )?;
//!
//! // The const parameter is the number of corners of a cell: 3 for triangles.
//! let mut simulation = Simulation::<3>::new(comm, case)?;
//! let before = simulation.measures();
//! while !simulation.is_finished() {
//!     simulation.step()?;
//! }
//! let after = simulation.measures();
//! assert!(after.wet_measure > before.wet_measure && after.min_u == 0.0);
//! assert!((after.mass / before.mass - f64::exp(0.5 * 0.05)).abs() < 1e-6);
//!
//! drop(simulation);
//! xmesh_pme::finalize(comm);
//! # Ok::<(), xmesh_pme::Error>(())
//! ```

pub mod parallel;

pub mod petsc;

pub mod mesh;

pub mod case;

mod physics;

pub mod fem;

pub mod front;

mod linear;

pub mod scheme;

pub mod output;

pub mod simulation;

pub mod study;

pub mod cli;

pub use case::{Case, Settings};
pub use parallel::{Comm, Error, Result};
pub use simulation::Simulation;

/// Collective. Ends PETSc and MPI; drop every simulation first.
pub fn finalize(comm: Comm) {
    petsc::finalize();
    comm.finalize();
}
