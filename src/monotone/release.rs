//! Which wet nodes leave the monotone zone, and what becomes of the fringe beyond them.
//!
//! The monotone scheme blurs an edge into a *fringe*, in which u fades by a large factor from node to node. Before nodes
//! follow that edge again, the fringe hands its mass inwards and dries.

use super::seam::TAIL;
use crate::mesh::best_by;
use crate::numerics::SMALLEST;
use crate::problem::state::{Flag, Node, Role};
use crate::problem::{Domain, Model};

/// A state, and the `zone` that must be monotone in the next step. The nodes that its methods take are owned.
pub struct Release<'a, const N: usize> {
    pub model: &'a Model<N>,
    pub domain: &'a Domain<N>,
    pub nodes: &'a [Node],
    pub zone: &'a [bool],
}

impl<const N: usize> Release<'_, N> {
    /// Whether a node, which may be a ghost, can be a wet corner of elements.
    pub fn is_free(&self, node: usize) -> bool {
        let state = &self.nodes[node];
        state.state() == 2 && !self.zone[node] && (!state.is_monotone() || state.value > SMALLEST)
    }

    /// Whether a node lies on a monotone edge that nodes could follow.
    pub fn is_trackable(&self, node: usize) -> bool {
        let state = &self.nodes[node];
        let allows =
            |other: usize| if self.nodes[other].state() == 2 { self.is_free(other) } else { !self.zone[other] };
        state.is_monotone()
            && state.is(Flag::Front)
            && state.role != Role::PRESCRIBED
            && self.domain.region.stencils.of(node).all(allows)
    }

    /// The wet monotone nodes that belong to the fringe if they touch it: films, and those far below a neighbour.
    pub fn faint(&self) -> Vec<usize> {
        let (Self { model, domain, nodes, .. }, is_lower) = (self, |own: f64, other: f64| own < TAIL * other);
        let is_below = |own: &Node, other: &Node| {
            is_lower(model.u(own), model.u(other)) && is_lower(model.u_pow_m(own), model.u_pow_m(other))
        };
        let mut faint = domain.owned_where(nodes, |node| {
            node.is_monotone() && node.is_wet() && !node.is(Flag::Fed) && node.role != Role::PRESCRIBED
        });
        faint.retain(|&node| {
            nodes[node].state() != 2
                || domain.region.neighbours(node).any(|other| is_below(&nodes[node], &nodes[other]))
        });
        faint
    }

    /// The neighbour that a node of the fringe hands its mass to, among those that are `marked` as leaving: the wettest,
    /// if that is wetter than the node or the node is a film.
    pub fn heir(&self, node: usize, marked: &[u8]) -> Option<usize> {
        let (u, is_film) = (|node: usize| self.model.u(&self.nodes[node]), self.nodes[node].state() != 2);
        let takes = |&other: &usize| marked[other] != 0 && (is_film || u(other) > u(node));
        best_by(
            &self.domain.mesh().ids,
            self.domain.region.neighbours(node).filter(takes).map(|other| (other, u(other))),
        )
    }

    /// Collective. Dries the `layers` of the fringe, from the last to the first; each node comes with its heir. Returns
    /// the new state, and by node the mass that has arrived there.
    pub fn hand_in(&self, layers: &[Vec<(usize, usize)>]) -> (Vec<Node>, Vec<f64>) {
        let (mesh, mut nodes) = (self.domain.mesh(), self.nodes.to_vec());
        let mut arrived = vec![0.0; nodes.len()];
        for layer in layers.iter().rev() {
            let mut gifts = rustc_hash::FxHashMap::default();
            for &(node, heir) in layer {
                let mass = std::mem::take(&mut arrived[node]) + self.domain.capacity(node) * self.model.u(&nodes[node]);
                gifts.insert(node as u32, [mesh.ids[heir], mass.to_bits()]);
                self.model.set_u(&mut nodes[node], 0.0);
                nodes[node].forget_the_past();
            }
            mesh.halo.exchange_sparse(&mut gifts);
            let mut gifts: Vec<[u64; 2]> = gifts.into_values().collect();
            gifts.sort_unstable();
            for [heir, mass] in gifts {
                if let Some(heir) = self.domain.region.find(heir).filter(|&heir| heir < mesh.owned) {
                    arrived[heir] += f64::from_bits(mass);
                }
            }
        }
        mesh.halo.exchange(&mut nodes);
        (nodes, arrived)
    }
}
