//! What is measured of a state: its extent, and its distance from an exact solution.

use super::quadrature::{Rule, rule};
use super::{Domain, Model, Node, Placed};
use crate::case::Profile;
use crate::mesh::geometry::{Simplex, add, combine, norm};
use crate::mesh::{LocalMesh, Point};
use crate::parallel::Result;
use rayon::prelude::*;

#[derive(Clone, Copy, Debug, Default)]
pub struct Measures {
    /// The integral of u.
    pub mass: f64,
    pub min_u: f64,
    pub max_u: f64,
    /// The measure of the cells with a wet node.
    pub wet_measure: f64,
    pub wet_nodes: u64,
    pub front_nodes: u64,
}

impl Measures {
    /// Collective. `all_nodes` is the number of nodes in the whole mesh.
    pub fn new<const N: usize>(model: &Model<N>, domain: &Domain<N>, nodes: &[Node], all_nodes: u64) -> Self {
        let mesh = domain.mesh();
        let cell = |cell: usize| {
            let corners = mesh.nodes_of(cell).map(|node| &nodes[node]);
            if mesh.leader(cell) >= mesh.owned || corners.iter().all(|node| node.value == 0.0) {
                return Ok([0.0; 2]);
            }
            let measure = Placed::new(&mesh.corners(cell), corners.map(|node| node.displacement)).simplex.measure;
            let is_wet = corners.iter().any(|node| node.state() == 2);
            Ok([measure * model.equation.storage(model.mean_u(corners)), if is_wet { measure } else { 0.0 }])
        };
        let [mass, wet_measure] = sum_over(mesh.cells.len(), cell).unwrap_or_default();
        let owned = &nodes[..mesh.owned];
        let count = |test: fn(&Node) -> bool| owned.iter().filter(|node| test(node)).count() as f64;
        let (wet, front) = (count(|node| node.state() == 2), count(|node| node.state() == 1));
        let [mass, wet_measure, wet, front, present] =
            domain.comm.sum([mass, wet_measure, wet, front, owned.len() as f64]);
        let outside = if present < all_nodes as f64 { 0.0 } else { f64::NEG_INFINITY };
        let extremes =
            owned.iter().map(|node| model.u(node)).fold([outside; 2], |[low, high], u| [low.max(-u), high.max(u)]);
        let [negated_min, max_u] = domain.comm.max(extremes);
        Self { mass, min_u: 0.0 - negated_min, max_u, wet_measure, wet_nodes: wet as u64, front_nodes: front as u64 }
    }
}

/// A threaded sum over `0..count` that comes out the same on any number of threads.
fn sum_over<const K: usize>(count: usize, term: impl Fn(usize) -> Result<[f64; K]> + Sync) -> Result<[f64; K]> {
    const BLOCK: usize = 1024;
    let plus = |sum: [f64; K], term: Result<[f64; K]>| term.map(|term| std::array::from_fn(|k| sum[k] + term[k]));
    let block = |block: usize| (block * BLOCK..count.min((block + 1) * BLOCK)).map(&term).try_fold([0.0; K], plus);
    let sums: Vec<_> = (0..count.div_ceil(BLOCK)).into_par_iter().map(block).collect();
    sums.into_iter().try_fold([0.0; K], plus)
}

/// Errors against an exact solution.
#[derive(Debug)]
pub struct ErrorNorms<const N: usize> {
    exact: Profile,
    /// h, the unit of the front error.
    spacing: f64,
    smooth_rule: Rule<N>,
    /// For cells near either front, where u has a kink or an infinite slope.
    front_rule: Rule<N>,
}

impl<const N: usize> ErrorNorms<N> {
    pub fn new(exact: Profile, spacing: f64) -> Self {
        Self { exact, spacing, smooth_rule: rule(N, 3), front_rule: rule(N, [0, 0, 16, 7, 4][N]) }
    }

    /// Collective. The L2 error over the whole mesh, of which `whole` is this rank's part.
    pub fn l2(
        &self,
        model: &Model<N>,
        whole: &LocalMesh<N>,
        domain: &Domain<N>,
        nodes: &[Node],
        time: f64,
    ) -> Result<f64> {
        let (region, mesh, comm) = (&domain.region, domain.mesh(), domain.comm);
        let level = self.exact.level(time);
        let exponent = self.exact.exponent(model.m);
        let squared = |corners: [Point; N], values: [f64; N]| {
            let mut exactly_wet = 0;
            for corner in corners {
                exactly_wet += usize::from(level(corner)? > 0.0);
            }
            if exactly_wet == 0 && values == [0.0; N] {
                return Ok([0.0]);
            }
            let smooth = exactly_wet == N && values.iter().all(|&value| value > 0.0);
            let mut sum = 0.0;
            for (shape, weight) in if smooth { &self.smooth_rule } else { &self.front_rule } {
                let exact = super::power::raise(level(combine(shape, &corners))?.max(0.0), exponent);
                sum += weight * (model.u_of((0..N).map(|j| shape[j] * values[j]).sum()) - exact).powi(2);
            }
            Ok([sum * Simplex::new(&corners).measure])
        };
        let inside = sum_over(mesh.cells.len(), |cell| match mesh.nodes_of(cell) {
            _ if mesh.leader(cell) >= mesh.owned => Ok([0.0]),
            corners => {
                squared(corners.map(|n| add(mesh.points[n], nodes[n].displacement)), corners.map(|n| nodes[n].value))
            }
        });
        // A Barenblatt support is one ball around the computed one, so the rim tells whether it ends inside.
        let mut rim = (0..mesh.owned).filter(|&node| region.on_rim[node]);
        let leaks = rim.any(|node| level(mesh.points[node]).is_ok_and(|level| level > 0.0));
        let [leaks, present] = comm.max([f64::from(leaks), mesh.owned as f64]);
        let contained = matches!(self.exact, Profile::Barenblatt(_)) && leaks == 0.0 && present > 0.0;
        let outside = sum_over(if contained { 0 } else { whole.cells.len() }, |cell| {
            let here = squared(whole.corners(cell), [0.0; N])?;
            let counts =
                || whole.leader(cell) < whole.owned && region.parent_cells.binary_search(&(cell as u32)).is_err();
            Ok(if here[0] > 0.0 && counts() { here } else { [0.0] })
        });
        let total = comm.agree(inside.and_then(|[inside]| Ok(inside + outside?[0])))?;
        Ok(comm.sum([total])[0].sqrt())
    }

    /// Collective. f_r, the mean distance of the front nodes from the exact front in units of h;
    /// `None` without front nodes, or if the exact solution is given as u, which does not locate its front.
    pub fn front(&self, domain: &Domain<N>, nodes: &[Node], time: f64) -> Option<f64> {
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
        let mut sums = [0.0; 3];
        for node in domain.owned_where(nodes, |node| node.state() == 1) {
            match distance(add(mesh.points[node], nodes[node].displacement)) {
                Some(distance) => sums = [sums[0] + distance, sums[1] + 1.0, sums[2]],
                None => sums[2] += 1.0,
            }
        }
        let [distance, count, unknown] = domain.comm.sum(sums);
        (count > 0.0 && unknown == 0.0).then(|| distance / count / self.spacing)
    }
}
