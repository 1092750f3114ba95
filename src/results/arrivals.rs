//! When the front first passed each node's undeformed place.

use crate::problem::state::{Flag, Interval, Node, Role};
use crate::problem::{Domain, Model};
use crate::results::checkpoint::Arrival;
use rustc_hash::FxHashMap;

/// By global id. An entry stays on its rank when the mesh is dealt out anew, so a node that dries and turns wet again
/// may have a later one on another rank.
#[derive(Debug, Default)]
pub struct Arrivals(FxHashMap<u64, f64>);

impl Arrivals {
    pub fn iter(&self) -> impl Iterator<Item = Arrival> + '_ {
        self.0.iter().map(|(&id, &time)| (id, time))
    }

    pub fn add(&mut self, arrivals: impl IntoIterator<Item = Arrival>) {
        for (id, time) in arrivals {
            self.0.entry(id).and_modify(|earlier| *earlier = earlier.min(time)).or_insert(time);
        }
    }

    /// Gives `time` to all the wet nodes.
    pub fn add_wet<const N: usize>(&mut self, domain: &Domain<N>, nodes: &[Node], time: f64) {
        self.add(
            domain.owned_where(nodes, |node| node.state() == 2).into_iter().map(|node| (domain.mesh().ids[node], time)),
        );
    }

    /// Collective. Adds the nodes that have turned wet in a step. The rate of u^m is smooth up to the front, so a node's
    /// u^m over the rate behind it is the time since the front passed.
    pub fn add_step<const N: usize>(
        &mut self,
        model: &Model<N>,
        domain: &Domain<N>,
        [old, new]: [&[Node]; 2],
        step: Interval,
    ) {
        let (mesh, region) = (domain.mesh(), &domain.region);
        let rate_of = |node: usize| (model.u_pow_m(&new[node]) - model.u_pow_m(&old[node])) / step.length();
        let fresh: Vec<usize> =
            (0..mesh.owned).filter(|&node| new[node].state() == 2 && old[node].state() != 2).collect();
        let mut rates = FxHashMap::<u32, f64>::default();
        loop {
            let known = |node: usize| {
                if old[node].state() == 2 { rate_of(node) } else { *rates.get(&(node as u32)).unwrap_or(&0.0) }
            };
            let rate = |&node: &usize| {
                let around = region.neighbours(node).map(known).filter(|&rate| rate > 0.0);
                let (sum, count) = around.fold((0.0, 0.0), |(sum, count), rate| (sum + rate, count + 1.0));
                // What a source or a wall wets is wet from the start of the step.
                let is_forced = new[node].is(Flag::Fed) || count == 0.0 && new[node].role == Role::PRESCRIBED;
                (is_forced || count > 0.0).then(|| (node as u32, if is_forced { rate_of(node) } else { sum / count }))
            };
            let found: Vec<_> =
                fresh.iter().filter(|&&node| !rates.contains_key(&(node as u32))).filter_map(rate).collect();
            let has_grown = !found.is_empty();
            rates.extend(found);
            let [has_grown, is_open] = domain
                .comm
                .max([has_grown, fresh.iter().any(|&node| !rates.contains_key(&(node as u32)))].map(f64::from));
            if has_grown * is_open == 0.0 {
                break;
            }
            mesh.halo.exchange_sparse(&mut rates);
        }
        self.add(fresh.into_iter().map(|node| {
            let Some(&rate) = rates.get(&(node as u32)) else { return (mesh.ids[node], step.start) };
            // A front node may have gone beyond its place before this step.
            let (eta, target) = (old[node].eta.min(0.0), region.find(old[node].target));
            let head_start = target.map_or(0.0, |target| -eta / (1.0 - eta) * model.u_pow_m(&old[target]) / rate);
            (mesh.ids[node], (step.end - model.u_pow_m(&new[node]) / rate).max(step.start - head_start))
        }));
    }
}
