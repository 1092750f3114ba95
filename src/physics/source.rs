//! The source, in two parts: s(x, t, u) = injection + reaction.

use super::Scalar;
use crate::case::{Case, Formula};
use crate::mesh::Point;
use crate::parallel::Result;

/// Where s has no value at u = 0, it is tried at this u,
const NEARLY_DRY: f64 = 1e-300;
/// and taken to vanish if it is below this.
const NEARLY_NOTHING: f64 = 1e-100;

#[derive(Clone, Debug)]
pub(crate) struct Source {
    /// The whole source, unless its form shows that it vanishes with u.
    injecting: Option<Formula>,
    /// The source without the terms that only inject, if any is left.
    reacting: Option<Formula>,
    reaction_vanishes_with_u: bool,
}

impl Source {
    pub(super) fn new(case: &Case) -> Self {
        let reacting = case.source.as_ref().and_then(|source| Some(source.with(source.expression.reaction()?)));
        Self {
            injecting: case.source.clone().filter(|source| !source.expression.vanishes_with_u()),
            reaction_vanishes_with_u: reacting.as_ref().is_none_or(|reacting| reacting.expression.vanishes_with_u()),
            reacting,
        }
    }

    pub fn may_inject(&self) -> bool {
        self.injecting.is_some()
    }

    #[inline]
    pub fn reacts(&self) -> bool {
        self.reacting.is_some()
    }

    /// injection = max(s(x, t, 0), 0). It acts everywhere, and can wet a dry place.
    pub fn injection(&self, point: Point, time: f64) -> Result<f64> {
        let Some(source) = &self.injecting else { return Ok(0.0) };
        // u log u has a limit at 0 but no value.
        let vanishes = || source.at_u(point, time, NEARLY_DRY).is_ok_and(|rate| rate.abs() < NEARLY_NOTHING);
        match source.at(point, time) {
            Err(_) if vanishes() => Ok(0.0),
            rate => Ok(rate?.max(0.0)),
        }
    }

    /// reaction = s(x, t, u) − injection. It acts only where there is u.
    #[inline]
    pub fn reaction<T: Scalar>(&self, point @ [x, y, z]: Point, time: f64, u: T) -> T {
        let Some(Formula { expression, .. }) = &self.reacting else { return 0.0.into() };
        let (rate, by_u) = expression.evaluate(&[x, y, z, time, u.value()]);
        let injected = if self.reaction_vanishes_with_u {
            0.0
        } else if expression.depends_on_u() {
            self.injection(point, time).unwrap_or(f64::NAN)
        } else {
            rate.max(0.0)
        };
        u.through(rate - injected, by_u)
    }
}
