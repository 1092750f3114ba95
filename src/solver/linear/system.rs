//! The Newton system on a set of nodes, solved by PETSc.
//!
//! The set includes layers of idle nodes, as identity rows, so that the pattern and MUMPS's
//! ordering outlast the moves of the front.

use super::lagged::{Lagged, Pause};
use super::linked::Linked;
use super::scaling::{Scaling, equilibrate};
use super::{Accuracy, Fault, Work};
use crate::petsc::{Outcome, Purpose};
use crate::problem::Domain;
use crate::problem::state::Node;
use crate::solver::Assembly;
use crate::tracked::Equations;

/// Enough with exact factors, and for the small update of a chord step.
const LOOSELY: f64 = 1e-7;
/// Krylov iterations. Beyond the first number complete factors are cheaper, and beyond the second a shorter step.
const MOST_LIGHT_ITERATIONS: u32 = 120;
const MOST_ITERATIONS: u32 = 600;
/// With more than these, a back-substitution with the old factors saves more than it costs.
const MOST_UNAIDED_ITERATIONS: u64 = 30;
/// Incomplete factors that take more iterations than this are dearer than complete ones, for the next so many solves.
const DEAR_LIGHT: (u64, u32) = (40, 30);

/// How the Newton system is solved.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Solve {
    /// With the assembled Jacobian. It gets new factors, or a new multigrid hierarchy, if the old ones do not serve.
    Whole,
    /// With the assembled Jacobian, and new factors in any case.
    Afresh,
    /// With the Jacobian of the last solve: a chord step.
    Chord,
    /// With incomplete factors of the assembled Jacobian. They cost little, and suffice near the front.
    Light,
}

/// Collective. [`Accuracy::tolerance`] for a matrix and its right-hand side.
type Tolerance<'a> = &'a mut dyn FnMut(&Linked, &[f64]) -> f64;

pub struct System<const N: usize> {
    pub assembly: Assembly<N>,
    /// On this rank, Σ V |δu| of the last solve, until it is taken.
    pub update: Option<f64>,
    /// The matrix that was last factored, and the last one with incomplete factors.
    factored: Option<Linked>,
    light: Option<Linked>,
    /// Whether `light` has the Jacobian of a chord step, and `factored` an earlier one.
    is_lagging: bool,
    /// Whether `light` has it, and serves alone.
    is_light: bool,
    pause: Pause,
    /// Spaces out the tries without the old factors, where those took too many iterations.
    unaided: Pause,
    /// The solves that are left to complete factors, since incomplete ones were dearer.
    light_pause: u32,
}

impl<const N: usize> System<N> {
    pub fn new(domain: &Domain<N>, nodes: Vec<u32>) -> Self {
        let assembly = Assembly::new(domain, nodes);
        Self {
            assembly,
            update: None,
            factored: None,
            light: None,
            is_lagging: false,
            is_light: false,
            pause: Pause::default(),
            unaided: Pause::default(),
            light_pause: 0,
        }
    }

    /// Counts one solve, and tells whether incomplete factors are worth a try.
    pub fn is_light_due(&mut self) -> bool {
        let left = self.light_pause;
        self.light_pause = left.saturating_sub(1);
        left == 0
    }

    pub fn change_rows(&mut self, domain: &Domain<N>, nodes: Vec<u32>) {
        self.assembly = Assembly::default();
        self.assembly = Assembly::new(domain, nodes);
        self.factored.iter_mut().chain(&mut self.light).for_each(|linked| linked.is_current = false);
    }

    /// Collective. Solves for the assembled residual, and calls `apply` with each owned node whose role
    /// the matrix knows and the update of its unknown.
    pub fn solve(
        &mut self,
        equations: &Equations<N>,
        nodes: &mut [Node],
        how: Solve,
        (work, accuracy): (&mut Work, &mut Accuracy),
        apply: impl FnMut(&mut Node, f64),
    ) -> Result<(), Fault> {
        let domain = equations.domain;
        work.linear_solves += 1;
        work.band_solves += u64::from(how == Solve::Light);
        let state: &[Node] = nodes;
        let tolerance = &mut |linked: &Linked, right: &[f64]| accuracy.tolerance(domain.comm, linked, right, state);
        let lagged = match how {
            // A chord step is inexact anyway, and the next residual judges it.
            Solve::Chord if self.is_lagging => Some(self.solve_lagged(domain, how, work, tolerance)?.0),
            Solve::Chord => None,
            _ => self.take_jacobian(equations, nodes, how, work, tolerance)?,
        };
        // A matrix whose solve fails is not put back, so that its factors are not used again.
        let slot = if self.is_lagging || self.is_light { &mut self.light } else { &mut self.factored };
        let mut linked = slot.take().expect("a chord step follows a full one");
        let before = work.krylov_iterations;
        let solution = lagged.map_or_else(|| solve_alone(&mut linked, &self.assembly, how, work, tolerance), Ok);
        if how == Solve::Light && (solution.is_err() || work.krylov_iterations - before > DEAR_LIGHT.0) {
            self.light_pause = DEAR_LIGHT.1;
        }
        let solution = solution?;
        self.update = Some(slot.insert(linked).update((equations, &self.assembly), nodes, &solution, apply));
        Ok(())
    }

    /// Collective. Hands the assembled Jacobian to PETSc. Returns the solution if old factors have given it.
    fn take_jacobian(
        &mut self,
        equations: &Equations<N>,
        nodes: &[Node],
        how: Solve,
        work: &mut Work,
        tolerance: Tolerance,
    ) -> Result<Option<Vec<f64>>, Fault> {
        let domain = equations.domain;
        let scalings = equilibrate(domain, &mut self.assembly, nodes, equations.model);
        (self.is_lagging, self.is_light) = (false, how == Solve::Light);
        if how == Solve::Whole && self.factored.is_some() && self.pause.is_over() {
            self.fill(domain, Purpose::Band, scalings.clone())?;
            let (solution, has_served) = self.solve_lagged(domain, how, work, tolerance)?;
            self.pause.record(has_served);
            if has_served {
                self.is_lagging = true;
                return Ok(Some(solution));
            }
        }
        self.fill(domain, if how == Solve::Light { Purpose::Band } else { Purpose::Whole }, scalings).map(|()| None)
    }

    /// Collective. Copies the scaled Jacobian into one of the two matrices.
    fn fill(&mut self, domain: &Domain<N>, purpose: Purpose, scalings: Vec<Scaling>) -> Result<(), Fault> {
        let slot = if purpose == Purpose::Band { &mut self.light } else { &mut self.factored };
        let kept = slot.take().filter(|linked| linked.is_current);
        let linked = kept.map_or_else(|| Linked::new(domain, &self.assembly, purpose), Ok)?;
        slot.insert(linked).fill(&self.assembly.jacobian, scalings)
    }

    /// Collective. The solution, and whether it is within the tolerance.
    fn solve_lagged(
        &mut self,
        domain: &Domain<N>,
        how: Solve,
        work: &mut Work,
        tolerance: Tolerance,
    ) -> Result<(Vec<f64>, bool), Fault> {
        let (present, old) = self.light.as_mut().zip(self.factored.as_mut()).expect("both matrices are filled");
        let (right, is_chord) = (present.right_side(&self.assembly), how == Solve::Chord);
        let (is_unaided, before) = (!is_chord && self.unaided.is_over(), work.krylov_iterations);
        let tolerance = tolerance(present, &right).max(if is_chord { LOOSELY } else { 0.0 });
        let solved =
            Lagged { comm: domain.comm, present, old, work }.solve(&right, tolerance, is_chord || is_unaided)?;
        if is_unaided {
            self.unaided.record(work.krylov_iterations - before <= MOST_UNAIDED_ITERATIONS);
        }
        Ok(solved)
    }
}

/// Collective. Solves with the matrix's own preconditioner.
fn solve_alone<const N: usize>(
    linked: &mut Linked,
    assembly: &Assembly<N>,
    how: Solve,
    work: &mut Work,
    tolerance: Tolerance,
) -> Result<Vec<f64>, Fault> {
    let right = linked.right_side(assembly);
    let mut solution = vec![0.0; right.len()];
    let (tolerance, limit) = match how {
        Solve::Light => (tolerance(linked, &right), MOST_LIGHT_ITERATIONS),
        Solve::Chord => (tolerance(linked, &right).max(LOOSELY), MOST_ITERATIONS),
        Solve::Whole | Solve::Afresh => (LOOSELY, MOST_ITERATIONS),
    };
    match linked.solver.solve(&right, &mut solution, tolerance, limit, how != Solve::Chord)? {
        Outcome::Solved { iterations } => work.krylov_iterations += iterations,
        Outcome::Unconverged => return Err(Fault::Unsolved("the linear solver does not converge".into())),
        Outcome::Failed(cause) => return Err(Fault::Unsolved(cause)),
    }
    work.factorizations += u64::from(matches!(how, Solve::Whole | Solve::Afresh));
    Ok(solution)
}
