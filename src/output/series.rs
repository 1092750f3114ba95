//! Tables of the time and some columns that the user has named: `probes.csv` and `flows.csv`.

use super::{Folder, History};
use crate::parallel::{Error, Result};

pub(crate) struct Series {
    file: History,
    /// For each column after the time, its place among the values of a row, unless only an earlier start had it.
    sources: Vec<Option<usize>>,
}

/// A name that no spreadsheet takes for a formula, a date or another number.
fn as_text(name: &str) -> String {
    let is_plain_number = name.parse::<u32>().is_ok_and(|number| number.to_string() == name);
    let is_word = name.starts_with(|first: char| first.is_alphabetic() || first == '_');
    if is_word || is_plain_number { name.into() } else { format!("'{name}") }
}

fn titles(names: &[String]) -> Vec<String> {
    let mut titles = vec![String::from("time")];
    for name in names.iter().map(|name| as_text(name)) {
        let mut candidates = (1..).map(|count| if count == 1 { name.clone() } else { format!("{name} ({count})") });
        let title = candidates.find(|title| !titles.contains(title));
        titles.extend(title);
    }
    titles
}

/// The whole rows in the text of a table up to a `time`, after its header.
fn rows_until(text: &[u8], time: f64) -> Vec<Vec<String>> {
    let whole = &text[..text.iter().rposition(|&byte| byte == b'\n').map_or(0, |last| last + 1)];
    let records =
        csv::ReaderBuilder::new().has_headers(false).from_reader(whole).into_records().map_while(|row| row.ok());
    let kept =
        records.enumerate().take_while(|(number, row)| *number == 0 || row[0].parse().is_ok_and(|t: f64| t <= time));
    kept.map(|(_, row)| row.iter().map(String::from).collect()).collect()
}

impl Series {
    /// Opens the table, and drops the rows after `time`, which a resumed run writes again. Columns that it had are kept,
    /// and those that are new to it are empty so far. `None` if it has no column.
    pub fn open(folder: &Folder, file: &str, names: &[String], time: f64) -> Result<Option<Self>> {
        let (path, wanted) = (folder.file(file), titles(names));
        let mut rows = match std::fs::read(&path) {
            Err(cause) if cause.kind() != std::io::ErrorKind::NotFound => return Err(Error::writing(&path, cause)),
            text => rows_until(&text.unwrap_or_default(), time),
        };
        rows.resize(rows.len().max(1), Vec::new());
        let new: Vec<String> = wanted.iter().filter(|title| !rows[0].contains(title)).cloned().collect();
        rows[0].extend(new);
        let width = rows[0].len();
        if width == 1 {
            return Ok(None);
        }
        // A spreadsheet may split at semicolons or tabs too, so a title that has one is quoted.
        let quoted = |title: &String| match title.contains([',', ';', '"', '\t', '\n', '\r']) {
            true => format!("\"{}\"", title.replace('"', "\"\"")),
            false => title.clone(),
        };
        let line = |row: &Vec<String>| {
            row.iter().map(quoted).collect::<Vec<_>>().join(",") + &",".repeat(width - row.len()) + "\n"
        };
        let text: String = rows.iter().map(line).collect();
        folder.write(file, &text)?;
        let sources = rows[0][1..].iter().map(|title| wanted[1..].iter().position(|other| other == title)).collect();
        Ok(Some(Self { file: History::open(path, text.len() as u64)?, sources }))
    }

    pub fn append(&mut self, time: f64, values: &[f64]) -> Result<()> {
        let field = |source: &Option<usize>| source.map_or(",".into(), |index| format!(",{:?}", values[index]));
        self.file.append_text(format!("{time:?}{}\n", self.sources.iter().map(field).collect::<String>()).as_bytes())
    }

    pub fn sync(&self) -> Result<()> {
        self.file.sync()
    }
}
