//! Takes a state into a new monotone zone, with the mass that it had in every cell.

use super::thresholds::MOST_CHANGE;
use super::{Normals, classify, outer_nodes, untangle};
use crate::numerics::{Number, SMALLEST};
use crate::problem::state::{Flag, Node, Placed, Role};
use crate::problem::{Domain, Model};
use std::array::from_fn;

/// Nodes that leave the zone find their values in so many sweeps. The step sees to what is left of their debts.
const SWEEPS: usize = 4;

/// Collective. Marks the nodes of the `zone` and those beside it, and sends them home.
pub fn pin<const N: usize>(model: &Model<N>, domain: &Domain<N>, nodes: &mut [Node], zone: &[bool]) {
    for node in 0..domain.mesh().owned {
        let (state, is_pinned) = (&mut nodes[node], domain.region.stencils.of(node).any(|other| zone[other]));
        if zone[node] != state.is_monotone() && state.is_wet() {
            // In the zone a trend is that of u. One that is only borrowed may dwarf the value, and says nothing.
            let per_value = model.exponent() * model.u(state) / state.value;
            let factor = if state.age == 0 {
                0.0
            } else if zone[node] {
                per_value
            } else {
                1.0 / per_value
            };
            (state.trend, state.ringing) = (state.trend.map(|trend| trend * factor), 0.0);
        }
        state.enter_zone(zone[node], is_pinned);
    }
    domain.mesh().halo.exchange(nodes);
}

/// Collective. The `old` state in the `zone`, and the mass that some owned nodes outside it still have to be given. That
/// includes what was `handed_in` to them, if anything. `has_elements` tells whether any rank has a node outside the zone.
pub fn change_zone<const N: usize>(
    (model, domain): (&Model<N>, &Domain<N>),
    (old, handed_in): (&[Node], &[f64]),
    zone: &[bool],
    has_elements: bool,
) -> (Vec<Node>, Vec<(usize, f64)>) {
    let (mesh, mut nodes) = (domain.mesh(), old.to_vec());
    pin(model, domain, &mut nodes, zone);
    if has_elements {
        let mut due = outer_nodes(domain, &nodes);
        due.retain(|&node| nodes[node].is_pinned() || old[node].is_pinned());
        // Where the edge has been monotone, its nodes join the front at X0, and do not set out from their targets.
        for &node in due.iter().filter(|&&node| old[node].is_monotone()) {
            if domain.region.neighbours(node).any(|other| nodes[other].state() == 2) {
                nodes[node].mark(Flag::Front, true);
                nodes[node].start_sliding();
            }
        }
        classify(domain, &mut nodes, &due, &Normals::default());
        let normals = Normals::new(model, domain, &nodes);
        untangle(domain, &mut nodes, &normals, false);
    }
    let mut debts = debts_by_node((model, domain), (old, handed_in), &nodes);
    for _ in 0..if handed_in.is_empty() { 0 } else { SWEEPS } {
        for (node, state) in nodes.iter_mut().enumerate().take(mesh.owned).filter(|(_, node)| node.role == Role::WET) {
            let [debt, part] = debts[node];
            if debt != 0.0 && old[node].is_monotone() {
                let value = model.value_of(model.u(state) * (1.0 + debt / part).clamp(1.0 / MOST_CHANGE, MOST_CHANGE));
                model.set_value(state, value.max(SMALLEST));
            }
        }
        mesh.halo.exchange(&mut nodes);
        debts = debts_by_node((model, domain), (old, handed_in), &nodes);
    }
    let mut unpaid = Vec::new();
    for (node, [debt, _]) in debts.into_iter().enumerate().take(mesh.owned).filter(|(_, [debt, _])| *debt != 0.0) {
        let u = model.u(&nodes[node]) + debt / domain.capacity(node);
        match nodes[node].is_monotone() && u > 0.0 {
            true => model.set_u(&mut nodes[node], u),
            false => unpaid.push((node, debt)),
        }
    }
    mesh.halo.exchange(&mut nodes);
    (nodes, unpaid)
}

/// By owned node, its share of the mass that the cells have lost from `old` to `nodes`, with what was `handed_in`; and
/// what it would add to those cells by doubling its u, to first order.
fn debts_by_node<const N: usize>(
    (model, domain): (&Model<N>, &Domain<N>),
    (old, handed_in): (&[Node], &[f64]),
    nodes: &[Node],
) -> Vec<[f64; 2]> {
    let mesh = domain.mesh();
    let mut debts: Vec<_> = (0..nodes.len()).map(|node| [handed_in.get(node).copied().unwrap_or(0.0), 0.0]).collect();
    let has_changed = |&node: &usize| {
        let (before, after) = (&old[node], &nodes[node]);
        (after.is_monotone(), after.displacement, after.value)
            != (before.is_monotone(), before.displacement, before.value)
    };
    for cell in (0..mesh.cells.len()).filter(|&cell| mesh.nodes_of(cell).iter().any(has_changed)) {
        let corners = mesh.nodes_of(cell);
        let parts = |nodes: &[Node]| {
            let states = corners.map(|node| &nodes[node]);
            let measure = Placed::new(&mesh.corners(cell), states.map(|node| node.displacement)).simplex.measure;
            model.parts_of_mean_u(states).map(|part| model.equation.storage(measure * part, domain.ground(cell)))
        };
        let (before, after) = (parts(old), parts(nodes));
        // A surplus fills the low corners of a monotone cell, so that it makes no new peak.
        let (debt, u) = (f64::sum(&before) - f64::sum(&after), corners.map(|node| model.u(&nodes[node])));
        let heads: [f64; N] = from_fn(|j| u[j] + domain.bed(corners[j]));
        let top = (0..N).filter(|&j| u[j] > 0.0).map(|j| heads[j]).fold(f64::MIN, f64::max);
        let rooms: [f64; N] =
            from_fn(|j| if nodes[corners[j]].is_monotone() { (top - heads[j]).max(0.0) } else { 0.0 });
        let shares = if debt > 0.0 && f64::sum(&rooms) > 0.0 { rooms } else { u };
        for j in (0..N).filter(|&j| shares[j] > 0.0) {
            let [owed, part] = &mut debts[corners[j]];
            (*owed, *part) = (*owed + debt * shares[j] / f64::sum(&shares), *part + after[j]);
        }
    }
    debts
}
