//! `history.csv`: the initial state as step 0, then a row a step.

use crate::parallel::{Error, Result};
use serde::Serialize;
use std::fs::{File, OpenOptions};
use std::io::Write;
use std::os::unix::fs::MetadataExt;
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

/// A file that grows by whole rows.
pub struct History {
    path: PathBuf,
    file: File,
    /// The bytes in whole rows.
    pub length: u64,
}

impl History {
    /// Opens the file and drops what follows its first `length` bytes: steps that a resumed run takes again.
    pub fn open(path: PathBuf, length: u64) -> Result<Self> {
        let failed = |cause| Error::writing(&path, cause);
        let file = OpenOptions::new().create(true).append(true).open(&path).map_err(failed)?;
        if file.metadata().map_err(failed)?.len() < length {
            return Err(Error::input(format!("{} is shorter than the checkpoint recorded", path.display())));
        }
        file.set_len(length).map_err(failed)?;
        Ok(Self { path, file, length })
    }

    /// Whether its path still names this file, with the length that it should have.
    pub(super) fn is_in_place(&self) -> bool {
        let files = self.file.metadata().ok().zip(std::fs::metadata(&self.path).ok());
        files.is_some_and(|(open, named)| open.ino() == named.ino() && named.len() == self.length)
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
