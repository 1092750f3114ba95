//! Measured data as functions: time series from CSV files, and ESRI ASCII grids.

mod cells;
mod grid;
mod series;
mod table;
#[cfg(test)]
mod tests;

pub(crate) use grid::Grid;
pub(crate) use series::{Interpolation, Series};

use crate::parallel::{Error, Result};
use std::io::Read;
use std::path::Path;
use std::sync::Mutex;

const LARGEST_FILE: u64 = 1 << 30;
/// An argument this far outside the data, as a share of their extent, is inside but for rounding.
const SLACK: f64 = 1e-9;

/// Expressions copy their operations freely, so data live as long as the program. Equal data are kept once.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Data {
    Series(&'static Series),
    Grid(&'static Grid),
}

static KEPT: Mutex<Vec<Data>> = Mutex::new(Vec::new());

impl Data {
    /// The function `name` in a file's `bytes`, whose kind they show. Adds to the `notices`.
    pub fn parse(
        name: &str,
        bytes: &[u8],
        column: Option<&str>,
        interpolation: Interpolation,
        notices: &mut Vec<String>,
    ) -> std::result::Result<Self, String> {
        let text = super::text::decode(bytes);
        Ok(if grid::is_grid(&text) {
            let grid = Grid::parse(name, &text)?;
            Self::keep(&grid.fingerprint.clone(), name, || Self::Grid(Box::leak(Box::new(grid))))
        } else {
            let series = Series::new(name, table::read(&text, column, notices)?, interpolation);
            Self::keep(&series.fingerprint.clone(), name, || Self::Series(Box::leak(Box::new(series))))
        })
    }

    fn keep(fingerprint: &str, name: &str, leak: impl FnOnce() -> Self) -> Self {
        Self::find(name, fingerprint).unwrap_or_else(|| {
            let data = leak();
            KEPT.lock().unwrap_or_else(|poisoned| poisoned.into_inner()).push(data);
            data
        })
    }

    /// Data that have been parsed before.
    pub fn find(name: &str, fingerprint: &str) -> Option<Self> {
        let kept = KEPT.lock().unwrap_or_else(|poisoned| poisoned.into_inner());
        kept.iter().copied().find(|data| data.name() == name && data.fingerprint() == fingerprint)
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Series(series) => &series.name,
            Self::Grid(grid) => &grid.name,
        }
    }

    /// The same for the same numbers, however the file spells them.
    pub fn fingerprint(self) -> &'static str {
        match self {
            Self::Series(series) => &series.fingerprint,
            Self::Grid(grid) => &grid.fingerprint,
        }
    }

    /// Whether these are the data with the `earlier` fingerprint, or a series that has only grown since.
    pub fn continues(self, earlier: &str) -> bool {
        match self {
            Self::Series(series) => series.continues(earlier),
            Self::Grid(grid) => grid.fingerprint == earlier,
        }
    }
}

pub(crate) fn read_file(path: &Path) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    std::fs::File::open(path)
        .and_then(|file| file.take(LARGEST_FILE + 1).read_to_end(&mut bytes))
        .map_err(|cause| Error::input(format!("cannot read {}: {cause}", path.display())))?;
    match bytes.len() as u64 > LARGEST_FILE {
        true => Err(Error::input(format!("{} is over 1 GiB, too large for a data file", path.display()))),
        false => Ok(bytes),
    }
}
