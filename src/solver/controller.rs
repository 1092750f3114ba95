//! The controller: the only writer of each step's end and of its θ.

use super::constants::{FACTORS, FIRST_SHARE, HASTE, RESOLUTION, SAFETY, SAME_TIME, STEADY_FACTORS, TOO_INACCURATE};
use super::{Cause, Change, Grading, Stride};
use crate::input::case::{Case, Output, Time};
use crate::numerics::SMALLEST;
use crate::problem::state::Interval;
use serde::{Deserialize, Serialize};

/// Where the run is in time, and what it has learnt about its steps. A checkpoint stores it.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Clock {
    pub time: f64,
    /// The size of the last step, or 0.
    pub last_step: f64,
    /// The longest next step.
    next_step: f64,
    /// What is added to θ once the steps have outgrown the solution's own time scale.
    damping: f64,
    /// Whether the state may be fragile, so that the explicit part of a step would empty a node.
    wary: bool,
}

impl Clock {
    /// After a switch, the steps before tell nothing of the next one.
    pub(crate) fn forget_the_past(&mut self) {
        (self.last_step, self.damping, self.wary) = (0.0, 0.0, true);
    }
}

/// The times that steps must land on, and the rules for their size.
#[derive(Clone, Copy, Debug)]
pub struct Controller {
    time: Time,
    output: Output,
    /// The share of its damping that a step passes on. Fixed steps stay too long, and u^m rings the more for a large m.
    fade: f64,
}

impl Controller {
    pub fn new(case: &Case) -> Self {
        let fade = if case.time.step.is_some() { 1.0 - 1.0 / case.front_power().max(2.0) } else { 0.0 };
        Self { time: case.time, output: case.output, fade }
    }

    fn span(&self) -> f64 {
        self.time.end - self.time.start
    }

    /// `cell_time` is the least time in which the initial state crosses a cell. A dry start has none. With a `pace`, in
    /// cells per unit of time, the first step is as long as the later ones.
    pub fn start(&self, cell_time: f64, pace: Option<f64>) -> Clock {
        let next_step = match self.time.is_steady {
            true => if cell_time.is_normal() { cell_time } else { 1.0 }.max(SAME_TIME * self.time.start.abs()),
            false => (self.time.step.or(pace.map(|pace| (self.time.front_cells / pace).min(self.span()))))
                .unwrap_or((FACTORS[0] * cell_time).min(FIRST_SHARE * self.span())),
        };
        Clock { time: self.time.start, last_step: 0.0, next_step, damping: 0.0, wary: true }
    }

    pub fn is_over(&self, time: f64) -> bool {
        time >= self.time.end
    }

    /// How many whole periods lie between the start and `time`.
    fn periods(&self, time: f64, period: f64) -> f64 {
        let rounding = 4.0 * f64::EPSILON * time.abs().max(self.time.start.abs());
        let slack = SAME_TIME * self.time.step.map_or(SAME_TIME * period, |step| step.min(period));
        ((time - self.time.start + slack.max(rounding)) / period).floor()
    }

    fn frame_period(&self) -> f64 {
        self.span() / self.output.frames as f64
    }

    /// Whether a frame is due after the step from `start` to `end`.
    pub fn has_frame(&self, start: f64, end: f64) -> bool {
        self.is_over(end) || self.periods(end, self.frame_period()) > self.periods(start, self.frame_period())
    }

    /// From now to the next time that a step must end on: a frame, a multiple of a fixed step, the end or a `pause`.
    pub fn ahead(&self, clock: &Clock, pause: f64) -> Interval {
        let Time { start, end, step, .. } = self.time;
        let periods = step.into_iter().chain(self.output.exact_times.then(|| self.frame_period()));
        let stop = periods.fold(end, |stop, period| match start + (self.periods(clock.time, period) + 1.0) * period {
            mark if mark < stop - SAME_TIME * step.unwrap_or(period).min(period) => mark,
            _ => stop,
        });
        let is_paused = !self.time.is_steady && pause - stop < SAME_TIME * SAME_TIME * self.span();
        Interval { start: clock.time, end: if is_paused { pause } else { stop }, theta: 1.0 }
    }

    /// The first of equal steps to `stop`, so that none is a sliver. `seen` gives the length of the longest start of a
    /// step in which the forcing hides nothing.
    pub fn propose(
        &self,
        clock: &mut Clock,
        (stop, grading): (f64, Option<Grading>),
        seen: impl FnOnce(Interval) -> f64,
    ) -> Interval {
        let graded = grading.zip(self.time.step).map(|(grading, step)| grading.longest(clock.time, step));
        let longest = graded.into_iter().chain(self.time.max_step).fold(clock.next_step, f64::min);
        let longest = longest.max(RESOLUTION * clock.time.abs());
        let (start, count) = (clock.time, ((stop - clock.time) / longest - 10.0 * SAME_TIME).ceil());
        let end =
            if count <= 1.0 { stop } else { start + if count.is_finite() { (stop - start) / count } else { longest } };
        let theta = if self.time.is_steady { 1.0 } else { (self.time.theta + clock.damping).min(1.0) };
        match seen(Interval { start, end, theta }) {
            length if length < end - start => {
                clock.next_step = length;
                Interval { start, end: start + length, theta }
            }
            _ => Interval { start, end, theta },
        }
    }

    /// Whether the next step is to take θ = 1 if its old state is fragile.
    pub fn is_wary(&self, clock: &Clock) -> bool {
        clock.wary && self.time.damps()
    }

    /// The error above which a step is rejected. A start that is self-similar is as wrong in any step, but what is
    /// wrong in a trace of the run leaves none.
    pub fn most_error(&self, interval: Interval) -> f64 {
        let is_trace = interval.length() < SAME_TIME * SAME_TIME * self.span() && !self.is_shortest(interval);
        if self.time.step.is_some() || self.time.is_steady || is_trace {
            f64::INFINITY
        } else {
            TOO_INACCURATE * self.time.tolerance
        }
    }

    /// The factor on a step that would bring its error to the tolerance.
    fn by_error(&self, theta: f64, error: f64) -> f64 {
        let order = if theta == 0.5 { 3.0 } else { 2.0 };
        (SAFETY * (self.time.tolerance / error).powf(1.0 / order)).max(FACTORS[0])
    }

    /// Moves the clock past a step that stands, and chooses the next.
    pub fn accept(&self, clock: &mut Clock, interval: Interval, change: Change, was_fragile: bool) {
        let step = interval.length();
        let by_front = (self.time.front_cells / change.front_cells).max(FACTORS[0]);
        let wanted = self.time.step.unwrap_or(step * self.by_error(interval.theta, change.error).min(by_front));
        let next_step = wanted.min(FACTORS[1] * clock.next_step).min(self.span());
        let damping = if self.time.damps() && change.haste > HASTE { 0.5 } else { self.fade * clock.damping };
        *clock = Clock { time: interval.end, last_step: step, next_step, damping, wary: was_fragile };
    }

    /// The same on the way to a steady state. The step grows the more, the less of the mass its `stride` has changed.
    pub fn hasten(&self, clock: &mut Clock, interval: Interval, stride: &Stride, was_cut: bool) {
        let (step, [least, most]) = (interval.length(), STEADY_FACTORS);
        let factor = if was_cut { FACTORS[1] } else { (1.0 / stride.changed).max(least).min(most) };
        // Long steps are solved less exactly, so they come only after those that suffice for most states.
        let longest =
            (least * step).max(stride.horizon / most).min((stride.horizon * most).max(2.0 * stride.filling()));
        let next_step = (factor * step).min(longest).max(step);
        *clock = Clock { time: interval.end, last_step: step, next_step, ..Clock::default() };
    }

    /// Goes back to short steps on the way to a steady state.
    pub fn restart(&self, clock: &mut Clock, cell_time: f64) {
        clock.next_step = cell_time.min(clock.next_step);
    }

    /// Shortens the next try: as far as its error asks, or else the more, the more often it has been `rejected`.
    pub fn cut(&self, clock: &mut Clock, interval: Interval, cause: &Cause, rejected: u32) {
        let factor = match *cause {
            Cause::Inaccurate(error, _) => self.by_error(interval.theta, error),
            _ => 0.5f64.powi(rejected.saturating_sub(3).max(1) as i32).max(FACTORS[0]),
        };
        clock.next_step = (factor * interval.length()).max(self.smallest_step(interval.start));
        clock.wary |= !matches!(cause, Cause::Inaccurate(..));
    }

    /// Whether a step cannot be cut.
    pub fn is_shortest(&self, interval: Interval) -> bool {
        interval.length() < 1.5 * self.smallest_step(interval.start)
    }

    /// Whether a million such steps are still to come.
    pub fn is_crawling(&self, interval: Interval) -> bool {
        interval.length() < SAME_TIME * (self.time.end - interval.start)
    }

    /// The size below which no step is cut.
    pub fn smallest_step(&self, time: f64) -> f64 {
        self.time.smallest_step.max(RESOLUTION * time.abs()).max(SMALLEST)
    }
}
