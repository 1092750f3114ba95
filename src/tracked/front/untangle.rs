//! Repairs inverted cells by the smallest moves that lift them just clear of flat.
//!
//! The moves that cost no accuracy come first: dry nodes beside the front step aside, and front
//! nodes shift along the front, beside their rails. Then front nodes move along their rails,
//! off the true front. What is still inverted shrinks back towards the undeformed mesh, which is
//! valid, so the repair always ends.

use super::roles::Direction;
use super::thresholds::*;
use super::{Normals, least_eta, snap};
use crate::mesh::Point;
use crate::mesh::geometry::{ORIGIN, Simplex, add, dot, norm, scale, spacing, sub};
use crate::problem::Domain;
use crate::problem::state::{Flag, Node, Placed, Role};
use rayon::prelude::*;
use rustc_hash::FxHashMap;
use std::array::from_fn;

/// The largest correction asked of a node in each direction: along the three axes, and along its rail.
#[derive(Clone, Copy, Default)]
struct Push {
    up: [f64; 4],
    down: [f64; 4],
}

impl Push {
    fn ask(&mut self, [x, y, z]: Point, eta: f64) {
        for (k, amount) in [x, y, z, eta].into_iter().enumerate() {
            (self.up[k], self.down[k]) = (self.up[k].max(amount), self.down[k].min(amount));
        }
    }
}

/// Collective. Leaves no inverted cell. Front nodes may shift along the front where it has a
/// normal. With `confine`, one that was moved along its rail is held there, and cannot go back in this step.
pub fn untangle<const N: usize>(domain: &Domain<N>, nodes: &mut [Node], normals: &Normals, confine: bool) {
    let displaced = domain.owned_where(nodes, |node| node.displacement != ORIGIN);
    untangle_among(domain, nodes, &displaced, normals, confine);
}

/// [`untangle`], where the `candidates` include all the owned nodes that are displaced.
pub(super) fn untangle_among<const N: usize>(
    domain: &Domain<N>,
    nodes: &mut [Node],
    candidates: &[usize],
    normals: &Normals,
    confine: bool,
) {
    let mesh = domain.mesh();
    let mut suspects: Vec<usize> =
        candidates.iter().copied().filter(|&node| nodes[node].displacement != ORIGIN).collect();
    // The part of a step that costs no accuracy.
    let free_part = |node: usize, state: &Node, step: Point| {
        let along_walls = |vector: Point| domain.walls.along(node, vector);
        let may_sidestep = state.role != Role::PRESCRIBED;
        match along_walls(normals.unit(node, state.rail)) {
            _ if state.is(Flag::Loose) => along_walls(step),
            normal if norm(normal) > SHORTEST_NORMAL && may_sidestep => across::<N>(along_walls(step), normal),
            _ => ORIGIN,
        }
    };
    for sweep in 0.. {
        suspects.extend(
            (mesh.owned..nodes.len()).filter(|&ghost| nodes[ghost].role != Role::WET || nodes[ghost].is(Flag::Front)),
        );
        let mut is_listed = vec![false; mesh.cells.len()];
        let cells = suspects.drain(..).flat_map(|node| mesh.cells_of_nodes.of(node));
        let cells: Vec<usize> = cells.filter(|&cell| !std::mem::replace(&mut is_listed[cell], true)).collect();
        let shape =
            |cell: usize| Shape::new(&mesh.corners(cell), mesh.nodes_of(cell).map(|node| nodes[node].displacement));
        let inverted: Vec<(usize, Shape<N>)> =
            cells.into_par_iter().with_min_len(512).filter_map(|cell| Some((cell, shape(cell)?))).collect();
        if !domain.comm.any(!inverted.is_empty()) {
            return;
        }
        let mut pushes = FxHashMap::<usize, Push>::default();
        for (cell, shape) in inverted {
            let corners = mesh.nodes_of(cell);
            let free = from_fn(|j| free_part(corners[j], &nodes[corners[j]], shape.simplex.gradients[j]));
            let corrections = shape.repair(corners.map(|node| &nodes[node]), free, sweep);
            for (node, (step, eta)) in corners.into_iter().zip(corrections).filter(|&(node, _)| node < mesh.owned) {
                pushes.entry(node).or_default().ask(step, eta);
            }
        }
        for (node, Push { up, down }) in pushes {
            let [x, y, z, eta] = from_fn(|k| up[k] + down[k]);
            let step = if sweep >= MOST_PASSES { [x, y, z] } else { free_part(node, &nodes[node], [x, y, z]) };
            step_aside(domain, node, &mut nodes[node], step);
            give_way::<N>(&mut nodes[node], eta, confine);
            suspects.push(node);
        }
        mesh.halo.exchange(nodes);
    }
}

fn across<const N: usize>(vector: Point, normal: Point) -> Point {
    sub(vector, scale(dot::<N>(vector, normal) / dot::<N>(normal, normal), normal))
}

fn step_aside<const N: usize>(domain: &Domain<N>, node: usize, state: &mut Node, step: Point) {
    let size = spacing::<N>(domain.node_measures[node]);
    let snapped = |vector: Point| domain.walls.along(node, vector.map(|x| size * snap(x / size)));
    if step != ORIGIN {
        state.displacement = match state.rail {
            ORIGIN => snapped(add(state.displacement, step)),
            _ => add(state.displacement, snapped(step)),
        };
    }
}

fn give_way<const N: usize>(node: &mut Node, eta: f64, confine: bool) {
    if node.rail == ORIGIN {
        return;
    }
    node.slide_to(if eta == 0.0 { node.eta } else { snap(node.eta + eta).clamp(least_eta::<N>(node), NEAREST) });
    let [low, high] = node.bounds;
    node.bounds = [low.min(node.eta), high.max(node.eta)];
    if eta != 0.0 && confine && node.role != Role::PRESCRIBED {
        node.bounds[usize::from(eta < 0.0)] = node.eta;
        node.mark(Flag::FullReach, eta > 0.0 || node.is(Flag::FullReach));
        node.hold_against(if eta < 0.0 { Direction::Inwards } else { Direction::Outwards });
    }
}

/// An inverted or flat cell.
struct Shape<const N: usize> {
    simplex: Simplex<N>,
    /// The undeformed least height over the dimension, squared.
    reach: f64,
    /// The measure that the cell's present base would give with the undeformed least height.
    full: f64,
}

impl<const N: usize> Shape<N> {
    /// `None` if the cell is sound.
    #[inline]
    fn new(undeformed: &[Point; N], displacements: [Point; N]) -> Option<Self> {
        let (simplex, rest) = (Placed::new(undeformed, displacements).simplex, Simplex::new(undeformed));
        if simplex.measure > SQUEEZED * rest.measure {
            return None;
        }
        let widest = |simplex: &Simplex<N>| simplex.gradients.iter().map(|&g| dot::<N>(g, g)).fold(0.0, f64::max);
        let full = rest.measure * (widest(&simplex) / widest(&rest)).sqrt();
        (simplex.measure <= TRIFLE * full).then(|| Self {
            simplex,
            reach: rest.measure * rest.measure / widest(&rest),
            full,
        })
    }

    /// For each corner, a step along its `free` direction and a change of `eta`: one Gauss–Newton step on the measure.
    fn repair(&self, nodes: [&Node; N], free: [Point; N], sweep: usize) -> [(Point, f64); N] {
        let Self { simplex: Simplex { measure, gradients }, reach, full } = *self;
        if sweep >= MOST_PASSES {
            let share = (FREE_LIFT * (1 + sweep - MOST_PASSES) as f64).min(1.0);
            return nodes.map(|node| (scale(-share, node.aside()), -share * node.eta));
        }
        let by_free = reach * (0..N).map(|j| dot::<N>(free[j], free[j])).sum::<f64>();
        let is_free = sweep < PATIENCE as usize && by_free > FREE_EFFECT * full * full;
        let rates: [f64; N] = from_fn(|j| {
            let rate = dot::<N>(gradients[j], nodes[j].rail);
            let end = if rate > 0.0 { NEAREST } else { least_eta::<N>(nodes[j]) };
            if is_free || (nodes[j].eta - end).abs() < TRIFLE { 0.0 } else { rate }
        });
        let effect = by_free + rates.iter().map(|rate| rate * rate).sum::<f64>();
        let missing = if is_free { FREE_LIFT } else { CLEARANCE } * full - measure;
        // The damping keeps a nearly useless direction from asking for a huge move.
        let damping = (2.0 * missing).powi(2) + missing * by_free.sqrt();
        let multiplier = missing / (effect + damping).max(f64::MIN_POSITIVE);
        from_fn(|j| (scale(multiplier * reach, free[j]), multiplier * rates[j]))
    }
}
