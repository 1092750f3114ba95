//! A Krylov solver whose preconditioner, MUMPS factors or multigrid, is kept until it is told to renew it.

use super::runtime::{OUT_OF_MEMORY, agree, call, has_option, set_option};
use super::{Matrix, ffi};
use crate::parallel::{Comm, Error, Result};
use std::array::from_fn;
use std::ffi::{CStr, c_char};
use std::ptr::{null, null_mut};

/// Which of a run's two solvers this is.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Purpose {
    /// All active nodes; the preset applies.
    Whole,
    /// Incomplete factors, which suit the band at the front and make up for old factors. Its options start with `-band_`.
    Band,
}

/// How a solve ended, when the run can go on.
#[derive(Clone, Debug, PartialEq)]
pub enum Outcome {
    Solved {
        iterations: u64,
    },
    /// The iteration limit was reached, or the iteration broke down.
    Unconverged,
    /// The preconditioner could not be built, for this reason.
    Failed(String),
}

pub struct Solver {
    matrix: Matrix,
    comm: Comm,
    purpose: Purpose,
    ksp: ffi::KSP,
    vectors: [ffi::Vec; 2],
}

/// MUMPS's INFOG(1) when its estimate of a workspace was too low.
const WORKSPACE_TOO_SMALL: [i64; 6] = [-8, -9, -14, -15, -17, -20];
const ALLOCATION_FAILED: [i64; 4] = [-5, -7, -13, -19];

impl Solver {
    /// Collective.
    pub fn new(comm: Comm, matrix: Matrix, purpose: Purpose) -> Result<Self> {
        let mut solver = Self { matrix, comm, purpose, ksp: null_mut(), vectors: [null_mut(); 2] };
        let [solution, right] = &mut solver.vectors;
        // SAFETY: the matrix is assembled and outlives the vectors.
        let created = unsafe { call!(MatCreateVecs(solver.matrix.raw, solution, right)) };
        let created = created.and_then(|()| solver.create_ksp());
        agree(comm, created).map(|()| solver)
    }

    /// Collective. Describes the solver that the options select, and refuses options that PETSc does not accept.
    pub fn preview(comm: Comm) -> Result<String> {
        let row = comm.rank as u64;
        let solver =
            Self::new(comm, Matrix::new(comm, row..row + 1, comm.size as u64, &[0, 1], &[row])?, Purpose::Whole);
        solver.and_then(|solver| solver.describe()).map_err(|error| Error::input(format!("bad PETSc options: {error}")))
    }

    fn create_ksp(&mut self) -> Result<()> {
        // SAFETY: the old handle is ours or null, and the matrix outlives the new one.
        unsafe {
            call!(KSPDestroy(&mut self.ksp))?;
            call!(KSPCreate(ffi::PETSC_COMM_WORLD, &mut self.ksp))?;
            call!(KSPSetOperators(self.ksp, self.matrix.raw, self.matrix.raw))?;
            if self.purpose == Purpose::Band {
                call!(KSPSetOptionsPrefix(self.ksp, c"band_".as_ptr()))?;
            }
            call!(KSPSetFromOptions(self.ksp))
        }
    }

    /// The method and the preconditioner as PETSc names them, after the user's options.
    fn describe(&self) -> Result<String> {
        let mut names: [*const c_char; 3] = [null(); 3];
        // SAFETY: PETSc lends C strings, or null, that live as long as the solver.
        unsafe {
            call!(KSPGetType(self.ksp, &mut names[0]))?;
            call!(PCGetType(self.preconditioner()?, &mut names[1]))?;
            call!(PCFactorGetMatSolverType(self.preconditioner()?, &mut names[2]))?;
            let names = names.iter().filter(|name| !name.is_null()).map(|&name| CStr::from_ptr(name).to_string_lossy());
            Ok(names.collect::<Vec<_>>().join(", "))
        }
    }

    fn preconditioner(&self) -> Result<ffi::PC> {
        let mut pc = null_mut();
        // SAFETY: the solver is alive, and keeps owning the preconditioner.
        unsafe { call!(KSPGetPC(self.ksp, &mut pc))? };
        Ok(pc)
    }

    /// Collective. Solves until the residual has fallen by `tolerance`, after rebuilding the
    /// preconditioner from the matrix if `renew`. MUMPS is given more workspace as it needs it.
    pub fn solve(
        &mut self,
        right: &[f64],
        solution: &mut [f64],
        tolerance: f64,
        limit: u32,
        renew: bool,
    ) -> Result<Outcome> {
        self.comm.check_lockstep();
        loop {
            let (reason, iterations) = agree(self.comm, self.run(right, solution, tolerance, limit, renew))?;
            if reason > 0 {
                return Ok(Outcome::Solved { iterations });
            }
            if reason != ffi::KSP_DIVERGED_PC_FAILED {
                return Ok(Outcome::Unconverged);
            }
            let (status, workspace) = self.mumps_status()?.unwrap_or((0, 0));
            if ALLOCATION_FAILED.contains(&status) || WORKSPACE_TOO_SMALL.contains(&status) && workspace > 5000 {
                return Err(Error::run(format!("{OUT_OF_MEMORY} (MUMPS INFOG(1) = {status})")));
            }
            if WORKSPACE_TOO_SMALL.contains(&status) {
                set_option("-mat_mumps_icntl_14", &(2 * workspace).max(40).to_string())?;
            }
            // A preconditioner that failed stays failed, so start from a new one.
            agree(self.comm, self.create_ksp())?;
            if !WORKSPACE_TOO_SMALL.contains(&status) {
                let code = if status == 0 { String::new() } else { format!(" (MUMPS INFOG(1) = {status})") };
                return Ok(Outcome::Failed(format!(
                    "the factorisation failed{code}: the matrix is singular or the preconditioner does not suit it. \
                     Check the PETSc options, and the mesh and kappa for extreme values"
                )));
            }
        }
    }

    /// Collective. See [`Matrix::fill`].
    pub fn fill(&mut self, fill: impl FnMut(usize, &mut [f64])) -> Result<()> {
        self.comm.check_lockstep();
        self.matrix.fill(fill)
    }

    /// Collective. `right` less the matrix times `solution`, and the norm of that.
    pub fn residual_and_norm(&mut self, right: &[f64], solution: &[f64]) -> Result<(Vec<f64>, f64)> {
        self.comm.check_lockstep();
        let mut product = vec![0.0; right.len()];
        // SAFETY: the vectors fit the matrix.
        let multiply = |from, to| unsafe { call!(MatMult(self.matrix.raw, from, to)) };
        let done = self.lend(solution, &mut product, multiply);
        product.iter_mut().zip(right).for_each(|(product, right)| *product = right - *product);
        let [square, failures] = self.comm.sum([product.iter().map(|x| x * x).sum(), f64::from(done.is_err())]);
        if failures > 0.0 {
            agree(self.comm, done)?;
        }
        Ok((product, square.sqrt()))
    }

    /// Runs `task` on PETSc's views of two slices. It must only read the first.
    fn lend(
        &self,
        input: &[f64],
        output: &mut [f64],
        task: impl FnOnce(ffi::Vec, ffi::Vec) -> Result<()>,
    ) -> Result<()> {
        assert!(input.len() == self.matrix.rows && output.len() == self.matrix.rows);
        let [to, from] = self.vectors;
        // SAFETY: the slices have the vectors' local length and are taken back before they go out of scope.
        unsafe {
            call!(VecPlaceArray(from, input.as_ptr()))?;
            call!(VecPlaceArray(to, output.as_mut_ptr()))?;
            let done = task(from, to);
            done.and(call!(VecResetArray(from)).and(call!(VecResetArray(to))))
        }
    }

    fn run(
        &mut self,
        right: &[f64],
        solution: &mut [f64],
        tolerance: f64,
        limit: u32,
        renew: bool,
    ) -> Result<(ffi::KSPConvergedReason, u64)> {
        let (mut reason, mut iterations) = (0, 0);
        let prefix = if self.purpose == Purpose::Band { "band_" } else { "" };
        let is_given = |name: &str| has_option(&format!("-{prefix}ksp_{name}"));
        let is_users = [is_given("rtol")?, is_given("atol")?, is_given("divtol")?, is_given("max_it")?];
        let (mut reals, mut most) = ([0.0; 3], 0);
        // SAFETY: the solver is alive, and the vectors fit its matrix.
        unsafe {
            let [relative, absolute, diverged] = &mut reals;
            call!(KSPGetTolerances(self.ksp, relative, absolute, diverged, &mut most))?;
            let [relative, absolute, diverged] =
                from_fn(|k| if is_users[k] { reals[k] } else { [tolerance, 0.0, 1e8][k] });
            call!(KSPSetTolerances(
                self.ksp,
                relative,
                absolute,
                diverged,
                if is_users[3] { most } else { limit as _ }
            ))?;
            call!(KSPSetReusePreconditioner(self.ksp, if renew { ffi::FALSE } else { ffi::TRUE }))?;
            self.lend(right, solution, |b, x| call!(KSPSolve(self.ksp, b, x)))?;
            // KSPSolve reports success even after a failed factorisation.
            call!(KSPGetConvergedReason(self.ksp, &mut reason))?;
            call!(KSPGetIterationNumber(self.ksp, &mut iterations))?;
        }
        Ok((reason, iterations as u64))
    }

    /// INFOG(1) and ICNTL(14), the extra workspace in percent, if the preconditioner is MUMPS.
    #[cfg(has_mumps)]
    fn mumps_status(&self) -> Result<Option<(i64, i64)>> {
        if !self.describe()?.ends_with("mumps") {
            return Ok(None);
        }
        let (mut factors, mut status, mut workspace) = (null_mut(), 0, 0);
        // SAFETY: the preconditioner is a MUMPS factorisation that has been set up.
        unsafe {
            call!(PCFactorGetMatrix(self.preconditioner()?, &mut factors))?;
            call!(MatMumpsGetInfog(factors, 1, &mut status))?;
            call!(MatMumpsGetIcntl(factors, 14, &mut workspace))?;
        }
        Ok(Some((status as _, workspace as _)))
    }

    #[cfg(not(has_mumps))]
    fn mumps_status(&self) -> Result<Option<(i64, i64)>> {
        Ok(None)
    }
}

impl Drop for Solver {
    fn drop(&mut self) {
        // SAFETY: the handles are ours, or null.
        unsafe {
            let _ = call!(KSPDestroy(&mut self.ksp));
            for vector in &mut self.vectors {
                let _ = call!(VecDestroy(vector));
            }
        }
    }
}
