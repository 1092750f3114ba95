//! What the basis makes of a cell's nodal values: the means of u, of the diffusivity and of the source.

use super::equations::Level;
use super::lanes::Real;
use super::lump::Lump;
use super::power::{Moments, Power};
use super::quadrature::{Rule, rule};
use super::{Node, SMALLEST};
use crate::case::{Basis, Case, Formula, Method};
use crate::mesh::Point;
use crate::mesh::geometry::combine;
use crate::parallel::Result;
use std::array::from_fn;

/// Above this exponent of the value, u has a [soft front](Model::has_soft_front).
const SOFT_EXPONENT: f64 = 9.0;

/// Means over one cell, with their derivatives by the nodal values (last index).
#[derive(Clone, Copy, Debug)]
pub struct Means<const N: usize> {
    /// μ_j, the mean of u φ_j.
    pub mu: [f64; N],
    pub mu_slopes: [[f64; N]; N],
    /// The mass of each node over A: μ_j, unless the cell is [lumped](super::lump).
    pub share: [f64; N],
    pub share_slopes: [[f64; N]; N],
    /// c/κ, where the flux is −c ∇Z: the mean of u/m in the pressure basis, of u^m in the density basis.
    pub mobility: f64,
    pub mobility_slopes: [f64; N],
    /// The mean of s φ_j, for the part s of the source that needs u to be there.
    pub source: [f64; N],
    pub source_slopes: [[f64; N]; N],
    /// What lumping moves to each node from the others, per unit of time and of measure.
    pub exchange: [f64; N],
    pub exchange_slopes: [[f64; N]; N],
}

impl<const N: usize> Means<N> {
    /// What a level adds to the residual of node `j` in proportion to A.
    #[inline(always)]
    pub(super) fn stored(&self, level: Level, j: usize) -> f64 {
        level.sign * self.share[j] - level.duration * (self.source[j] + self.exchange[j])
    }

    /// The derivative of [`Means::stored`] at the new level by the value of node `k`.
    #[inline(always)]
    pub(super) fn stored_slope(&self, level: Level, j: usize, k: usize) -> f64 {
        self.share_slopes[j][k] - level.duration * (self.source_slopes[j][k] + self.exchange_slopes[j][k])
    }
}

#[derive(Clone, Debug)]
pub struct Model<const N: usize> {
    pub m: f64,
    pub basis: Basis,
    pub source: Option<Formula>,
    pub(super) power: Power<N>,
    pub(super) rule: Rule<N>,
    /// u as the power of a u^m that is linear in time; `None` for no [`super::passage`] term.
    pub(super) rise: Option<Power<2>>,
    source_vanishes_with_u: bool,
    /// The source without the terms that only inject, if any is left. It acts where there is u.
    pub(super) reaction: Option<Formula>,
    reaction_vanishes_with_u: bool,
}

impl<const N: usize> Model<N> {
    pub fn new(case: &Case) -> Self {
        let (m, basis, source) = (case.m, case.scheme.basis, case.source.clone());
        let power = Power::new(if basis == Basis::Pressure { 1.0 / m } else { m });
        let source_vanishes_with_u = source.as_ref().is_none_or(|source| source.expression.vanishes_with_u());
        let is_linear_at_front = case.scheme.method == Method::Coupled && (basis == Basis::Pressure || m == 1.0);
        // The θ-rule alone gives the order 1/2 + 1/m. Among tetrahedra the held nodes limit the front instead.
        let rise = (is_linear_at_front && m > 2.0 / 3.0 && N < 4).then(|| Power::new(1.0 / m));
        let reaction = source.as_ref().and_then(|source| Some(source.with(source.expression.reaction()?)));
        let reaction_vanishes_with_u = reaction.as_ref().is_none_or(|reaction| reaction.expression.vanishes_with_u());
        let rule = rule(N, if N == 4 { 2 } else { 3 });
        Self { m, basis, source, power, rise, rule, source_vanishes_with_u, reaction, reaction_vanishes_with_u }
    }

    #[inline]
    pub fn set_value(&self, node: &mut Node, value: f64) {
        (node.value, node.power) = (value, self.power.of(value));
    }

    /// u is the nodal value to this power.
    pub fn exponent(&self) -> f64 {
        if self.basis == Basis::Pressure { self.power.exponent } else { 1.0 }
    }

    #[inline]
    pub fn u(&self, node: &Node) -> f64 {
        if self.basis == Basis::Pressure { node.power } else { node.value }
    }

    pub fn u_pow_m(&self, node: &Node) -> f64 {
        if self.basis == Basis::Pressure { node.value } else { node.power }
    }

    /// u where the interpolated value is `value`.
    #[inline]
    pub fn u_of(&self, value: f64) -> f64 {
        if self.basis == Basis::Pressure { self.power.of(value) } else { value }
    }

    pub fn value_of(&self, u: f64) -> f64 {
        if self.basis == Basis::Pressure { u.powf(self.m) } else { u }
    }

    /// Whether u is so high a power of the value that it is lost in rounding well behind the front. The front then
    /// carries no mass, and the values are handled as u: at m = 0.01, 1% of u^m is a factor of 2.7 in u.
    #[inline]
    pub(crate) fn has_soft_front(&self) -> bool {
        self.exponent() > SOFT_EXPONENT
    }

    /// The factor on a value that stands for this `factor` in a limit on its changes.
    #[inline]
    pub(crate) fn limit(&self, factor: f64) -> f64 {
        if self.has_soft_front() { self.value_of(factor) } else { factor }
    }

    /// The exact mean of u over a cell.
    pub fn mean_u(&self, nodes: [&Node; N]) -> f64 {
        let values = nodes.map(|node| node.value);
        match self.basis {
            Basis::Pressure => self.power.moments(&values, &nodes.map(|node| node.power), [false; N]).mu.iter().sum(),
            Basis::Density => values.iter().sum::<f64>() / N as f64,
        }
    }

    /// The mean of u over a cell in parts, one for each corner: its derivative by the logarithm of u there.
    pub(crate) fn parts_of_mean_u(&self, nodes: [&Node; N]) -> [f64; N] {
        let values = nodes.map(|node| node.value);
        if self.basis == Basis::Density {
            return values.map(|value| value / N as f64);
        }
        let Moments { mu, slopes } =
            self.power.moments(&values, &nodes.map(|node| node.power), nodes.map(Node::is_wet));
        let parts: [f64; N] =
            from_fn(
                |k| if values[k] > 0.0 { (0..N).map(|j| values[k] * slopes[j][k]).sum::<f64>().max(0.0) } else { 0.0 },
            );
        // The slopes have fewer digits than the mean.
        let (mean, sum): (f64, f64) = (mu.iter().sum(), parts.iter().sum());
        parts.map(|part| if sum > 0.0 { mean * (part / sum) } else { 0.0 })
    }

    /// Whether the source can put mass where there is none.
    pub fn may_inject(&self) -> bool {
        !self.source_vanishes_with_u
    }

    /// The positive part of the source at u = 0. It acts on the undeformed mesh, as a load.
    pub fn injection(&self, point: Point, time: f64) -> Result<f64> {
        let Some(source) = self.source.as_ref().filter(|_| self.may_inject()) else { return Ok(0.0) };
        // u log u has a limit at 0 but no value.
        let limit =
            |error| source.at_u(point, time, 1e-300).ok().filter(|s| s.abs() < 1e-100).map(|_| 0.0).ok_or(error);
        Ok(source.at(point, time).or_else(limit)?.max(0.0))
    }

    /// `corners` are the undeformed positions, where the source is evaluated so that it does not
    /// jump as nodes move. Only the `wanted` columns of the slopes are valid.
    #[inline]
    pub fn means(&self, nodes: [&Node; N], corners: &[Point; N], time: f64, wanted: [bool; N]) -> Means<N> {
        self.means_by(None, nodes, corners, time, wanted)
    }

    /// Like [`Model::means`], with the cell's own `rule` for the source if it has one.
    #[inline]
    pub(super) fn means_by(
        &self,
        rule: Option<&Rule<N>>,
        nodes: [&Node; N],
        corners: &[Point; N],
        time: f64,
        wanted: [bool; N],
    ) -> Means<N> {
        let values = nodes.map(|node| node.value);
        let moments = self.power.moments(&values, &nodes.map(|node| node.power), wanted);
        let (Moments { mu, slopes: mu_slopes }, mobility, mobility_slopes) = self.split(&values, &moments);
        let (zeros, no_slopes) = ([0.0; N], [[0.0; N]; N]);
        let mut means = Means {
            mu,
            mu_slopes,
            share: mu,
            share_slopes: mu_slopes,
            mobility,
            mobility_slopes,
            source: zeros,
            source_slopes: no_slopes,
            exchange: zeros,
            exchange_slopes: no_slopes,
        };
        if let Some(source) = &self.reaction {
            self.add_source(source, rule, &values, corners, time, &mut means);
        }
        means
    }

    /// The part of the source that needs u to be there, and its derivative by u.
    #[inline]
    fn reaction(&self, source: &Formula, point @ [x, y, z]: Point, time: f64, u: f64) -> (f64, f64) {
        let (rate, by_u) = source.expression.evaluate(&[x, y, z, time, u]);
        if self.reaction_vanishes_with_u {
            return (rate, by_u);
        }
        let uses_u = source.expression.depends_on_u();
        (rate - if uses_u { self.injection(point, time).unwrap_or(f64::NAN) } else { rate.max(0.0) }, by_u)
    }

    /// Shares out the mass and the source of a cell as `lump` says. A lumped node reacts at its own u.
    pub(super) fn lump(
        &self,
        lump: &Lump<N>,
        rule: Option<&Rule<N>>,
        corners: &[Point; N],
        time: f64,
        means: &mut Means<N>,
    ) {
        let part = 1.0 / N as f64;
        (means.share, means.share_slopes) =
            lump.share((means.mu, means.mu_slopes), lump.u.map(|(u, slope)| (part * u, part * slope)));
        let Some(source) = &self.reaction else { return };
        let own = |j: usize| {
            let (u, slope) = lump.u[j];
            let term = |shape: &[f64; N], weight: f64| {
                // At 0 it takes the limit, so that the node's equation has no jump where it dries.
                let (rate, by_u) = self.reaction(source, combine(shape, corners), time, u.max(SMALLEST));
                let by_u = if u > 0.0 { by_u } else { 0.0 };
                (weight * rate, weight * by_u * slope)
            };
            let Some(rule) = rule else {
                // The centroid of φ_j.
                return term(&from_fn(|k| (1.0 + f64::from(k == j)) / (N + 1) as f64), part);
            };
            let terms = rule.iter().map(|(shape, weight)| term(shape, weight * shape[j]));
            terms.fold((0.0, 0.0), |sum, term| (sum.0 + term.0, sum.1 + term.1))
        };
        (means.source, means.source_slopes) = lump.share((means.source, means.source_slopes), from_fn(own));
    }

    /// From the moments of the power: the moments of u, the mobility, and its slopes.
    #[inline(always)]
    pub(super) fn split<T: Real>(&self, values: &[T; N], moments: &Moments<N, T>) -> (Moments<N, T>, T, [T; N]) {
        let (zero, is_pressure) = (T::from(0.0), self.basis == Basis::Pressure);
        let (factor, weight) = (T::from(self.exponent()), T::from(1.0 / (N * (N + 1)) as f64));
        let (mut stored, mut mobility, mut slopes, mut sum) = (*moments, zero, [zero; N], zero);
        for j in 0..N {
            (mobility, sum) = (mobility + factor * moments.mu[j], sum + values[j]);
            (0..N).for_each(|k| slopes[k] = slopes[k] + factor * moments.slopes[j][k]);
        }
        for j in (0..N).filter(|_| !is_pressure) {
            (stored.mu[j], stored.slopes[j]) = (weight * (sum + values[j]), [weight; N]);
            stored.slopes[j][j] = weight + weight;
        }
        (stored, mobility, slopes)
    }

    /// Integrates by the Gauss rule, then scales by the exact μ over the rule's μ, which makes a
    /// source that is linear in u exact even where u has an infinite slope.
    fn add_source(
        &self,
        source: &Formula,
        own_rule: Option<&Rule<N>>,
        values: &[f64; N],
        corners: &[Point; N],
        time: f64,
        means: &mut Means<N>,
    ) {
        let (mut mu, mut mu_slopes) = ([0.0; N], [[0.0; N]; N]);
        for (shape, weight) in own_rule.unwrap_or(&self.rule) {
            let value: f64 = (0..N).map(|j| shape[j] * values[j]).sum();
            let u = self.u_of(value);
            if u <= 0.0 {
                continue;
            }
            let (rate, by_u) = self.reaction(source, combine(shape, corners), time, u);
            let u_slope = self.exponent() * u / value;
            for j in 0..N {
                means.source[j] += weight * shape[j] * rate;
                mu[j] += weight * shape[j] * u;
                for k in 0..N {
                    means.source_slopes[j][k] += weight * shape[j] * shape[k] * by_u * u_slope;
                    mu_slopes[j][k] += weight * shape[j] * shape[k] * u_slope;
                }
            }
        }
        for j in (0..N).filter(|&j| self.basis == Basis::Pressure && own_rule.is_none() && mu[j] > f64::MIN_POSITIVE) {
            let ratio = means.mu[j] / mu[j];
            for k in 0..N {
                let ratio_slope = (means.mu_slopes[j][k] - ratio * mu_slopes[j][k]) / mu[j];
                means.source_slopes[j][k] = ratio * means.source_slopes[j][k] + ratio_slope * means.source[j];
            }
            means.source[j] *= ratio;
        }
    }

    /// Fails, saying where, if the source is not finite for these values.
    pub fn check_source(&self, nodes: [&Node; N], corners: &[Point; N], time: f64) -> Result<()> {
        let Some(source) = &self.source else { return Ok(()) };
        self.rule.iter().try_for_each(|(shape, _)| match self.u_of((0..N).map(|j| shape[j] * nodes[j].value).sum()) {
            u if u > 0.0 => source.at_u(combine(shape, corners), time, u).map(drop),
            _ => Ok(()),
        })
    }
}
