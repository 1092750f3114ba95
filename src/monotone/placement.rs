//! Where nodes follow the front, and where the cells are monotone instead. Only the state and the mesh decide.
//!
//! Elements serve a tracked front. With none, all that is wet is monotone. Otherwise the nodes around these are:
//!
//! - *rough*: the cells do not resolve the bed;
//! - *level*: the surface is as level as elements can make it, over a bed that is not;
//! - *carried*: a bed or a drift outweighs diffusion across a cell even at the peak, at a kink or at an edge that is not
//!   tracked; for m < 1, a bed carries a film off the edge;
//! - *failed*: a pump draws on the node, its load is too faint for u^m, or tracking has just failed there.
//!
//! A wet node stays monotone until it is [released](super::release). Dry ground does not, so a front that leaves these
//! places behind is tracked again at once.

use super::seam::tail;
use crate::mesh::geometry::spacing;
use crate::parallel::shared;
use crate::problem::kinks::kinks;
use crate::problem::state::{Flag, Node};
use crate::problem::{Domain, Model};
use rayon::prelude::*;

/// A bed is rough if its slopes misjudge it by this share of what drives the flow.
const ROUGH: f64 = 0.15;
/// The least and the most share of the bed's relief that a level surface may tilt by.
const LEVEL: [f64; 2] = [1e-6, 0.05];
/// A kink is carried above this Péclet number.
const CARRIED: f64 = 2.0;
/// For m < 1 a film runs down a slope ahead of any front. It shows above this Péclet number times 1/m − 1.
const FILM_AHEAD: f64 = 0.02;
/// A monotone node stays so down to this share of those limits.
const STAYING: f64 = 0.5;
/// The layers around such a node that are monotone too.
pub const LAYERS: usize = 2;

/// Whether a front node follows the front, or would if no wall held it.
fn is_tracked(node: &Node) -> bool {
    node.is(Flag::Front) && !node.is_pinned() && !node.is(Flag::Drain)
}

/// Whether some of the `nodes` are dry, wet, monotone, and on a tracked front.
pub fn census(nodes: &[Node]) -> [bool; 4] {
    [|node: &Node| !node.is_wet(), Node::is_wet, Node::is_monotone, is_tracked].map(|test| nodes.iter().any(test))
}

pub fn has_tracked_outside(nodes: &[Node], zone: &[bool]) -> bool {
    nodes.iter().zip(zone).any(|(node, &inside)| is_tracked(node) && !inside)
}

/// Collective. The `zone`, with each wet monotone node but one that `leaves`, and the dry ones beside those. Unless a
/// tracked front `is_left`, all that is wet is in it.
pub fn lasting_zone<const N: usize>(
    domain: &Domain<N>,
    nodes: &[Node],
    (zone, is_left): (&[bool], bool),
    leaves: impl Fn(usize) -> bool,
) -> Vec<bool> {
    let (region, mesh) = (&domain.region, domain.mesh());
    let stays_wet = |node: usize| nodes[node].is_wet() && (nodes[node].is_monotone() && !leaves(node) || !is_left);
    let stays = |node: usize| {
        let was_inside =
            nodes[node].is_monotone() || !is_left && nodes[node].is(Flag::Front) && !nodes[node].is_pinned();
        stays_wet(node) || was_inside && !nodes[node].is_wet() && region.neighbours(node).any(stays_wet)
    };
    let mut marks: Vec<u8> =
        (0..nodes.len()).map(|node| u8::from(node < mesh.owned && (zone[node] || stays(node)))).collect();
    mesh.halo.exchange(&mut marks);
    marks.into_iter().map(|mark| mark != 0).collect()
}

/// What the rules need to know of a state. The nodes that its methods take and give are owned.
pub struct Survey<'a, const N: usize> {
    model: &'a Model<N>,
    domain: &'a Domain<N>,
    nodes: &'a [Node],
    /// By node: its u, the highest in its stencil, and whether it is in the [`tail`].
    u: Vec<f64>,
    near: Vec<f64>,
    tail: Vec<u8>,
}

impl<'a, const N: usize> Survey<'a, N> {
    /// Collective.
    pub fn new(model: &'a Model<N>, domain: &'a Domain<N>, nodes: &'a [Node]) -> Self {
        let u: Vec<f64> = nodes.iter().map(|node| model.u(node)).collect();
        let mut near: Vec<f64> =
            (0..domain.mesh().owned).map(|node| domain.region.highest_around(node, |other| u[other])).collect();
        near.resize(nodes.len(), 0.0);
        domain.mesh().halo.exchange(&mut near);
        Self { model, domain, nodes, u, near, tail: tail(model, domain, nodes) }
    }

    /// Collective. The nodes outside the zone or at its edge that are rough, level or carried, in a state with this
    /// `peak`, these `fed` nodes, and perhaps a tracked front.
    pub fn unresolved(&self, peak: f64, fed: Vec<usize>, has_front: bool) -> Vec<usize> {
        let &Self { model, domain, nodes, .. } = self;
        // The kinks and edges that a load makes stay where they are.
        let near_load = domain.around(fed, 1);
        let is_carried = |node: usize| near_load[node] == 0 && self.is_carried(node, peak);
        let is_unresolved = |&node: &usize| match nodes[node].is_monotone() {
            _ if nodes[node].state() == 0 => false,
            true => self.is_at_edge(node) && (self.is_on_bad_bed(node) || !self.is_beyond(node) && is_carried(node)),
            false => self.is_on_bad_bed(node),
        };
        let mut seeds: Vec<usize> = shared(0..domain.mesh().owned).filter(is_unresolved).collect();
        if has_front {
            seeds.extend(
                kinks(model, domain, nodes).into_iter().filter(|&node| !nodes[node].is_monotone() && is_carried(node)),
            );
        }
        seeds
    }

    /// The monotone nodes that must stay so. Here the depth nearby counts for being carried: the scheme leaves a wake
    /// behind such a flow, which elements would tear into drops.
    pub fn lingering(&self) -> Vec<usize> {
        let lingers = |&node: &usize| {
            self.nodes[node].is_monotone()
                && self.nodes[node].state() == 2
                && (self.is_on_bad_bed(node) || !self.is_beyond(node) && self.is_carried(node, self.depth(node)))
        };
        shared(0..self.domain.mesh().owned).filter(lingers).collect()
    }

    /// The highest u within two layers.
    fn depth(&self, node: usize) -> f64 {
        self.domain.region.highest_around(node, |other| self.near[other])
    }

    /// For a ghost too.
    fn is_beyond(&self, node: usize) -> bool {
        self.nodes[node].state() != 2 || self.tail[node] != 0
    }

    fn is_at_edge(&self, node: usize) -> bool {
        self.domain.region.neighbours(node).any(|other| self.is_beyond(other))
    }

    /// The share of each limit that holds for a node.
    fn ease(&self, node: usize) -> f64 {
        if self.nodes[node].is_monotone() { STAYING } else { 1.0 }
    }

    fn is_carried(&self, node: usize, depth: f64) -> bool {
        peclet(self.model, self.domain, node, depth)[0] > self.ease(node) * CARRIED
    }

    /// Whether a node is level or rough, or a film runs off it.
    fn is_on_bad_bed(&self, node: usize) -> bool {
        let (&Self { model, domain, .. }, state, ease) = (self, &self.nodes[node], self.ease(node));
        let is_level = || state.state() == 2 && ease * tilt(model, domain, &self.u, node) < 1.0;
        let is_rough = || domain.roughness[node].under(self.depth(node)) > ease * ROUGH;
        let has_no_front = || {
            let film = || (1.0 / model.m - 1.0) * peclet(model, domain, node, self.depth(node))[1];
            model.m < 1.0 && film() > ease * FILM_AHEAD && self.is_at_edge(node)
        };
        let is_in_tail = state.is_monotone() && self.is_beyond(node);
        model.bed.is_some() && (!is_in_tail && (is_rough() || has_no_front()) || is_level())
    }
}

/// How far a bed and a drift outweigh diffusion across half a cell of an owned node, at this `depth`: together,
/// and the bed alone.
fn peclet<const N: usize>(model: &Model<N>, domain: &Domain<N>, node: usize, depth: f64) -> [f64; 2] {
    let u_pow_m = domain.mobility(depth.powf(model.m), spacing::<N>(domain.node_measures[node]));
    let of_cell = |[by_drift, by_bed]: [f64; 2]| [by_drift / u_pow_m + by_bed / depth, by_bed / depth];
    domain
        .mesh()
        .cells_of_nodes
        .of(node)
        .map(|cell| of_cell(domain.peclet(model.m, cell)))
        .fold([0.0; 2], |a, b| [a[0].max(b[0]), a[1].max(b[1])])
}

/// The largest difference of u + b to a wet neighbour or down to a dry one, over what elements leave of it in a lake. At k
/// cells from the shore that is about m (m − 1)/12 k² of the bed's relief. It is NaN or infinite on a flat.
fn tilt<const N: usize>(model: &Model<N>, domain: &Domain<N>, u: &[f64], node: usize) -> f64 {
    let (mut tilt, mut relief) = (0.0f64, 0.0f64);
    for other in domain.region.neighbours(node) {
        let fall = domain.bed(node) - domain.bed(other);
        relief = relief.max(fall.abs());
        let drop = u[node] - u[other] + fall;
        tilt = tilt.max(if u[other] > 0.0 { drop.abs() } else { drop });
    }
    let in_a_lake = 0.25 * model.m * (model.m - 1.0).abs() * (relief / u[node]).powi(2);
    #[expect(clippy::manual_clamp, reason = "it is NaN for m = 1 in a film")]
    let share = in_a_lake.max(LEVEL[0]).min(LEVEL[1]);
    tilt / (relief * share)
}
