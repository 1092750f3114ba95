//! Dual numbers: arithmetic that carries derivatives along with each value.
//!
//! The crates that offer them need an ordered inner type, which [`Lanes`] is not.

use super::{InLanes, Lanes, Number, Plain};
use std::ops::{Add, Div, Mul, Neg, Sub};

/// A value and its derivatives by `K` unknowns.
#[derive(Clone, Copy, Debug)]
pub struct Dual<P, const K: usize> {
    value: P,
    slopes: [P; K],
}

impl<P: Plain, const K: usize> Number for Dual<P, K> {
    type Plain = P;
    const SLOPES: usize = K;

    #[inline(always)]
    fn with_slopes(value: P, slope: impl Fn(usize) -> P) -> Self {
        // A loop, since `from_fn` is not always inlined, and would then miss the caller's vector instructions.
        let mut slopes = [value; K];
        for k in 0..K {
            slopes[k] = slope(k);
        }
        Self { value, slopes }
    }

    #[inline(always)]
    fn value(self) -> P {
        self.value
    }

    #[inline(always)]
    fn slope(self, k: usize) -> P {
        self.slopes[k]
    }
}

impl<const K: usize> InLanes for Dual<Lanes, K> {
    #[inline(always)]
    fn parts(&self) -> (&Lanes, &[Lanes]) {
        (&self.value, &self.slopes)
    }

    #[inline(always)]
    fn parts_mut(&mut self) -> (&mut Lanes, &mut [Lanes]) {
        (&mut self.value, &mut self.slopes)
    }
}

impl<P: Plain, const K: usize> From<f64> for Dual<P, K> {
    #[inline(always)]
    fn from(value: f64) -> Self {
        Self::constant(value.into())
    }
}

/// Implements an operator from its value, and from its derivative by the unknown `k`.
macro_rules! rule {
    ($operator:ident<$right:ty> $method:ident for $plain:ty $(where $generic:ident)?,
        |$a:ident, $b:ident, $k:ident| $value:expr, $slope:expr) => {
        impl<$($generic: Plain,)? const K: usize> $operator<$right> for Dual<$plain, K> {
            type Output = Self;

            #[inline(always)]
            fn $method(self, $b: $right) -> Self {
                let $a = self;
                let mut result = Self { value: $value, slopes: $a.slopes };
                for $k in 0..K {
                    result.slopes[$k] = $slope;
                }
                result
            }
        }
    };
}

rule!(Add<Self> add for P where P, |a, b, k| a.value + b.value, a.slopes[k] + b.slopes[k]);
rule!(Sub<Self> sub for P where P, |a, b, k| a.value - b.value, a.slopes[k] - b.slopes[k]);
rule!(Mul<Self> mul for P where P, |a, b, k| a.value * b.value, a.slopes[k] * b.value + a.value * b.slopes[k]);
rule!(Mul<f64> mul for P where P, |a, b, k| a.value * b, a.slopes[k] * b);
rule!(Mul<Lanes> mul for Lanes, |a, b, k| a.value * b, a.slopes[k] * b);

impl<P: Plain, const K: usize> Neg for Dual<P, K> {
    type Output = Self;

    #[inline(always)]
    fn neg(self) -> Self {
        self * -1.0
    }
}

impl<const K: usize> Div for Dual<f64, K> {
    type Output = Self;

    /// Without the divisor's square, which could underflow.
    #[inline(always)]
    fn div(self, divisor: Self) -> Self {
        let (quotient, inverse) = (self.value / divisor.value, 1.0 / divisor.value);
        Self::with_slopes(quotient, |k| (self.slopes[k] - quotient * divisor.slopes[k]) * inverse)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn derivatives_follow_the_rules_of_calculus() {
        let (x, y) = (Dual::<f64, 2>::unknown(4.0, 0), Dual::unknown(0.5, 1));
        let root = x.through(2.0, 0.25);
        // f = √x y − 3 x/y + 1
        let f = root * y + -(x * 3.0) / y + Dual::from(1.0);
        assert_eq!((f.value(), f.slope(0), f.slope(1)), (-22.0, -5.875, 50.0));
    }

    #[test]
    fn a_quotient_of_tiny_numbers_has_a_finite_derivative() {
        let x = Dual::<f64, 1>::unknown(1e-250, 0);
        assert!(((x / (x + Dual::from(1e-250))).slope(0) / 0.25e250 - 1.0).abs() < 1e-15);
    }
}
