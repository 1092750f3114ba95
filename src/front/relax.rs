//! Local updates: each node solves its own equation with its neighbours held still, and changes role if it must.

use super::{Classifier, Slopes, commit, snap, snap_if_far, untangle};
use crate::fem::{Equations, Flag, NOBODY, Node, Patch, Role, Slide};
use crate::mesh::geometry::{ORIGIN, norm};
use rayon::prelude::*;

/// A node that has gone back on its role this often in one step keeps the one it has, and hands on what is left.
pub const LOCKED: u8 = 4;
/// Newton's method converges well within this many iterations unless some nodes are going round in circles.
pub const PATIENCE: u32 = 7;
/// The most rounds in one relaxation; each can wet one more layer of nodes.
const ROUNDS: usize = 4;
/// A node slides no nearer than this share of its rail to where a wet cell would be flat.
const CLEARANCE: f64 = 1e-4;

/// In 3D a node moves along its rail at most this many times as fast as the front.
const FASTEST: f64 = 2.5;

pub struct Relaxation<'a, const N: usize> {
    pub equations: &'a Equations<'a, N>,
    pub may_retreat: bool,
    /// A value this small holds no mass that could be told from rounding.
    pub negligible: f64,
}

impl<const N: usize> Relaxation<'_, N> {
    /// Collective. Updates the unsettled and the held nodes, and leaves a mesh with no inverted cell.
    /// Returns false if the front has outgrown the region. `iteration` counts the Newton updates so far.
    pub fn run(&self, nodes: &mut [Node], iteration: u32) -> bool {
        // Once the front is roughly in place, a node that gives way to its neighbours is held there.
        let confine = iteration >= if N == 4 { 2 } else { 1 };
        // The slopes must stop moving nodes for Newton's method to finish.
        let uses_slopes = N > 2 && iteration < PATIENCE;
        let mut slopes = Slopes::default();
        let Equations { model, domain, old, known, .. } = self.equations;
        let classifier = Classifier { domain, old, known, may_retreat: self.may_retreat };
        let watched = |node: &usize| nodes[*node].value == 0.0 || nodes[*node].is(Flag::Unsettled);
        let outer: Vec<usize> = (0..domain.mesh().owned).filter(watched).collect();

        for round in 1..=ROUNDS {
            let mut outgrown = classifier.run(nodes, &outer);
            if uses_slopes && round == 1 {
                slopes = Slopes::new(model, domain, nodes, &outer);
            }
            if domain
                .comm
                .any(outer.iter().any(|&node| nodes[node].role == Role::WET && nodes[node].is(Flag::Unsettled)))
            {
                untangle(domain, nodes, &slopes, confine);
                self.update(nodes, &outer, |nodes, node, _| self.solve_value(nodes, node));
                outgrown |= classifier.run(nodes, &outer);
                if uses_slopes {
                    slopes = Slopes::new(model, domain, nodes, &outer);
                }
            }
            self.update(nodes, &outer, |nodes, node, scratch| {
                self.solve_position(nodes, node, &slopes, round < ROUNDS, scratch)
            });
            let wetted = outer.iter().any(|&node| nodes[node].role == Role::WET && nodes[node].is(Flag::Unsettled));
            let [outgrown, wetted] = domain.comm.max([outgrown, wetted].map(f64::from));
            if outgrown > 0.0 {
                return false;
            }
            if wetted == 0.0 {
                break;
            }
        }
        if iteration + 1 == PATIENCE {
            self.update(nodes, &outer, |nodes, node, _| self.keep_restraint(nodes, node, &slopes));
        }
        untangle(domain, nodes, &slopes, confine);
        true
    }

    fn update(
        &self,
        nodes: &mut [Node],
        outer: &[usize],
        solve: impl Fn(&[Node], usize, &mut (Patch<N>, Slide)) -> Option<Node> + Sync,
    ) {
        let solved = outer
            .par_iter()
            .with_min_len(256)
            .map_init(Default::default, |scratch, &node| Some((node, solve(nodes, node, scratch)?)));
        let updates = solved.flatten().collect();
        commit(self.equations.domain, nodes, updates);
    }

    /// Solves for the value of an unsettled wet node, or dries it. Near 0 the residual is a constant
    /// plus a power of the value, so Newton's method runs on the logarithms of both.
    fn solve_value(&self, nodes: &[Node], node: usize) -> Option<Node> {
        let mut state = nodes[node];
        if state.role != Role::WET || !state.is(Flag::Unsettled) {
            return None;
        }
        let (model, region) = (self.equations.model, &self.equations.domain.region);
        let around = region.neighbours(node).map(|other| nodes[other].value).fold(0.0, f64::max);
        let least = self.negligible.max(around * model.value_of(1e-6).min(1e-6));
        let (at_least, _) = self.equations.value_equation(nodes, node, least);
        if at_least >= 0.0 {
            model.set_value(&mut state, 0.0);
            state.reversals = state.reversals.saturating_add(1);
            return Some(state);
        }
        let (mut low, mut high, mut value) =
            (least, 4.0 * around.max(state.value).max(least), state.value.max(2.0 * least));
        for _ in 0..30 {
            let (residual, slope) = self.equations.value_equation(nodes, node, value);
            *(if residual < 0.0 { &mut low } else { &mut high }) = value;
            let rise = residual - at_least;
            let next = value * (-at_least / rise).powf(rise / (slope * value));
            let trusted = slope > 0.0 && next >= low && next <= high;
            state.elasticity = if trusted { (slope * value / rise).clamp(0.05, 20.0) } else { 1.0 };
            let last = std::mem::replace(&mut value, if trusted { next } else { low.sqrt() * high.sqrt() });
            if (value / last - 1.0).abs() < if trusted { 0.05 } else { 1e-3 } {
                break;
            }
        }
        model.set_value(&mut state, value);
        Some(state)
    }

    /// Solves for the position of a node whose value is 0: the local update of the paper's Algorithm 3.
    /// A positive residual means too much mass, and moves the node towards its target.
    fn solve_position(
        &self,
        nodes: &[Node],
        node: usize,
        slopes: &Slopes,
        may_wet: bool,
        (patch, slide): &mut (Patch<N>, Slide),
    ) -> Option<Node> {
        let region = &self.equations.domain.region;
        let mut state = nodes[node];
        let mut unsettled = state.is(Flag::Unsettled);
        state.mark(Flag::Unsettled, false);
        if state.role != Role::SLIDING && state.role != Role::HELD {
            return unsettled.then_some(state);
        }
        let heir = region.find(state.heir).map(|heir| &nodes[heir]).filter(|heir| heir.is_wet());
        unsettled |= heir.is_some_and(|heir| heir.is(Flag::Unsettled));
        let furthest = self.furthest(node, &state, heir, slopes);
        unsettled |= match state.role {
            Role::SLIDING => state.eta < furthest - 0.01,
            _ => state.restrained > 0 && (state.eta - furthest).abs() > 0.01,
        };
        if state.role == Role::SLIDING && !unsettled {
            return None;
        }
        self.equations.gather_patch(nodes, node, patch);
        self.equations.slide(nodes, patch, &state, state.rail, slide);
        // With no heir and no sink to take it, mass has nowhere to go but to wet its node.
        if state.heir == NOBODY && !self.may_retreat {
            state.reversals = state.reversals.min(LOCKED - 2);
        }
        let free = state.reversals < LOCKED;
        if state.role == Role::HELD {
            state.handed = slide.residual(0.0);
            let reversed = state.handed * f64::from(state.pushed) < 0.0;
            let wants_to_wet = state.handed < 0.0 && state.eta <= 0.0 && state.restrained == 0;
            if !free || !(reversed || unsettled || wants_to_wet) {
                return Some(state);
            }
            state.reversals += u8::from(reversed);
        }

        let room = slide.room(CLEARANCE).map(|limit| snap(state.eta + limit) - state.eta);
        let mut range =
            [(furthest.max(state.bounds[0]) - state.eta).max(room[0]), (state.bounds[1] - state.eta).min(room[1])];
        if range[0] > range[1] || state.rail == ORIGIN {
            range = [0.0; 2];
        }
        let start = 0f64.clamp(range[0], range[1]);
        let inwards = slide.residual(start) >= 0.0;
        let end = range[usize::from(inwards)];
        let at_end = slide.residual(end);
        if (at_end >= 0.0) != inwards {
            state.slide_to(
                snap_if_far(state.eta, slide.root(start, end, 10)).clamp(state.eta + range[0], state.eta + range[1]),
            );
            (state.role, state.handed) = (Role::SLIDING, 0.0);
            return Some(state);
        }
        if state.rail != ORIGIN {
            state.slide_to(state.eta + end);
        }
        (state.role, state.handed, state.pushed) = (Role::HELD, at_end, if inwards { 1 } else { -1 });
        state.restrained = u8::from(!inwards && furthest > state.bounds[0] && end == furthest - nodes[node].eta);
        if !inwards && state.eta <= 0.0 && state.restrained == 0 && may_wet && free {
            self.wet(&mut state, node, heir);
        }
        Some(state)
    }

    /// The least `eta` that the slope behind a node makes credible. The equation of an enclosed node,
    /// or of one among irregular tetrahedra, can hardly depend on its position: unchecked, the first
    /// would close a hole early and the second would draw a film out into the dry region.
    fn furthest(&self, node: usize, state: &Node, heir: Option<&Node>, slopes: &Slopes) -> f64 {
        let Some(target) = heir.filter(|_| state.rail != ORIGIN && !state.is(Flag::Fed)) else { return -1.0 };
        if slopes.is_frozen() {
            return if state.restrained > 0 && state.role == Role::HELD { state.eta } else { -1.0 };
        }
        let Equations { model, domain, old, interval, .. } = self.equations;
        let (level, length) = (model.u_pow_m(target), norm(state.rail));
        let gap = slopes.expected_gap(node, state.rail, level);
        let mut furthest = 1.0 - if state.is(Flag::Enclosed) { gap } else { 1.3 * gap + 0.05 };
        if N == 4 && old[node].target == state.target {
            // The front's speed is κ/m times the slope of u^m.
            let kappa = domain.mesh().cells_of_nodes.of(node).map(|cell| domain.kappa[cell]).fold(0.0, f64::max);
            let slope = norm(slopes.at(node)).max(level / ((1.0 - old[node].eta) * length));
            furthest = furthest.max(old[node].eta - FASTEST * interval.length() * kappa / model.m * slope / length);
        }
        snap(furthest.max(-1.0)).min(state.bounds[1])
    }

    /// Makes a sliding node's restraint one of its bounds, for the iterations that do without slopes.
    fn keep_restraint(&self, nodes: &[Node], node: usize, slopes: &Slopes) -> Option<Node> {
        let mut state = Some(nodes[node]).filter(|state| state.rail != ORIGIN)?;
        let heir = self.equations.domain.region.find(state.heir).map(|heir| &nodes[heir]);
        state.bounds[0] = state.bounds[0].max(self.furthest(node, &state, heir, slopes).min(snap(state.eta) - 1e-3));
        Some(state)
    }

    fn wet(&self, state: &mut Node, node: usize, heir: Option<&Node>) {
        let Equations { model, domain, .. } = self.equations;
        if state.is(Flag::Drain) {
            (state.role, state.handed) = (Role::PRESCRIBED, 0.0);
            return;
        }
        // Too high a guess would make a neighbour that wets at the same time dry again.
        let guess = model
            .value_of(-state.handed / domain.node_measures[node])
            .min(heir.map_or(f64::MAX, |heir| 0.1 * heir.value));
        let guess = guess.max(heir.map_or(0.0, |heir| heir.value * state.eta / (state.eta - 1.0)));
        if guess > self.negligible || heir.is_some_and(|heir| heir.value > 1e6 * self.negligible) {
            state.turn_wet();
            model.set_value(state, guess.max(self.negligible));
        }
    }
}
