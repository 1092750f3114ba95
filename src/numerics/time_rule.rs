//! What the trapezoidal rule misses of the integral of u over a step, when the values are linear in time.

use super::gauss::gauss_jacobi;
use super::{Number, Plain};
use std::array::from_fn;

/// By the corners of a cell, the points of the rule at the front. Held nodes limit the front among tetrahedra anyway.
const POINTS: [usize; 5] = [0, 0, 3, 3, 1];
/// The rule is Radau's in the root of s of this degree.
const GRADING: f64 = 2.5;
/// The terms of the series, from the second power of the rise on.
const TERMS: usize = 6;
const LEAST_RISE: f64 = -0.5;

#[derive(Clone, Debug)]
pub struct TimeRule {
    /// Times and weights for a function that is 0 at both ends. Empty if u is linear in time.
    points: Vec<(f64, f64)>,
    /// By power of the rise, the coefficients of 1 and of the variance.
    series: [[f64; 2]; TERMS],
    /// Whether fronts recede as they advance, so that values which fall count too.
    pub is_two_way: bool,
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
    fn least_rise(&self) -> f64 {
        if self.is_two_way { LEAST_RISE } else { 0.0 }
    }

    pub fn is_linear(&self) -> bool {
        self.points.is_empty()
    }

    /// What the trapezoidal rule misses of a cell's mean u, over the new one. The `values` are over their mean, of which
    /// the share `rise` came in this step.
    #[inline(always)]
    fn by_series<T: Number, const N: usize>(&self, values: &[T; N], rise: T) -> T {
        let (mut variance, mut sums) = (T::from(0.0), [T::from(0.0); 2]);
        for &value in values {
            variance = variance + (value - 1.0.into()) * (value - 1.0.into());
        }
        for &[plain, by_variance] in self.series.iter().rev() {
            sums = [sums[0] * rise + plain.into(), sums[1] * rise + by_variance.into()];
        }
        (sums[0] + sums[1] * variance * (1.0 / (N * (N + 1)) as f64)) * rise * rise
    }

    /// The same for a cell, or for eight, with these `values`, whose sum was `old_sum`.
    #[inline(always)]
    pub fn missed<T: Number, const N: usize>(&self, values: &[T; N], old_sum: T::Plain) -> T {
        let (sum, least) = (T::sum(values), T::Plain::from(self.least_rise()));
        let inverse = sum.value().inverse();
        let rise = (sum.value() - old_sum) * inverse;
        // In two factors, since the square of the inverse could overflow.
        let rise = sum.through(least.larger(rise), (old_sum * inverse * inverse).if_positive(rise - least));
        let (mut relative, per_mean) = (*values, inverse * N as f64);
        for j in 0..N {
            relative[j] = (values[j] - sum.through(0.0.into(), values[j].value() * inverse)).scaled(per_mean);
        }
        self.by_series(&relative, rise)
    }

    /// Finds the `weights` of the [`parts`] of g_i(s), for μ at the two ends of the step, times `share`. `mu_at` gives μ in between.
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

/// The parts of g_i(s) in a cell with so many `corners`. Below three dimensions it is linear in s.
#[inline(always)]
pub const fn parts(corners: usize) -> usize {
    if corners == 4 { 3 } else { 2 }
}
