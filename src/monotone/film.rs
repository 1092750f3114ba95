//! The edge of the wet region where no node follows it.

use crate::numerics::Range;
use crate::problem::state::{Flag, Node};
use crate::problem::{Domain, Model};

/// Off the tracked front, a u under this share of the peak is only a film.
const FILM: f64 = 1e-5;
/// So is one under this share that is draining, if u falls by the next share from node to node there.
const WAKE: f64 = 1e-3;
const FADING: f64 = 0.3;

/// Collective. Marks the monotone nodes that are only a film, and those at the edge of what is wet.
///
/// The monotone scheme spreads a trace of u ahead of a front and leaves one behind it. A node under [`FILM`] of the
/// peak counts as dry unless it is fed, or has been wet and is not being drained by a bed or a drift. What they drain
/// leaves a thicker trace, the [`WAKE`].
pub fn mark_edge<const N: usize>(model: &Model<N>, domain: &Domain<N>, old: &[Node], nodes: &mut [Node], peak: f64) {
    for node in domain.owned_where(nodes, Node::is_monotone) {
        let u = model.u(&nodes[node]);
        let is_draining = model.equation.is_advective && u < (1.0 - FILM) * model.u(&old[node]);
        let is_fading = || {
            let around = Range::of(domain.region.neighbours(node).map(|other| model.u(&nodes[other])));
            around.low < (1.0 - FADING) * u && u < (1.0 - FADING) * around.high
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
