//! One attempt at one time step, by any method.

use super::balance::Opening;
use super::guess::first_guess;
use super::methods::{Newton, classical, coupled, monotone, paper};
use super::opening::pushes;
use super::zone::{Failures, Zone};
use super::{Balance, Change, flows, trend, trouble};
use crate::input::case::{Condition, Method};
use crate::monotone::{Edges, mark_edge};
use crate::numerics::SMALLEST;
use crate::parallel::Error;
use crate::problem::forcing::{Forcing, Load};
use crate::problem::state::{Interval, Node};
use crate::problem::{Domain, Model};
use crate::solver::linear::{FEWEST_UNKNOWNS, Fault, System, Work};
use crate::tracked::Push;
use crate::tracked::front::{NEGLIGIBLE, Normals, Relaxation, Rule};
use std::sync::Arc;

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

impl From<Fault> for Failure {
    fn from(fault: Fault) -> Self {
        match fault {
            Fault::Unsolved(cause) => Failure::Stalled(cause),
            Fault::Fatal(error) => Failure::Fatal(error),
        }
    }
}

/// What an attempt works on.
pub struct Setting<'a, const N: usize> {
    pub model: &'a Model<N>,
    pub domain: &'a Domain<N>,
    pub forcing: &'a Forcing<N>,
    pub old: &'a [Node],
    /// By owned node of the region.
    pub loads: &'a [(usize, Load)],
    pub interval: Interval,
    /// The size of the step that led to `old`, or 0.
    pub previous_step: f64,
    /// Whether to take θ = 1 if the old state is fragile: if the explicit part of the step would empty a node.
    pub damp_if_fragile: bool,
}

impl<const N: usize> Setting<'_, N> {
    pub(super) fn steps(&self) -> trend::Steps {
        [self.interval.length(), self.previous_step]
    }

    pub(super) fn has_given_values(&self) -> bool {
        self.model.case.boundaries.iter().any(|boundary| boundary.condition == Condition::Value)
    }

    /// Whether a well or a boundary may give or take mass.
    pub(super) fn is_loaded(&self) -> bool {
        self.forcing.ports() != [0, 0]
    }

    /// Collective. The highest u of the old state, of the boundary values, or that the loads alone would give.
    pub(super) fn peak(&self, pushes: &[(usize, Push)]) -> f64 {
        let old = self.old.iter().map(|node| self.model.u(node));
        let loaded = self.loads.iter().map(|&(node, load)| (load.injected + load.inflow) / self.domain.capacity(node));
        let given = pushes.iter().map(|(_, push)| if let Push::Given(u) = push { *u } else { 0.0 });
        self.domain.comm.max([old.chain(loaded).chain(given).fold(0.0, f64::max)])[0]
    }

    /// Collective.
    fn may_retreat(&self, opening: &Opening, has_seam: bool) -> bool {
        let has_sinks = self.domain.comm.any(opening.sinks.iter().any(|&sink| sink > 0.0));
        self.model.equation.may_recede(has_sinks || has_seam || self.has_given_values())
            || !Rule::NoRetreat.applies::<N>()
    }

    /// Collective.
    fn wet_nodes(&self) -> f64 {
        let owned = &self.old[..self.domain.mesh().owned];
        self.domain.comm.sum([owned.iter().filter(|node| node.is_wet()).count() as f64])[0]
    }
}

/// A step that has converged.
pub struct Solved {
    pub nodes: Vec<Node>,
    pub balance: Balance,
    pub flows: flows::Flows,
    pub iterations: u32,
    pub change: Change,
    /// Whether the old state was fragile, so that θ was 1.
    pub was_fragile: bool,
}

/// Takes steps, and keeps the matrix between them.
#[derive(Default)]
pub struct Stepper<const N: usize> {
    pub(super) system: Option<System<N>>,
    pub work: Work,
    /// Clear it when a step is accepted.
    pub failures: Failures,
    /// Of the last attempt: whether it had elements, and the owned nodes among them where it stalled, or that dried
    /// although nothing drew on them.
    pub(super) had_elements: bool,
    pub troubled: Vec<usize>,
    pub(super) edges: Option<Arc<Edges>>,
    light_pause: u32,
}

impl<const N: usize> Stepper<N> {
    /// Collective. Call when the region has changed.
    pub fn forget_region(&mut self) {
        (self.system, self.edges) = (None, None);
    }

    /// Collective.
    pub fn attempt(&mut self, setting: &Setting<N>) -> Result<Solved, Failure> {
        let mut zone = self.zone(setting);
        let converted = zone.old.take();
        let setting = &Setting { old: converted.as_deref().unwrap_or(setting.old), ..*setting };
        self.had_elements = setting.model.case.scheme.method == Method::Coupled && !zone.is_everywhere;
        let pushes = pushes(setting);
        while !zone.is_exhausted() {
            if let Some(solved) = self.attempt_in(setting, &pushes, &mut zone)? {
                return Ok(solved);
            }
        }
        Err(Failure::Stalled("a dry node gives more than it has".into()))
    }

    /// Collective. `None` if the `zone` has turned more cautious or is settling, and is to be tried again.
    fn attempt_in(
        &mut self,
        setting: &Setting<N>,
        pushes: &[(usize, Push)],
        zone: &mut Zone,
    ) -> Result<Option<Solved>, Failure> {
        let &Setting { model, domain, forcing, old, mut interval, .. } = setting;
        let (mut equations, mut opening, was_fragile) = self.open(setting, pushes, interval, zone)?;
        if was_fragile {
            interval.theta = 1.0;
            (equations, opening, _) = self.open(setting, pushes, interval, zone)?;
        }
        let (may_retreat, wet_nodes) = (setting.may_retreat(&opening, zone.edges.is_some()), setting.wet_nodes());
        let mut nodes = first_guess(setting, &equations, &zone.heirs, may_retreat)?;
        // On so few unknowns MUMPS's overhead outweighs the solve, so it is kept for when it is needed.
        let tries_light = (wet_nodes < FEWEST_UNKNOWNS && self.work.factorizations > 0).then_some(true);
        let (system, work) = (&mut self.system, &mut self.work);
        let mut newton = Newton {
            equations: &equations,
            scheme: model.case.scheme,
            opening: &opening,
            system,
            work,
            accuracy: Default::default(),
            tries_light,
            reuses_factors: model.case.reuses_factors(),
        };
        let solved = match model.case.scheme.method {
            Method::Coupled if !zone.is_everywhere => {
                let (normals, peak) = (Normals::new(model, domain, &nodes), setting.peak(pushes));
                let (negligible, peak) = (model.value_of(NEGLIGIBLE * peak).max(SMALLEST), model.value_of(peak));
                let relaxation = Relaxation { equations: &equations, may_retreat, normals, negligible, peak };
                coupled::solve(&mut newton, &relaxation, &mut nodes, setting.previous_step > 0.0)
            }
            Method::Coupled | Method::Monotone => monotone::solve(&mut newton, &mut nodes, &mut self.light_pause),
            Method::Paper => paper::solve(&mut newton, &mut nodes),
            Method::Fem => classical::solve(&mut newton, &mut nodes),
        };
        let assembly = &newton.system().assembly;
        if let Err(Failure::Stalled(_)) = solved {
            self.troubled = trouble::worst_residuals(domain, assembly, &nodes);
        }
        let (mut balance, iterations) = solved?;
        if zone.edges.is_some() && trouble::wets_the_rim(model, domain, &nodes) {
            return Err(Failure::Outgrown);
        } else if zone.turns_cautious(&equations, assembly, &nodes, balance.scale)
            || zone.settles(&equations, assembly, &nodes, balance.scale)
        {
            return Ok(None);
        }
        self.troubled = if self.had_elements { trouble::dried(&equations, &opening, &nodes) } else { Vec::new() };
        self.troubled.extend(equations.monotone.iter().flat_map(|monotone| monotone.dammed(&nodes)));
        let flows = flows::by_port(setting, &equations, (&opening, assembly), &nodes, &mut balance);
        if zone.edges.is_some() {
            mark_edge(model, domain, old, &mut nodes);
        }
        nodes.iter_mut().for_each(Node::end_step);
        let change = trend::learn(model, domain, old, &mut nodes, setting.steps(), interval.theta);
        let change = change.capped::<N>(&balance, forcing.unsteadiness(interval), wet_nodes);
        Ok(Some(Solved { nodes, balance, flows, iterations, change, was_fragile }))
    }
}
