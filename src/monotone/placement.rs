//! Where nodes follow the front, and where the cells are monotone instead. Only the state and the mesh decide.
//!
//! Elements serve a tracked front. With none, all that is wet is monotone. Otherwise the nodes around these are:
//!
//! - *rough*: the bed bends within a cell by much of the depth nearby;
//! - *level*: the surface is all but level over a bed that is not, which elements cannot keep at rest;
//! - *carried*: a bed or a drift outweighs diffusion across a cell, at a kink or at an edge that is not tracked; for m < 1,
//!   a bed carries a film off the edge;
//! - *failed*: a pump draws on the node, its load is too faint for u^m, or tracking has just failed there.
//!
//! A wet node stays monotone. Dry ground does not, so a front that leaves these places behind is tracked again.

use super::seam::tail;
use crate::mesh::geometry::{ORIGIN, add, dot, scale, spacing, sub};
use crate::parallel::shared;
use crate::problem::kinks::kinks;
use crate::problem::state::{Flag, Node};
use crate::problem::{Domain, Model};
use rayon::prelude::*;

/// A bed is rough if it leaves its tangent plane by this share of the depth within two cells.
const ROUGH: f64 = 0.15;
/// A surface is level if it tilts by this share of the bed's relief: at a shore, and anywhere.
const LEVEL_SHORE: f64 = 0.1;
const LEVEL: f64 = 1e-6;
/// A kink is carried above this Péclet number. An edge that is not tracked stays so above half of it.
const CARRIED: f64 = 1.0;
/// For m < 1 a film runs down a slope ahead of any front. It shows above this Péclet number times 1/m − 1.
const FILM_AHEAD: f64 = 0.02;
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

/// Collective. The `zone`, with the nodes that stay monotone. Unless a tracked front `is_left`, that is all that is wet.
pub fn lasting_zone<const N: usize>(domain: &Domain<N>, nodes: &[Node], zone: &[bool], is_left: bool) -> Vec<bool> {
    let (region, mesh) = (&domain.region, domain.mesh());
    let stays_wet = |node: usize| nodes[node].is_wet() && (nodes[node].is_monotone() || !is_left);
    let stays = |node: usize| {
        let was_inside =
            nodes[node].is_monotone() || !is_left && nodes[node].is(Flag::Front) && !nodes[node].is_pinned();
        stays_wet(node) || was_inside && region.neighbours(node).any(stays_wet)
    };
    let mut marks: Vec<u8> =
        (0..nodes.len()).map(|node| u8::from(node < mesh.owned && (zone[node] || stays(node)))).collect();
    mesh.halo.exchange(&mut marks);
    marks.into_iter().map(|mark| mark != 0).collect()
}

/// Collective. The owned nodes that are rough, level or carried.
pub fn unresolved<const N: usize>(model: &Model<N>, domain: &Domain<N>, nodes: &[Node], has_front: bool) -> Vec<usize> {
    let (region, mesh) = (&domain.region, domain.mesh());
    let deepest = |depths: &[f64], node: usize| region.stencils.of(node).map(|other| depths[other]).fold(0.0, f64::max);
    let u: Vec<f64> = nodes.iter().map(|node| model.u(node)).collect();
    let mut near: Vec<f64> =
        (0..nodes.len()).map(|node| if node < mesh.owned { deepest(&u, node) } else { 0.0 }).collect();
    mesh.halo.exchange(&mut near);
    let tail = tail(model, domain, nodes);
    let is_beyond = |node: usize| nodes[node].state() != 2 || tail[node] != 0;
    let is_at_edge = |node: usize| region.neighbours(node).any(is_beyond);
    let is_unresolved = |&node: &usize| {
        let state = &nodes[node];
        if state.state() == 0 || state.is_monotone() && (is_beyond(node) || !is_at_edge(node)) {
            return false;
        }
        let depth = deepest(&near, node);
        let is_carried = state.is_monotone() && peclet(model, domain, node, depth)[0] > 0.5 * CARRIED;
        let is_level = || state.is_wet() && tilt(domain, &u, node) < if is_at_edge(node) { LEVEL_SHORE } else { LEVEL };
        let has_no_front =
            || (1.0 / model.m - 1.0) * peclet(model, domain, node, depth)[1] > FILM_AHEAD && is_at_edge(node);
        is_carried || model.bed.is_some() && (has_no_front() || bend(domain, node) > ROUGH * depth || is_level())
    };
    let mut seeds: Vec<usize> = shared(0..mesh.owned).filter(is_unresolved).collect();
    if has_front {
        let is_carried = |&node: &usize| {
            !nodes[node].is_monotone() && peclet(model, domain, node, deepest(&near, node))[0] > CARRIED
        };
        seeds.extend(kinks(model, domain, nodes).into_iter().filter(is_carried));
    }
    seeds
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

/// How far the bed under an owned node's neighbours lies off its tangent plane.
fn bend<const N: usize>(domain: &Domain<N>, node: usize) -> f64 {
    let (mesh, cells) = (domain.mesh(), domain.mesh().cells_of_nodes.row(node));
    let slopes = cells.iter().filter_map(|&cell| domain.ground(cell as usize)).map(|ground| ground.bed_slope);
    let slope = scale(1.0 / cells.len() as f64, slopes.fold(ORIGIN, add));
    let offset = |other: usize| {
        domain.bed(other) - domain.bed(node) - dot::<N>(slope, sub(mesh.points[other], mesh.points[node]))
    };
    domain.region.neighbours(node).map(|other| offset(other).abs()).fold(0.0, f64::max)
}

/// The largest difference of u + b to a wet neighbour or down to a dry one, over the largest of b to any. It is NaN or infinite on a flat.
fn tilt<const N: usize>(domain: &Domain<N>, u: &[f64], node: usize) -> f64 {
    let (mut tilt, mut relief) = (0.0f64, 0.0f64);
    for other in domain.region.neighbours(node) {
        let fall = domain.bed(node) - domain.bed(other);
        relief = relief.max(fall.abs());
        let drop = u[node] - u[other] + fall;
        tilt = tilt.max(if u[other] > 0.0 { drop.abs() } else { drop });
    }
    tilt / relief
}
