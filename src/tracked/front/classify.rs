//! Decides, from the wet set, which nodes form the front, where they slide and who inherits from them.

use super::rules::Rule;
use super::thresholds::{ENCLOSING, NEAREST};
use super::{Normals, least_eta, overshoot};
use crate::mesh::geometry::{ORIGIN, add, dot, scale, sub};
use crate::mesh::{Point, best_by};
use crate::problem::Domain;
use crate::problem::state::{Flag, NOBODY, Node, Role};

/// The wettest of the wet neighbours of `node` that are `allowed`.
pub fn wettest_neighbour<const N: usize>(
    domain: &Domain<N>,
    nodes: &[Node],
    node: usize,
    allowed: impl Fn(usize) -> bool + Clone,
) -> Option<usize> {
    let wet = domain.region.neighbours(node).filter(move |&other| nodes[other].is_wet() && allowed(other));
    best_by(&domain.mesh().ids, wet.map(|other| (other, nodes[other].value)))
}

/// Gives each node whose value is 0 its flags, role, target and heir.
pub struct Classifier<'a, const N: usize> {
    pub domain: &'a Domain<N>,
    /// The state at the start of the step.
    pub old: &'a [Node],
    /// By owned node, the constant part of its equation.
    pub known: &'a [f64],
    /// Whether the front may fall back in this step.
    pub may_retreat: bool,
}

/// Collective. Runs the [`Classifier`] on a state that no step is changing.
pub fn classify<const N: usize>(domain: &Domain<N>, nodes: &mut [Node], outer: &[usize], normals: &Normals) {
    let (old, known) = (&nodes.to_vec(), &vec![0.0; domain.mesh().owned]);
    Classifier { domain, old, known, may_retreat: true }.run(nodes, outer, normals);
}

impl<const N: usize> Classifier<'_, N> {
    /// Collective. Brings the `outer` nodes in line with the wet set. Returns whether, on this rank,
    /// the front has come too near the rim of the region.
    /// Where the front has `normals`, a wall node needs no edge to follow it along.
    pub fn run(&self, nodes: &mut [Node], outer: &[usize], normals: &Normals) -> bool {
        let (region, mesh) = (&self.domain.region, self.domain.mesh());
        // Both passes write only what the pass does not read of other nodes, so they can work in place.
        mesh.halo.update(nodes, outer.iter().copied(), |nodes, _, node| {
            if nodes[node].value == 0.0 {
                self.by_wet_neighbours(nodes, node, normals);
            }
        });
        let mut outgrown = false;
        mesh.halo.update(nodes, outer.iter().copied(), |nodes, _, node| {
            if !nodes[node].is_in_support() {
                outgrown |= self.behind_the_front(nodes, node) && region.on_rim[node];
            }
            outgrown |= nodes[node].role.has_unknown() && region.on_rim[node];
        });
        outgrown
    }

    fn by_wet_neighbours(&self, nodes: &mut [Node], node: usize, normals: &Normals) {
        let ids = &self.domain.mesh().ids;
        let (mut wet, mut target, mut heir) = (0, None, None);
        let is_film = |other: usize| nodes[other].is_monotone() && self.old[other].state() != 2;
        for other in self.domain.region.neighbours(node).filter(|&other| nodes[other].is_wet() && !is_film(other)) {
            wet += 1;
            target = if ids[other] == nodes[node].target { Some(other) } else { target };
            heir = if ids[other] == nodes[node].heir { Some(other) } else { heir };
        }
        let others = self.domain.region.stencils.row(node).len() - 1 - wet;
        let is_enclosed = wet >= ENCLOSING && 2 * others <= ENCLOSING;
        // A flux that grows faster than the slope would multiply a satellite's misplacement.
        let is_gentle = self.domain.law().is_none_or(|law| law.exponents.p <= 2.0);
        let state = &mut nodes[node];
        let was_front = state.is(Flag::Front);
        state.mark(Flag::Front, wet > 0);
        state.mark(Flag::Satellite, wet == 1 && is_gentle && Rule::Satellites.applies::<N>());
        state.mark(Flag::Enclosed, is_enclosed && Rule::Restraint.applies::<N>());
        if wet == 0 {
            state.leave_front(self.old[node].is_in_support() || self.known[node] != 0.0);
            if was_front {
                state.leave_rail();
                state.mark(Flag::Unsettled, true);
                state.origin = if self.old[node].is_in_support() { state.origin } else { ORIGIN };
            }
            return;
        }
        state.mark(Flag::Loose, false);
        if !was_front || target.is_none() || heir != target {
            nodes[node] = self.attach(nodes, node, was_front, [target, heir], normals);
        }
    }

    /// The way from `node` to the level of `target`: the mean of their edge and the way across the front, or the one of
    /// these that exists and keeps to its walls.
    fn rail(&self, node: usize, target: usize, normals: &Normals) -> Option<Point> {
        let (walls, points) = (&self.domain.walls, &self.domain.mesh().points);
        let edge = sub(points[target], points[node]);
        match (walls.allow(node, target), normals.rail(walls, node, edge)) {
            (true, Some(across)) => Some(scale(0.5, add(edge, across))),
            (true, None) => Some(edge),
            (false, across) => across,
        }
    }

    /// Gives a front node a target and an heir. A target is kept while it stays wet, so that nodes travel continuously.
    fn attach(
        &self,
        nodes: &[Node],
        node: usize,
        was_front: bool,
        [target, heir]: [Option<usize>; 2],
        normals: &Normals,
    ) -> Node {
        let (domain, mesh, old) = (self.domain, self.domain.mesh(), &self.old[node]);
        let mut state = nodes[node];
        let edge = |other: usize| sub(mesh.points[other], mesh.points[node]);
        let may_move = !state.is(Flag::Drain) && !state.is_pinned();
        let allowed = |other: usize| may_move && domain.walls.allow(node, other);
        let has_rail = |other: usize| may_move && self.rail(node, other, normals).is_some();
        let target = target.or_else(|| wettest_neighbour(domain, nodes, node, allowed));
        let target = target.or_else(|| wettest_neighbour(domain, nodes, node, has_rail));
        let Some(heir) = target.or(heir).or_else(|| wettest_neighbour(domain, nodes, node, |_| true)) else {
            return state;
        };
        let target_id = target.map_or(NOBODY, |target| mesh.ids[target]);
        if state.role != Role::PRESCRIBED && (target_id != state.target || !was_front) {
            let is_new = !was_front && state.role != Role::WET && !old.is_in_support();
            let rail = target.and_then(|target| Some((target, self.rail(node, target, normals)?)));
            self.change_rail(nodes, &mut state, node, rail, is_new);
            state.start_sliding();
            state.mark(Flag::Unsettled, true);
        }

        if !old.is_in_support() && (mesh.ids[heir] != state.heir || !was_front) {
            // The one-phase velocity: a node that was dry sets out from where its wet neighbour did.
            state.origin = add(edge(heir), nodes[heir].origin);
        }
        state.heir = mesh.ids[heir];
        state
    }

    /// Puts a node on the rail to `target`: beside the target if it `is_new` to the front, or else near where it was.
    fn change_rail(&self, nodes: &[Node], state: &mut Node, node: usize, target: Option<(usize, Point)>, is_new: bool) {
        let (mesh, old, was_at) = (self.domain.mesh(), &self.old[node], state.displacement);
        state.leave_rail();
        let Some((target, rail)) = target else { return };
        (state.target, state.rail) = (mesh.ids[target], rail);
        state.mark(Flag::Walled, self.domain.walls.holds(node));
        let nearest_to = |at| (dot::<N>(at, rail) / dot::<N>(rail, rail)).clamp(0.0, NEAREST);
        let mut innermost =
            if self.may_retreat || !old.is_in_support() { NEAREST } else { nearest_to(old.displacement) };
        // A given value has no equation that cells collapsed onto it could spoil.
        let gap = if nodes[target].role == Role::PRESCRIBED { 0.0 } else { overshoot::<N>() };
        if !self.old[target].is_in_support() {
            innermost = innermost.min(NEAREST - gap);
        }
        state.bounds = [least_eta::<N>(state), innermost];
        let eta = if is_new { NEAREST - gap } else { nearest_to(was_at) };
        state.slide_to(eta.min(innermost));
    }

    /// Settles a node with no wet neighbour, and tells whether it has a neighbour on the front.
    fn behind_the_front(&self, nodes: &mut [Node], node: usize) -> bool {
        let (region, ids) = (&self.domain.region, &self.domain.mesh().ids);
        let front =
            region.neighbours(node).filter(|&other| nodes[other].is(Flag::Front)).min_by_key(|&other| ids[other]);
        let heir = match nodes[node].role {
            Role::HELD => {
                // A receding front leaves nodes that still have mass to hand on. An heir is only ever
                // chosen on a path to a wet node, so the chains have no cycles.
                let kept = region.find(nodes[node].heir).filter(|&heir| nodes[heir].role != Role::IDLE);
                kept.filter(|&heir| nodes[heir].is(Flag::Front)).or(front).or(kept)
            }
            _ => None,
        };
        let state = &mut nodes[node];
        state.heir = heir.map_or(NOBODY, |heir| ids[heir]);
        let is_free = Rule::Sidestep.applies::<N>() && !state.is(Flag::Drain) && state.role != Role::PRESCRIBED;
        state.mark(Flag::Loose, front.is_some() && !state.is_pinned() && (is_free || !self.domain.walls.holds(node)));
        if !state.is(Flag::Loose) && state.rail == ORIGIN {
            state.displacement = ORIGIN;
        }
        front.is_some()
    }
}
