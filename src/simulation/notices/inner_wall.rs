//! Warns of a symmetric mesh whose cells are large beside its inner radius.

use crate::input::case::{Case, Symmetry};
use crate::mesh::LocalMesh;
use crate::numerics::Range;
use crate::parallel::Comm;

/// A cell whose outer radius is this many times its inner one conducts 4% too much.
const RESOLVED: f64 = 2.0;

/// Collective. Near such a wall u^(m+1) goes with log r or 1/r, which linear cells follow badly.
pub fn notice<const N: usize>(comm: Comm, case: &Case, mesh: &LocalMesh<N>) -> Option<String> {
    if case.terms.symmetry == Symmetry::None || case.boundaries.is_empty() {
        return None;
    }
    let inner = -comm.max([mesh.points.iter().map(|point| -point[0]).fold(f64::MIN, f64::max)])[0];
    let radii = (0..mesh.cells.len()).map(|cell| Range::of(mesh.corners(cell).map(|corner| corner[0])));
    let [outer] = comm.max([radii.filter(|radii| radii.low == inner).map(|radii| radii.high).fold(0.0, f64::max)]);
    (inner > 0.0 && outer > RESOLVED * inner).then(|| {
        format!(
            "the mesh does not resolve its inner radius, {inner}: the first cell reaches to {outer:.3e}, so the flow through \
             that wall is too large and converges slowly. Make that cell smaller than the radius, as with mesh.grading"
        )
    })
}
