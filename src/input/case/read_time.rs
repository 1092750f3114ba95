//! The `[time]` table.

use super::reader::{ANY, COUNT, NOT_NEGATIVE, POSITIVE, Reader, Rule, TOLERANCE};
use super::{Profile, Time};
use crate::input::expression::Formula;
use crate::parallel::Result;

const FRACTION: Rule = (|x| (0.0..=1.0).contains(&x), "between 0 and 1");
/// The end of a search for the steady state, which it never reaches.
const NEVER: f64 = 1e200;
/// `time.graded_at`, and whether each choice includes the start.
pub(crate) const GRADED_AT: [(&str, bool); 2] = [("start and switches", true), ("switches", false)];

impl Time {
    /// Whether ringing is damped. An explicit scheme is left as the user asked for it.
    pub(crate) fn damps(&self) -> bool {
        self.damping && self.theta >= 0.5
    }
}

impl Reader<'_> {
    pub(super) fn time(&mut self, initial: &Profile) -> Result<Time> {
        let t0 = if let Profile::Barenblatt(solution) = initial { Some(solution.t0) } else { None };
        let start = self.real("time.start", Some(t0.unwrap_or(0.0)), ANY)?;
        if let Some(t0) = t0.filter(|t0| (start - t0).abs() > 1e-12 * t0) {
            let cause = format!("a Barenblatt case starts at t0 = {t0}; remove this key");
            return Err(self.required("time.start")?.error(cause));
        }
        let is_steady = self.is_steady()?;
        let (end, step, max_step) = match is_steady {
            true => {
                self.record(["time", "steady"], true);
                ["time.end", "time.steps", "time.step", "time.max_step"]
                    .into_iter()
                    .try_for_each(|key| self.one_of(&["time.steady", key]).map(drop))?;
                (NEVER, None, None)
            }
            false => self.end_and_steps(start)?,
        };
        let graded_at = self.choice_if_given("time.graded_at", &GRADED_AT)?;
        Ok(Time {
            start,
            end,
            step,
            theta: self.real("time.theta", Some(0.5), FRACTION)?,
            tolerance: self.real("time.tolerance", Some(1e-5), TOLERANCE)?,
            front_cells: self.real("time.front_cells", Some(0.5), POSITIVE)?,
            damping: self.flag("time.damping", true)?,
            smallest_step: self.real("time.smallest_step", Some(0.0), NOT_NEGATIVE)?,
            max_step,
            is_steady,
            may_be_graded: step.is_some(),
            graded_at,
        })
    }

    pub(super) fn is_steady(&self) -> Result<bool> {
        self.settings.get("time.steady").map_or(Ok(false), Self::boolean)
    }

    /// Refuses a steady state under `formulas` that change in time.
    pub(super) fn check_steady(&self, formulas: &[&Formula]) -> Result<()> {
        match formulas.iter().find(|formula| formula.expression.depends_on_time()) {
            Some(Formula { key, .. }) if self.is_steady()? => Err(self.required("time.steady")?.error(format!(
                "a steady state needs constant forcing, but {key} depends on t; give its mean instead"
            ))),
            _ => Ok(()),
        }
    }

    /// The end, the fixed step and the longest one.
    fn end_and_steps(&mut self, start: f64) -> Result<(f64, Option<f64>, Option<f64>)> {
        let end = self.real("time.end", None, ANY)?;
        let (span, least) = (end - start, 1e-13 * start.abs().max(end.abs()));
        if end <= start || !span.is_finite() {
            return Err(self.required("time.end")?.error(format!("the end, {end}, must be after the start, {start}")));
        }
        let fixed = self.one_of(&["time.steps", "time.step"])?;
        let step = match fixed {
            Some("time.steps") => Some(span / self.whole("time.steps", None, COUNT)? as f64),
            Some(key) => Some(self.real(key, None, POSITIVE)?),
            None => None,
        };
        if step.unwrap_or(span) < least {
            return Err(self
                .required(fixed.unwrap_or("time.end"))?
                .error("the steps are too small to advance the time"));
        }
        let Some(entry) = self.settings.get("time.max_step") else { return Ok((end, step, None)) };
        let longest = self.real("time.max_step", None, POSITIVE)?;
        if step.is_some_and(|step| step > longest * (1.0 + 1e-9)) {
            return Err(entry.error("is shorter than the fixed step; it limits adaptive steps, so remove one of them"));
        } else if longest < least {
            return Err(entry.error("the steps are too small to advance the time"));
        }
        Ok((end, step, Some(longest)))
    }
}
