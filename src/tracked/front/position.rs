//! The local update of a front node's position: that of the paper's Algorithm 3, along the node's rail.

use super::conditions::sheds;
use super::overshoot::{full_reach, has_stuck_successor};
use super::snap::SNAP;
use super::thresholds::{FIRST_SHARE, HALVINGS, LOCAL_ACCURACY, TRIFLE};
use super::{Relaxation, Slopes, snap, snap_if_far};
use crate::mesh::geometry::ORIGIN;
use crate::problem::state::{Flag, Node, Role};
use crate::tracked::Slide;

impl<const N: usize> Relaxation<'_, N> {
    /// The new state of a sliding or held node, if it changes.
    pub(super) fn solve_position(
        &self,
        nodes: &[Node],
        node: usize,
        slopes: &Slopes,
        may_wet: bool,
        slide: &mut Slide,
    ) -> Option<Node> {
        let mut state = nodes[node];
        let mut is_due = state.is(Flag::Unsettled);
        state.mark(Flag::Unsettled, false);
        if state.role != Role::SLIDING && state.role != Role::HELD {
            return is_due.then_some(state);
        }
        let heir = self.heir(nodes, &state).filter(|heir| heir.is_wet());
        let furthest = self.furthest(node, &state, heir, slopes);
        is_due |= heir.is_some_and(|heir| heir.is(Flag::Unsettled)) || is_off_its_restraint(&state, furthest);
        if state.role == Role::SLIDING && !is_due {
            return None;
        }
        let is_free = !state.is_locked::<N>();
        if state.role == Role::HELD {
            let residual = self.equations.residual_in_place(nodes, node, &state);
            if !review_hold(&mut state, residual, is_free, is_due) {
                return Some(state);
            }
        }
        self.equations.slide_of(nodes, node, &state, state.rail, slide);
        place(&mut state, slide, furthest);
        let (domain, may_go_on) =
            (self.equations.domain, is_free && !state.is(Flag::FullReach) && !state.is(Flag::Fed));
        if state.wants_to_wet()
            && may_go_on
            && state.rail != ORIGIN
            && has_stuck_successor(domain, nodes, &self.normals, node)
        {
            state.mark(Flag::FullReach, true);
            state.bounds[0] = state.eta.min(full_reach(domain, node, state.rail));
            self.equations.slide_of(nodes, node, &state, state.rail, slide);
            place(&mut state, slide, furthest);
        }
        let has_arrived = state.wants_to_wet() && self.is_reached(node, &state, heir, slopes);
        if has_arrived && may_wet && is_free && !state.is_left_behind::<N>() {
            self.wet_or_drain(&mut state, node, heir);
        }
        Some(state)
    }

    fn wet_or_drain(&self, state: &mut Node, node: usize, heir: Option<&Node>) {
        let (model, surplus) = (self.equations.model, -state.handed);
        if state.is(Flag::Drain) {
            return state.drain();
        }
        let mut guess = model.value_of(surplus / self.equations.domain.capacity(node));
        if let Some(heir) = heir {
            let on_the_slope = heir.value * state.eta / (state.eta - 1.0);
            guess = guess.min(model.value_of(FIRST_SHARE).max(FIRST_SHARE) * heir.value).max(on_the_slope);
        }
        if guess > self.negligible || heir.is_some_and(|heir| TRIFLE * heir.value > self.negligible) {
            state.turn_wet();
            model.set_value(state, guess.max(self.negligible));
        }
    }
}

fn is_off_its_restraint(state: &Node, furthest: f64) -> bool {
    match state.role {
        Role::SLIDING => state.eta < furthest - LOCAL_ACCURACY,
        _ => state.restrained > 0 && (state.eta - furthest).abs() > LOCAL_ACCURACY,
    }
}

/// Gives a held node its present `residual` to hand on, and tells whether to place it anew.
fn review_hold(state: &mut Node, residual: f64, is_free: bool, is_due: bool) -> bool {
    state.handed = residual;
    let is_reversed = residual * f64::from(state.pushed) < 0.0;
    if is_free && is_reversed {
        state.count_setback();
    }
    is_free && (is_reversed || is_due || state.wants_to_wet())
}

/// Slides the node to the root of its equation, or holds it at the end of its range. A positive residual means too
/// much mass, and moves the node towards its target.
fn place(state: &mut Node, slide: &Slide, furthest: f64) {
    // Places are kept as `eta`, not as moves, so that a snapped one stays exactly on its grid.
    let (eta, room) = (state.eta, slide.room(2.0 * SNAP).map(|limit| snap(state.eta + limit)));
    let range = state.range(room, furthest);
    let start = eta.clamp(range[0], range[1]);
    let inwards = sheds(slide.residual(start - eta));
    let end = range[usize::from(inwards)];
    let at_end = slide.residual(end - eta);
    if sheds(at_end) != inwards {
        let root = slide.root(start - eta, end - eta, HALVINGS);
        state.slide_to(snap_if_far(eta, root).clamp(range[0], range[1]));
        return state.start_sliding();
    }
    if state.rail != ORIGIN {
        state.slide_to(end);
    }
    state.hold_on_rail(at_end);
    state.restrained = u8::from(!inwards && furthest > state.bounds[0] && end == furthest);
}
