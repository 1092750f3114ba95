//! The shape of a cell whose nodes have moved, and how it changes as they slide.

use super::residual::Cell;
use crate::mesh::geometry::{ORIGIN, Simplex, add, sub};
use crate::mesh::{Ground, Point};
use crate::physics::{Scalar, Vector};
use std::array::from_fn;

/// The slope divides by A, which is bounded below by this share of the undeformed measure.
const FLATTEST: f64 = 1e-10;

/// By unknown, the corner that it moves and the direction, if it moves one.
pub(super) type Slides<const N: usize> = [Option<(usize, Point)>; N];

/// A cell where its nodes are now.
pub struct Placed<const N: usize> {
    /// Relative to the first corner's X0, so that a tiny cell far from the origin keeps its digits.
    pub corners: [Point; N],
    pub simplex: Simplex<N>,
    pub smallest_measure: f64,
}

impl<const N: usize> Placed<N> {
    #[inline(always)]
    pub fn new(undeformed: &[Point; N], displacements: [Point; N]) -> Self {
        let local = undeformed.map(|corner| sub(corner, undeformed[0]));
        let corners = from_fn(|j| add(local[j], displacements[j]));
        Self { corners, simplex: Simplex::new(&corners), smallest_measure: FLATTEST * Simplex::new(&local).measure }
    }

    /// The cell with its derivatives by the `slides`, and as yet no slopes.
    #[inline(always)]
    pub(super) fn cell<'a, T: Scalar>(
        &self,
        (kappa, ground): (f64, Option<&'a Ground>),
        shifts: Option<[Vector<T>; N]>,
        slides: &Slides<N>,
    ) -> Cell<'a, T, T, N> {
        let mut changes = [Simplex { measure: 0.0, gradients: [ORIGIN; N] }; N];
        for k in 0..T::SLOPES {
            if let Some((corner, direction)) = slides[k] {
                changes[k] = self.simplex.change(&self.corners, corner, direction);
            }
        }
        Cell {
            measure: T::with_slopes(self.simplex.measure, |k| changes[k].measure),
            gradients: from_fn(|i| Vector::with_slopes(self.simplex.gradients[i], |k| changes[k].gradients[i])),
            shifts,
            kappa: kappa.into(),
            ground,
            slope: ORIGIN.into(),
            bed_slope: None,
        }
    }

    /// 1/A for the slope, which stays finite on a flat cell.
    #[inline(always)]
    pub(super) fn per_measure<T: Scalar>(&self, measure: T) -> T {
        T::from(1.0) / if measure.value() > self.smallest_measure { measure } else { self.smallest_measure.into() }
    }
}

/// The `shifts` with their derivatives by the `slides`; `None` if nothing moves.
#[inline(always)]
pub(super) fn moving<T: Scalar, const N: usize>(shifts: [Point; N], slides: &Slides<N>) -> Option<[Vector<T>; N]> {
    let moves = shifts != [ORIGIN; N] || slides[..T::SLOPES].iter().any(Option::is_some);
    let direction = |j: usize, k: usize| match slides[k] {
        Some((corner, direction)) if corner == j => direction,
        _ => ORIGIN,
    };
    moves.then(|| from_fn(|j| Vector::with_slopes(shifts[j], |k| direction(j, k))))
}
