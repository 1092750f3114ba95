//! The `paper` method: Algorithms 1 to 3 of Chemin, Lambrechts, Moës and Remacle (arXiv 2501.03083).
//!
//! The paper's fronts never meet a wall. Here a node that its update cannot place, such as a corner,
//! hands its residual to a wet neighbour, as in `coupled`.

use crate::mesh::best_by;
use crate::mesh::geometry::{add, norm, scale, spacing, sub};
use crate::problem::state::{Flag, Node, Role};
use crate::problem::{Domain, Model};
use crate::solver::driver::{Iteration, Newton};
use crate::solver::linear::timed;
use crate::solver::{Balance, Failure};
use crate::tracked::front::{Classifier, NEAREST, Normals, commit, outer_nodes, untangle, wettest_neighbour};
use crate::tracked::{Equations, Slide};

/// α, the cap on a move as a share of its edge.
const ALPHA: f64 = 0.6;
/// The share of a cell that counts as one for `time.front_cells`. The updates stall if the front crosses a whole one.
const STRIDE: f64 = 0.5;
/// Updates that a node may fail, or have undone by flattening, before it is held.
const PATIENCE: u8 = 5;
/// The updates converge in a third of this, if they converge.
const MOST_UPDATES: u32 = 40;
/// After so many iterations on the values, an active set may be going round in circles.
const CIRCLING: u32 = 10;
/// The values are solved to this share of the tolerance. A multiplier counts from the second share of that.
const VALUE_TOLERANCE: f64 = 0.01;
const LEAST_MULTIPLIER: f64 = 1e-3;
/// A move stops this share of its edge short of flattening a cell, and is found in so many halvings.
const CLEARANCE: f64 = 1e-9;
const HALVINGS: u32 = 30;

/// Algorithm 1. An update moves the mesh and solves for the values again.
pub struct Paper {
    interface: Vec<usize>,
    phase: Vec<bool>,
    /// The state before it was sharpened.
    blurred: Vec<Node>,
}

impl Paper {
    /// Collective. Takes the `nodes` as far as the choice of the interface.
    pub fn new<const N: usize>(newton: &mut Newton<N>, nodes: &mut [Node]) -> Result<Self, Failure> {
        reset_mesh(nodes);
        let (balance, _) = newton.run(&mut Values::default(), nodes)?;
        zero_films(newton.equations, nodes, newton.scheme().tolerance * balance.scale);
        let interface = localize_interface(newton.equations, nodes)?;
        Ok(Self { interface, phase: nodes.iter().map(Node::is_wet).collect(), blurred: Vec::new() })
    }
}

impl<const N: usize> Iteration<N> for Paper {
    fn assess(&mut self, newton: &mut Newton<N>, nodes: &mut [Node], count: u32) -> Result<Option<Balance>, Failure> {
        if count == 0 {
            return self.improve(newton, nodes, Balance::default(), count).map(|()| None);
        }
        // Nodes outside the phase end a solve at tiny positive values, and would count as wet in the next step.
        self.blurred = nodes.to_vec();
        sharpen(newton.equations, &self.phase, nodes, count);
        newton.assemble(nodes, false).map(Some)
    }

    fn improve(&mut self, newton: &mut Newton<N>, nodes: &mut [Node], _: Balance, count: u32) -> Result<(), Failure> {
        for (node, blurred) in nodes.iter_mut().zip(&self.blurred).filter(|(node, _)| node.role != Role::HELD) {
            *node = *blurred;
        }
        let equations = newton.equations;
        timed(&mut newton.work.front_seconds, || update_interface(equations, &self.interface, nodes, count == 0));
        newton.run(&mut Values::default(), nodes).map(drop)
    }
}

/// On this rank: the most [strides](STRIDE) that the flow makes in a unit of time, and 1 if there is a front that can move.
///
/// Each step finds its front anew from X0, so front nodes jump however short it is, and many short steps wear the front
/// away. The steps therefore follow this pace, and not how far the state misses its extrapolation.
pub fn pace<const N: usize>(model: &Model<N>, domain: &Domain<N>, nodes: &[Node]) -> [f64; 2] {
    let mesh = domain.mesh();
    let of_node = |node: usize| {
        let slope = |other: usize| {
            let fall = model.u_pow_m(&nodes[node]) - model.u_pow_m(&nodes[other]);
            fall / norm(sub(mesh.points[other], mesh.points[node]))
        };
        let steepest = domain.region.neighbours(node).map(slope).fold(0.0, f64::max);
        let speed = domain.diffusivity(domain.fastest_cell(node)) * steepest / model.m;
        speed / (STRIDE * spacing::<N>(domain.node_measures[node]))
    };
    let has_front = nodes.iter().any(|node| node.is(Flag::Front) && !node.is(Flag::Drain));
    [domain.owned_where(nodes, Node::is_wet).into_iter().map(of_node).fold(0.0, f64::max), f64::from(has_front)]
}

/// X ← X0.
fn reset_mesh(nodes: &mut [Node]) {
    for node in nodes.iter_mut().filter(|node| node.value == 0.0 && node.role != Role::PRESCRIBED) {
        node.leave_rail();
        node.constrain();
        node.mark(Flag::Loose, false);
    }
}

/// Algorithm 2: Newton's method with U = 0 imposed where U < 0 or the multiplier λ = r is positive.
/// Constrained nodes are idle, so they are not in the linear system.
#[derive(Default)]
struct Values {
    has_released: bool,
}

impl<const N: usize> Iteration<N> for Values {
    /// Its residual is that of the nodes which are not constrained, over the share of the tolerance that it must reach.
    fn assess(&mut self, newton: &mut Newton<N>, nodes: &mut [Node], _: u32) -> Result<Option<Balance>, Failure> {
        let (domain, mut balance) = (newton.equations.domain, newton.assemble(nodes, true)?);
        let allowed = VALUE_TOLERANCE * newton.scheme().tolerance * balance.scale;
        let (mut residual, mut pending, mut released, mut outgrown) = (0.0, 0.0, 0.0, 0.0);
        for (node, row) in newton.system().assembly.iter() {
            let (state, lacks_mass) = (&mut nodes[node], row.residual < -LEAST_MULTIPLIER * allowed);
            if state.role == Role::IDLE && state.is(Flag::Unsettled) {
                // It has just gone negative. Its multiplier is known only after a solve with it constrained.
                state.mark(Flag::Unsettled, false);
                pending += f64::from(lacks_mass);
            } else if state.role == Role::IDLE && state.is(Flag::Drain) && row.residual < 0.0 {
                state.drain();
            } else if state.role == Role::IDLE && lacks_mass && state.reversals < PATIENCE {
                state.release_constraint();
                released += 1.0;
                outgrown +=
                    f64::from(domain.region.neighbours(node).any(|n| domain.region.on_rim.get(n) == Some(&true)));
            } else if state.role.has_unknown() {
                residual += row.residual.abs();
            }
        }
        domain.mesh().halo.exchange(nodes);
        let [residual, pending, released, outgrown] = domain.comm.sum([residual, pending, released, outgrown]);
        let unsettled = (pending + released) * balance.scale;
        [balance.residual, balance.update] = [residual, balance.update].map(|size| size / VALUE_TOLERANCE + unsettled);
        (balance.net, self.has_released) = (0.0, released > 0.0);
        if outgrown > 0.0 { Err(Failure::Outgrown) } else { Ok(Some(balance)) }
    }

    fn improve(&mut self, newton: &mut Newton<N>, nodes: &mut [Node], _: Balance, count: u32) -> Result<(), Failure> {
        let model = newton.equations.model;
        if self.has_released {
            newton.assemble(nodes, true)?;
        }
        newton.advance(nodes, |node, change| match node.role {
            Role::HELD => node.handed += change,
            _ => {
                model.set_value(node, (node.value + change).max(0.0));
                node.mark(Flag::Unsettled, !node.is_wet());
                if !node.is_wet() {
                    node.constrain();
                    if count > CIRCLING {
                        node.count_setback();
                    }
                }
            }
        })
    }
}

/// Collective. Zeroes what the values have put on dry nodes, where that is under the `least` mass that a step resolves.
/// They would be in the phase, and a film would creep ahead of the front.
fn zero_films<const N: usize>(Equations { model, domain, old, .. }: &Equations<N>, nodes: &mut [Node], least: f64) {
    for node in domain.owned_where(nodes, |node| node.role == Role::WET && !node.is(Flag::Fed)) {
        if !old[node].is_wet() && model.u(&nodes[node]) * domain.capacity(node) < least {
            nodes[node].constrain();
        }
    }
    domain.mesh().halo.exchange(nodes);
}

/// The owned nodes that are not wet but have a wet neighbour. They are chosen once a step.
fn localize_interface<const N: usize>(equations: &Equations<N>, nodes: &mut [Node]) -> Result<Vec<usize>, Failure> {
    let Equations { domain, old, known, .. } = equations;
    for node in nodes.iter_mut().filter(|node| node.is_wet()) {
        node.mark(Flag::Front, false);
    }
    let outer = outer_nodes(domain, nodes);
    if domain.comm.any(Classifier { domain, old, known, may_retreat: true }.run(nodes, &outer, &Normals::default())) {
        return Err(Failure::Outgrown);
    }
    let may_move = |node: &Node| node.is(Flag::Front) || node.is(Flag::Fed);
    for node in nodes.iter_mut().filter(|node| node.role == Role::SLIDING || node.role == Role::HELD && may_move(node))
    {
        node.leave_rail();
        node.constrain();
    }
    // The paper moves no dry node.
    nodes.iter_mut().for_each(|node| node.mark(Flag::Loose, false));
    Ok(outer.into_iter().filter(|&node| nodes[node].is(Flag::Front) && nodes[node].role == Role::IDLE).collect())
}

/// Algorithm 3: each interface node makes the shortest move along an edge that zeroes its residual.
fn update_interface<const N: usize>(equations: &Equations<N>, interface: &[usize], nodes: &mut [Node], is_first: bool) {
    let (domain, mesh) = (equations.domain, equations.domain.mesh());
    let mut slide = Slide::default();
    let mut updates = Vec::with_capacity(interface.len());
    for &node in interface.iter().filter(|&&node| matches!(nodes[node].role, Role::IDLE | Role::WET)) {
        let mut state = nodes[node];
        let may_head_for =
            |&other: &usize| !nodes[other].is(Flag::Front) && domain.walls.allow(node, other) && !state.is(Flag::Drain);
        let mut moves = Vec::new();
        for other in domain.region.neighbours(node).filter(may_head_for) {
            let undeformed = sub(mesh.points[other], mesh.points[node]);
            let edge = add(undeformed, sub(nodes[other].displacement, state.displacement));
            let mut trial = Node { value: 0.0, power: 0.0, ..state };
            if is_first && !equations.old[node].is_in_support() {
                // The one-phase mesh velocity: a node that was dry sets out from its first target.
                trial.origin = add(undeformed, nodes[other].origin);
            }
            equations.slide_of(nodes, node, &trial, edge, &mut slide);
            let farthest = NEAREST.min(slide.room(CLEARANCE)[1]).max(0.0);
            if slide.residual(0.0) * slide.residual(farthest) <= 0.0 {
                moves.push((other, slide.root(0.0, farthest, HALVINGS), edge, trial.origin));
            } else if slide.residual(farthest) > 0.0 && nodes[other].is_wet() && is_first {
                moves.push((other, 1.0, edge, trial.origin));
            }
        }
        let shortest = best_by(&mesh.ids, moves.iter().map(|&(other, eta, edge, _)| (other, -eta * norm(edge))));
        match moves.iter().find(|&&(other, ..)| Some(other) == shortest) {
            Some(&(_, eta, edge, origin)) => {
                (state.displacement, state.origin) = (add(state.displacement, scale(eta.min(ALPHA), edge)), origin);
            }
            None => state.count_setback(),
        }
        // Flattening may then shorten or lengthen the node's whole displacement.
        (state.rail, state.eta) = (scale(2.0, state.displacement), 0.5);
        updates.push((node, state));
    }
    commit(domain, nodes, updates);
    fix_inverted_elements(equations, interface, nodes);
}

fn fix_inverted_elements<const N: usize>(equations: &Equations<N>, interface: &[usize], nodes: &mut [Node]) {
    let before: Vec<f64> = interface.iter().map(|&node| nodes[node].eta).collect();
    untangle(equations.domain, nodes, &Normals::default(), false);
    for (&node, eta) in interface.iter().zip(before) {
        if nodes[node].eta != eta {
            nodes[node].count_setback();
        }
    }
}

/// Collective. Zeroes the values outside the `phase`, and holds the nodes that cannot be placed.
/// When the updates have gone on too long that is all of them, and the phase may still grow.
fn sharpen<const N: usize>(equations: &Equations<N>, phase: &[bool], nodes: &mut [Node], iteration: u32) {
    let (domain, mesh) = (equations.domain, equations.domain.mesh());
    let is_stalled = iteration >= MOST_UPDATES;
    let is_film = |node: &Node, wet: bool| !wet && node.role == Role::WET && (node.is(Flag::Front) || !is_stalled);
    for (node, _) in nodes.iter_mut().zip(phase).filter(|(node, wet)| is_film(node, **wet)) {
        node.constrain();
    }
    let mut updates = Vec::new();
    for node in outer_nodes(domain, nodes).into_iter().filter(|&node| nodes[node].role != Role::PRESCRIBED) {
        let mut state = nodes[node];
        let has_dried = phase[node] && iteration > 2 * u32::from(PATIENCE);
        let is_stuck = state.role == Role::HELD || state.reversals >= PATIENCE || has_dried || is_stalled;
        // Where the phase has dried, a node may have only held front nodes around it.
        let passes_on = |&other: &usize| nodes[other].role == Role::HELD && nodes[other].is(Flag::Front);
        let in_front = || domain.region.neighbours(node).filter(passes_on).min_by_key(|&other| mesh.ids[other]);
        let kept = domain.region.find(state.heir).filter(|&heir| state.role == Role::HELD && nodes[heir].is_wet());
        let wettest = kept.or_else(|| wettest_neighbour(domain, nodes, node, |_| true));
        let has_mass = phase[node] || state.is_in_support() || state.role == Role::HELD;
        let heir = wettest.or_else(|| in_front().filter(|_| has_mass));
        if is_stuck && let Some(heir) = heir {
            state.hold_for(mesh.ids[heir]);
            state.mark(Flag::Front, wettest.is_some());
            updates.push((node, state));
        }
    }
    commit(domain, nodes, updates);
}
