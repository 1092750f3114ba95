//! What follows from a [`Case`].

use super::{Basis, Case, Exponents, Method};
use crate::input::expression::Formula;
use crate::mesh::Point;
use std::collections::BTreeMap;

/// Below this m, u is so high a power of u^m that it is lost in rounding well behind the front.
const LEAST_TRACKED_M: f64 = 1.0 / 9.0;
/// A coordinate at which no one would put a feature.
const ANYWHERE: f64 = 0.370_9;

impl Case {
    /// `time.max_step`, the longest adaptive step.
    pub fn max_step(&self) -> Option<f64> {
        self.time.max_step
    }

    /// `initial.projection`: whether the first state has the mass of the initial data, rather than their nodal values.
    pub fn projects_initial_data(&self) -> bool {
        self.projects_initial_data
    }

    /// `solver.reuse_factors`. If not, every Newton system goes whole to the preset's solver.
    pub fn reuses_factors(&self) -> bool {
        self.reuses_factors
    }

    /// The names and places of `output.probes`.
    pub fn probes(&self) -> Vec<(String, Point)> {
        self.probes.clone()
    }

    /// Every value, as text by key.
    pub fn values(&self) -> BTreeMap<String, String> {
        fn collect(key: String, item: &toml_edit::Item, into: &mut BTreeMap<String, String>) {
            if let Some(table) = item.as_table() {
                table.iter().for_each(|(name, item)| collect(format!("{key}.{name}"), item, into));
            } else {
                into.insert(key, item.to_string().replace("**", "^").split_whitespace().collect());
            }
        }
        let mut values = BTreeMap::new();
        self.resolved.iter().for_each(|(name, item)| collect(name.into(), item, &mut values));
        values
    }

    /// For results that were begun with this `initial.projection`.
    pub(crate) fn set_projection(&mut self, projects: bool) {
        (self.projects_initial_data, self.resolved["initial"]["projection"]) = (projects, toml_edit::value(projects));
    }

    /// For results that were begun when refinement kept all sides straight.
    pub(crate) fn straighten(&mut self) {
        if std::mem::take(&mut self.mesh.is_curved) {
            self.resolved["mesh"]["curved"] = toml_edit::value(false);
        }
    }

    pub(crate) fn exponents(&self) -> Exponents {
        Exponents { m: self.m, field: self.m_field.clone(), p: self.p }
    }

    /// The power of u that is linear behind a front: m, or γ if p is not 2, or 1 if there is none.
    pub(crate) fn front_power(&self) -> f64 {
        self.exponents().at_front().unwrap_or(1.0)
    }

    /// Whether the flux has more than κ(x) u^m times the slope.
    pub(crate) fn has_law(&self) -> bool {
        !self.exponents().are_plain() || self.kappa.varies()
    }

    /// Whether nodes can move onto a front.
    pub(crate) fn tracks_fronts(&self) -> bool {
        self.scheme.method != Method::Monotone && self.why_untracked().is_none()
    }

    /// Why they cannot under `coupled`, whatever the state.
    pub(crate) fn why_untracked(&self) -> Option<&'static str> {
        let degenerates = |kappa: &Formula| {
            let dry = kappa.expression.evaluate(&[ANYWHERE, ANYWHERE, ANYWHERE, self.time.start + ANYWHERE, 0.0]).0;
            kappa.expression.depends_on_u() && (dry == 0.0 || dry.is_infinite())
        };
        if self.m_field.is_some() {
            Some("m varies")
        } else if self.exponents().at_front().is_none() || self.m <= 0.0 && self.terms.bed.is_some() {
            Some("no front has a finite speed")
        } else if self.scheme.basis == Basis::Pressure && self.front_power() < LEAST_TRACKED_M {
            Some("the front is too gentle to track")
        } else {
            let degenerates = self.kappa.varies() && self.kappa.formulas().into_iter().any(degenerates);
            degenerates.then_some("kappa changes the front's shape")
        }
    }
}
