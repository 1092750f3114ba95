//! The moments of values that lie far apart, as divided differences: by Lagrange's form if that does not cancel, else
//! with the closest pair taken together, and else by Newton's table.

use super::{Moments, Power, TERMS};
use crate::numerics::Plain;
use std::array::from_fn;
use std::cell::LazyCell;

/// By the order of a divided difference, the relative width below which it would lose over two digits.
const CLOSE: [f64; 6] = [0.0, 0.03, 0.1, 0.2, 0.25, 0.3];

/// By the corners of a cell, terms may be this many times their sum. A higher difference cancels more in any form.
const MOST_CANCELLING: [f64; 5] = [0.0, 0.0, 300.0, 300.0, 3000.0];

/// As shares of the largest value, the least gap and the least value that a slope is divided by.
pub(super) const SMALLEST_GAP: f64 = 1e-4;
pub(super) const SMALLEST_DIVISOR: f64 = 1e-3;

impl<const N: usize> Power<N> {
    /// The moments for pairs of a value and its power.
    pub(super) fn differences(&self, knots: &[(f64, f64); N], wanted: [bool; N]) -> Moments<N> {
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
}
