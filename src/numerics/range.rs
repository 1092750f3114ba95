//! Interval arithmetic: the least and the greatest value that an operation can give.
//!
//! Bounds are not rounded outwards. They steer steps and quadrature, for which an error of one unit does not matter.

use crate::parallel::Comm;
use std::f64::consts::{FRAC_PI_2, PI, TAU};
use std::ops::{Add, Mul, Neg, Sub};

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Range {
    pub low: f64,
    pub high: f64,
}

impl From<f64> for Range {
    fn from(value: f64) -> Self {
        Self::between(value, value)
    }
}

impl Range {
    pub const ZERO: Range = Range { low: 0.0, high: 0.0 };
    pub const ALL: Range = Range { low: f64::NEG_INFINITY, high: f64::INFINITY };
    /// What [`Range::hull`] starts from.
    pub const EMPTY: Range = Range { low: f64::INFINITY, high: f64::NEG_INFINITY };

    /// Nothing is known of a NaN.
    #[inline]
    pub fn between(a: f64, b: f64) -> Self {
        match (a <= b, b < a) {
            (true, _) => Self { low: a, high: b },
            (_, true) => Self { low: b, high: a },
            _ => Self::ALL,
        }
    }

    #[inline]
    pub fn of(values: impl IntoIterator<Item = f64>) -> Self {
        values.into_iter().fold(Self::EMPTY, |range, value| range.hull(value.into()))
    }

    #[inline]
    pub fn hull(self, other: Self) -> Self {
        Self { low: self.low.min(other.low), high: self.high.max(other.high) }
    }

    /// The overlap of two ranges of the same quantity, which only rounding can keep apart.
    #[inline]
    pub fn within(self, other: Self) -> Self {
        Self { low: self.low.max(other.low).min(other.high), high: self.high.min(other.high).max(other.low) }
    }

    /// Collective. The hull of every rank's range.
    pub fn over_ranks(self, comm: Comm) -> Self {
        let [low, high] = comm.max([-self.low, self.high]);
        Self { low: -low, high }
    }

    pub fn width(self) -> f64 {
        self.high - self.low
    }

    pub fn middle(self) -> f64 {
        0.5 * (self.low + self.high)
    }

    /// The largest absolute value.
    pub fn size(self) -> f64 {
        self.high.max(-self.low)
    }

    pub fn changes_sign(self) -> bool {
        self.low < 0.0 && 0.0 < self.high
    }

    pub fn monotone(self, function: impl Fn(f64) -> f64) -> Self {
        Self::between(function(self.low), function(self.high))
    }

    pub fn abs(self) -> Self {
        if self.changes_sign() { Self::between(0.0, self.size()) } else { self.monotone(f64::abs) }
    }

    /// The part of the range in which roots and logarithms exist. A value outside it is refused where it is sampled.
    pub fn positive_part(self) -> Self {
        self.monotone(|x| if x > 0.0 { x } else { 0.0 })
    }

    pub fn power(self, exponent: f64) -> Self {
        match exponent {
            0.0 => 1.0.into(),
            1.0 => self,
            2.0 => self.abs().monotone(|x| x * x),
            _ if exponent.fract() != 0.0 => self.positive_part().monotone(|x| x.powf(exponent)),
            _ if exponent % 2.0 == 0.0 || self.low >= 0.0 => self.abs().monotone(|x| x.powf(exponent)),
            _ if exponent < 0.0 && self.high >= 0.0 => Self::ALL,
            _ => self.monotone(|x| x.powf(exponent)),
        }
    }

    /// Whether the range holds `phase` plus a whole number of `period`s.
    fn holds(self, phase: f64, period: f64) -> bool {
        ((self.low - phase) / period).ceil() <= ((self.high - phase) / period).floor()
    }

    fn wave(self, function: fn(f64) -> f64, crest: f64) -> Self {
        let ends = self.monotone(function);
        Self {
            low: if self.holds(crest + PI, TAU) { -1.0 } else { ends.low },
            high: if self.holds(crest, TAU) { 1.0 } else { ends.high },
        }
    }

    pub fn sin(self) -> Self {
        self.wave(f64::sin, FRAC_PI_2)
    }

    pub fn cos(self) -> Self {
        self.wave(f64::cos, 0.0)
    }

    pub fn tan(self) -> Self {
        if self.holds(FRAC_PI_2, PI) { Self::ALL } else { self.monotone(f64::tan) }
    }
}

impl Add for Range {
    type Output = Self;

    #[inline]
    fn add(self, other: Self) -> Self {
        Self::between(self.low + other.low, self.high + other.high)
    }
}

impl Neg for Range {
    type Output = Self;

    #[inline]
    fn neg(self) -> Self {
        Self { low: -self.high, high: -self.low }
    }
}

impl Sub for Range {
    type Output = Self;

    #[inline]
    fn sub(self, other: Self) -> Self {
        self + -other
    }
}

impl Mul for Range {
    type Output = Self;

    /// An infinite end stands for a number without bound, and 0 times that is 0.
    #[inline]
    fn mul(self, other: Self) -> Self {
        let times = |a: f64, b: f64| if a == 0.0 || b == 0.0 { 0.0 } else { a * b };
        Self::between(times(self.low, other.low), times(self.high, other.high))
            .hull(Self::between(times(self.low, other.high), times(self.high, other.low)))
    }
}

impl Mul<f64> for Range {
    type Output = Self;

    #[inline]
    fn mul(self, factor: f64) -> Self {
        if factor == 0.0 { Self::ZERO } else { Self::between(factor * self.low, factor * self.high) }
    }
}
