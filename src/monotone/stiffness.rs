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
    fn conductance(&self, flow: &OfEnds) -> f64 {
        self.step * flow.slope(0).abs().min(flow.slope(1).abs())
    }

    /// On this rank: the mass that is there or passes through in the step, and the number of wet nodes. `flows` are the
    /// old ones, and `supply` is what the loads and the reactions give and take.
    pub(super) fn throughput(&self, flows: &[OfEnds], given: &[(usize, f64)], supply: f64) -> [f64; 2] {
        let through_wall = |&(node, u): &(usize, f64)| {
            let of_edge = |(_, edge, _): (usize, usize, usize)| {
                self.step * flows[edge].value().abs() + self.conductance(&flows[edge]) * (u - self.old[node]).abs()
            };
            self.edges_of(node).map(of_edge).sum::<f64>()
        };
        let wet = self.edges.shares.iter().zip(&self.old).filter(|&(_, &u)| u > 0.0 || self.model.case.m < 0.0);
        let mass = wet.clone().map(|(share, u)| share.volume * u).sum::<f64>();
        let passing = supply + given.iter().map(through_wall).sum::<f64>();
        [mass + passing, wet.count() as f64]
    }

    /// By edge, the share of the step that it acts for; empty if that is 1 for all.
    pub(super) fn throttles(&self, flows: &[OfEnds], [mass, count]: [f64; 2]) -> Vec<f64> {
        let most = STIFFEST * mass / (count * if self.present_peak > 0.0 { self.present_peak } else { self.peak });
        match flows.iter().any(|flow| self.conductance(flow) > most) {
            true => flows.iter().map(|flow| (most / self.conductance(flow)).min(1.0)).collect(),
            false => Vec::new(),
        }
    }

    /// How long an edge acts for.
    #[inline(always)]
    pub(super) fn span(&self, edge: usize) -> f64 {
        self.step * self.throttles.get(edge).unwrap_or(&1.0)
    }
}
