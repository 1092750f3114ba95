//! Short steps after a singular start.
//!
//! From a jump the solution goes on like √t, with no time scale of its own. Equal steps would leave it late by a share
//! of one step, which is an error of first order. Steps that are equal in √t keep the second order.

use super::Setting;
use super::constants::{GRADED_SHARE, RESOLVED, SUDDEN};
use super::opening::Outside;
use crate::problem::kinks::kinks;
use crate::tracked::Push;
use serde::{Deserialize, Serialize};

/// A checkpoint stores it.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct Grading {
    start: f64,
    length: f64,
}

impl Grading {
    /// For a `start` that nothing else disturbs until `horizon`.
    pub fn new(start: f64, horizon: f64) -> Self {
        Self { start, length: GRADED_SHARE * (horizon - start) }
    }

    /// The longest step at `time`, for a run whose steps are otherwise of this size.
    pub fn longest(&self, time: f64, step: f64) -> f64 {
        let share = ((time - self.start) / self.length).sqrt() + 0.25 * step / self.length;
        step * share.min(1.0)
    }
}

impl<const N: usize> Setting<'_, N> {
    /// Whether on this rank the step starts from a kink, a jump of a given value or a load on a dry place, and is too
    /// long to follow what comes of that.
    pub(crate) fn is_singular(&self) -> bool {
        let &Setting { model, domain, forcing, old, interval, .. } = self;
        let (mesh, region, prescribed) = (domain.mesh(), &domain.region, forcing.prescribed(domain.mesh()));
        let level = |node: usize| model.u_pow_m(&old[node]);
        let is_too_long =
            |node: usize, u_pow_m: f64| domain.diffusion_number(node, interval.length(), u_pow_m) > RESOLVED;
        let is_at_kink = |node: usize| is_too_long(node, region.highest_around(node, level));
        let is_sudden = |(node, push): (usize, Push)| match push {
            Push::Given(last) => {
                let first = prescribed[&node].0.formula.at(mesh.points[node], interval.inside()[0]).unwrap_or(0.0);
                let [first, last] = [first.max(0.0), last].map(|u| u.powf(model.m));
                let fall = region.neighbours(node).map(|other| (level(other) - level(node)).abs()).fold(0.0, f64::max);
                let highest = level(node).max(first).max(last);
                (first - level(node)).abs() > (SUDDEN * fall).max(0.05 * highest) && is_too_long(node, highest)
            }
            load => self.onset(node, load) > RESOLVED,
        };
        let has_kink = kinks(model, domain, old).into_iter().any(is_at_kink);
        // A formula that fails is reported when the step is tried.
        has_kink || Outside::new(self).is_ok_and(|outside| outside.pushes.into_iter().any(is_sudden))
    }
}
