//! Where the monotone zone ends on dry ground.
//!
//! Ahead of its front the monotone scheme has a tail of almost no mass. If that wetted the seam, nodes would follow the
//! tail and not the front. So the edges from a tail to a dry node of the seam are shut until the front has come.

use super::{Monotone, OfEnds};
use crate::numerics::Number;
use crate::problem::physics::Sharpening;
use crate::problem::state::Node;
use crate::problem::{Domain, Model};

/// A node is in the tail while its u^m is under this share of its wettest neighbour's.
const TAIL: f64 = 0.3;
/// A shut edge is a dam if it would have taken this share of a node's mass, and that node has this share of the peak.
const HELD_BACK: f64 = 0.2;
const NOTICEABLE: f64 = 1e-4;

/// Collective. By node, whether it is monotone and ahead of the front that the monotone scheme stands for.
pub fn tail<const N: usize>(model: &Model<N>, domain: &Domain<N>, nodes: &[Node]) -> Vec<u8> {
    let (region, level) = (&domain.region, |node: usize| model.u_pow_m(&nodes[node]));
    let is_tail = |node: usize| {
        let is_low = || region.neighbours(node).any(|other| level(node) < TAIL * level(other));
        node < region.mesh.owned && nodes[node].is_monotone() && (nodes[node].state() != 2 || is_low())
    };
    let mut tail: Vec<u8> = (0..nodes.len()).map(|node| u8::from(is_tail(node))).collect();
    region.mesh.halo.exchange(&mut tail);
    tail
}

impl<const N: usize> Monotone<'_, N> {
    /// Collective. By edge, whether it is shut for a step from `old`.
    pub(super) fn shut_edges(&self, old: &[Node]) -> Vec<bool> {
        let tail = tail(self.model, self.domain, old);
        let is_shut = |from: u32, to: u32| {
            tail[from as usize] != 0 && !old[to as usize].is_monotone() && !old[to as usize].is_wet()
        };
        self.edges.edges.iter().map(|edge| edge.ends).map(|[a, b]| is_shut(a, b) || is_shut(b, a)).collect()
    }

    #[inline(always)]
    pub(super) fn is_shut(&self, edge: usize) -> bool {
        self.shut.get(edge) == Some(&true)
    }

    /// The owned nodes that a shut edge has dammed, because the step took the front past them.
    pub fn dammed(&self, nodes: &[Node]) -> Vec<usize> {
        let mut dammed = Vec::new();
        for (index, edge) in self.edges.edges.iter().enumerate().filter(|&(index, _)| self.is_shut(index)) {
            let ends = edge.ends.map(|end| end as usize);
            let flow: OfEnds = match self.domain.law() {
                Some(law) => self.gained_flow_alone(law, index, &|node| &nodes[node]).flow,
                None => self.flow(edge, ends.map(|end| self.depth(&nodes[end])), Sharpening::NONE),
            };
            let giver = ends[usize::from(flow.value() < 0.0)];
            let (u, share) = (self.model.u(&nodes[giver]), self.edges.shares.get(giver));
            let is_held_back = share.is_some_and(|share| self.step * flow.value().abs() > HELD_BACK * share.volume * u);
            dammed.extend((is_held_back && nodes[giver].is_monotone() && u > NOTICEABLE * self.peak).then_some(giver));
        }
        dammed
    }
}
