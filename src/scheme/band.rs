//! The thin band of nodes at the front. The equations change fast only there, so Newton's method
//! converges the band by itself, with the rest held still, and the whole matrix is factored once a step.

use super::system::{Solve, System};
use super::{Failure, Work, timed};
use crate::fem::{Domain, Equations, Flag, Node, Role};

/// Layers of wet nodes in the band. An update of the front decays about threefold with each.
const WIDTH: usize = 5;
/// With fewer unknowns than this, or more than this share of them in the band, the band is all of them.
pub(super) const FEWEST_UNKNOWNS: f64 = 1500.0;
const LARGEST_SHARE: f64 = 0.6;

pub(super) struct Band<const N: usize> {
    system: System<N>,
}

impl<const N: usize> Band<N> {
    /// Collective. `None` if the band is all of the unknowns.
    pub fn new(domain: &Domain<N>, nodes: &[Node]) -> Option<Self> {
        let (region, mesh) = (&domain.region, domain.mesh());
        let unknowns = nodes[..mesh.owned].iter().filter(|node| node.role.has_unknown()).count() as f64;
        if domain.comm.sum([unknowns])[0] < FEWEST_UNKNOWNS {
            return None;
        }
        let seeds = (0..mesh.owned).filter(|&node| matches!(nodes[node].role, Role::SLIDING | Role::HELD));
        let mut members = mesh.within(seeds.map(|node| node as u32).collect(), WIDTH).1;
        let touches_front = |node: usize| region.neighbours(node).any(|other| nodes[other].is(Flag::Front));
        members.retain(|&node| nodes[node as usize].role != Role::IDLE || touches_front(node as usize));
        members.sort_unstable();
        let inside = members.iter().filter(|&&node| nodes[node as usize].role.has_unknown()).count() as f64;
        let [inside, unknowns] = domain.comm.sum([inside, unknowns]);
        (inside <= LARGEST_SHARE * unknowns).then(|| Self { system: System::new(domain, members) })
    }

    /// Collective. Takes one Newton step on the band unless its residual is at most `enough`, and tells whether it did.
    pub fn improve(
        &mut self,
        equations: &Equations<N>,
        nodes: &mut [Node],
        enough: f64,
        work: &mut Work,
        apply: impl FnMut(&mut Node, f64),
    ) -> Result<bool, Failure> {
        let assembly = &mut self.system.assembly;
        timed(&mut work.assembly_seconds, || assembly.new_level(equations, nodes, true));
        let solved_for = assembly.iter().filter(|&(node, _)| nodes[node].role.has_unknown());
        let [residual] =
            equations.domain.comm.sum([solved_for.map(|(node, row)| row.residual_beyond_rounding(&nodes[node])).sum()]);
        if residual <= enough || residual.is_nan() {
            return Ok(false);
        }
        match work.solving(|work| self.system.solve(equations.domain, nodes, Solve::Light, work, apply)) {
            // The step on all nodes does the same work, only more slowly.
            Err(Failure::Stalled(_)) => Ok(false),
            solved => solved.map(|()| true),
        }
    }
}
