//! Point wells. Each shares its rate among the corners of the undeformed cell that it lies in.

use crate::case::Well;
use crate::mesh::LocalMesh;
use crate::mesh::geometry::{Simplex, describe};
use crate::parallel::{Comm, Error, Result};

/// A well this far from a facet, as a share of its cell, is on it but for rounding.
const SLACK: f64 = 1e-9;

/// The owned nodes that get some of a well's rate, and their shares; `None` if no local cell holds it.
pub(super) fn shares<const N: usize>(well: &Well, mesh: &LocalMesh<N>) -> Option<Vec<(u32, f64)>> {
    let in_cell = |cell: usize| {
        let shape = Simplex::shape_at(&mesh.corners(cell), well.at);
        shape
            .iter()
            .all(|&share| share >= -SLACK)
            .then(|| (cell, shape.map(|share| if share > SLACK { share } else { 0.0 })))
    };
    let (cell, shape) = (0..mesh.cells.len()).filter_map(in_cell).min_by_key(|&(cell, _)| mesh.cell_ids[cell])?;
    let shares = mesh.cells[cell].into_iter().zip(shape.map(|share| share / shape.iter().sum::<f64>()));
    Some(shares.filter(|&(node, share)| share > 0.0 && (node as usize) < mesh.owned).collect())
}

/// Collective. Refuses a well outside the mesh.
pub(super) fn check<const N: usize>(comm: Comm, wells: &[Well], mesh: &LocalMesh<N>) -> Result<()> {
    match wells.iter().find(|well| !comm.any(shares(well, mesh).is_some())) {
        Some(well) => {
            Err(Error::input(format!("{}: the well at {} is outside the mesh", well.key, describe::<N>(well.at))))
        }
        None => Ok(()),
    }
}
