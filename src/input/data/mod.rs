//! Measured data as functions: time series from CSV files, and grids from GeoTIFF and ESRI ASCII files.

mod cells;
mod dates;
mod esri;
mod geotiff;
mod grid;
mod marks;
mod pixels;
mod raster;
mod rows;
mod series;
mod table;
#[cfg(test)]
mod tests;

pub use dates::{Clock, Date};
pub use esri::is_in_degrees;
pub use grid::{Grid, Placing};
pub use marks::Marks;
pub use raster::{Format, Raster};
pub use series::Series;
pub use table::{Columns, Times};

use crate::parallel::{Error, Result};
use std::collections::BTreeMap;
use std::io::Read;
use std::path::Path;
use std::sync::Mutex;

const LARGEST_FILE: u64 = 1 << 30;
const LARGE_GRID: u64 = 1 << 20;
/// An argument this far outside the data, as a share of their extent, is inside but for rounding.
const SLACK: f64 = 1e-9;

/// Expressions copy their operations freely, so data live as long as the program. Equal data are kept once.
#[derive(Clone, Copy, Debug)]
pub enum Data {
    Series(&'static Series),
    Grid(&'static Grid),
}

/// By name and fingerprint.
static KEPT: Mutex<BTreeMap<[String; 2], Data>> = Mutex::new(BTreeMap::new());

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Interpolation {
    Linear,
    /// A row's value holds until the next row.
    Step,
    /// A pixel's value holds all over it.
    Nearest,
}

/// The kind of a file. A table is split once, however many series it gives.
pub enum Contents {
    Table(table::Table),
    Grid,
    GeoTiff,
}

impl Contents {
    pub fn new(bytes: &[u8]) -> std::result::Result<Self, String> {
        if geotiff::is_tiff(bytes) {
            return Ok(Self::GeoTiff);
        } else if geotiff::is_netcdf(bytes) {
            return Err("this is a NetCDF or HDF5 file; make a GeoTIFF of one variable: gdal_translate NETCDF:file.nc:variable out.tif".into());
        }
        let text = crate::input::text::decoded(bytes);
        crate::input::text::check_readable(&text)?;
        if esri::is_grid(&text) {
            Ok(Self::Grid)
        } else {
            table::Table::new(&crate::input::text::decode(bytes)).map(Self::Table)
        }
    }
}

impl From<Series> for Data {
    fn from(series: Series) -> Self {
        Self::keep([series.name.clone(), series.fingerprint.clone()], || Self::Series(Box::leak(Box::new(series))))
    }
}

impl From<Grid> for Data {
    fn from(grid: Grid) -> Self {
        Self::keep([grid.name.clone(), grid.fingerprint.clone()], || Self::Grid(Box::leak(Box::new(grid))))
    }
}

impl Data {
    fn keep(key: [String; 2], leak: impl FnOnce() -> Self) -> Self {
        *KEPT.lock().unwrap_or_else(|poisoned| poisoned.into_inner()).entry(key).or_insert_with(leak)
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

/// Whether the file is an ESRI grid that is too large for each rank to have.
pub fn is_large_grid(path: &Path) -> bool {
    let mut head = Vec::new();
    std::fs::metadata(path).is_ok_and(|file| file.is_file() && file.len() > LARGE_GRID)
        && std::fs::File::open(path).and_then(|file| file.take(1 << 14).read_to_end(&mut head)).is_ok()
        && matches!(Contents::new(&head), Ok(Contents::Grid))
}

/// A text file's bytes. A GeoTIFF is read where it lies, so it only gives a stamp.
pub fn read_file(path: &Path) -> Result<Vec<u8>> {
    if let Ok(Some(stamp)) = geotiff::stamp(path) {
        return Ok(stamp);
    }

    let mut bytes =
        Vec::with_capacity(std::fs::metadata(path).map_or(0, |file| file.len().min(LARGEST_FILE)) as usize + 1);
    std::fs::File::open(path)
        .and_then(|file| file.take(LARGEST_FILE + 1).read_to_end(&mut bytes))
        .map_err(|cause| Error::input(format!("cannot read {}: {cause}", path.display())))?;
    match bytes.len() as u64 > LARGEST_FILE {
        true => Err(Error::input(format!("{} is over 1 GiB, too large for a data file", path.display()))),
        false => Ok(bytes),
    }
}
