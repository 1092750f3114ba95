//! How far a front node goes on beyond X0 before it turns wet: until its successors can take over the front.

use super::rules::Rule;
use super::thresholds::{CLEARANCE, FREE_LIFT, OVERSHOOT};
use super::{Normals, snap};
use crate::mesh::Point;
use crate::mesh::geometry::{ORIGIN, Simplex, dot, scale, sub};
use crate::problem::Domain;
use crate::problem::state::{Flag, Node};

/// How far a front node carries on beyond X0 in the open, as a share of its rail.
pub fn overshoot<const N: usize>() -> f64 {
    if N == 4 && Rule::Overshoot.applies::<N>() { OVERSHOOT } else { CLEARANCE }
}

/// The `eta` at which a front node turns wet. Among tetrahedra a wall may end at X0.
pub fn least_eta<const N: usize>(node: &Node) -> f64 {
    let least = if node.rail == ORIGIN || N == 4 && node.is(Flag::Walled) { 0.0 } else { -overshoot::<N>() };
    if node.is(Flag::FullReach) { least.min(node.bounds[0]) } else { least }
}

/// Whether a successor of an owned node is stuck on a wall, where it would stand up to a cell ahead of the front.
pub(super) fn has_stuck_successor<const N: usize>(
    domain: &Domain<N>,
    nodes: &[Node],
    normals: &Normals,
    node: usize,
) -> bool {
    let points = &domain.mesh().points;
    let is_stuck = |other: usize| {
        let (successor, edge) = (&nodes[other], sub(points[node], points[other]));
        let has_no_rail = || domain.walls.bar(other, edge) && normals.rail(&domain.walls, other, edge).is_none();
        !successor.is_in_support() && successor.rail == ORIGIN && (successor.is(Flag::Drain) || has_no_rail())
    };
    Rule::Overshoot.applies::<N>() && domain.region.neighbours(node).any(is_stuck)
}

/// The `eta` that such a node goes on to on this `rail`: all but the far side of its undeformed cells.
pub(super) fn full_reach<const N: usize>(domain: &Domain<N>, node: usize, rail: Point) -> f64 {
    let (mesh, backwards) = (domain.mesh(), scale(-1.0, rail));
    let shrinking = |cell: usize| {
        let Simplex { measure, gradients } = Simplex::new(&mesh.corners(cell));
        dot::<N>(gradients[mesh.corner_of(cell, node)], rail) / measure
    };
    let fastest = mesh.cells_of_nodes.of(node).map(shrinking).fold(0.0, f64::max);
    if fastest > 0.0 && !domain.walls.bar(node, backwards) { snap((FREE_LIFT - 1.0) / fastest) } else { 0.0 }
}
