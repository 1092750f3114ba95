//! The distance between the last fronts of two levels.

use crate::mesh::Point;
use crate::mesh::geometry::{add, cross, dot, norm, scale, sub};
use crate::results::Folder;
use rstar::RTree;
use rstar::primitives::GeomWithData;

/// The nearest piece of a front has one of so many nearest corners.
const CANDIDATES: usize = 48;

/// The pieces of a folder's last front, by their corners.
fn last_front(folder: &Folder) -> Option<Vec<Vec<Point>>> {
    let frames = std::fs::read_to_string(folder.file(Folder::XDMF)).ok()?.matches("<Time ").count();
    let file = hdf5_metno::File::open(folder.file(&Folder::front_name(frames.checked_sub(1)?))).ok()?;
    let cells = file.dataset("cells").ok().filter(|cells| cells.size() > 0)?;
    let points = file.dataset("points").ok()?.read_raw::<f64>().ok()?;
    let point = |&node: &u64| points.as_chunks::<3>().0.get(node as usize).copied();
    cells
        .read_raw::<u64>()
        .ok()?
        .chunks(*cells.shape().get(1)?)
        .map(|piece| piece.iter().map(point).collect())
        .collect()
}

/// From a point, a segment or a triangle.
fn distance(point: Point, piece: &[Point]) -> f64 {
    let along = |a: Point, b: Point| dot::<4>(a, b);
    match *piece {
        [a, b] => {
            let share = along(sub(point, a), sub(b, a)) / along(sub(b, a), sub(b, a)).max(f64::MIN_POSITIVE);
            norm(sub(point, add(a, scale(share.clamp(0.0, 1.0), sub(b, a)))))
        }
        [a, b, c] => {
            let (normal, sides) = (cross(sub(b, a), sub(c, a)), [[a, b], [b, c], [c, a]]);
            match sides.iter().all(|&[from, to]| along(cross(sub(to, from), sub(point, from)), normal) > 0.0) {
                true => along(sub(point, a), normal).abs() / norm(normal),
                false => sides.iter().map(|side| distance(point, side)).fold(f64::INFINITY, f64::min),
            }
        }
        _ => norm(sub(point, piece[0])),
    }
}

/// The mean distance of the finer front's corners from the coarser front, if both levels end with one.
pub(super) fn difference(coarser: &Folder, finer: &Folder) -> Option<f64> {
    let (coarser, finer) = (last_front(coarser)?, last_front(finer)?);
    let corners = coarser.iter().flat_map(|piece| piece.iter().map(move |&corner| GeomWithData::new(corner, piece)));
    let tree = RTree::bulk_load(corners.collect());
    let gap = |&point: &Point| {
        tree.nearest_neighbor_iter(point)
            .take(CANDIDATES)
            .map(|near| distance(point, near.data))
            .fold(f64::INFINITY, f64::min)
    };
    Some(finer.iter().flatten().map(gap).sum::<f64>() / finer.iter().flatten().count() as f64)
}
