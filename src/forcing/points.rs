//! Wells and probes in the undeformed mesh. A well shares its rate among the corners of the cell that it lies in.

use crate::mesh::geometry::{Simplex, describe};
use crate::mesh::{LocalMesh, Point};
use crate::parallel::{Comm, Error, Result};

/// A point this far from a facet, as a share of its cell, is on it but for rounding.
const SLACK: f64 = 1e-9;

/// The owned nodes that get some of what enters `at` a point, and their shares; `None` if no local cell holds it.
pub(super) fn shares<const N: usize>(at: Point, mesh: &LocalMesh<N>) -> Option<Vec<(u32, f64)>> {
    let in_cell = |cell: usize| {
        let shape = Simplex::shape_at(&mesh.corners(cell), at);
        shape
            .iter()
            .all(|&share| share >= -SLACK)
            .then(|| (cell, shape.map(|share| if share > SLACK { share } else { 0.0 })))
    };
    let (cell, shape) = (0..mesh.cells.len()).filter_map(in_cell).min_by_key(|&(cell, _)| mesh.cell_ids[cell])?;
    let shares = mesh.cells[cell].into_iter().zip(shape.map(|share| share / shape.iter().sum::<f64>()));
    Some(shares.filter(|&(node, share)| share > 0.0 && (node as usize) < mesh.owned).collect())
}

/// Collective. Refuses a point outside the mesh, as the place of `what` that `key` gives.
pub(crate) fn check_inside<const N: usize>(
    comm: Comm,
    mesh: &LocalMesh<N>,
    key: &str,
    what: &str,
    at: Point,
) -> Result<()> {
    match comm.any(shares(at, mesh).is_some()) {
        true => Ok(()),
        false => Err(Error::input(format!("{key}: the {what} at {} is outside the mesh", describe::<N>(at)))),
    }
}
