//! The inequalities that decide a node's role. The local updates solve them, and [`roles`](super::roles) books the result.
//!
//! A node has the residual r, which is positive if it holds too much mass. A front node has the place η on its rail,
//! which is 0 at X0 and 1 at its target, and a [range](Node::range) from η₋ to η₊.
//!
//! ```text
//! wet       Z > Z₋         r = 0     it dries if r(Z₋) ≥ 0
//! sliding   η₋ < η < η₊    r = 0
//! held      η = η₊         r ≥ 0     it hands r to its heir
//! held      η = η₋         r < 0     the same, but it turns wet if η₋ ≤ 0 and it is not restrained
//! ```
//!
//! For a front node that is mid(η − η₊, −r, η − η₋) = 0. Z₋ is the value that cannot be told from 0.

use super::rules::Rule;
use super::thresholds::LOCKED;
use crate::mesh::geometry::ORIGIN;
use crate::problem::state::{Flag, NOBODY, Node};

/// Whether a wet node dries, if this is its residual at the least value.
pub(super) fn dries(residual_at_least: f64) -> bool {
    residual_at_least >= 0.0
}

/// Whether a front node with this residual moves towards its target, which sheds mass.
pub(super) fn sheds(residual: f64) -> bool {
    residual >= 0.0
}

impl Node {
    /// η₋ and η₊: within its bounds for the step, the `room` that its wet cells leave it, and the `furthest` that a
    /// restraint allows. Where that leaves nothing, it stays where it is.
    pub(super) fn range(&self, room: [f64; 2], furthest: f64) -> [f64; 2] {
        let range = [furthest.max(self.bounds[0]).max(room[0]), self.bounds[1].min(room[1])];
        if range[0] > range[1] || self.rail == ORIGIN { [self.eta; 2] } else { range }
    }

    /// Whether a held front node has come as far as X0, of its own accord, and still lacks mass.
    pub(super) fn wants_to_wet(&self) -> bool {
        !sheds(self.handed) && self.eta <= 0.0 && self.restrained == 0
    }

    /// Whether the node has had so many setbacks that it keeps its role for the rest of the step.
    pub(super) fn is_locked<const N: usize>(&self) -> bool {
        self.reversals >= LOCKED && Rule::Lock.applies::<N>()
    }

    /// Whether the front has receded from the node, which then only has some mass to send after it.
    pub(super) fn is_left_behind<const N: usize>(&self) -> bool {
        !self.is(Flag::Front) && !self.is(Flag::Fed) && self.heir != NOBODY && Rule::LeftBehind.applies::<N>()
    }
}
