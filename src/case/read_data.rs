//! The `[data]` table.

use super::reader::Reader;
use super::settings::Entry;
use super::{Case, Settings};
use crate::data::{Data, Interpolation, read_file};
use crate::expression::Expression;
use crate::parallel::{Comm, NOTE, Result};
use crate::text::suggestion;
use std::collections::BTreeMap;
use std::path::PathBuf;

const INTERPOLATIONS: [(&str, Interpolation); 2] = [("linear", Interpolation::Linear), ("step", Interpolation::Step)];

impl Settings {
    /// The entries of each named table below `table`, by name and key.
    pub(super) fn named<'a>(&'a self, table: &'a str) -> BTreeMap<&'a str, BTreeMap<&'a str, &'a Entry>> {
        let mut named = BTreeMap::<_, BTreeMap<_, _>>::new();
        for entry in self.below(table).filter(|entry| entry.path.len() > 1) {
            named.entry(&*entry.path[1]).or_default().insert(entry.path.get(2).map_or("", String::as_str), entry);
        }
        named
    }

    /// Collective. Has rank 0 read the data files for all ranks. Otherwise each [`Case::new`] reads them.
    pub fn share_data(&mut self, comm: Comm) -> Result<()> {
        let mut files: Vec<(PathBuf, _)> = Vec::new();
        for entry in self.named("data").values().filter_map(|keys| keys.get("file")) {
            let path = self.path(entry, Reader::text(entry)?);
            if !files.iter().any(|(known, _)| *known == path) {
                let bytes = comm.on_root(|| read_file(&path).map_err(|error| entry.error(error)))?;
                files.push((path, comm.broadcast(0, bytes).into()));
            }
        }
        self.files = files;
        Ok(())
    }
}

impl Reader<'_> {
    pub(super) fn read_data(&mut self) -> Result<()> {
        for (name, keys) in self.settings.named("data") {
            let Some(&file) = keys.get("file") else {
                return keys.values().try_for_each(|entry| Err(entry.error("needs a file")));
            };
            let is_word =
                name.starts_with(char::is_alphabetic) && name.chars().all(|c| c.is_alphanumeric() || c == '_');
            if !is_word || Expression::reserves(name) || ["pi", "m", "kappa", "t0"].contains(&name) {
                return Err(file.error(format!(
                    "`{name}` cannot name a function: it is taken, or not a letter followed by letters, digits and _"
                )));
            }
            let text = |key: &str| keys.get(key).map(|entry| Self::text(entry)).transpose();
            let (column, chosen) = (text("column")?, text("interpolation")?.unwrap_or("linear").trim());
            let Some(&(title, interpolation)) =
                INTERPOLATIONS.iter().find(|(title, _)| title.eq_ignore_ascii_case(chosen))
            else {
                let hint = suggestion(chosen, INTERPOLATIONS.map(|(title, _)| title));
                return Err(keys["interpolation"].error(format!("unknown choice {chosen:?}{hint}")));
            };
            let path = self.settings.path(file, Self::text(file)?);
            let shared = self.settings.files.iter().find(|(known, _)| *known == path).map(|(_, bytes)| bytes.clone());
            let bytes =
                shared.map_or_else(|| read_file(&path).map(Into::into), Ok).map_err(|error| file.error(error))?;
            let mut notices = Vec::new();
            let data = Data::parse(name, &bytes, column, interpolation, &mut notices)
                .map_err(|cause| file.error(format!("{}, {cause}", path.display())))?;
            self.notices.extend(notices.into_iter().map(|notice| format!("{NOTE}{}: {notice}", path.display())));
            let absolute = std::path::absolute(&path).unwrap_or(path);
            self.record(["data", name, "file"], absolute.to_string_lossy().as_ref());
            if let Data::Series(_) = data {
                column.inspect(|&column| self.record(["data", name, "column"], column));
                self.record(["data", name, "interpolation"], title);
            } else if column.is_some() || interpolation != Interpolation::Linear {
                return Err(file.error("is a grid, which has no columns and is always bilinear"));
            }
            self.record(["data", name, "fingerprint"], data.fingerprint());
            self.data.push(data);
        }
        Ok(())
    }
}

impl Case {
    /// The data that [`Case::new`] has read.
    pub(super) fn data(&self) -> Vec<Data> {
        let tables = self.resolved.get("data").and_then(toml_edit::Item::as_table).into_iter().flatten();
        tables.filter_map(|(name, keys)| Data::find(name, keys.get("fingerprint")?.as_str()?)).collect()
    }

    /// The name of some data that are not those of the `earlier` [`Case::values`], nor a series that has only grown.
    pub(crate) fn changed_data(&self, earlier: &BTreeMap<String, String>) -> Option<&'static str> {
        let has_changed = |data: &Data| {
            let fingerprint = earlier.get(&format!("data.{}.fingerprint", data.name()));
            fingerprint.is_some_and(|fingerprint| !data.continues(fingerprint.trim_matches('"')))
        };
        self.data().into_iter().find(has_changed).map(Data::name)
    }
}
