//! The means over a cell of u, of the mobility and of the source.

use crate::input::case::Basis;
use crate::mesh::Point;
use crate::numerics::{Moments, Number, Rule, Scalar};
use crate::problem::Model;
use crate::problem::state::Node;
use std::array::from_fn;

#[derive(Clone, Copy, Debug)]
pub struct Means<T, const N: usize> {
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

/// Where and when a cell's source is integrated.
#[derive(Clone, Copy)]
pub struct Sampling<'a, const N: usize> {
    /// The undeformed positions, so that the source does not jump as nodes move.
    pub corners: &'a [Point; N],
    pub time: f64,
    /// The cell's own rule, if Gauss's would miss some of the source.
    pub own_rule: Option<&'a Rule<N>>,
}

/// The nodal values, of which those `wanted` are the unknowns.
#[inline(always)]
pub fn unknowns<T: Scalar, const N: usize>(nodes: [&Node; N], wanted: [bool; N]) -> [T; N] {
    from_fn(|j| if wanted[j] { T::unknown(nodes[j].value, j) } else { nodes[j].value.into() })
}

impl<const N: usize> Model<N> {
    /// The means as functions of the `wanted` nodal values.
    #[inline]
    pub fn cell_means<T: Scalar>(&self, nodes: [&Node; N], wanted: [bool; N], sampling: Sampling<N>) -> Means<T, N> {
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
    pub fn means_from<T: Number>(&self, values: &[T; N], moments: &[T; N]) -> Means<T, N> {
        let (mu, sum, moment) = (self.mu_from(values, moments), T::sum(values), T::sum(moments));
        let u_pow_m = if self.basis == Basis::Density { moment } else { sum * (1.0 / N as f64) };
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
}
