//! Exact cell means of a power of a linear function.
//!
//! For Z = Σ Z_j φ_j on a simplex of dimension d, and F = |Z|^a Z^(d+1) / ((a+1) … (a+d+1)),
//!
//! μ_j = mean of |Z|^a φ_j = d! F[Z_0, …, Z_d, Z_j],
//!
//! a divided difference. Values that are close would cancel in it, so among those it is summed as a
//! Taylor series instead. Both forms are accurate to rounding, so Newton's method sees no seam.

use crate::physics::{Lanes, Number, Plain};
use std::array::from_fn;
use std::cell::LazyCell;

/// The longest series; enough for `WIDEST_SPREAD`.
const TERMS: usize = 48;
/// Values within this share of the largest are summed as a series.
const WIDEST_SPREAD: f64 = 0.45;
/// By the order of a divided difference, the relative width below which it would lose over two digits.
const CLOSE: [f64; 6] = [0.0, 0.03, 0.1, 0.2, 0.25, 0.3];

/// By the corners of a cell, terms may be this many times their sum. A higher difference cancels more in any form.
const MOST_CANCELLING: [f64; 5] = [0.0, 0.0, 300.0, 300.0, 3000.0];

/// As shares of the largest value, the least gap and the least value that a slope is divided by.
pub(super) const SMALLEST_GAP: f64 = 1e-4;
pub(super) const SMALLEST_DIVISOR: f64 = 1e-3;

/// Spreads below 1/2 fall into classes, sixteen to each power of two, by their leading bits.
const CLASSES: usize = 512;
const CLASS_BITS: u32 = 48;

#[inline(always)]
fn class_of(spread: f64) -> usize {
    ((0.5f64.to_bits().saturating_sub(spread.abs().to_bits()) >> CLASS_BITS) as usize).min(CLASSES - 1)
}

/// `powf`, without its cost for the usual exponents.
#[inline]
pub(super) fn raise(base: f64, exponent: f64) -> f64 {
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
    pub(super) spread: f64,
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
    pub(super) fn of_lanes(&self, values: Lanes) -> Lanes {
        match self.exponent {
            1.0 => values,
            2.0 => values * values,
            0.5 => values.zip(values, |value, _| value.sqrt()),
            _ => values.zip(values, |value, _| if value > 0.0 { value.powf(self.exponent) } else { 0.0 }),
        }
    }

    /// The degree of the series for values within this share of the largest, if a series serves at all.
    #[inline(always)]
    pub(super) fn degree(&self, spread: f64) -> Option<usize> {
        (spread <= self.spread).then(|| usize::from(self.degrees[class_of(spread)]))
    }

    /// (1 + `offset`)^a, by a series of this `degree`.
    #[inline(always)]
    pub(super) fn of_one_plus<T: Number>(&self, offset: T, degree: usize) -> T {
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
    pub(super) fn series<T: Number, const SLOPES: bool>(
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

    /// The moments for pairs of a value and its power.
    fn differences(&self, knots: &[(f64, f64); N], wanted: [bool; N]) -> Moments<N> {
        let sorted = LazyCell::new(|| {
            let mut sorted = *knots;
            sorted.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
            sorted
        });
        let once = |j: usize| self.with_repeats(&sorted, [knots[j]]);
        let twice = |j: usize, k: usize| self.with_repeats(&sorted, [knots[j], knots[k]]);
        let (values, powers): ([f64; N], [f64; N]) = (from_fn(|j| knots[j].0), from_fn(|j| knots[j].1));
        let (mut mu, _, is_exact) = self.by_lagrange(&values, &powers);
        if is_exact == 0.0 {
            mu = self.with_close_pair(&values, &powers).unwrap_or_else(|| {
                for j in 0..N {
                    mu[j] = (0..j).find(|&k| knots[k] == knots[j]).map_or_else(|| once(j), |same| mu[same]);
                }
                mu
            });
        }
        // Slopes only steer Newton's method, so they may lose digits to these two shortcuts.
        let mut slopes = [[0.0; N]; N];
        for (j, k) in (0..N).flat_map(|j| (0..j).map(move |k| (j, k))).filter(|&(j, k)| wanted[j] || wanted[k]) {
            let gap = knots[j].0 - knots[k].0;
            slopes[j][k] = if gap.abs() > SMALLEST_GAP { (mu[j] - mu[k]) / gap } else { twice(j, k) };
            slopes[k][j] = slopes[j][k];
        }
        for j in (0..N).filter(|&j| wanted[j]) {
            // Euler's identity for a homogeneous function: Σ_k Z_k ∂μ_j/∂Z_k = a μ_j.
            let others: f64 = (0..N).map(|k| knots[k].0 * slopes[j][k]).sum();
            slopes[j][j] = match knots[j].0.abs() > SMALLEST_DIVISOR {
                true => (self.exponent * mu[j] - others) / knots[j].0,
                false => 2.0 * twice(j, j),
            };
        }
        Moments { mu, slopes }
    }

    /// The moments by Lagrange's form of the divided difference, which is far cheaper. A value of 0 only lowers the
    /// power of F. Also returns 1/(Z_i − Z_j), and a number that is 0 if the terms cancel too much, and otherwise 1.
    #[inline(always)]
    pub(super) fn by_lagrange<P: Plain>(&self, values: &[P; N], powers: &[P; N]) -> ([P; N], [[P; N]; N], P) {
        let zero = P::from(0.0);
        let mut inverses = [[zero; N]; N];
        for i in 0..N {
            for j in 0..i {
                inverses[i][j] = (values[i] - values[j]).inverse().if_positive(values[i].abs() + values[j].abs());
                inverses[j][i] = -inverses[i][j];
            }
        }
        let (mut mu, mut sizes) = ([zero; N], [zero; N]);
        for i in 0..N {
            let (mut term, mut factors) = (powers[i] * self.taylor[0], [zero; N]);
            for j in 0..N {
                if j != i {
                    factors[j] = values[i] * inverses[i][j];
                    term = term * factors[j];
                }
            }
            factors[i] = P::from(self.exponent + N as f64) - P::sum(&factors);
            for j in 0..N {
                (mu[j], sizes[j]) = (mu[j] + term * factors[j], sizes[j] + (term * factors[j]).abs());
            }
        }
        let mut is_exact = P::from(1.0);
        for j in 0..N {
            is_exact = is_exact.if_positive(mu[j] * MOST_CANCELLING[N] - sizes[j]);
        }
        (mu, inverses, is_exact)
    }

    /// The moments if only the two closest positive values, p > q, spoil Lagrange's form. Their two terms together are
    /// a divided difference of F(t)/Π(t − r) over the other values r. A series gives those of F, and Leibniz's rule
    /// divides them by each t − r.
    pub(super) fn with_close_pair(&self, values: &[f64; N], powers: &[f64; N]) -> Option<[f64; N]> {
        let (mut p, mut q, mut closest) = (0, 0, (0.0, 1.0));
        for i in 0..N {
            for j in 0..i {
                let (high, low) = if values[i] > values[j] { (i, j) } else { (j, i) };
                if values[low] * closest.1 > closest.0 * values[high] && values[low] > 0.0 {
                    (p, q, closest) = (high, low, (values[low], values[high]));
                }
            }
        }
        let offset = (closest.0 - closest.1) / closest.1;
        let (mut second, mut third) = (0.0, 0.0);
        for &coefficient in self.taylor[2..=N + 1 + self.degree(-offset)?].iter().rev() {
            (second, third) = (second * offset + coefficient, third * offset + second);
        }
        // Over the knots p; p, q; p, q, p; and p, q, q.
        let mut table = [self.taylor[0], self.taylor[1] + offset * second, second, second + offset * third];
        let divided = |[at_p, first, by_p, by_q]: [f64; 4], [from_p, from_q]: [f64; 2]| {
            let first = (first - at_p * from_p) * from_q;
            [at_p * from_p, first, (by_p - first) * from_p, (by_q - first) * from_q]
        };
        let (mut mu, mut sizes, mut from_pair) = ([0.0; N], [0.0; N], [[0.0; 2]; N]);
        let mut add = |j: usize, term: f64| (mu[j], sizes[j]) = (mu[j] + term, sizes[j] + term.abs());
        let others = || (0..N).filter(|&r| r != p && r != q);
        for r in others() {
            from_pair[r] = [values[p] / (values[p] - values[r]), values[p] / (values[q] - values[r])];
            table = divided(table, from_pair[r]);
            if values[r] != 0.0 {
                let mut factors: [f64; N] = from_fn(|j| if j == r { 1.0 } else { values[r] / (values[r] - values[j]) });
                let term = self.taylor[0] * powers[r] * factors.iter().product::<f64>();
                factors[r] = self.exponent + (N + 1) as f64 - factors.iter().sum::<f64>();
                (0..N).for_each(|j| add(j, term * factors[j]));
            }
        }
        others().for_each(|r| add(r, powers[p] * divided(table, from_pair[r])[1]));
        add(p, powers[p] * table[2]);
        add(q, powers[p] * table[3]);
        (0..N).all(|j| sizes[j] < MOST_CANCELLING[N] * mu[j]).then_some(mu)
    }

    /// d! F[sorted, repeats].
    #[inline(never)]
    fn with_repeats<const K: usize>(&self, sorted: &[(f64, f64); N], repeats: [(f64, f64); K]) -> f64 {
        let mut knots = [(0.0, 0.0); 6];
        knots[..N].copy_from_slice(sorted);
        for (length, repeat) in (N..).zip(repeats) {
            let mut at = length;
            while at > 0 && knots[at - 1].0 > repeat.0 {
                knots[at] = knots[at - 1];
                at -= 1;
            }
            knots[at] = repeat;
        }
        self.divided_difference(&knots[..N + K])
    }

    /// `d! F[knots]`, for ascending pairs of a value and its power.
    #[inline(always)]
    fn divided_difference(&self, knots: &[(f64, f64)]) -> f64 {
        let last = knots.len() - 1;
        let is_close = |first: usize, order: usize| {
            let (low, high) = (knots[first].0, knots[first + order].0);
            high - low <= CLOSE[order].min(self.spread) * high.max(-low)
        };
        // Newton's table, column by column, without the entries that only a series above them would use.
        let mut column = [0.0; 6];
        for order in 0..=last {
            for first in 0..=last - order {
                let is_used = order == last
                    || first + order < last && !is_close(first, order + 1)
                    || first > 0 && !is_close(first - 1, order + 1);
                if order > 0 && !is_close(first, order) {
                    column[first] = (column[first + 1] - column[first]) / (knots[first + order].0 - knots[first].0);
                } else if is_used {
                    column[first] = self.close_difference(&knots[first..=first + order]);
                }
            }
        }
        column[0]
    }

    /// `d! F[knots]` by the Taylor series of F about the largest.
    #[inline(always)]
    fn close_difference(&self, knots: &[(f64, f64)]) -> f64 {
        let order = knots.len() - 1;
        let (low, high) = (knots[0], knots[order]);
        let ((centre, power), width) = (if high.0 >= -low.0 { high } else { low }, high.0 - low.0);
        if centre == 0.0 {
            return 0.0;
        }
        let mut sum = self.taylor[order];
        if width > 0.0 {
            let mut offsets = [0.0; 6];
            offsets.iter_mut().zip(knots).for_each(|(offset, knot)| *offset = knot.0 / centre - 1.0);
            let mut monomials = [1.0; 6];
            let degree = self.degree(width / centre.abs()).unwrap_or(TERMS - 1) + N.saturating_sub(order);
            for &coefficient in &self.taylor[order + 1..=order + degree] {
                let mut lower = 0.0;
                for j in 0..=order {
                    lower += offsets[j] * monomials[j];
                    monomials[j] = lower;
                }
                sum += coefficient * lower;
            }
        }
        (order..N).fold(if order > N { power / centre } else { power }, |product, _| product * centre) * sum
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::fem::quadrature::rule;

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

    fn close_pairs_agree_with_newtons_table<const N: usize>() {
        let (mut random, mut served) = (fastrand::Rng::with_seed(2), 0);
        for case in 0..240 {
            let power = Power::<N>::new([0.125, 0.5, 1.0, 1.0 / 0.7, 4.0][case % 5]);
            let mut values: [f64; N] = from_fn(|j| if j > 1 && random.bool() { 0.0 } else { 3.0 * random.f64() });
            values[1] = values[0] * (1.0 - [0.0, 1e-12, 1e-4, 0.1][case % 4] * random.f64());
            values.sort_by(f64::total_cmp);
            let knots = values.map(|value| (value, power.of(value)));
            let Some(mu) = power.with_close_pair(&values, &knots.map(|knot| knot.1)) else { continue };
            served += 1;
            for j in 0..N {
                assert!((mu[j] / power.with_repeats(&knots, [knots[j]]) - 1.0).abs() < 2e-12, "{values:?}");
            }
        }
        assert!(served > 200, "{served}");
    }

    #[test]
    fn moments_are_exact_where_two_values_are_close() {
        close_pairs_agree_with_newtons_table::<2>();
        close_pairs_agree_with_newtons_table::<3>();
        close_pairs_agree_with_newtons_table::<4>();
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
