//! The distance of a simulation from its exact solution, or from another simulation.

use super::Simulation;
use crate::norms::Field;
use crate::output::Folder;
use crate::parallel::{Comm, Result};
use serde::{Deserialize, Serialize};

/// The fields of `summary.json` beyond those of [`Summary`](super::Summary), which is public and can gain none.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Errors {
    pub l1_error: Option<f64>,
    pub front_error_max: Option<f64>,
    pub true_norms: bool,
}

impl Errors {
    /// Collective. Of the run that ended in `folder`.
    pub fn read(comm: Comm, folder: &Folder) -> Self {
        serde_json::from_slice(&folder.share(comm, Folder::SUMMARY)).unwrap_or_default()
    }
}

impl<const N: usize> Simulation<N> {
    /// Collective.
    pub(crate) fn l2_error(&self) -> Result<Option<f64>> {
        let Self { model, distribution, domain, nodes, .. } = self;
        self.norms.as_ref().map(|norms| norms.l2(model, &distribution.mesh, domain, nodes, self.time())).transpose()
    }

    /// Collective.
    pub(crate) fn errors(&self) -> Result<Errors> {
        let Self { model, distribution, domain, nodes, memory, .. } = self;
        let l1_error = self.norms.as_ref().map(|norms| norms.l1(model, &distribution.mesh, domain, nodes, self.time()));
        let front_error_max = memory.front_error_max.filter(|_| memory.has_true_norms);
        Ok(Errors { l1_error: l1_error.transpose()?, front_error_max, true_norms: memory.has_true_norms })
    }

    pub(crate) fn field(&self) -> Field<N> {
        Field::new(&self.model, &self.domain, &self.nodes)
    }

    /// Collective. In L1 and L2.
    pub(crate) fn distance(&self, other: Field<N>) -> Result<[f64; 2]> {
        other.distance(&self.model, &self.distribution.mesh, &self.domain, &self.nodes, self.case.is_curved())
    }
}
