//! The thin band of nodes at the front. The equations change fast only there, so Newton's method
//! converges the band by itself, with the rest held still, and the whole system is solved about once a step.

use super::system::{Solve, System};
use super::{Accuracy, Fault, Work, timed};
use crate::problem::Domain;
use crate::problem::state::{Flag, Node, Role};
use crate::solver::Assembly;
use crate::tracked::Equations;

/// The fewest and the most layers of wet nodes in the band. Incomplete factors converge slowly on more.
const WIDTHS: [f64; 2] = [5.0, 40.0];
/// The band spans this share of the unknowns per front node. An update of the front reaches more layers
/// on a finer mesh, and what is left of it beyond the band costs another solve on all nodes.
const DEPTH_SHARE: f64 = 0.3;
/// With fewer unknowns than this, or more than this share of them in the band, the band is all of them.
pub const FEWEST_UNKNOWNS: f64 = 1500.0;
const LARGEST_SHARE: f64 = 0.6;

pub struct Band<const N: usize> {
    system: System<N>,
}

impl<const N: usize> Band<N> {
    /// Collective. `None` if the band is all of the unknowns.
    pub fn new(domain: &Domain<N>, nodes: &[Node]) -> Option<Self> {
        Self::members(domain, nodes).map(|members| Self { system: System::new(domain, members) })
    }

    /// Collective. Its owned nodes, in order.
    pub fn members(domain: &Domain<N>, nodes: &[Node]) -> Option<Vec<u32>> {
        let (region, mesh) = (&domain.region, domain.mesh());
        let (mut seeds, mut unknowns) = (Vec::new(), 0.0);
        for (node, state) in (0..).zip(&nodes[..mesh.owned]).filter(|(_, state)| state.role.has_unknown()) {
            unknowns += 1.0;
            seeds.extend((!matches!(state.role, Role::WET | Role::MONOTONE)).then_some(node));
        }
        let [unknowns, front] = domain.comm.sum([unknowns, seeds.len() as f64]);
        if unknowns < FEWEST_UNKNOWNS {
            return None;
        }
        let width = if front > 0.0 { (DEPTH_SHARE * unknowns / front).clamp(WIDTHS[0], WIDTHS[1]) } else { 0.0 };
        let mut members = region.within(seeds, width as usize).1;
        let touches_front = |node: usize| region.neighbours(node).any(|other| nodes[other].is(Flag::Front));
        members.retain(|&node| nodes[node as usize].role != Role::IDLE || touches_front(node as usize));
        members.sort_unstable();
        let inside = members.iter().filter(|&&node| nodes[node as usize].role.has_unknown()).count() as f64;
        let [inside] = domain.comm.sum([inside]);
        (inside <= LARGEST_SHARE * unknowns).then_some(members)
    }

    /// Collective. The residual of the band, in an `assembly` that has its rows.
    pub fn residual(&self, domain: &Domain<N>, assembly: &Assembly<N>, nodes: &[Node]) -> f64 {
        let members = self.system.assembly.nodes.iter().map(|&node| node as usize);
        let of_node = |node: usize| Some(assembly.rows[assembly.row_of(node)?].residual.abs());
        domain.comm.sum([members.filter(|&node| nodes[node].role.has_unknown()).filter_map(of_node).sum()])[0]
    }

    /// Collective. Takes one Newton step on the band unless its residual is at most `enough`. If it did, returns that.
    pub fn improve(
        &mut self,
        equations: &Equations<N>,
        nodes: &mut [Node],
        enough: f64,
        (work, accuracy): (&mut Work, &mut Accuracy),
        apply: impl FnMut(&mut Node, f64),
    ) -> Result<Option<f64>, Fault> {
        timed(&mut work.assembly_seconds, || self.system.assembly.new_level(equations, nodes, true));
        let residual = self.residual(equations.domain, &self.system.assembly, nodes);
        if residual <= enough || residual.is_nan() {
            return Ok(None);
        }
        match work.solving(|work| self.system.solve(equations, nodes, Solve::Light, (work, accuracy), apply)) {
            // The step on all nodes does the same work, only more slowly.
            Err(Fault::Unsolved(_)) => Ok(None),
            solved => solved.map(|()| Some(residual)),
        }
    }
}
