//! The distance of a state from an exact solution.

use super::distance::{Distance, Other};
use crate::input::case::Profile;
use crate::mesh::geometry::{add, norm};
use crate::mesh::{LocalMesh, Point};
use crate::parallel::Result;
use crate::problem::state::Node;
use crate::problem::{Domain, Model};

#[derive(Clone, Copy, PartialEq)]
pub enum Norm {
    /// It takes several times as long.
    L1,
    L2,
}

#[derive(Debug)]
pub struct ErrorNorms<const N: usize> {
    exact: Profile,
    /// h, the unit of the front error.
    spacing: f64,
    rules: Distance<N>,
}

impl<const N: usize> ErrorNorms<N> {
    pub fn new(exact: Profile, spacing: f64) -> Self {
        Self { exact, spacing, rules: Distance::for_l2() }
    }

    /// Collective. The error over the whole mesh, of which `whole` is this rank's part.
    pub fn of(
        &self,
        norm: Norm,
        model: &Model<N>,
        whole: &LocalMesh<N>,
        domain: &Domain<N>,
        nodes: &[Node],
        time: f64,
    ) -> Result<f64> {
        let exact = Other { level: self.exact.level(time), exponent: self.exact.exponent(model.m), least: 0.0 };
        // A Barenblatt support is one ball around the computed one, so the rim tells whether it ends inside.
        let mesh = domain.mesh();
        let mut rim = (0..mesh.owned).filter(|&node| domain.region.on_rim[node]);
        let leaks = rim.any(|node| (exact.level)(mesh.points[node]).is_ok_and(|level| level > 0.0));
        let [leaks, present] = domain.comm.max([f64::from(leaks), mesh.owned as f64]);
        let is_contained = matches!(self.exact, Profile::Barenblatt(_)) && leaks == 0.0 && present > 0.0;
        let rules = if norm == Norm::L1 { &Distance::for_l1() } else { &self.rules };
        Ok(rules.norms(model, domain, nodes, (!is_contained).then_some(whole), &exact)?[norm as usize])
    }

    /// Collective. The mean and the largest distance of the front nodes from the exact front, in units of h.
    /// `None` without front nodes, or if the exact solution is given as u, which does not locate its front.
    pub fn mean_and_largest_front(&self, domain: &Domain<N>, nodes: &[Node], time: f64) -> Option<[f64; 2]> {
        let level = self.exact.level(time);
        let distance = |point: Point| match &self.exact {
            Profile::Barenblatt(shape) => Some((shape.distance_squared(point).sqrt() - shape.radius_at(time)).abs()),
            Profile::U(_) => None,
            Profile::UPowM(_) => {
                let step = 1e-3 * self.spacing;
                let beside = |axis: usize, sign: f64| {
                    level(add(point, std::array::from_fn(|k| f64::from(k == axis) * sign * step)))
                };
                let mut gradient = [0.0; 3];
                for (axis, slope) in gradient.iter_mut().enumerate().take(N - 1) {
                    *slope = (beside(axis, 1.0).ok()? - beside(axis, -1.0).ok()?) / (2.0 * step);
                }
                Some(level(point).ok()?.abs() / norm(gradient)).filter(|distance| distance.is_finite())
            }
        };
        let mesh = domain.mesh();
        let (mut sums, mut largest) = ([0.0; 3], 0.0);
        for node in domain.owned_where(nodes, |node| node.state() == 1) {
            match distance(add(mesh.points[node], nodes[node].displacement)) {
                Some(distance) => {
                    (sums, largest) = ([sums[0] + distance, sums[1] + 1.0, sums[2]], distance.max(largest))
                }
                None => sums[2] += 1.0,
            }
        }
        let ([distance, count, unknown], [largest]) = (domain.comm.sum(sums), domain.comm.max([largest]));
        (count > 0.0 && unknown == 0.0).then(|| [distance / count / self.spacing, largest / self.spacing])
    }
}
