//! The reaction at a monotone node, which takes the node's own u all over its share of its cells.

use super::{Edges, Monotone};
use crate::input::expression::{Snapshot, Tabulated};
use crate::mesh::geometry::{ORIGIN, Simplex, combine};
use crate::numerics::Scalar;
use crate::parallel::shared;
use crate::problem::forcing::SourceRules;
use crate::problem::state::Node;
use crate::problem::{Domain, Model};
use rayon::prelude::*;
use std::array::from_fn;
use std::sync::Arc;

/// By owned node, the points of its share: for each the measure, and the source's row.
type Spots = Vec<Vec<f64>>;

/// The spots for the last rules, which seldom change.
pub(super) type KeptSpots = std::sync::Mutex<Option<(usize, Arc<dyn Send + Sync>, Arc<Spots>)>>;

/// The source at one end of the step.
pub(super) struct Reacting {
    source: Snapshot,
    injects: bool,
    width: usize,
    spots: Arc<Spots>,
}

impl Reacting {
    pub fn new<const N: usize>(
        (model, domain): (&Model<N>, &Domain<N>),
        edges: &Edges,
        rules: &SourceRules<N>,
        time: f64,
    ) -> Option<Self> {
        let (source, injects) = model.equation.source.tabulated()?;
        let mut kept = edges.spots.lock().unwrap_or_else(|poisoned| poisoned.into_inner());
        // The rules are kept too, so that no others get their address.
        let address = if rules.is_empty() { 0 } else { Arc::as_ptr(rules).addr() };
        kept.take_if(|(other, ..)| *other != address);
        let (.., spots) =
            kept.get_or_insert_with(|| (address, rules.clone(), Arc::new(spots(domain, edges, rules, source))));
        Some(Self { source: source.at(time), injects: *injects, width: source.width(), spots: spots.clone() })
    }

    /// The integral of a `rate` against an owned node's φ. It is a function of a spot's row.
    #[inline(always)]
    fn integral<T: Scalar>(&self, node: usize, rate: impl Fn(&[f64]) -> T) -> T {
        self.spots[node].chunks_exact(1 + self.width).fold(0.0.into(), |sum, spot| sum + rate(&spot[1..]) * spot[0])
    }
}

fn spots<const N: usize>(domain: &Domain<N>, edges: &Edges, rules: &SourceRules<N>, source: &Tabulated) -> Spots {
    let of_node = |node: usize| {
        let (mesh, share, mut spots) = (domain.mesh(), &edges.shares[node], Vec::<f64>::new());
        // Spots with the same row, as in one pixel or on one side of a jump, are one.
        let mut add = |measure: f64, point| {
            let row: Vec<f64> = source.row(point).collect();
            match spots.chunks_exact_mut(1 + row.len()).find(|spot| spot[1..] == row) {
                Some(spot) => spot[0] += measure,
                None => spots.extend([measure].into_iter().chain(row)),
            }
        };
        if source.width() == 0 && share.measure > 0.0 {
            add(share.measure, ORIGIN);
        }
        for cell in
            mesh.cells_of_nodes.of(node).filter(|&cell| source.width() > 0 && edges.has_cell(mesh.nodes_of(cell)))
        {
            let (points, corner) = (mesh.corners(cell), mesh.corner_of(cell, node));
            let measure = Simplex::new(&points).measure * domain.ground(cell).map_or(1.0, |ground| ground.weight);
            match rules.get(&domain.region.parent_cells[cell]) {
                Some(rule) => rule
                    .iter()
                    .for_each(|(shape, weight)| add(measure * weight * shape[corner], combine(shape, &points))),
                None => add(
                    measure / N as f64,
                    combine(&from_fn(|k| (1.0 + f64::from(k == corner)) / (N + 1) as f64), &points),
                ),
            }
        }
        spots
    };
    shared(0..edges.shares.len()).map(of_node).collect()
}

/// At one end of the step, in mass per unit of time: the injection that a node's source includes, and the limit of the
/// rest as u goes to 0.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct WhenDry {
    pub injection: f64,
    pub reaction: f64,
}

impl<const N: usize> Monotone<'_, N> {
    /// By owned node and end of the step; empty if nothing reacts.
    pub(super) fn find_when_dry(&self) -> Vec<[WhenDry; 2]> {
        let Some(ends) = &self.reacting else { return Vec::new() };
        let at_end = |node: usize, end: &Reacting| {
            // A source with no value at 0, such as u log u, has its limit.
            let at_zero = |row: &[f64]| end.source.evaluate(row, 0.0).0.max(0.0);
            let injection = if end.injects { end.integral(node, at_zero) } else { 0.0 };
            WhenDry {
                injection,
                reaction: end.integral(node, |row| end.source.evaluate(row, self.least).0) - injection,
            }
        };
        shared(0..self.edges.shares.len()).map(|node| ends.each_ref().map(|end| at_end(node, end))).collect()
    }

    pub fn theta(&self, node: usize) -> f64 {
        self.thetas[node]
    }

    /// The mass that the reaction has given an owned node in the step to this `state`, where a share of its thirst was `met`.
    pub fn reacted(&self, node: usize, state: &Node, met: f64) -> f64 {
        let acts = state.is_monotone() || state.is_wet();
        let closed =
            if acts { self.step * self.thetas[node] * self.reaction(node, 1, self.model.u(state)) } else { 0.0 };
        self.openings[node].source + closed + (1.0 - met) * self.openings[node].thirst
    }

    /// The mass that the reaction gives an owned node in a unit of time, at one `end` of the step.
    #[inline]
    pub(super) fn reaction<T: Scalar>(&self, node: usize, end: usize, u: T) -> T {
        let Some(ends) = &self.reacting else { return 0.0.into() };
        // At 0 it takes the limit, so that the node's equation has no jump where it dries.
        let rate = |row: &[f64]| {
            let (rate, by_u) = ends[end].source.evaluate(row, u.value().max(self.least));
            u.through(rate, by_u)
        };
        ends[end].integral(node, rate) - self.when_dry[node][end].injection.into()
    }
}
