//! Judges what held nodes hand on, over the whole run.
//!
//! A held node sends mass back to the neighbour that it came from. Sign and mass survive that, so they cannot show
//! whether the answer does. The measure is the share of all the mass moved so far that was sent back.

use super::constants::{SENT_BACK, SENT_BACK_AT_ONCE};
use crate::problem::Domain;
use crate::problem::state::{NOBODY, Node, Role};
use serde::{Deserialize, Serialize};

/// Totals in units of mass. A checkpoint stores them.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Handover {
    #[serde(rename = "handed")]
    pub(super) sent_back: f64,
    pub(super) moved: f64,
}

impl Handover {
    pub fn plus(self, step: Self) -> Self {
        Self { sent_back: self.sent_back + step.sent_back, moved: self.moved + step.moved }
    }

    /// Whether a `step` sends back too much. Some of the `peak_mass` counts as moved from the start, so that the first
    /// steps do not stand for the run.
    pub(super) fn is_overdrawn_by(self, step: Self, peak_mass: f64) -> bool {
        let share = |all: Self| all.sent_back / (all.moved + SENT_BACK_AT_ONCE * peak_mass);
        let is_much = step.sent_back > (SENT_BACK_AT_ONCE * step.moved).max(0.1 * SENT_BACK * peak_mass);
        let is_lasting = (step.sent_back / step.moved).min(share(self)) > 0.5 * SENT_BACK_AT_ONCE;
        is_much && share(self.plus(step)) > SENT_BACK || is_lasting && step.sent_back > 0.0
    }
}

/// The owned nodes that are held, and what each sends back. What a front node hands to its target counts by the share
/// of a cell between them. What it draws from a wall where u is given does not: that fills its cells early, once, and
/// no node pays for it.
pub(super) fn sent_back<const N: usize>(domain: &Domain<N>, nodes: &[Node]) -> Vec<(usize, f64)> {
    let is_given = |id: u64| domain.region.find(id).is_some_and(|node| nodes[node].role == Role::PRESCRIBED);
    let weighed = |node: &Node| match node.handed > 0.0 {
        true if is_given(node.heir) => 0.0,
        true => node.handed * (1.0 - node.eta),
        false => -node.handed,
    };
    let held = domain.owned_where(nodes, |node| node.role == Role::HELD && node.heir != NOBODY);
    held.into_iter().map(|node| (node, weighed(&nodes[node]))).collect()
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
            run.is_overdrawn_by(step(sent_back, 2e-4), 1.0)
        };
        assert!(!is_too_much(10, 1e-4) && is_too_much(3000, 1e-4) && !is_too_much(1_000_000, 4e-6));
        assert!(Handover::default().is_overdrawn_by(step(0.05, 0.1), 1.0));
    }
}
