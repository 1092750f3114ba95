//! What an expression does over one simplex: its values at the corners, and how far it can be from linear.
//!
//! Ranges alone would be too wide by the size of the simplex. These bounds are too wide by its square.

use super::closure::Closure;
use super::enclosure::{Enclosure, Smooth};
use super::program::{Binary, Expression, Operation};
use crate::mesh::Point;
use crate::mesh::geometry::combine;
use crate::numerics::Range;
use std::array::from_fn;

/// Between its samples a function may be this much further from linear than at them.
const BETWEEN_SAMPLES: f64 = 1.1;

/// A quantity as the linear function with these corner values, plus something in `rest`.
#[derive(Clone, Copy, Debug)]
pub struct NearlyLinear<const N: usize> {
    pub corners: [f64; N],
    pub rest: Range,
    pub range: Range,
    /// The `rest` without what jumps and kinks add to it: how curved the quantity is between them.
    curve: Range,
}

impl<const N: usize> NearlyLinear<N> {
    fn linear(corners: [f64; N]) -> Self {
        Self { corners, rest: Range::ZERO, range: Range::of(corners), curve: Range::ZERO }
    }

    /// Narrows each of the two bounds by the other.
    #[inline]
    fn new(corners: [f64; N], [rest, curve]: [Range; 2], range: Range) -> Self {
        let plane = Range::of(corners);
        if !plane.width().is_finite() {
            // No linear function goes through a pole.
            return Self { corners: [0.0; N], rest: range, range, curve: range };
        }
        Self { corners, rest: rest.within(range - plane), range: (plane + rest).within(range), curve }
    }

    /// An estimate, from the middles of the edges and the centroid, for a function that cannot be looked into.
    fn sampled(function: &Closure, points: &[Point; N]) -> Self {
        let corners = points.map(|point| function.at(point));
        let middles = (0..N).flat_map(|i| (0..i).map(move |j| from_fn(|k| 0.5 * f64::from(k == i || k == j))));
        let miss =
            |shape: [f64; N]| function.at(combine(&shape, points)) - (0..N).map(|k| shape[k] * corners[k]).sum::<f64>();
        let rest = Range::of(middles.chain([[1.0 / N as f64; N]]).map(miss)).hull(Range::ZERO) * BETWEEN_SAMPLES;
        Self::new(corners, [rest; 2], Range::ALL)
    }

    fn span(&self) -> f64 {
        Range::of(self.corners).width()
    }
}

impl<const N: usize> Enclosure for NearlyLinear<N> {
    fn number(value: f64) -> Self {
        Self { corners: [value; N], rest: Range::ZERO, range: value.into(), curve: Range::ZERO }
    }

    fn range(&self) -> Range {
        self.range
    }

    fn plus(self, b: Self) -> Self {
        Self::new(
            from_fn(|j| self.corners[j] + b.corners[j]),
            [self.rest + b.rest, self.curve + b.curve],
            self.range + b.range,
        )
    }

    /// The product of the linear parts is off its own interpolant by their covariance.
    fn times(self, b: Self) -> Self {
        let covariance = Range::between(-0.25, 0.25) * (self.span() * b.span());
        let rest = |own: Range, other: Range| covariance + own * b.range + Range::of(self.corners) * other;
        let rests = [rest(self.rest, b.rest), rest(self.curve, b.curve)];
        Self::new(from_fn(|j| self.corners[j] * b.corners[j]), rests, self.range * b.range)
    }

    fn negated(self) -> Self {
        Self { corners: self.corners.map(|value| -value), rest: -self.rest, range: -self.range, curve: -self.curve }
    }

    /// A function of the linear part is off its interpolant by the gap in Jensen's inequality.
    fn through(self, function: Smooth) -> Self {
        let [range, first, second] = function.over(self.range);
        let gap = second * Range::between(-0.125 * self.span().powi(2), 0.0);
        let rests = [self.rest, self.curve].map(|rest| gap + first * rest);
        Self::new(self.corners.map(|value| function.at(value)), rests, range)
    }

    fn either(binary: Binary, a: Self, b: Self, range: Range) -> Self {
        let curve = if binary.is_comparison() { Range::ZERO } else { a.curve.hull(b.curve) };
        Self::new(from_fn(|j| binary.apply((a.corners[j], 0.0), (b.corners[j], 0.0)).0), [Range::ALL, curve], range)
    }

    fn vague(range: Range, _: &[Self]) -> Self {
        let middle = Some(range.middle()).filter(|middle| middle.is_finite()).unwrap_or(0.0);
        Self { corners: [middle; N], rest: range - middle.into(), range, curve: range - middle.into() }
    }

    fn within(self, range: Range) -> Self {
        Self::new(self.corners, [self.rest, self.curve], self.range.within(range))
    }
}

/// The jumps and kinks that may run through a simplex.
#[derive(Clone, Copy, Debug, Default)]
pub struct Edges {
    pub count: usize,
    /// How far the most curved one is from a plane, and how far the deepest reaches in, both from 0 to 1.
    pub bend: f64,
    pub depth: f64,
}

impl Expression {
    fn variables<const N: usize>(&self, corners: &[Point; N], time: f64) -> [NearlyLinear<N>; 5] {
        let [x, y, z] = from_fn(|axis| NearlyLinear::linear(corners.map(|corner| corner[axis])));
        let u =
            self.closure.as_ref().map_or(NearlyLinear::number(0.0), |closure| NearlyLinear::sampled(closure, corners));
        [x, y, z, NearlyLinear::number(time), u]
    }

    /// The same function on this simplex, without the parts that are 0 all over it, and so without their edges.
    pub fn restricted_to<const N: usize>(&self, corners: &[Point; N], time: f64) -> Self {
        // By value on the stack, where its operations begin.
        let (mut operations, mut starts) = (Vec::new(), Vec::new());
        let keep = |operation: Operation, result: &NearlyLinear<N>| {
            match operation {
                Operation::Number(_) | Operation::Variable(_) => starts.push(operations.len()),
                Operation::Unary(_) => {}
                Operation::Binary(_) => drop(starts.pop()),
            }
            let vanishes = result.range.size() == 0.0;
            operations.truncate(if vanishes { starts[starts.len() - 1] } else { operations.len() });
            operations.push(if vanishes { Operation::Number(0.0) } else { operation });
        };
        self.enclose_each(&self.variables(corners, time), |_| (), keep);
        self.with_operations(operations)
    }

    /// Bounds the expression over the simplex with these `corners`, at `time` and with u = 0.
    pub fn over<const N: usize>(&self, corners: &[Point; N], time: f64) -> (NearlyLinear<N>, Edges) {
        let mut edges = Edges::default();
        let bounds = self.enclose(&self.variables(corners, time), |branch| {
            if branch.way.is_none() {
                let NearlyLinear { rest, range, curve, .. } = branch.gap;
                // `min` passes over the NaN of an unbounded gap.
                let share = |part: f64| (part / range.width()).min(1.0);
                let depth = if branch.gap.span() == 0.0 { 1.0 } else { share(range.high.min(-range.low)) };
                edges = Edges {
                    count: edges.count + 1,
                    bend: edges.bend.max(share(rest.width().min(curve.width()))),
                    depth: edges.depth.max(depth),
                };
            }
        });
        (bounds, edges)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::input::expression::enclosure::SAMPLES;
    use crate::input::expression::program::VARIABLES;

    #[test]
    fn the_bounds_hold_everywhere_in_a_triangle() {
        let mut random = fastrand::Rng::with_seed(6);
        for case in 0..8000 {
            let expression = Expression::parse(SAMPLES[case % SAMPLES.len()], &VARIABLES, &[]).unwrap();
            let size = 0.1f64.powi(case as i32 % 3);
            let base: Point = from_fn(|_| (2.0 - size) * random.f64() - 1.0);
            let corners: [Point; 3] = from_fn(|_| base.map(|x| x + size * random.f64()));
            let (time, draws) = (random.f64(), [random.f64(), random.f64(), random.f64()]);
            let shape = draws.map(|draw| draw / draws.iter().sum::<f64>());
            let ([x, y, z], (bounds, _)) = (combine(&shape, &corners), expression.over(&corners, time));
            let value = expression.evaluate(&[x, y, z, time, 0.0]).0;
            assert_eq!(expression.restricted_to(&corners, time).evaluate(&[x, y, z, time, 0.0]).0, value);
            let linear: f64 = (0..3).map(|j| shape[j] * bounds.corners[j]).sum();
            for (range, seen) in [(bounds.range, value), (bounds.rest, value - linear)] {
                assert!(range.low - 1e-9 <= seen && seen <= range.high + 1e-9, "case {case}: {seen} in {range:?}");
            }
        }
    }
}
