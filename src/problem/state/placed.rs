//! The shape of a cell whose nodes have moved, and how it changes as they slide.

use crate::mesh::Point;
use crate::mesh::geometry::{ORIGIN, Simplex, add, sub};
use crate::numerics::{Number, Scalar, Vector};
use std::array::from_fn;

/// The slope divides by A, which is bounded below by this share of the undeformed measure.
pub const FLATTEST: f64 = 1e-10;

/// By unknown, the corner that it moves and the direction, if it moves one.
pub type Slides<const N: usize> = [Option<(usize, Point)>; N];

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

    /// A and the g_i, with their derivatives by the `slides`.
    #[inline(always)]
    pub fn shape<T: Scalar>(&self, slides: &Slides<N>) -> (T, [Vector<T>; N]) {
        simplex(&sliding(self.corners, slides))
    }

    /// 1/A for the slope, which stays finite on a flat cell.
    #[inline(always)]
    pub fn per_measure<T: Scalar>(&self, measure: T) -> T {
        T::from(1.0) / if measure.value() > self.smallest_measure { measure } else { self.smallest_measure.into() }
    }
}

/// The `shifts` with their derivatives by the `slides`; `None` if nothing moves.
#[inline(always)]
pub fn moving<T: Scalar, const N: usize>(shifts: [Point; N], slides: &Slides<N>) -> Option<[Vector<T>; N]> {
    let moves = shifts != [ORIGIN; N] || slides[..T::SLOPES].iter().any(Option::is_some);
    moves.then(|| sliding(shifts, slides))
}

/// A point for each corner, with its derivatives by the `slides`.
#[inline(always)]
fn sliding<T: Scalar, const N: usize>(points: [Point; N], slides: &Slides<N>) -> [Vector<T>; N] {
    let direction = |j: usize, k: usize| match slides[k] {
        Some((corner, direction)) if corner == j => direction,
        _ => ORIGIN,
    };
    from_fn(|j| Vector::with_slopes(points[j], |k| direction(j, k)))
}

/// The measure and the g_i of a [`Simplex`], in any number.
#[inline(always)]
pub fn simplex<T: Number, const N: usize>(corners: &[Vector<T>; N]) -> (T, [Vector<T>; N]) {
    let zero = T::from(0.0);
    let (mut edges, mut gradients) = ([[zero; 3]; 3], [Vector([zero; 3]); N]);
    for j in 1..N {
        edges[j - 1] = (corners[j] - corners[0]).0;
    }
    for j in 1..N {
        let (a, b) = (&edges[j % (N - 1)], &edges[(j + 1) % 3]);
        let half = if j == 1 { 0.5 } else { -0.5 };
        gradients[j] = match N {
            2 => Vector([1.0.into(), zero, zero]),
            3 => Vector([a[1] * half, a[0] * -half, zero]),
            _ => {
                Vector([a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]]) * (1.0 / 6.0)
            }
        };
        gradients[0] = if j == 1 { gradients[1] * -1.0 } else { gradients[0] - gradients[j] };
    }
    (gradients[1].dot::<N, T>(Vector(edges[0])), gradients)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn agrees_with_the_mesh<const N: usize>() {
        let all = [[0.1, 0.2, -0.3], [1.0, 0.4, 0.0], [0.3, -0.9, 0.2], [0.5, 0.1, 0.7]];
        let corners: [Point; N] = from_fn(|j| all[j]);
        let ((measure, gradients), expected) = (simplex::<f64, N>(&corners.map(Vector)), Simplex::new(&corners));
        assert_eq!((measure, gradients.map(|gradient| gradient.0)), (expected.measure, expected.gradients));
    }

    #[test]
    fn a_simplex_in_any_number_is_that_of_the_mesh() {
        agrees_with_the_mesh::<2>();
        agrees_with_the_mesh::<3>();
        agrees_with_the_mesh::<4>();
    }
}
