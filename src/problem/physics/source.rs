//! The source, in two parts: s(x, t, u) = injection + reaction.

use crate::input::expression::{Expression, Formula, Tabulated};
use crate::mesh::Point;
use crate::numerics::{LANES, Lanes, Scalar};
use crate::parallel::Result;

/// Where s has no value at u = 0, it is tried at this u,
const NEARLY_DRY: f64 = 1e-300;
/// and taken to vanish if it is below this.
const NEARLY_NOTHING: f64 = 1e-100;

#[derive(Clone, Debug)]
pub struct Source {
    /// The whole source, unless its form shows that it vanishes with u.
    injecting: Option<Formula>,
    /// The source without the terms that only inject, if any is left.
    reacting: Option<Formula>,
    reaction_vanishes_with_u: bool,
    reaction_depends_on_space: bool,
    /// Its costly parts that depend on the place alone, and what it is in terms of those.
    by_coefficients: Option<(Vec<Expression>, Expression)>,
    tabulated: Option<(Tabulated, bool)>,
}

impl Source {
    pub(super) fn new(source: Option<&Formula>) -> Self {
        let reacting = source.and_then(|source| Some(source.with(source.expression.reaction()?)));
        // Its injected part may need the place itself.
        let is_plain = |reacting: &&Expression| reacting.vanishes_with_u() || !reacting.depends_on_u();
        let plain = reacting.as_ref().map(|reacting| &reacting.expression).filter(is_plain);
        Self {
            tabulated: reacting
                .as_ref()
                .map(|Formula { expression, .. }| (Tabulated::new(expression), !expression.vanishes_with_u())),
            by_coefficients: plain.and_then(Expression::with_coefficients),
            injecting: source.cloned().filter(|source| !source.expression.vanishes_with_u()),
            reaction_vanishes_with_u: reacting.as_ref().is_none_or(|reacting| reacting.expression.vanishes_with_u()),
            reaction_depends_on_space: reacting.as_ref().is_some_and(|reacting| reacting.expression.depends_on_space()),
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

    #[inline]
    pub fn reaction_depends_on_space(&self) -> bool {
        self.reaction_depends_on_space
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
        u.through(rate - self.injected_part(expression, point, time, rate), by_u)
    }

    /// The reaction with the injection left in, and whether that is its positive part at u = 0. If not, it has none.
    pub fn tabulated(&self) -> Option<&(Tabulated, bool)> {
        self.tabulated.as_ref()
    }

    /// Up to three functions of the place that the reaction is cheaper with, if their values are stored.
    pub fn coefficients(&self) -> &[Expression] {
        self.by_coefficients.as_ref().map_or(&[], |(coefficients, _)| coefficients)
    }

    /// The reaction and its derivative by u at eight places. They are given by x, y and z, or if they `are_stored`, by
    /// their [coefficients](Source::coefficients).
    #[inline(always)]
    pub fn reactions(&self, [x, y, z]: [Lanes; 3], are_stored: bool, time: f64, u: Lanes) -> [Lanes; 2] {
        let Some(Formula { expression, .. }) = &self.reacting else { return [0.0.into(); 2] };
        let expression = self.by_coefficients.as_ref().filter(|_| are_stored).map_or(expression, |(_, rest)| rest);
        let [mut rates, by_u] = expression.evaluate_each(&[x.0, y.0, z.0, [time; LANES], u.0]);
        if !self.reaction_vanishes_with_u {
            for lane in 0..LANES {
                rates[lane] -= self.injected_part(expression, [x.0[lane], y.0[lane], z.0[lane]], time, rates[lane]);
            }
        }
        [Lanes(rates), Lanes(by_u)]
    }

    /// How much of the `rate` that the `reacting` terms have at some u is injection.
    #[inline]
    fn injected_part(&self, reacting: &Expression, point: Point, time: f64, rate: f64) -> f64 {
        if self.reaction_vanishes_with_u {
            0.0
        } else if reacting.depends_on_u() {
            self.injection(point, time).unwrap_or(f64::NAN)
        } else {
            rate.max(0.0)
        }
    }
}
