//! The `[mesh]` table, and the names of the mesh's groups.

use super::mesh_file::MeshFile;
use super::reader::{ANY, COUNT, POSITIVE, Reader, Rule};
use super::settings::Entry;
use crate::input::data::Data;
use crate::input::text::{has_decimal_comma, suggestion};
use crate::mesh::{Blueprint, Coarse, Grid, Labels, Point, RawMesh, Refined, box_labels, mesh_of_pixels};
use crate::parallel::{Comm, Result};
use std::path::PathBuf;
use std::sync::Arc;

#[derive(Clone, Debug)]
pub enum MeshSource {
    /// `grading` is the ratio of neighbouring cells, by axis.
    Box { min: Point, max: Point, cells: Vec<u64>, grading: [f64; 3] },
    /// A Gmsh file, or the pixels of a grid.
    File { path: PathBuf, mesh: Arc<RawMesh>, is_pixels: bool },
}

#[derive(Clone, Debug)]
pub struct MeshSpec {
    pub(crate) source: MeshSource,
    pub refine: u32,
    pub(crate) labels: Labels,
    /// Whether refinement follows the curves of a second-order file.
    pub(crate) is_curved: bool,
}

impl MeshSpec {
    pub fn dimension(&self) -> usize {
        match &self.source {
            MeshSource::Box { cells, .. } => cells.len(),
            MeshSource::File { mesh, .. } => mesh.dimension,
        }
    }

    /// The number of cells after refinement, as a real so that it cannot overflow.
    pub fn cells(&self) -> f64 {
        let dimension = self.dimension();
        let coarse = match &self.source {
            MeshSource::Box { cells, .. } => cells.iter().zip(1..).map(|(&n, k)| n as f64 * f64::from(k)).product(),
            MeshSource::File { mesh, .. } => mesh.materials.len() as f64,
        };
        coarse * 2f64.powi((self.refine * dimension as u32) as i32)
    }

    /// Collective. Checks the cells and describes the refined mesh, with one copy a node of a mesh from a file.
    /// `N` must be the dimension plus one, and [`MeshSpec::cells`] must be known to fit.
    pub(crate) fn blueprint<const N: usize>(
        &self,
        comm: Comm,
        notices: &mut Vec<String>,
    ) -> Result<Box<dyn Blueprint<N>>> {
        match &self.source {
            MeshSource::Box { min, max, cells, grading } => {
                let cells: Vec<u64> = cells.iter().map(|count| count << self.refine).collect();
                let growth = grading.map(|ratio| ratio.ln() / f64::from(self.refine).exp2());
                Ok(Box::new(Grid::new(*min, *max, &cells, growth, comm.size)))
            }
            MeshSource::File { path, mesh, is_pixels } => {
                let build = || {
                    let coarse = Coarse::new(mesh, self.is_curved).map_err(|error| error.within(path.display()))?;
                    // Pixels that touch at a corner are meant to be apart.
                    let coincident = if *is_pixels { 0 } else { coarse.coincident_nodes() };
                    let notice = format!("{coincident} nodes lie on other nodes; nothing flows across such a seam");
                    notices.extend((coincident > 0).then_some(notice));
                    Ok(Refined::new(coarse, self.refine))
                };
                Ok(Box::new(Refined::once_a_node(comm, &mesh.labels, build)?))
            }
        }
    }

    /// On rank 0. Whether the mesh seems to have a curved wall or border that its file gives as straight facets.
    pub(crate) fn has_faceted_curve<const N: usize>(&self) -> bool {
        let MeshSource::File { mesh, .. } = &self.source else { return false };
        N > 2 && Coarse::<N>::new(mesh, true).is_ok_and(|coarse| coarse.shallow_bends() >= FEWEST_BENDS)
    }

    /// The index of the group of this dimension that `entry` calls `title`.
    pub(super) fn group(&self, entry: &Entry, title: &str, dimension: usize) -> Result<usize> {
        self.labels.find(dimension, title).ok_or_else(|| {
            let of_dimension = self.labels.groups.iter().filter(|group| group.dimension == dimension);
            let titles: Vec<String> = of_dimension.map(|group| group.title()).collect();
            let hint = match titles.is_empty() {
                true => "; it has none".into(),
                false => suggestion(title, titles.iter().map(String::as_str)),
            };
            entry.error(format!("the mesh has no physical group `{title}` of dimension {dimension}{hint}"))
        })
    }
}

/// A polygon may well have a few shallow corners.
const FEWEST_BENDS: usize = 3;
/// The most pixels of `mesh.grid`.
const MOST_PIXELS: usize = 1 << 25;
const REFINEMENTS: Rule = (|x| (0.0..=60.0).contains(&x) && x.fract() == 0.0, "a whole number from 0 to 60");

impl Reader<'_> {
    pub(super) fn mesh(&mut self) -> Result<MeshSpec> {
        for key in ["mesh.min", "mesh.max", "mesh.cells", "mesh.grading"] {
            self.one_of(&["mesh.file", "mesh.grid", key])?;
        }
        let (source, is_curved) = match ["mesh.file", "mesh.grid"].map(|key| self.settings.get(key)) {
            [Some(entry), _] => self.file(entry)?,
            [_, Some(entry)] => (self.pixels(entry)?, false),
            _ => (self.grid()?, false),
        };
        let labels = match &source {
            MeshSource::Box { cells, .. } => box_labels(cells.len()),
            MeshSource::File { mesh, .. } => mesh.labels.clone(),
        };
        Ok(MeshSpec { source, labels, is_curved, refine: self.whole("mesh.refine", Some(0), REFINEMENTS)? as u32 })
    }

    /// The mesh, and whether its curves are to be followed.
    fn file(&mut self, entry: &Entry) -> Result<(MeshSource, bool)> {
        let path = self.path(entry)?;
        let shared = self.settings.mesh_file.clone().filter(|file| file.path == path);
        let MeshFile { mesh, is_curved, .. } = shared.map_or_else(|| MeshFile::read(entry, &path), Ok)?;
        let is_curved = is_curved && self.flag("mesh.curved", true)?;
        self.notices.extend(mesh.notices.iter().cloned());
        let absolute = path.canonicalize().unwrap_or_else(|_| path.clone());
        self.record(["mesh", "file"], absolute.to_string_lossy().as_ref());
        Ok((MeshSource::File { path, mesh, is_pixels: false }, is_curved))
    }

    fn pixels(&mut self, entry: &Entry) -> Result<MeshSource> {
        let name = Self::text(entry)?;
        let Some(Data::Grid(grid)) = self.data.get(name).copied() else {
            let grids = self.data.iter().filter(|(_, data)| matches!(data, Data::Grid(_))).map(|(name, _)| *name);
            return Err(
                entry.error(format!("must name a grid in [data], and `{name}` is none{}", suggestion(name, grids)))
            );
        };
        let pixels = grid.pixels_with_data(MOST_PIXELS).map_err(|cause| entry.error(format!("`{name}`: {cause}")))?;
        if pixels.is_empty() {
            return Err(entry.error(format!("no pixel of `{name}` has data")));
        }
        self.record(["mesh", "grid"], name);
        let mesh = mesh_of_pixels(&pixels, |axis, pixel| grid.placing.side(axis, pixel));
        Ok(MeshSource::File {
            path: self.resolved["data"][name]["file"].as_str().unwrap_or(name).into(),
            mesh: Arc::new(mesh),
            is_pixels: true,
        })
    }

    fn grid(&mut self) -> Result<MeshSource> {
        let cells = self.list("mesh.cells", COUNT)?;
        if !(1..=3).contains(&cells.len()) {
            return Err(self.required("mesh.cells")?.error("a box has 1, 2 or 3 dimensions"));
        }
        let (min, max) = (self.point("mesh.min", cells.len())?, self.point("mesh.max", cells.len())?);
        let grading = if self.settings.has("mesh.grading") {
            self.list("mesh.grading", POSITIVE)?
        } else {
            vec![1.0; cells.len()]
        };
        if grading.len() != cells.len() {
            let cause = format!("has {} numbers, but the mesh has {} dimensions", grading.len(), cells.len());
            return Err(self.required("mesh.grading")?.error(cause));
        }
        for (axis, &count) in cells.iter().enumerate() {
            let (size, far) = ((max[axis] - min[axis]) / count, max[axis].abs().max(min[axis].abs()));
            if size <= 0.0 {
                return Err(self.required("mesh.max")?.error("must be greater than mesh.min along every axis"));
            }
            let span = (grading[axis].ln().abs() * count).exp();
            if span > 1.0 && size / span < 1e-11 * far {
                return Err(self.required("mesh.grading")?.error(format!(
                    "makes the largest cell {span:.1e} times the smallest, which is then lost in rounding"
                )));
            }
            if !(1e-50..1e50).contains(&size) || size < 1e-14 * far {
                let cause = format!("the mesh is too large or too fine: cells of size {size:e} cannot be represented");
                return Err(self.required("mesh.cells")?.error(cause));
            }
        }
        self.record(["mesh", "cells"], toml_edit::Value::from_iter(cells.iter().map(|&count| count as i64)));
        let grading = std::array::from_fn(|axis| grading.get(axis).copied().unwrap_or(1.0));
        Ok(MeshSource::Box { min, max, grading, cells: cells.iter().map(|&count| count as u64).collect() })
    }

    pub(super) fn point(&mut self, key: &str, dimension: usize) -> Result<Point> {
        let (numbers, entry) = (self.list(key, ANY)?, self.required(key)?);
        if numbers.len() != dimension {
            let comma = numbers.len() > dimension && has_decimal_comma(&entry.typed);
            let hint = if comma { "; a decimal comma must be written as a point" } else { "" };
            let cause = format!("has {} numbers, but the mesh has {dimension} dimensions{hint}", numbers.len());
            return Err(entry.error(cause));
        }
        Ok(std::array::from_fn(|axis| numbers.get(axis).copied().unwrap_or(0.0)))
    }
}
