//! The [moments](super) of eight cells whose values need not be close.

use super::differences::{SMALLEST_DIVISOR, SMALLEST_GAP};
use super::{Moments, Power, SMALLEST};
use crate::numerics::{LANES, Lanes, Number, Plain};

/// The moments in the first `used` lanes. With slopes, no value may be negative. Value k changes with unknown k at
/// `rates[k]`, which is 0 if there is no such unknown. Lagrange's form serves most lanes, and the rest are done singly.
#[multiversion::multiversion(targets("x86_64+avx512f+avx512vl+avx512dq", "x86_64+avx2"))]
pub fn moments_in_lanes<T: Number<Plain = Lanes>, const N: usize>(
    power: &Power<N>,
    [values, powers, rates]: [&[Lanes; N]; 3],
    used: usize,
    moments: &mut [T; N],
) {
    let (top, top_power) = (largest(values), largest(powers));
    let (mut mu, inverses, mut is_exact) = power.by_lagrange(values, powers);
    let is_empty = top_power.zip(top_power, |power, _| f64::from(power == 0.0));
    for lane in inexact(is_exact + is_empty, used) {
        if let Some(own) = power.with_close_pair(&of_lane(values, lane), &of_lane(powers, lane)) {
            (0..N).for_each(|j| mu[j].0[lane] = own[j]);
            is_exact.0[lane] = 1.0;
        }
    }
    is_exact = is_exact.if_positive(top_power - SMALLEST.into());
    let mut slopes = [[Lanes::from(0.0); N]; N];
    if T::SLOPES > 0 {
        let unless_wanted =
            |distance: Lanes, rate: Lanes| distance.zip(rate, |d, rate| if rate > 0.0 { d } else { 1.0 });
        for j in 0..N {
            for k in 0..j {
                slopes[j][k] = (mu[j] - mu[k]) * inverses[j][k];
                slopes[k][j] = slopes[j][k];
                let spare = (values[j] - values[k]).abs() - top * SMALLEST_GAP;
                is_exact = is_exact.if_positive(unless_wanted(spare, rates[j] + rates[k]));
            }
        }
        for j in 0..N {
            // Euler's identity.
            let mut own = mu[j] * power.exponent;
            for k in (0..N).filter(|&k| k != j) {
                own = own - values[k] * slopes[j][k];
            }
            slopes[j][j] = own * values[j].inverse();
            is_exact = is_exact.if_positive(unless_wanted(values[j] - top * SMALLEST_DIVISOR, rates[j]));
        }
    }
    let mut all = Moments { mu, slopes };
    is_exact = if T::SLOPES == 0 { is_exact + is_empty } else { is_exact };
    for lane in inexact(is_exact, used) {
        do_singly(power, [values, powers, rates], T::SLOPES > 0, lane, &mut all);
    }
    for j in 0..N {
        moments[j] = T::with_slopes(all.mu[j], |k| (all.slopes[j][k] * rates[k]).if_positive(rates[k]));
    }
}

/// The moments alone, by the series if all lanes allow it.
#[inline(always)]
pub fn plain_moments_in_lanes<const N: usize>(
    power: &Power<N>,
    [values, powers]: [&[Lanes; N]; 2],
    used: usize,
) -> [Lanes; N] {
    let zeros = [Lanes::default(); N];
    let (top, top_power, mut offsets) = (largest(values), largest(powers), zeros);
    let (inverse, mut spread) = (top.inverse(), Lanes::default());
    for j in 0..N {
        offsets[j] = (values[j] - top) * inverse;
        spread = spread.larger(-offsets[j]);
    }
    let are_wet = (0..LANES).all(|lane| top.0[lane].min(top_power.0[lane]) > SMALLEST);
    let mut moments = zeros;
    match power.degree(spread.0.into_iter().fold(0.0, f64::max)).filter(|_| are_wet) {
        Some(degree) => moments = power.series::<Lanes, false>(&offsets, degree, top_power, inverse).mu,
        None => moments_in_lanes(power, [values, powers, &zeros], used, &mut moments),
    }
    moments
}

#[inline(always)]
fn largest<const N: usize>(all: &[Lanes; N]) -> Lanes {
    let mut largest = all[0];
    for j in 1..N {
        largest = largest.larger(all[j]);
    }
    largest
}

#[inline(always)]
fn inexact(is_exact: Lanes, used: usize) -> impl Iterator<Item = usize> {
    (0..used).filter(move |&lane| is_exact.0[lane] == 0.0)
}

#[inline(always)]
fn of_lane<const N: usize>(all: &[Lanes; N], lane: usize) -> [f64; N] {
    std::array::from_fn(|j| all[j].0[lane])
}

#[inline(never)]
fn do_singly<const N: usize>(
    power: &Power<N>,
    inputs: [&[Lanes; N]; 3],
    with_slopes: bool,
    lane: usize,
    all: &mut Moments<N, Lanes>,
) {
    let [values, powers, rates] = inputs.map(|input| of_lane(input, lane));
    let Moments { mu, slopes } = power.moments(&values, &powers, rates.map(|rate| with_slopes && rate > 0.0));
    for j in 0..N {
        all.mu[j].0[lane] = mu[j];
        (0..N).for_each(|k| all.slopes[j][k].0[lane] = slopes[j][k]);
    }
}
