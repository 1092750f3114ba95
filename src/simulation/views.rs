//! What the present state looks like: its nodes, its cells, its front, u at any point, and its error.

use super::Simulation;
use crate::input::case::Method;
use crate::mesh::Point;
use crate::mesh::geometry::add;
use crate::parallel::Result;
use crate::problem::forcing::check_inside;
use crate::problem::state::Role;
use crate::results::norms::{Field, Measures, Norm, flux_in, u_at};
use crate::results::{FrontCorner, FurtherFields, NodeFields};
use rustc_hash::FxHashSet;

/// One node of the present solution.
#[derive(Clone, Copy, Debug)]
pub struct Sample {
    pub id: u64,
    pub undeformed: Point,
    pub position: Point,
    pub u: f64,
    /// The node's share of the undeformed mesh's measure.
    pub measure: f64,
}

impl<const N: usize> Simulation<N> {
    pub fn measures(&self) -> Measures {
        Measures::new(&self.model, &self.domain, &self.nodes, self.distribution.blueprint.nodes())
    }

    /// Collective. `None` without an exact solution.
    pub fn error(&self, norm: Norm) -> Result<Option<f64>> {
        let Self { model, distribution, domain, nodes, .. } = self;
        self.norms
            .as_ref()
            .map(|norms| norms.of(norm, model, &distribution.mesh, domain, nodes, self.time()))
            .transpose()
    }

    pub fn field(&self) -> Field<N> {
        Field::new(&self.model, &self.domain, &self.nodes)
    }

    /// Collective. In L1 and L2.
    pub fn distance(&self, other: Field<N>) -> Result<[f64; 2]> {
        other.distance(&self.model, &self.distribution.mesh, &self.domain, &self.nodes, self.case.mesh.is_curved)
    }

    /// The share of the nodes at the edge of the wet region that follow the front; 0 if there is no edge.
    pub(super) fn tracked_share(&self) -> f64 {
        self.edge_tracking().filter(|_| self.case.scheme.method != Method::Fem).unwrap_or(0.0)
    }

    /// The same, or `None` if there is no edge.
    pub(super) fn edge_tracking(&self) -> Option<f64> {
        let owned = &self.nodes[..self.domain.mesh().owned];
        let edge = || owned.iter().filter(|node| node.state() == 1 && node.role != Role::PRESCRIBED);
        let [tracked, all] =
            self.comm.sum([edge().filter(|node| !node.is_pinned()).count(), edge().count()].map(|n| n as f64));
        (all > 0.0).then(|| tracked / all)
    }

    /// Collective. The mass that varies from place to place: what lies above both the lowest u and the lowest head.
    pub(super) fn varying_mass(&self) -> f64 {
        let (Self { model, domain, nodes, comm, .. }, owned) = (self, 0..self.domain.mesh().owned);
        let levels = |node: usize| [0.0, domain.bed(node)].map(|bed| model.u(&nodes[node]) + bed);
        let lower = |least: [f64; 2], levels: [f64; 2]| [0, 1].map(|k| least[k].max(-levels[k]));
        let [u, head] = comm.max(owned.clone().map(levels).fold([f64::MIN; 2], lower));
        let above = |node: usize| domain.capacity(node) * (levels(node)[0] + u).min(levels(node)[1] + head);
        comm.sum([owned.map(above).sum()])[0]
    }

    fn sample(&self, node: usize) -> Sample {
        let mesh = self.domain.mesh();
        Sample {
            id: mesh.ids[node],
            undeformed: mesh.points[node],
            position: add(mesh.points[node], self.nodes[node].displacement),
            u: self.model.u(&self.nodes[node]),
            measure: self.domain.node_measures[node],
        }
    }

    pub(super) fn fields(&self) -> impl Iterator<Item = NodeFields> + '_ {
        (0..self.domain.mesh().owned).map(|node| {
            let (state, parent) = (&self.nodes[node], self.domain.region.parents[node] as usize);
            let kappa = if state.value == 0.0 { 0.0 } else { self.material.at_node(&self.distribution.mesh, parent) };
            NodeFields {
                id: self.domain.mesh().ids[node],
                displacement: state.displacement,
                u: self.model.u(state),
                pressure: kappa * self.model.u_pow_m(state).copysign(state.value) / self.model.m,
                state: state.state().into(),
            }
        })
    }

    pub(super) fn further_fields(&self) -> FurtherFields<'_> {
        let Self { model, domain, nodes, .. } = self;
        let (mesh, ids) = (domain.mesh(), &self.distribution.mesh.cell_ids);
        let of_cell = |cell: usize| {
            (ids[domain.region.parent_cells[cell] as usize], flux_in(model, domain, nodes, cell, self.time()))
        };
        let is_unlike = model.exponent() != 1.0;
        let monotone =
            (0..mesh.owned).filter(|&node| is_unlike && nodes[node].is_monotone()).map(|node| mesh.ids[node]).collect();
        FurtherFields {
            bed: model.bed.as_ref(),
            flux: self.case.output.writes_flux.then(|| mesh.owned_cells().map(of_cell).collect()),
            monotone,
        }
    }

    /// The corners of this rank's cells that hold mass. Not collective.
    pub(super) fn wet_cells(&self) -> impl Iterator<Item = [Sample; N]> + '_ {
        let cells = self.domain.mesh().owned_cells().map(|cell| self.domain.mesh().nodes_of(cell));
        let wet = cells.filter(|cell| cell.iter().any(|&node| self.nodes[node].value != 0.0));
        wet.map(|cell| cell.map(|node| self.sample(node)))
    }

    /// The `N` − 1 corners of each of this rank's facets between wet and dry, but for those on a wall. A segment has the
    /// wet side on its left, and a triangle's normal points away from it. Not collective.
    pub(super) fn front(&self) -> Vec<FrontCorner> {
        let mesh = self.domain.mesh();
        let walls = mesh.facets.iter().filter(|facet| facet.is_wall);
        let walls: FxHashSet<(usize, usize)> =
            walls.map(|facet| (facet.cell as usize, facet.opposite.into())).collect();
        let mut front = Vec::new();
        for (cell, corners) in mesh.owned_cells().map(|cell| (cell, mesh.nodes_of(cell))) {
            let mut wet = (0..N).filter(|&j| self.nodes[corners[j]].state() == 2);
            let (Some(apex), None) = (wet.next(), wet.next()) else { continue };
            if walls.contains(&(cell, apex)) {
                continue;
            }
            let first = front.len();
            let facet = (0..N).filter(|&j| j != apex).map(|j| self.sample(corners[j]));
            front.extend(facet.map(|Sample { id, position, .. }| FrontCorner { id, position }));
            if N > 2 && apex % 2 == 1 {
                front.swap(first, first + 1);
            }
        }
        front
    }

    /// u at points that are the same on every rank. It is 0 outside the mesh.
    pub(super) fn u_at(&self, points: &[Point]) -> Vec<f64> {
        u_at(&self.model, &self.domain, &self.nodes, points)
    }

    /// Refuses a probe outside the mesh.
    pub(super) fn check_probe(&self, key: &str, at: Point) -> Result<()> {
        check_inside(self.comm, &self.distribution.mesh, "probe", [(key.into(), at)].into_iter())
    }
}
