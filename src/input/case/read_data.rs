//! The `[data]` table, and the clock of its dated files.

use super::reader::Reader;
use super::settings::Entry;
use super::{Case, Settings};
use crate::input::data::{
    Clock, Columns, Contents, Data, Date, Grid, Interpolation, Marks, Series, Times, is_in_degrees, is_large_grid,
    read_file,
};
use crate::input::expression::Expression;
use crate::input::text::suggestion;
use crate::parallel::{Comm, NOTE, Neighbours, Result};
use std::collections::BTreeMap;
use std::collections::btree_map::Entry::{Occupied, Vacant};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use toml_edit::Value;

const INTERPOLATIONS: [(&str, Interpolation); 3] =
    [("linear", Interpolation::Linear), ("step", Interpolation::Step), ("nearest", Interpolation::Nearest)];
const UNITS: [(&str, f64); 5] =
    [("second", 1.0), ("minute", 60.0), ("hour", 3600.0), ("day", 86400.0), ("year", 365.25 * 86400.0)];
/// The origin under which each dated file counts from its own first row, as in checkpoints of format 2.
const EACH: &str = "each";

type Keys<'a> = BTreeMap<&'a str, &'a Entry>;

/// A series that waits for the clock.
struct Undated<'a> {
    name: &'a str,
    path: PathBuf,
    columns: Columns,
    interpolation: Interpolation,
    marks: Marks,
}

impl Undated<'_> {
    fn first_date(&self) -> Option<Date> {
        if let Times::Dates(dates) = &self.columns.times { Some(dates[0]) } else { None }
    }
}

impl Settings {
    /// The entries of each named table below `table`, by name and key.
    pub(super) fn named<'a>(&'a self, table: &'a str) -> BTreeMap<&'a str, Keys<'a>> {
        let mut named = BTreeMap::<_, BTreeMap<_, _>>::new();
        for entry in self.below(table).filter(|entry| entry.path.len() > 1) {
            named.entry(&*entry.path[1]).or_default().insert(entry.path.get(2).map_or("", String::as_str), entry);
        }
        named
    }

    /// Collective. Has rank 0 read the data files for all ranks, or one rank of each node a large grid. Otherwise each
    /// [`Case::new`] reads them.
    pub fn share_data(&mut self, comm: Comm) -> Result<()> {
        let (mut files, mut grids) = (BTreeMap::new(), BTreeMap::new());
        for (name, keys) in self.named("data") {
            let Some(entry) = keys.get("file") else { continue };
            let path = self.path(entry, Reader::text(entry)?);
            if files.contains_key(&path) {
                continue;
            }
            let projection = comm.is_root().then(|| read_file(&path.with_extension("prj")).unwrap_or_default());
            files.insert(path.with_extension("prj"), Arc::new(comm.broadcast(0, projection.unwrap_or_default())));
            if comm.size > 1 && comm.any(comm.is_root() && is_large_grid(&path)) {
                grids.insert(as_typed(name, &keys), Self::share_grid(comm, name, &keys, &path)?);
            } else {
                let bytes = comm.on_root(|| read_file(&path).map_err(|error| entry.error(error)))?;
                files.insert(path, Arc::new(comm.broadcast(0, bytes)));
            }
        }
        (self.files, self.grids) = (files, grids);
        Ok(())
    }

    /// Collective. The grid, and what is doubtful about it.
    fn share_grid(comm: Comm, name: &str, keys: &Keys, path: &Path) -> Result<(Data, Option<String>)> {
        let (node, (_, interpolation), marks) =
            (Neighbours::new(comm), Reader::interpolation(keys)?, Reader::marks(keys)?);
        let read = || {
            let bytes = read_file(path).map_err(|error| keys["file"].error(error))?;
            Grid::parse(name, &bytes, interpolation, &marks)
                .map_err(|cause| keys["file"].error(format!("{}, {cause}", path.display())))
        };
        let (grid, doubt) = comm.agree(node.leads().then(read).transpose())?.unzip();
        Ok((Grid::once_a_node(comm, &node, name, grid).into(), doubt.flatten()))
    }

    fn bytes(&self, path: &Path) -> Result<Arc<Vec<u8>>> {
        self.files.get(path).cloned().map_or_else(|| read_file(path).map(Arc::new), Ok)
    }
}

/// All that the case says of one of its data.
fn as_typed(name: &str, keys: &Keys) -> String {
    format!(
        "{name} {:?}",
        keys.iter().map(|(key, entry)| (key, entry.value.as_ref().map(Value::to_string))).collect::<Vec<_>>()
    )
}

/// The items of a list; a lone value is a list of one.
pub(super) fn items(entry: &Entry) -> Vec<&Value> {
    entry.value.iter().flat_map(|value| value.as_array().map_or(vec![value], |list| list.iter().collect())).collect()
}

impl Reader<'_> {
    pub(super) fn read_data(&mut self) -> Result<()> {
        let (mut files, mut series) = (BTreeMap::new(), Vec::new());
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
            let ((title, interpolation), marks) = (Self::interpolation(&keys)?, Self::marks(&keys)?);
            let path = self.path(file)?;
            let shared = self.settings.grids.get(&as_typed(name, &keys)).cloned();
            let bytes = if shared.is_some() {
                Arc::default()
            } else {
                self.settings.bytes(&path).map_err(|error| file.error(error))?
            };
            let refuse = |cause: String| file.error(format!("{}, {cause}", path.display()));
            let contents = match files.entry(path.clone()) {
                Occupied(known) => known.into_mut(),
                Vacant(new) if shared.is_some() => new.insert(Contents::Grid),
                Vacant(new) => new.insert(Contents::new(&bytes).map_err(refuse)?),
            };
            self.record(
                ["data", name, "file"],
                std::path::absolute(&path).unwrap_or(path.clone()).to_string_lossy().as_ref(),
            );
            for entry in ["column", "time", "missing"].iter().filter_map(|key| keys.get(key)) {
                entry
                    .value
                    .iter()
                    .for_each(|value| self.record(["data", name, &entry.path[2]], value.clone().decorated(" ", "")));
            }
            if keys.contains_key("interpolation") || matches!(contents, Contents::Table(_)) {
                self.record(["data", name, "interpolation"], title);
            }
            match contents {
                Contents::Table(_) if interpolation == Interpolation::Nearest => {
                    return Err(file.error("is a series, whose interpolation is linear or step"));
                }
                Contents::Table(table) => {
                    let column = keys.get("column").map(|entry| Self::text(entry)).transpose()?;
                    let columns = table.columns(column, &Self::time_columns(&keys)?).map_err(refuse)?;
                    self.note_once(columns.remark.as_ref().map(|remark| format!("{NOTE}{}: {remark}", path.display())));
                    series.push(Undated { name, path, columns, interpolation, marks });
                }
                Contents::Grid | Contents::GeoTiff
                    if keys.contains_key("column") || keys.contains_key("time") || title == "step" =>
                {
                    return Err(
                        file.error("is a grid, which has no columns, and whose interpolation is linear or nearest")
                    );
                }
                Contents::Grid | Contents::GeoTiff => {
                    let parse = || match contents {
                        Contents::Grid => Grid::parse(name, &bytes, interpolation, &marks),
                        _ => Grid::of_geotiff(name, (&path, &bytes), interpolation, &marks),
                    };
                    let (grid, doubt) =
                        shared.map_or_else(|| parse().map(|(grid, doubt)| (grid.into(), doubt)), Ok).map_err(refuse)?;
                    self.notices.extend(doubt.map(|doubt| format!("{}, {doubt}", path.display())));
                    self.check_projection(&path);
                    self.add_data(grid);
                }
            }
        }
        let (origin, unit) = self.clock(&series)?;
        for undated in series {
            let clock = origin.or(undated.first_date()).map(|origin| Clock { origin, unit });
            let Undated { name, columns, interpolation, marks, .. } = undated;
            self.add_data(Series::new(name, columns, interpolation, &marks, clock).into());
        }
        Ok(())
    }

    fn add_data(&mut self, data: Data) {
        self.record(["data", data.name(), "fingerprint"], data.fingerprint());
        self.data.insert(data.name(), data);
    }

    pub(super) fn note_once(&mut self, notice: Option<String>) {
        let notice = notice.filter(|notice| !self.notices.contains(notice));
        self.notices.extend(notice);
    }

    fn interpolation(keys: &Keys) -> Result<(&'static str, Interpolation)> {
        let Some(entry) = keys.get("interpolation") else { return Ok(INTERPOLATIONS[0]) };
        let chosen = Self::text(entry)?.trim();
        let hint = || suggestion(chosen, INTERPOLATIONS.map(|(title, _)| title));
        let found = INTERPOLATIONS.into_iter().find(|(title, _)| title.eq_ignore_ascii_case(chosen));
        found.ok_or_else(|| entry.error(format!("unknown choice {chosen:?}{}", hint())))
    }

    fn time_columns<'a>(keys: &Keys<'a>) -> Result<Vec<&'a str>> {
        let Some(entry) = keys.get("time") else { return Ok(Vec::new()) };
        let names: Option<Vec<&str>> = items(entry).into_iter().map(Value::as_str).collect();
        let wanted = "expected a column's name in quotes, or a list of two: the date and the time of day";
        names.filter(|names| (1..=2).contains(&names.len())).ok_or_else(|| entry.error(wanted))
    }

    /// A cell that is no number is missing anyway, so only numbers are kept.
    fn marks(keys: &Keys) -> Result<Marks> {
        let Some(entry) = keys.get("missing") else { return Ok(Marks::default()) };
        let number = |value: &Value| match value {
            Value::Integer(number) => Ok(*number.value() as f64),
            Value::Float(number) => Ok(*number.value()),
            Value::String(text) => Ok(text.value().trim().parse().unwrap_or(f64::NAN)),
            _ => Err(entry.error("expected a number, or a list of them")),
        };
        Ok(Marks { numbers: items(entry).into_iter().map(number).collect::<Result<_>>()?, are_given: true })
    }

    fn check_projection(&mut self, grid: &Path) {
        let path = grid.with_extension("prj");
        if self.settings.bytes(&path).is_ok_and(|bytes| is_in_degrees(&bytes)) {
            self.note_once(Some(format!(
                "{} says that the grid is in degrees (a geographic system, GEOGCS), but x and y must be lengths in one \
                 unit; project it first, as with gdalwarp -t_srs and the UTM zone of the place",
                path.display()
            )));
        }
    }

    /// The date at t = 0, unless each file has its own, and the seconds in a unit of t.
    fn clock(&mut self, series: &[Undated]) -> Result<(Option<Date>, f64)> {
        let firsts: Vec<(Date, &Path)> =
            series.iter().filter_map(|one| Some((one.first_date()?, &*one.path))).collect();
        let given = self.settings.get("time.origin");
        let Some(&(latest, path)) = firsts.iter().reduce(|a, b| if b.0 > a.0 { b } else { a }) else {
            if let Some(entry) = given.or(self.settings.get("time.unit")) {
                self.notices.push(format!("{} has no effect, since no data file has dates", entry.place()));
            }
            return Ok((None, self.choice_if_given("time.unit", &UNITS)?.unwrap_or(1.0)));
        };
        let typed = given.and_then(|entry| entry.value.as_ref()).map(|value| match value.as_str() {
            Some(text) => text.trim().to_owned(),
            None => value.clone().decorated("", "").to_string(),
        });
        let origin = match (given, typed.as_deref()) {
            (_, Some(EACH)) => None,
            (Some(entry), Some(text)) => Some(
                Date::parse(text)
                    .ok_or_else(|| entry.error("expected a date, such as 2020-01-01 or 2020-01-01T06:00:00"))?,
            ),
            _ => Some(latest),
        };
        self.record(["time", "origin"], origin.map_or(EACH.into(), |origin| origin.to_string()));
        let unit = self.choice_if_given("time.unit", &UNITS)?.unwrap_or(1.0);
        if given.is_none() {
            let (path, units) = (path.display(), super::name_of(&UNITS, unit));
            let others = if firsts.iter().all(|first| first.0 == latest) { "" } else { ", in every dated file" };
            self.notices.push(format!("{NOTE}{path}: dates count as {units}s from the first row, {latest}{others}"));
        }
        if origin.is_some_and(|origin| firsts.iter().any(|(date, _)| date.has_zone != origin.has_zone)) {
            self.notices
                .push("some dates have a time zone and some have none; those with none are taken to be in UTC".into());
        }
        Ok((origin, unit))
    }
}

impl Case {
    /// How some data differ from those of the `earlier` [`Case::values`], unless a series has only grown.
    pub(crate) fn changed_data(&self, earlier: &BTreeMap<String, String>) -> Option<String> {
        let has_changed = |data: &Data| {
            let fingerprint = earlier.get(&format!("data.{}.fingerprint", data.name()));
            fingerprint.is_some_and(|fingerprint| !data.continues(fingerprint.trim_matches('"')))
        };
        let (data, values) = (self.data.values().copied().find(has_changed)?, self.values());
        let (name, is_dated) = (data.name(), matches!(data, Data::Series(series) if series.is_dated));
        let had_clock = earlier.contains_key("time.origin");
        let keys = ["interpolation", "column", "time", "missing"].map(|key| format!("data.{name}.{key}"));
        let clock =
            ["time.unit", "time.origin"].into_iter().take(if is_dated { 1 + usize::from(had_clock) } else { 0 });
        if let Some(key) = keys.iter().map(String::as_str).chain(clock).find(|&key| values.get(key) != earlier.get(key))
        {
            let [saved, now] = [earlier, &values].map(|values| values.get(key).map_or("absent", String::as_str));
            return Some(format!("{key} differs ({saved} there, {now} in this case)"));
        }
        let own_clocks = format!(
            ". If it has not: that run counted each dated file from its own first row, which --set time.origin={EACH} does too"
        );
        Some(format!(
            "data.{name} differs, since {} has changed; a series may only grow longer{}",
            values[&format!("data.{name}.file")],
            if is_dated && !had_clock { &own_clocks } else { "" }
        ))
    }
}
