//! The `[boundary]`, `[sources]` and `[wells]` tables.

use super::reader::Reader;
use super::{Boundary, Condition, MeshSpec, Well};
use crate::input::expression::{Expression, Formula, VARIABLES};
use crate::parallel::Result;

impl Reader<'_> {
    pub(super) fn boundaries(&mut self, mesh: &MeshSpec) -> Result<Vec<Boundary>> {
        let mut boundaries: Vec<Boundary> = Vec::new();
        for entry in self.settings.below("boundary").filter(|entry| entry.path.len() > 1) {
            let group = mesh.group(entry, &entry.path[1], mesh.dimension() - 1)?;
            let (condition, formula) = match entry.path.get(2).map(String::as_str) {
                Some("value") => (Condition::Value, self.formula(entry, &VARIABLES[..4])?),
                Some("inflow") => (Condition::Inflow, self.formula(entry, &VARIABLES)?),
                Some(_) if !Self::boolean(entry)? => continue,
                Some(_) => {
                    self.record(entry.path.iter().map(String::as_str), true);
                    (Condition::Inflow, Formula { key: entry.place(), expression: Expression::number(0.0) })
                }
                None => return Err(entry.error("needs a value or an inflow, or outflow = true")),
            };
            if boundaries.iter().any(|other| other.group == group) {
                let cause = "this group has a condition already; give either one value or one inflow, or an outflow";
                return Err(entry.error(cause));
            } else if condition == Condition::Value && formula.expression.constant().is_some_and(|value| value < 0.0) {
                return Err(entry.error("u cannot be negative"));
            }
            boundaries.push(Boundary { group, condition, is_outflow: entry.path[2] == "outflow", formula });
        }
        boundaries.sort_by_key(|boundary| boundary.group);
        Ok(boundaries)
    }

    /// The terms of the source: `equation.source`, and then those of `[sources]` by name.
    pub(super) fn sources(&mut self) -> Result<Vec<Formula>> {
        let named = self.settings.named("sources").into_values().filter_map(|keys| keys.get("").copied());
        let entries = self.settings.get("equation.source").into_iter().chain(named);
        entries.map(|entry| self.formula(entry, &VARIABLES)).collect()
    }

    pub(super) fn wells(&mut self, dimension: usize, bed: Option<&Formula>) -> Result<Vec<Well>> {
        let mut wells = Vec::new();
        for keys in self.settings.named("wells").into_values() {
            let (Some(at), Some(rate)) = (keys.get("at"), keys.get("rate")) else {
                keys.values().try_for_each(|entry| Err(entry.error("a well needs both `at` and `rate`")))?;
                continue;
            };
            let point = self.place(at, dimension)?;
            // A bed without a value there is reported with the mesh.
            let known = self.constants.len();
            self.constants.extend(bed.map(|bed| ("bed", bed.at(point, 0.0).unwrap_or(f64::NAN))));
            wells.push(Well { key: at.place(), at: point, rate: self.formula(rate, &["t", "u"])? });
            self.constants.truncate(known);
        }
        Ok(wells)
    }

    /// The names of the boundaries, wells and sources that have been read, in the order of their flows.
    pub(super) fn ports(&self, mesh: &MeshSpec) -> Vec<String> {
        let names = |table: &str| {
            let recorded = self.resolved.get(table).and_then(toml_edit::Item::as_table);
            recorded.into_iter().flatten().map(|(name, _)| name.to_owned())
        };
        let mut boundaries: Vec<String> = names("boundary").collect();
        boundaries.sort_by_key(|name| mesh.labels.find(mesh.dimension() - 1, name));
        let has_unnamed = self.settings.has("equation.source") && names("sources").next().is_some();
        let sources = has_unnamed.then(|| "source".into()).into_iter().chain(names("sources"));
        boundaries.into_iter().chain(names("wells")).chain(sources).collect()
    }
}

/// The whole source, unless it is 0.
pub(super) fn total(terms: &[Formula]) -> Option<Formula> {
    let terms: Vec<&Formula> = terms.iter().filter(|term| term.expression.constant() != Some(0.0)).collect();
    let keys: Vec<&str> = terms.iter().map(|term| term.key.as_str()).collect();
    let expression = Expression::sum(terms.iter().map(|term| term.expression.clone()));
    (!terms.is_empty()).then(|| Formula { key: keys.join(" plus "), expression })
}
