//! The one Newton loop, and what the methods make their iterations of: assemble, measure, solve.

use crate::input::case::Scheme;
use crate::problem::state::{NOBODY, Node, Role};
use crate::solver::balance::Opening;
use crate::solver::ladder::{Cause, Rejection};
use crate::solver::linear::{Accuracy, Solve, System, Work, cover, timed};
use crate::solver::trouble::worst;
use crate::solver::{Balance, Failure};
use crate::tracked::Equations;

/// The nonlinear problem of one step.
pub struct Newton<'a, const N: usize> {
    pub equations: &'a Equations<'a, N>,
    pub opening: &'a Opening,
    pub system: &'a mut Option<System<N>>,
    pub work: &'a mut Work,
    pub accuracy: Accuracy,
    /// Whether [`Newton::advance`] tries incomplete factors; `None` for after its first solve. It stops when they fail.
    pub tries_light: Option<bool>,
}

/// How a method goes from one state to the next. Both parts are collective, and are told the updates so far.
pub trait Iteration<const N: usize> {
    /// The balance of the `nodes`, which it may first put in order. `None` if it has made an update of its own.
    fn assess(&mut self, newton: &mut Newton<N>, nodes: &mut [Node], count: u32) -> Result<Option<Balance>, Failure>;

    /// Updates the `nodes`, which have this `balance`.
    fn improve(
        &mut self,
        newton: &mut Newton<N>,
        nodes: &mut [Node],
        balance: Balance,
        count: u32,
    ) -> Result<(), Failure>;
}

impl<const N: usize> Newton<'_, N> {
    /// Collective. Iterates until the `nodes` solve the step. Returns their balance and the number of updates.
    pub fn run(&mut self, method: &mut impl Iteration<N>, nodes: &mut [Node]) -> Result<(Balance, u32), Failure> {
        let (scheme, mut last) = (self.scheme(), Balance::default());
        for count in 0..=scheme.max_iterations {
            let Some(balance) = method.assess(self, nodes, count)? else { continue };
            if balance.has_converged(std::mem::replace(&mut last, balance), scheme.tolerance) {
                return Ok((balance, count));
            } else if count < scheme.max_iterations {
                method.improve(self, nodes, balance, count)?;
            }
        }
        let (count, residual, tolerance) = (scheme.max_iterations, last.relative_residual(), scheme.tolerance);
        let size = format!("the residual is {residual:.1e} against a tolerance of {tolerance:.1e}");
        Err(self.unconverged(nodes, &format!("the step does not converge: after {count} iterations {size}")))
    }

    pub fn scheme(&self) -> Scheme {
        self.equations.model.case.scheme
    }

    pub fn reuses_factors(&self) -> bool {
        self.equations.model.case.reuses_factors()
    }

    pub fn system(&mut self) -> &mut System<N> {
        self.system.as_mut().expect("the step has covered its nodes")
    }

    /// Collective. Assembles at `nodes` and sums the residual.
    pub fn measure(&mut self, nodes: &[Node], with_jacobian: bool) -> Balance {
        let system = cover(self.system, self.equations.domain, nodes, &[]);
        timed(&mut self.work.assembly_seconds, || system.assembly.new_level(self.equations, nodes, with_jacobian));
        let mut sums = Balance::of_rank(self.equations, self.opening, &system.assembly, nodes, system.update.take());
        self.equations.domain.comm.sum_in_place(bytemuck::cast_slice_mut(std::slice::from_mut(&mut sums)));
        sums.closed(self.equations.model, self.opening)
    }

    /// Collective. Σ r δu of the last assembled residual, for these `changes` of the monotone nodes.
    pub fn work_along(&mut self, nodes: &[Node], changes: &[f64]) -> f64 {
        let rows = self.system().assembly.iter().filter(|&(node, _)| nodes[node].role == Role::MONOTONE);
        let work: f64 = rows.map(|(node, row)| row.residual * changes[node]).sum();
        self.equations.domain.comm.sum([work])[0]
    }

    /// Collective. The same, if the sums are finite.
    pub fn assemble(&mut self, nodes: &[Node], with_jacobian: bool) -> Result<Balance, Failure> {
        let (equations, balance) = (self.equations, self.measure(nodes, with_jacobian));
        if balance.residual.is_finite() && balance.mass.is_finite() {
            return Ok(balance);
        }
        equations.domain.comm.agree(equations.check_formulas(nodes))?;
        Err(self.unconverged(nodes, "the residual is NaN or infinite"))
    }

    /// Collective. Solves for the last assembled residual, and calls `apply` with each owned node that
    /// has an unknown and its update. The halo is exchanged afterwards.
    pub fn solve(&mut self, nodes: &mut [Node], how: Solve, apply: impl FnMut(&mut Node, f64)) -> Result<(), Failure> {
        let (equations, system) = (self.equations, self.system.as_mut().expect("the step has covered its nodes"));
        match self.work.solving(|work| system.solve(equations, nodes, how, (work, &mut self.accuracy), apply)) {
            Err(crate::solver::linear::Fault::Unsolved(cause)) if how != Solve::Light => {
                Err(self.unconverged(nodes, &cause))
            }
            solved => Ok(solved?),
        }
    }

    /// Collective. A full Newton step, by the cheapest solver that converges.
    pub fn advance(&mut self, nodes: &mut [Node], mut apply: impl FnMut(&mut Node, f64)) -> Result<(), Failure> {
        if !self.reuses_factors() {
            return self.solve(nodes, Solve::Afresh, apply);
        }
        if self.tries_light == Some(true) {
            match self.solve(nodes, Solve::Light, &mut apply) {
                Err(Failure::Rejected(_)) => self.tries_light = Some(false),
                solved => return solved,
            }
            // The failed solve has scaled the Jacobian.
            self.assemble(nodes, true)?;
        }
        self.tries_light.get_or_insert(true);
        self.solve(nodes, Solve::Whole, apply)
    }

    /// Collective. The same where all is monotone. Incomplete factors serve for as long as they are the cheaper.
    pub fn advance_values(&mut self, nodes: &mut [Node]) -> Result<(), Failure> {
        if self.reuses_factors() && self.work.factorizations > 0 && self.system().is_light_due() {
            match self.solve(nodes, Solve::Light, |_, _| ()) {
                // The failed solve has scaled the Jacobian.
                Err(Failure::Rejected(_)) => self.assemble(nodes, true)?,
                solved => return solved,
            };
        }
        self.solve(nodes, if self.reuses_factors() { Solve::Whole } else { Solve::Afresh }, |_, _| ())
    }

    /// Collective. A failure at the nodes where the last assembled residual is largest.
    fn unconverged(&mut self, nodes: &[Node], how: &str) -> Failure {
        let (domain, rows) = (self.equations.domain, self.system().assembly.iter());
        let size = |residual: f64| if residual.is_nan() { f64::MAX } else { residual.abs() };
        let free = rows.filter(|&(node, _)| nodes[node].role != Role::PRESCRIBED);
        let unclaimed =
            |node: &Node| if node.role == Role::HELD && node.heir == NOBODY { node.handed.abs() } else { 0.0 };
        let sizes: Vec<_> = free.map(|(node, row)| (node, size(row.residual) + unclaimed(&nodes[node]))).collect();
        let (place, largest) = domain.place_of_largest(sizes.iter().copied());
        let cause = Cause::Unconverged(format!("{how}, worst at {place}"));
        Failure::Rejected(Rejection { cause, nodes: worst(&sizes, largest) })
    }
}
