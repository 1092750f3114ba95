//! Where the slope of u^m behind a front node says that the node can be.
//!
//! The equation of a node can hardly depend on its place if it is enclosed, if its target is drying, or among irregular
//! tetrahedra. There its gap to its target obeys
//!
//! gap ≤ max(the gap that the slope gives, the old gap + [`SLOWEST`] × the front's advance),
//!
//! where all but an enclosed node have some [`LEAD`] on the first. In a corner a node's own rail gives the slope, and the first
//! bound alone would never let it move. A node with no rail has the gap 1, and turns wet only once that is allowed.

use super::rules::Rule;
use super::slopes::limits_rear;
use super::thresholds::{LARGE_CHANGE, LEAD, SLOWEST, STEEP};
use super::{Relaxation, Slopes, snap};
use crate::mesh::Point;
use crate::mesh::geometry::{ORIGIN, dot, norm, scale, sub};
use crate::problem::state::{Flag, NOBODY, Node, Role};
use crate::tracked::Equations;

/// An `eta` beyond the end of every rail.
const UNRESTRAINED: f64 = -1.0;

impl<const N: usize> Relaxation<'_, N> {
    /// How far a front with this `slope` of u^m behind it advances in the step.
    fn advance(&self, node: usize, slope: Point) -> f64 {
        let Equations { model, domain, interval, .. } = self.equations;
        let cell = domain.fastest_cell(node);
        let (kappa, ground) =
            (domain.kappa[cell] * domain.kappa_gain(cell, interval.end, [0.0; 2]), domain.ground(cell));
        interval.length() * model.equation.front_speed(kappa, ground, slope)
    }

    /// Moves a sliding node with the front.
    pub(super) fn guess_position(&self, nodes: &[Node], node: usize, slopes: &Slopes) -> Option<Node> {
        let mut state = *Some(&nodes[node]).filter(|state| state.role == Role::SLIDING)?;
        let slope = slopes.at(node);
        let fall = dot::<N>(slope, state.rail).max(STEEP * norm(slope) * norm(state.rail));
        let change = (self.advance(node, slope) * norm(slope) / fall).clamp(-LARGE_CHANGE, LARGE_CHANGE);
        let end = if change < 0.0 { state.bounds[1].max(state.eta) } else { state.bounds[0].min(state.eta) };
        state.slide_to(snap(state.eta - change).clamp(end.min(state.eta), end.max(state.eta)));
        (fall > 0.0).then_some(state)
    }

    /// The least `eta` that is credible.
    pub(super) fn furthest(&self, node: usize, state: &Node, heir: Option<&Node>, slopes: &Slopes) -> f64 {
        let Some(target) = heir.filter(|_| state.rail != ORIGIN && !state.is(Flag::Fed)) else { return UNRESTRAINED };
        if slopes.is_frozen() {
            return if state.restrained > 0 && state.role == Role::HELD { state.eta } else { UNRESTRAINED };
        }
        let (level, length) = (self.equations.model.u_pow_m(target), norm(state.rail));
        let gap = slopes.expected_gap(node, state.rail, level);
        let Equations { model, domain, old, .. } = self.equations;
        let is_absorbed = || {
            model.equation.source.reacts()
                && domain.region.find(state.heir).is_some_and(|heir| target.value < old[heir].value)
        };
        let recedes =
            limits_rear(model) && self.may_retreat && (self.advance(node, slopes.at(node)) < 0.0 || is_absorbed());
        let mut furthest = match state.is(Flag::Enclosed) {
            true => 1.0 - gap,
            false if recedes || N == 4 && Rule::Restraint.applies::<N>() => 1.0 - (LEAD[0] * gap + LEAD[1]),
            false => UNRESTRAINED,
        };
        let old = &self.equations.old[node];
        if furthest != UNRESTRAINED && old.target == state.target {
            let own_slope = scale(level / ((1.0 - old.eta) * length * length), state.rail);
            furthest = furthest.min(old.eta - SLOWEST * self.advance(node, own_slope).max(0.0) / length);
        }
        snap(furthest.max(UNRESTRAINED)).min(state.bounds[1])
    }

    /// Whether the front may have come as far as a node at X0. This restrains the nodes that have no rail.
    pub(super) fn is_reached(&self, node: usize, state: &Node, heir: Option<&Node>, slopes: &Slopes) -> bool {
        let is_forced = state.heir == NOBODY || state.is(Flag::Fed) || state.is(Flag::Drain);
        if state.rail != ORIGIN || state.is_pinned() || is_forced || N < 4 || !Rule::Restraint.applies::<N>() {
            return true;
        }
        let Equations { model, domain, .. } = self.equations;
        let (Some(heir), Some(at)) = (heir, domain.region.find(state.heir)) else { return false };
        let edge = sub(domain.mesh().points[at], domain.mesh().points[node]);
        !slopes.is_frozen() && LEAD[0] * slopes.expected_gap(node, edge, model.u_pow_m(heir)) + LEAD[1] > 1.0
    }
}
