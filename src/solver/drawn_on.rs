//! The nodes that their loads make monotone: those that a pump draws on, or whose load is faint.
//!
//! Only a monotone node can hold a load whose u^m underflows. But a front that runs into monotone nodes is not tracked, so the tail of a source
//! is handed towards its middle instead.

use super::Setting;
use crate::mesh::best_by;
use crate::numerics::SMALLEST;
use crate::parallel::shared;
use crate::problem::Domain;
use crate::tracked::front::NEGLIGIBLE;
use rayon::prelude::*;

/// A sink is narrow where it falls by this factor from node to node.
const NARROW: f64 = 4.0;
/// A node keeps at least this share of its load, while its cells spread the rest.
const KEPT_SHARE: f64 = 0.1;
/// A tail has under this share of the mean load, so no more than this share of the mass is handed on.
const TAIL: f64 = 1e-5;
/// An heir's load is greater by this factor, so that an even drizzle stays where it falls.
const STEEPER: f64 = 1.01;

/// The owned nodes that a pump or a leaky well acts on, or that a well or a wall wets against a sink.
pub(super) fn drawn_on<const N: usize>(setting: &Setting<N>) -> Vec<usize> {
    let &Setting { domain, forcing, old, loads, .. } = setting;
    let pumps = loads.iter().filter(|(_, load)| load.injected < 0.0 || load.inflow < 0.0);
    let mut nodes: Vec<usize> = pumps.map(|&(node, _)| node).collect();
    if !nodes.is_empty() {
        let prescribed = forcing.prescribed(domain.mesh());
        nodes.retain(|node| !prescribed.contains_key(node));
    }
    nodes.extend(forcing.leaky_wells(domain));
    // In elements a sink acts only where it is wet, so a pond that is narrower than a cell would fill and dry by turns.
    let fed = forcing.offers.iter().filter(|offer| offer.mass > 0.0).filter_map(|offer| domain.region.find(offer.id));
    nodes.extend(fed.filter(|&node| !old[node].is_wet() && forcing.thirst(domain.region.parents[node] as usize) > 0.0));
    nodes
}

/// Collective. The owned nodes whose sinks ask for more than diffusion can bring them across a cell: all of them, and those
/// where the sink is also narrow. Such a sink acts as a pump, and in elements it would raise u around it.
pub(super) fn overdrawn<const N: usize>(setting: &Setting<N>) -> [Vec<usize>; 2] {
    let &Setting { model, domain, forcing, old, interval, .. } = setting;
    let (region, mesh) = (&domain.region, domain.mesh());
    let u: Vec<f64> = shared(old).map(|node| model.u(node)).collect();
    // By node: what it asks for, as a fall of u, and the highest u in its stencil.
    let of_node = |node: usize| {
        let highest = region.highest_around(node, |other| u[other]);
        [forcing.thirst(region.parents[node] as usize) / domain.capacity(node), highest]
    };
    let mut known: Vec<[f64; 2]> = shared(0..mesh.owned).map(of_node).collect();
    known.resize(old.len(), [0.0; 2]);
    mesh.halo.exchange(&mut known);
    let is_overdrawn = |&node: &usize| {
        let depth = || region.highest_around(node, |other| known[other][1]);
        let brought = |depth: f64| depth * domain.diffusion_number(node, interval.length(), depth.powf(model.m));
        known[node][0] > 0.0 && old[node].state() != 0 && known[node][0] > brought(depth())
    };
    let all: Vec<usize> = shared(0..mesh.owned).filter(is_overdrawn).collect();
    let is_narrow = |&node: &usize| region.neighbours(node).any(|other| known[node][0] > NARROW * known[other][0]);
    let narrow = all.iter().copied().filter(is_narrow).collect();
    [all, narrow]
}

/// Whether some owned node is dry, and no source wets it.
pub(super) fn stays_dry<const N: usize>(&Setting { domain, old, loads, .. }: &Setting<N>) -> bool {
    let rained = loads.iter().filter(|&&(node, load)| load.injected > 0.0 && !old[node].is_wet()).count();
    old[..domain.mesh().owned].iter().filter(|node| !node.is_wet()).count() > rained
}

/// This rank's faint loads.
pub(super) struct Faint {
    nodes: Vec<usize>,
    /// By node, the u that its load alone would give it.
    rises: Vec<f64>,
    /// The mass of all loads, the volume that they fall on, and the number of faint ones.
    pub sums: [f64; 3],
}

impl Faint {
    pub fn new<const N: usize>(&Setting { model, domain, old, loads, .. }: &Setting<N>, peak: f64) -> Self {
        let (mut rises, mut mass, mut volume) = (vec![0.0; old.len()], 0.0, 0.0);
        for &(node, load) in loads.iter().filter(|(_, load)| load.injected + load.inflow > 0.0) {
            rises[node] = (load.injected + load.inflow) / domain.capacity(node);
            (mass, volume) = (mass + load.injected + load.inflow, volume + domain.capacity(node));
        }
        let is_faint = |&node: &usize| {
            rises[node] > NEGLIGIBLE * peak
                && !old[node].is_wet()
                && model.value_of(KEPT_SHARE * rises[node]) < SMALLEST
        };
        let nodes: Vec<usize> = loads.iter().map(|&(node, _)| node).filter(is_faint).collect();
        Self { sums: [mass, volume, nodes.len() as f64], nodes, rises }
    }

    /// Collective. Given the `sums` of all ranks, returns the nodes that hand their load on, each with the id of its heir.
    /// The others are added to those that are to be `monotone`.
    pub fn hand_on<const N: usize>(
        self,
        domain: &Domain<N>,
        sums: [f64; 3],
        monotone: &mut Vec<usize>,
    ) -> Vec<(usize, u64)> {
        let (Self { nodes, mut rises, .. }, [mass, volume, count], mut heirs) = (self, sums, Vec::new());
        if count > 0.0 {
            domain.mesh().halo.exchange(&mut rises);
        }
        for node in nodes {
            let (ids, around) = (&domain.mesh().ids, domain.region.neighbours(node).map(|other| (other, rises[other])));
            match best_by(ids, around.filter(|&(_, rise)| rise > STEEPER * rises[node])) {
                Some(best) if rises[node] * volume < TAIL * mass => heirs.push((node, ids[best])),
                _ => monotone.push(node),
            }
        }
        heirs
    }
}
