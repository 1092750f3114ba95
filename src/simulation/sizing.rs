//! Checks that need the mesh but no solve, and whether the run fits the machine.

use crate::input::case::{Case, MeshSource, Method};
use crate::mesh::{Blueprint, LocalMesh};
use crate::parallel::{Comm, Error, Result, launcher};
use crate::petsc::{self, Preset};
use crate::problem::Material;
use crate::problem::forcing::Forcing;
use crate::tracked::front::Rule;
use std::sync::Arc;

/// Estimates of memory, from measured runs.
#[derive(Clone, Copy, Debug)]
pub struct Size {
    pub cells: f64,
    /// Bytes over all ranks for the mesh and the output, with nothing wet.
    pub dry_bytes: f64,
    /// The same with every cell wet, solver included.
    pub wet_bytes: f64,
}

impl Size {
    pub fn new(case: &Case) -> Self {
        let (cells, dimension) = (case.mesh.cells(), case.mesh.dimension());
        let (dry, wet) = [(190.0, 1100.0), (100.0, 1100.0), (85.0, 700.0)][dimension - 1];
        // The factors fill in as n log n in 2D and as n^(4/3) in 3D.
        let solver = match (case.preset, dimension) {
            (Preset::Multigrid, _) | (_, 1) => 0.5 * wet,
            (Preset::Mumps, 2) => 38.0 * cells.log2(),
            (Preset::Mumps, _) => 35.0 * cells.cbrt(),
        };
        Self { cells, dry_bytes: dry * cells, wet_bytes: (dry + wet + solver) * cells }
    }

    /// The bytes that come on top on so many `ranks` of one node: their libraries, their buffers, and a mesh from a file.
    pub(crate) fn overhead(&self, case: &Case, ranks: u32) -> f64 {
        let (ranks, is_shared) = (f64::from(ranks), ranks > 1);
        let from_file =
            if let MeshSource::File { mesh, .. } = &case.mesh.source { mesh.materials.len() as f64 } else { 0.0 };
        let buffers = if is_shared { 5e6 + (40.0 * self.cells / ranks).min(25e6) } else { 0.0 };
        let by_file = if is_shared { 190.0 + 25.0 * ranks.min(8.0) } else { 120.0 };
        ranks * (58e6 + buffers) + by_file * from_file * if case.mesh.dimension() == 3 { 1.2 } else { 1.0 }
    }

    /// Collective. Refuses a mesh that the ranks cannot index or hold even while it is dry.
    pub fn check<const N: usize>(&self, comm: Comm, method: Method) -> Result<()> {
        let (cells, ranks) = (self.cells, comm.size as f64);
        let needed = if method == Method::Fem { self.wet_bytes } else { self.dry_bytes } / ranks;
        let available = launcher::memory_per_rank(comm) as f64;
        let too_many = cells / ranks > LocalMesh::<N>::MOST_CELLS as f64 / 1.5;
        let cause = if too_many {
            let most = LocalMesh::<N>::MOST_CELLS as f64 / 1.5;
            format!("for the index type and the memory: a rank can index {most:.1e} cells")
        } else if needed > available {
            format!("for the memory: a rank needs {:.1} GB and has {:.1} GB", needed / 1e9, available / 1e9)
        } else if method == Method::Fem && cells / (1..N).product::<usize>() as f64 > petsc::MOST_INDICES as f64 {
            format!("for the index type of this PETSc, which has {} bits", petsc::INDEX_BITS)
        } else {
            return comm.agree(Ok(()));
        };
        comm.agree(Err(Error::input(format!(
            "the mesh of {cells:.3e} cells on {ranks} ranks is too large {cause}. \
             Lower mesh.refine or mesh.cells, or use more ranks and nodes"
        ))))
    }
}

/// A case whose mesh and groups have been checked against each other.
pub struct Plan<const N: usize> {
    pub case: Arc<Case>,
    pub blueprint: Box<dyn Blueprint<N>>,
    pub material: Material,
    pub forcing: Forcing<N>,
    /// Those of the case, and what has been found since.
    pub notices: Vec<String>,
}

impl<const N: usize> Plan<N> {
    /// Collective. It does not ask whether the mesh fits these ranks.
    pub fn new(comm: Comm, mut case: Case) -> Result<Self> {
        let mut notices = std::mem::take(&mut case.notices);
        notices.extend(Rule::notice(comm)?);
        let case = Arc::new(case);
        comm.agree(case.mesh.blueprint(comm, &mut notices).and_then(|blueprint| {
            let (material, forcing) = (Material::new(case.clone(), &*blueprint)?, Forcing::new(&case, &*blueprint)?);
            Ok(Self { case, blueprint, material, forcing, notices })
        }))
    }
}
