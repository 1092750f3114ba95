//! Warns of a mesh whose cells lie across the anisotropy.

use crate::mesh::LocalMesh;
use crate::mesh::geometry::{Simplex, centroid, dot};
use crate::parallel::{Comm, Result};
use crate::problem::Material;

/// K is worth a warning if it adds this share to the conductance that runs backwards.
const NOTICEABLE: f64 = 0.08;

/// Collective. In the metric of K such cells are obtuse, and their longest edges conduct backwards.
pub fn notice<const N: usize>(comm: Comm, material: &Material, mesh: &LocalMesh<N>) -> Result<Option<String>> {
    if material.case.terms.anisotropy.is_empty() || N == 2 {
        return Ok(None);
    }
    let backwards = |cell: usize, tensor: [[f64; 3]; 3]| {
        let Simplex { gradients, .. } = Simplex::new(&mesh.corners(cell));
        let product = |i: usize, j: usize| dot::<N>(gradients[i], tensor.map(|row| dot::<N>(row, gradients[j])));
        let couplings = (0..N).flat_map(|i| (0..i).map(move |j| (i, j))).map(|(i, j)| product(i, j));
        let [backwards, all] = couplings.fold([0.0; 2], |[backwards, all], c| [backwards + c.max(0.0), all + c.abs()]);
        backwards / all
    };
    let identity = std::array::from_fn(|i| std::array::from_fn(|j| f64::from(i == j)));
    let added = |cell: usize| {
        Ok(backwards(cell, material.tensor::<N>(centroid(&mesh.corners(cell)))?) - backwards(cell, identity))
    };
    let added: f64 = comm.agree(mesh.owned_cells().map(added).sum())?;
    let [added, cells] = comm.sum([added, mesh.owned_cells().count() as f64]);
    Ok((added > NOTICEABLE * cells).then(|| {
        "the mesh does not suit equation.anisotropy: the fast direction crosses the long edges of its cells, so the \
         answer spreads too far across that direction and converges slowly. Mirror the case, so that a box's diagonals \
         lie along the fast direction; or turn it, so that K is diagonal; or use a Gmsh mesh that is stretched along it"
            .into()
    }))
}
