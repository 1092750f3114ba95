//! A field of a saved frame on the pixels of a raster.

use super::sampled::Piece;
use super::{Folder, SavedFrame};
use crate::input::data::{Format, Placing, Raster};
use crate::input::text::suggestion;
use crate::mesh::Point;
use crate::mesh::geometry::{Simplex, norm, sub};
use crate::numerics::Range;
use crate::parallel::{Comm, Error, Result};
use std::path::{Path, PathBuf};

#[rustfmt::skip]
const FIELDS: [&str; 13] = [
    "u", "head", "bed", "pressure", "arrival_time", "state", "displacement", "flux", "flux_x", "flux_y", "kappa", "group", "rank",
];
/// The pixels that the mesh covers are in memory together.
const MOST_PIXELS: f64 = 4e8;
/// A centre this far outside a cell, as a share of its size, is in it but for rounding.
const SLACK: f64 = 1e-7;

/// What `xmesh export` is asked for.
pub struct Map<'a> {
    pub field: &'a str,
    pub frame: i64,
    pub like: Option<&'a Path>,
    pub cell_size: Option<f64>,
}

/// A field, from a cell and the shape functions at a point of it.
type Sampler<'a> = Box<dyn Fn(usize, [f64; 3]) -> f64 + 'a>;

impl Map<'_> {
    /// On one rank. Returns a line to print, and perhaps a warning.
    pub fn write(&self, folder: Folder, output: &Path) -> Result<(String, Option<String>)> {
        Format::of(output)?;
        if !FIELDS.contains(&self.field) {
            return Err(Error::input(format!("unknown field `{}`{}", self.field, suggestion(self.field, FIELDS))));
        }
        let frame = SavedFrame::open(Comm::ALONE, folder, self.frame)?;
        if frame.dimension != 2 {
            return Err(Error::input(format!("a map needs a 2D run, and this one is {}D", frame.dimension)));
        }
        let is_output = |input: &Path| {
            output.canonicalize().is_ok_and(|output| input.canonicalize().is_ok_and(|input| input == output))
        };
        if self.like.is_some_and(is_output) || data_files(&frame).iter().any(|file| is_output(file)) {
            return Err(Error::input(format!(
                "{} is an input, and would be lost; choose another --output",
                output.display()
            )));
        }
        let (corners, ids) = (frame.corners(0..frame.nodes)?, frame.connectivity(0..frame.cells)?);
        let cells: Vec<[usize; 3]> = ids.as_chunks::<3>().0.iter().map(|cell| cell.map(|id| id as usize)).collect();
        let mut points: Vec<Point> = corners.iter().map(|corner| [corner[0], corner[1], 0.0]).collect();
        // An arrival time is that of a node's home.
        if self.field == "arrival_time" {
            let moves = frame.rows("displacement", 0..frame.nodes)?;
            points.iter_mut().zip(moves.as_chunks::<3>().0).for_each(|(point, &step)| *point = sub(*point, step));
        }
        let (raster, sample) = (self.raster(&frame, &points)?, self.sampler(&frame, &corners, &cells)?);
        let placing = raster.placing;
        let [columns, rows] = centres_among(placing, &points);
        if columns.len() as f64 * rows.len() as f64 > MOST_PIXELS {
            return Err(Error::input(format!("the mesh covers more than {MOST_PIXELS:e} pixels; choose larger ones")));
        }
        let (mut values, mut covered) = (vec![f64::NAN; columns.len() * rows.len()], false);
        for (cell, nodes) in cells.iter().enumerate() {
            let triangle = nodes.map(|node| points[node]);
            let [across, up] = centres_among(placing, &triangle);
            for (i, j) in up.flat_map(|j| across.clone().map(move |i| (i, j))) {
                let [x, y] =
                    [(0, i), (1, j)].map(|(axis, pixel)| placing.first[axis] + pixel as f64 * placing.size[axis]);
                let (shape, value) = (
                    Simplex::shape_at(&triangle, [x, y, 0.0]),
                    &mut values[(j - rows.start) * columns.len() + i - columns.start],
                );
                if value.is_nan() && shape.iter().all(|&share| share >= -SLACK) {
                    (*value, covered) = (sample(cell, shape), true);
                }
            }
        }
        if !covered {
            return Err(Error::input("no pixel of the raster has its centre on the mesh; is it of the same place?"));
        }
        let has_system = raster.write(output, |from_top, row| {
            let j = placing.counts[1] - 1 - from_top;
            if rows.contains(&j) {
                row[columns.clone()].copy_from_slice(&values[(j - rows.start) * columns.len()..][..columns.len()]);
            }
        })?;
        let line = format!(
            "wrote {}: {} at t = {}, on {} by {} pixels",
            output.display(),
            self.field,
            frame.time,
            placing.counts[0],
            placing.counts[1]
        );
        Ok((
            line,
            (!has_system)
                .then(|| "an ESRI grid cannot take the coordinate system of a GeoTIFF; a .tif keeps it".into()),
        ))
    }

    fn raster(&self, frame: &SavedFrame, points: &[Point]) -> Result<Raster> {
        let own = || data_files(frame).into_iter().find_map(|file| Raster::like(&file).ok());
        let mut raster = match self.like {
            Some(path) => Some(Raster::like(path)?),
            None => own(),
        };
        let Some(size) = self.cell_size else {
            return raster
                .ok_or_else(|| Error::input("the run has no raster of its own, so give --like or --cell-size"));
        };
        let sides = [0, 1].map(|axis| Range::of(points.iter().map(|point| point[axis])));
        let counts = sides.map(|side| (side.width() / size - SLACK).ceil().max(1.0));
        if !(size > 0.0 && size.is_finite() && counts[0] * counts[1] <= MOST_PIXELS) {
            return Err(Error::input(format!("--cell-size must be positive, and give at most {MOST_PIXELS:e} pixels")));
        }
        let placing = Placing {
            counts: counts.map(|count| count as usize),
            first: sides.map(|side| side.low + 0.5 * size),
            size: [size; 2],
        };
        raster.iter_mut().for_each(|raster| raster.placing = placing);
        Ok(raster.unwrap_or(Raster::new(placing)))
    }

    fn sampler<'a>(&self, frame: &SavedFrame, corners: &'a [[f64; 6]], cells: &'a [[usize; 3]]) -> Result<Sampler<'a>> {
        let (power, of_nodes, of_cells) = (
            frame.power(),
            |name: &str| frame.rows(name, 0..frame.nodes),
            |name: &str| frame.rows(name, 0..frame.cells),
        );
        let u = move |cell: usize, shape: [f64; 3]| Piece::new(cells[cell].map(|node| corners[node]), power).u(shape);
        let linear = move |values: Vec<f64>| {
            move |cell: usize, shape: [f64; 3]| (0..3).map(|j| shape[j] * values[cells[cell][j]]).sum::<f64>()
        };
        let sizes =
            |vectors: Vec<f64>| vectors.as_chunks::<3>().0.iter().map(|&vector| norm(vector)).collect::<Vec<f64>>();
        let level = |values: Vec<f64>| -> Sampler<'a> { Box::new(move |cell, _| values[cell]) };
        let flux = || {
            of_cells("flux")
                .map_err(|error| Error::input(format!("{error}; a run writes it with output.fields = [\"flux\"]")))
        };
        Ok(match self.field {
            "u" => Box::new(u),
            "head" if frame.setting("equation", "bed").is_none() => Box::new(u),
            "head" => {
                let bed = linear(of_nodes("bed")?);
                Box::new(move |cell, shape| u(cell, shape) + bed(cell, shape))
            }
            "arrival_time" => {
                let (times, start) =
                    (of_nodes("arrival_time")?, frame.setting("time", "start").and_then(toml_edit::Item::as_float));
                Box::new(move |cell, shape| {
                    // A place has been reached if most of its weight is on nodes that have.
                    let reached = || {
                        (0..3)
                            .map(|j| (shape[j], times[cells[cell][j]]))
                            .filter(|&(_, time)| time != super::frames::NEVER || start == Some(time))
                    };
                    let weight: f64 = reached().map(|(share, _)| share).sum();
                    if weight > 0.5 {
                        reached().map(|(share, time)| share * time).sum::<f64>() / weight
                    } else {
                        f64::NAN
                    }
                })
            }
            "state" => Box::new(move |cell, shape| {
                if u(cell, shape) > 0.0 && cells[cell].iter().any(|&node| corners[node][4] == 2.0) { 2.0 } else { 0.0 }
            }),
            "displacement" => Box::new(linear(sizes(of_nodes("displacement")?))),
            "flux" => level(sizes(flux()?)),
            "flux_x" | "flux_y" => {
                level(flux()?.into_iter().skip(usize::from(self.field == "flux_y")).step_by(3).collect())
            }
            "kappa" | "group" | "rank" => level(of_cells(self.field)?),
            name => Box::new(linear(of_nodes(name)?)),
        })
    }
}

/// The run's data files, that of its mesh first.
fn data_files(frame: &SavedFrame) -> Vec<PathBuf> {
    let data = frame.case.get("data").and_then(toml_edit::Item::as_table_like);
    let of_mesh = frame.setting("mesh", "grid").and_then(toml_edit::Item::as_str);
    let names = of_mesh.into_iter().chain(data.into_iter().flat_map(|data| data.iter().map(|(name, _)| name)));
    names.filter_map(|name| Some(data?.get(name)?.get("file")?.as_str()?.into())).collect()
}

/// The columns, and the rows from the bottom, whose centres lie in the box around the `points`.
fn centres_among(placing: Placing, points: &[Point]) -> [std::ops::Range<usize>; 2] {
    [0, 1].map(|axis| {
        let side = Range::of(points.iter().map(|point| (point[axis] - placing.first[axis]) / placing.size[axis]));
        let [start, end] = [(side.low - SLACK).ceil(), (side.high + SLACK).floor() + 1.0]
            .map(|pixel| (pixel as usize).min(placing.counts[axis]));
        start..end
    })
}
