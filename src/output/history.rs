//! `history.csv`: the initial state as step 0, then a row a step.

use crate::parallel::{Error, Result};
use serde::Serialize;
use std::fs::{File, OpenOptions};
use std::io::{BufRead, BufReader, Write};
use std::path::PathBuf;

/// A step and the state after it: a row of `history.csv`, whose columns `docs/output.md` defines.
#[derive(Clone, Copy, Debug, Default, Serialize)]
pub struct HistoryRow {
    pub step: u64,
    pub time: f64,
    pub step_size: f64,
    pub theta: f64,
    pub iterations: u32,
    pub rejected: u32,
    pub residual: f64,
    pub mass: f64,
    pub net_source: f64,
    pub net_boundary_flow: f64,
    pub mass_imbalance: f64,
    pub min_u: f64,
    pub max_u: f64,
    pub wet_measure: f64,
    pub wet_nodes: u64,
    pub front_nodes: u64,
    pub held_nodes: u64,
    pub handed_mass: f64,
    pub l2_error: Option<f64>,
    pub front_error: Option<f64>,
}

pub struct History {
    path: PathBuf,
    file: File,
    header: String,
    /// The bytes in whole rows.
    pub length: u64,
}

impl History {
    /// Opens the file and drops what follows its first `length` bytes: steps that a resumed run takes again.
    pub fn open(path: PathBuf, length: u64) -> Result<Self> {
        let failed = |cause| Error::writing(&path, cause);
        let file = OpenOptions::new().create(true).read(true).append(true).open(&path).map_err(failed)?;
        if file.metadata().map_err(failed)?.len() < length {
            return Err(Error::input(format!("{} is shorter than the checkpoint recorded", path.display())));
        }
        file.set_len(length).map_err(failed)?;
        let mut header = Vec::new();
        BufReader::new(&file).read_until(b'\n', &mut header).map_err(failed)?;
        Ok(Self { path, file, header: String::from_utf8_lossy(&header).into_owned(), length })
    }

    pub fn append(&mut self, row: &HistoryRow) -> Result<()> {
        self.append_with(row, &[])
    }

    /// With `more` columns. A file that was begun without one of them goes on without it.
    pub(crate) fn append_with(&mut self, row: &HistoryRow, more: &[(&str, f64)]) -> Result<()> {
        let mut text = csv::Writer::from_writer(Vec::new());
        text.serialize(row).map_err(|cause| Error::writing(&self.path, cause))?;
        let text = text.into_inner().map_err(|cause| Error::writing(&self.path, cause))?;
        let text = String::from_utf8_lossy(&text);
        let (names, fields) = text.trim_end().split_once('\n').unwrap_or_default();
        let mut lines = String::new();
        if self.length == 0 {
            self.header = more.iter().fold(names.to_owned(), |header, (name, _)| format!("{header},{name}"));
            lines = format!("{}\n", self.header);
        }
        let more = more.iter().filter(|(name, _)| self.header.trim_end().split(',').any(|column| column == *name));
        lines += &more.fold(fields.to_owned(), |line, (_, value)| format!("{line},{value:?}"));
        self.append_text(format!("{lines}\n").as_bytes())
    }

    pub(super) fn append_text(&mut self, text: &[u8]) -> Result<()> {
        if let Err(cause) = self.file.write_all(text) {
            // A full disk must not leave half a row.
            let _ = self.file.set_len(self.length);
            return Err(Error::writing(&self.path, cause));
        }
        self.length += text.len() as u64;
        Ok(())
    }

    pub fn sync(&self) -> Result<()> {
        self.file.sync_data().map_err(|cause| Error::writing(&self.path, cause))
    }
}
