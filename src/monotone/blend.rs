//! The blend: `coupled` gives each monotone edge as much of second order as the old state has room for.
//!
//! Where the monotone flow takes the giver's own u, the blend takes the u halfway along the edge, from a limited slope.
//! Where it takes the mean, the masses of the two ends overlap, as those of elements do. Both shares are 1 on smooth
//! data and 0 at an extreme, and continuous in between. Neither can stir a lake.

use super::edges::Share;
use super::{Depth, Edge, Monotone, OfEnds, outward};
use crate::mesh::geometry::{ORIGIN, add, dot, scale, sub};
use crate::numerics::{Number, Range, raise};
use crate::parallel::shared;
use crate::problem::physics::{End, Sharpening};
use crate::problem::state::Node;
use rayon::prelude::*;

/// The old slope is trusted in full if this many times the step's change of u is within the range around the node.
const STALE: f64 = 4.0;
/// It is also trusted if the step carries u over less than the first share of a cell, and less so up to the second.
const SHORT: [f64; 2] = [0.7, 1.2];
/// Overlapping masses may also cancel this share of what flows into a node, or out of it.
const CANCELLED: f64 = 0.5;
/// Ends whose u differ by over this factor overlap less in proportion. The limiter only knows the old rates, and a
/// small surprise at the fuller end would empty the other.
const UNEVEN: f64 = 10.0;

#[derive(Clone, Copy, Debug)]
pub(super) struct Blend {
    /// The part of the edge's overlap that it has.
    pub overlap: f64,
    pub sharpening: Sharpening,
}

impl Blend {
    pub const NONE: Self = Self { overlap: 0.0, sharpening: Sharpening::NONE };
}

/// Van Albada's mean of two differences: 0 if their signs differ, and about the smaller if their sizes do.
fn limited(a: f64, b: f64) -> f64 {
    let (least, most) = if a.abs() < b.abs() { (a, b) } else { (b, a) };
    let ratio = least / most;
    if ratio > 0.0 { least * (1.0 + ratio) / (1.0 + ratio * ratio) } else { 0.0 }
}

impl<const N: usize> Monotone<'_, N> {
    /// What a node's neighbours have of u.
    fn range_around(&self, node: usize) -> Range {
        Range::of(self.domain.region.stencils.of(node).map(|other| self.old[other]))
    }

    /// The derivative by u of what the bed takes from an owned node, whose edges have this sum of falls.
    fn shed_by_bed(&self, node: usize, by_bed: f64, [_, u_pow_m, slope]: Depth) -> f64 {
        let Some(law) = self.domain.law().filter(|_| by_bed > 0.0) else { return by_bed * slope };
        let p = law.exponents.p;
        (by_bed * slope * (p - 1.0) * (by_bed * u_pow_m * self.slope_per_flow(node)).powf(p - 2.0)).abs().min(f64::MAX)
    }

    /// Collective. By edge, with all the overlap that it asks for.
    pub(super) fn sharpen(
        &self,
        old: &[Node],
        depths: &[Depth],
        is_plain: impl Fn(usize) -> bool + Sync,
    ) -> Vec<Blend> {
        let (mesh, stencils, edges) = (self.domain.mesh(), &self.domain.region.stencils, &self.edges);
        if !self.model.equation.is_advective {
            return edges.edges.iter().map(|edge| Blend { overlap: edge.overlap, ..Blend::NONE }).collect();
        }
        // By node: its slope, how far u falls and rises around it, and how far all that can be trusted.
        let profile = |node: usize| {
            if !old[node].is_monotone() || is_plain(node) {
                return [0.0; 6];
            }
            let (u, range) = (depths[node][0], Range::of(stencils.of(node).map(|other| depths[other][0])));
            let term = |entry: usize| scale(depths[stencils.items[entry] as usize][0] - u, edges.gradients[entry]);
            let [x, y, z] = stencils.range(node).map(term).fold(ORIGIN, add);
            // The old slope tells little of a step that changes u by more than its differences.
            let change = STALE * self.step * old[node].trend[0].abs();
            let trust = if change > 0.0 && !self.model.case.time.is_steady {
                (range.width() / change).min(1.0).powi(2)
            } else {
                1.0
            };
            let Share { volume, outlets: [by_drift, by_bed, _], .. } = edges.shares[node];
            let cells = self.step * (by_drift + self.shed_by_bed(node, by_bed, depths[node])) / volume;
            let is_short = ((SHORT[1] - cells) / (SHORT[1] - SHORT[0])).clamp(0.0, 1.0);
            [x, y, z, u - range.low, range.high - u, trust.max(is_short)]
        };
        let mut profiles: Vec<[f64; 6]> = shared(0..mesh.owned).map(profile).collect();
        profiles.resize(old.len(), [0.0; 6]);
        mesh.halo.exchange(&mut profiles);
        // Whether a drift outweighs diffusion depends on the gain.
        let law = self.domain.law().filter(|_| !self.model.case.terms.drift.is_empty());
        let gains =
            law.map(|law| self.gains(law, depths.iter().map(|depth| depth[0]).collect(), 0, &Default::default()));
        let blend = |(index, edge): (usize, &Edge)| {
            let m = self.exponent_of(index);
            let nodes = edge.ends.map(|end| end as usize);
            let ends = nodes.map(|node| match m == self.m && m > 0.0 {
                true => End { u: depths[node][0], u_pow_m: depths[node][1] },
                false => self.end_for(m, depths[node][0]),
            });
            let midway = |giver: usize| {
                let ([x, y, z, fall, rise, trust], ahead) = (profiles[nodes[giver]], ends[1 - giver].u - ends[giver].u);
                let along = dot::<N>([x, y, z], sub(mesh.points[nodes[1 - giver]], mesh.points[nodes[giver]]));
                let behind = (2.0 * along - ahead).max(-rise).min(fall);
                ends[giver].u + 0.5 * trust * limited(behind, ahead)
            };
            let gain = gains.as_ref().and_then(|gains| gains.flows.get(index)).map_or(1.0, |gained| gained.gain);
            let (mut sharpening, weight) = edge.link.sharpening(m, ends, gain, midway);
            // The gain has the rest of a plain flow's power.
            sharpening.mobility = raise(sharpening.mobility, self.model.equation.p - 1.0);
            Blend { overlap: weight * weight * edge.overlap, sharpening }
        };
        shared(&edges.edges).enumerate().map(blend).collect()
    }

    /// Collective. Overlapping masses move u from the end that rises more slowly to the other. A node takes the share of
    /// that which brings it towards its extreme neighbours no faster than its edges conduct, as in Zalesak's limiter.
    ///
    /// A node whose value is `given` takes no part. It may jump, and would move its neighbours however short the step.
    pub(super) fn limit_overlaps(
        &mut self,
        old: &[Node],
        flows: &[OfEnds],
        given: &[(usize, f64)],
        is_plain: impl Fn(usize) -> bool + Sync,
    ) {
        let (mesh, edges) = (self.domain.mesh(), self.edges.clone());
        let takes_part = |node: usize| {
            old[node].is_monotone()
                && old[node].is_wet()
                && given.binary_search_by_key(&node, |&(node, _)| node).is_err()
                && !is_plain(node)
        };
        let inflow =
            |node: usize| -self.edges_of(node).map(|(_, edge, end)| outward(end) * flows[edge].value()).sum::<f64>();
        let rate = |node: usize| match takes_part(node) {
            true if old[node].age > 0 => old[node].trend[0],
            true => inflow(node) / edges.shares[node].volume,
            false => 0.0,
        };
        let mut rates: Vec<f64> = shared(0..mesh.owned).map(rate).collect();
        rates.resize(old.len(), 0.0);
        mesh.halo.exchange(&mut rates);
        let asks = |edge: usize| {
            let [a, b] = edges.edges[edge].ends.map(|end| rates[end as usize]);
            self.blends[edge].overlap * (b - a)
        };
        // By node, the share that it may lose and the share that it may gain.
        let shares = |node: usize| {
            if !takes_part(node) {
                return [0.0; 2];
            }
            let (mut asked, mut conductance, range) = ([0.0; 2], 0.0, self.range_around(node));
            for (_, edge, end) in self.edges_of(node) {
                let out = outward(end) * asks(edge);
                asked = [asked[0] + out.max(0.0), asked[1] + (-out).max(0.0)];
                conductance += 0.5 * (flows[edge].slope(0).abs() + flows[edge].slope(1).abs());
            }
            let (rooms, inflow) = ([self.old[node] - range.low, range.high - self.old[node]], inflow(node));
            let allowed = |k: usize| conductance * rooms[k] + CANCELLED * (outward(k) * inflow).max(0.0);
            [0, 1].map(|k| if asked[k] > allowed(k) { allowed(k) / asked[k] } else { f64::from(allowed(k) > 0.0) })
        };
        let mut shares: Vec<[f64; 2]> = shared(0..mesh.owned).map(shares).collect();
        shares.resize(old.len(), [0.0; 2]);
        mesh.halo.exchange(&mut shares);
        for (blend, edge) in self.blends.iter_mut().zip(&edges.edges) {
            let [a, b] = edge.ends.map(|end| end as usize);
            let [loser, gainer] = if rates[b] > rates[a] { [a, b] } else { [b, a] };
            let evenness = UNEVEN * self.old[a].min(self.old[b]) / self.old[a].max(self.old[b]);
            blend.overlap *= shares[loser][0].min(shares[gainer][1]).min(evenness);
        }
    }
}
