//! Takes a state into a new monotone zone, with the mass that it had in every cell.

use super::{Normals, classify, untangle};
use crate::problem::state::{Node, Placed};
use crate::problem::{Domain, Model};
use std::array::from_fn;

/// Collective. Marks the nodes of the `zone` and those beside it, and sends them home.
pub fn pin<const N: usize>(model: &Model<N>, domain: &Domain<N>, nodes: &mut [Node], zone: &[bool]) {
    for node in 0..domain.mesh().owned {
        let (state, is_pinned) = (&mut nodes[node], domain.region.stencils.of(node).any(|other| zone[other]));
        if zone[node] && !state.is_monotone() && state.is_wet() {
            // Its trend is that of u from now on. One that is only borrowed may dwarf the value, and says nothing of u.
            let per_value = if state.age > 0 { model.exponent() * model.u(state) / state.value } else { 0.0 };
            (state.trend, state.ringing) = (state.trend.map(|trend| trend * per_value), 0.0);
        }
        state.enter_zone(zone[node], is_pinned);
    }
    domain.mesh().halo.exchange(nodes);
}

/// Collective. The `old` state in the `zone`, and the mass that some owned nodes at its seam still have to be given.
/// `has_elements` tells whether any rank has a node outside it.
pub fn fall_back<const N: usize>(
    model: &Model<N>,
    domain: &Domain<N>,
    old: &[Node],
    zone: &[bool],
    has_elements: bool,
) -> (Vec<Node>, Vec<(usize, f64)>) {
    let (mesh, mut nodes) = (domain.mesh(), old.to_vec());
    pin(model, domain, &mut nodes, zone);
    if has_elements {
        let pinned = domain.owned_where(&nodes, |node| node.is_pinned() && !node.is_monotone() && node.value == 0.0);
        classify(domain, &mut nodes, &pinned, &Normals::default());
        let normals = Normals::new(model, domain, &nodes);
        untangle(domain, &mut nodes, &normals, false);
    }
    let mut debts = vec![0.0; mesh.ids.len()];
    let has_changed = |&node: &usize| {
        nodes[node].is_monotone() != old[node].is_monotone() || nodes[node].displacement != old[node].displacement
    };
    for cell in (0..mesh.cells.len()).filter(|&cell| mesh.nodes_of(cell).iter().any(has_changed)) {
        let corners = mesh.nodes_of(cell);
        let mass = |nodes: &[Node]| {
            let states = corners.map(|node| &nodes[node]);
            let measure = Placed::new(&mesh.corners(cell), states.map(|node| node.displacement)).simplex.measure;
            model.equation.storage(measure * model.mean_u(states), domain.ground(cell))
        };
        // A surplus fills the low corners of a monotone cell, so that it makes no new peak.
        let (debt, u) = (mass(old) - mass(&nodes), corners.map(|node| model.u(&nodes[node])));
        let heads: [f64; N] = from_fn(|j| u[j] + domain.bed(corners[j]));
        let top = (0..N).filter(|&j| u[j] > 0.0).map(|j| heads[j]).fold(f64::MIN, f64::max);
        let rooms: [f64; N] =
            from_fn(|j| if nodes[corners[j]].is_monotone() { (top - heads[j]).max(0.0) } else { 0.0 });
        let fills = debt > 0.0 && rooms.iter().sum::<f64>() > 0.0;
        let shares = if fills { rooms } else { u };
        for j in (0..N).filter(|&j| shares[j] > 0.0) {
            debts[corners[j]] += debt * shares[j] / shares.iter().sum::<f64>();
        }
    }
    let mut at_seam = Vec::new();
    for node in (0..mesh.owned).filter(|&node| debts[node] != 0.0) {
        let u = model.u(&nodes[node]) + debts[node] / domain.capacity(node);
        match nodes[node].is_monotone() && u > 0.0 {
            true => model.set_u(&mut nodes[node], u),
            false => at_seam.push((node, debts[node])),
        }
    }
    mesh.halo.exchange(&mut nodes);
    (nodes, at_seam)
}
