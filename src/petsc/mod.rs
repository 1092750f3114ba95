//! A small safe wrapper over PETSc's Mat, Vec and KSP, on all ranks of the job.

mod matrix;
mod presets;
mod runtime;
mod solver;

pub use matrix::Matrix;
pub use presets::{Preset, tune};
pub use runtime::{Running, finalize, initialize, unused_options, version};
pub use solver::{Outcome, Purpose, Solver};

#[allow(warnings, clippy::all)]
mod ffi {
    include!(concat!(env!("OUT_DIR"), "/petsc.rs"));

    // PetscBool is an enumeration up to 3.23, and C's bool after it.
    pub const TRUE: PetscBool = true as PetscBool;
    pub const FALSE: PetscBool = false as PetscBool;
}

/// The most unknowns, and the most matrix entries on one rank, that this PETSc can index.
pub const MOST_INDICES: u64 = ffi::PetscInt::MAX as u64;

/// The width of PETSc's indices in bits.
pub const INDEX_BITS: u32 = ffi::PetscInt::BITS;
