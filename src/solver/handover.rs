//! Judges what held nodes hand on, over the whole run.
//!
//! A held node sends mass back to the neighbour that it came from. Sign and mass survive that, so they cannot show
//! whether the answer does. The measure is the share of all the mass moved so far that was sent back.

use super::Solved;
use crate::problem::Domain;
use crate::problem::state::{NOBODY, Node, Role};
use serde::{Deserialize, Serialize};

/// Above this share, a step that adds much is cut. If that does not help, its worst nodes are no longer tracked.
const TOO_MUCH: f64 = 0.03;
/// This share of the peak mass counts as moved from the start, so that the first steps do not stand for the run.
const HEAD_START: f64 = 0.2;
/// A step adds much if it sends back this share of what it moves.
const MUCH: f64 = 0.2;

/// Totals in units of mass. A checkpoint stores them.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Handover {
    #[serde(rename = "handed")]
    sent_back: f64,
    moved: f64,
}

impl Handover {
    /// Collective. Of one step. What a front node hands to its target counts by the share of a cell between them.
    /// What it draws from a wall where u is given does not: that fills its cells early, once, and no node pays for it.
    pub fn of<const N: usize>(domain: &Domain<N>, solved: &Solved) -> Self {
        let is_given = |id: u64| domain.region.find(id).is_some_and(|node| solved.nodes[node].role == Role::PRESCRIBED);
        let weighed = |node: &Node| match node.handed > 0.0 {
            true if is_given(node.heir) => 0.0,
            true => node.handed * (1.0 - node.eta),
            false => -node.handed,
        };
        let owned = solved.nodes[..domain.mesh().owned].iter();
        let sum = || {
            domain.comm.sum([owned.filter(|node| node.role == Role::HELD && node.heir != NOBODY).map(weighed).sum()])[0]
        };
        Self { sent_back: if solved.balance.held_nodes > 0 { sum() } else { 0.0 }, moved: solved.balance.moved }
    }

    pub fn plus(self, step: Self) -> Self {
        Self { sent_back: self.sent_back + step.sent_back, moved: self.moved + step.moved }
    }

    /// Whether a `step` sends back too much. If so, the share of what it moves that it does.
    pub fn excess(self, step: Self, peak_mass: f64) -> Option<f64> {
        let is_much = step.sent_back > MUCH * step.moved && step.sent_back > 0.1 * TOO_MUCH * peak_mass;
        let is_steady = step.sent_back > 0.5 * MUCH * step.moved && self.share(peak_mass) > 0.5 * MUCH;
        (is_much && self.plus(step).share(peak_mass) > TOO_MUCH || is_steady).then(|| step.sent_back / step.moved)
    }

    fn share(self, peak_mass: f64) -> f64 {
        if self.sent_back > 0.0 { self.sent_back / (self.moved + HEAD_START * peak_mass) } else { 0.0 }
    }
}

/// Collective. The owned nodes that hand on most.
pub fn worst_holders<const N: usize>(domain: &Domain<N>, nodes: &[Node]) -> Vec<usize> {
    let mut held = domain.owned_where(nodes, |node| node.role == Role::HELD);
    let [most] = domain.comm.max([held.iter().map(|&node| nodes[node].handed.abs()).fold(0.0, f64::max)]);
    held.retain(|&node| nodes[node].handed.abs() > MUCH * most);
    held
}

#[cfg(test)]
mod tests {
    use super::*;

    fn step(sent_back: f64, moved: f64) -> Handover {
        Handover { sent_back, moved }
    }

    #[test]
    fn a_lock_is_too_much_in_the_end_although_no_step_sends_back_much_of_the_mass() {
        let is_too_much = |steps: usize, sent_back: f64| {
            let run = (0..steps).fold(Handover::default(), |all, _| all.plus(step(sent_back, 2e-4)));
            run.excess(step(sent_back, 2e-4), 1.0).is_some()
        };
        assert!(!is_too_much(10, 1e-4) && is_too_much(3000, 1e-4) && !is_too_much(1_000_000, 4e-6));
        assert_eq!(Handover::default().excess(step(0.05, 0.1), 1.0), Some(0.5));
    }
}
