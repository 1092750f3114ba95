//! `history.csv`, `probes.csv` and `flows.csv`.
//!
//! People open and save these, so each is only a copy of a hidden *record* that xmesh alone writes. A table that is no
//! longer such a copy is set aside and made again.

use super::growing::GrowingFile;
use super::{Folder, csv_line};
use crate::input::text::decode;
use crate::parallel::{Error, Result};
use rustc_hash::{FxHashMap, FxHashSet};
use std::io::ErrorKind::NotFound;

/// A spreadsheet may round a time by this share.
const ROUNDED: f64 = 1e-9;

/// The rows that a table is to go on from, its header first.
pub struct Rows {
    name: &'static str,
    rows: Vec<Vec<String>>,
    is_edited: bool,
}

pub struct Table {
    folder: Folder,
    name: &'static str,
    record: GrowingFile,
    shown: GrowingFile,
    /// For each column, its place among the fields of a row, unless only an earlier start had it.
    sources: Vec<Option<usize>>,
}

/// The titles of the time and of some columns that the user has named. No spreadsheet takes one for a formula, a date
/// or another number.
pub fn titles(names: &[String]) -> Vec<String> {
    let mut taken = FxHashSet::default();
    let title = |name: &str| {
        let is_plain_number = name.parse::<u32>().is_ok_and(|number| number.to_string() == name);
        let is_word = name.starts_with(|first: char| first.is_alphabetic() || first == '_');
        let name = if is_word || is_plain_number { name.into() } else { format!("'{name}") };
        let mut candidates = (1..).map(|count| if count == 1 { name.clone() } else { format!("{name} ({count})") });
        candidates.find(|title| taken.insert(title.clone()))
    };
    ["time"].into_iter().chain(names.iter().map(String::as_str)).filter_map(title).collect()
}

fn read(folder: &Folder, name: &str) -> Result<Option<Vec<u8>>> {
    match std::fs::read(folder.file(name)) {
        Err(cause) if cause.kind() != NotFound => Err(Error::writing(&folder.file(name), cause)),
        bytes => Ok(bytes.ok()),
    }
}

/// The whole rows of a table whose header starts with `first`, however a spreadsheet has saved it. `None` unless that
/// column increases.
fn parse(text: &str, first: &str) -> Option<Vec<Vec<String>>> {
    let delimiter = text.trim_start_matches('"').strip_prefix(first)?.trim_start_matches('"').bytes().next()?;
    let mut reader = csv::ReaderBuilder::new();
    let records =
        reader.has_headers(false).flexible(true).delimiter(delimiter).from_reader(text.as_bytes()).into_records();
    let mut rows: Vec<Vec<String>> =
        records.map(|row| Some(row.ok()?.iter().map(String::from).collect())).collect::<Option<_>>()?;
    let width = rows.first()?.len();
    rows.pop_if(|last| !text.ends_with('\n') && last.len() < width);
    rows.retain(|row| row.iter().any(|field| !field.is_empty()));
    rows[1..]
        .iter_mut()
        .flatten()
        .filter(|field| field.contains(','))
        .for_each(|field| *field = field.replace(',', "."));
    let keys: Vec<f64> =
        rows[1..].iter().map(|row| row[0].parse().ok().filter(|_| row.len() <= width)).collect::<Option<_>>()?;
    keys.is_sorted().then_some(rows)
}

impl Rows {
    pub fn none(name: &'static str) -> Self {
        Self { name, rows: Vec::new(), is_edited: false }
    }

    /// Those whose `first` column is at most `last`; a resumed run writes the others again. A folder of format 1 or 2 has
    /// no record, so there they come from the table itself.
    pub fn until(folder: &Folder, name: &'static str, (first, last): (&str, f64)) -> Result<Self> {
        let (record, shown) = (read(folder, &Folder::record_of(name))?, read(folder, name)?.unwrap_or_default());
        let text = match &record {
            // A crash may leave a part of a row.
            Some(bytes) => {
                String::from_utf8_lossy(&bytes[..bytes.iter().rposition(|&byte| byte == b'\n').map_or(0, |at| at + 1)])
                    .into()
            }
            None => decode(&shown),
        };
        let unreadable = || {
            let path = folder.file(&if record.is_some() { Folder::record_of(name) } else { name.into() });
            Error::input(format!(
                "cannot resume: {} is not a table as xmesh wrote it; restore it, or move it away",
                path.display()
            ))
        };
        let mut rows = if text.is_empty() { Vec::new() } else { parse(&text, first).ok_or_else(unreadable)? };
        let is_edited = match &record {
            Some(record) => !record.starts_with(&shown),
            None => !shown.starts_with(rows.iter().map(|row| csv_line(row)).collect::<String>().as_bytes()),
        };
        let last = if is_edited && record.is_none() { last + ROUNDED * last.abs() } else { last };
        rows.retain(|row| !row[0].parse().is_ok_and(|key: f64| key > last));
        Ok(Self { name, rows, is_edited })
    }

    /// Whether the first column of the last row is this.
    pub fn end_at(&self, key: f64) -> bool {
        self.rows.last().is_some_and(|row| row[0].parse() == Ok(key))
    }
}

impl Table {
    /// Writes the table anew. Columns that it had are kept, and `titles` that are new to it are empty so far. `None` if
    /// it has no column but the first.
    pub fn open(folder: &Folder, earlier: Rows, titles: &[String], notices: &mut Vec<String>) -> Result<Option<Self>> {
        let Rows { name, mut rows, is_edited } = earlier;
        if is_edited {
            notices.push(folder.set_aside(name)?);
        }
        rows.resize(rows.len().max(1), Vec::new());
        let known: FxHashSet<String> = rows[0].iter().cloned().collect();
        rows[0].extend(titles.iter().filter(|&title| !known.contains(title)).cloned());
        if rows[0].len() == 1 {
            return Ok(None);
        }
        let width = rows[0].len();
        rows.iter_mut().for_each(|row| row.resize(width, String::new()));
        let text: String = rows.iter().map(|row| csv_line(row)).collect();
        let record = GrowingFile::new(folder, &Folder::record_of(name), &text)?;
        let shown = GrowingFile::new(folder, name, &text)?;
        let places: FxHashMap<&String, usize> = titles.iter().zip(0..).collect();
        let sources = rows[0].iter().map(|title| places.get(title).copied()).collect();
        Ok(Some(Self { folder: folder.clone(), name, record, shown, sources }))
    }

    /// Before the results are cleared: sets the table aside if it is not a copy of its record.
    pub fn rescue(folder: &Folder, name: &str) -> Result<Option<String>> {
        let files = read(folder, &Folder::record_of(name))?.zip(read(folder, name)?);
        files.filter(|(record, shown)| !record.starts_with(shown)).map(|_| folder.set_aside(name)).transpose()
    }

    /// `fields` has one for each of the titles.
    pub fn append(&mut self, fields: &[String]) -> Result<()> {
        let field = |source: &Option<usize>| source.map_or("", |place| &fields[place]);
        let text = csv_line(&self.sources.iter().map(field).collect::<Vec<_>>());
        self.record.append(text.as_bytes())?;
        self.shown.append(text.as_bytes())
    }

    /// Also makes the table again if it has been replaced or, when `thorough`, changed in any way.
    pub fn sync(&mut self, thorough: bool, notices: &mut Vec<String>) -> Result<()> {
        self.record.sync()?;
        if self.shown.is_in_place() && !thorough {
            return Ok(());
        }
        let Self { folder, name, .. } = self;
        let record = read(folder, &Folder::record_of(name))?;
        if let Some(record) = record.filter(|record| {
            !self.shown.is_in_place() || !read(folder, name).is_ok_and(|shown| shown.as_ref() == Some(record))
        }) {
            notices.extend(Self::rescue(folder, name)?);
            self.shown = GrowingFile::new(folder, name, &String::from_utf8_lossy(&record))?;
        }
        self.shown.sync()
    }
}
