//! The front alone, a file a frame. It has one dimension less than the mesh, so rank 0 writes it.

use super::Folder;
use super::hdf5::Writer;
use crate::mesh::Point;
use crate::parallel::{Comm, Result};
use bytemuck::{Pod, Zeroable};
use serde::{Deserialize, Serialize};

/// A corner of a piece of the front.
#[repr(C)]
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
pub struct FrontCorner {
    pub id: u64,
    pub position: Point,
}

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct FrontSize {
    pub nodes: u64,
    pub cells: u64,
}

/// Collective. Each rank gives the `corners` of its pieces, `dimension` for each. Only rank 0 gets the size.
pub fn write_front(
    comm: Comm,
    folder: &Folder,
    (number, time): (usize, f64),
    dimension: usize,
    corners: Vec<FrontCorner>,
) -> Result<FrontSize> {
    let mut corners = comm.route(corners.into_iter().map(|corner| (0, corner)));
    comm.on_root(|| {
        let mut pieces: Vec<Vec<u64>> =
            corners.chunks(dimension).map(|piece| piece.iter().map(|corner| corner.id).collect()).collect();
        pieces.sort_unstable();
        corners.sort_unstable_by_key(|corner| corner.id);
        corners.dedup_by_key(|corner| corner.id);
        let index = |&id: &u64| corners.partition_point(|corner| corner.id < id) as i64;
        let cells: Vec<i64> = pieces.iter().flatten().map(index).collect();
        let points: Vec<f64> = corners.iter().flat_map(|corner| corner.position).collect();
        let size = FrontSize { nodes: corners.len() as u64, cells: pieces.len() as u64 };
        Writer::write(
            Comm::ALONE,
            &folder.file(&Folder::front_name(number)),
            8 * (cells.len() + points.len()) as u64,
            |file| {
                file.shared("time", &[time])?;
                file.table("points", size.nodes, 3, 0, &points)?;
                file.matrix("cells", size.cells, dimension, &cells)
            },
        )?;
        Ok(size)
    })
}
