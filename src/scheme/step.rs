//! One attempt at one time step, by any method.

use super::balance::Opening;
use super::band::FEWEST_UNKNOWNS;
use super::newton::{Newton, cover};
use super::system::System;
use super::{Balance, Change, Work, classical, coupled, paper, timed, trend};
use crate::case::{Case, Condition, Method};
use crate::fem::SMALLEST;
use crate::fem::{
    Assembly, Domain, Equations, Flag, Forcing, Interval, Load, Lumping, Model, NOBODY, Node, Push, Role,
};
use crate::front::{NEAREST, Normals, Relaxation, impose_values, least_eta};
use crate::mesh::geometry::ORIGIN;
use crate::parallel::{Error, shared};
use rayon::prelude::*;
use rustc_hash::FxHashMap;

/// The share of its rail by which a node that was pushed beyond the front may return in one step.
const YIELDED_RETREAT: f64 = 0.125;

/// A front node leaves its target for a neighbour towards which u^m is steeper by the inverse of this.
const FILM: f64 = 0.01;

/// Why an attempt gave no new state. Every rank gets the same one.
#[derive(Debug)]
pub enum Failure {
    /// The front reached the rim of the region; try again on a wider one.
    Outgrown,
    /// A smaller step may succeed.
    Stalled(String),
    Fatal(Error),
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Failure::Fatal(error)
    }
}

/// What an attempt works on.
pub struct Setting<'a, const N: usize> {
    pub case: &'a Case,
    pub model: &'a Model<N>,
    pub domain: &'a Domain<N>,
    pub forcing: &'a Forcing<N>,
    pub old: &'a [Node],
    /// By owned node of the region.
    pub loads: &'a [(usize, Load)],
    pub interval: Interval,
    /// The size of the step that led to `old`, or 0.
    pub previous_step: f64,
    /// Whether to take θ = 1 if the old state is too rough for the explicit part of the step.
    pub damp_if_rough: bool,
}

pub struct Solved {
    pub nodes: Vec<Node>,
    pub balance: Balance,
    pub iterations: u32,
    pub change: Change,
    /// Whether the old state was rough, so that θ was 1.
    pub was_rough: bool,
}

/// Takes steps, and keeps the matrix between them.
#[derive(Default)]
pub struct Stepper<const N: usize> {
    system: Option<System<N>>,
    pub work: Work,
}

impl<const N: usize> Stepper<N> {
    /// Collective. Call when the region has changed.
    pub fn forget_region(&mut self) {
        self.system = None;
    }

    /// Collective.
    pub fn attempt(&mut self, setting: &Setting<N>) -> Result<Solved, Failure> {
        let &Setting { case, model, domain, forcing, old, mut interval, .. } = setting;
        let method = case.scheme.method;
        let pushes = pushes(setting);
        let (mut equations, mut opening, was_rough) = self.open(setting, &pushes, interval);
        if was_rough {
            interval.theta = 1.0;
            (equations, opening, _) = self.open(setting, &pushes, interval);
        }
        let has_values = case.boundaries.iter().any(|boundary| boundary.condition == Condition::Value);
        let largest_load =
            setting.loads.iter().map(|&(node, load)| (load.injected + load.inflow) / domain.node_measures[node]);
        let given = pushes.iter().map(|(_, push)| if let Push::Given(u) = push { *u } else { 0.0 });
        let peak = old.iter().map(|node| model.u(node)).chain(largest_load).chain(given).fold(0.0, f64::max);
        let has_sinks = opening.sinks.iter().any(|&sink| sink > 0.0);
        let [peak, has_sinks] = domain.comm.max([peak, f64::from(has_sinks)]);
        let may_retreat = has_sinks > 0.0 || has_values;

        let steps = [interval.length(), setting.previous_step];
        let first_guess = |mut node: Node| {
            begin::<N>(&mut node, may_retreat);
            if method == Method::Coupled {
                trend::predict(model, &mut node, steps);
            }
            node
        };
        let mut nodes: Vec<Node> = shared(old).copied().map(first_guess).collect();
        for &(node, load) in setting.loads {
            nodes[node].mark(Flag::Fed, load.injected > 0.0 || load.inflow > 0.0);
        }
        if method == Method::Coupled {
            equations.mark_passage(&mut nodes);
            assign_rules(&equations, &opening, &mut nodes);
        }
        if has_values {
            impose_values(model, domain, forcing, &mut nodes, interval.inside()[1], method != Method::Fem)?;
        }

        // On so few unknowns MUMPS's overhead outweighs the solve, so it is kept for when it is needed.
        let [wet] = domain.comm.sum([old[..domain.mesh().owned].iter().filter(|node| node.is_wet()).count() as f64]);
        let tries_light = (wet < FEWEST_UNKNOWNS && self.work.factorizations > 0).then_some(true);
        let (system, work) = (&mut self.system, &mut self.work);
        let mut newton =
            Newton { equations: &equations, scheme: case.scheme, opening: &opening, system, work, tries_light };
        let negligible = model.value_of(1e-22 * peak).max(SMALLEST);
        let (balance, iterations) = match method {
            Method::Coupled => {
                let normals = Normals::new(model, domain, old);
                let relaxation =
                    Relaxation { equations: &equations, may_retreat, normals, negligible, peak: model.value_of(peak) };
                coupled::solve(&mut newton, &relaxation, &mut nodes)
            }
            Method::Paper => paper::solve(&mut newton, &mut nodes),
            Method::Fem => classical::solve(&mut newton, &mut nodes),
        }?;
        nodes.iter_mut().for_each(|node| node.mark(Flag::Passed, false));
        let mut change = trend::learn(model, domain, old, &mut nodes, steps, interval.theta);
        // Where two fronts meet, a node jumps to X0 however short the step. That is neither time error
        // nor front speed, and the mass that the equation itself moved bounds both.
        // Among tetrahedra every node that turns wet jumps, so there the bound is what sets the step.
        // Rates change in a step as the solution does, or as the forcing does if that is faster.
        let bound = if N == 4 && balance.held_nodes > 0 { 0.02 } else { 10.0 };
        let moved = balance.moved / balance.scale;
        change.error = change.error.min(moved * (bound * moved).max(forcing.unsteadiness(interval)));
        change.front_cells = change.front_cells.min(10.0 * moved * wet.powf(1.0 / (N - 1) as f64));
        Ok(Solved { nodes, balance, iterations, change, was_rough })
    }

    /// Collective. Assembles all that the old state determines, and tells whether that state [`is_rough`].
    fn open<'a>(
        &mut self,
        setting: &Setting<'a, N>,
        pushes: &[(usize, Push)],
        interval: Interval,
    ) -> (Equations<'a, N>, Opening, bool) {
        let &Setting { case, model, domain, forcing, old, loads, .. } = setting;
        let is_coupled = case.scheme.method == Method::Coupled;
        let feeds = |load: &Load| load.injected > 0.0 || load.inflow > 0.0;
        let loaded: Vec<usize> = loads.iter().filter(|(_, load)| feeds(load)).map(|&(node, _)| node).collect();
        let assembly = &mut cover(&mut self.system, domain, old, &loaded).assembly;
        let mut equations = timed(&mut self.work.assembly_seconds, || {
            let lumping = if is_coupled {
                Lumping::new(model, domain, old, pushes, interval.length())
            } else {
                Lumping::default()
            };
            Equations::during(model, domain, interval, old, lumping, forcing.source_rules(), |equations| {
                assembly.old_level(equations)
            })
        });
        let explicit = (1.0 - interval.theta) * interval.length();
        let may_sink = model.source.is_some() || !loads.is_empty();
        let mut opening =
            Opening { sinks: vec![0.0; if may_sink { equations.known.len() } else { 0 }], ..Opening::default() };

        for (node, row) in assembly.iter() {
            equations.known[node] = row.residual;
            opening.mass += row.mass;
            opening.moved += row.driven.abs();
            opening.source += explicit * row.source;
            if row.source < 0.0 {
                opening.sinks[node] = -interval.length() * row.source;
            }
        }
        let prescribed = forcing.prescribed(domain.mesh());
        for &(node, Load { injected, mut inflow }) in loads {
            if is_coupled && inflow < 0.0 && !prescribed.contains_key(&node) {
                equations.demands.resize(equations.known.len(), 0.0);
                equations.demands[node] = -inflow;
                opening.sinks[node] -= if old[node].is_in_support() { inflow } else { 0.0 };
                inflow = 0.0;
            } else if !old[node].is_wet() {
                // Nothing flows out of a dry wall.
                inflow = inflow.max(0.0);
            }
            equations.known[node] -= injected + inflow;
            opening.source += injected;
            opening.inflow += inflow;
            opening.sinks[node] -= inflow.min(0.0);
        }
        let is_rough = setting.damp_if_rough && is_rough(setting, assembly, interval, opening.mass);
        (equations, opening, is_rough)
    }
}

impl<const N: usize> Setting<'_, N> {
    /// Collective. The largest Δt κ u^m/h² at the nodes that the forcing lifts far above their neighbours in this
    /// step. They have no past from which the step's error could be estimated.
    pub(crate) fn onset(&self) -> f64 {
        let &Setting { model, domain, old, interval, .. } = self;
        let number = |(node, push): (usize, Push)| {
            let u = match push {
                Push::Given(u) => u,
                Push::Injected(mass) | Push::Inflow(mass) => model.u(&old[node]) + mass / domain.node_measures[node],
            };
            let around = domain.region.stencils.of(node).map(|other| model.u(&old[other])).fold(0.0, f64::max);
            let is_sudden =
                u > around * if matches!(push, Push::Given(_)) { 2f64.powf(1.0 / model.m.max(1.0)) } else { 4.0 };
            if is_sudden { domain.diffusion_number(node, interval.length(), u.powf(model.m)) } else { 0.0 }
        };
        domain.comm.max([pushes(self).into_iter().map(number).fold(0.0, f64::max)])[0]
    }
}

/// What the boundaries and the loads will do to the owned nodes.
fn pushes<const N: usize>(setting: &Setting<N>) -> Vec<(usize, Push)> {
    let &Setting { domain, forcing, loads, interval, .. } = setting;
    let mut pushes = Vec::new();
    for (node, (boundary, _)) in forcing.prescribed(domain.mesh()) {
        // A value that fails is reported when it is imposed.
        let u = boundary.formula.at(domain.mesh().points[node], interval.inside()[1]).unwrap_or(0.0);
        pushes.push((node, Push::Given(u.max(0.0))));
    }
    for &(node, Load { injected, inflow }) in loads {
        pushes.extend((injected != 0.0).then_some((node, Push::Injected(injected))));
        pushes.extend((inflow != 0.0).then_some((node, Push::Inflow(inflow))));
    }
    pushes
}

/// Collective. Whether the explicit part of the step would empty some node. `assembly` holds the old level,
/// and `mass` is this rank's.
fn is_rough<const N: usize>(setting: &Setting<N>, assembly: &Assembly<N>, interval: Interval, mass: f64) -> bool {
    let &Setting { domain, forcing, old, loads, .. } = setting;
    let share = 1.0 - interval.theta;
    // For a large m it is u^m that runs out first.
    let emptying = setting.model.exponent().min(0.5);
    // A boundary refills its nodes.
    let prescribed = forcing.prescribed(domain.mesh());
    let inflows: FxHashMap<usize, f64> = loads.iter().map(|&(node, load)| (node, load.inflow.max(0.0))).collect();
    let free = assembly
        .iter()
        .filter(|&(node, _)| old[node].state() == 2 && old[node].role == Role::WET && !prescribed.contains_key(&node));
    let overdrawn = free.map(|(node, row)| {
        let taken = row.driven + share * (interval.length() * row.source - inflows.get(&node).unwrap_or(&0.0));
        (taken - emptying * row.mass).max(0.0)
    });
    let [overdrawn, mass] = domain.comm.sum([overdrawn.sum(), mass]);
    overdrawn > 1e-6 * mass
}

/// Collective. Marks what `coupled` needs to know of each node in this step.
fn assign_rules<const N: usize>(equations: &Equations<N>, opening: &Opening, nodes: &mut [Node]) {
    let Equations { model, domain, old, .. } = equations;
    for (node, state) in nodes[..domain.mesh().owned].iter_mut().enumerate() {
        let has_sink = opening.sinks.get(node).is_some_and(|&sink| sink > 0.0);
        state.mark(Flag::Anchored, !has_sink && state.is_wet() && state.role == Role::WET);
        // Both the pumps and the given values of this step are yet to claim their nodes.
        if state.is(Flag::Drain) && state.role == Role::PRESCRIBED {
            state.role = if state.is(Flag::Front) { Role::SLIDING } else { Role::IDLE };
            state.mark(Flag::Unsettled, true);
        }
        state.mark(Flag::Drain, equations.demand(node) > 0.0);
        if !equations.lumping.is_steep(node) {
            continue;
        }
        state.elasticity = model.exponent();
        // A front node of a thin film that a wave has reached belongs to the wave.
        if let Some(target) = domain.region.find(state.target).filter(|_| state.role == Role::SLIDING) {
            let wettest = domain.region.neighbours(node).map(|other| old[other].value).fold(0.0, f64::max);
            if old[target].value < FILM * (1.0 - state.eta) * wettest {
                state.target = NOBODY;
            }
        }
    }
    domain.mesh().halo.exchange(nodes);
}

/// Turns a node's state at the end of a step into its first guess for the next.
fn begin<const N: usize>(node: &mut Node, may_retreat: bool) {
    (node.reversals, node.handed, node.elasticity) = (0, 0.0, 1.0);
    node.origin = node.displacement;
    node.mark(Flag::Fed, false);
    node.mark(Flag::Yielded, node.is(Flag::Yielded) && node.role != Role::SLIDING);
    let retreat = if may_retreat { 1.0 } else { YIELDED_RETREAT * f64::from(node.is(Flag::Yielded)) };
    node.bounds = [least_eta::<N>(node), if node.rail == ORIGIN { 0.0 } else { NEAREST.min(node.eta + retreat) }];
    if node.role == Role::HELD && node.is_wet() {
        (node.role, node.heir) = (Role::WET, NOBODY);
    } else if node.role == Role::HELD {
        node.role = if node.is(Flag::Front) { Role::SLIDING } else { Role::IDLE };
    }
    node.mark(Flag::Unsettled, node.role == Role::SLIDING);
}
