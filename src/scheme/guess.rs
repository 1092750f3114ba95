//! The state that a step starts its iterations from.

use super::balance::Opening;
use crate::fem::{Equations, Flag, NOBODY, Node, Role};
use crate::front::{NEAREST, least_eta};
use crate::mesh::geometry::ORIGIN;

/// The share of its rail by which a node that was pushed beyond the front may return in one step.
const YIELDED_RETREAT: f64 = 0.125;

/// A front node leaves its target for a neighbour towards which u^m is steeper by the inverse of this.
const FILM: f64 = 0.01;

/// Collective. Marks what `coupled` needs to know of each node in this step.
pub(super) fn assign_rules<const N: usize>(equations: &Equations<N>, opening: &Opening, nodes: &mut [Node]) {
    let Equations { model, domain, old, .. } = equations;
    for (node, state) in nodes[..domain.mesh().owned].iter_mut().enumerate() {
        let has_sink = opening.sinks.get(node).is_some_and(|&sink| sink > 0.0);
        state.mark(Flag::Anchored, !has_sink && state.is_wet() && state.role == Role::WET);
        // Both the pumps and the given values of this step are yet to claim their nodes.
        if state.is(Flag::Drain) && state.role == Role::PRESCRIBED {
            state.role = if state.is(Flag::Front) { Role::SLIDING } else { Role::IDLE };
            state.mark(Flag::Unsettled, true);
        }
        state.mark(Flag::Drain, equations.demand(node) > 0.0);
        if !equations.lumping.is_steep(node) {
            continue;
        }
        state.elasticity = model.exponent();
        // A front node of a thin film that a wave has reached belongs to the wave.
        if let Some(target) = domain.region.find(state.target).filter(|_| state.role == Role::SLIDING) {
            let wettest = domain.region.neighbours(node).map(|other| old[other].value).fold(0.0, f64::max);
            if old[target].value < FILM * (1.0 - state.eta) * wettest {
                state.target = NOBODY;
            }
        }
    }
    domain.mesh().halo.exchange(nodes);
}

/// Turns a node's state at the end of a step into its first guess for the next.
pub(super) fn begin<const N: usize>(node: &mut Node, may_retreat: bool) {
    (node.reversals, node.handed, node.elasticity) = (0, 0.0, 1.0);
    node.origin = node.displacement;
    node.mark(Flag::Fed, false);
    node.mark(Flag::Yielded, node.is(Flag::Yielded) && node.role != Role::SLIDING);
    let retreat = if may_retreat { 1.0 } else { YIELDED_RETREAT * f64::from(node.is(Flag::Yielded)) };
    node.bounds = [least_eta::<N>(node), if node.rail == ORIGIN { 0.0 } else { NEAREST.min(node.eta + retreat) }];
    if node.role == Role::HELD && node.is_wet() {
        (node.role, node.heir) = (Role::WET, NOBODY);
    } else if node.role == Role::HELD {
        node.role = if node.is(Flag::Front) { Role::SLIDING } else { Role::IDLE };
    }
    node.mark(Flag::Unsettled, node.role == Role::SLIDING);
}
