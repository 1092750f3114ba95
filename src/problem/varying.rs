//! The [`Law`] in each cell of the domain.

use super::{Domain, Model};
use crate::mesh::geometry::centroid;
use crate::numerics::Scalar;
use crate::parallel::Result;
use crate::problem::physics::{Diffusivity, Law};
use crate::problem::state::Node;

impl<const N: usize> Domain<N> {
    #[inline(always)]
    pub fn law(&self) -> Option<&Law> {
        self.medium.as_ref()?.law.as_deref()
    }

    /// m itself, in a cell.
    #[inline]
    pub fn exponent(&self, law: &Law, cell: usize) -> f64 {
        self.medium.as_ref().and_then(|medium| medium.exponents.get(cell).copied()).unwrap_or(law.exponents.m)
    }

    /// The mean of κ in a cell between two values of u, over the cell's constant κ.
    #[inline]
    pub fn kappa_gain<T: Scalar>(&self, cell: usize, time: f64, [a, b]: [T; 2]) -> T {
        self.varying_kappa(cell, time).map_or(1.0.into(), |kappa| kappa.between(a, b) * (1.0 / self.kappa[cell]))
    }

    /// κ in a cell, if it depends on u or t.
    #[inline]
    pub fn varying_kappa(&self, cell: usize, time: f64) -> Option<Diffusivity<'_>> {
        let (law, mesh) = (self.law()?, self.mesh());
        law.kappa(mesh.materials[cell], || centroid(&mesh.corners(cell)), time, self.exponent(law, cell))
    }

    /// For estimates: the diffusivity over κ, where u^γ falls from `level` to 0 across this `distance`.
    #[inline]
    pub fn mobility(&self, level: f64, distance: f64) -> f64 {
        let by_law = |law: &Law| law.mobility(level.powf(1.0 / law.exponents.at_front().unwrap_or(1.0)), distance);
        self.law().map_or(level, by_law)
    }

    /// Collective. Refuses a κ that is negative or not finite where the `nodes` are wet.
    pub fn check_kappa(&self, model: &Model<N>, nodes: &[Node], time: f64) -> Result<()> {
        let (Some(law), mesh) = (self.law().filter(|law| !law.kappas.is_empty()), self.mesh()) else { return Ok(()) };
        let check = |cell: usize| {
            let Some(formula) = &law.kappas[mesh.materials[cell] as usize] else { return Ok(()) };
            let centre = centroid(&mesh.corners(cell));
            let mut wet = mesh.nodes_of(cell).into_iter().map(|node| model.u(&nodes[node])).filter(|&u| u > 0.0);
            wet.try_for_each(|u| match formula.at_u(centre, time, u)? {
                kappa if kappa >= -ROUNDING * self.kappa[cell] => Ok(()),
                kappa => {
                    Err(formula.refuse(centre, time, &format!("must not be negative, but is {kappa:e} for u = {u:e}")))
                }
            })
        };
        self.comm.agree((0..mesh.cells.len()).try_for_each(check))
    }
}

/// A κ that vanishes at a bound of u may be this share of its scale below 0, since a step may pass the bound by as much.
const ROUNDING: f64 = 1e-6;
