//! Reads a frame back, from results of any format.

use super::Folder;
use super::sampled::{Piece, Pieces};
use crate::mesh::Point;
use crate::mesh::geometry::Simplex;
use crate::numerics::Range;
use crate::parallel::{Comm, Error, Result};
use std::array::from_fn;
use toml_edit::{DocumentMut, Item};

/// A node: x, y, z, u, its state, and whether it is monotone.
type Corner = [f64; 6];

pub struct SavedFrame {
    comm: Comm,
    pub folder: Folder,
    pub number: usize,
    pub case: DocumentMut,
    pub time: f64,
    pub nodes: u64,
    pub cells: u64,
    pub dimension: usize,
}

impl SavedFrame {
    /// Collective. A negative `frame` counts from the end.
    pub fn open(comm: Comm, folder: Folder, frame: i64) -> Result<Self> {
        let [index, case] =
            [Folder::XDMF, Folder::CASE].map(|name| String::from_utf8_lossy(&folder.share(comm, name)).into_owned());
        let (count, path) = (index.matches("<Time ").count() as i64, folder.path.display());
        let case = case.parse::<DocumentMut>().ok().filter(|case| count > 0 && case.contains_key("equation"));
        let case = case.ok_or_else(|| {
            Error::input(format!("{path} is not a folder of results: it needs {} and {}", Folder::XDMF, Folder::CASE))
        })?;
        let format = case.get("versions").and_then(|versions| versions.get("results_format")?.as_integer());
        if let Some(format) = format.filter(|&format| format > super::RESULTS_VERSION.into()) {
            return Err(Error::input(format!("{path} has results of format {format}, from a newer xmesh")));
        } else if !(-count..count).contains(&frame) {
            return Err(Error::input(format!("{path} has no frame {frame}; its frames are 0 to {}", count - 1)));
        }
        let number = frame.rem_euclid(count) as usize;
        let mut saved = Self { comm, folder, number, case, time: 0.0, nodes: 0, cells: 0, dimension: 0 };
        let sizes = || Ok((saved.dataset("cells")?.shape(), saved.dataset("u")?.size(), saved.rows("time", 0..1)?[0]));
        let (shape, nodes, time) = comm.agree(sizes())?;
        let &[cells, corners @ 2..=4] = &shape[..] else { return Err(saved.damaged("its cells are no simplices")) };
        (saved.time, saved.nodes, saved.cells, saved.dimension) = (time, nodes as u64, cells as u64, corners - 1);
        Ok(saved)
    }

    fn damaged(&self, cause: impl std::fmt::Display) -> Error {
        Error::input(format!("cannot read frame {} of {}: {cause}", self.number, self.folder.path.display()))
    }

    /// From whichever of the frame's files has it.
    pub fn dataset(&self, name: &str) -> Result<hdf5_metno::Dataset> {
        let fields = Some(Folder::fields_name(self.number)).filter(|name| self.folder.has(name));
        for file in [Folder::frame_name(self.number), Folder::MESH.into()].into_iter().chain(fields) {
            let file = hdf5_metno::File::open(self.folder.file(&file))
                .map_err(|cause| self.damaged(format!("{file}: {cause}")))?;
            if file.link_exists(name) {
                return file.dataset(name).map_err(|cause| self.damaged(cause));
            }
        }
        Err(self.damaged(format!("it has no field `{name}`")))
    }

    /// Some rows of a table, one after the other. A real holds any id.
    pub fn rows(&self, name: &str, rows: std::ops::Range<u64>) -> Result<Vec<f64>> {
        let (dataset, rows) = (self.dataset(name)?, rows.start as usize..rows.end as usize);
        let values = match dataset.ndim() {
            _ if rows.is_empty() => Ok(Vec::new()),
            1 => dataset.read_slice_1d::<f64, _>(rows).map(|values| values.into_raw_vec_and_offset().0),
            _ => dataset.read_slice_2d::<f64, _>((rows, ..)).map(|values| values.into_raw_vec_and_offset().0),
        };
        values.map_err(|cause| self.damaged(cause))
    }

    pub fn setting(&self, table: &str, key: &str) -> Option<&Item> {
        self.case.get(table)?.get(key)
    }

    /// The power of u that is linear in a cell with no monotone corner.
    pub fn power(&self) -> f64 {
        let number = |key: &str| self.setting("equation", key).and_then(Item::as_float);
        let (m, p) = (number("m").unwrap_or(1.0), number("p").unwrap_or(2.0));
        let is_pressure = self.setting("scheme", "basis").and_then(Item::as_str) == Some("pressure");
        let power = if p == 2.0 { m } else { (m + p - 2.0) / (p - 1.0) };
        if is_pressure && power > 0.0 && number("m").is_some() { power } else { 1.0 }
    }

    /// Whether the same u has the same mass in a run of the `other` case.
    pub fn stores_like(&self, other: &DocumentMut) -> bool {
        let storage = |case: &DocumentMut| {
            let text = |table: &str, key: &str| {
                case.get(table).and_then(|table| table.get(key)).map(|item| item.to_string().trim().to_owned())
            };
            let porosity = text("equation", "porosity").unwrap_or_default();
            let data = case.get("data").and_then(Item::as_table_like).into_iter().flat_map(|data| data.iter());
            let used = data
                .filter(|(name, _)| porosity.contains(name))
                .filter_map(|(_, keys)| keys.get("fingerprint")?.as_str());
            (used.collect::<String>(), text("mesh", "symmetry"), porosity)
        };
        storage(&self.case) == storage(other)
    }

    /// Collective. The frame's mass, as the history has it.
    pub fn mass(&self) -> Option<f64> {
        let find = || {
            let mut table = csv::Reader::from_path(self.folder.file(Folder::HISTORY)).ok()?;
            let titles = table.headers().ok()?.clone();
            let number = |row: &csv::StringRecord, name: &str| {
                row.get(titles.iter().position(|title| title == name)?)?.parse::<f64>().ok()
            };
            number(&table.records().flatten().find(|row| number(row, "time") == Some(self.time))?, "mass")
        };
        self.comm.broadcast(0, self.comm.is_root().then(find).flatten().into_iter().collect()).first().copied()
    }

    pub fn corners(&self, rows: std::ops::Range<u64>) -> Result<Vec<Corner>> {
        let [points, u, states] = ["points", "u", "state"].map(|name| self.rows(name, rows.clone()));
        let (points, u, states) = (points?, u?, states?);
        let marks = if self.dataset("monotone").is_ok() { self.rows("monotone", rows)? } else { vec![0.0; u.len()] };
        if points.len() != 3 * u.len() || !points.iter().chain(&u).all(|number| number.is_finite()) {
            return Err(self.damaged("its points or its u are not numbers"));
        }
        Ok((0..u.len())
            .map(|k| [points[3 * k], points[3 * k + 1], points[3 * k + 2], u[k], states[k], marks[k]])
            .collect())
    }

    pub fn connectivity(&self, rows: std::ops::Range<u64>) -> Result<Vec<u64>> {
        let ids = self.rows("cells", rows)?;
        match ids.iter().all(|id| (0.0..self.nodes as f64).contains(id)) {
            true => Ok(ids.into_iter().map(|id| id as u64).collect()),
            false => Err(self.damaged("its cells name nodes that it does not have")),
        }
    }

    /// Collective. The cells in and beside the wet region that lie near this rank's `points`, and the measure of the
    /// whole mesh. Each rank reads only a share of the files.
    pub fn near<const N: usize>(&self, points: &[Point]) -> Result<(Pieces<N>, f64)> {
        let (comm, path) = (self.comm, self.folder.path.display());
        if self.dimension + 1 != N {
            return Err(Error::input(format!("the mesh of {path} is {}D, and this one {}D", self.dimension, N - 1)));
        }
        let own = comm.agree(self.corners(comm.block(self.nodes)))?;
        let ids = comm.agree(self.connectivity(comm.block(self.cells)))?;
        let mut wanted = ids.clone();
        wanted.sort_unstable();
        wanted.dedup();
        let asked = comm.route(wanted.iter().map(|&id| (comm.block_holder(self.nodes, id), [id, comm.rank as u64])));
        let first = comm.block(self.nodes).start;
        let corners = comm.route(asked.into_iter().map(|[id, rank]| (rank as usize, own[(id - first) as usize])));
        let cells = ids
            .as_chunks::<N>()
            .0
            .iter()
            .map(|cell| cell.map(|id| corners[wanted.partition_point(|&other| other < id)]));
        let place = |corner: Corner| [corner[0], corner[1], corner[2]];
        let [measure] = comm.sum([cells.clone().map(|cell| Simplex::new(&cell.map(place)).measure.abs()).sum()]);
        let sides: [Range; 3] = from_fn(|axis| Range::of(points.iter().map(|point| point[axis])));
        let boxes = comm.gather(sides.map(|side| [side.low, side.high]));
        let ranks_for = |piece: Piece<N>| {
            let [low, high] = piece.reach();
            let overlaps =
                move |sides: &[[f64; 2]; 3]| (0..N - 1).all(|k| low[k] <= sides[k][1] && sides[k][0] <= high[k]);
            boxes.iter().enumerate().filter(move |(_, sides)| overlaps(sides)).map(move |(rank, _)| (rank, piece.0))
        };
        let (power, wet) =
            (self.power(), cells.filter(|cell| cell.iter().any(|corner| corner[3] > 0.0 || corner[4] > 0.0)));
        let pieces = comm.route(wet.map(|cell| Piece::new(cell, power)).flat_map(ranks_for));
        Ok((Pieces::new(pieces.into_iter().map(Piece).collect()), measure))
    }
}
