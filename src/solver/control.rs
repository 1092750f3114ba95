//! The choice of each step's end and of its θ.

use super::Change;
use crate::input::case::{Case, Output, Time};
use crate::problem::state::Interval;
use serde::{Deserialize, Serialize};

/// Times closer than this share of a step are the same time.
const SAME_TIME: f64 = 1e-6;
/// A step is stretched by up to this share, rather than leave it for another.
const SLIVER: f64 = 10.0 * SAME_TIME;
const MOST_GROWTH: f64 = 2.0;
/// A step whose error is this many times the tolerance is taken again.
const TOO_INACCURATE: f64 = 4.0;

/// Under fixed steps θ rises only at this stiffness, which takes values that turn back, and returns in full.
const RINGING: f64 = 1.5;
const LEAST_DAMPING: f64 = 0.005;
/// The diffusion number of a step that starts the flow, over the root of the tolerance.
const ONSET: f64 = 10.0;
/// A try that misses it is followed by one that is shorter by a factor in this range,
const ONSET_CUTS: [f64; 2] = [1e-3, 0.5];
/// but no shorter than so many smallest steps, which leaves room for cuts.
const SHORTEST_ONSET: f64 = 16.0;
/// The first adaptive step is at most these shares of the time to diffuse across a cell, and of the run.
const FIRST_DIFFUSION: f64 = 0.1;
const FIRST_SHARE: f64 = 1e-4;
/// The next step aims this far below the tolerance, so that few are rejected.
const SAFETY: f64 = 0.9;
/// The least factor on the step after one that is rejected, and after one that stands. The estimate is crude.
const DEEPEST_CUT: f64 = 0.1;
const MOST_SHRINKAGE: f64 = 0.25;
/// With θ this near 1/2, the error of third order in the step leads.
const NEARLY_TRAPEZOIDAL: f64 = 0.05;
/// A step is at least so many rounding errors of the time, and so long that a rate over it is finite.
const FEWEST_ROUNDINGS: f64 = 64.0;
const SHORTEST: f64 = 1e-250;

/// Where the run is in time, and what it has learnt about its steps. A checkpoint stores it.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Clock {
    pub time: f64,
    /// The size of the last step, or 0.
    pub last_step: f64,
    /// The longest next step.
    pub next_step: f64,
    /// What is added to θ against ringing.
    pub damping: f64,
    /// Whether the state may be fragile, so that the explicit part of a step would empty a node.
    pub wary: bool,
}

/// The times that steps must land on, and the rules for their size.
#[derive(Clone, Copy, Debug)]
pub struct Schedule {
    time: Time,
    output: Output,
    /// The share of its damping that a fixed step passes on. u^m rings the more readily, the larger m is.
    damping_kept: f64,
}

impl Schedule {
    pub(crate) fn new(case: &Case) -> Self {
        Self { time: case.time, output: case.output, damping_kept: 1.0 - 1.0 / case.front_power().max(2.0) }
    }

    fn span(&self) -> f64 {
        self.time.end - self.time.start
    }

    /// `diffusion_time` is the time that the initial state takes to diffuse across a cell.
    pub fn start(&self, diffusion_time: f64) -> Clock {
        let next_step = self.time.step.unwrap_or((FIRST_DIFFUSION * diffusion_time).min(FIRST_SHARE * self.span()));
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

    pub fn next(&self, clock: &Clock) -> Interval {
        self.towards(clock, self.stop(clock))
    }

    /// The next time that a step must end on: a frame, a multiple of a fixed step, or the end.
    pub(crate) fn stop(&self, clock: &Clock) -> f64 {
        let Time { start, end, step, .. } = self.time;
        let periods = step.into_iter().chain(self.output.exact_times.then(|| self.frame_period()));
        periods.fold(end, |stop, period| match start + (self.periods(clock.time, period) + 1.0) * period {
            mark if mark < stop - SAME_TIME * step.unwrap_or(period).min(period) => mark,
            _ => stop,
        })
    }

    /// The same, or `pause` if that comes first or is the same time but for rounding.
    pub(crate) fn stop_by(&self, clock: &Clock, pause: f64) -> f64 {
        let stop = self.stop(clock);
        if pause - stop < SAME_TIME * SAME_TIME * self.span() { pause } else { stop }
    }

    /// The first of equal steps to `stop`, so that none is a sliver.
    pub(crate) fn towards(&self, clock: &Clock, stop: f64) -> Interval {
        let count =
            ((stop - clock.time) / clock.next_step.min(self.time.max_step.unwrap_or(f64::INFINITY)) - SLIVER).ceil();
        let end = if count <= 1.0 { stop } else { clock.time + (stop - clock.time) / count };
        Interval { start: clock.time, end, theta: (self.time.theta + clock.damping).min(1.0) }
    }

    /// Whether θ may be raised; an explicit scheme is left as the user asked for it.
    pub fn damps(&self) -> bool {
        self.time.damping && self.time.theta >= 0.5
    }

    /// Judges a step that converged and prepares the next try. Returns whether the step stands.
    pub fn judge(&self, clock: &mut Clock, interval: Interval, change: Change, was_fragile: bool) -> bool {
        let step = interval.length();
        let mut next_step = MOST_GROWTH * clock.next_step;
        if let Some(fixed) = self.time.step {
            next_step = next_step.min(fixed);
            let faded = Some(self.damping_kept * clock.damping).filter(|&faded| faded > LEAST_DAMPING);
            clock.damping = if self.damps() && change.stiffness > RINGING { 0.5 } else { faded.unwrap_or(0.0) };
        } else {
            let order = if (interval.theta - 0.5).abs() < NEARLY_TRAPEZOIDAL { 3.0 } else { 2.0 };
            let by_error = SAFETY * (self.time.tolerance / change.error).powf(1.0 / order);
            if change.error > TOO_INACCURATE * self.time.tolerance {
                clock.next_step = step * by_error.max(DEEPEST_CUT);
                return false;
            }
            next_step =
                next_step.min(step * by_error.min(self.time.front_cells / change.front_cells).max(MOST_SHRINKAGE));
            next_step = next_step.min(self.span());
            clock.damping =
                if self.damps() { 0.5 * (change.stiffness * next_step / step).powi(2).min(1.0) } else { 0.0 };
        }
        *clock = Clock { time: interval.end, last_step: step, next_step, wary: was_fragile, ..*clock };
        true
    }

    /// Whether an adaptive step is short enough for an [onset](super::Setting::onset) of this size, whose error
    /// goes with its square. If not, shortens the next try; `exponent` is that of the step in the size, at most.
    pub(crate) fn admits_onset(&self, clock: &mut Clock, interval: Interval, onset: f64, exponent: f64) -> bool {
        let (allowed, shortest) =
            (ONSET * self.time.tolerance.sqrt(), SHORTEST_ONSET * self.smallest_step(interval.start));
        if onset <= allowed || interval.length() <= 2.0 * shortest {
            return true;
        }
        clock.next_step = shortest
            .max(interval.length() * (allowed / onset).powf(1.0 / exponent).clamp(ONSET_CUTS[0], ONSET_CUTS[1]));
        false
    }

    /// Shortens the next try after a step that failed.
    pub fn cut(&self, clock: &mut Clock, interval: Interval) {
        (clock.next_step, clock.wary) = (0.5 * interval.length(), true);
    }

    /// The size below which the run gives up.
    pub fn smallest_step(&self, time: f64) -> f64 {
        self.time.smallest_step.max(FEWEST_ROUNDINGS * f64::EPSILON * time.abs()).max(SHORTEST)
    }
}
