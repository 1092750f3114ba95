//! Eight numbers that are computed on together, in loops that the compiler turns into vector instructions.

use super::number::{Number, Plain, plain_number};
use std::ops::{Add, Mul, Neg, Sub};

pub const LANES: usize = 8;

#[derive(Clone, Copy, Debug, Default)]
#[repr(align(32))]
pub struct Lanes(pub [f64; LANES]);

plain_number!(Lanes);

/// [`Lanes`], or a dual number of them. Its parts are given by reference, so that one lane is reached without a copy.
pub trait InLanes: Number<Plain = Lanes> + Mul<Lanes, Output = Self> {
    /// The value, and the derivatives.
    fn parts(&self) -> (&Lanes, &[Lanes]);

    fn parts_mut(&mut self) -> (&mut Lanes, &mut [Lanes]);

    #[inline(always)]
    fn lane<T: Number<Plain = f64>>(&self, lane: usize) -> T {
        let (value, slopes) = self.parts();
        T::with_slopes(value.0[lane], |k| slopes[k].0[lane])
    }

    #[inline(always)]
    fn set_lane<T: Number<Plain = f64>>(&mut self, lane: usize, number: T) {
        let (value, slopes) = self.parts_mut();
        value.0[lane] = number.value();
        (0..T::SLOPES).for_each(|k| slopes[k].0[lane] = number.slope(k));
    }
}

impl InLanes for Lanes {
    #[inline(always)]
    fn parts(&self) -> (&Lanes, &[Lanes]) {
        (self, &[])
    }

    #[inline(always)]
    fn parts_mut(&mut self) -> (&mut Lanes, &mut [Lanes]) {
        (self, &mut [])
    }
}

impl From<f64> for Lanes {
    #[inline(always)]
    fn from(value: f64) -> Self {
        Self([value; LANES])
    }
}

impl Plain for Lanes {
    #[inline(always)]
    fn select(self, mut a: Self, b: Self) -> Self {
        for lane in 0..LANES {
            a.0[lane] = if self.0[lane] > 0.0 { a.0[lane] } else { b.0[lane] };
        }
        a
    }

    #[inline(always)]
    fn has_positive(self) -> bool {
        let mut any = false;
        for lane in 0..LANES {
            any |= self.0[lane] > 0.0;
        }
        any
    }

    #[inline(always)]
    fn zip(mut self, other: Self, combine: impl Fn(f64, f64) -> f64) -> Self {
        for lane in 0..LANES {
            self.0[lane] = combine(self.0[lane], other.0[lane]);
        }
        self
    }
}

macro_rules! lane_by_lane {
    ($($operator:ident $method:ident),*) => {$(
        impl $operator for Lanes {
            type Output = Self;

            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                self.zip(other, f64::$method)
            }
        }
    )*};
}
lane_by_lane!(Add add, Sub sub, Mul mul);

impl Mul<f64> for Lanes {
    type Output = Self;

    #[inline(always)]
    fn mul(self, factor: f64) -> Self {
        self * Self::from(factor)
    }
}

impl Neg for Lanes {
    type Output = Self;

    #[inline(always)]
    fn neg(self) -> Self {
        self.zip(self, |value, _| -value)
    }
}
