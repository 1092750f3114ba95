//! The flux between the two ends of an edge, which the monotone scheme is made of.
//!
//! With H = u + b, the flow from a to b is τ (H_a − H_b) times a mobility, plus what the drift carries. Each takes the
//! giving end's value where the edge is too long for the flow, and the mean of both ends where it is not.

use crate::numerics::{Number, Plain, Scalar};

/// Ends whose u^m differ by less than this share have their mean from a series.
const CLOSE: f64 = 1e-3;
/// A fall or a drift below this has no square.
const LEAST: f64 = 1e-150;
/// An edge that conducts backwards acts in full while its ends are half its drop away from their bounds.
const MARGIN: f64 = 2.0;
/// In a sheet on a bed, κ(u) is a mean over this share of u to either side.
const APART: f64 = 0.02;
/// The least and the most [`Sharpening`].
const SHARPEST: [f64; 2] = [0.2, 3.0];

/// For m ≤ 0 the mobility does not vanish with u, so a drop counts for at most so many depths of the end that gives.
pub const DEEPEST_DROP: f64 = 2.0;

/// An edge from a to b, or eight of them.
#[derive(Clone, Copy, Debug, Default)]
pub struct Link<P = f64> {
    /// τ = −∫ κ ∇φ_a · K ∇φ_b. It is negative opposite an obtuse angle.
    pub conductance: P,
    /// b_a − b_b.
    pub fall: P,
    /// What the drift carries from a to b for a u of 1.
    pub drift: P,
}

#[derive(Clone, Copy, Debug)]
pub struct End<T> {
    pub u: T,
    pub u_pow_m: T,
}

/// Factors on the mobility, and on the u that the drift carries. With both at 1 the flow is monotone.
#[derive(Clone, Copy, Debug, Default)]
pub struct Sharpening<P = f64> {
    pub mobility: P,
    pub carried: P,
}

impl Sharpening {
    pub const NONE: Self = Self { mobility: 1.0, carried: 1.0 };
}

/// What an edge takes between its ends, and the weight of their mean in it.
struct Face<T: Number> {
    /// Positive if the first end gives.
    is_first: T::Plain,
    weight: T,
    value: T,
}

#[inline(always)]
fn lesser<T: Number>(a: T, b: T) -> T {
    T::choose(b.value() - a.value(), a, b)
}

#[inline(always)]
fn positive_part<T: Number>(a: T) -> T {
    T::choose(a.value(), a, 0.0.into())
}

/// Without the divisor's square, which could underflow.
#[inline(always)]
fn quotient<T: Number>(top: T, bottom: T) -> T {
    let inverse = bottom.value().inverse();
    let value = top.value() * inverse;
    T::with_slopes(value, |k| (top.slope(k) - value * bottom.slope(k)) * inverse)
}

/// `part / whole`, and at most 1.
#[inline(always)]
fn share<T: Number>(part: T, whole: T) -> T {
    T::choose(whole.value() - part.value(), quotient(part, whole), 1.0.into())
}

#[inline(always)]
fn inverse_root<T: Number>(square: T) -> T {
    let value = square.value().zip(square.value(), |square, _| 1.0 / square.sqrt());
    T::with_slopes(value, |k| square.slope(k) * value * value * value * -0.5)
}

/// The mean of u^m between the two ends' u. On a level bed it makes the flow Kirchhoff's, which is exact when steady.
#[inline(always)]
fn mean_mobility<T: Number>(m: f64, [a, b]: [End<T>; 2]) -> T {
    let (gap, sum, plain) = (a.u - b.u, a.u + b.u, (a.u_pow_m + b.u_pow_m) * 0.5);
    if m == 1.0 {
        return plain;
    }
    let spread = T::choose(sum.value(), quotient(gap, sum), 0.0.into());
    let close = plain - plain * spread * spread * (m * (m - 1.0) / 3.0);
    let far = (a.u_pow_m * quotient(a.u, gap) - b.u_pow_m * quotient(b.u, gap)) * (1.0 / (m + 1.0));
    T::choose(spread.value().abs() * m.max(1.0) - CLOSE.into(), far, close)
}

impl<P: Plain> Link<P> {
    /// From the first end to the second. An empty end gives nothing, and nothing flows between equal heads.
    #[inline(always)]
    pub fn flow<T: Number<Plain = P>>(&self, m: f64, ends: [End<T>; 2], sharpening: Sharpening<P>) -> T {
        self.flow_with(m, ends, sharpening, None)
    }

    /// The same with a `gain` on the conductance, which a [`Law`](super::Law) gives.
    #[inline(always)]
    pub fn flow_with<T: Number<Plain = P>>(
        &self,
        m: f64,
        ends: [End<T>; 2],
        sharpening: Sharpening<P>,
        gain: Option<T>,
    ) -> T {
        let ([a, b], mean) = (ends, mean_mobility(m, ends));
        let mut drop = a.u - b.u + T::constant(self.fall);
        let Face { is_first, value: mobility, .. } = self.mobility(m, ends, drop.value(), mean);
        let (mut mobility, mut mean) = (mobility, mean);
        if let Some(gain) = gain {
            (mobility, mean) = (mobility * gain, mean * gain);
            if m <= 0.0 {
                // A tie goes to the drop, so that Newton's method sees across dry ground at once.
                drop = T::choose(drop.value(), lesser(a.u * DEEPEST_DROP, drop), -lesser(b.u * DEEPEST_DROP, -drop));
            }
        }
        let mut flow = drop.scaled(self.conductance * sharpening.mobility) * mobility;
        if (-self.conductance).has_positive() {
            let (giver, taker) = (T::choose(is_first, a.u, b.u), T::choose(is_first, b.u, a.u));
            flow = T::choose(-self.conductance, flow * share(giver * MARGIN, taker - giver), flow);
        }
        let drifts = self.drift.abs() - LEAST.into();
        if drifts.has_positive() {
            let carried = self.carried(ends, mean).value.scaled(self.drift * sharpening.carried);
            flow = flow + T::choose(drifts, carried, 0.0.into());
        }
        flow
    }

    /// u^m on the edge.
    #[inline(always)]
    fn mobility<T: Number<Plain = P>>(&self, m: f64, [a, b]: [End<T>; 2], drop: P, mean: T) -> Face<T> {
        let sign = drop.zip(self.fall, |drop, fall| if drop > 0.0 || drop == 0.0 && fall > 0.0 { 1.0 } else { -1.0 });
        let is_first = sign.zip(self.conductance, |sign, conductance| if conductance < 0.0 { -sign } else { sign });
        let fall = self.fall * sign * (0.5 * m.max(1.0));
        let falls = fall - LEAST.into();
        if !falls.has_positive() {
            return Face { is_first, weight: 1.0.into(), value: mean };
        }
        let (u, u_pow_m) = (T::choose(is_first, a.u, b.u), T::choose(is_first, a.u_pow_m, b.u_pow_m));
        let rise = T::choose(is_first, b.u, a.u) - u;
        // As much of the mean as keeps the flow from growing with the taker's u.
        let scale = inverse_root(u * u + (positive_part(-rise) * 2.0 + T::constant(fall)).scaled(fall));
        let weight = u * scale;
        let mut gain = (mean - u_pow_m) * weight;
        if m > 1.0 {
            // The mean outgrows its tangent, by which a deep taker would suck a film dry.
            gain = T::choose(rise.value(), lesser(gain, u_pow_m * scale * rise * (0.5 * m)), gain);
        }
        Face { is_first, weight: T::choose(falls, weight, 1.0.into()), value: T::choose(falls, u_pow_m + gain, mean) }
    }

    /// The u that the drift carries.
    #[inline(always)]
    fn carried<T: Number<Plain = P>>(&self, [a, b]: [End<T>; 2], mean: T) -> Face<T> {
        let (u, middle) = (T::choose(self.drift, a.u, b.u), (a.u + b.u) * 0.5);
        let diffusion = mean.scaled(self.conductance.larger(0.0.into()) * self.drift.abs().inverse() * 2.0);
        let weight = diffusion * inverse_root(diffusion * diffusion + 1.0.into());
        Face { is_first: self.drift, weight, value: u + (middle - u) * share(u, middle) * weight }
    }
}

impl Link {
    /// u^m on the edge if this end were the `giver`.
    pub fn mobility_from(&self, giver: usize, m: f64, ends: [End<f64>; 2]) -> f64 {
        self.mobility(m, ends, if giver == 0 { 1.0 } else { -1.0 }, mean_mobility(m, ends)).value
    }

    /// The two u that the edge has the mean of κ(u) between. They are those of its ends, but for a sheet that runs down
    /// a bed. There they are about the giver's, as for u^m, and a little apart, so that the flow does not jump with κ.
    pub fn depths_for_kappa<T: Scalar>(&self, m: f64, [a, b]: [T; 2]) -> [T; 2] {
        let ([giver, taker], fall) = if self.fall > 0.0 { ([a, b], self.fall) } else { ([b, a], -self.fall) };
        if fall <= LEAST || giver.value() + fall <= taker.value() {
            return [a, b];
        }
        let weight = giver * inverse_root(giver * giver + (0.5 * fall * m.max(1.0)).powi(2).into());
        let (other, apart) = (giver + (taker - giver) * weight, lesser(giver * APART, (0.5 * fall).into()));
        let low = lesser(giver, other);
        [low - lesser(apart, low * 0.5), giver + other - low + apart]
    }

    /// The factors that put, in the place of a giver's own u, what `midway` finds for it halfway along the edge. Also
    /// the weight that the edge has on its means.
    #[inline(always)]
    pub fn sharpening(
        &self,
        m: f64,
        ends: [End<f64>; 2],
        gain: f64,
        midway: impl Fn(usize) -> f64,
    ) -> (Sharpening, f64) {
        let (mean, mut sharpening) = (mean_mobility(m, ends), Sharpening::NONE);
        let giver = |face: &Face<f64>| usize::from(face.is_first <= 0.0);
        let factor = |face: &Face<f64>, own: f64, better: f64| match face.value > LEAST {
            true => (1.0 + (1.0 - face.weight) * (better - own) / face.value).clamp(SHARPEST[0], SHARPEST[1]),
            false => 1.0,
        };
        let face = self.mobility(m, ends, ends[0].u - ends[1].u + self.fall, mean);
        let mut weight = face.weight;
        if weight < 1.0 && self.conductance != 0.0 && m > 0.0 {
            let better = if m == 1.0 { midway(giver(&face)) } else { midway(giver(&face)).powf(m) };
            sharpening.mobility = factor(&face, ends[giver(&face)].u_pow_m, better);
        }
        if self.drift.abs() > LEAST {
            let face = self.carried(ends, mean * gain);
            sharpening.carried = factor(&face, ends[giver(&face)].u, midway(giver(&face)));
            weight *= face.weight;
        }
        (sharpening, weight)
    }

    /// For an edge that conducts backwards: the share of its conductance that takes no end beyond its bounds. Those
    /// are the least and the most u of a, and of b.
    #[inline]
    pub fn tempering<T: Scalar>(&self, [a, b]: [T; 2], [of_a, of_b]: [[f64; 2]; 2]) -> T {
        let drop = a - b + self.fall.into();
        let (drop, (low, least), (high, most)) = match drop.value() > 0.0 {
            true => (drop, (b, of_b[0]), (a, of_a[1])),
            false => (-drop, (a, of_a[0]), (b, of_b[1])),
        };
        share(positive_part(lesser(low - least.into(), T::from(most) - high)) * MARGIN, drop)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numerics::Dual;

    fn flow(link: Link, m: f64, [a, b]: [f64; 2]) -> Dual<f64, 2> {
        let end = |u: f64, k: usize| {
            let u = Dual::unknown(u, k);
            End { u, u_pow_m: u.through(u.value().powf(m), m * u.value().max(1e-30).powf(m - 1.0)) }
        };
        link.flow(m, [end(a, 0), end(b, 1)], Sharpening::NONE)
    }

    #[test]
    fn a_lake_and_an_empty_end_give_nothing_and_a_level_bed_gives_kirchhoffs_flow() {
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..2000 {
            let (m, a, b) = (0.2 + 5.0 * random.f64(), random.f64(), random.f64().powi(3));
            let link = Link { conductance: 2.0 * random.f64() - 0.5, fall: b - a, drift: 0.0 };
            assert_eq!(flow(link, m, [a, b]).value(), 0.0);
            let any = Link { fall: 6.0 * random.f64() - 3.0, drift: 4.0 * random.f64() - 2.0, ..link };
            assert!(flow(any, m, [0.0, b]).value() <= 0.0 && flow(any, m, [a, 0.0]).value() >= 0.0);
            for b in [b, a * (1.0 + 1e-4 * b)] {
                let exact = (a.powf(m + 1.0) - b.powf(m + 1.0)) / (m + 1.0);
                let level = flow(Link { conductance: 1.0, ..Link::default() }, m, [a, b]).value();
                assert!((level - exact).abs() < 1e-12 * exact.abs() + 1e-15);
            }
        }
    }

    #[test]
    fn on_a_bed_the_flow_grows_with_the_givers_depth_and_falls_with_the_takers() {
        let mut random = fastrand::Rng::with_seed(2);
        for _ in 0..20000 {
            let link = Link { conductance: 1.0, fall: (4.0 * random.f64() - 2.0).powi(3), drift: 0.0 };
            let flow = flow(link, 1.0, [random.f64().powi(3), random.f64().powi(3)]);
            assert!(flow.slope(0) >= 0.0 && flow.slope(1) <= 1e-15, "{link:?}");
        }
    }
}
