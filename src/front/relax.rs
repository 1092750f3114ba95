//! Local updates: each node solves its own equation with its neighbours held still, and changes role if it must.

use super::{Classifier, NEAREST, Normals, Slopes, commit, snap, snap_if_far, untangle};
use crate::fem::{Equations, Flag, NOBODY, Node, Patch, Role, Slide};
use crate::mesh::geometry::ORIGIN;
use rayon::prelude::*;

/// A node that has gone back on its role this often in one step keeps the one it has, and hands on what is left.
pub const LOCKED: u8 = 4;
/// Newton's method converges well within this many iterations unless some nodes are going round in circles.
pub const PATIENCE: u32 = 7;
/// The most rounds in one relaxation; each can wet one more layer of nodes.
const ROUNDS: usize = 4;
/// A node slides no nearer than this share of its rail to where a wet cell would be flat.
const CLEARANCE: f64 = 1e-4;

pub struct Relaxation<'a, const N: usize> {
    pub equations: &'a Equations<'a, N>,
    pub may_retreat: bool,
    /// Of the front at the start of the step.
    pub normals: Normals,
    /// A value this small holds no mass that could be told from rounding.
    pub negligible: f64,
    /// The highest value at the start of the step, or that the loads alone would give.
    pub peak: f64,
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
        let is_watched = |node: &Node| node.value == 0.0 || node.role == Role::HELD || node.is(Flag::Unsettled);
        let outer = domain.owned_where(nodes, is_watched);
        let has_unsettled_values =
            |nodes: &[Node]| outer.iter().any(|&node| nodes[node].role == Role::WET && nodes[node].is(Flag::Unsettled));

        for round in 1..=ROUNDS {
            let mut outgrown = classifier.run(nodes, &outer);
            if uses_slopes && round == 1 {
                slopes = Slopes::new(model, domain, nodes, &outer);
            }
            if N == 4 && iteration == 0 && round == 1 {
                self.update(nodes, &outer, |nodes, node, _| self.guess_position(nodes, node, &slopes));
                untangle(domain, nodes, &self.normals, false);
            }
            if domain.comm.any(has_unsettled_values(nodes)) {
                untangle(domain, nodes, &self.normals, confine);
                self.update(nodes, &outer, |nodes, node, _| self.solve_value(nodes, node));
                outgrown |= classifier.run(nodes, &outer);
                if uses_slopes {
                    slopes = Slopes::new(model, domain, nodes, &outer);
                }
            }
            self.update(nodes, &outer, |nodes, node, scratch| {
                self.solve_position(nodes, node, &slopes, round < ROUNDS, scratch)
            });
            let [outgrown, wetted] = domain.comm.max([outgrown, has_unsettled_values(nodes)].map(f64::from));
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
        untangle(domain, nodes, &self.normals, confine);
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
        let demand = self.equations.demand(node);
        if state.role == Role::PRESCRIBED && demand > 0.0 {
            // A dry pump is a drain only while something arrives, and less than it asks for.
            (state.role, unsettled) = (Role::SLIDING, true);
        }
        if state.role != Role::SLIDING && state.role != Role::HELD {
            return unsettled.then_some(state);
        }
        if state.is_wet() {
            self.release_value(nodes, &mut state, may_wet && !unsettled);
            return Some(state);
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
        if state.heir == NOBODY && (!self.may_retreat || state.is(Flag::Fed)) {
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

        // Places are kept as `eta`, not as moves, so that a snapped one stays exactly on its grid.
        let (eta, room) = (state.eta, slide.room(CLEARANCE).map(|limit| snap(state.eta + limit)));
        let mut range = [furthest.max(state.bounds[0]).max(room[0]), state.bounds[1].min(room[1])];
        if range[0] > range[1] || state.rail == ORIGIN {
            range = [eta; 2];
        }
        let start = eta.clamp(range[0], range[1]);
        let inwards = slide.residual(start - eta) >= 0.0;
        let end = range[usize::from(inwards)];
        let at_end = slide.residual(end - eta);
        if (at_end >= 0.0) != inwards {
            state.slide_to(snap_if_far(eta, slide.root(start - eta, end - eta, 10)).clamp(range[0], range[1]));
            (state.role, state.handed) = (Role::SLIDING, 0.0);
            return Some(state);
        }
        if state.rail != ORIGIN {
            state.slide_to(end);
        }
        (state.role, state.handed, state.pushed) = (Role::HELD, at_end, if inwards { 1 } else { -1 });
        let is_stopped_short = end == furthest || N == 4 && furthest > 0.0;
        state.restrained = u8::from(!inwards && furthest > state.bounds[0] && is_stopped_short);
        let wants_to_wet = !inwards && state.eta <= 0.0 && state.restrained == 0;
        if wants_to_wet && may_wet && free && self.is_reached(node, &state, heir, slopes) {
            self.wet(&mut state, node, heir);
        }
        Some(state)
    }

    /// u if the node's cells were to hold `mass`. An inflow fills a dry wall's only as deep as it diffuses in the step.
    fn first_u(&self, node: usize, state: &Node, mass: f64) -> f64 {
        let Equations { model, domain, interval, lumping, .. } = self.equations;
        let (measure, m) = (domain.node_measures[node], model.m);
        if state.heir != NOBODY || !domain.walls.holds(node) || lumping.is_lumped(node) {
            return mass / measure;
        }
        // The depth in cells is the root of Δt κ u^m/(m h²), and u is mass/(measure × depth).
        let depth =
            (domain.diffusion_number(node, interval.length(), (mass / measure).powf(m)) / m).powf(1.0 / (m + 2.0));
        mass / (measure * depth.clamp(1.0 - NEAREST, 1.0))
    }

    fn wet(&self, state: &mut Node, node: usize, heir: Option<&Node>) {
        let model = self.equations.model;
        let demand = self.equations.demand(node);
        let surplus = -state.handed - demand;
        if state.is(Flag::Drain) && (demand == 0.0 || surplus <= 0.0) {
            (state.role, state.handed) = (Role::PRESCRIBED, 0.0);
            return;
        }
        // Too high a guess would make a neighbour that wets at the same time dry again.
        let tenth = model.value_of(0.1).max(0.1);
        let guess =
            model.value_of(self.first_u(node, state, surplus)).min(heir.map_or(f64::MAX, |heir| tenth * heir.value));
        let guess = guess.max(heir.map_or(0.0, |heir| heir.value * state.eta / (state.eta - 1.0)));
        if guess > self.negligible || heir.is_some_and(|heir| heir.value > 1e6 * self.negligible) {
            state.turn_wet();
            state.mark(Flag::Drain, demand > 0.0);
            model.set_value(state, guess.max(self.negligible));
        }
    }
}
