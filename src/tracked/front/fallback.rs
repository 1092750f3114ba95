//! Takes a state into a new monotone zone, with the mass that it had in every cell.

use super::thresholds::MOST_CHANGE;
use super::{Normals, classify, commit, outer_nodes, untangle};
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
    let released: Vec<usize> =
        (0..mesh.owned).filter(|&node| old[node].is_monotone() && nodes[node].role == Role::WET).collect();
    for _ in 0..if handed_in.is_empty() { 0 } else { SWEEPS } {
        let paid = |&node: &usize| {
            let part = |cell: usize| parts((model, domain), &nodes, cell)[mesh.corner_of(cell, node)];
            let factor = 1.0 + debts[node] / mesh.cells_of_nodes.of(node).map(part).sum::<f64>().max(SMALLEST);
            let (mut state, u) = (nodes[node], model.u(&nodes[node]) * factor.clamp(1.0 / MOST_CHANGE, MOST_CHANGE));
            model.set_value(&mut state, model.value_of(u).max(SMALLEST));
            (node, state)
        };
        let updates = released.iter().map(paid).collect();
        commit(domain, &mut nodes, updates);
        debts = debts_by_node((model, domain), (old, handed_in), &nodes);
    }
    let mut unpaid = Vec::new();
    for node in (0..mesh.owned).filter(|&node| debts[node] != 0.0) {
        let u = model.u(&nodes[node]) + debts[node] / domain.capacity(node);
        match nodes[node].is_monotone() && u > 0.0 {
            true => model.set_u(&mut nodes[node], u),
            false => unpaid.push((node, debts[node])),
        }
    }
    mesh.halo.exchange(&mut nodes);
    (nodes, unpaid)
}

/// The mass of a cell in parts: what each corner would add by doubling its u, to first order.
fn parts<const N: usize>((model, domain): (&Model<N>, &Domain<N>), nodes: &[Node], cell: usize) -> [f64; N] {
    let states = domain.mesh().nodes_of(cell).map(|node| &nodes[node]);
    let measure = Placed::new(&domain.mesh().corners(cell), states.map(|node| node.displacement)).simplex.measure;
    model.parts_of_mean_u(states).map(|part| model.equation.storage(measure * part, domain.ground(cell)))
}

/// By owned node, its share of the mass that the cells have lost from `old` to `nodes`, with what was `handed_in`.
fn debts_by_node<const N: usize>(
    (model, domain): (&Model<N>, &Domain<N>),
    (old, handed_in): (&[Node], &[f64]),
    nodes: &[Node],
) -> Vec<f64> {
    let (mesh, mut debts) = (domain.mesh(), handed_in.to_vec());
    debts.resize(nodes.len(), 0.0);
    let shape = |node: &Node| (node.is_monotone(), node.displacement, node.value);
    let has_changed = |&node: &usize| shape(&old[node]) != shape(&nodes[node]);
    for cell in (0..mesh.cells.len()).filter(|&cell| mesh.nodes_of(cell).iter().any(has_changed)) {
        let (corners, mass) = (mesh.nodes_of(cell), |nodes: &[Node]| f64::sum(&parts((model, domain), nodes, cell)));
        // A surplus fills the low corners of a monotone cell, so that it makes no new peak.
        let (debt, u) = (mass(old) - mass(nodes), corners.map(|node| model.u(&nodes[node])));
        let heads: [f64; N] = from_fn(|j| u[j] + domain.bed(corners[j]));
        let top = (0..N).filter(|&j| u[j] > 0.0).map(|j| heads[j]).fold(f64::MIN, f64::max);
        let rooms: [f64; N] =
            from_fn(|j| if nodes[corners[j]].is_monotone() { (top - heads[j]).max(0.0) } else { 0.0 });
        let shares = if debt > 0.0 && f64::sum(&rooms) > 0.0 { rooms } else { u };
        for j in (0..N).filter(|&j| shares[j] > 0.0) {
            debts[corners[j]] += debt * shares[j] / f64::sum(&shares);
        }
    }
    debts
}
