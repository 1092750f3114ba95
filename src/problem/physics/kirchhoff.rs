//! The mean of κ(u) between two values of u, which makes the flow between them Kirchhoff's: Φ(b) − Φ(a), with
//! Φ = ∫ κ u^m du.
//!
//! Samples of κ would miss a range where it vanishes, a jump or a narrow peak, on every mesh. So bounds of its formula
//! tell where Gauss's rule serves, and the rest is halved.

use crate::input::expression::Expression;
use crate::mesh::Point;
use crate::numerics::{Range, Scalar, raise};
use std::collections::BinaryHeap;

/// Gauss's three points, and their weights.
const GAUSS: [(f64, f64); 3] = [(0.112_701_665_379_258_3, 5.0), (0.5, 8.0), (0.887_298_334_620_741_7, 5.0)];
/// Such rules serve while the curvature of κ across a piece is at most κ.
const BEND: f64 = 1.0;
/// Halving ends when no piece can be wrong by this share of the mean, which Newton's method does not notice,
const DOUBT: f64 = 1e-13;
/// or at so many pieces. A jump takes about 40.
const MOST_PIECES: usize = 1000;
/// κ is steep in a cell if its two means differ by this share of their sum.
const STEEP: f64 = 0.035;

/// κ at one place and time, in a flux κ u^m |∇u|^(p − 2) ∇u. The mean is that of κ^(1/(p − 1)), weighted by
/// u^(m/(p − 1)), and raised to p − 1.
#[derive(Clone, Copy, PartialEq)]
pub struct Diffusivity<'a> {
    pub kappa: &'a Expression,
    /// Its [`breaks`], which save halving.
    pub breaks: &'a [f64],
    pub point: Point,
    pub time: f64,
    pub m: f64,
    pub p: f64,
}

/// A part of the range of u.
#[derive(Clone, Copy)]
struct Piece {
    u: Range,
    /// What it adds to the mean, and by how much that may be wrong.
    part: f64,
    doubt: f64,
}

impl Diffusivity<'_> {
    /// The mean between two u that are not negative.
    pub fn between<T: Scalar>(&self, a: T, b: T) -> T {
        let (low, high) = if a.value() <= b.value() { (a, b) } else { (b, a) };
        let whole = Range::between(low.value(), high.value());
        let mean = match self.spread(whole) {
            0.0 => self.by_gauss(low, high),
            _ => self.by_pieces(low, high),
        };
        raised(mean, self.p - 1.0)
    }

    /// The same for a cell in which u^m is linear. A gentle κ takes its mean over that cell, which errs as the cell's mass
    /// does. One that is steep or has breaks bends u^m, and only Kirchhoff's mean then gives the flow.
    pub fn between_pressures<T: Scalar>(&self, a: T, b: T) -> T {
        let of_flow = self.between(a, b);
        let of_cell = if self.breaks.is_empty() { Self { m: self.m - 1.0, ..*self }.between(a, b) } else { of_flow };
        if of_flow.value() == of_cell.value() {
            return of_flow;
        }
        let unit = 1.0 / (of_flow + of_cell).value();
        let gap = (of_flow - of_cell) * unit / ((of_flow + of_cell) * unit);
        of_cell + (of_flow - of_cell) * (gap * gap / (gap * gap + (STEEP * STEEP).into()))
    }

    fn weight_power(&self) -> f64 {
        self.m / (self.p - 1.0)
    }

    /// κ^(1/(p − 1)). A negative κ counts as 0 in Newton's method, and is refused if a step ends there.
    fn at<T: Scalar>(&self, u: T) -> T {
        let [x, y, z] = self.point;
        let (kappa, by_u) = self.kappa.evaluate(&[x, y, z, self.time, u.value()]);
        let by_u = if by_u.is_finite() { by_u } else { 0.0 };
        raised(if kappa > 0.0 && kappa.is_finite() { u.through(kappa, by_u) } else { 0.0.into() }, 1.0 / (self.p - 1.0))
    }

    /// How far the integrand may vary over a range of `u`, or 0 if Gauss's rule follows it.
    fn spread(&self, u: Range) -> f64 {
        if u.width() == 0.0 || !self.kappa.depends_on_u() {
            return 0.0;
        }
        let (course, is_one_way) = self.kappa.along_u(self.point, self.time, u);
        let is_plain = self.p == 2.0;
        let bend =
            course.curvature.size() + if is_plain { 0.0 } else { course.slope.size().powi(2) / course.value.low };
        let is_smooth = is_one_way && course.value.low >= 0.0 && bend <= BEND * course.value.low;
        if is_smooth { 0.0 } else { course.value.positive_part().power(1.0 / (self.p - 1.0)).width().min(f64::MAX) }
    }

    fn by_gauss<T: Scalar>(&self, low: T, high: T) -> T {
        if high.value() == 0.0 || !self.kappa.depends_on_u() {
            return self.at((low + high) * 0.5);
        }
        let (power, ratio) = (self.weight_power(), low * (1.0 / high.value()) / (high * (1.0 / high.value())));
        if (1.0 - ratio.value()) * power.abs().max(1.0) <= ratio.value() || [0.0, 1.0, 2.0].contains(&power) {
            let shares = GAUSS.map(|(share, _)| ratio * (1.0 - share) + share.into());
            let weights = [0, 1, 2].map(|k| raised(shares[k], power) * GAUSS[k].1);
            return T::sum(&[0, 1, 2].map(|k| weights[k] * self.at(shares[k] * high))) / T::sum(&weights);
        }
        // The weight is far from even, so it gets its own rule of two points, from its moments.
        let mut lowest = raised(ratio, power + 1.0);
        let [whole, first, second, third] = [1.0, 2.0, 3.0, 4.0].map(|order| {
            let moment = (T::from(1.0) - lowest) * (1.0 / (power + order));
            lowest = lowest * ratio;
            moment
        });
        let (centre, second) = (first / whole, second / whole);
        let variance = second - centre * centre;
        let lean = (third / whole - centre * (second + variance * 2.0)) / variance * 0.5;
        let reach = raised(variance + lean * lean, 0.5);
        let [below, above] = [-reach, reach].map(|way| self.at((centre + lean + way) * high));
        (below * (reach + lean) + above * (reach - lean)) / reach * 0.5
    }

    /// Halves the most doubtful piece first. The derivatives of an integral are in its ends.
    fn by_pieces<T: Scalar>(&self, low: T, high: T) -> T {
        let (power, top) = (self.weight_power(), high.value());
        // ∫ (u/top)^power du, without the cancellation of close ends.
        let weight = |u: Range| {
            let fraction = -((power + 1.0) * (-u.width() / u.high).ln_1p()).exp_m1();
            u.high * raise(u.high / top, power) * fraction / (power + 1.0)
        };
        let whole = Range::between(low.value(), top);
        let total = weight(whole);
        let piece = |u: Range| {
            let share = if power == 0.0 { u.width() } else { weight(u) } / total;
            let spread = self.spread(u);
            let mean = if spread == 0.0 { self.by_gauss(u.low, u.high) } else { self.at(u.middle()) };
            Piece { u, part: share * mean, doubt: share * spread }
        };
        let inside = self.breaks.iter().copied().filter(|&u| whole.low < u && u < top);
        let ends = || [whole.low].into_iter().chain(inside.clone()).chain([top]);
        let mut pieces: Vec<Piece> = ends().zip(ends().skip(1)).map(|(a, b)| piece(Range::between(a, b))).collect();
        let mut doubts: BinaryHeap<_> = pieces.iter().map(|piece| piece.doubt.to_bits()).zip(0..).collect();
        let mut mean: f64 = pieces.iter().map(|piece| piece.part).sum();
        while let Some((_, index)) = doubts.pop() {
            let Piece { u, part, doubt } = pieces[index];
            if doubt <= DOUBT * mean || pieces.len() >= MOST_PIECES {
                break;
            } else if u.low < u.middle() && u.middle() < u.high {
                let [first, second] = [u.low, u.high].map(|end| piece(Range::between(end, u.middle())));
                doubts.extend([(first.doubt.to_bits(), index), (second.doubt.to_bits(), pieces.len())]);
                (pieces[index], mean) = (first, (mean - part).max(0.0) + first.part + second.part);
                pieces.push(second);
            }
        }
        let mean: f64 = pieces.iter().map(|piece| piece.part).sum();
        let by_end =
            |u: f64| if u > 0.0 || power == 0.0 { raise(u / top, power) * (self.at(u) - mean) / total } else { 0.0 };
        let [by_low, by_high] = [low.value(), top].map(by_end).map(|slope| if slope.is_finite() { slope } else { 0.0 });
        T::with_slopes(mean, |k| by_high * high.slope(k) - by_low * low.slope(k))
    }
}

/// The u on either side of each jump and kink that `kappa` has at some place and time, ascending. Elsewhere they are mostly
/// the same.
pub fn breaks(kappa: &Expression) -> Vec<f64> {
    let (mut breaks, mut spans) = (Vec::new(), vec![[0, f64::MAX.sqrt().to_bits()]]);
    for _ in 0..16 * MOST_PIECES {
        let Some(span @ [low, high]) = spans.pop() else { break };
        let [a, b] = span.map(f64::from_bits);
        match kappa.along_u([1.0; 3], 1.0, Range::between(a, b)) {
            (_, true) => {}
            _ if high - low > 1 => spans.extend([[low.midpoint(high), high], [low, low.midpoint(high)]]),
            _ => breaks.extend([a, b]),
        }
    }
    breaks.dedup();
    breaks
}

/// A power of a `base` that is not negative. At 0 it has no slope.
fn raised<T: Scalar>(base: T, power: f64) -> T {
    match base.value() {
        _ if power == 1.0 => base,
        _ if power == 0.0 => 1.0.into(),
        0.0 => 0.0.into(),
        value => {
            let result = raise(value, power);
            base.through(result, power * result / value)
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::input::expression::VARIABLES;
    use crate::numerics::{Dual, Number};

    fn mean(text: &str, [m, p]: [f64; 2], a: f64, b: f64) -> Dual<f64, 2> {
        let kappa = &Expression::parse(text, &VARIABLES, &[]).unwrap();
        let [found, halved] = [&breaks(kappa)[..], &[]].map(|breaks| {
            Diffusivity { kappa, breaks, point: [0.0; 3], time: 0.0, m, p }
                .between(Dual::unknown(a, 0), Dual::unknown(b, 1))
        });
        assert!((found - halved).value().abs() <= 1e-4 * found.value(), "{text}: {found:?} and {halved:?}");
        found
    }

    #[test]
    fn no_feature_of_kappa_is_missed() {
        let peak = 1e-6 * std::f64::consts::PI.sqrt();
        for (text, exponents, exact) in [
            ("1 + (u > 0.3)", [0.0, 2.0], 1.7),
            ("1 + (u > 0.3)", [-0.5, 2.0], 2.0 - 0.3f64.sqrt()),
            ("1 + (u > 0.99)", [80.0, 2.0], 2.0 - 0.99f64.powi(81)),
            ("max(u - 0.999, 0)", [0.0, 2.0], 5e-7),
            ("exp(-((u - 0.37) / 1e-6)^2)", [1.0, 2.0], 2.0 * 0.37 * peak),
            ("exp(30 * u)", [0.0, 2.0], 30f64.exp_m1() / 30.0),
            ("1 / sqrt(u)", [1.0, 2.0], 4.0 / 3.0),
            ("1 + u", [0.5, 2.0], 1.6),
            ("floor(5 * u)", [0.0, 2.0], 2.0),
            ("u^2", [2.0, 3.0], 4.0 / 9.0),
            ("4 * (u > 0.5)", [0.0, 1.5], 8f64.sqrt()),
        ] {
            let found = mean(text, exponents, 1.0, 0.0).value();
            assert!((found / exact - 1.0).abs() < 1e-4, "{text}: {found} against {exact}");
        }
    }

    #[test]
    fn the_derivatives_are_those_of_the_mean() {
        let (mut random, nudge) = (fastrand::Rng::with_seed(3), 1e-7);
        for case in 0..600 {
            let text = ["1 + u", "1 + (u > 0.5)", "exp(8 * u)", "min(1, max(0, (u - 0.4) / 0.02))"][case % 4];
            let exponents = [3.0 * random.f64() - 0.4, [2.0, 3.0, 1.5][case % 3]];
            let (a, b) = (random.f64() + 0.01, random.f64() + 0.01);
            let found = mean(text, exponents, a, b);
            for (k, [by_a, by_b]) in [[nudge, 0.0], [0.0, nudge]].into_iter().enumerate() {
                let [behind, ahead] = [-1.0, 1.0].map(|way| mean(text, exponents, a + way * by_a, b + way * by_b));
                let (slope, size) = ((ahead - behind).value() / (2.0 * nudge), found.value() + found.slope(k).abs());
                assert!((slope - found.slope(k)).abs() <= 1e-3 * size, "case {case}: {slope} against {found:?}");
            }
        }
    }
}
