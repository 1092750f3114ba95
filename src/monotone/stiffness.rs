//! Edges that conduct so well that a node's mass would be lost in the rounding of its equation.
//!
//! In a deep lake of a large m, or in a vast step, an edge may pass a node's mass 1e20 times over. No solver can then
//! find the lake's level. Such an edge is *throttled*: it acts for only part of the step, which still levels its ends.

use super::{Monotone, OfEnds};
use crate::numerics::Number;

/// For a drop of the peak, an edge passes at most so many times a node's share of all that is there or passes through.
/// A throttled edge is thus level to about 1e-12 of the peak, times the number of nodes.
const STIFFEST: f64 = 1e12;

impl<const N: usize> Monotone<'_, N> {
    /// Collective. By edge, the share of the step that it acts for; empty if that is 1 for all. `flows` are the old ones,
    /// and `supply` is the mass that this rank's loads and reactions give and take in the step.
    pub(super) fn throttles(&self, flows: &[OfEnds], given: &[(usize, f64)], supply: f64) -> Vec<f64> {
        let conductance = |flow: &OfEnds| self.step * flow.slope(0).abs().min(flow.slope(1).abs());
        let through_wall = |&(node, u): &(usize, f64)| {
            let of_edge = |(_, edge, _): (usize, usize, usize)| {
                self.step * flows[edge].value().abs() + conductance(&flows[edge]) * (u - self.old[node]).abs()
            };
            self.edges_of(node).map(of_edge).sum::<f64>()
        };
        let wet = self.edges.shares.iter().zip(&self.old).filter(|&(_, &u)| u > 0.0);
        let mass = wet.clone().map(|(share, u)| share.volume * u).sum::<f64>();
        let passing = supply + given.iter().map(through_wall).sum::<f64>();
        let [mass, count] = self.domain.comm.sum([mass + passing, wet.count() as f64]);
        let most = STIFFEST * mass / (count * self.present_peak);
        match flows.iter().any(|flow| conductance(flow) > most) {
            true => flows.iter().map(|flow| (most / conductance(flow)).min(1.0)).collect(),
            false => Vec::new(),
        }
    }

    /// How long an edge acts for.
    #[inline(always)]
    pub(super) fn span(&self, edge: usize) -> f64 {
        self.step * self.throttles.get(edge).unwrap_or(&1.0)
    }
}
