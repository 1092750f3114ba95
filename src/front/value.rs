//! The local update of a wet node's value.

use super::rules::Rule;
use super::thresholds::*;
use super::{Relaxation, wettest_neighbour};
use crate::fem::Equations;
use crate::physics::{Dual, Scalar};
use crate::state::{Flag, Node, Role};

impl<const N: usize> Relaxation<'_, N> {
    /// Solves for the value of an unsettled wet node, or holds it, or dries it.
    pub(super) fn solve_value(&self, nodes: &[Node], node: usize) -> Option<Node> {
        let mut state = *Some(&nodes[node]).filter(|state| state.role == Role::WET && state.is(Flag::Unsettled))?;
        let Equations { model, domain, .. } = self.equations;
        let around = domain.region.neighbours(node).map(|other| nodes[other].value).fold(0.0, f64::max);
        let mut least = self.vanishing_value(node, around);
        let mut fallback = 0.0;
        if state.is(Flag::Anchored) {
            let floor = self.floor(node, &state, around);
            let (excess, _) = self.value_equation::<f64>(nodes, node, floor);
            if excess < 0.0 && !state.is_locked::<N>() {
                least = floor;
            } else if let Some(heir) = self.heir_of_value(nodes, node) {
                model.set_value(&mut state, floor);
                state.hold_value(excess, domain.mesh().ids[heir]);
                return Some(state);
            } else if state.reversals < 2 * LOCKED {
                // It answers for its held neighbours, whose last word may be out of date. Newton's method will tell.
                fallback = floor.min(state.value).max(least);
            }
        }
        let (at_least, _) = self.value_equation::<f64>(nodes, node, least);
        if at_least >= 0.0 {
            model.set_value(&mut state, fallback);
            state.count_setback();
            return Some(state);
        }
        let highest = model.limit(HIGHEST_ROOT) * around.max(state.value).max(least);
        let (value, elasticity) = self.root(nodes, node, [least, highest], at_least);
        model.set_value(&mut state, value);
        Some(Node { elasticity, ..state })
    }

    fn value_equation<T: Scalar>(&self, nodes: &[Node], node: usize, value: f64) -> (f64, f64) {
        let is_rigid = self.equations.model.m > RIGID_M && Rule::RigidSatellites.applies::<N>();
        self.equations.value_equation_with::<T>(nodes, node, value, is_rigid)
    }

    /// The value below which a node dries, if its wettest neighbour has the value `around`.
    fn vanishing_value(&self, node: usize, around: f64) -> f64 {
        let Equations { model, old, lumping, .. } = self.equations;
        let share = model.value_of(VANISHING).min(model.limit(VANISHING));
        if old[node].is_wet() {
            (share * around.min(old[node].value)).max(f64::MIN_POSITIVE)
        } else if lumping.is_lumped(node) {
            self.negligible
        } else {
            self.negligible.max(share * around)
        }
    }

    /// The root of the node's equation in a bracket, and the elasticity there. Near 0 the residual is the constant
    /// `at_low` plus a power of the value, so Newton's method runs on the logarithms of both.
    fn root(&self, nodes: &[Node], node: usize, [mut low, mut high]: [f64; 2], at_low: f64) -> (f64, f64) {
        let model = self.equations.model;
        let (mut value, mut elasticity) = (nodes[node].value.max(model.limit(MOST_GROWTH) * low), 1.0);
        for _ in 0..VALUE_STEPS {
            let (residual, slope) = self.value_equation::<Dual<f64, N>>(nodes, node, value);
            *(if residual < 0.0 { &mut low } else { &mut high }) = value;
            let (rise, last) = (residual - at_low, value);
            let next = value * (-at_low / rise).powf(rise / (slope * value));
            let is_trusted = slope > 0.0 && next >= low && next <= high;
            (value, elasticity) = match is_trusted {
                true => {
                    (next, (slope * last / rise).clamp(ELASTICITIES[0] * model.exponent().min(1.0), ELASTICITIES[1]))
                }
                false => (low.sqrt() * high.sqrt(), 1.0),
            };
            let settled = model.limit(if is_trusted { NEWTON_SETTLED } else { HALVING_SETTLED });
            if (value / last - 1.0).abs() < settled - 1.0 {
                break;
            }
        }
        (value, if model.has_soft_front() { model.exponent() } else { elasticity })
    }

    /// The value at which an anchored node is held if its equation asks for less.
    fn floor(&self, node: usize, state: &Node, around: f64) -> f64 {
        let (model, old) = (self.equations.model, self.equations.old[node].value);
        let share = model.limit(FLOOR).min(model.value_of(FLOOR_OF_U));
        let floor = share * if around > 0.0 { old.min(around) } else { old };
        if state.is_locked::<N>() { floor.max(state.value.min(old)) } else { floor }
    }

    /// Of two wet nodes that are held in the same pass, only the wetter may inherit, so there are no cycles.
    fn heir_of_value(&self, nodes: &[Node], node: usize) -> Option<usize> {
        let can_inherit = |other: usize| {
            let other = &nodes[other];
            let stays = other.is(Flag::Anchored) && other.role == Role::WET && !other.is(Flag::Unsettled);
            stays || other.role != Role::HELD && other.value > CLEARLY_MORE * nodes[node].value
        };
        wettest_neighbour(self.equations.domain, nodes, node, can_inherit)
    }

    /// Releases a held wet node once it lacks mass, or has lost its heir. A far wetter neighbour becomes its heir.
    pub(super) fn review_held_value(&self, nodes: &[Node], node: usize, state: &mut Node, may_rise: bool) {
        let (domain, least) =
            (self.equations.domain, FAR_MORE * self.heir(nodes, state).map_or(0.0, |heir| heir.value));
        let is_better = |other: usize| nodes[other].role != Role::HELD && nodes[other].value > least;
        if least > 0.0
            && Rule::Retarget.applies::<N>()
            && let Some(heir) = wettest_neighbour(domain, nodes, node, is_better)
        {
            state.heir = domain.mesh().ids[heir];
        }
        let has_heir = self.heir(nodes, state).is_some_and(Node::is_wet);
        if !has_heir || may_rise && state.handed < 0.0 && !state.is_locked::<N>() {
            state.release_value();
        }
    }
}
