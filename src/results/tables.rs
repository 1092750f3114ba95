//! The three tables of a run, which rank 0 writes.

use super::table::{Rows, Table};
use super::{Folder, HistoryRow, titles, titles_and_fields};
use crate::input::case::Case;
use crate::parallel::{Error, NOTE, Result};
use std::collections::BTreeMap;

pub struct Tables([Option<Table>; 3]);

impl Tables {
    /// What a run keeps that resumes after so many `steps`, at this `time`. It changes nothing in the folder.
    pub fn rows_so_far(folder: &Folder, steps: u64, time: f64) -> Result<[Rows; 3]> {
        let (steps, time) = (steps as f64, ("time", time));
        let history = Rows::until(folder, Folder::HISTORY, ("step", steps))?;
        if !history.end_at(steps) {
            let path = folder.file(Folder::HISTORY);
            return Err(Error::input(format!("{} is shorter than the checkpoint recorded", path.display())));
        }
        Ok([history, Rows::until(folder, Folder::PROBES, time)?, Rows::until(folder, Folder::FLOWS, time)?])
    }

    /// Clears the folder for a new run, but for tables that a user has changed.
    pub fn clear(folder: &Folder, notices: &mut Vec<String>) -> Result<[Rows; 3]> {
        for name in Folder::TABLES {
            notices.extend(Table::rescue(folder, name)?);
        }
        folder.clear().map(|()| Folder::TABLES.map(Rows::none))
    }

    /// `places` has the first place of each probe's name. One that is elsewhere now gets a column of its own.
    pub fn open(
        case: &Case,
        folder: &Folder,
        [history, probes, flows]: [Rows; 3],
        places: &BTreeMap<String, Vec<f64>>,
        notices: &mut Vec<String>,
    ) -> Result<Self> {
        let mut names = Vec::new();
        for (name, at) in &case.probes() {
            let has_moved = places.get(name).is_some_and(|first| first[..] != at[..case.mesh.dimension()]);
            let title = if has_moved { format!("{name} at {:?}", &at[..case.mesh.dimension()]) } else { name.clone() };
            notices
                .extend(has_moved.then(|| format!("{NOTE}the probe {name} has moved, so its column is now `{title}`")));
            names.push(title);
        }
        let [columns, _] = titles_and_fields(&HistoryRow::default());
        Ok(Self([
            Table::open(folder, history, &columns, notices)?,
            Table::open(folder, probes, &titles(&names), notices)?,
            Table::open(folder, flows, &titles(&case.ports), notices)?,
        ]))
    }

    pub fn append(&mut self, row: &HistoryRow, probes: &[f64], flows: &[f64]) -> Result<()> {
        let text = |number: &f64| format!("{number:?}");
        let [_, history] = titles_and_fields(row);
        let [probes, flows] = [probes, flows].map(|values| [row.time].iter().chain(values).map(text).collect());
        let mut open = self.0.iter_mut().zip([history, probes, flows]);
        open.try_for_each(|(table, fields)| table.as_mut().map_or(Ok(()), |table| table.append(&fields)))
    }

    /// See [`Table::sync`].
    pub fn sync(&mut self, thorough: bool, notices: &mut Vec<String>) -> Result<()> {
        self.0.iter_mut().flatten().try_for_each(|table| table.sync(thorough, notices))
    }
}
