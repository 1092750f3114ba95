//! Where the slope of u^m behind a front node says that the node can be.
//!
//! The equation of an enclosed node, or of one among irregular tetrahedra, can hardly depend on its
//! position. Unchecked, the first would close a hole early and the second would draw a film out into
//! the dry region.

use super::{Relaxation, Slopes, snap};
use crate::fem::{Equations, Flag, NOBODY, Node, Role};
use crate::mesh::geometry::{ORIGIN, dot, norm, sub};

/// In 3D a node moves along its rail at most this many times as fast as the front.
const FASTEST: f64 = 2.5;
/// A node may always advance at this share of the speed that the slope along its own rail gives. Where that is all the
/// slope behind it, as in a corner, the node would otherwise be credible wherever it is, and never move.
const SLOWEST: f64 = 0.2;
/// The largest share of its rail by which a node is moved ahead of its equation.
const LONGEST_GUESS: f64 = 0.3;

impl<const N: usize> Relaxation<'_, N> {
    /// How far the front moves in this step per unit slope of u^m: its speed is κ/m times that slope.
    fn reach_per_slope(&self, node: usize) -> f64 {
        let Equations { model, domain, interval, .. } = self.equations;
        interval.length() * domain.kappa_around(node) / model.m
    }

    /// Moves a sliding node with the front. A node that set out alone would be stopped by the flat cells around it.
    pub(super) fn guess_position(&self, nodes: &[Node], node: usize, slopes: &Slopes) -> Option<Node> {
        let mut state = Some(nodes[node]).filter(|state| state.role == Role::SLIDING)?;
        let slope = slopes.at(node);
        let fall = dot::<N>(slope, state.rail).max(0.3 * norm(slope) * norm(state.rail));
        let change = (self.reach_per_slope(node) * dot::<N>(slope, slope) / fall).min(LONGEST_GUESS);
        state.slide_to(snap(state.eta - change).clamp(state.bounds[0].min(state.eta), state.eta));
        (fall > 0.0).then_some(state)
    }

    /// The least `eta` that is credible.
    pub(super) fn furthest(&self, node: usize, state: &Node, heir: Option<&Node>, slopes: &Slopes) -> f64 {
        let Some(target) = heir.filter(|_| state.rail != ORIGIN && !state.is(Flag::Fed)) else { return -1.0 };
        if slopes.is_frozen() {
            return if state.restrained > 0 && state.role == Role::HELD { state.eta } else { -1.0 };
        }
        let old = &self.equations.old[node];
        let (level, length) = (self.equations.model.u_pow_m(target), norm(state.rail));
        let gap = slopes.expected_gap(node, state.rail, level);
        let mut furthest = 1.0 - if state.is(Flag::Enclosed) { gap } else { 1.3 * gap + 0.05 };
        if N == 4 && old.target == state.target {
            let slope = norm(slopes.at(node)).max(level / ((1.0 - old.eta) * length));
            furthest = furthest.max(old.eta - FASTEST * self.reach_per_slope(node) * slope / length);
        }
        if old.target == state.target {
            let own_slope = level / ((1.0 - old.eta) * length);
            furthest = furthest.min(old.eta - SLOWEST * self.reach_per_slope(node) * own_slope / length);
        }
        snap(furthest.max(-1.0)).min(state.bounds[1])
    }

    /// Whether the front may have come as far as a node at X0. This restrains the nodes in 3D that have no rail.
    pub(super) fn is_reached(&self, node: usize, state: &Node, heir: Option<&Node>, slopes: &Slopes) -> bool {
        if N < 4 || state.rail != ORIGIN || state.heir == NOBODY || state.is(Flag::Fed) || state.is(Flag::Drain) {
            return true;
        }
        let Equations { model, domain, .. } = self.equations;
        let (Some(heir), Some(at)) = (heir, domain.region.find(state.heir)) else { return false };
        let edge = sub(domain.mesh().points[at], domain.mesh().points[node]);
        !slopes.is_frozen() && slopes.expected_gap(node, edge, model.u_pow_m(heir)) > 0.9
    }

    /// Makes a sliding node's restraint one of its bounds, for the iterations that do without slopes.
    pub(super) fn keep_restraint(&self, nodes: &[Node], node: usize, slopes: &Slopes) -> Option<Node> {
        let mut state = Some(nodes[node]).filter(|state| state.rail != ORIGIN)?;
        let heir = self.equations.domain.region.find(state.heir).map(|heir| &nodes[heir]);
        state.bounds[0] = state.bounds[0].max(self.furthest(node, &state, heir, slopes).min(snap(state.eta) - 1e-3));
        Some(state)
    }
}
