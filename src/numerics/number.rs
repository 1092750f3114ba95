//! The numbers that the equation is evaluated on, and vectors of them.

use super::{Dual, InLanes, Lanes};
use crate::mesh::Point;
use std::ops::{Add, Div, Mul, Neg, Sub};

/// `f64`, [`Lanes`], or a [`Dual`] of either.
pub trait Number:
    Copy
    + From<f64>
    + Add<Output = Self>
    + Sub<Output = Self>
    + Neg<Output = Self>
    + Mul<Output = Self>
    + Mul<f64, Output = Self>
{
    /// The number without its derivatives.
    type Plain: Plain;
    /// How many derivatives it carries.
    const SLOPES: usize;

    /// The number with this `value`, whose derivative by unknown k is `slope(k)`.
    fn with_slopes(value: Self::Plain, slope: impl Fn(usize) -> Self::Plain) -> Self;

    fn value(self) -> Self::Plain;

    /// The derivative by unknown `k`.
    fn slope(self, k: usize) -> Self::Plain;

    #[inline(always)]
    fn constant(value: Self::Plain) -> Self {
        Self::with_slopes(value, |_| 0.0.into())
    }

    /// The unknown number `k` itself.
    #[inline(always)]
    fn unknown(value: Self::Plain, k: usize) -> Self {
        Self::with_slopes(value, |other| f64::from(other == k).into())
    }

    /// f(self), given f's `value` and `slope` here: the chain rule, for functions such as powers.
    #[inline(always)]
    fn through(self, value: Self::Plain, slope: Self::Plain) -> Self {
        Self::with_slopes(value, |k| slope * self.slope(k))
    }

    #[inline(always)]
    fn scaled(self, factor: Self::Plain) -> Self {
        self.through(self.value() * factor, factor)
    }

    /// `a` where `test` is positive, and `b` elsewhere. The other need not be finite there.
    #[inline(always)]
    fn choose(test: Self::Plain, a: Self, b: Self) -> Self {
        Self::with_slopes(test.select(a.value(), b.value()), |k| test.select(a.slope(k), b.slope(k)))
    }

    #[inline(always)]
    fn sum<const N: usize>(terms: &[Self; N]) -> Self {
        let mut sum = terms[0];
        for j in 1..N {
            sum = sum + terms[j];
        }
        sum
    }
}

/// A number for one cell, so that code may branch on its value.
pub trait Scalar: Number<Plain = f64> + Div<Output = Self> {
    /// The same for eight cells.
    type InLanes: InLanes;
}

impl Scalar for f64 {
    type InLanes = Lanes;
}

impl<const K: usize> Scalar for Dual<f64, K> {
    type InLanes = Dual<Lanes, K>;
}

/// A number without derivatives, for one cell or for eight. Code selects among its values instead of branching.
pub trait Plain: Number<Plain = Self> {
    fn zip(self, other: Self, combine: impl Fn(f64, f64) -> f64) -> Self;

    /// `a` where this number is positive, and `b` elsewhere.
    fn select(self, a: Self, b: Self) -> Self;

    fn has_positive(self) -> bool;

    #[inline(always)]
    fn inverse(self) -> Self {
        self.zip(self, |value, _| 1.0 / value)
    }

    #[inline(always)]
    fn abs(self) -> Self {
        self.zip(self, |value, _| value.abs())
    }

    #[inline(always)]
    fn larger(self, other: Self) -> Self {
        self.zip(other, |a, b| if b > a { b } else { a })
    }

    /// This number where `test` is positive, and 0 elsewhere, even if it is not finite there.
    #[inline(always)]
    fn if_positive(self, test: Self) -> Self {
        self.zip(test, |value, test| if test > 0.0 { value } else { 0.0 })
    }
}

impl Plain for f64 {
    #[inline(always)]
    fn select(self, a: Self, b: Self) -> Self {
        if self > 0.0 { a } else { b }
    }

    #[inline(always)]
    fn has_positive(self) -> bool {
        self > 0.0
    }

    #[inline(always)]
    fn zip(self, other: Self, combine: impl Fn(f64, f64) -> f64) -> Self {
        combine(self, other)
    }
}

/// Makes a number of a type that has no derivatives.
macro_rules! plain_number {
    ($plain:ty) => {
        impl $crate::numerics::Number for $plain {
            type Plain = Self;
            const SLOPES: usize = 0;

            #[inline(always)]
            fn with_slopes(value: Self, _: impl Fn(usize) -> Self) -> Self {
                value
            }

            #[inline(always)]
            fn value(self) -> Self {
                self
            }

            #[inline(always)]
            fn slope(self, _: usize) -> Self {
                0.0.into()
            }
        }
    };
}
pub(super) use plain_number;
plain_number!(f64);

/// Like a [`Point`], it has three components, of which a cell with `N` corners uses the first N − 1.
#[derive(Clone, Copy, Debug)]
pub struct Vector<T>(pub [T; 3]);

impl<T: Number> Vector<T> {
    #[inline(always)]
    pub fn dot<const N: usize, G: Copy>(self, other: Vector<G>) -> T
    where
        T: Mul<G, Output = T>,
    {
        let mut sum = self.0[0] * other.0[0];
        for axis in 1..N - 1 {
            sum = sum + self.0[axis] * other.0[axis];
        }
        sum
    }

    /// This vector, in a number that has fewer derivatives, times `factor`.
    #[inline(always)]
    pub fn times<F: Copy + Mul<T, Output = F>>(self, factor: F) -> Vector<F> {
        let [x, y, z] = self.0;
        Vector([factor * x, factor * y, factor * z])
    }
}

impl<T: Scalar> Vector<T> {
    /// The vector with this `value`, whose derivative by unknown k is `slope(k)`.
    #[inline(always)]
    pub fn with_slopes(value: Point, slope: impl Fn(usize) -> Point) -> Self {
        let component = |axis: usize| T::with_slopes(value[axis], |k| slope(k)[axis]);
        Self([component(0), component(1), component(2)])
    }
}

impl<T: Number> From<Point> for Vector<T> {
    #[inline(always)]
    fn from([x, y, z]: Point) -> Self {
        Self([x.into(), y.into(), z.into()])
    }
}

impl<T: Number> Add for Vector<T> {
    type Output = Self;

    #[inline(always)]
    fn add(self, Self([x, y, z]): Self) -> Self {
        Self([self.0[0] + x, self.0[1] + y, self.0[2] + z])
    }
}

impl<T: Number> Sub for Vector<T> {
    type Output = Self;

    #[inline(always)]
    fn sub(self, Self([x, y, z]): Self) -> Self {
        Self([self.0[0] - x, self.0[1] - y, self.0[2] - z])
    }
}

impl<T: Copy + Mul<F, Output = T>, F: Copy> Mul<F> for Vector<T> {
    type Output = Self;

    #[inline(always)]
    fn mul(self, factor: F) -> Self {
        let [x, y, z] = self.0;
        Self([x * factor, y * factor, z * factor])
    }
}
