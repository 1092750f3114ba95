//! The keys that [`Case`] has no field for, since it is public and can gain none. They are read from its record.

use super::{Case, METHODS, MONOTONE, Method, name_of};
use crate::mesh::Point;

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

    /// The names that the case gives its boundaries, in their order, and then those of its wells.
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
        boundaries.into_iter().chain(names("wells")).collect()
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
