//! The operations that all three methods iterate: assemble, measure, solve.

use crate::input::case::Scheme;
use crate::problem::state::Node;
use crate::solver::balance::Opening;
use crate::solver::linear::{Accuracy, Solve, System, Work, cover, timed};
use crate::solver::{Balance, Failure};
use crate::tracked::Equations;

/// The nonlinear problem of one step.
pub struct Newton<'a, const N: usize> {
    pub equations: &'a Equations<'a, N>,
    pub scheme: Scheme,
    pub opening: &'a Opening,
    pub system: &'a mut Option<System<N>>,
    pub work: &'a mut Work,
    pub accuracy: Accuracy,
    /// Whether [`Newton::advance`] tries incomplete factors; `None` for after its first solve. It stops when they fail.
    pub tries_light: Option<bool>,
    /// `solver.reuse_factors`.
    pub reuses_factors: bool,
}

impl<const N: usize> Newton<'_, N> {
    pub fn system(&mut self) -> &mut System<N> {
        self.system.as_mut().expect("the step has covered its nodes")
    }

    /// Collective. Assembles at `nodes` and sums the residual.
    pub fn assemble(&mut self, nodes: &[Node], with_jacobian: bool) -> Result<Balance, Failure> {
        let (equations, opening) = (self.equations, self.opening);
        let assembly = &mut cover(self.system, equations.domain, nodes, &[]).assembly;
        timed(&mut self.work.assembly_seconds, || assembly.new_level(equations, nodes, with_jacobian));
        let balance = Balance::new(equations, opening, assembly, nodes);
        if balance.residual.is_finite() && balance.mass.is_finite() {
            return Ok(balance);
        }
        self.check_formulas(nodes)?;
        Err(self.stalled("the residual is NaN or infinite"))
    }

    /// Collective. A source that fails on the last good state will not recover with a smaller step, nor will a bed that
    /// has no value under the `nodes`.
    fn check_formulas(&self, nodes: &[Node]) -> Result<(), Failure> {
        let &Equations { model, domain, old, interval, .. } = self.equations;
        let check = |cell: usize| {
            let (nodes, corners) = (domain.mesh().nodes_of(cell).map(|node| &old[node]), domain.mesh().corners(cell));
            model.check_source(nodes, &corners, interval.start)?;
            model.check_source(nodes, &corners, interval.end)
        };
        let on_rail = |node: usize| nodes[node].on_rail(domain.mesh().points[node]);
        let bed = model
            .bed
            .iter()
            .try_for_each(|bed| (0..nodes.len()).try_for_each(|node| bed.at(on_rail(node), 0.0).map(drop)));
        Ok(domain.comm.agree(bed.and((0..domain.mesh().cells.len()).try_for_each(check)))?)
    }

    /// Collective. Solves for the last assembled residual, and calls `apply` with each owned node that
    /// has an unknown and its update. The halo is exchanged afterwards.
    pub fn solve(&mut self, nodes: &mut [Node], how: Solve, apply: impl FnMut(&mut Node, f64)) -> Result<(), Failure> {
        let (equations, system) = (self.equations, self.system.as_mut().expect("the step has covered its nodes"));
        Ok(self.work.solving(|work| system.solve(equations, nodes, how, (work, &mut self.accuracy), apply))?)
    }

    /// Collective. A full Newton step, by the cheapest solver that converges.
    pub fn advance(&mut self, nodes: &mut [Node], mut apply: impl FnMut(&mut Node, f64)) -> Result<(), Failure> {
        if !self.reuses_factors {
            return self.solve(nodes, Solve::Afresh, apply);
        }
        if self.tries_light == Some(true) {
            match self.solve(nodes, Solve::Light, &mut apply) {
                Err(Failure::Stalled(_)) => self.tries_light = Some(false),
                solved => return solved,
            }
            // The failed solve has scaled the Jacobian.
            self.assemble(nodes, true)?;
        }
        self.tries_light.get_or_insert(true);
        self.solve(nodes, Solve::Whole, apply)
    }

    /// Collective. A failure that says where the last assembled residual is largest.
    pub fn stalled(&mut self, cause: &str) -> Failure {
        let domain = self.equations.domain;
        let size = |residual: f64| if residual.is_nan() { f64::INFINITY } else { residual.abs() };
        let sizes = self.system().assembly.iter().map(|(node, row)| (node, size(row.residual)));
        Failure::Stalled(format!("{cause}, worst at {}", domain.place_of_largest(sizes)))
    }

    pub fn out_of_iterations(&mut self, balance: &Balance) -> Failure {
        let Scheme { tolerance, max_iterations, .. } = self.scheme;
        self.stalled(&format!(
            "the step does not converge: after {max_iterations} iterations the residual is {:.1e} against a tolerance of {tolerance:.1e}",
            balance.relative_residual()
        ))
    }
}
