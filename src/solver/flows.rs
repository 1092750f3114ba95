//! Splits the mass that came in during a step among the boundaries, the wells and the terms of the source.

use super::balance::Opening;
use super::{Assembly, Balance, Setting, budget};
use crate::problem::forcing::{Load, Offer};
use crate::problem::state::{Node, Role};
use crate::tracked::Equations;
use std::collections::BTreeMap;

/// By boundary, then by well, and then by term of the source.
#[derive(Clone, Debug, Default)]
pub struct Flows {
    /// The mass that has come in.
    pub masses: Vec<f64>,
    /// What it would have taken besides, had there been enough.
    pub unmet: Vec<f64>,
}

impl Flows {
    pub fn new(count: usize) -> Self {
        Self { masses: vec![0.0; count], unmet: vec![0.0; count] }
    }

    /// From the `sums` of [`by_port`] over all ranks. In the `balance`, all that wells give turns into source.
    pub(super) fn of_step<const N: usize>(setting: &Setting<N>, sums: &[f64], balance: &mut Balance) -> Self {
        let (count, leaked) = (sums.len() / 2, sums[sums.len() - 1]);
        let mut masses = sums[..count].to_vec();
        (balance.source, balance.inflow) = (balance.source - leaked, balance.inflow + leaked);
        // A lone term has all that the source gave beside the wells.
        if setting.model.case.terms.sources.len() == 1 {
            masses[count - 1] = balance.source - masses[setting.forcing.ports()[0]..count - 1].iter().sum::<f64>();
        }
        Self { masses, unmet: sums[count..2 * count].to_vec() }
    }

    /// As rates over a time of this `length`.
    pub fn per(&self, length: f64) -> Self {
        let [masses, unmet] = [&self.masses, &self.unmet].map(|all| all.iter().map(|mass| mass / length).collect());
        Self { masses, unmet }
    }

    pub fn add(&mut self, other: &Self) {
        for (totals, parts) in [(&mut self.masses, &other.masses), (&mut self.unmet, &other.unmet)] {
            totals.iter_mut().zip(parts).for_each(|(total, part)| *total += part);
        }
    }
}

/// This rank's masses, then its unmet masses, and what its wells have leaked. For the solved `nodes`, at which the
/// `assembly` has its rows.
pub(super) fn by_port<const N: usize>(
    setting: &Setting<N>,
    equations: &Equations<N>,
    (opening, assembly): (&Opening, &Assembly<N>),
    nodes: &[Node],
) -> Vec<f64> {
    let &Setting { model, domain, forcing, old, loads, .. } = setting;
    let [boundaries, wells] = forcing.ports();
    let (mut flows, mut lacks, mut leaked) = (vec![0.0; boundaries + wells], vec![0.0; boundaries + wells], 0.0);
    if flows.is_empty() && model.case.terms.sources.is_empty() {
        return vec![0.0];
    }
    let residual = |node: usize| {
        assembly
            .row_of(node)
            .filter(|_| nodes[node].role == Role::PRESCRIBED)
            .map_or(0.0, |row| assembly.rows[row].residual)
    };
    for (node, (boundary, _)) in forcing.prescribed(domain.mesh()) {
        flows[model.case.boundaries.partition_point(|other| other.group < boundary.group)] += residual(node);
    }
    for node in equations.leaks.nodes() {
        let u = [old, nodes].map(|nodes| model.u(&nodes[node]));
        for (port, loss) in equations.leaks.losses(node, u, equations.interval) {
            flows[port] -= loss;
            leaked += if port >= boundaries { loss } else { 0.0 };
        }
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
        for offer in offers {
            flows[offer.port] -= unmet * (offer.mass / asked);
            lacks[offer.port] -= unmet * (offer.mass / asked);
        }
    }
    let budget = budget::by_term(setting, equations, (opening, assembly), nodes);
    let column = |k: usize| budget.iter().map(move |term| term[k]);
    flows.into_iter().chain(column(0)).chain(lacks).chain(column(1)).chain([leaked]).collect()
}
