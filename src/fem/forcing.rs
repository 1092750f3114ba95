//! What drives the solution from outside: injection, wells, inflow and boundary values.
//!
//! All of it is evaluated on the whole undeformed mesh, since it can wet any dry part. Loads are integrals over the
//! step, by Gauss's rule, so they do not depend on θ.

use super::cubature::{Cubature, Integrand, Sample, moment};
use super::leaks::Spot;
use super::quadrature::rule;
use super::source::{AIM, ROUNDING, SOME_U, Source, SourceRules};
use super::watch::Watch;
use super::{Domain, Interval, Leaks, Model, Node, check_inside, points};
use crate::case::{Boundary, Case, Condition, Formula, Terms, Well};
use crate::mesh::geometry::{Simplex, centroid, combine, norm};
use crate::mesh::{Blueprint, Facet, LocalMesh, Point};
use crate::parallel::{Comm, Error, Result};
use std::array::from_fn;
use std::collections::BTreeMap;

/// The Gauss points in time for a load that changes during a step.
const TIME_POINTS: usize = 3;

/// Mass given to one node, by the source and the wells, and through the boundary.
#[derive(Clone, Copy, Debug, Default)]
pub struct Load {
    pub injected: f64,
    pub inflow: f64,
}

impl Load {
    /// Whether it can wet a dry node.
    pub(crate) fn feeds(&self) -> bool {
        self.injected > 0.0 || self.inflow > 0.0
    }
}

/// The part of a load that one boundary or well would give a node. A pump may not get what it asks for.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Offer {
    /// Counts the boundaries, and then the wells.
    pub port: usize,
    pub id: u64,
    pub mass: f64,
}

/// By owned node of the whole local mesh.
type Loads = BTreeMap<u32, Load>;

#[derive(Debug)]
pub struct Forcing<const N: usize> {
    boundaries: Vec<Boundary>,
    /// For each label, an index into `boundaries`.
    by_label: Vec<Option<usize>>,
    on_facets: Cubature<N>,
    /// One for each boundary, and the source's, once [`Forcing::watch`] has been called.
    boundary_watches: Vec<Watch>,
    source: Option<Source<N>>,
    wells: Vec<Well>,
    /// For each well, its shares of the whole local mesh; empty until they are needed.
    well_shares: Vec<Vec<(u32, f64)>>,
    drift: Vec<Formula>,
    /// One for each well, and then one for each component of the drift.
    other_watches: Vec<Watch>,
    run: [f64; 2],
    /// For the two ends of the last step asked for.
    rules: [SourceRules<N>; 2],
    /// For the same step.
    pub(crate) offers: Vec<Offer>,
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
        let (on_facets, run) = (Cubature::new(N - 1), [case.time.start, case.time.end]);
        let (Terms { wells, drift, .. }, (boundary_watches, other_watches, well_shares, rules)) =
            (case.terms()?, Default::default());
        Ok(Self {
            boundaries,
            by_label,
            on_facets,
            boundary_watches,
            source: None,
            wells,
            well_shares,
            drift,
            other_watches,
            run,
            rules,
            offers: Vec::new(),
        })
    }

    /// Collective. Finds where each formula acts, so that it can be bounded over a step.
    pub(crate) fn watch(&mut self, comm: Comm, model: &Model<N>, mesh: &LocalMesh<N>) {
        let watch = |boundary: &Boundary| {
            let points: Vec<Point> = self.simplices(mesh, boundary).flatten().collect();
            let is_value = boundary.condition == Condition::Value;
            Watch::new(comm, &boundary.formula.expression, points.into_iter(), self.run, is_value)
        };
        self.boundary_watches = self.boundaries.iter().map(watch).collect();
        let watch =
            |source: &Formula| Watch::new(comm, &source.expression, mesh.points.iter().copied(), self.run, false);
        self.source = model.source.as_ref().map(|source| Source::new(source, watch(source)));
        self.other_watches = self.wells.iter().map(|well| &well.rate).chain(&self.drift).map(watch).collect();
    }

    /// Collective. Refuses a well outside the mesh.
    pub(crate) fn check_wells(&self, comm: Comm, mesh: &LocalMesh<N>) -> Result<()> {
        self.wells.iter().try_for_each(|well| check_inside(comm, mesh, &well.key, "well", well.at))
    }

    /// The numbers of boundaries and of wells.
    pub(crate) fn ports(&self) -> [usize; 2] {
        [self.boundaries.len(), self.wells.len()]
    }

    pub(crate) fn has_wells(&self) -> bool {
        !self.wells.is_empty()
    }

    fn source_watch(&self) -> Option<&Watch> {
        self.source.as_ref().map(|source| &source.watch)
    }

    fn watches(&self) -> impl Iterator<Item = &Watch> {
        self.boundary_watches.iter().chain(self.source_watch()).chain(&self.other_watches)
    }

    /// The first time inside `interval` at which a formula switches. It is the same on every rank.
    pub(crate) fn first_switch(&self, interval: Interval) -> Option<f64> {
        self.watches().filter_map(|watch| watch.first_switch(interval)).reduce(f64::min)
    }

    pub(crate) fn may_sink(&self) -> bool {
        self.source_watch().is_some_and(Watch::may_be_negative)
    }

    pub(crate) fn switches_at(&self, time: f64) -> bool {
        self.watches().any(|watch| watch.switches_at(time))
    }

    /// Collective. The longest start of `interval` in which no pulse or cycle can hide.
    pub(crate) fn longest_step(&self, comm: Comm, mesh: &LocalMesh<N>, interval: Interval) -> f64 {
        let [start, end] = interval.inside();
        if self.watches().all(|watch| watch.is_steady(start, end)) {
            return interval.length();
        }
        let on_walls = self.boundary_watches.iter().zip(&self.boundaries);
        let on_walls = on_walls.map(|(watch, boundary)| watch.halvings(self.simplices(mesh, boundary), interval));
        let cells = || (0..mesh.cells.len()).map(|cell| mesh.corners(cell));
        let inside =
            self.source_watch().into_iter().chain(&self.other_watches).map(|watch| watch.halvings(cells(), interval));
        let [halvings] = comm.max([on_walls.chain(inside).max().unwrap_or(0).into()]);
        interval.length() * 0.5f64.powf(halvings)
    }

    /// The largest share of its peak by which a formula that stands in place changes in `interval`, up to 1.
    pub(crate) fn unsteadiness(&self, interval: Interval) -> f64 {
        self.watches().map(|watch| watch.unsteadiness(interval)).fold(0.0, f64::max)
    }

    /// Collective. The mass that the parts of the source which act in `interval` would inject in it at their peak.
    pub(crate) fn foreseen(&self, comm: Comm, interval: Interval) -> f64 {
        let rate = |source: &Source<N>| comm.sum([source.peak_rate(interval.inside()[1])])[0];
        interval.length() * self.source.as_ref().map_or(0.0, rate)
    }

    /// Call when the mesh has been dealt out anew.
    pub fn forget_mesh(&mut self) {
        self.well_shares.clear();
        self.source.iter_mut().for_each(Source::forget_mesh);
    }

    /// The corners of each facet of a boundary, with the first one repeated at the end.
    fn simplices<'a>(&'a self, mesh: &'a LocalMesh<N>, wanted: &'a Boundary) -> impl Iterator<Item = [Point; N]> {
        let facets = self.facets(mesh, wanted.condition).filter(|(_, boundary)| boundary.group == wanted.group);
        facets.map(|(facet, _)| corners_of(mesh, facet))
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
        let (mut loads, [start, end]) = (Loads::new(), interval.inside());
        let mut offers = Vec::new();
        let points_in_time = |watch: &Watch| {
            let order = if watch.is_steady(start, end) { 1 } else { TIME_POINTS };
            let point =
                move |(shape, weight): ([f64; 2], f64)| (start + shape[0] * (end - start), weight * interval.length());
            rule::<2>(2, order).into_iter().map(point)
        };
        if self.watches().next().is_none() {
            // A caller of the library may not have watched, and all else here needs only this rank.
            self.watch(Comm::ALONE, model, mesh);
        }
        if let Some(source) = &mut self.source {
            for (time, duration) in points_in_time(&source.watch).filter(|_| model.may_inject()) {
                source.inject(model, mesh, time, |node, rate| {
                    loads.entry(node).or_default().injected += duration * rate
                })?;
            }
            self.rules = [source.rules(mesh, start)?, source.rules(mesh, end)?];
        }
        if self.well_shares.is_empty() {
            self.well_shares =
                self.wells.iter().map(|well| points::shares(well.at, mesh).unwrap_or_default()).collect();
        }
        let wells = self.wells.iter().zip(&self.well_shares).zip(&self.other_watches);
        for (port, ((well, shares), watch)) in (self.boundaries.len()..).zip(wells) {
            well.rate.at(well.at, end)?;
            let parts = points_in_time(watch).map(|(time, duration)| Ok(duration * well.rate.at(well.at, time)?));
            let mass = parts.sum::<Result<f64>>()?;
            for &(node, share) in shares.iter().filter(|_| mass.abs() > ROUNDING * watch.peak * interval.length()) {
                loads.entry(node).or_default().injected += share * mass;
                offers.push(Offer { port, id: mesh.ids[node as usize], mass: share * mass });
            }
        }
        let boundaries = self.boundaries.iter().zip(&self.boundary_watches).enumerate();
        for (port, (boundary, watch)) in boundaries.filter(|(_, (boundary, _))| boundary.condition == Condition::Inflow)
        {
            // Gauss's points would not see a formula fail in the last of a step.
            let mut middles = self.simplices(mesh, boundary).map(|corners| centroid(&corners));
            middles.try_for_each(|middle| boundary.formula.at(middle, end).map(drop))?;
            for (time, duration) in points_in_time(watch) {
                let integrand =
                    Integrand { formula: &boundary.formula, time, peak: watch.peak, aim: AIM, typical: 0.0 };
                self.add_inflow(model, mesh, boundary, &integrand, |node, rate| {
                    loads.entry(node as u32).or_default().inflow += duration * rate;
                    offers.push(Offer { port, id: mesh.ids[node], mass: duration * rate });
                })?;
            }
        }
        self.offers = offers;
        Ok(loads.into_iter().collect())
    }

    /// A rule on a facet whose weights add up to its measure on the whole body, with the inflow at u = 0.
    fn facet_rule(
        &self,
        model: &Model<N>,
        mesh: &LocalMesh<N>,
        facet: &Facet,
        integrand: &Integrand,
    ) -> Result<Vec<Sample<N>>> {
        let (&Integrand { formula, time, .. }, corners) = (integrand, corners_of(mesh, facet));
        let inward = Simplex::new(&mesh.corners(facet.cell as usize)).gradients[facet.opposite as usize];
        // An inflow that depends on u may show its features only at some u.
        let at_some_u = formula.expression.depends_on_u().then(|| formula.with(formula.expression.with_u(SOME_U)));
        let featured = at_some_u
            .and_then(|formula| self.on_facets.adapt(&Integrand { formula: &formula, ..*integrand }, &corners).ok());
        let is_at_zero = featured.is_none();
        let (mut samples, _) = featured.map_or_else(|| self.on_facets.adapt(integrand, &corners), Ok)?;
        for sample in &mut samples {
            let point = combine(&sample.shape, &corners);
            sample.weight *= (N - 1) as f64 * norm(inward) * model.symmetry.weight(point);
            sample.value = if is_at_zero { sample.value } else { formula.at(point, time)? };
        }
        Ok(samples)
    }

    /// Collective. The inflows that depend on u, on the walls of a `domain` whose state is `old`.
    pub(crate) fn leaks(
        &self,
        model: &Model<N>,
        domain: &Domain<N>,
        old: &[Node],
        interval: Interval,
    ) -> Result<Leaks> {
        let (mesh, mut leaks, time) = (domain.mesh(), Leaks::default(), interval.start + 0.5 * interval.length());
        let all = self.boundaries.iter().zip(&self.boundary_watches).enumerate();
        let mut leaky = all.filter(|(_, (boundary, _))| boundary.formula.expression.depends_on_u()).peekable();
        if leaky.peek().is_none() {
            return Ok(leaks);
        }
        let found = leaky.try_for_each(|(port, (Boundary { group, formula, .. }, watch))| {
            let integrand = Integrand { formula, time, peak: watch.peak, aim: AIM, typical: 0.0 };
            for (facet, _) in self.facets(mesh, Condition::Inflow).filter(|(_, boundary)| boundary.group == *group) {
                for Sample { shape, weight, .. } in self.facet_rule(model, mesh, facet, &integrand)? {
                    let (formula, point) = (leaks.formulas.len(), combine(&shape, &corners_of(mesh, facet)));
                    for (node, share) in mesh.facet_nodes(facet).zip(shape).filter(|&(node, _)| node < mesh.owned) {
                        leaks.walls.entry(node).or_default().0.push(Spot { formula, point, measure: weight * share });
                    }
                }
            }
            leaks.formulas.push((port, formula.clone()));
            Ok(())
        });
        domain.comm.agree(found.and_then(|()| leaks.check(model, old, time)))?;
        Ok(leaks)
    }

    fn add_inflow(
        &self,
        model: &Model<N>,
        mesh: &LocalMesh<N>,
        wanted: &Boundary,
        integrand: &Integrand,
        mut add: impl FnMut(usize, f64),
    ) -> Result<()> {
        for (facet, _) in self.facets(mesh, Condition::Inflow).filter(|(_, boundary)| boundary.group == wanted.group) {
            let samples = self.facet_rule(model, mesh, facet, integrand)?;
            let measure: f64 = samples.iter().map(|sample| sample.weight).sum();
            for (corner, node) in mesh.facet_nodes(facet).enumerate().filter(|&(_, node)| node < mesh.owned) {
                let moment = moment(&samples, corner);
                if moment.abs() > ROUNDING * integrand.peak * measure {
                    add(node, moment);
                }
            }
        }
        Ok(())
    }

    /// The cells' own rules for the source, at the two ends of the step that [`Forcing::loads`] was last asked for.
    pub(crate) fn source_rules(&self) -> [SourceRules<N>; 2] {
        self.rules.clone()
    }
}

fn corners_of<const N: usize>(mesh: &LocalMesh<N>, facet: &Facet) -> [Point; N] {
    from_fn(|j| mesh.facet_nodes(facet).cycle().nth(j).map_or([0.0; 3], |node| mesh.points[node]))
}
