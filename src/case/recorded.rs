//! The keys that [`Case`] has no field for, since it is public and can gain none. They are read from its record.

use super::{Case, METHODS, MONOTONE, Method, name_of};
use crate::mesh::Point;
use std::path::PathBuf;

impl Case {
    pub(crate) fn is_monotone(&self) -> bool {
        let name = self.resolved.get("scheme").and_then(|scheme| scheme.get("method")?.as_str());
        self.scheme.method == Method::Coupled && name == Some(MONOTONE)
    }

    pub(crate) fn method_name(&self) -> &'static str {
        if self.is_monotone() { MONOTONE } else { name_of(&METHODS, self.scheme.method) }
    }

    /// `time.max_step`, the longest adaptive step.
    pub fn max_step(&self) -> Option<f64> {
        self.resolved.get("time")?.get("max_step")?.as_float()
    }

    /// `initial.projection`: whether the first state has the mass of the initial data, rather than their nodal values.
    pub fn projects_initial_data(&self) -> bool {
        self.resolved.get("initial").and_then(|initial| initial.get("projection")?.as_bool()).unwrap_or(true)
    }

    /// `solver.reuse_factors`. If not, every Newton system goes whole to the preset's solver.
    pub fn reuses_factors(&self) -> bool {
        self.resolved.get("solver").and_then(|solver| solver.get("reuse_factors")?.as_bool()).unwrap_or(true)
    }

    /// The names and places of `output.probes`.
    pub fn probes(&self) -> Vec<(String, Point)> {
        let probes = self.resolved.get("output").and_then(|output| output.get("probes")?.as_table());
        let place = |item: &toml_edit::Item| {
            std::array::from_fn(|axis| item.get(axis).and_then(|x| x.as_float()).unwrap_or(0.0))
        };
        probes.into_iter().flatten().map(|(name, item)| (name.into(), place(item))).collect()
    }

    /// The names that the case gives its boundaries, in their order, then those of its wells, and of its sources if it
    /// names any.
    pub(crate) fn ports(&self) -> Vec<String> {
        let names = |table: &str| {
            self.resolved
                .get(table)
                .and_then(|table| table.as_table())
                .into_iter()
                .flatten()
                .map(|(name, _)| name.to_owned())
        };
        let mut boundaries: Vec<String> = names("boundary").collect();
        boundaries.sort_by_key(|name| self.mesh.labels.find(self.mesh.dimension() - 1, name));
        let has_unnamed = self.recorded("equation", "source").is_some() && names("sources").next().is_some();
        let sources = has_unnamed.then(|| "source".into()).into_iter().chain(names("sources"));
        boundaries.into_iter().chain(names("wells")).chain(sources).collect()
    }

    pub(crate) fn recorded(&self, table: &str, key: &str) -> Option<&toml_edit::Item> {
        self.resolved.get(table)?.get(key)
    }

    /// `mesh.grading`, by axis.
    pub(crate) fn grading(&self) -> [f64; 3] {
        std::array::from_fn(|axis| {
            self.recorded("mesh", "grading").and_then(|ratios| ratios.get(axis)?.as_float()).unwrap_or(1.0)
        })
    }

    /// Whether refinement follows the curves of a second-order file.
    pub(crate) fn is_curved(&self) -> bool {
        self.recorded("mesh", "curved").and_then(toml_edit::Item::as_bool).unwrap_or(false)
    }

    /// For results that were begun when refinement kept all sides straight.
    pub(crate) fn straighten(&mut self) {
        if self.is_curved() {
            self.resolved["mesh"]["curved"] = toml_edit::value(false);
        }
    }

    pub(crate) fn is_steady(&self) -> bool {
        self.recorded("time", "steady").is_some()
    }

    /// `initial.file` and `initial.frame`, which counts from the end if it is negative.
    pub(crate) fn earlier_run(&self) -> Option<(PathBuf, i64)> {
        let frame = self.recorded("initial", "frame").and_then(toml_edit::Item::as_integer);
        Some((self.recorded("initial", "file")?.as_str()?.into(), frame.unwrap_or(-1)))
    }

    /// Whether `output.fields` asks for the flux.
    pub(crate) fn writes_flux(&self) -> bool {
        let fields = self.recorded("output", "fields").and_then(toml_edit::Item::as_array);
        fields.is_some_and(|fields| fields.iter().any(|field| field.as_str() == Some("flux")))
    }

    /// `time.graded_at`: whether the start is graded, if that is not left to the state.
    pub(crate) fn graded_at(&self) -> Option<bool> {
        let name = self.recorded("time", "graded_at")?.as_str()?;
        super::read_time::GRADED_AT.into_iter().find(|choice| choice.0 == name).map(|choice| choice.1)
    }

    /// The name that `--submission` gave.
    pub(crate) fn submission(&self) -> Option<&str> {
        self.resolved.get("versions")?.get("submission")?.as_str()
    }

    /// Whether the steps are fixed, and `time.graded_start` lets them be shorter after a singular start.
    pub(crate) fn grades_its_start(&self) -> bool {
        let key = self.resolved.get("time").and_then(|time| time.get("graded_start")?.as_bool());
        self.time.step.is_some() && key.unwrap_or(true)
    }

    /// Every value, as text by key.
    pub fn values(&self) -> std::collections::BTreeMap<String, String> {
        fn collect(key: String, item: &toml_edit::Item, into: &mut std::collections::BTreeMap<String, String>) {
            if let Some(table) = item.as_table() {
                table.iter().for_each(|(name, item)| collect(format!("{key}.{name}"), item, into));
            } else {
                into.insert(key, item.to_string().replace("**", "^").split_whitespace().collect());
            }
        }
        let mut values = Default::default();
        self.resolved.iter().for_each(|(name, item)| collect(name.into(), item, &mut values));
        values
    }
}
