//! The monotone cells as nodes with volumes and edges with conductances, on the undeformed mesh.

use super::gains::Sides;
use crate::mesh::Point;
use crate::mesh::geometry::{ORIGIN, Simplex, add, cross, dot, scale, sub};
use crate::problem::physics::{Ground, Link};
use crate::problem::state::Node;
use crate::problem::{Domain, Model};
use std::array::from_fn;

pub(super) const NO_EDGE: u32 = u32::MAX;
/// Two gradients whose cosine is below this are at right angles but for rounding.
const RIGHT_ANGLE: f64 = 1e-10;

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Edge {
    /// The first has the lower id, so that the ranks of the two ends find the same flow to the last bit.
    pub ends: [u32; 2],
    pub link: Link,
    /// ∫ φ φ_a φ_b, by which elements couple the two masses.
    pub overlap: f64,
}

impl Edge {
    fn reversed(self) -> Self {
        let Self { ends: [a, b], link, .. } = self;
        Self { ends: [b, a], link: Link { fall: -link.fall, drift: -link.drift, ..link }, ..self }
    }
}

/// An owned node's share of its monotone cells.
#[derive(Clone, Debug, Default)]
pub(super) struct Share {
    /// With the porosity, and without.
    pub volume: f64,
    pub measure: f64,
    /// The sums over its edges that take u away in proportion to u, u^m and u^(m + 1).
    pub outlets: [f64; 3],
}

#[derive(Default)]
pub struct Edges {
    /// By node, whether it was monotone when these were built.
    zone: Vec<bool>,
    pub(super) shares: Vec<Share>,
    pub(super) edges: Vec<Edge>,
    /// So many edges come first. The others, such as the diagonals of a box, only couple masses.
    pub(super) conducting: usize,
    /// Laid out like the region's stencils: twice the edge, plus which end the row's node is.
    pub(super) of_entries: Vec<u32>,
    /// Likewise, the weight of each neighbour's u in a node's mean slope; empty unless the blend needs it.
    pub(super) gradients: Vec<Point>,
    /// Empty without a law.
    pub(super) sides: Sides,
    pub(super) spots: super::reaction::KeptSpots,
}

/// The slope s for which κ K s is the drift, so that the drift enters an edge as a fall does.
fn slope_of_drift(kappa: f64, Ground { tensor, drift, .. }: &Ground) -> Point {
    let cofactors: [Point; 3] = from_fn(|k| cross(tensor[(k + 1) % 3], tensor[(k + 2) % 3]));
    scale(1.0 / (kappa * dot::<4>(tensor[0], cofactors[0])), cofactors.map(|row| dot::<4>(row, *drift)))
}

/// By corner of a cell, the τ of its edge to `corner`.
pub(super) fn conductances<const N: usize>(
    model: &Model<N>,
    (kappa, ground): (f64, Option<&Ground>),
    Simplex { measure, gradients }: &Simplex<N>,
    corner: usize,
) -> [f64; N] {
    let product = |i: usize, j: usize| {
        model.equation.conductance(kappa, ground, gradients[i.min(j)], gradients[i.max(j)]) / measure
    };
    let own = product(corner, corner);
    let counts = |j: usize, tau: f64| j != corner && tau.abs() > RIGHT_ANGLE * own.min(product(j, j));
    from_fn(|j| Some(-product(corner, j)).filter(|&tau| counts(j, tau)).unwrap_or(0.0))
}

impl Edges {
    /// Whether these are the edges of the monotone cells among the `nodes`.
    pub fn serve(&self, nodes: &[Node]) -> bool {
        self.zone.iter().copied().eq(nodes.iter().map(Node::is_monotone))
    }

    /// Whether the cell with these `corners` is monotone.
    pub(super) fn has_cell<const N: usize>(&self, corners: [usize; N]) -> bool {
        corners.iter().any(|&node| self.zone[node])
    }

    pub fn new<const N: usize>(model: &Model<N>, domain: &Domain<N>, nodes: &[Node]) -> Self {
        let (mesh, stencils) = (domain.mesh(), &domain.region.stencils);
        let (zone, of_entries) = (nodes.iter().map(Node::is_monotone).collect(), vec![NO_EDGE; stencils.items.len()]);
        let needs_slopes = model.equation.is_advective && model.blends();
        let gradients = vec![ORIGIN; if needs_slopes { stencils.items.len() } else { 0 }];
        let mut all = Self {
            zone,
            shares: vec![Share::default(); mesh.owned],
            edges: Vec::new(),
            conducting: 0,
            of_entries,
            gradients,
            sides: Sides::default(),
            spots: Default::default(),
        };
        let mut around = Vec::new();
        for node in (0..mesh.owned).filter(|&node| nodes[node].is_pinned()) {
            around.clear();
            around.resize(stencils.row(node).len(), Edge::default());
            let gradients = all.gradients.get_mut(stencils.range(node)).unwrap_or_default();
            for cell in mesh.cells_of_nodes.of(node).filter(|&cell| domain.is_monotone(nodes, cell)) {
                all.shares[node].add(model, domain, (node, cell), &mut around, gradients);
            }
            for (entry, mut edge) in stencils.range(node).zip(around.iter().copied()).filter(|(_, e)| e.overlap > 0.0) {
                let other = stencils.items[entry] as usize;
                edge.link.fall = domain.bed(node) - domain.bed(other);
                let conductance = edge.link.conductance.max(0.0);
                let outlets = [edge.link.drift.max(0.0), conductance * edge.link.fall.max(0.0), conductance];
                all.shares[node].outlets = from_fn(|k| all.shares[node].outlets[k] + outlets[k]);
                if other > node {
                    let is_second = mesh.ids[other] < mesh.ids[node];
                    all.of_entries[entry] = 2 * all.edges.len() as u32 + u32::from(is_second);
                    let edge = Edge { ends: [node as u32, other as u32], ..edge };
                    all.edges.push(if is_second { edge.reversed() } else { edge });
                } else if let Ok(offset) = stencils.row(other).binary_search(&(node as u32)) {
                    all.of_entries[entry] = all.of_entries[stencils.range(other).start + offset] ^ 1;
                }
            }
        }
        all.put_conducting_first();
        if let Some(law) = domain.law() {
            all.sides = Sides::new(model, domain, law, &all, nodes);
        }
        all
    }

    fn put_conducting_first(&mut self) {
        let is_idle = |edge: &Edge| edge.link.conductance == 0.0 && edge.link.drift == 0.0;
        self.conducting = self.edges.iter().filter(|edge| !is_idle(edge)).count();
        let (mut next, mut sorted) = ([0, self.conducting], self.edges.clone());
        let place = |edge: &Edge| {
            let next = &mut next[usize::from(is_idle(edge))];
            (sorted[*next], *next) = (*edge, *next + 1);
            *next as u32 - 1
        };
        let places: Vec<u32> = self.edges.iter().map(place).collect();
        for entry in self.of_entries.iter_mut().filter(|entry| **entry != NO_EDGE) {
            *entry = places[*entry as usize >> 1] << 1 | *entry & 1;
        }
        self.edges = sorted;
    }
}

impl Share {
    /// Adds a cell to this share of `node`, and to the edges `around` it.
    fn add<const N: usize>(
        &mut self,
        model: &Model<N>,
        domain: &Domain<N>,
        (node, cell): (usize, usize),
        around: &mut [Edge],
        gradients: &mut [Point],
    ) {
        let (mesh, (kappa, ground)) = (domain.mesh(), domain.material(cell));
        let (points, corner) = (mesh.corners(cell), mesh.corner_of(cell, node));
        let simplex = Simplex::new(&points);
        let part = simplex.measure / N as f64;
        let (volume, measure) = (model.equation.storage(part, ground), part * ground.map_or(1.0, |g| g.weight));
        (self.volume, self.measure) = (self.volume + volume, self.measure + measure);
        let slope = ground.filter(|ground| ground.drift != ORIGIN).map_or(ORIGIN, |g| slope_of_drift(kappa, g));
        let conductances = conductances(model, (kappa, ground), &simplex, corner);
        for j in (0..N).filter(|&j| j != corner) {
            let Ok(offset) = domain.region.stencils.row(node).binary_search(&mesh.cells[cell][j]) else { continue };
            let Edge { link, overlap, .. } = &mut around[offset];
            link.conductance += conductances[j];
            link.drift += conductances[j] * dot::<N>(slope, sub(points[j], points[corner]));
            *overlap += volume / (N + 1) as f64;
            if let Some(gradient) = gradients.get_mut(offset) {
                *gradient = add(*gradient, scale(1.0 / (N as f64 * domain.node_measures[node]), simplex.gradients[j]));
            }
        }
    }
}
