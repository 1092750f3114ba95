//! A node's [`Role`]s, and every transition between them. Nothing else assigns a role. Their [conditions](super::conditions) are apart.
//!
//! ```text
//!                 start_sliding                      hold_on_rail, hold_against, lock_in_place
//!        IDLE ───────────────────▶ SLIDING ────────────────────────────────────────▶ HELD
//!          ▲ ◀─────────────────────  ▲  ▲ ◀────────────────────────────────────────  │ │ │
//!          │      leave_front        │  │        start_sliding, begin_step           │ │ │
//!          │                         │  │ start_sliding, reopen_drain         drain  │ │ │
//!          │       dry, and then     │  └────────────── PRESCRIBED ◀─────────────────┘ │ │
//!          │       start_sliding     │                                        turn_wet │ │
//!          │                        WET ◀──────────────────────────────────────────────┘ │
//!          │                                                    leave_front, begin_step  │
//!          └─────────────────────────────────────────────────────────────────────────────┘
//! ```
//!
//! A wet node dries by getting the value 0, and the [`Classifier`](super::Classifier) then gives it its next role.
//! `enter_zone` makes a node of any role MONOTONE, and a wet one that leaves WET; between steps a dry one is IDLE.
//! A boundary condition claims a node in any role, by `prescribe` or `close_as_drain`. The `paper` method has no
//! sliding nodes: it switches between IDLE and WET by `constrain` and `release_constraint`, and holds by `hold_for`.
//!
//! A *setback* is an update of a node that had to be stopped or taken back. `reversals` counts those of one step.

use super::conditions::sheds;
use super::least_eta;
use super::thresholds::NEAREST;
use crate::mesh::geometry::ORIGIN;
use crate::problem::state::{Flag, NOBODY, Node, Role};

/// Along a rail.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Direction {
    /// Towards the target, which sheds mass.
    Inwards = 1,
    Outwards = -1,
}

impl Node {
    /// A node at X0 whose unknown is its value, which is still 0.
    pub const WET: Node = Node { role: Role::WET, ..Node::DRY };

    /// Turns the state at the end of a step into the first guess for the next. No node stays held.
    pub fn begin_step<const N: usize>(&mut self, may_retreat: bool) {
        (self.reversals, self.handed, self.last_update, self.elasticity) = (0, 0.0, 0.0, 1.0);
        self.origin = self.displacement;
        self.mark(Flag::Fed, false);
        let retreat = f64::from(may_retreat);
        self.mark(Flag::FullReach, false);
        self.bounds = [
            least_eta::<N>(self).min(self.eta),
            if self.rail == ORIGIN { 0.0 } else { NEAREST.min(self.eta + retreat) },
        ];
        if self.is_monotone() {
            self.role = Role::MONOTONE;
            self.keep_flags(&[]);
        } else if self.role == Role::HELD && self.is_wet() {
            // Only in an older checkpoint.
            (self.role, self.heir) = (Role::WET, NOBODY);
        } else if self.role == Role::HELD {
            self.set_free();
        }
        self.mark(Flag::Unsettled, self.role == Role::SLIDING);
    }

    /// Makes this a state that a step can start from.
    pub fn end_step(&mut self) {
        self.mark(Flag::Passed, false);
        (self.last_update, self.origin) = (0.0, self.displacement);
        if self.role != Role::HELD {
            self.handed = 0.0;
        }
        if self.role == Role::MONOTONE && !self.is_wet() {
            self.role = Role::IDLE;
        }
    }

    /// Puts the node inside the monotone zone, on its seam, or outside it.
    pub(super) fn enter_zone(&mut self, is_monotone: bool, is_pinned: bool) {
        if is_monotone != self.is_monotone() {
            (self.heir, self.handed) = (NOBODY, 0.0);
            self.keep_flags(if is_monotone { &[Flag::Front] } else { &[] });
            if self.role != Role::PRESCRIBED || !self.is_wet() {
                let when_wet = if is_monotone { Role::MONOTONE } else { Role::WET };
                self.role = if self.is_wet() { when_wet } else { Role::IDLE };
            }
        }
        if is_pinned {
            self.leave_rail();
            self.mark(Flag::Loose, false);
        }
        self.mark(Flag::Monotone, is_monotone);
        self.mark(Flag::Pinned, is_pinned);
    }

    fn set_free(&mut self) {
        self.role = if self.is(Flag::Front) { Role::SLIDING } else { Role::IDLE };
    }

    /// Makes the place on its rail the node's unknown.
    pub fn start_sliding(&mut self) {
        (self.role, self.handed) = (Role::SLIDING, 0.0);
    }

    /// For a dry node with no wet neighbour. If it still `has_mass_to_settle`, it is held and hands that on.
    pub(super) fn leave_front(&mut self, has_mass_to_settle: bool) {
        if self.role != Role::PRESCRIBED {
            self.role = if has_mass_to_settle { Role::HELD } else { Role::IDLE };
        }
    }

    /// Makes the value the node's unknown, at X0. The caller gives it a positive value.
    pub fn turn_wet(&mut self) {
        self.leave_rail();
        (self.role, self.heir, self.handed, self.last_update) = (Role::WET, NOBODY, 0.0, 0.0);
        self.keep_flags(&[Flag::Passed]);
        self.mark(Flag::Unsettled, true);
    }

    /// For a front node at the end of its range, which still has this `residual`.
    pub(super) fn hold_on_rail(&mut self, residual: f64) {
        self.handed = residual;
        self.hold_against(if sheds(residual) { Direction::Inwards } else { Direction::Outwards });
    }

    /// For a front node that may not go on in the `wanted` direction.
    pub(super) fn hold_against(&mut self, wanted: Direction) {
        (self.role, self.pushed) = (Role::HELD, wanted as i8);
    }

    /// For a front node that has had too many setbacks.
    pub(super) fn lock_in_place(&mut self) {
        self.role = Role::HELD;
    }

    /// A boundary condition gives the node its value, and its place.
    pub(super) fn prescribe(&mut self) {
        self.role = Role::PRESCRIBED;
    }

    /// For a node where u = 0 is given. It lets nothing out until the front has reached it.
    pub(super) fn close_as_drain(&mut self) {
        self.role = Role::HELD;
        self.mark(Flag::Drain, true);
        self.mark(Flag::Walled, true);
    }

    /// For a drain that the front has reached: what arrives leaves the domain.
    pub fn drain(&mut self) {
        (self.role, self.handed) = (Role::PRESCRIBED, 0.0);
    }

    /// Frees a drain of the last step, until a boundary condition claims it again.
    pub fn reopen_drain(&mut self) {
        if self.is(Flag::Drain) && self.role == Role::PRESCRIBED {
            self.set_free();
            self.mark(Flag::Unsettled, true);
        }
    }

    /// `paper`: u = 0 is imposed.
    pub fn constrain(&mut self) {
        (self.role, self.value, self.power) = (Role::IDLE, 0.0, 0.0);
    }

    /// `paper`: the value is an unknown again, wherever the node is.
    pub fn release_constraint(&mut self) {
        self.role = Role::WET;
    }

    /// `paper`: no move places the node.
    pub fn hold_for(&mut self, heir: u64) {
        (self.role, self.heir) = (Role::HELD, heir);
    }

    pub fn count_setback(&mut self) {
        self.reversals = self.reversals.saturating_add(1);
    }
}
