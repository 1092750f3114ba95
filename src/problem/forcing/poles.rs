//! Forcing that is infinite at some time. A load delivers the integral of a pole at the start; most others are refused.

use super::Forcing;
use super::watch::{Watch, terms_in_time};
use crate::input::case::Condition;
use crate::input::expression::{Expression, Formula};
use crate::mesh::LocalMesh;
use crate::mesh::geometry::centroid;
use crate::numerics::rule;
use crate::parallel::{Comm, Error, Result};
use crate::problem::Model;
use crate::problem::state::Interval;

/// The steepest t^(−a) whose integral can be told from one that diverges.
const STEEPEST: f64 = 0.99;
/// A step is cut into pieces that double, down to this share of it. The power of the pole gives the rest.
const SHORTEST: f64 = 1e-10;
const POINTS: usize = 5;

/// The times and durations of a rule for an `interval` of a load that goes as (t − start)^(−power).
pub(super) fn rule_after_pole(start: f64, power: f64, interval: Interval) -> Vec<(f64, f64)> {
    let (first, mut late, mut points) = (interval.start - start, interval.end - start, Vec::new());
    let least = if first > 0.0 { first } else { (SHORTEST * late).max(1e-12 * start.abs()).min(late) };
    while late > least {
        let early = least.max(0.5 * late);
        let point =
            |(shape, weight): ([f64; 2], f64)| (start + early + shape[0] * (late - early), weight * (late - early));
        points.extend(rule::<2>(2, POINTS).into_iter().map(point));
        late = early;
    }
    points.extend((first <= 0.0).then_some((start + least, least / (1.0 - power))));
    points
}

/// `limit` gives the power that a term's pole at the start must stay under.
fn check(formula: &Formula, watch: &Watch, limit: impl Fn(&Expression) -> f64) -> Result<()> {
    for term in terms_in_time(&formula.expression) {
        let (key, start) = (&formula.key, watch.extent[3].low);
        if let Some(time) = term.later_pole(&watch.extent) {
            return Err(Error::input(format!("{key} is infinite at t = {time:.6e}; only the start may have a pole")));
        } else if let Some(power) = term.pole_at_start(&watch.extent).filter(|&power| power >= STEEPEST * limit(&term))
        {
            let cause =
                if limit(&term) > 0.0 { "the mass that it moves is infinite" } else { "is a sink or depends on u" };
            return Err(Error::input(format!(
                "{key} is infinite at the start, t = {start}, where it goes as the time to the power {:.2}, and {cause}; start a little later",
                -power
            )));
        }
    }
    Ok(())
}

impl<const N: usize> Forcing<N> {
    /// Collective. Refuses the poles that no step could follow. Call after [`Forcing::watch`].
    pub fn check_poles(&self, comm: Comm, model: &Model<N>, mesh: &LocalMesh<N>) -> Result<()> {
        for (boundary, watch) in self.boundaries.iter().zip(&self.boundary_watches) {
            // A value of t^(−a) lets in a mass of t^((1 − a (m + 2 p − 2))/p).
            let exponents = model.case.exponents();
            let limit = if boundary.condition == Condition::Value {
                1.0 / (exponents.m + 2.0 * exponents.p - 2.0)
            } else {
                1.0
            };
            check(&boundary.formula, watch, |term| if term.depends_on_u() { 0.0 } else { limit })?;
        }
        if let Some((source, watch)) = model.source.as_ref().zip(self.source_watch()) {
            check(source, watch, |term| f64::from(!term.depends_on_u() && !watch.of(term).may_be_negative()))?;
        }
        let others = self.wells.iter().map(|well| &well.rate).chain(&self.coefficients);
        others.zip(&self.other_watches).try_for_each(|(formula, watch)| check(formula, watch, |_| 1.0))?;
        // Rounding may put a node just beside a pole, where the value is finite.
        let values = self.boundaries.iter().filter(|boundary| boundary.condition == Condition::Value && N > 2);
        let mut facets =
            values.flat_map(|boundary| self.simplices(mesh, boundary).map(move |corners| (&boundary.formula, corners)));
        comm.agree(facets.try_for_each(|(formula, corners)| {
            let pole = corners.into_iter().find(|&corner| formula.has_pole_at(corner, centroid(&corners), self.run[1]));
            pole.map_or(Ok(()), |corner| Err(formula.refuse(corner, self.run[1], "is infinite")))
        }))
    }
}
