//! What drives the solution from outside: injection, wells, inflow and boundary values.
//!
//! All of it is evaluated on the whole undeformed mesh, since it can wet any dry part.

mod boundary;
mod leaks;
mod loads;
mod mixture;
mod outflow;
mod points;
mod poles;
mod source;
mod terms;
mod watch;

pub use leaks::Leaks;
pub use loads::{Load, Offer};
pub use points::check_inside;
pub use source::SourceRules;

use super::Model;
use crate::input::case::{Boundary, Case, Condition, Terms, Well};
use crate::input::expression::Formula;
use crate::mesh::{Blueprint, LocalMesh, Point};
use crate::parallel::{Comm, Error, Result};
use crate::problem::cubature::Cubature;
use crate::problem::state::Interval;
use source::Source;
pub use terms::ALL_BUT_DRY;
use terms::Term;
use watch::Watch;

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
    well_shares: Vec<Vec<(u32, u64, f64)>>,
    /// The drift, and a κ that depends on t.
    coefficients: Vec<Formula>,
    /// One for each well, and then one for each of those coefficients.
    other_watches: Vec<Watch>,
    run: [f64; 2],
    /// For the two ends of the last step asked for.
    rules: [SourceRules<N>; 2],
    /// For the same step.
    pub offers: Vec<Offer>,
    /// What the wells and the walls that give in that step would give at their peak, in a unit of time.
    offered_at_peak: f64,
    pub terms: Vec<Term<N>>,
    /// What the source injects, by owned node of the whole local mesh; empty if there is no budget to split.
    pub injected: Vec<f64>,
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
        let (on_facets, run) =
            (Cubature::new(N - 1).turned(case.terms.symmetry as i32), [case.time.start, case.time.end]);
        let (Terms { wells, drift, .. }, (boundary_watches, other_watches, well_shares, rules)) =
            (case.terms.clone(), Default::default());
        let kappas = case.kappa.formulas().into_iter().filter(|kappa| kappa.expression.depends_on_time());
        let coefficients = drift.into_iter().chain(kappas.cloned()).collect();
        Ok(Self {
            boundaries,
            by_label,
            on_facets,
            boundary_watches,
            source: None,
            wells,
            well_shares,
            coefficients,
            other_watches,
            run,
            rules,
            offers: Vec::new(),
            offered_at_peak: 0.0,
            terms: Vec::new(),
            injected: Vec::new(),
        })
    }

    /// Collective. Finds where each formula acts, so that it can be bounded over a step.
    pub fn watch(&mut self, comm: Comm, model: &Model<N>, mesh: &LocalMesh<N>) {
        let watch = |boundary: &Boundary| {
            let points: Vec<Point> = self.simplices(mesh, boundary).flatten().collect();
            let is_value = boundary.condition == Condition::Value;
            Watch::new(comm, &boundary.formula.expression, points.into_iter(), self.run, is_value)
        };
        self.boundary_watches = self.boundaries.iter().map(watch).collect();
        let watch =
            |source: &Formula| Watch::new(comm, &source.expression, mesh.points.iter().copied(), self.run, false);
        self.source = model.source.as_ref().map(|source| Source::new(source, watch(source), model.symmetry));
        let formulas = &model.case.terms.sources;
        let term =
            |formula: &Formula| Some(Term::new(formula, self.source_watch()?, model.symmetry, formulas.len() == 1));
        self.terms = formulas.iter().filter_map(term).collect();
        let wells = self.wells.iter().map(|well| Watch::in_time(&well.rate.expression, self.run));
        self.other_watches = wells.chain(self.coefficients.iter().map(watch)).collect();
    }

    /// Collective. Refuses a well outside the mesh.
    pub fn check_wells(&self, comm: Comm, mesh: &LocalMesh<N>) -> Result<()> {
        check_inside(comm, mesh, "well", self.wells.iter().map(|well| (well.key.clone(), well.at)))
    }

    /// The numbers of boundaries and of wells.
    pub fn ports(&self) -> [usize; 2] {
        [self.boundaries.len(), self.wells.len()]
    }

    /// Whether a source, a well or a boundary may give mass, or one of the last two take it.
    pub fn acts(&self, model: &Model<N>) -> bool {
        self.ports() != [0, 0] || model.may_inject()
    }

    fn source_watch(&self) -> Option<&Watch> {
        self.source.as_ref().map(|source| &source.watch)
    }

    fn watches(&self) -> impl Iterator<Item = &Watch> {
        self.boundary_watches.iter().chain(self.source_watch()).chain(&self.other_watches)
    }

    /// The first time inside `interval` at which a formula switches. It is the same on every rank.
    pub fn first_switch(&self, interval: Interval) -> Option<f64> {
        self.watches().filter_map(|watch| watch.first_switch(interval)).reduce(f64::min)
    }

    pub fn switches_at(&self, time: f64) -> bool {
        self.watches().any(|watch| watch.switches_at(time))
    }

    /// Collective. The longest start of `interval` in which no pulse or cycle can hide.
    pub fn longest_step(&self, comm: Comm, mesh: &LocalMesh<N>, interval: Interval) -> f64 {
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
    pub fn unsteadiness(&self, interval: Interval) -> f64 {
        self.watches().map(|watch| watch.unsteadiness(interval)).fold(0.0, f64::max)
    }

    /// On this rank, the mass that the loads which act in `interval` would give in it at their peak.
    pub fn foreseen(&self, interval: Interval) -> f64 {
        let by_source = self.source.as_ref().map_or(0.0, |source| source.peak_rate(interval.inside()[1]));
        interval.length() * (by_source + self.offered_at_peak)
    }

    /// Call when the mesh has been dealt out anew.
    pub fn forget_mesh(&mut self) {
        self.well_shares.clear();
        self.source.iter_mut().for_each(Source::forget_mesh);
        self.terms.iter_mut().for_each(Term::forget_mesh);
    }
}
