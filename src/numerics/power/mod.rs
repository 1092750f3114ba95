//! Exact cell means of a power of a linear function.
//!
//! For Z = Σ Z_j φ_j on a simplex of dimension d, and F = |Z|^a Z^(d+1) / ((a+1) … (a+d+1)),
//!
//! μ_j = mean of |Z|^a φ_j = d! F[Z_0, …, Z_d, Z_j],
//!
//! a divided difference. Values that are close would cancel in it, so among those it is summed as a
//! Taylor series instead. Both forms are accurate to rounding, so Newton's method sees no seam.

mod differences;
mod in_lanes;

pub use in_lanes::{moments_in_lanes, plain_moments_in_lanes};

use super::{Number, Plain};
use std::array::from_fn;

/// The least u or u^m of a wet node. Derivatives divide by it, and must stay finite.
pub const SMALLEST: f64 = 1e-280;

/// The longest series; enough for `WIDEST_SPREAD`.
const TERMS: usize = 48;
/// Values within this share of the largest are summed as a series.
const WIDEST_SPREAD: f64 = 0.45;
/// Spreads below 1/2 fall into classes, sixteen to each power of two, by their leading bits.
const CLASSES: usize = 512;
const CLASS_BITS: u32 = 48;

#[inline(always)]
fn class_of(spread: f64) -> usize {
    ((0.5f64.to_bits().saturating_sub(spread.abs().to_bits()) >> CLASS_BITS) as usize).min(CLASSES - 1)
}

/// `powf`, without its cost for the usual exponents.
#[inline]
pub fn raise(base: f64, exponent: f64) -> f64 {
    match exponent {
        1.0 => base,
        2.0 => base * base,
        0.5 => base.sqrt(),
        _ => base.powf(exponent),
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Moments<const N: usize, T = f64> {
    pub mu: [T; N],
    /// ∂μ_j/∂Z_k, which is symmetric.
    pub slopes: [[T; N]; N],
}

#[derive(Clone, Debug)]
pub struct Power<const N: usize> {
    pub exponent: f64,
    /// d! times the Taylor coefficients of F at 1.
    taylor: [f64; TERMS + 8],
    /// Those of Z^a.
    binomials: [f64; TERMS + 1],
    /// By [class](class_of) of the relative spread, the degree at which a series is exact to rounding.
    degrees: [u8; CLASSES],
    /// Values within this share of each other are close.
    pub spread: f64,
}

impl<const N: usize> Power<N> {
    pub fn new(exponent: f64) -> Self {
        let mut taylor = [0.0; TERMS + 8];
        taylor[0] = (1..=N).map(|k| k as f64 / (exponent + k as f64)).product::<f64>() / N as f64;
        for k in 1..taylor.len() {
            taylor[k] = taylor[k - 1] * (exponent + N as f64 - (k - 1) as f64) / k as f64;
        }
        let mut binomials = [1.0; TERMS + 1];
        for k in 1..=TERMS {
            binomials[k] = binomials[k - 1] * ((exponent - (k - 1) as f64) / k as f64);
        }
        let mut reach: [f64; TERMS] =
            from_fn(|degree| (2e-16 / binomials[degree + 1].abs()).powf(1.0 / (degree + 1) as f64));
        let spread = WIDEST_SPREAD.min(2.0 / exponent);
        (reach[0], reach[TERMS - 1]) = (-1.0, f64::INFINITY);
        let degrees = from_fn(|class| {
            let widest = f64::from_bits(0.5f64.to_bits() - ((class as u64) << CLASS_BITS));
            reach.iter().position(|&reach| widest <= reach).unwrap_or(0) as u8
        });
        Self { exponent, taylor, binomials, degrees, spread }
    }

    #[inline]
    pub fn of(&self, value: f64) -> f64 {
        raise(value.abs(), self.exponent)
    }

    /// For `values` that are not negative.
    #[inline(always)]
    pub fn of_each<P: Plain>(&self, values: P) -> P {
        match self.exponent {
            1.0 => values,
            2.0 => values * values,
            0.5 => values.zip(values, |value, _| value.sqrt()),
            _ => values.zip(values, |value, _| if value > 0.0 { value.powf(self.exponent) } else { 0.0 }),
        }
    }

    /// The degree of the series for values within this share of the largest, if a series serves at all.
    #[inline(always)]
    pub fn degree(&self, spread: f64) -> Option<usize> {
        (spread <= self.spread).then(|| usize::from(self.degrees[class_of(spread)]))
    }

    /// (1 + `offset`)^a, by a series of this `degree`.
    #[inline(always)]
    pub fn of_one_plus<T: Number>(&self, offset: T, degree: usize) -> T {
        let mut sum = T::from(self.binomials[degree]);
        for &binomial in self.binomials[..degree].iter().rev() {
            sum = sum * offset + binomial.into();
        }
        sum
    }

    /// The moments for corner `values` whose `powers` are known. Of the slopes, only the `wanted` columns are valid.
    #[inline]
    pub fn moments(&self, values: &[f64; N], powers: &[f64; N], wanted: [bool; N]) -> Moments<N> {
        let top = (1..N).fold(0, |top, j| if values[j].abs() > values[top].abs() { j } else { top });
        let (size, power, inverse) = (values[top].abs(), powers[top], 1.0 / values[top]);
        if power < f64::MIN_POSITIVE || size < f64::MIN_POSITIVE {
            return Moments { mu: [0.0; N], slopes: [[0.0; N]; N] };
        }
        let offsets: [f64; N] = from_fn(|j| (values[j] - values[top]) * inverse);
        match self.degree(offsets.iter().fold(0.0, |spread: f64, offset| spread.max(-offset))) {
            Some(degree) if wanted == [false; N] => self.series::<f64, false>(&offsets, degree, power, inverse),
            Some(degree) => self.series::<f64, true>(&offsets, degree, power, inverse),
            None => {
                // Scaled to order one, so that high powers neither overflow nor underflow.
                let (per_size, per_power) = (inverse.abs(), 1.0 / power);
                let Moments { mu, slopes } =
                    self.differences(&from_fn(|j| (values[j] * per_size, powers[j] * per_power)), wanted);
                Moments {
                    mu: from_fn(|j| power * mu[j]),
                    slopes: from_fn(|j| from_fn(|k| power * per_size * slopes[j][k])),
                }
            }
        }
    }

    /// μ_j = T^a Σ_n c_n h_n(ε_0, …, ε_d, ε_j), where T is the largest value, ε = Z/T − 1, and h_n is the sum of
    /// all monomials of degree n. Each further argument of h takes one more of a chain of Horner's schemes.
    #[inline(always)]
    pub fn series<T: Number, const SLOPES: bool>(
        &self,
        offsets: &[T; N],
        degree: usize,
        power: T,
        inverse: T,
    ) -> Moments<N, T> {
        let zero = T::from(0.0);
        let (mut chain, mut sums) = ([zero; N], Moments { mu: [zero; N], slopes: [[zero; N]; N] });
        for &coefficient in self.taylor[N..=N + degree].iter().rev() {
            let mut last = T::from(coefficient);
            for j in 0..N {
                chain[j] = chain[j] * offsets[j] + last;
                last = chain[j];
            }
            for j in 0..N {
                for k in 0..if SLOPES { j + 1 } else { 0 } {
                    sums.slopes[j][k] = sums.slopes[j][k] * offsets[k] + sums.mu[j];
                }
                sums.mu[j] = sums.mu[j] * offsets[j] + last;
            }
        }
        for j in 0..N {
            sums.mu[j] = power * sums.mu[j];
            for k in 0..if SLOPES { j + 1 } else { 0 } {
                sums.slopes[j][k] = power * inverse * T::from(if j == k { 2.0 } else { 1.0 }) * sums.slopes[j][k];
                sums.slopes[k][j] = sums.slopes[j][k];
            }
        }
        sums
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numerics::rule;

    fn moments<const N: usize>(power: &Power<N>, values: [f64; N]) -> Moments<N> {
        power.moments(&values, &values.map(|value| power.of(value)), [true; N])
    }

    fn agrees_with_quadrature<const N: usize>() {
        let (mut random, rule) = (fastrand::Rng::with_seed(1), rule::<N>(N, 24));
        for case in 0..50 {
            let power = Power::<N>::new([0.125, 0.5, 1.0, 1.0 / 0.7, 5.0][case % 5]);
            let width = [1e-9, 1e-3, 0.2, 0.5, 0.8][case / 5 % 5];
            let values: [f64; N] = from_fn(|_| 3.0 * (1.0 - width * random.f64()));
            let found = moments(&power, values);
            for j in 0..N {
                let at = |point: &[f64; N]| (0..N).map(|k| point[k] * values[k]).sum::<f64>();
                let mu: f64 = rule.iter().map(|(point, weight)| weight * power.of(at(point)) * point[j]).sum();
                assert!((found.mu[j] / mu - 1.0).abs() < 1e-12, "{values:?}: {} against {mu}", found.mu[j]);
                for k in 0..N {
                    let term = |p: &[f64; N]| power.exponent * power.of(at(p)) / at(p) * p[j] * p[k];
                    let slope: f64 = rule.iter().map(|(point, weight)| weight * term(point)).sum();
                    assert!((found.slopes[j][k] / slope - 1.0).abs() < 1e-6, "{values:?}");
                }
            }
        }
    }

    #[test]
    fn moments_agree_with_a_fine_rule() {
        agrees_with_quadrature::<2>();
        agrees_with_quadrature::<3>();
        agrees_with_quadrature::<4>();
    }

    #[test]
    fn moments_are_exact_at_a_front_and_across_a_change_of_sign() {
        let a = 0.25;
        let mu = moments(&Power::<3>::new(a), [0.0, 1.0, 0.0]).mu;
        assert!((mu[1] - 2.0 / ((a + 2.0) * (a + 3.0))).abs() < 1e-15);
        assert!((mu[0] - 2.0 / ((a + 1.0) * (a + 2.0) * (a + 3.0))).abs() < 1e-15);
        let mu = moments(&Power::<2>::new(a), [-1.0, 1.0]).mu;
        assert!((mu[0] + mu[1] - 1.0 / (a + 1.0)).abs() < 1e-15);
    }
}
