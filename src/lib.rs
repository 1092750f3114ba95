//! A parallel X-Mesh solver for the porous medium equation, u_t = div(κ u^m ∇u) + s, with beds, drifts and wells.
//!
//! The nodes of a mesh of fixed topology move onto the free boundary, so the front is sharp, u is never negative and
//! mass is conserved. The method is that of Chemin, Lambrechts, Moës and Remacle (arXiv 2501.03083).
//!
//! | To | Use |
//! |---|---|
//! | start and end MPI and PETSc | [`Comm::world`], [`finalize`] |
//! | state a problem, with the keys of a case file | [`Settings`], [`Case::new`], [`Case::with_initial`] |
//! | step it, in any dimension | [`Solver::step`], [`Solver::advance_to`] |
//! | look at the state | [`Solver::u_at`], [`Solver::front`], [`Solver::cells`], [`Solver::flows`] |
//! | judge it | [`HistoryRow`], [`Progress`] |
//! | write the files that `xmesh run` writes | [`run()`], [`Options`], [`Summary`] |
//!
//! The same program runs alone or under `mpirun`:
//!
//! ```
//! use xmesh_pme::{Case, Comm, Settings, Solver};
//!
//! let comm = Comm::world();
//! let settings = Settings::from_toml(
//!     r#"
//!     equation = { m = 2, source = "0.5 * u" }
//!     mesh = { min = [-1, -1], max = [1, 1], cells = [24, 24] }
//!     time = { end = 0.05, steps = 10 }
//!     "#,
//! )?;
//! let case = Case::with_initial(&settings, |[x, y, _]| 1.0 - (x * x + y * y) / 0.16)?;
//!
//! let mut solver = Solver::new(comm, case)?;
//! let before = solver.diagnostics();
//! let after = solver.advance_to(0.05)?;
//! assert!((before.mass / (0.08 * std::f64::consts::PI) - 1.0).abs() < 1e-4);
//! assert!((after.mass / before.mass - f64::exp(0.5 * 0.05)).abs() < 1e-6);
//! assert!(solver.u_at([0.42, 0.0, 0.0])? > 0.0 && solver.u_at([0.9, 0.0, 0.0])? == 0.0);
//! assert!(solver.front().iter().flatten().all(|[x, y, _]| x.hypot(*y) > 0.4));
//!
//! drop(solver);
//! xmesh_pme::finalize(comm);
//! # Ok::<(), xmesh_pme::Error>(())
//! ```
//!
//! `examples/` has two whole programs.

// Each module depends only on those before it.
mod parallel;
mod petsc;
mod mesh;
mod numerics;
mod input;
mod problem;
mod results;
mod monotone;
mod tracked;
mod solver;
mod simulation;
mod study;
mod cli;

#[cfg(test)]
mod fixture;

pub use {
    input::case::{Case, Settings},
    mesh::Point,
    parallel::{Comm, Error, ErrorKind, Result},
    results::{Folder, HistoryRow, Summary},
    simulation::{Existing, Observer, Options, Progress, Sample, Solver, run},
};

/// What the `xmesh` binary is made of. It is no part of the library's interface.
#[doc(hidden)]
pub mod program {
    pub use crate::cli::{ExplainingAllocator, main};
    pub use crate::parallel::signals::block_signals;
}

/// Collective. Ends PETSc and MPI: at once, or when the last solver is dropped.
pub fn finalize(comm: Comm) {
    petsc::finalize();
    comm.finalize();
}
