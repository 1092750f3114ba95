//! How far a Newton update is trusted.

use super::thresholds::{FIRST_SHARE, LARGE_CHANGE, LOCKED, MOST_CHANGE, OVERSHOOT, PATIENCE, TRIFLE};
use super::{Relaxation, snap, snap_if_far};
use crate::problem::Model;
use crate::problem::state::{Flag, Node, Role};

/// Applies the Newton updates of one iteration.
#[derive(Clone, Copy)]
pub struct Update<'a, const N: usize> {
    pub model: &'a Model<N>,
    pub peak: f64,
    /// The Newton updates so far.
    pub iteration: u32,
}

/// What became of an update.
#[derive(Clone, Copy)]
struct Applied {
    is_large: bool,
    is_stopped: bool,
}

impl<'a, const N: usize> Update<'a, N> {
    pub fn new(relaxation: &Relaxation<'a, N>, iteration: u32) -> Self {
        Self { model: relaxation.equations.model, peak: relaxation.peak, iteration }
    }

    /// Changes the node's unknown as far as `change` can be trusted. Changes of role are left to the local solves,
    /// until a node has been sent to them so often that the two must be undoing each other.
    pub fn apply(&self, node: &mut Node, change: f64) {
        let Applied { is_large, is_stopped } = match node.role {
            Role::WET => self.change_value(node, change),
            Role::SLIDING => change_place(node, change),
            _ => return node.handed += change,
        };
        if is_stopped || is_large && self.iteration >= PATIENCE {
            node.count_setback();
        }
        node.mark(Flag::Unsettled, is_large || is_stopped);
        if node.is_locked::<N>() && node.is(Flag::Unsettled) {
            self.stop_circling(node, is_stopped);
        }
    }

    /// Takes Newton's step in the variable that the node's own equation is linear in. For a large m that is a high
    /// power of the change, so a low value may not leap far over the peak.
    fn change_value(&self, node: &mut Node, change: f64) -> Applied {
        let (model, before) = (self.model, node.value);
        let growth = 1.0 + node.elasticity * change / before;
        let ratio = if node.elasticity == 1.0 { growth } else { growth.max(0.0).powf(1.0 / node.elasticity) };
        let factor = if growth > 0.0 { ratio.max(TRIFLE) } else { FIRST_SHARE };
        let highest = if before < self.peak { MOST_CHANGE * self.peak } else { f64::INFINITY };
        model.set_value(node, highest.min(before * factor));
        model.note_update(node, node.value - before);

        let is_large = (ratio - 1.0).abs() > LARGE_CHANGE;
        Applied { is_large, is_stopped: growth <= 0.0 }
    }

    fn stop_circling(&self, node: &mut Node, is_stopped: bool) {
        match node.role {
            Role::SLIDING => {
                node.slide_to(snap(node.eta).clamp(node.bounds[0], node.bounds[1]));
                node.lock_in_place();
            }
            _ if is_stopped || node.reversals >= 2 * LOCKED => self.model.set_value(node, 0.0),
            _ => node.mark(Flag::Unsettled, false),
        }
    }
}

fn change_place(node: &mut Node, change: f64) -> Applied {
    let (gap, [low, high]) = (1.0 - node.eta, node.bounds);
    let wanted =
        snap_if_far(node.eta, change.clamp((1.0 - MOST_CHANGE) * gap - OVERSHOOT, (1.0 - 1.0 / MOST_CHANGE) * gap));
    node.slide_to(wanted.clamp(low, high));
    Applied { is_large: change.abs() > LARGE_CHANGE * gap, is_stopped: node.eta != wanted }
}
