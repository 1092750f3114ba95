//! The operations that all three methods iterate: assemble, measure, solve.

use super::balance::Opening;
use super::system::System;
use super::{Balance, Failure, Work, timed};
use crate::case::Scheme;
use crate::fem::{Domain, Equations, Flag, Node, Role};
use crate::mesh::geometry::describe;

/// Collective. Makes sure that `system` has a row for every node with an equation.
/// Returns whether it had to be built anew.
pub(super) fn cover<const N: usize>(
    system: &mut Option<System<N>>,
    domain: &Domain<N>,
    nodes: &[Node],
    also: &[usize],
) -> bool {
    let owned = domain.mesh().owned;
    let needs_row = |node: usize| nodes[node].role != Role::IDLE || nodes[node].is(Flag::Front);
    let is_covered = |system: &System<N>| {
        (0..owned).all(|node| system.has_row(node) || !needs_row(node)) && also.iter().all(|&node| system.has_row(node))
    };
    if !domain.comm.any(!system.as_ref().is_some_and(is_covered)) {
        return false;
    }
    *system = None;
    let near = |node: usize| needs_row(node) || domain.region.neighbours(node).any(needs_row);
    let mut has_row: Vec<bool> = (0..owned).map(near).collect();
    also.iter().for_each(|&node| has_row[node] = true);
    *system = Some(System::new(domain, has_row));
    true
}

/// The nonlinear problem of one step.
pub(super) struct Newton<'a, const N: usize> {
    pub equations: &'a Equations<'a, N>,
    pub scheme: Scheme,
    pub opening: &'a Opening,
    pub system: &'a mut Option<System<N>>,
    pub work: &'a mut Work,
}

impl<const N: usize> Newton<'_, N> {
    pub fn system(&mut self) -> &mut System<N> {
        self.system.as_mut().expect("the step has covered its nodes")
    }

    /// Collective. Assembles at `nodes` and sums the residual.
    pub fn assemble(&mut self, nodes: &[Node], with_jacobian: bool) -> Result<Balance, Failure> {
        let (equations, opening) = (self.equations, self.opening);
        timed(&mut self.work.solver_seconds, || cover(self.system, equations.domain, nodes, &[]));
        let assembly = &mut self.system.as_mut().expect("just covered").assembly;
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
    pub fn advance(
        &mut self,
        nodes: &mut [Node],
        renew: bool,
        mut apply: impl FnMut(&mut Node, f64),
    ) -> Result<(), Failure> {
        let (domain, mut seconds) = (self.equations.domain, self.work.solver_seconds);
        let system = self.system.as_mut().expect("the step has covered its nodes");
        let update = timed(&mut seconds, || system.solve(domain, nodes, renew, self.work));
        self.work.solver_seconds = seconds;
        for (&node, change) in system.assembly.nodes.iter().zip(update?) {
            if nodes[node as usize].role.has_unknown() {
                apply(&mut nodes[node as usize], change);
            }
        }
        domain.mesh().halo.exchange(nodes);
        Ok(())
    }

    /// Collective. A failure that says where the last assembled residual is largest.
    pub fn stalled(&mut self, cause: &str) -> Failure {
        let domain = self.equations.domain;
        let size = |residual: f64| if residual.is_nan() { f64::INFINITY } else { residual.abs() };
        let rows = self.system().assembly.iter().map(|(node, row)| (size(row.residual), domain.mesh().points[node]));
        let largest = |a: [f64; 4], b: [f64; 4]| if b[0] > a[0] { b } else { a };
        let mine = rows.map(|(size, [x, y, z])| [size, x, y, z]).fold([0.0; 4], largest);
        let [_, x, y, z] = domain.comm.gather(mine).into_iter().fold([0.0; 4], largest);
        Failure::Stalled(format!("{cause}, worst at {}", describe::<N>([x, y, z])))
    }

    pub fn out_of_iterations(&mut self, balance: &Balance) -> Failure {
        let Scheme { tolerance, max_iterations, .. } = self.scheme;
        self.stalled(&format!(
            "the step does not converge: after {max_iterations} iterations the residual is {:.1e} against a tolerance of {tolerance:.1e}",
            balance.relative_residual()
        ))
    }
}
