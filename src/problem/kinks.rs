//! Finds the bends in a state that the mesh does not resolve.

use super::{Domain, Model};
use crate::mesh::geometry::{add, dot, sub};
use crate::numerics::Range;
use crate::parallel::shared;
use crate::problem::state::Node;
use rayon::prelude::*;

/// A bend is sharp if a neighbour's value is off the node's tangent plane by this share of the largest difference
/// between them, and by the next share of its own u. At a resolved front or peak one of the two is O(h).
const KINK: f64 = 0.25;
const RIPPLE: f64 = 0.05;
/// It is that of a coarse but smooth hill if all neighbours have this share of its curvature,
const EVEN: f64 = 0.2;
/// and if none lies above the plane by this share of the node's value.
const HOLLOW: f64 = 0.3;

/// The change of a node's value that is [`RIPPLE`] of its u.
pub fn ripple<const N: usize>(model: &Model<N>, node: &Node) -> f64 {
    node.value * (RIPPLE / model.exponent()).min(0.5)
}

pub fn largest_difference<const N: usize>(domain: &Domain<N>, nodes: &[Node], node: usize) -> f64 {
    let difference = |other: usize| (nodes[other].value - nodes[node].value).abs();
    domain.region.highest_around(node, difference)
}

/// A shoulder can overshoot only where nothing beside it is much higher.
fn is_on_top<const N: usize>(domain: &Domain<N>, nodes: &[Node], node: usize) -> bool {
    let highest = nodes[node].value + KINK * largest_difference(domain, nodes, node);
    domain.region.neighbours(node).all(|other| nodes[other].value < highest)
}

/// How a wet node's neighbours lie off its tangent plane.
#[derive(Clone, Copy, Default)]
struct Bend {
    /// The largest distance over the square of the edge's length.
    curvature: f64,
    is_sharp: bool,
    /// Whether the node lies in a hollow that is deep for its own value.
    is_hollow: bool,
}

impl Bend {
    /// The default if the differences around the node are too small to matter.
    fn new<const N: usize>(model: &Model<N>, domain: &Domain<N>, nodes: &[Node], node: usize) -> Self {
        let (mesh, difference) = (domain.mesh(), largest_difference(domain, nodes, node));
        let (own, ripple) = (nodes[node].value, ripple(model, &nodes[node]));
        if !nodes[node].is_wet() || difference <= EVEN * ripple {
            return Self::default();
        }
        let slope = domain.mean_slope(nodes, node, |corner| corner.value);
        let position = |node: usize| add(mesh.points[node], nodes[node].displacement);
        let (mut offsets, mut curvature) = (Range::ZERO, 0.0f64);
        for other in domain.region.neighbours(node) {
            let offset = nodes[other].value - own - dot::<N>(slope, sub(position(other), position(node)));
            let edge = sub(mesh.points[other], mesh.points[node]);
            (offsets, curvature) = (offsets.hull(offset.into()), curvature.max(offset.abs() / dot::<N>(edge, edge)));
        }
        let bend = if is_on_top(domain, nodes, node) { offsets.size() } else { offsets.high };
        let is_hollow = offsets.high > HOLLOW * own;
        // Between two materials the slope bends by their contrast, and the elements hold that bend exactly.
        let refracted = || {
            let kappas = Range::of(mesh.cells_of_nodes.of(node).map(|cell| domain.kappa[cell]));
            if is_hollow || kappas.high == 0.0 { 0.0 } else { kappas.width() / kappas.high }
        };
        let is_sharp = difference > ripple && bend > ripple && bend > (KINK + refracted()) * difference;
        Self { curvature, is_sharp, is_hollow }
    }
}

/// Collective. The owned nodes at a kink: a sharp bend that is hollow, or that their neighbours do not share.
pub fn kinks<const N: usize>(model: &Model<N>, domain: &Domain<N>, nodes: &[Node]) -> Vec<usize> {
    let (region, mesh) = (&domain.region, domain.mesh());
    let bends: Vec<Bend> = shared(0..mesh.owned).map(|node| Bend::new(model, domain, nodes, node)).collect();
    let mut curvatures: Vec<f64> = bends.iter().map(|bend| bend.curvature).collect();
    curvatures.resize(nodes.len(), 0.0);
    mesh.halo.exchange(&mut curvatures);
    let stands_out = |node: usize| {
        region.neighbours(node).any(|other| nodes[other].is_wet() && curvatures[other] < EVEN * curvatures[node])
    };
    (0..mesh.owned).filter(|&node| bends[node].is_sharp && (bends[node].is_hollow || stands_out(node))).collect()
}
