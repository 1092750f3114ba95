//! The means over a cell of u, of the mobility and of the source.

use super::power::Moments;
use super::quadrature::Rule;
use super::{Model, Node};
use crate::case::Basis;
use crate::mesh::Point;
use crate::physics::{Dual, Number, Scalar};
use std::array::from_fn;

#[derive(Clone, Copy, Debug)]
pub(super) struct Means<T, const N: usize> {
    /// μ_j, the mean of u φ_j.
    pub mu: [T; N],
    /// Each node's share of the mean of u: μ_j, unless the cell is [lumped](super::lump).
    pub share: [T; N],
    pub u_pow_m: T,
    /// The mean of u/m in the pressure basis, and of u^m in the density basis.
    pub mobility: T,
    /// The mean of φ_j times the reaction.
    pub source: Option<[T; N]>,
    /// What lumping moves to each node from the others, per unit of time and of measure.
    pub exchange: Option<[T; N]>,
    /// The time that the flux acts for beyond its level's share of the step; see [`super::in_time`].
    pub overtime: Option<T>,
}

impl<const N: usize> Means<f64, N> {
    /// The same means as numbers that no unknown changes.
    #[inline(always)]
    pub fn constant<T: Scalar>(&self) -> Means<T, N> {
        let each = |values: [f64; N]| values.map(T::from);
        Means {
            mu: each(self.mu),
            share: each(self.share),
            u_pow_m: self.u_pow_m.into(),
            mobility: self.mobility.into(),
            source: self.source.map(each),
            exchange: self.exchange.map(each),
            overtime: self.overtime.map(T::from),
        }
    }
}

/// Where and when a cell's source is integrated.
#[derive(Clone, Copy)]
pub(super) struct Sampling<'a, const N: usize> {
    /// The undeformed positions, so that the source does not jump as nodes move.
    pub corners: &'a [Point; N],
    pub time: f64,
    /// The cell's own rule, if Gauss's would miss some of the source.
    pub own_rule: Option<&'a Rule<N>>,
}

/// The nodal values, of which those `wanted` are the unknowns.
#[inline(always)]
pub(super) fn unknowns<T: Scalar, const N: usize>(nodes: [&Node; N], wanted: [bool; N]) -> [T; N] {
    from_fn(|j| if wanted[j] { T::unknown(nodes[j].value, j) } else { nodes[j].value.into() })
}

/// [`Model::means`] in plain numbers, with the derivatives by the nodal values in the last index.
#[derive(Clone, Copy, Debug)]
pub struct MeansAndSlopes<const N: usize> {
    pub mu: [f64; N],
    pub mu_slopes: [[f64; N]; N],
    pub mobility: f64,
    pub mobility_slopes: [f64; N],
    pub source: [f64; N],
    pub source_slopes: [[f64; N]; N],
}

impl<const N: usize> Model<N> {
    /// The means of a cell with these undeformed `corners`. Only the `wanted` columns of the slopes are filled.
    pub fn means(&self, nodes: [&Node; N], corners: &[Point; N], time: f64, wanted: [bool; N]) -> MeansAndSlopes<N> {
        let means = self.cell_means::<Dual<f64, N>>(nodes, wanted, Sampling { corners, time, own_rule: None });
        let source = means.source.unwrap_or([0.0.into(); N]);
        let slopes = |mean: Dual<f64, N>| from_fn(|k| mean.slope(k));
        MeansAndSlopes {
            mu: means.mu.map(Dual::value),
            mu_slopes: means.mu.map(slopes),
            mobility: means.mobility.value(),
            mobility_slopes: slopes(means.mobility),
            source: source.map(Dual::value),
            source_slopes: source.map(slopes),
        }
    }

    /// The means as functions of the `wanted` nodal values.
    #[inline]
    pub(super) fn cell_means<T: Scalar>(
        &self,
        nodes: [&Node; N],
        wanted: [bool; N],
        sampling: Sampling<N>,
    ) -> Means<T, N> {
        let Moments { mu, slopes } =
            self.power.moments(&nodes.map(|node| node.value), &nodes.map(|node| node.power), wanted);
        let moments = from_fn(|j| T::with_slopes(mu[j], |k| if wanted[k] { slopes[j][k] } else { 0.0 }));
        let values = unknowns(nodes, wanted);
        let mut means = self.means_from(&values, &moments);
        if self.equation.source.reacts() {
            means.source = Some(self.reaction_means(&values, &means.mu, sampling));
        }
        means
    }

    /// The means without a source, from the `moments` of the power that the basis integrates.
    #[inline(always)]
    pub(super) fn means_from<T: Number>(&self, values: &[T; N], moments: &[T; N]) -> Means<T, N> {
        let (mut mu, sum, moment) = (*moments, T::sum(values), T::sum(moments));
        let u_pow_m = if self.basis == Basis::Density { moment } else { sum * (1.0 / N as f64) };
        if self.basis == Basis::Density {
            for j in 0..N {
                mu[j] = (sum + values[j]) * (1.0 / (N * (N + 1)) as f64);
            }
        }
        Means {
            mu,
            share: mu,
            u_pow_m,
            mobility: moment * self.exponent(),
            source: None,
            exchange: None,
            overtime: None,
        }
    }

    /// u at a node that has this `value`.
    #[inline]
    pub(super) fn nodal_u<T: Scalar>(&self, node: &Node, value: T) -> T {
        match self.basis {
            Basis::Pressure if node.is_wet() => value.through(node.power, self.exponent() * node.power / node.value),
            _ => value.through(self.u(node), f64::from(self.exponent() == 1.0)),
        }
    }
}
