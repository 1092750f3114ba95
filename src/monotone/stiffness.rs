//! Edges that conduct so well that a node's mass would be lost in the rounding of its equation.
//!
//! In a deep lake of a large m, or in a vast step, an edge may pass a node's mass 1e20 times over. No solver can then
//! find the lake's level. Such an edge is *throttled*: it acts for only part of the step, which still levels its ends.

use super::{Edge, Monotone, OfEnds, outward};
use crate::numerics::Number;
use crate::parallel::shared;
use crate::problem::state::{Node, Role};
use rayon::prelude::*;

/// For a drop of the peak, an edge passes at most so many times a node's share of all that is there or passes through.
/// A throttled edge is thus level to about 1e-12 of the peak, times the number of nodes.
const STIFFEST: f64 = 1e12;
/// The same for an edge to a node whose value is given, with the share of such a node. The rounding of an inner edge's
/// flow cancels between its ends, but that of this one is an error of the mass.
const STIFFEST_AT_WALLS: f64 = 1e6;

impl<const N: usize> Monotone<'_, N> {
    fn conductance(&self, flow: &OfEnds) -> f64 {
        self.step * flow.slope(0).abs().min(flow.slope(1).abs())
    }

    /// On this rank: the mass that is there or passes through in the step, and the numbers of wet and of `given`
    /// nodes. `flows` are the old ones, and `supply` is what the loads and the reactions give. What they ask for may be unmet.
    pub(super) fn throughput(&self, flows: &[OfEnds], given: &[(usize, f64)], supply: f64) -> [f64; 3] {
        let through_wall = |&(node, u): &(usize, f64)| {
            let of_edge = |(_, edge, _): (usize, usize, usize)| {
                self.step * flows[edge].value().abs() + self.conductance(&flows[edge]) * (u - self.old[node]).abs()
            };
            self.edges_of(node).map(of_edge).sum::<f64>()
        };
        let wet = self.edges.shares.iter().zip(&self.old).filter(|&(_, &u)| u > 0.0 || self.model.case.m < 0.0);
        let mass = wet.clone().map(|(share, u)| share.volume * u).sum::<f64>();
        let passing = supply + given.iter().map(through_wall).sum::<f64>();
        [mass + passing, wet.count() as f64, given.len() as f64]
    }

    /// By edge and by the end that gives, the share of the step that it acts for; empty if that is 1 for all.
    /// `gains` are those of a law, or empty.
    pub(super) fn throttles(
        &self,
        (old, flows): (&[Node], &[OfEnds]),
        gains: &[f64],
        [mass, wet, given]: [f64; 3],
    ) -> Vec<[f64; 2]> {
        let per_drop = mass / if self.present_peak > 0.0 { self.present_peak } else { self.peak };
        let inside = STIFFEST * per_drop / wet;
        let at_walls = inside.min(STIFFEST_AT_WALLS * per_drop / given);
        if self.model.bed.is_none() && !flows.iter().any(|flow| self.conductance(flow) > at_walls) {
            return Vec::new();
        }
        let of_edge = |(index, flow): (usize, &OfEnds)| {
            let mut conductances = [self.conductance(flow); 2];
            let Edge { ends, link, .. } = &self.edges.edges[index];
            // On a bed the mobility is mostly the giver's, and the two ends' may be 1e20 apart.
            let (m, u) = (self.exponent_of(index), ends.map(|end| self.old[end as usize]));
            let drop = u[0] - u[1] + link.fall;
            let is_level = drop.abs() * m <= u[0].max(u[1]) / STIFFEST.sqrt();
            for giver in (0..2).filter(|&giver| is_level || outward(giver) * drop < 0.0) {
                if link.fall != 0.0 && link.conductance > 0.0 && m > 0.0 {
                    let mobility = link.mobility_from(giver, m, u.map(|u| self.end_for(m, u)));
                    conductances[giver] = self.step * link.conductance * mobility * gains.get(index).unwrap_or(&1.0);
                }
            }
            let most =
                if ends.iter().any(|&end| old[end as usize].role == Role::PRESCRIBED) { at_walls } else { inside };
            conductances.map(|conductance| (most / conductance).min(1.0))
        };
        let throttles: Vec<[f64; 2]> = shared(flows).enumerate().map(of_edge).collect();
        if throttles.as_flattened().iter().any(|&share| share < 1.0) { throttles } else { Vec::new() }
    }

    /// How long an edge acts for if it has this `flow`.
    #[inline(always)]
    pub(super) fn span(&self, edge: usize, flow: f64) -> f64 {
        self.step * self.throttles.get(edge).map_or(1.0, |shares| shares[usize::from(flow <= 0.0)])
    }
}
