//! One attempt at one time step, by any method.

use super::band::FEWEST_UNKNOWNS;
use super::guess::{assign_rules, begin};
use super::newton::Newton;
use super::opening::pushes;
use super::system::System;
use super::{Balance, Change, Work, classical, coupled, paper, trend};
use crate::case::{Case, Condition, Method};
use crate::fem::{Domain, Flag, Forcing, Interval, Load, Model, Node, Push, SMALLEST};
use crate::front::{Normals, Relaxation, impose_values};
use crate::parallel::{Error, shared};
use rayon::prelude::*;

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
    pub(super) system: Option<System<N>>,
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
}
