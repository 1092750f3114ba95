//! The edge of the wet region where no node follows it.

use super::thresholds::{FILM, LARGE_CHANGE, WAKE};
use crate::problem::{Domain, Model};
use crate::range::Range;
use crate::state::{Flag, Node};

/// Collective. Marks the monotone nodes that are only a film, and those at the edge of what is wet.
///
/// The monotone scheme spreads a trace of u ahead of a front and leaves one behind it. A node under [`FILM`] of the
/// peak counts as dry unless it is fed, or has been wet and is not being drained by a bed or a drift. What they drain
/// leaves a thicker trace, the [`WAKE`].
pub(crate) fn mark_edge<const N: usize>(model: &Model<N>, domain: &Domain<N>, old: &[Node], nodes: &mut [Node]) {
    let [peak] = domain.comm.max([nodes.iter().map(|node| model.u(node)).fold(0.0, f64::max)]);
    for node in domain.owned_where(nodes, Node::is_monotone) {
        let u = model.u(&nodes[node]);
        let is_draining = model.equation.is_advective && u < (1.0 - FILM) * model.u(&old[node]);
        let is_fading = || {
            let around = Range::of(domain.region.neighbours(node).map(|other| model.u(&nodes[other])));
            around.low < (1.0 - LARGE_CHANGE) * u && u < (1.0 - LARGE_CHANGE) * around.high
        };
        let is_film =
            u < FILM * peak && (old[node].state() != 2 || is_draining) || is_draining && u < WAKE * peak && is_fading();
        let is_film = is_film && u > 0.0 && !nodes[node].is(Flag::Fed);
        nodes[node].mark(Flag::Ripple, is_film);
    }
    domain.mesh().halo.exchange(nodes);
    for node in 0..domain.mesh().owned {
        if nodes[node].is_monotone() {
            let is_beside_wet = || domain.region.neighbours(node).any(|other| nodes[other].state() == 2);
            let is_front = nodes[node].state() != 2 && is_beside_wet();
            nodes[node].mark(Flag::Front, is_front);
        }
    }
    domain.mesh().halo.exchange(nodes);
}
