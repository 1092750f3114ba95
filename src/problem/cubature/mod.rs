//! Integrals of a user's expression over a simplex, however narrow its features.
//!
//! Bounds on the expression show where a Gauss rule could miss something, and there the simplex is halved, the worst
//! piece first. A piece that a jump or a kink runs through is integrated along rays, each cut where it meets an edge.

mod poles;

use crate::input::expression::{Formula, NearlyLinear};
use crate::mesh::Point;
use crate::mesh::geometry::{combine, norm, sub};
use crate::numerics::{Range, Rule, rule};
use crate::parallel::Result;
use std::array::from_fn;

/// Halving goes on while the estimated error is above this share of the integral, up to so many pieces.
const COARSE: (f64, usize) = (1e-3, 600);
/// The pieces after which it stops short of the integrand's own aim: if all are smooth, and else by the corners.
const MOST_PIECES: (usize, [usize; 5]) = (200, [1, 1, 200, 16, 1]);
/// Halving a tetrahedron gains little where several edges meet, so a coarse integral counts only this share of the error.
const CROWDED: f64 = 0.02;
/// The orders of the two sets of rays whose results are compared, in a triangle and in a tetrahedron.
const RAYS: [[usize; 2]; 2] = [[5, 8], [3, 5]];
/// The errors of Gauss's rules of order 2 and 3 are these times that power of the distance from linear, all relative.
const GAUSS_ERROR: [f64; 2] = [0.3, 0.05];
/// Below the first share of the peak, smooth pieces need no more than absolute accuracy. Below the second, none does.
const TAIL: f64 = 1e-3;
const NEGLIGIBLE: f64 = 1e-11;
/// A piece with no bound is halved down to this share of the simplex's size. Those that are left may hold the second
/// share of the integral.
const SMALLEST: f64 = 1e-11;
const UNRESOLVED: f64 = 1e-3;
/// An edge is located on a ray to this share of its distance from the nearer end, in at most so many halvings.
const LOCATED: f64 = 2e-6;
const HALVINGS: usize = 36;
/// The Gauss points on each side of it.
const RAY_POINTS: usize = 8;

type Shape<const N: usize> = [f64; N];

/// A point of a rule. The weights sum to one.
#[derive(Clone, Copy, Debug)]
pub struct Sample<const N: usize> {
    pub shape: Shape<N>,
    pub weight: f64,
    pub value: f64,
    /// The same for points on the same side of every edge.
    pub side: u64,
}

pub fn mean<const N: usize>(samples: &[Sample<N>]) -> f64 {
    samples.iter().map(|sample| sample.weight * sample.value).sum()
}

/// The mean of the value times φ at `corner`.
pub fn moment<const N: usize>(samples: &[Sample<N>], corner: usize) -> f64 {
    samples.iter().map(|sample| sample.weight * sample.value * sample.shape[corner]).sum()
}

struct Piece<const N: usize> {
    corners: [Shape<N>; N],
    /// Of the simplex's measure.
    share: f64,
    samples: Vec<Sample<N>>,
    integral: f64,
    error: f64,
    has_edge: bool,
    /// Whether it has no bound, and its samples differ as they do at a pole.
    hides_pole: bool,
}

/// Rules for the simplices with `corners` corners: cells, or facets, whose last corner repeats the first.
#[derive(Debug)]
pub struct Cubature<const N: usize> {
    corners: usize,
    /// By the number of corners, and by order.
    rules: Vec<Vec<Rule<N>>>,
    /// The power of x in the measure of the body.
    turns: i32,
}

/// One expression at one time.
pub struct Integrand<'a> {
    pub formula: &'a Formula,
    pub time: f64,
    /// Its largest size anywhere.
    pub peak: f64,
    /// The error to aim for, relative to the mean over the simplex plus the `typical` mean over others, if that is known.
    pub aim: f64,
    pub typical: f64,
}

impl<const N: usize> Cubature<N> {
    pub fn new(corners: usize) -> Self {
        let by_order = |count: usize| {
            let highest = if count <= 2 { RAY_POINTS } else { 5 };
            (0..=highest).map(|order| rule(count.max(1), order.max(1))).collect()
        };
        Self { corners, rules: (0..=corners.max(2)).map(by_order).collect(), turns: 0 }
    }

    /// For a caller that weights the samples by x to the power `turns`. More poles on the axis then have an integral.
    pub fn turned(self, turns: i32) -> Self {
        Self { turns, ..self }
    }

    /// A rule that suits the integrand on the simplex, with its values, and whether it is a plain Gauss rule.
    pub fn adapt(&self, integrand: &Integrand, simplex: &[Point; N]) -> Result<(Vec<Sample<N>>, bool)> {
        let Integrand { formula, time, .. } = *integrand;
        // The edges of a term that vanishes here would be followed for nothing.
        let restricted = formula
            .expression
            .has_several_jumps()
            .then(|| formula.with(formula.expression.restricted_to(simplex, time)));
        let integrand = &Integrand { formula: restricted.as_ref().unwrap_or(formula), ..*integrand };
        let task = Task { cubature: self, integrand, simplex };
        let corners = from_fn(|j| from_fn(|k| f64::from(k == if j < self.corners { j } else { 0 })));
        let mut pieces = vec![task.assess(corners, 1.0)?];
        loop {
            let (size, error) = pieces.iter().fold((0.0, 0.0), |sum, p| (sum.0 + p.integral.abs(), sum.1 + p.error));
            let wants = |(share, most): (f64, usize)| error > share * (size + integrand.typical) && pieces.len() < most;
            let most_pieces =
                if pieces.iter().any(|piece| piece.has_edge) { MOST_PIECES.1[self.corners] } else { MOST_PIECES.0 };
            if self.corners == 1 || !wants(COARSE) && !wants((integrand.aim, most_pieces)) {
                break;
            }
            // Among mirror images the first is taken, whatever the rounding.
            let largest = pieces.iter().map(|piece| piece.error).fold(0.0, f64::max);
            let worst = pieces.iter().position(|piece| piece.error >= 0.999 * largest).unwrap_or(0);
            let piece = pieces.swap_remove(worst);
            for half in task.halves(&piece.corners) {
                pieces.push(task.assess(half, 0.5 * piece.share)?);
            }
        }
        let size =
            |piece: &Piece<N>| piece.samples.iter().map(|sample| sample.weight * sample.value.abs()).sum::<f64>();
        if let Some(piece) = pieces.iter().find(|piece| piece.hides_pole) {
            let hidden: f64 = pieces.iter().filter(|piece| piece.hides_pole).map(size).sum();
            if hidden > UNRESOLVED * pieces.iter().map(size).sum::<f64>() {
                return Err(task.refuse_pole(&piece.corners[0]));
            }
        }
        let is_plain = pieces.len() == 1 && !pieces[0].has_edge;
        let samples = pieces.into_iter().map(|piece| piece.samples).reduce(|mut all, more| {
            all.extend(more);
            all
        });
        Ok((samples.unwrap_or_default(), is_plain))
    }
}

struct Task<'a, const N: usize> {
    cubature: &'a Cubature<N>,
    integrand: &'a Integrand<'a>,
    simplex: &'a [Point; N],
}

fn blend<const N: usize>(weights: &Shape<N>, shapes: &[Shape<N>]) -> Shape<N> {
    from_fn(|k| shapes.iter().zip(weights).map(|(shape, weight)| weight * shape[k]).sum())
}

fn along<const N: usize>(start: &Shape<N>, end: &Shape<N>, s: f64) -> Shape<N> {
    from_fn(|k| start[k] + s * (end[k] - start[k]))
}

impl<const N: usize> Task<'_, N> {
    fn sample(&self, shape: Shape<N>, weight: f64) -> Result<Sample<N>> {
        let (value, side) = self.integrand.formula.sided(combine(&shape, self.simplex), self.integrand.time)?;
        Ok(Sample { shape, weight, value, side })
    }

    /// For a corner or an edge, where the data may be singular and yet have an integral.
    fn side(&self, shape: Shape<N>) -> u64 {
        self.sample(shape, 0.0).map_or(u64::MAX, |sample| sample.side)
    }

    fn pairs(&self) -> impl Iterator<Item = (usize, usize)> + use<N> {
        (0..self.cubature.corners).flat_map(|i| (0..i).map(move |j| (i, j)))
    }

    /// Cuts the longest edge.
    fn halves(&self, corners: &[Shape<N>; N]) -> [[Shape<N>; N]; 2] {
        let points = corners.map(|shape| combine(&shape, self.simplex));
        let length = |(i, j): (usize, usize)| norm(sub(points[i], points[j]));
        let (i, j) = self.pairs().reduce(|a, b| if length(b) > 1.001 * length(a) { b } else { a }).unwrap_or((0, 0));
        [i, j].map(|moved| {
            let mut half = *corners;
            half[moved] = along(&corners[i], &corners[j], 0.5);
            from_fn(|k| half[if k < self.cubature.corners { k } else { 0 }])
        })
    }

    fn gauss(&self, corners: &[Shape<N>; N], share: f64, order: usize) -> Result<Vec<Sample<N>>> {
        let rule = &self.cubature.rules[self.cubature.corners][order];
        rule.iter().map(|(local, weight)| self.sample(blend(local, corners), share * weight)).collect()
    }

    fn assess(&self, corners: [Shape<N>; N], share: f64) -> Result<Piece<N>> {
        let Integrand { formula, time, peak, aim, typical } = *self.integrand;
        let (bounds, edges) = formula.expression.over(&corners.map(|shape| combine(&shape, self.simplex)), time);
        let (width, curvature) = (bounds.range.width(), bounds.rest.width() / bounds.range.size());
        let suffices = |order: usize| {
            let (size, error) = (bounds.range.size(), GAUSS_ERROR[order - 2] * curvature.powi(order as i32));
            curvature < 1.0 && error * size <= aim * (size.max(TAIL * peak) + typical)
        };
        let is_flat = width == 0.0 || bounds.range.size() <= NEGLIGIBLE * peak;
        let may_have_pole = !is_flat && self.cubature.corners > 1 && (curvature.is_nan() || curvature > 0.3);
        let at_pole = if may_have_pole { self.around_pole(&corners, share)? } else { None };
        let (has_pole, is_unbounded) =
            (at_pole.is_some(), !is_flat && width.is_infinite() && self.cubature.corners > 1);
        let (samples, error) = if let Some((samples, error)) = at_pole {
            // Those rays do not look for edges.
            let doubt = if edges.count > 0 { edges.depth * mean(&samples).abs() } else { 0.0 };
            (samples, error + doubt)
        } else if is_flat {
            (self.gauss(&corners, share, 1)?, 0.0)
        } else if let Some(order) = (2..=3).find(|&order| edges.count == 0 && suffices(order)) {
            (self.gauss(&corners, share, order)?, 0.0)
        } else if edges.count == 0 {
            self.checked_gauss(&corners, share, &bounds)?
        } else if let Some((near, far)) = self.sides(&corners) {
            let orders = RAYS[usize::from(self.cubature.corners == 4)]
                .map(|order| if aim < COARSE.0 { order } else { order / 2 + 1 });
            let [coarse, fine] = orders.map(|order| self.rays([&near, &far], share, order, edges.count));
            let ((coarse, _), (fine, is_cut)) = (coarse?, fine?);
            // A ray can miss a second crossing of a tightly curved edge, and all rays a corner between two edges.
            // The few rays of a tetrahedron may see both sides of a corner, and yet not its size.
            let seen = Range::of(fine.iter().map(|sample| sample.value)).width();
            let unseen = if !is_cut || self.cubature.corners == 4 && edges.count > 2 { width } else { width - seen };
            let missed = if edges.bend > 0.3 {
                0.1 * width
            } else if edges.count > 1 {
                0.003 * unseen
            } else {
                0.0
            };
            let error = 0.3 * (mean(&fine) - mean(&coarse)).abs() + share * missed.max(0.0);
            (fine, error)
        } else {
            let hidden = if self.cubature.corners == 2 { edges.depth.sqrt() } else { edges.depth };
            (self.gauss(&corners, share, 3)?, if hidden > 0.0 { share * width * hidden } else { 0.0 })
        };
        let is_crowded = self.cubature.corners == 4 && edges.count > 1 && aim >= COARSE.0;
        let error = if is_crowded { CROWDED * error } else { error };
        let sizes = Range::of(samples.iter().map(|sample| sample.value.abs()));
        let hides_pole = is_unbounded && !has_pole && sizes.high > 1.5 * sizes.low && sizes.high > peak;
        let is_last = is_unbounded && share < SMALLEST.powi(self.cubature.corners as i32 - 1);
        // Among unbounded pieces, the largest is halved first.
        Ok(Piece {
            corners,
            share,
            integral: mean(&samples),
            samples,
            error: if is_last { 0.0 } else { error.min(1e300 * share) },
            has_edge: edges.count > 0 && !is_flat || has_pole,
            hides_pole,
        })
    }

    /// The rule for a smooth piece, and its error: what a lower order changes, and what the bounds allow but no sample saw.
    fn checked_gauss(
        &self,
        corners: &[Shape<N>; N],
        share: f64,
        bounds: &NearlyLinear<N>,
    ) -> Result<(Vec<Sample<N>>, f64)> {
        let order = if self.cubature.corners == 4 { 4 } else { 5 };
        let (coarse, fine) = (self.gauss(corners, share, order - 1)?, self.gauss(corners, share, order)?);
        let linear = |local: &Shape<N>| (0..N).map(|j| local[j] * bounds.corners[j]).sum::<f64>();
        let rule = &self.cubature.rules[self.cubature.corners][order];
        let seen = Range::of(rule.iter().zip(&fine).map(|((local, _), sample)| sample.value - linear(local)));
        let inside = bounds.rest.width() - 16.0 * seen.size();
        // A spike on a corner is part of the linear function, so it shows only against the samples themselves.
        let values = Range::of(fine.iter().map(|sample| sample.value));
        let on_a_corner = values.hull(Range::of(bounds.corners)).width() - 8.0 * values.width();
        let unseen = inside.max(on_a_corner).max(0.0);
        let error = 0.3 * (mean(&fine) - mean(&coarse)).abs() + 0.1 * share * unseen;
        Ok((fine, error))
    }

    /// The corners on the two sides of an edge. Corners that lie on it are told by the middles between them.
    fn sides(&self, corners: &[Shape<N>; N]) -> Option<(Vec<Shape<N>>, Vec<Shape<N>>)> {
        let count = self.cubature.corners;
        let mut sides: Vec<u64> = corners[..count].iter().map(|&corner| self.side(corner)).collect();
        if let Some(common) = Some(sides[0]).filter(|first| sides.iter().all(|side| side == first)) {
            for (i, j) in self.pairs() {
                let middle = self.side(along(&corners[i], &corners[j], 0.5));
                if middle != common {
                    (sides[i], sides[j]) = (middle, middle);
                }
            }
        }
        let on =
            |is_near: bool| (0..count).filter(|&j| (sides[j] == sides[0]) == is_near).map(|j| corners[j]).collect();
        Some((on(true), on(false))).filter(|(_, far): &(_, Vec<_>)| !far.is_empty())
    }

    /// A piece as the rays from the face `near` to the face `far`: the two ends and the weight of each. Also their
    /// density at a share of the way.
    fn fan(
        &self,
        near: &[Shape<N>],
        far: &[Shape<N>],
        share: f64,
        order: usize,
    ) -> (impl Iterator<Item = (Shape<N>, Shape<N>, f64)>, impl Fn(f64) -> f64) {
        let (a, b, factorial) = (near.len() - 1, far.len() - 1, |n: usize| (1..=n).product::<usize>() as f64);
        let total = share * factorial(a + b + 1) / (factorial(a) * factorial(b));
        let [starts, ends] = [a, b].map(|dimension| &self.cubature.rules[dimension + 1][order]);
        let rays = starts.iter().flat_map(move |(start, start_weight)| {
            let start = blend(start, near);
            ends.iter().map(move |(end, end_weight)| (start, blend(end, far), total * start_weight * end_weight))
        });
        (rays, move |s: f64| (1.0 - s).powi(a as i32) * s.powi(b as i32))
    }

    /// A rule along a [`fan`](Self::fan) through so many `edges`. Points crowd towards each, where a root of the distance
    /// has an infinite slope. Also whether the rays seem to be cut at every edge.
    fn rays(
        &self,
        [near, far]: [&[Shape<N>]; 2],
        share: f64,
        order: usize,
        edges: usize,
    ) -> Result<(Vec<Sample<N>>, bool)> {
        let ((rays, density), mut samples, mut is_cut) = (self.fan(near, far, share, order), Vec::new(), true);
        for (start, end, ray_weight) in rays {
            // An edge that is bent at a kink may be met twice.
            let cuts = self.crossings(&start, &end, 2 * edges);
            is_cut &= cuts.len() < 2 * edges;
            let tips = |k: usize| {
                let middle = |other: &f64| other.midpoint(cuts[k]);
                [cuts[..k].last().map_or(0.0, middle), cuts.get(k + 1).map_or(1.0, middle)].map(|tip| (cuts[k], tip))
            };
            for (edge, tip) in (0..cuts.len()).flat_map(tips).filter(|(edge, tip)| tip != edge) {
                let is_empty =
                    |s: f64| self.sample(along(&start, &end, s), 0.0).is_ok_and(|sample| sample.value == 0.0);
                let (order, crowding) =
                    if is_empty(tip) && is_empty(0.1 * tip + 0.9 * edge) { (2, 1) } else { (RAY_POINTS, 3) };
                for (local, weight) in &self.cubature.rules[2][order] {
                    let s = edge + (tip - edge) * local[0].powi(crowding);
                    let stretch = f64::from(crowding) * local[0].powi(crowding - 1);
                    let weight = ray_weight * weight * stretch * (tip - edge).abs();
                    samples.push(self.sample(along(&start, &end, s), weight * density(s))?);
                }
                is_cut &= samples[samples.len() - order..].windows(2).all(|pair| pair[0].side == pair[1].side);
            }
        }
        Ok((samples, is_cut))
    }

    /// Where a ray meets edges, up to the `most`. If it meets none, one is taken to lie just past the end with the smaller value.
    fn crossings(&self, start: &Shape<N>, end: &Shape<N>, most: usize) -> Vec<f64> {
        let (mut side, last, mut after, mut cuts) = (self.side(*start), self.side(*end), 0.0f64, Vec::new());
        while side != last && cuts.len() < most {
            let (mut before, behind) = (std::mem::replace(&mut after, 1.0), std::mem::replace(&mut side, last));
            for _ in 0..HALVINGS {
                let middle = before.midpoint(after);
                match self.side(along(start, end, middle)) {
                    found if found == behind => before = middle,
                    found => (after, side) = (middle, found),
                }
                // Between two edges the strip may be far narrower than the ray.
                if side == last && cuts.is_empty() && after - before < LOCATED * before.min(1.0 - after) {
                    break;
                }
            }
            cuts.push(if before == 0.0 || after == 1.0 { after.floor() } else { before.midpoint(after) });
        }
        let size = |shape: &Shape<N>| self.sample(*shape, 0.0).map_or(0.0, |sample| sample.value.abs());
        if cuts.is_empty() { vec![f64::from(size(end) < size(start))] } else { cuts }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::input::case::Case;
    use crate::input::expression::Expression;
    use crate::mesh::LocalMesh;
    use crate::mesh::geometry::Simplex;
    use crate::parallel::Comm;
    use std::f64::consts::PI;

    /// Over the unit box, with so many cells along an axis.
    fn integral<const N: usize>(text: &str, cells: usize) -> f64 {
        let list = |value: usize| format!("{:?}", vec![value; N - 1]);
        let mesh = format!("mesh = {{ min = {}, max = {}, cells = {} }}", list(0), list(1), list(cells));
        let case = Case::from_toml(&format!("{mesh}\nequation.m = 1\ninitial.u = 0\ntime.end = 1")).unwrap();
        let blueprint = case.mesh.blueprint::<N>(Comm::ALONE, &mut Vec::new()).unwrap();
        let mesh = LocalMesh::new(Comm::ALONE, &*blueprint, &vec![0; blueprint.patches()]);
        let formula =
            Formula { key: String::new(), expression: Expression::parse(text, &["x", "y", "z"], &[]).unwrap() };
        let (cubature, integrand) =
            (Cubature::new(N), Integrand { formula: &formula, time: 0.0, peak: 1.0, aim: 3e-7, typical: 0.0 });
        let of_cell = |corners: [Point; N]| {
            Simplex::new(&corners).measure * mean(&cubature.adapt(&integrand, &corners).unwrap().0)
        };
        (0..mesh.cells.len()).map(|cell| of_cell(mesh.corners(cell))).sum()
    }

    #[track_caller]
    fn assert_near(found: f64, exact: f64, tolerance: f64) {
        assert!((found / exact - 1.0).abs() < tolerance, "{found} against {exact}: {:e}", found / exact - 1.0);
    }

    #[test]
    fn features_of_any_width_are_integrated() {
        for (radius, centre) in [0.3, 0.04, 1e-3, 1e-5].into_iter().flat_map(|r| [(r, 0.5), (r, 0.4371)]) {
            let line = format!("(x - {centre})^2 / {radius}^2");
            let plane = format!("((x - {centre})^2 + (y - 0.5)^2) / {radius}^2");
            assert_near(integral::<2>(&format!("{line} < 1"), 10), 2.0 * radius, 1e-4);
            assert_near(integral::<2>(&format!("exp(-9 * {line})"), 10), PI.sqrt() * radius / 3.0, 1e-6);
            assert_near(integral::<3>(&format!("{plane} < 1"), 10), PI * radius * radius, 2e-4);
            assert_near(integral::<3>(&format!("exp(-9 * {plane})"), 10), PI * radius * radius / 9.0, 1e-6);
            assert_near(integral::<3>(&format!("max(0, 1 - {plane})^0.25"), 10), PI * radius * radius / 1.25, 2e-4);
        }
    }

    #[test]
    fn strips_that_one_comparison_makes_are_integrated() {
        for half in [0.03, 1e-3, 1e-6] {
            assert_near(integral::<2>(&format!("abs(x - 0.433) < {half}"), 4), 2.0 * half, 1e-4);
            assert_near(integral::<3>(&format!("abs(x + 0.2 * y - 0.433) < {half}"), 4), 2.0 * half, 1e-3);
            let nested = format!("abs(abs(abs(x - 0.4) - 0.08) - 0.04) < {half}");
            assert_near(integral::<2>(&nested, 1), 8.0 * half, 1e-4);
        }
    }

    #[test]
    fn a_ramp_between_two_close_kinks_is_integrated() {
        for width in [0.05, 1e-3, 1e-6] {
            let ramp = format!("max(0, 1 - max(x + 0.3 * y - 0.61, 0) / {width})");
            assert_near(integral::<3>(&ramp, 4), 0.61 - 0.15 + 0.5 * width, 2e-5);
        }
    }

    #[test]
    fn balls_and_boxes_are_integrated_in_three_dimensions() {
        for radius in [0.3f64, 0.01] {
            let space = format!("((x - 0.43)^2 + (y - 0.5)^2 + (z - 0.52)^2) / {radius}^2");
            assert_near(integral::<4>(&format!("{space} < 1"), 3), 4.0 / 3.0 * PI * radius.powi(3), 1e-3);
            assert_near(
                integral::<4>(&format!("exp(-9 * {space})"), 3),
                (PI.sqrt() * radius / 3.0).powi(3),
                if radius > 0.1 { 1e-4 } else { 1e-3 },
            );
            let cube = format!("(abs(x - 0.43) < {radius}) * (abs(y - 0.5) < {radius}) * (abs(z - 0.52) < {radius})");
            assert_near(integral::<4>(&cube, 3), 8.0 * radius.powi(3), 1e-3);
        }
    }
}
