//! The transport as an integral over the step, with values and positions linear in time.
//!
//! A plane wave is such a field, changes of role included, so the exact integral solves it exactly. The trapezoidal
//! rule would misplace the front by a fixed share of a cell on any mesh, since u rises like t^(1/m) where it passes.
//!
//! The transport is Σ_j storage(μ_j) g_i · (D_j − Δt v), where v is the flux over the storage. v is smooth, and μ_j g_i
//! is not. With s from 0 to 1, the trapezoidal rule misses (∫ μ_j g_i ds − the mean of its ends) · (D_j − Δt v(1)).
//! The cells at the front find that by quadrature, and all others by a series. The g_i sum to zero at all times, so
//! mass is conserved.

use super::means::unknowns;
use super::placed::simplex;
use super::power::Moments;
use super::quadrature::gauss_jacobi;
use super::residual::{Cell, carry, swept};
use super::{Equations, Flag, Node, Placed};
use crate::mesh::geometry::sub;
use crate::physics::{Equation, Lanes, Number, Plain, Scalar, Vector};
use std::array::from_fn;
use std::ops::Mul;

/// By the corners of a cell, the points of the rule at the front. Held nodes limit the front among tetrahedra anyway.
const POINTS: [usize; 5] = [0, 0, 3, 3, 1];
/// The rule is Radau's in the root of s of this degree.
const GRADING: f64 = 2.5;
/// The terms of the series, from the second power of the rise on.
const TERMS: usize = 6;
const LEAST_RISE: f64 = -0.5;

#[derive(Clone, Debug)]
pub(super) struct TimeRule {
    /// Times and weights for a function that is 0 at both ends. Empty if u is linear in time.
    points: Vec<(f64, f64)>,
    /// By power of the rise, the coefficients of 1 and of the variance.
    series: [[f64; 2]; TERMS],
    /// Whether fronts recede as they advance, so that values which fall count too.
    is_two_way: bool,
}

impl TimeRule {
    /// For u as the values to the power `a`.
    pub fn new<const N: usize>(a: f64, is_two_way: bool) -> Self {
        let point = |(root, weight): (f64, f64)| (root.powf(GRADING), weight / ((GRADING + 1.0) * (1.0 - root)));
        let count = if a == 1.0 { 0 } else { POINTS[N] };
        let mut binomial = -a;
        let series = from_fn(|term| {
            let k = term as f64 + 2.0;
            binomial *= (k - 1.0 - a) / k;
            let missed = binomial * (1.0 / (k + 1.0) - 0.5);
            [missed, 0.5 * missed * ((a - k) * (a - k - 1.0) - a * (a - 1.0))]
        });
        let points = match is_two_way && count > 0 {
            // Gauss's rule in τ, where s = τ² (3 − 2τ).
            true => gauss_jacobi(count + 1, 1.0, 1.0)
                .into_iter()
                .map(|(t, weight)| (t * t * (3.0 - 2.0 * t), weight))
                .collect(),
            false => gauss_jacobi(count, 1.0, GRADING - 1.0).into_iter().map(point).collect(),
        };
        Self { points, series, is_two_way }
    }

    /// The lowest rise that the series is taken at. Where nothing recedes, values that fall are left to the θ-rule.
    #[inline(always)]
    pub fn least_rise(&self) -> f64 {
        if self.is_two_way { LEAST_RISE } else { 0.0 }
    }

    pub fn is_linear(&self) -> bool {
        self.points.is_empty()
    }

    /// What the trapezoidal rule misses of a cell's mean u, over the new one. The `values` are over their mean, of which
    /// the share `rise` came in this step.
    #[inline(always)]
    pub fn missed<T: Number, const N: usize>(&self, values: &[T; N], rise: T) -> T {
        let (mut variance, mut sums) = (T::from(0.0), [T::from(0.0); 2]);
        for &value in values {
            variance = variance + (value - 1.0.into()) * (value - 1.0.into());
        }
        for &[plain, by_variance] in self.series.iter().rev() {
            sums = [sums[0] * rise + plain.into(), sums[1] * rise + by_variance.into()];
        }
        (sums[0] + sums[1] * variance * (1.0 / (N * (N + 1)) as f64)) * rise * rise
    }

    /// [`TimeRule::missed`] for eight cells with these `values`, whose sum was `old_sum`.
    #[inline(always)]
    pub fn missed_in_lanes<T: Number<Plain = Lanes>, const N: usize>(&self, values: &[T; N], old_sum: Lanes) -> T {
        let (sum, least) = (T::sum(values), Lanes::from(self.least_rise()));
        let inverse = sum.value().inverse();
        let rise = (sum.value() - old_sum) * inverse;
        // In two factors, since the square of the inverse could overflow.
        let rise = sum.through(least.larger(rise), (old_sum * inverse * inverse).if_positive(rise - least));
        let (mut relative, per_mean) = (*values, inverse * N as f64);
        for j in 0..N {
            relative[j] = (values[j] - sum.through(0.0.into(), values[j].value() * inverse)).scaled(per_mean);
        }
        self.missed(&relative, rise)
    }

    /// Finds the [`weights`](Missed::weights) for μ at the two ends of the step, times `share`. `mu_at` gives μ in between.
    #[inline(always)]
    pub fn weigh<T: Number, const N: usize>(
        &self,
        [first, last]: [&[T; N]; 2],
        share: T::Plain,
        mu_at: impl Fn(f64, &mut [T; N]),
        weights: &mut [[T; N]; 3],
    ) {
        let mut between = *last;
        for j in 0..N {
            weights[0][j] = (last[j] - first[j]) * (1.0 / 6.0);
            weights[1][j] = -weights[0][j];
            if N == 4 {
                weights[2][j] = (last[j] + first[j]) * (-1.0 / 12.0);
            }
        }
        for &(s, weight) in &self.points {
            mu_at(s, &mut between);
            let factors = [weight * (1.0 - s), weight * s, weight * s * (s - 1.0)];
            for j in 0..N {
                let bulge = between[j] - first[j] * (1.0 - s) - last[j] * s;
                for part in 0..parts(N) {
                    weights[part][j] = weights[part][j] + bulge * factors[part];
                }
            }
        }
        for part in 0..parts(N) {
            for j in 0..N {
                weights[part][j] = weights[part][j].scaled(share);
            }
        }
    }
}

/// What the trapezoidal rule misses in a cell at the front.
pub(super) struct Missed<T, const N: usize> {
    /// g_i(0).
    pub first_gradients: [Vector<f64>; N],
    /// g_i(s) = (1 − s) g_i(0) + s g_i(1) − s (1 − s) g_i(D). These are the weights of its three parts, by j.
    pub weights: [[T; N]; 3],
    pub step: f64,
}

/// The parts of g_i(s) in a cell with so many `corners`. Below three dimensions it is linear in s.
#[inline(always)]
const fn parts(corners: usize) -> usize {
    if corners == 4 { 3 } else { 2 }
}

impl<const N: usize> Equations<'_, N> {
    /// Marks, in a copy of the old state, the nodes whose cells are at the front.
    pub fn mark_passage(&self, nodes: &mut [Node]) {
        for (node, &near) in nodes.iter_mut().zip(&self.near_front.nodes).filter(|_| self.model.in_time.is_some()) {
            node.mark(Flag::Passed, near != 0 || !node.is_wet());
        }
    }

    /// The rule, and how much of the step's weight is that of the trapezoidal rule.
    #[inline(always)]
    pub(super) fn time_rule(&self) -> Option<(&TimeRule, f64)> {
        let share = 2.0 * self.interval.theta.min(1.0 - self.interval.theta);
        Some((self.model.in_time.as_ref()?, share)).filter(|_| share > 0.0)
    }

    /// Whether a cell with these `nodes` takes the rule at the front.
    #[inline(always)]
    pub(super) fn is_at_front(&self, nodes: [&Node; N]) -> bool {
        self.time_rule().is_some() && nodes.iter().any(|node| node.is(Flag::Passed))
    }

    /// Whether it takes the series. Lumped values are not resolved.
    #[inline(always)]
    pub(super) fn has_overtime(&self, cell: usize, nodes: [&Node; N]) -> bool {
        let is_curved = self.time_rule().is_some_and(|(rule, _)| !rule.is_linear());
        is_curved && !self.is_at_front(nodes) && !self.has_steep_corner(cell)
    }

    /// Except behind a resolved front that recedes, a value that falls counts as steady. Nothing is then left of the
    /// rule at the front as a cell dries.
    #[inline(always)]
    pub(super) fn counts_falls(&self, cell: usize) -> bool {
        self.time_rule().is_some_and(|(rule, _)| rule.is_two_way) && !self.has_steep_corner(cell)
    }

    #[inline(always)]
    fn has_steep_corner(&self, cell: usize) -> bool {
        self.domain.mesh().cells[cell].iter().any(|&node| self.lumping.is_steep(node as usize))
    }

    /// For a cell with no node at the front, the time that its new flux acts for beyond θ Δt.
    #[inline]
    pub(super) fn overtime<T: Scalar>(&self, cell: usize, nodes: [&Node; N], values: &[T; N]) -> Option<T> {
        let ((rule, share), corners) = (self.time_rule()?, self.domain.mesh().nodes_of(cell));
        let (sum, old) = (T::sum(values), corners.iter().map(|&node| self.old[node].value).sum::<f64>());
        (self.has_overtime(cell, nodes) && sum.value() > f64::MIN_POSITIVE).then(|| {
            let rise = Some((sum - old.into()) / sum).filter(|rise| rise.value() > rule.least_rise());
            let missed =
                rule.missed(&values.map(|value| value / sum * N as f64), rise.unwrap_or(rule.least_rise().into()));
            missed * (share * self.interval.length())
        })
    }

    /// `None` away from the front. `mu` is the new one, and `wanted` tells which values are unknowns.
    #[inline]
    pub(super) fn missed_at_front<T: Scalar>(
        &self,
        cell: usize,
        nodes: [&Node; N],
        wanted: [bool; N],
        mu: &[T; N],
    ) -> Option<Missed<T, N>> {
        let (rule, share) = self.time_rule().filter(|_| self.is_at_front(nodes))?;
        let (mesh, power, share) = (self.domain.mesh(), &self.model.power, share * (1.0 - self.implicitness(cell)));
        let (old, new) = (mesh.nodes_of(cell).map(|node| &self.old[node]), unknowns::<T, N>(nodes, wanted));
        let may_fall = self.counts_falls(cell);
        let rises: [bool; N] = from_fn(|j| may_fall || nodes[j].value >= old[j].value);
        let mu_at = |s: f64| -> [T; N] {
            let values: [T; N] =
                from_fn(|j| if rises[j] { new[j] * s + ((1.0 - s) * old[j].value).into() } else { new[j] });
            let plain = values.map(T::value);
            let Moments { mu, slopes } = power.moments(&plain, &plain.map(|value| power.of(value)), wanted);
            from_fn(|j| T::with_slopes(mu[j], |k| if wanted[k] { slopes[j][k] * values[k].slope(k) } else { 0.0 }))
        };
        let first = if rises == [true; N] { self.old_mu(cell).map(T::from) } else { mu_at(0.0) };
        let mut weights = [[T::from(0.0); N]; 3];
        rule.weigh([&first, mu], share, |s, between| *between = mu_at(s), &mut weights);
        let start = Placed::new(&mesh.corners(cell), nodes.map(|node| sub(node.displacement, node.shift())));
        Some(Missed { first_gradients: start.simplex.gradients.map(Vector), weights, step: self.interval.length() })
    }
}

impl<const N: usize> Missed<f64, N> {
    /// The same in numbers that no unknown changes.
    pub fn constant<T: Scalar>(&self) -> Missed<T, N> {
        let weights = self.weights.map(|weights| weights.map(T::from));
        Missed { first_gradients: self.first_gradients, weights, step: self.step }
    }
}

impl<T: Scalar, const N: usize> Missed<T, N> {
    /// Adds it to the `residual`. The motion also sweeps over the μ in `more`, at the start and at the end of the step.
    #[inline(always)]
    pub fn add_to(&self, equation: &Equation, cell: &Cell<T, T, N>, more: Option<&[[T; N]; 2]>, residual: &mut [T; N]) {
        let flow = <Vector<T> as Mul<f64>>::mul(cell.flux(equation, equation.per_u_at_front()), -self.step);
        let first = transport(equation, cell, flow, &self.weights[0], more.map(|more| &more[0]));
        carry::<T, f64, N>(&self.first_gradients, first, residual);
        carry::<T, T, N>(
            &cell.gradients,
            transport(equation, cell, flow, &self.weights[1], more.map(|more| &more[1])),
            residual,
        );
        if let Some(shifts) = cell.shifts.as_ref().filter(|_| parts(N) > 2) {
            carry::<T, T, N>(&simplex(shifts).1, transport(equation, cell, flow, &self.weights[2], None), residual);
        }
    }
}

/// Σ_j `weights[j]` (storage D_j + `flow`), and what the motion alone sweeps of `more`.
#[inline(always)]
fn transport<T: Number, const N: usize>(
    equation: &Equation,
    cell: &Cell<T, T, N>,
    flow: Vector<T>,
    weights: &[T; N],
    more: Option<&[T; N]>,
) -> Vector<T> {
    let (flow, mut mu) = (flow.times(T::sum(weights)), *weights);
    let Some(shifts) = &cell.shifts else { return flow };
    if let Some(more) = more {
        for j in 0..N {
            mu[j] = mu[j] + more[j];
        }
    }
    flow + swept::<T, T, N>(equation, cell.ground, &mu, shifts)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_series_gives_what_the_trapezoidal_rule_misses_behind_a_front() {
        let (a, near, rise) = (0.25, 2.0, 0.4);
        let antiderivative = |x: f64, k: f64| (x + 1.0).powf(a + k) - x.powf(a + k);
        let mean = |x: f64| antiderivative(x, 1.0) / (a + 1.0);
        let integral = (antiderivative(near, 2.0) - antiderivative(near - rise, 2.0)) / ((a + 1.0) * (a + 2.0) * rise);
        let exact = (integral - 0.5 * (mean(near) + mean(near - rise))) / mean(near);
        let found = TimeRule::new::<2>(a, false).missed(&[near / 2.5, (near + 1.0) / 2.5], rise / 2.5);
        assert!((found / exact - 1.0).abs() < 2e-3, "{found} against {exact}");
    }
}
