//! The slope of u^m just behind the front.
//!
//! u^m is nearly linear there, so its slope tells where the front should be.

use super::rules::Rule;
use crate::mesh::Point;
use crate::mesh::geometry::{ORIGIN, dot};
use crate::problem::state::{Flag, Node};
use crate::problem::{Domain, Model};
use rustc_hash::FxHashMap;

/// By front node, the mean slope over the cells of its heir.
#[derive(Debug, Default)]
pub struct Slopes {
    by_node: FxHashMap<u32, Point>,
    is_measured: bool,
}

/// Whether the flux or a sink can take the front back, and a rule restrains the nodes there.
pub(super) fn limits_rear<const N: usize>(model: &Model<N>) -> bool {
    model.equation.may_recede(model.equation.source.reacts()) && Rule::Restraint.applies::<N>()
}

/// Whether some rule needs the slope at every front node, and not only at the enclosed ones.
fn is_needed_everywhere<const N: usize>(model: &Model<N>) -> bool {
    limits_rear(model) || Rule::March.applies::<N>() || N == 4 && Rule::Restraint.applies::<N>()
}

impl Slopes {
    pub(super) fn are_needed<const N: usize>(model: &Model<N>) -> bool {
        N > 2 && Rule::Restraint.applies::<N>() || is_needed_everywhere(model)
    }

    /// Collective. `outer` includes the owned front nodes.
    pub fn new<const N: usize>(model: &Model<N>, domain: &Domain<N>, nodes: &[Node], outer: &[usize]) -> Self {
        let (region, mesh) = (&domain.region, domain.mesh());
        let wanted = if is_needed_everywhere(model) { Flag::Front } else { Flag::Enclosed };
        let front = || outer.iter().copied().chain(mesh.owned..nodes.len()).filter(|&node| nodes[node].is(wanted));
        let mut at_heirs = FxHashMap::default();
        for heir in front().filter_map(|node| region.find(nodes[node].heir)).filter(|&heir| heir < mesh.owned) {
            at_heirs.entry(heir as u32).or_insert_with(|| domain.mean_slope(nodes, heir, |node| model.u_pow_m(node)));
        }
        mesh.halo.exchange_sparse(&mut at_heirs);
        let inherited = |node: usize| Some((node as u32, *at_heirs.get(&(region.find(nodes[node].heir)? as u32))?));
        let mut by_node = front().filter(|&node| node < mesh.owned).filter_map(inherited).collect();
        mesh.halo.exchange_sparse(&mut by_node);
        Self { by_node, is_measured: true }
    }

    /// Whether these are the default, empty slopes, under which restrained nodes stay where they are.
    pub(super) fn is_frozen(&self) -> bool {
        !self.is_measured
    }

    pub(super) fn at(&self, node: usize) -> Point {
        self.by_node.get(&(node as u32)).copied().unwrap_or(ORIGIN)
    }

    /// The share of its rail over which u^m, falling from `level` at the target, would reach 0.
    pub(super) fn expected_gap(&self, node: usize, rail: Point, level: f64) -> f64 {
        let fall = dot::<4>(self.at(node), rail);
        if fall > 0.0 { level / fall } else { f64::INFINITY }
    }
}
