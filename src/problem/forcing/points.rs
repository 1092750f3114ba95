//! Wells and probes in the undeformed mesh. A well shares its rate among the corners of the cell that it lies in.

use crate::mesh::geometry::{Simplex, describe};
use crate::mesh::{LocalMesh, Point};
use crate::numerics::Range;
use crate::parallel::{Comm, Error, Result};
use rstar::{AABB, RTree, primitives::GeomWithData};
use std::array::from_fn;

/// A point this far from a facet, as a share of its cell, is on it but for rounding.
const SLACK: f64 = 1e-9;

/// For each point, the local cell that holds it, and its shape there. Of several, the one with the least id counts.
fn locate<const N: usize>(points: &[Point], mesh: &LocalMesh<N>) -> Vec<Option<(usize, [f64; N])>> {
    let flat = |point: Point| from_fn::<_, 3, _>(|axis| if axis < N - 1 { point[axis] } else { 0.0 });
    let tree =
        RTree::bulk_load(points.iter().zip(0..).map(|(&at, index)| GeomWithData::new(flat(at), index)).collect());
    let mut found: Vec<Option<(usize, [f64; N])>> = vec![None; points.len()];
    for cell in (0..mesh.cells.len()).take_while(|_| !points.is_empty()) {
        let corners = mesh.corners(cell);
        let sides: [Range; 3] = from_fn(|axis| Range::of(corners.map(|corner| corner[axis])));
        let margin = |side: Range| N as f64 * SLACK * side.width();
        let [low, high] = [sides.map(|side| side.low - margin(side)), sides.map(|side| side.high + margin(side))];
        for near in tree.locate_in_envelope(AABB::from_corners(flat(low), flat(high))) {
            let (shape, best) = (Simplex::shape_at(&corners, points[near.data]), &mut found[near.data]);
            let is_first = best.is_none_or(|(other, _)| mesh.cell_ids[cell] < mesh.cell_ids[other]);
            if is_first && shape.iter().all(|&share| share >= -SLACK) {
                *best = Some((cell, shape.map(|share| if share > SLACK { share } else { 0.0 })));
            }
        }
    }
    found
}

/// For each point, the owned nodes that get some of what enters there, their ids and their shares.
pub(super) fn shares<const N: usize>(points: &[Point], mesh: &LocalMesh<N>) -> Vec<Vec<(u32, u64, f64)>> {
    let shares = |(cell, shape): (usize, [f64; N])| {
        let shares = mesh.cells[cell].into_iter().zip(shape.map(|share| share / shape.iter().sum::<f64>()));
        let owned = shares.filter(|&(node, share)| share > 0.0 && (node as usize) < mesh.owned);
        owned.map(|(node, share)| (node, mesh.ids[node as usize], share)).collect()
    };
    locate(points, mesh).into_iter().map(|found| found.map(shares).unwrap_or_default()).collect()
}

/// Collective. Refuses a point outside the mesh, as the place of `what` that its key gives.
pub fn check_inside<const N: usize>(
    comm: Comm,
    mesh: &LocalMesh<N>,
    what: &str,
    keyed: impl Iterator<Item = (String, Point)>,
) -> Result<()> {
    let (keys, points): (Vec<String>, Vec<Point>) = keyed.unzip();
    if points.is_empty() {
        return Ok(());
    }
    let mut is_inside: Vec<f64> = locate(&points, mesh).iter().map(|found| f64::from(found.is_some())).collect();
    comm.max_in_place(&mut is_inside);
    is_inside.iter().position(|&is_inside| is_inside == 0.0).map_or(Ok(()), |k| {
        Err(Error::input(format!("{}: the {what} at {} is outside the mesh", keys[k], describe::<N>(points[k]))))
    })
}
