//! What drives the solution from outside: injection, inflow and boundary values.
//!
//! All of it is evaluated on the whole undeformed mesh, since it can wet any dry part.

use super::quadrature::{Rule, rule};
use super::{Interval, Model};
use crate::case::{Boundary, Case, Condition};
use crate::mesh::geometry::{Simplex, combine, norm};
use crate::mesh::{Blueprint, Facet, LocalMesh};
use crate::parallel::{Error, Result};
use std::collections::BTreeMap;

/// Mass given to one node.
#[derive(Clone, Copy, Debug, Default)]
pub struct Load {
    pub injected: f64,
    pub inflow: f64,
}

/// By owned node of the whole local mesh.
type Loads = BTreeMap<u32, Load>;

#[derive(Debug)]
pub struct Forcing<const N: usize> {
    boundaries: Vec<Boundary>,
    /// For each label, an index into `boundaries`.
    by_label: Vec<Option<usize>>,
    facet_rule: Rule<N>,
    steady: bool,
    /// The loads per unit of time, at the last time asked for.
    latest: Option<(f64, Loads)>,
}

impl<const N: usize> Forcing<N> {
    /// Refuses a condition on a group that is not on the boundary, and two conditions on one facet.
    pub fn new(case: &Case, blueprint: &dyn Blueprint<N>) -> Result<Self> {
        let (labels, boundaries) = (blueprint.labels(), case.boundaries.clone());
        let mut by_label = vec![None; labels.count()];
        let on_walls = if boundaries.is_empty() { Vec::new() } else { blueprint.labels_in_use().1 };
        for (index, Boundary { group, formula, .. }) in boundaries.iter().enumerate() {
            let mut covered = on_walls.iter().filter(|&&label| labels.groups_of(label).contains(group)).peekable();
            if covered.peek().is_none() {
                return Err(Error::input(format!("{}: no part of this group lies on the boundary", formula.key)));
            }
            if let Some(other) = covered.find_map(|&label| by_label[label as usize].replace(index)) {
                let other = &boundaries[other].formula.key;
                return Err(Error::input(format!("{} and {other} put two conditions on the same facets", formula.key)));
            }
        }
        let mut formulas = boundaries.iter().map(|boundary| &boundary.formula).chain(&case.source);
        let steady = !formulas.any(|formula| formula.expression.depends_on_time());
        Ok(Self { boundaries, by_label, facet_rule: rule(N - 1, 3), steady, latest: None })
    }

    /// Call when the mesh has been dealt out anew.
    pub fn forget_mesh(&mut self) {
        self.latest = None;
    }

    fn facets<'a>(
        &'a self,
        mesh: &'a LocalMesh<N>,
        wanted: Condition,
    ) -> impl Iterator<Item = (&'a Facet, &'a Boundary)> {
        let facets = if self.boundaries.is_empty() { &[][..] } else { &mesh.facets };
        let walls = facets.iter().filter(|facet| facet.is_wall);
        walls
            .filter_map(|facet| Some((facet, &self.boundaries[self.by_label[facet.label as usize]?])))
            .filter(move |(_, boundary)| boundary.condition == wanted)
    }

    /// For each owned node where u is given: its condition, and its neighbours along that boundary.
    /// Where two such boundaries meet, the group that comes first in the mesh wins.
    pub fn prescribed<'a>(&'a self, mesh: &'a LocalMesh<N>) -> BTreeMap<usize, (&'a Boundary, Vec<usize>)> {
        let mut nodes = BTreeMap::new();
        for (facet, boundary) in self.facets(mesh, Condition::Value) {
            for node in mesh.facet_nodes(facet).filter(|&node| node < mesh.owned) {
                let (first, along) = nodes.entry(node).or_insert((boundary, Vec::new()));
                *first = if boundary.group < first.group { boundary } else { first };
                along.extend(mesh.facet_nodes(facet).filter(|&other| other != node));
            }
        }
        nodes
    }

    /// The owned nodes where the given value is positive at `time`.
    pub fn wetted(&self, mesh: &LocalMesh<N>, time: f64) -> Result<Vec<u32>> {
        let mut nodes = Vec::new();
        for (node, (boundary, _)) in self.prescribed(mesh) {
            nodes.extend((boundary.formula.at(mesh.points[node], time)? > 0.0).then_some(node as u32));
        }
        Ok(nodes)
    }

    /// The mass that the step gives to each owned node of `mesh`, the whole local mesh.
    pub fn loads(&mut self, model: &Model<N>, mesh: &LocalMesh<N>, interval: Interval) -> Result<Vec<(u32, Load)>> {
        let mut loads = Loads::new();
        for (time, weight) in [(interval.start, 1.0 - interval.theta), (interval.end, interval.theta)] {
            if !self.latest.as_ref().is_some_and(|(latest, _)| self.steady || *latest == time) {
                self.latest = Some((time, self.rates(model, mesh, time)?));
            }
            for (&node, rate) in self.latest.iter().flat_map(|(_, rates)| rates) {
                let load = loads.entry(node).or_default();
                load.injected += weight * interval.length() * rate.injected;
                load.inflow += weight * interval.length() * rate.inflow;
            }
        }
        Ok(loads.into_iter().collect())
    }

    fn rates(&self, model: &Model<N>, mesh: &LocalMesh<N>, time: f64) -> Result<Loads> {
        let mut injected = vec![0.0; if model.may_inject() { mesh.ids.len() } else { 0 }];
        for cell in (0..mesh.cells.len()).take_while(|_| model.may_inject()) {
            let corners = mesh.corners(cell);
            let measure = Simplex::new(&corners).measure;
            for (shape, weight) in &model.rule {
                let rate = measure * weight * model.injection(combine(shape, &corners), time)?;
                mesh.nodes_of(cell).iter().zip(shape).for_each(|(&node, share)| injected[node] += share * rate);
            }
        }
        let fed = (0..).zip(injected).take(mesh.owned).filter(|&(_, injected)| injected > 0.0);
        let mut rates: Loads = fed.map(|(node, injected)| (node, Load { injected, inflow: 0.0 })).collect();
        for (facet, boundary) in self.facets(mesh, Condition::Inflow) {
            let inward = Simplex::new(&mesh.corners(facet.cell as usize)).gradients[facet.opposite as usize];
            let mut corners = [[0.0; 3]; N];
            corners.iter_mut().zip(mesh.facet_nodes(facet)).for_each(|(corner, node)| *corner = mesh.points[node]);
            for (shape, weight) in &self.facet_rule {
                let rate =
                    (N - 1) as f64 * norm(inward) * weight * boundary.formula.at(combine(shape, &corners), time)?;
                for (node, share) in
                    mesh.facet_nodes(facet).zip(shape).filter(|&(node, _)| node < mesh.owned && rate != 0.0)
                {
                    rates.entry(node as u32).or_default().inflow += share * rate;
                }
            }
        }
        Ok(rates)
    }
}
