//! The `[mesh]` table, and the names of the mesh's groups.

use super::reader::{ANY, COUNT, Reader, Rule};
use super::settings::Entry;
use crate::mesh::gmsh::{self, RawMesh};
use crate::mesh::{Blueprint, Coarse, Grid, Labels, Point, Refined, box_labels};
use crate::parallel::Result;
use crate::text::{has_decimal_comma, suggestion};
use std::path::PathBuf;
use std::sync::Arc;

#[derive(Clone, Debug)]
pub enum MeshSource {
    Box { min: Point, max: Point, cells: Vec<u64> },
    File { path: PathBuf, mesh: Arc<RawMesh> },
}

#[derive(Clone, Debug)]
pub struct MeshSpec {
    pub source: MeshSource,
    pub refine: u32,
    pub labels: Labels,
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

    /// Checks the cells and describes the refined mesh. `N` must be the dimension plus one,
    /// and [`MeshSpec::cells`] must be known to fit.
    pub fn blueprint<const N: usize>(&self, ranks: usize, notices: &mut Vec<String>) -> Result<Box<dyn Blueprint<N>>> {
        assert_eq!(N, self.dimension() + 1, "a cell of this mesh has another number of corners");
        match &self.source {
            MeshSource::Box { min, max, cells } => {
                let cubes: Vec<u64> = cells.iter().map(|count| count << self.refine).collect();
                Ok(Box::new(Grid::new(*min, *max, &cubes, ranks)))
            }
            MeshSource::File { path, mesh } => {
                let coarse = Coarse::new(mesh).map_err(|error| error.within(path.display()))?;
                let coincident = coarse.coincident_nodes();
                if coincident > 0 {
                    notices.push(format!("{coincident} nodes lie on other nodes; nothing flows across such a seam"));
                }
                Ok(Box::new(Refined::new(coarse, self.refine)))
            }
        }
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

const REFINEMENTS: Rule = (|x| (0.0..=60.0).contains(&x) && x.fract() == 0.0, "a whole number from 0 to 60");

impl Reader<'_> {
    pub(super) fn mesh(&mut self) -> Result<MeshSpec> {
        for key in ["mesh.min", "mesh.max", "mesh.cells"] {
            self.one_of(&["mesh.file", key])?;
        }
        let source = if let Some(entry) = self.settings.get("mesh.file") { self.file(entry)? } else { self.grid()? };
        let labels = match &source {
            MeshSource::Box { cells, .. } => box_labels(cells.len()),
            MeshSource::File { mesh, .. } => mesh.labels.clone(),
        };
        Ok(MeshSpec { source, labels, refine: self.whole("mesh.refine", Some(0), REFINEMENTS)? as u32 })
    }

    fn file(&mut self, entry: &Entry) -> Result<MeshSource> {
        let path = self.path(entry)?;
        let unreadable = |cause: String| entry.error(format!("cannot read {}: {cause}", path.display()));
        if !std::fs::metadata(&path).map_err(|cause| unreadable(cause.to_string()))?.is_file() {
            return Err(unreadable("it is not a file".into()));
        }
        let bytes = std::fs::read(&path).map_err(|cause| unreadable(cause.to_string()))?;
        let mesh = gmsh::parse(&bytes).map_err(|error| error.within(path.display()))?;
        self.notices.extend(mesh.notices.iter().cloned());
        let absolute = path.canonicalize().unwrap_or_else(|_| path.clone());
        self.record(["mesh", "file"], absolute.to_string_lossy().as_ref());
        Ok(MeshSource::File { path, mesh: Arc::new(mesh) })
    }

    fn grid(&mut self) -> Result<MeshSource> {
        let cells = self.list("mesh.cells", COUNT)?;
        if !(1..=3).contains(&cells.len()) {
            return Err(self.required("mesh.cells")?.error("a box has 1, 2 or 3 dimensions"));
        }
        let (min, max) = (self.point("mesh.min", cells.len())?, self.point("mesh.max", cells.len())?);
        for (axis, &count) in cells.iter().enumerate() {
            let (size, far) = ((max[axis] - min[axis]) / count, max[axis].abs().max(min[axis].abs()));
            if size <= 0.0 {
                return Err(self.required("mesh.max")?.error("must be greater than mesh.min along every axis"));
            }
            if !(1e-50..1e50).contains(&size) || size < 1e-14 * far {
                let cause = format!("the mesh is too large or too fine: cells of size {size:e} cannot be represented");
                return Err(self.required("mesh.cells")?.error(cause));
            }
        }
        self.record(["mesh", "cells"], toml_edit::Value::from_iter(cells.iter().map(|&count| count as i64)));
        Ok(MeshSource::Box { min, max, cells: cells.iter().map(|&count| count as u64).collect() })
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
