//! The one complete statement of what a run solves, and how.

use crate::case::{Basis, Boundary, Case, Kappa, Output, Profile, Scheme, Terms, Time};
use crate::expression::Formula;
use crate::mesh::Point;
use crate::parallel::Result;
use crate::petsc::Preset;
use std::path::PathBuf;
use std::sync::Arc;

/// Below this m, u is so high a power of u^m that it is lost in rounding well behind the front.
const LEAST_TRACKED_M: f64 = 1.0 / 9.0;

/// A coordinate at which no one would put a feature.
const ANYWHERE: f64 = 0.370_9;

/// All that the solver reads of a [`Case`]. That type is public and can gain no field, and this one can.
#[derive(Debug)]
pub(crate) struct Problem {
    /// The power of u that is linear behind a front: m, or γ if p is not 2, or 1 if there is none.
    pub m: f64,
    pub kappa: Kappa,
    pub source: Option<Formula>,
    pub terms: Terms,
    pub boundaries: Vec<Boundary>,
    pub initial: Profile,
    /// The folder and the frame that give the initial data instead.
    pub earlier_run: Option<(PathBuf, i64)>,
    /// Whether the first state has the mass of the initial data, rather than their nodal values.
    pub projects_initial_data: bool,
    pub exact: Option<Profile>,
    pub time: Time,
    pub is_steady: bool,
    pub max_step: Option<f64>,
    /// Whether fixed steps may be shorter after a singular start.
    pub grades_its_start: bool,
    /// If given, they are after every switch, and this tells whether they are after the start.
    pub graded_at: Option<bool>,
    pub scheme: Scheme,
    /// Whether the method is `monotone`, which the `scheme` gives as `coupled`.
    pub is_monotone: bool,
    pub preset: Preset,
    pub reuses_factors: bool,
    pub output: Output,
    pub writes_flux: bool,
    pub probes: Vec<(String, Point)>,
    /// The names of the boundaries, then those of the wells, and of the source's terms if it has named ones.
    pub ports: Vec<String>,
}

impl Problem {
    pub fn new(case: &Case) -> Result<Arc<Self>> {
        let terms = Terms::of(case)?;
        Ok(Arc::new(Self {
            m: terms.exponents.at_front().unwrap_or(1.0),
            kappa: case.kappa.clone(),
            source: case.source.clone(),
            boundaries: case.boundaries.clone(),
            initial: case.initial.in_basis(&terms.exponents),
            earlier_run: case.earlier_run(),
            projects_initial_data: case.projects_initial_data(),
            exact: case.exact.as_ref().map(|exact| exact.in_basis(&terms.exponents)),
            is_steady: case.is_steady(),
            graded_at: case.graded_at(),
            writes_flux: case.writes_flux(),
            time: case.time,
            max_step: case.max_step(),
            grades_its_start: case.grades_its_start(),
            scheme: case.scheme,
            is_monotone: case.is_monotone(),
            preset: case.preset,
            reuses_factors: case.reuses_factors(),
            output: case.output,
            probes: case.probes(),
            ports: case.ports(),

            terms,
        }))
    }

    /// Whether `coupled` can move nodes onto a front.
    pub fn tracks_fronts(&self) -> bool {
        !self.is_monotone && self.why_untracked().is_none()
    }

    /// Why it cannot, whatever the state.
    pub fn why_untracked(&self) -> Option<&'static str> {
        let exponents = &self.terms.exponents;
        let degenerates = |kappa: &Formula| {
            let dry = kappa.expression.evaluate(&[ANYWHERE, ANYWHERE, ANYWHERE, self.time.start + ANYWHERE, 0.0]).0;
            kappa.expression.depends_on_u() && (dry == 0.0 || dry.is_infinite())
        };
        if exponents.field.is_some() {
            Some("m varies")
        } else if exponents.at_front().is_none() || exponents.m <= 0.0 && self.terms.bed.is_some() {
            Some("no front has a finite speed")
        } else if self.scheme.basis == Basis::Pressure && self.m < LEAST_TRACKED_M {
            Some("the front is too gentle to track")
        } else if self.kappa.varies() && self.kappa.formulas().into_iter().any(degenerates) {
            Some("kappa changes the front's shape")
        } else {
            self.is_steady.then_some("the steps to a steady state outrun any front")
        }
    }

    /// Whether the flux needs a [`Law`](crate::physics::Law).
    pub fn has_law(&self) -> bool {
        !self.terms.exponents.are_plain() || self.kappa.varies()
    }
}
