//! The operations that all three methods iterate: assemble, measure, solve.

use super::balance::Opening;
use super::system::{Solve, System};
use super::{Balance, Failure, Work, timed};
use crate::case::Scheme;
use crate::fem::{Domain, Equations, Flag, Node, Role};
use crate::parallel::Comm;

/// Collective. The layers to add around a set of nodes, given this rank's `count` of them, so that it lasts for more
/// steps. MUMPS orders each new pattern on one rank, and around a large 2D set a layer costs little.
pub fn spare_layers<const N: usize>(comm: Comm, count: usize) -> usize {
    if N == 3 { (comm.sum([count as f64])[0].sqrt() / 80.0).min(8.0) as usize } else { 0 }
}

/// Collective. Makes sure that `system` has a row for every node with an equation, and for those in `also`.
pub(super) fn cover<'s, const N: usize>(
    system: &'s mut Option<System<N>>,
    domain: &Domain<N>,
    nodes: &[Node],
    also: &[usize],
) -> &'s mut System<N> {
    let owned = domain.mesh().owned;
    let needs_row = |node: &Node| node.role != Role::IDLE || node.is(Flag::Front);
    let is_covered = |system: &System<N>| {
        let has_row = |node: usize| system.assembly.row_of(node).is_some();
        (0..owned).all(|node| has_row(node) || !needs_row(&nodes[node])) && also.iter().all(|&node| has_row(node))
    };
    let rows = || {
        let needed = domain.owned_where(nodes, needs_row);
        let layers = 1 + spare_layers::<N>(domain.comm, needed.len());
        let mut has_row = domain.around(needed, layers);
        also.iter().for_each(|&node| has_row[node] = 1);
        (0..owned as u32).filter(|&node| has_row[node as usize] != 0).collect()
    };
    if let Some(system) = system.as_mut().filter(|system| domain.comm.any(!is_covered(system))) {
        system.change_rows(domain, rows());
    }
    system.get_or_insert_with(|| System::new(domain, rows()))
}

/// The nonlinear problem of one step.
pub(super) struct Newton<'a, const N: usize> {
    pub equations: &'a Equations<'a, N>,
    pub scheme: Scheme,
    pub opening: &'a Opening,
    pub system: &'a mut Option<System<N>>,
    pub work: &'a mut Work,
    /// Whether [`Newton::advance`] tries incomplete factors; `None` for after its first solve. It stops when they fail.
    pub tries_light: Option<bool>,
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
        // A source that fails on the last good state will not recover with a smaller step.
        let (mesh, old) = (equations.domain.mesh(), equations.old);
        let check = |cell: usize, time: f64| {
            equations.model.check_source(mesh.nodes_of(cell).map(|n| &old[n]), &mesh.corners(cell), time)
        };
        let times = [equations.interval.start, equations.interval.end];
        equations
            .domain
            .comm
            .agree((0..mesh.cells.len()).try_for_each(|cell| times.iter().try_for_each(|&t| check(cell, t))))?;
        Err(self.stalled("the residual is NaN or infinite"))
    }

    /// Collective. Solves for the last assembled residual, and calls `apply` with each owned node that
    /// has an unknown and its update. The halo is exchanged afterwards.
    pub fn solve(&mut self, nodes: &mut [Node], how: Solve, apply: impl FnMut(&mut Node, f64)) -> Result<(), Failure> {
        let (equations, system) = (self.equations, self.system.as_mut().expect("the step has covered its nodes"));
        self.work.solving(|work| system.solve(equations, nodes, how, work, apply))
    }

    /// Collective. A full Newton step, by the cheapest solver that converges.
    pub fn advance(&mut self, nodes: &mut [Node], mut apply: impl FnMut(&mut Node, f64)) -> Result<(), Failure> {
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
