//! The positive part of a sum of shapes in space, each times a rate, when their signs differ.
//!
//! Each cell is integrated once, apart for each side of its jumps and kinks. Wherever the sum keeps its sign on a side,
//! those integrals serve for any rates.

use super::source::AIM;
use crate::input::expression::{Expression, Formula};
use crate::mesh::LocalMesh;
use crate::mesh::geometry::{ORIGIN, combine};
use crate::numerics::Range;
use crate::parallel::Result;
use crate::problem::cubature::{Cubature, Integrand};
use rayon::prelude::*;
use std::collections::BTreeMap;

/// On a side of a cell: a shape's means against the corners' φ, and its range.
type Part<const N: usize> = ([f64; N], Range);

#[derive(Debug)]
pub(super) struct Mixture<const N: usize> {
    /// The shapes and their rates.
    terms: Vec<[Formula; 2]>,
    blend: Formula,
    /// By cell, side and term; empty until it is needed.
    parts: Vec<Vec<Part<N>>>,
}

/// A function with the features of all the `shapes`, given with their peaks. Its factors let none cancel another.
pub(super) fn blend(shapes: impl Iterator<Item = (Expression, f64)>) -> Expression {
    let scaled = |((shape, peak), k): ((Expression, f64), i32)| {
        shape.times(f64::from(k).ln() / if peak.is_normal() { peak } else { 1.0 })
    };
    Expression::sum(shapes.zip(2..).map(scaled))
}

impl<const N: usize> Mixture<N> {
    pub fn new(terms: Vec<[Formula; 2]>, peak: impl Fn(&Expression) -> f64) -> Option<Self> {
        let shapes = terms.iter().map(|[shape, _]| (shape.expression.clone(), peak(&shape.expression)));
        Some(Self { blend: terms.first()?[0].with(blend(shapes)), terms, parts: Vec::new() })
    }

    pub fn forget_mesh(&mut self) {
        self.parts = Vec::new();
    }

    /// By cell, the means of the positive part against its corners' φ, unless the sum may change its sign on a side.
    pub fn at(
        &mut self,
        cubature: &Cubature<N>,
        mesh: &LocalMesh<N>,
        time: f64,
    ) -> Result<impl Fn(usize) -> Option<[f64; N]> + Sync> {
        let rates: Vec<f64> = self.terms.iter().map(|[_, rate]| rate.at(ORIGIN, time)).collect::<Result<_>>()?;
        if self.parts.is_empty() {
            let parts = (0..mesh.cells.len())
                .into_par_iter()
                .map(|cell| self.parts_of(cubature, mesh, cell).unwrap_or_default());
            self.parts = parts.collect();
        }
        Ok(move |cell: usize| {
            let mut means = [0.0; N];
            for side in Some(&self.parts[cell]).filter(|parts| !parts.is_empty())?.chunks(rates.len()) {
                let range = side.iter().zip(&rates).fold(Range::ZERO, |sum, ((_, range), &rate)| sum + *range * rate);
                if range.low < 0.0 && range.high > 0.0 {
                    return None;
                }
                for ((moments, _), rate) in side.iter().zip(&rates).filter(|_| range.high > 0.0) {
                    (0..N).for_each(|j| means[j] += rate * moments[j]);
                }
            }
            Some(means)
        })
    }

    fn parts_of(&self, cubature: &Cubature<N>, mesh: &LocalMesh<N>, cell: usize) -> Result<Vec<Part<N>>> {
        let (corners, mut sides) = (mesh.corners(cell), BTreeMap::new());
        let integrand = Integrand { formula: &self.blend, time: 0.0, peak: 1.0, aim: AIM, typical: 0.0 };
        let samples = cubature.adapt(&integrand, &corners)?.0;
        for sample in &samples {
            let side = sides.entry(sample.side).or_insert_with(|| vec![([0.0; N], Range::EMPTY); self.terms.len()]);
            for ((moments, range), [shape, _]) in side.iter_mut().zip(&self.terms) {
                let value = shape.at(combine(&sample.shape, &corners), 0.0)?;
                (0..N).for_each(|j| moments[j] += sample.weight * value * sample.shape[j]);
                *range = range.hull(value.into());
            }
        }
        // The points of a rule stay short of the corners.
        let widened = |(moments, range): Part<N>| (moments, range + Range::between(-range.width(), range.width()));
        Ok(sides.into_values().flatten().map(widened).collect())
    }
}
