//! Splits the mass that came in during a step among the boundaries and the wells.

use super::{Balance, Setting};
use crate::fem::{Assembly, Equations};
use crate::forcing::{Load, Offer};
use crate::state::{Node, Role};
use std::collections::BTreeMap;

/// Collective. By boundary and then by well, for the solved `nodes`, at which the `assembly` has its rows.
pub(super) fn by_port<const N: usize>(
    setting: &Setting<N>,
    equations: &Equations<N>,
    assembly: &Assembly<N>,
    nodes: &[Node],
    balance: &Balance,
) -> Vec<f64> {
    let &Setting { model, domain, forcing, old, loads, .. } = setting;
    let [boundaries, wells] = forcing.ports();
    let mut flows = vec![0.0; boundaries + wells];
    if flows.is_empty() {
        return flows;
    }
    let residual = |node: usize| {
        assembly
            .row_of(node)
            .filter(|_| nodes[node].role == Role::PRESCRIBED)
            .map_or(0.0, |row| assembly.rows[row].residual)
    };
    for (node, (boundary, _)) in forcing.prescribed(domain.mesh()) {
        flows[model.problem.boundaries.partition_point(|other| other.group < boundary.group)] += residual(node);
    }
    for node in equations.leaks.nodes() {
        let u = [old, nodes].map(|nodes| model.u(&nodes[node]));
        equations.leaks.losses(node, u, equations.interval).for_each(|(port, loss)| flows[port] -= loss);
    }

    let mut pumps = BTreeMap::<(u64, bool), Vec<&Offer>>::new();
    let mut net = BTreeMap::<(u64, bool), f64>::new();
    for offer in &forcing.offers {
        *net.entry((offer.id, offer.port >= boundaries)).or_default() += offer.mass;
        flows[offer.port] += offer.mass;
        if offer.mass < 0.0 {
            pumps.entry((offer.id, offer.port >= boundaries)).or_default().push(offer);
        }
    }
    let loads: BTreeMap<usize, Load> = if pumps.is_empty() { BTreeMap::new() } else { loads.iter().copied().collect() };
    for ((id, is_well), offers) in pumps {
        let asked: f64 = offers.iter().map(|offer| -offer.mass).sum();
        let in_region = domain.region.find(id).and_then(|node| Some((node, loads.get(&node)?)));
        let unmet = in_region.map_or_else(
            // Far from all water, a pump takes only what other wells give its node.
            || -net[&(id, is_well)].min(0.0),
            |(node, load)| {
                let met = if equations.demand(node) > 0.0 { assembly.met(node) } else { f64::from(old[node].is_wet()) };
                (1.0 - met) * -if is_well { load.injected } else { load.inflow }.min(0.0)
            },
        );
        offers.iter().for_each(|offer| flows[offer.port] -= unmet * offer.mass / asked);
    }

    domain.comm.sum_in_place(&mut flows);
    let (through_walls, through_wells) = flows.split_at_mut(boundaries);
    settle(through_walls, balance.inflow);
    if model.source.is_none() {
        settle(through_wells, balance.source);
    }
    flows
}

/// Shares out what the ledger's `total` has beyond the `flows`: rounding, and loads that wait until they can wet a node.
fn settle(flows: &mut [f64], total: f64) {
    let (rest, size) = (total - flows.iter().sum::<f64>(), flows.iter().map(|flow| flow.abs()).sum::<f64>());
    flows.iter_mut().filter(|flow| **flow != 0.0).for_each(|flow| *flow += rest * flow.abs() / size);
}
