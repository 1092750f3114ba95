//! The distance of a simulation from its exact solution, or from another simulation.

use super::Simulation;
use crate::parallel::Result;
use crate::results::norms::Field;

impl<const N: usize> Simulation<N> {
    /// Collective.
    pub(crate) fn l2_error(&self) -> Result<Option<f64>> {
        let Self { model, distribution, domain, nodes, .. } = self;
        self.norms.as_ref().map(|norms| norms.l2(model, &distribution.mesh, domain, nodes, self.time())).transpose()
    }

    /// Collective.
    pub(crate) fn l1_error(&self) -> Result<Option<f64>> {
        let Self { model, distribution, domain, nodes, .. } = self;
        self.norms.as_ref().map(|norms| norms.l1(model, &distribution.mesh, domain, nodes, self.time())).transpose()
    }

    pub(crate) fn field(&self) -> Field<N> {
        Field::new(&self.model, &self.domain, &self.nodes)
    }

    /// Collective. In L1 and L2.
    pub(crate) fn distance(&self, other: Field<N>) -> Result<[f64; 2]> {
        other.distance(&self.model, &self.distribution.mesh, &self.domain, &self.nodes, self.case.mesh.is_curved)
    }
}
