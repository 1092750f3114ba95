//! Repairs inverted cells by the smallest moves that lift them just clear of flat.
//!
//! Dry nodes beside the front give way first, as that changes no equation. Then front nodes move
//! along their rails. What is still inverted shrinks back towards the undeformed mesh, which is
//! valid, so the repair always ends.

use super::NEAREST;
use crate::fem::{Domain, Flag, Node, Placed, Role};
use crate::mesh::Point;
use crate::mesh::geometry::{ORIGIN, Simplex, add, dot, scale};
use rustc_hash::FxHashMap;
use std::array::from_fn;

/// A cell is sound while its least height is this share of the undeformed one, far above rounding.
const THINNEST: f64 = 1e-6;
/// The share that a repair aims for, by front nodes and by dry ones.
const LIFT: f64 = 2e-3;
const DRY_LIFT: f64 = 2e-2;
const DRY_SWEEPS: usize = 12;
const SWEEPS: usize = 60;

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

/// Collective. Leaves no inverted cell. With `confine`, a front node that was moved is held there,
/// and cannot go back in this step.
pub fn untangle<const N: usize>(domain: &Domain<N>, nodes: &mut [Node], confine: bool) {
    let mesh = domain.mesh();
    let mut moved: Vec<usize> = (0..mesh.owned).filter(|&node| nodes[node].displacement != ORIGIN).collect();
    for sweep in 0.. {
        moved.extend(
            (mesh.owned..nodes.len()).filter(|&ghost| nodes[ghost].role != Role::WET || nodes[ghost].is(Flag::Front)),
        );
        let mut cells: Vec<usize> = moved.drain(..).flat_map(|node| mesh.cells_of_nodes.of(node)).collect();
        cells.sort_unstable();
        cells.dedup();
        let mut pushes = FxHashMap::<usize, Push>::default();
        for cell in cells {
            let corners = mesh.nodes_of(cell);
            let Some(corrections) = repair(&mesh.corners(cell), corners.map(|node| &nodes[node]), sweep) else {
                continue;
            };
            for (node, (step, eta)) in corners.into_iter().zip(corrections) {
                if node < mesh.owned {
                    pushes.entry(node).or_default().ask(step, eta);
                }
            }
        }
        if !domain.comm.any(!pushes.is_empty()) {
            return;
        }
        for (node, Push { up, down }) in pushes {
            let [x, y, z, eta] = from_fn(|k| up[k] + down[k]);
            give_way(&mut nodes[node], [x, y, z], eta, confine);
            moved.push(node);
        }
        mesh.halo.exchange(nodes);
    }
}

fn give_way(node: &mut Node, step: Point, eta: f64, confine: bool) {
    node.displacement = add(node.displacement, step);
    if eta == 0.0 {
        return;
    }
    node.slide_to((node.eta + eta).clamp(0.0, NEAREST));
    let [low, high] = node.bounds;
    node.bounds = [low.min(node.eta), high.max(node.eta)];
    if confine && node.role != Role::PRESCRIBED {
        node.bounds[usize::from(eta < 0.0)] = node.eta;
        (node.role, node.pushed) = (Role::HELD, if eta < 0.0 { 1 } else { -1 });
    }
}

/// For each corner, a free step and a change of `eta` that repair the cell; `None` if it is sound.
fn repair<const N: usize>(undeformed: &[Point; N], nodes: [&Node; N], sweep: usize) -> Option<[(Point, f64); N]> {
    let (now, rest) = (Placed::new(undeformed, nodes.map(|node| node.displacement)).simplex, Simplex::new(undeformed));
    let widest = |simplex: &Simplex<N>| simplex.gradients.iter().map(|&g| dot::<N>(g, g)).fold(0.0, f64::max);
    // The measure that the cell's present base would give with the undeformed least height.
    let full = rest.measure * (widest(&now) / widest(&rest)).sqrt();
    if now.measure > THINNEST * full || nodes.iter().all(|node| node.displacement == ORIGIN) {
        return None;
    }
    if sweep >= SWEEPS {
        let share = (0.02 * (1 + sweep - SWEEPS) as f64).min(1.0);
        return Some(nodes.map(|node| match node.rail == ORIGIN {
            true => (scale(-share, node.displacement), 0.0),
            false => (ORIGIN, -share * node.eta),
        }));
    }
    let free: [Point; N] = from_fn(|j| if nodes[j].is(Flag::Loose) { now.gradients[j] } else { ORIGIN });
    let reach = rest.measure * rest.measure / widest(&rest);
    let by_dry = reach * free.iter().map(|&g| dot::<N>(g, g)).sum::<f64>();
    let dry_alone = sweep < DRY_SWEEPS && by_dry > 1e-4 * full * full;
    let rates: [f64; N] = from_fn(|j| match dot::<N>(now.gradients[j], nodes[j].rail) {
        rate if dry_alone || nodes[j].eta == if rate > 0.0 { NEAREST } else { 0.0 } => 0.0,
        rate => rate,
    });
    let effect = by_dry + rates.iter().map(|rate| rate * rate).sum::<f64>();
    let missing = if dry_alone { DRY_LIFT } else { LIFT } * full - now.measure;
    // The damping keeps a nearly useless direction from asking for a huge move.
    let multiplier = missing / (effect + 4.0 * missing * missing).max(f64::MIN_POSITIVE);
    Some(from_fn(|j| (scale(multiplier * reach, free[j]), multiplier * rates[j])))
}
