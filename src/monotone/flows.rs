//! The flows along the edges: one at a time, or all of them, eight at a time.

use super::{Blend, Depth, Edge, Monotone, OfEnds};
use crate::numerics::{Dual, InLanes, LANES, Lanes, Number, Plain};
use crate::parallel::shared;
use crate::problem::physics::{End, Link, Sharpening};
use crate::problem::state::Node;
use rayon::prelude::*;

/// The edges that one thread takes at a time.
const BLOCK: usize = 256 * LANES;

#[inline(always)]
pub(super) fn end<P: Plain>([u, u_pow_m, slope]: [P; 3], k: usize) -> End<Dual<P, 2>> {
    let u = Dual::unknown(u, k);
    End { u, u_pow_m: u.through(u_pow_m, slope) }
}

/// The flows along some `edges`. They have `blends`, or that is empty.
#[multiversion::multiversion(targets("x86_64+avx512f+avx512vl+avx512dq", "x86_64+avx2"))]
fn flows_in_lanes(m: f64, edges: &[Edge], blends: &[Blend], depths: &[Depth], flows: &mut [OfEnds]) {
    for (first, (edges, flows)) in (0..).step_by(LANES).zip(edges.chunks(LANES).zip(flows.chunks_mut(LANES))) {
        let (mut link, mut ends) = (Link::<Lanes>::default(), [[Lanes::default(); 3]; 2]);
        let mut sharpening = Sharpening { mobility: Lanes::from(1.0), carried: Lanes::from(1.0) };
        for (lane, edge) in edges.iter().enumerate() {
            let Link { conductance, fall, drift } = edge.link;
            (link.conductance.0[lane], link.fall.0[lane], link.drift.0[lane]) = (conductance, fall, drift);
            for k in 0..2 {
                let depth = depths[edge.ends[k] as usize];
                (ends[k][0].0[lane], ends[k][1].0[lane], ends[k][2].0[lane]) = (depth[0], depth[1], depth[2]);
            }
            if let Some(Blend { sharpening: Sharpening { mobility, carried }, .. }) = blends.get(first + lane) {
                (sharpening.mobility.0[lane], sharpening.carried.0[lane]) = (*mobility, *carried);
            }
        }
        let all = link.flow(m, [end(ends[0], 0), end(ends[1], 1)], sharpening);
        for (lane, flow) in flows.iter_mut().enumerate() {
            *flow = all.lane(lane);
        }
    }
}

impl<const N: usize> Monotone<'_, N> {
    /// The flow along an edge, as if it were open, without a law.
    #[inline]
    pub(super) fn flow(&self, edge: &Edge, depths: [Depth; 2], sharpening: Sharpening) -> OfEnds {
        let flow = edge.link.flow(self.model.m, [end(depths[0], 0), end(depths[1], 1)], sharpening);
        self.tempered(edge, [depths[0][0], depths[1][0]], flow)
    }

    /// The part of a `flow` between ends with this `u` that keeps the heads within their bounds.
    #[inline(always)]
    pub(super) fn tempered(&self, Edge { ends, link, .. }: &Edge, u: [f64; 2], flow: OfEnds) -> OfEnds {
        if link.conductance >= 0.0 || link.drift != 0.0 {
            return flow;
        }
        let bounds = ends.map(|end| self.domain.bed(end as usize)).map(|b| [self.heads.low - b, self.heads.high - b]);
        flow * link.tempering([OfEnds::unknown(u[0], 0), OfEnds::unknown(u[1], 1)], bounds)
    }

    /// Fills `results` with what `finish` makes of each edge's index, its ends' u and its flow.
    pub(super) fn each_flow(
        &self,
        depths: &[Depth],
        results: &mut Vec<OfEnds>,
        finish: impl Fn(usize, [f64; 2], OfEnds) -> OfEnds + Sync,
    ) {
        let (edges, conducting) = (&self.edges.edges, self.edges.conducting);
        results.resize(edges.len(), 0.0.into());
        results.par_chunks_mut(BLOCK).enumerate().for_each(|(block, results)| {
            let first = block * BLOCK;
            let range = first.min(conducting)..(first + results.len()).min(conducting);
            let blends = self.blends.get(range.clone()).unwrap_or_default();
            flows_in_lanes(self.model.m, &edges[range.clone()], blends, depths, &mut results[..range.len()]);
            for ((index, result), edge) in (first..).zip(results).zip(&edges[first..]) {
                let u = [depths[edge.ends[0] as usize][0], depths[edge.ends[1] as usize][0]];
                let is_open = index < conducting && !self.is_shut(index);
                *result = finish(index, u, if is_open { self.tempered(edge, u, *result) } else { 0.0.into() });
            }
        });
    }

    /// The flows along any `edges`, as they are by themselves. They have `blends`, or that is empty.
    pub(super) fn in_lanes(&self, edges: &[Edge], blends: &[Blend], depths: &[Depth]) -> Vec<OfEnds> {
        let mut flows = vec![0.0.into(); edges.len()];
        flows.par_chunks_mut(BLOCK).zip(edges.par_chunks(BLOCK)).enumerate().for_each(|(block, (flows, edges))| {
            flows_in_lanes(self.m, edges, blends.get(block * BLOCK..).unwrap_or_default(), depths, flows)
        });
        flows
    }

    /// The mass that the new level moves along an edge whose ends have this `u` and this `flow`.
    #[inline(always)]
    pub(super) fn transfer(&self, index: usize, u: [f64; 2], flow: OfEnds) -> OfEnds {
        let [a, b] = self.edges.edges[index].ends;
        let (a, b, overlap) = (a as usize, b as usize, self.blends.get(index).map_or(0.0, |blend| blend.overlap));
        let coupled = OfEnds::unknown(u[1] - self.old[b], 1) - OfEnds::unknown(u[0] - self.old[a], 0);
        flow * self.duration(index, flow.value()) + coupled * overlap
    }

    /// How long the new level acts for along an edge that has this `flow`.
    #[inline(always)]
    pub(super) fn duration(&self, index: usize, flow: f64) -> f64 {
        let [a, b] = self.edges.edges[index].ends;
        self.span(index, flow) * self.thetas[a as usize].max(self.thetas[b as usize])
    }

    /// The same for one edge, whose ends are in these `states`.
    pub(super) fn transfer_alone(&self, index: usize, states: [&Node; 2]) -> OfEnds {
        let (depths, edge) = (states.map(|state| self.depth(state)), &self.edges.edges[index]);
        let sharpening = self.blends.get(index).map_or(Sharpening::NONE, |blend| blend.sharpening);
        let flow = if self.is_shut(index) { 0.0.into() } else { self.flow(edge, depths, sharpening) };
        self.transfer(index, depths.map(|depth| depth[0]), flow)
    }

    /// Fills `transfers`, by edge, for the state `nodes`.
    pub fn transfers(&self, nodes: &[Node], transfers: &mut Vec<OfEnds>) {
        let depths: Vec<Depth> = shared(nodes).map(|node| self.depth(node)).collect();
        self.each_flow(&depths, transfers, |index, u, flow| self.transfer(index, u, flow));
    }
}
