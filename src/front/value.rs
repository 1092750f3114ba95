//! The local update of a wet node's value.

use super::{LOCKED, Relaxation, wettest_neighbour};
use crate::fem::{Equations, Flag, NOBODY, Node, Role};

/// An anchored node keeps this share of its old value, or of its wettest neighbour's if that is less. For a large m
/// it may lose more, down to the second share of its u.
const FLOOR: f64 = 0.3;
const FLOOR_OF_U: f64 = 0.6;

impl<const N: usize> Relaxation<'_, N> {
    /// Solves for the value of an unsettled wet node, or dries it. Near 0 the residual is a constant
    /// plus a power of the value, so Newton's method runs on the logarithms of both.
    pub(super) fn solve_value(&self, nodes: &[Node], node: usize) -> Option<Node> {
        let mut state = nodes[node];
        if state.role != Role::WET || !state.is(Flag::Unsettled) {
            return None;
        }
        let (model, region) = (self.equations.model, &self.equations.domain.region);
        let around = region.neighbours(node).map(|other| nodes[other].value).fold(0.0, f64::max);
        let mut floor = 0.0;
        if state.is(Flag::Anchored) {
            floor = self.hold_value(nodes, node, &mut state, around);
            if state.role == Role::HELD {
                return Some(state);
            }
        }
        let (old, vanishing) = (self.equations.old[node].value, model.value_of(1e-6).min(model.limit(1e-6)));
        let least = match old > 0.0 {
            true if state.is(Flag::Anchored) => floor,
            true => (vanishing * around.min(old)).max(f64::MIN_POSITIVE),
            false => self.negligible.max(if self.equations.lumping.is_lumped(node) { 0.0 } else { vanishing * around }),
        };
        let (at_least, _) = self.equations.value_equation(nodes, node, least);
        if at_least >= 0.0 {
            model.set_value(&mut state, 0.0);
            state.reversals = state.reversals.saturating_add(1);
            return Some(state);
        }
        let (mut low, mut high, mut value) =
            (least, model.limit(4.0) * around.max(state.value).max(least), state.value.max(model.limit(2.0) * least));
        for _ in 0..30 {
            let (residual, slope) = self.equations.value_equation(nodes, node, value);
            *(if residual < 0.0 { &mut low } else { &mut high }) = value;
            let rise = residual - at_least;
            let next = value * (-at_least / rise).powf(rise / (slope * value));
            let trusted = slope > 0.0 && next >= low && next <= high;
            state.elasticity = if model.has_soft_front() {
                model.exponent()
            } else if trusted {
                (slope * value / rise).clamp(0.05 * model.exponent().min(1.0), 20.0)
            } else {
                1.0
            };
            let last = std::mem::replace(&mut value, if trusted { next } else { low.sqrt() * high.sqrt() });
            if (value / last - 1.0).abs() < model.limit(if trusted { 1.05 } else { 1.001 }) - 1.0 {
                break;
            }
        }
        model.set_value(&mut state, value);
        Some(state)
    }

    /// Holds an anchored node at its floor if its equation asks for less. Drying it would set all its
    /// neighbours on the move, although without a sink the support never shrinks. Returns the floor.
    fn hold_value(&self, nodes: &[Node], node: usize, state: &mut Node, around: f64) -> f64 {
        let Equations { model, domain, old, .. } = self.equations;
        let (old, is_locked) = (old[node].value, state.reversals >= LOCKED);
        let floor =
            model.limit(FLOOR).min(model.value_of(FLOOR_OF_U)) * if around > 0.0 { old.min(around) } else { old };
        let floor = if is_locked { floor.max(state.value.min(old)) } else { floor };
        let (excess, _) = self.equations.value_equation(nodes, node, floor);
        if excess < 0.0 && !is_locked {
            return floor;
        }
        // Of two nodes that are held in the same pass, only the wetter may inherit, so there are no cycles.
        let value = state.value;
        let can_inherit = |other: usize| {
            let other = &nodes[other];
            let stays = other.is(Flag::Anchored) && other.role == Role::WET && !other.is(Flag::Unsettled);
            stays || other.role != Role::HELD && other.value > 1.001 * value
        };
        match wettest_neighbour(domain, nodes, node, can_inherit) {
            Some(heir) => {
                model.set_value(state, floor);
                (state.role, state.handed, state.heir) = (Role::HELD, excess, domain.mesh().ids[heir]);
            }
            None => state.mark(Flag::Anchored, false),
        }
        floor
    }

    /// Gives a held wet node its value back as its unknown once it lacks mass, or has lost its heir.
    pub(super) fn release_value(&self, nodes: &[Node], state: &mut Node, may_rise: bool) {
        let has_heir = self.equations.domain.region.find(state.heir).is_some_and(|heir| nodes[heir].is_wet());
        if !has_heir || may_rise && state.handed < 0.0 && state.reversals < LOCKED {
            (state.role, state.handed, state.heir) = (Role::WET, 0.0, NOBODY);
            state.reversals = state.reversals.saturating_add(1);
            state.mark(Flag::Unsettled, true);
        }
    }
}
