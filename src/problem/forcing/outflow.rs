//! A free outflow: what the bed and the drift carry to a wall leaves, and nothing diffuses through it.

use crate::mesh::geometry::{ORIGIN, Simplex, centroid, dot, norm};
use crate::mesh::{Facet, Point};
use crate::numerics::{Scalar, raise};
use crate::problem::physics::{DEEPEST_DROP, Law, Local};
use crate::problem::{Domain, Model};

/// A facet of a free outflow, through each of whose corners max(0, `by_bed` u^m + `by_drift` u) leaves.
#[derive(Clone, Copy, Debug)]
pub(super) struct Outlet {
    by_bed: f64,
    by_drift: f64,
    m: f64,
    /// Of its cell: the fall of the bed, the label, and the κ that `by_bed` includes.
    fall: f64,
    label: u32,
    kappa: f64,
}

impl Outlet {
    /// `None` without a bed and a drift.
    pub fn new<const N: usize>(model: &Model<N>, domain: &Domain<N>, facet: &Facet, corners: &[Point]) -> Option<Self> {
        let (mesh, cell, equation) = (domain.mesh(), facet.cell as usize, &model.equation);
        let (kappa, ground) = (domain.kappa[cell], domain.ground(cell)?);
        let inward = Simplex::new(&mesh.corners(cell)).gradients[facet.opposite as usize];
        let weight = corners.iter().map(|&corner| model.symmetry.weight(corner)).sum::<f64>() / corners.len() as f64;
        let at = |u: f64, u_pow_m: f64| {
            let (slope, bed_slope) = (ORIGIN.into(), Some(ground.bed_slope.into()));
            Local { kappa, ground: Some(ground), u, u_pow_m, mobility: 0.0, slope, bed_slope }
        };
        let leaving = |at: Local<f64>| -dot::<N>(equation.flux(at).0, inward) * weight / ground.weight;
        let squared_slope = equation.squared_slope(at(0.0, 1.0), 1.0).max(f64::MIN_POSITIVE);
        Some(Self {
            by_bed: leaving(at(0.0, 1.0)) * squared_slope.powf(0.5 * equation.p - 1.0),
            by_drift: leaving(at(1.0, 0.0)),
            m: domain.law().map_or(model.m, |law| domain.exponent(law, cell)),
            fall: norm(ground.bed_slope) * ground.size,
            label: mesh.materials[cell],
            kappa,
        })
    }

    /// Where its κ is taken.
    pub fn place<const N: usize>(domain: &Domain<N>, facet: &Facet) -> Point {
        centroid(&domain.mesh().corners(facet.cell as usize))
    }

    pub fn outflow<T: Scalar>(&self, law: Option<&Law>, place: Point, time: f64, u: T) -> T {
        let depth = u.value();
        if depth <= 0.0 {
            return 0.0.into();
        }
        // As on an edge, a mobility that does not vanish with u must not drain a dry node.
        let is_thin = self.m <= 0.0 && DEEPEST_DROP * depth < self.fall;
        let (power, factor) = if is_thin { (self.m + 1.0, DEEPEST_DROP / self.fall) } else { (self.m, 1.0) };
        let carried = self.by_bed * factor * raise(depth, power);
        let mut by_bed = u.through(carried, power * carried / depth);
        if let Some(kappa) =
            law.and_then(|law| law.kappa(self.label, || place, time, 0.0)).map(|kappa| kappa.between(u, u))
        {
            by_bed = by_bed * kappa * (1.0 / self.kappa);
        }
        Some(by_bed + u * self.by_drift).filter(|outflow| outflow.value() > 0.0).unwrap_or(0.0.into())
    }
}
