//! The one complete statement of what a run solves, and how.

use crate::case::{Basis, Boundary, Case, Kappa, Output, Profile, Scheme, Terms, Time};
use crate::expression::Formula;
use crate::mesh::Point;
use crate::parallel::Result;
use crate::petsc::Preset;
use std::sync::Arc;

/// Below this m, u is so high a power of u^m that it is lost in rounding well behind the front.
const LEAST_TRACKED_M: f64 = 1.0 / 9.0;

/// All that the solver reads of a [`Case`]. That type is public and can gain no field, and this one can.
#[derive(Debug)]
pub(crate) struct Problem {
    pub m: f64,
    pub kappa: Kappa,
    pub source: Option<Formula>,
    pub terms: Terms,
    pub boundaries: Vec<Boundary>,
    pub initial: Profile,
    /// Whether the first state has the mass of the initial data, rather than their nodal values.
    pub projects_initial_data: bool,
    pub exact: Option<Profile>,
    pub time: Time,
    pub max_step: Option<f64>,
    /// Whether fixed steps may be shorter after a singular start.
    pub grades_its_start: bool,
    pub scheme: Scheme,
    /// Whether the method is `monotone`, which the `scheme` gives as `coupled`.
    pub is_monotone: bool,
    pub preset: Preset,
    pub reuses_factors: bool,
    pub output: Output,
    pub probes: Vec<(String, Point)>,
    /// The names of the boundaries, and then those of the wells.
    pub ports: Vec<String>,
}

impl Problem {
    pub fn new(case: &Case) -> Result<Arc<Self>> {
        Ok(Arc::new(Self {
            m: case.m,
            kappa: case.kappa.clone(),
            source: case.source.clone(),
            terms: Terms::of(case)?,
            boundaries: case.boundaries.clone(),
            initial: case.initial.clone(),
            projects_initial_data: case.projects_initial_data(),
            exact: case.exact.clone(),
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
        }))
    }

    /// Whether `coupled` can move nodes onto a front.
    pub fn tracks_fronts(&self) -> bool {
        !self.is_monotone && (self.scheme.basis == Basis::Density || self.m >= LEAST_TRACKED_M)
    }
}
