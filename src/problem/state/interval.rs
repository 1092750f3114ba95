//! The span of a step, and the times just inside it.

/// One time step.
#[derive(Clone, Copy, Debug)]
pub struct Interval {
    pub start: f64,
    pub end: f64,
    pub theta: f64,
}

impl Interval {
    pub fn length(&self) -> f64 {
        self.end - self.start
    }

    /// The times at which the two ends see the forcing: just inside the step, since either may lie on a switch.
    pub fn inside(&self) -> [f64; 2] {
        let inwards = |time: f64| nudge(time).min(0.25 * self.length());
        [self.start + inwards(self.start), self.end - inwards(self.end)]
    }
}

/// Times this close are the same but for rounding.
pub fn nudge(time: f64) -> f64 {
    16.0 * f64::EPSILON * time.abs() + 1e-300
}
