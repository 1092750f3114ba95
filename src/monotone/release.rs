//! Which wet nodes leave the monotone zone, and what becomes of the fringe beyond them.
//!
//! The monotone scheme blurs an edge into a *fringe*, in which u fades by a large factor from node to node. Before nodes
//! follow that edge again, the fringe hands its mass inwards and dries.

use crate::mesh::best_by;
use crate::numerics::SMALLEST;
use crate::problem::state::{Flag, Node, Role};
use crate::problem::{Domain, Model};

/// A node of the fringe has under this share of a neighbour's u and u^m. Its mass would make a bump there if it had more.
const FRINGE: f64 = 0.1;

/// A state, and the zone that must be monotone in the next step. The nodes that its methods take are owned.
pub struct Release<'a, const N: usize> {
    model: &'a Model<N>,
    domain: &'a Domain<N>,
    nodes: &'a [Node],
    zone: &'a [bool],
    /// By node, whether it can be a wet corner of elements. No mesh resolves a drop on one node.
    pub is_free: Vec<u8>,
}

impl<'a, const N: usize> Release<'a, N> {
    /// Collective.
    pub fn new((model, domain): (&'a Model<N>, &'a Domain<N>), nodes: &'a [Node], zone: &'a [bool]) -> Self {
        let is_wet = |node: usize| nodes[node].state() == 2 && nodes[node].value > SMALLEST;
        let is_free = |node: usize| {
            node < domain.mesh().owned
                && !zone[node]
                && is_wet(node)
                && (!nodes[node].is_monotone() || domain.region.neighbours(node).any(is_wet))
        };
        let mut is_free: Vec<u8> = (0..nodes.len()).map(|node| u8::from(is_free(node))).collect();
        domain.mesh().halo.exchange(&mut is_free);
        Self { model, domain, nodes, zone, is_free }
    }

    /// Whether a node lies on a monotone edge that nodes could follow.
    pub fn is_trackable(&self, node: usize) -> bool {
        let state = &self.nodes[node];
        let allows =
            |other: usize| if self.nodes[other].state() == 2 { self.is_free[other] != 0 } else { !self.zone[other] };
        state.is_monotone()
            && state.is(Flag::Front)
            && state.role != Role::PRESCRIBED
            && self.domain.region.stencils.of(node).all(allows)
    }

    /// The wet monotone nodes that belong to the fringe if they touch it: films, and those far below a neighbour.
    pub fn faint(&self) -> Vec<usize> {
        let (Self { model, domain, nodes, .. }, is_lower) = (self, |own: f64, other: f64| own < FRINGE * other);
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
