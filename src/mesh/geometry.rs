//! Points and simplices. A point always has three coordinates; a simplex with `N` corners uses the first `N - 1`.

use std::array::from_fn;

pub type Point = [f64; 3];

pub const ORIGIN: Point = [0.0; 3];

#[inline(always)]
pub fn add(a: Point, b: Point) -> Point {
    [a[0] + b[0], a[1] + b[1], a[2] + b[2]]
}

#[inline(always)]
pub fn sub(a: Point, b: Point) -> Point {
    [a[0] - b[0], a[1] - b[1], a[2] - b[2]]
}

#[inline(always)]
pub fn scale(factor: f64, a: Point) -> Point {
    [factor * a[0], factor * a[1], factor * a[2]]
}

#[inline(always)]
pub fn dot<const N: usize>(a: Point, b: Point) -> f64 {
    (1..N - 1).fold(a[0] * b[0], |sum, k| sum + a[k] * b[k])
}

#[inline(always)]
pub fn norm(a: Point) -> f64 {
    dot::<4>(a, a).sqrt()
}

#[inline(always)]
pub fn cross(a: Point, b: Point) -> Point {
    [a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]]
}

/// Σ `weights[j] points[j]`.
#[inline(always)]
pub fn combine<const N: usize>(weights: &[f64; N], points: &[Point; N]) -> Point {
    (1..N).fold(scale(weights[0], points[0]), |sum, j| add(sum, scale(weights[j], points[j])))
}

pub fn centroid<const N: usize>(corners: &[Point; N]) -> Point {
    combine(&[1.0 / N as f64; N], corners)
}

/// A point as a message shows it.
pub fn describe<const N: usize>(point: Point) -> String {
    let parts: Vec<String> =
        ["x", "y", "z"].iter().zip(&point[..N - 1]).map(|(n, v)| format!("{n} = {v:.6e}")).collect();
    parts.join(", ")
}

/// The signed measure A of a simplex and g_i = A ∇φ_i, which needs no division and so stays
/// finite on a flat cell. g_i is also the derivative of A by the position of corner i.
#[derive(Clone, Copy, Debug)]
pub struct Simplex<const N: usize> {
    pub measure: f64,
    pub gradients: [Point; N],
}

impl<const N: usize> Simplex<N> {
    #[inline(always)]
    pub fn new(corners: &[Point; N]) -> Self {
        let e: [Point; 3] = from_fn(|k| if k + 1 < N { sub(corners[k + 1], corners[0]) } else { ORIGIN });
        let g = match N {
            2 => [[1.0, 0.0, 0.0], ORIGIN, ORIGIN],
            3 => [[0.5 * e[1][1], -0.5 * e[1][0], 0.0], [-0.5 * e[0][1], 0.5 * e[0][0], 0.0], ORIGIN],
            _ => from_fn(|k| scale(1.0 / 6.0, cross(e[(k + 1) % 3], e[(k + 2) % 3]))),
        };
        let first = scale(-1.0, (1..N - 1).fold(g[0], |sum, k| add(sum, g[k])));
        Self { measure: dot::<N>(g[0], e[0]), gradients: from_fn(|i| if i == 0 { first } else { g[i - 1] }) }
    }

    /// φ_j at a point, for the simplex with these corners.
    pub fn shape_at(corners: &[Point; N], point: Point) -> [f64; N] {
        let Self { measure, gradients } = Self::new(corners);
        from_fn(|j| f64::from(j == 0) + dot::<N>(gradients[j], sub(point, corners[0])) / measure)
    }

    /// A times the gradient of the linear function with these corner values.
    #[inline(always)]
    pub fn gradient_of(&self, values: &[f64; N]) -> Point {
        let term = |j: usize| scale(values[j] - values[0], self.gradients[j]);
        (2..N).fold(term(1), |sum, j| add(sum, term(j)))
    }
}

/// The side of the cube that splits into simplices of this measure: h = 1/n on a unit box of n cells a side.
pub fn spacing<const N: usize>(measure: f64) -> f64 {
    match N {
        2 => measure,
        3 => (2.0 * measure).sqrt(),
        _ => (6.0 * measure).cbrt(),
    }
}

/// The simplices that split a unit cube along its main diagonal (Kuhn), as corner offsets.
pub(super) fn kuhn_simplices<const N: usize>() -> Vec<[[u64; 3]; N]> {
    let orders = [[0, 1, 2], [1, 0, 2], [0, 2, 1], [1, 2, 0], [2, 0, 1], [2, 1, 0]];
    let path = |order: &[usize; 3]| from_fn(|corner| from_fn(|axis| u64::from(order[..corner].contains(&axis))));
    orders[..(1..N).product()].iter().map(path).collect()
}

/// The place along a Z curve of up to three coordinates of 21 bits. The last one varies fastest.
pub(super) fn z_order(at: &[u64]) -> u64 {
    (0..21).rev().fold(0, |key, bit| at.iter().fold(key, |key, x| key << 1 | x >> bit & 1))
}
