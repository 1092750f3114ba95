//! Keeps steps from passing over what a source, an inflow or a boundary value does in time.

use crate::input::expression::{Course, Expression, Extent, Signal, during, extent_of};
use crate::mesh::Point;
use crate::numerics::Range;
use crate::parallel::Comm;
use crate::problem::state::{Interval, nudge};

/// A step sees a formula if the slope changes by at most this many times its own size. A parabola gives 2 at its
/// top, while a cycle gets at least four steps and a pulse at least one for each width.
const MOST_BEND: f64 = 2.2;
/// The same where the formula only rises or only falls, which Gauss's rule integrates well.
const MOST_MONOTONE_BEND: f64 = 6.0;
/// A change within a step that is this far below the formula's peak is not worth a shorter step.
const NEGLIGIBLE: f64 = 1e-6;
const MOST_HALVINGS: i32 = 50;
/// A formula's dependence on time shows at any positive u.
const SOME_DEPTHS: Range = Range { low: 0.5, high: 2.0 };

/// One formula, and where it acts.
#[derive(Debug)]
pub(super) struct Watch {
    signal: Signal,
    /// The box around its cells or facets on all ranks, for the whole run.
    pub extent: Extent,
    /// Its largest size during the run: on dry ground, since u may have any scale, unless it vanishes there.
    pub peak: f64,
    /// The power of its pole at the start, if it has one.
    pub pole: Option<f64>,
    /// A value acts through the ends of a step, and a load through its integral.
    is_value: bool,
}

pub(super) fn terms_in_time(expression: &Expression) -> impl Iterator<Item = Expression> + use<> {
    expression.terms().into_iter().filter(Expression::depends_on_time)
}

impl Watch {
    /// Collective. `points` are this rank's corners of the places where it acts, and `run` the start and the end.
    pub fn new(
        comm: Comm,
        expression: &Expression,
        points: impl Iterator<Item = Point> + Clone,
        run: [f64; 2],
        is_value: bool,
    ) -> Self {
        let extent = extent_of(points, SOME_DEPTHS).map(|range| range.over_ranks(comm));
        Self::within(expression, during(&extent, run[0], run[1]), is_value)
    }

    fn within(expression: &Expression, extent: Extent, is_value: bool) -> Self {
        let signal = Signal::new(expression);
        let poles = terms_in_time(expression).filter_map(|term| term.pole_at_start(&extent));
        let [x, y, z, t, _] = extent;
        let when_dry = expression.depends_on_u().then(|| signal.peak(&[x, y, z, t, Range::ZERO]));
        let peak = when_dry.filter(|peak| peak.is_normal()).unwrap_or_else(|| signal.peak(&extent));
        Self { peak, pole: poles.reduce(f64::max), signal, extent, is_value }
    }

    /// For a formula of t and u alone. It needs no other rank.
    pub fn in_time(expression: &Expression, run: [f64; 2]) -> Self {
        let extent = std::array::from_fn(|k| if k == 4 { SOME_DEPTHS } else { Range::ZERO });
        Self::within(expression, during(&extent, run[0], run[1]), false)
    }

    /// Watches another expression in the same place.
    pub fn of(&self, expression: &Expression) -> Self {
        Self::within(expression, self.extent, self.is_value)
    }

    /// Whether it is certain that the formula does not change from `start` to `end`.
    pub fn is_steady(&self, start: f64, end: f64) -> bool {
        self.signal.is_separable && self.signal.course(&self.for_any_u(start, end)).slope == Range::ZERO
    }

    pub fn unsteadiness(&self, interval: Interval) -> f64 {
        let [start, end] = interval.inside();
        let change = self.signal.course(&during(&self.extent, start, end)).slope.size();
        if self.signal.is_separable && change > 0.0 { (change / self.peak).min(1.0) } else { 0.0 }
    }

    pub fn may_be_negative(&self) -> bool {
        self.signal.course(&self.extent).value.low < 0.0
    }

    fn for_any_u(&self, start: f64, end: f64) -> Extent {
        let [x, y, z, t, _] = during(&self.extent, start, end);
        [x, y, z, t, Range::between(0.0, f64::INFINITY)]
    }

    pub fn first_switch(&self, interval: Interval) -> Option<f64> {
        let [start, end] = interval.inside();
        self.signal.first_switch(&self.for_any_u(start, end), start, end)
    }

    pub fn switches_at(&self, time: f64) -> bool {
        !self.signal.has_same_ways(&self.for_any_u(time, time), time - 2.0 * nudge(time), time + nudge(time))
    }

    /// How often `interval` must be halved to see the formula on this rank's `simplices`.
    pub fn halvings<const N: usize>(&self, simplices: impl Iterator<Item = [Point; N]>, interval: Interval) -> i32 {
        let halvings = |extent: Extent| {
            let sees = |&count: &i32| {
                let end = interval.start + interval.length() * 0.5f64.powi(count);
                let [start, end] = Interval { end, ..interval }.inside();
                end - start > 4.0 * nudge(end) && self.is_seen(self.signal.course(&during(&extent, start, end)))
            };
            // The rule in time sees a pole at the start in any step, and a shorter one would only come nearer to it.
            if self.pole.is_some() && interval.start == self.extent[3].low {
                return 0;
            }
            // Where no step is short enough, as on a cell with a pole, nothing is gained by trying.
            (0..MOST_HALVINGS).find(sees).unwrap_or(0)
        };
        let [start, end] = interval.inside();
        let is_bounded = || self.signal.course(&during(&self.extent, start, end)).value.size().is_finite();
        if self.signal.is_separable && is_bounded() || self.extent[..3].iter().all(|side| side.width() == 0.0) {
            return halvings(self.extent);
        }
        if self.is_value {
            // It acts at the nodes. Between two of them its edge may be under way all the time.
            return simplices
                .flatten()
                .map(|node| halvings(extent_of([node].into_iter(), self.extent[4])))
                .max()
                .unwrap_or(0);
        }
        simplices.map(|corners| halvings(extent_of(corners.into_iter(), self.extent[4]))).max().unwrap_or(0)
    }

    fn is_seen(&self, Course { value, slope, curvature }: Course) -> bool {
        let (change, bend) = (slope.size(), curvature.size());
        if change.min(value.width()) <= NEGLIGIBLE * self.peak {
            return true;
        }
        match slope.changes_sign() {
            true => bend.is_finite() && bend <= MOST_BEND * change,
            // No shorter step gets rid of a root at the start, or of an edge that sweeps by.
            false => self.is_value || !bend.is_finite() || bend <= MOST_MONOTONE_BEND * change,
        }
    }
}
