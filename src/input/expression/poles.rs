//! Where an expression grows without bound, and how fast.

use super::in_time::{Extent, Signal, during};
use super::program::{Expression, Formula, Operation, TIME};
use crate::mesh::Point;
use crate::mesh::geometry::{add, scale, sub};
use crate::numerics::Range;

/// Shares of an axis at which no one would put a feature.
const SHARES: [f64; 5] = [0.083_7, 0.291_3, 0.524_1, 0.706_9, 0.938_3];
/// The distances at which a pole is looked at, as shares of a cell or of the run. It grows by the factor from each to
/// the next, as even a logarithm does.
const NEARER: [f64; 3] = [1e-6, 1e-9, 1e-12];
const GROWTH: f64 = 1.2;
/// The most bounds in one search. A pole takes about 120.
const BUDGET: usize = 2000;

/// Whether the `size` at a share of the way from some place grows as at a pole there.
fn is_pole(size: impl Fn(f64) -> f64) -> bool {
    let [far, near, nearest] = NEARER.map(size).map(|size| if size.is_nan() { f64::INFINITY } else { size.abs() });
    far.is_finite() && far > 0.0 && near > GROWTH * far && nearest >= GROWTH * near
}

impl Formula {
    /// Whether it has a pole at `point`, seen from the side of `other`.
    pub fn has_pole_at(&self, point: Point, other: Point, time: f64) -> bool {
        let at = |[x, y, z]: Point| self.expression.evaluate(&[x, y, z, time, 0.0]).0;
        is_pole(|share| at(add(point, scale(share, sub(other, point)))))
    }
}

impl Expression {
    /// Some places that are spread over an `extent`, along the variables that it uses.
    pub(super) fn lattice(&self, extent: &Extent) -> Vec<[f64; 5]> {
        let is_used = |axis: usize| self.operations.contains(&Operation::Variable(axis)) && extent[axis].width() > 0.0;
        (0..5).filter(|&axis| is_used(axis)).fold(vec![extent.map(Range::middle)], |places, axis| {
            let moved = |mut place: [f64; 5], share: f64| {
                place[axis] = extent[axis].low + share * extent[axis].width();
                place
            };
            places.into_iter().flat_map(|place| SHARES.map(|share| moved(place, share))).collect()
        })
    }

    /// Its dependence on time, as functions of t with all else held: a factor's if there is one, or else that at some
    /// places.
    fn histories(&self, extent: &Extent) -> (Expression, Vec<[f64; 5]>) {
        let rate = self.separated().map_or_else(|| self.clone(), |[_, rate]| rate);
        let places = rate.lattice(&during(extent, extent[TIME].low, extent[TIME].low));
        (rate, places)
    }

    fn at_time(&self, mut place: [f64; 5], time: f64) -> f64 {
        place[TIME] = time;
        self.evaluate(&place).0
    }

    /// The a for which this term goes as (t − start)^(−a), if it has a pole at the start of the `extent`.
    pub fn pole_at_start(&self, extent: &Extent) -> Option<f64> {
        let (start, length, (rate, places)) = (extent[TIME].low, extent[TIME].width(), self.histories(extent));
        let power = |place: [f64; 5]| {
            let at = |share: f64| rate.at_time(place, start + share * length);
            is_pole(at).then(|| (at(NEARER[1]) / at(2.0 * NEARER[1])).abs().log2())
        };
        places.into_iter().filter_map(power).reduce(f64::max)
    }

    /// A time after the start of the `extent` at which this term has a pole that stands in place.
    pub fn later_pole(&self, extent: &Extent) -> Option<f64> {
        let (run, (rate, places)) = (extent[TIME], self.histories(extent));
        let signal = Signal::new(&rate);
        let is_pole_at = |place: [f64; 5], time: f64| {
            [-1.0, 1.0].into_iter().any(|side| is_pole(|share| rate.at_time(place, time + side * share * run.width())))
        };
        let search = |place: [f64; 5]| {
            let mut spans = vec![(run.low + NEARER[0] * run.width(), run.high)];
            for _ in 0..BUDGET {
                let (early, late) = spans.pop()?;
                let middle = 0.5 * (early + late);
                if signal.course(&during(&place.map(Range::from), early, late)).value.size().is_finite() {
                    continue;
                } else if early < middle && middle < late && late - early > 1e-3 * NEARER[2] * run.width() {
                    spans.extend([(middle, late), (early, middle)]);
                } else if is_pole_at(place, late) {
                    return Some(late);
                }
            }
            None
        };
        let stands =
            |&time: &f64| places.iter().filter(|&&place| is_pole_at(place, time)).count() >= places.len().min(6);
        places.iter().filter_map(|&place| search(place)).find(stands)
    }
}
