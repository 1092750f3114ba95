//! One attempt at one time step, by any method. It solves, sums what every rank has found, and judges by those sums alone.

use super::constants::TOO_INACCURATE;
use super::guess::first_guess;
use super::handover::sent_back;
use super::ladder::{Cause, Rejection};
use super::methods::{classical::Classical, coupled::Coupled, monotone::Values, paper::Paper};
use super::newton::Newton;
use super::opening::pushes;
use super::trend::Misses;
use super::{Balance, Change, Handover, Ladder, flows, trend, trouble};
use crate::input::case::{Condition, Method};
use crate::monotone::{Edges, mark_edge};
use crate::numerics::SMALLEST;
use crate::parallel::Error;
use crate::problem::forcing::{Forcing, Load};
use crate::problem::state::{Interval, Node};
use crate::problem::{Domain, Model};
use crate::solver::linear::{FEWEST_UNKNOWNS, Fault, System, Work};
use crate::tracked::front::{NEGLIGIBLE, Normals, Relaxation, Rule, mark_unfitted_front};
use crate::tracked::{Equations, Push};
use std::sync::Arc;

/// Why an attempt gave no new state. Every rank gets the same one.
#[derive(Debug)]
pub enum Failure {
    /// The front reached the rim of the region; try again on a wider one.
    Outgrown,
    /// A shorter step or a safer scheme may succeed.
    Rejected(Rejection),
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
            Fault::Unsolved(cause) => {
                Failure::Rejected(Rejection { cause: Cause::Unconverged(cause), nodes: Vec::new() })
            }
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
    /// Of the run so far: its highest mass, the mass that varies, and what held nodes have sent back.
    pub peak_mass: f64,
    pub varying_mass: f64,
    pub handover: Handover,
    /// The step is rejected if its error is above this.
    pub most_error: f64,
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

    /// Collective. The highest u of the old state and of the boundary values, and that or what the loads alone would give.
    pub(super) fn peaks(&self, pushes: &[(usize, Push)]) -> [f64; 2] {
        let old = self.old.iter().map(|node| self.model.u(node));
        let loaded = self.loads.iter().map(|&(node, load)| (load.injected + load.inflow) / self.domain.capacity(node));
        let given = pushes.iter().map(|(_, push)| if let Push::Given(u) = push { *u } else { 0.0 });
        let present = old.chain(given).fold(0.0, f64::max);
        let [present, loaded] = self.domain.comm.max([present, loaded.fold(present, f64::max)]);
        // Towards a steady state the loads of a step say nothing of u.
        [present, if self.model.case.time.is_steady && present > 0.0 { present } else { loaded }]
    }
}

/// A step that has converged.
pub struct Solved {
    pub nodes: Vec<Node>,
    pub balance: Balance,
    pub flows: flows::Flows,
    pub handover: Handover,
    pub iterations: u32,
    pub change: Change,
    /// Whether the old state was fragile, so that θ was 1.
    pub was_fragile: bool,
    pub theta: f64,
    /// Whether the mesh does not resolve some place, which is monotone for that.
    pub is_unresolved: bool,
}

/// What the ranks find in a state that has converged, in a form that one reduction can sum.
#[repr(C)]
#[derive(Clone, Copy, bytemuck::Pod, bytemuck::Zeroable)]
struct Findings {
    /// Counts of nodes.
    out_of_bounds: f64,
    torn: f64,
    sent_back: f64,
    foreseen: f64,
    misses: Misses,
}

/// Takes steps, and keeps the matrix between them.
#[derive(Default)]
pub struct Stepper<const N: usize> {
    pub(super) system: Option<System<N>>,
    pub work: Work,
    pub(super) edges: Option<Arc<Edges>>,
}

impl<const N: usize> Stepper<N> {
    /// Collective. Call when the region has changed.
    pub fn forget_region(&mut self) {
        (self.system, self.edges) = (None, None);
    }

    /// Collective. On the rung that the `ladder` has come to.
    pub fn attempt(&mut self, setting: &Setting<N>, ladder: &mut Ladder) -> Result<Solved, Failure> {
        let pushes = pushes(setting);
        if setting.most_error.is_finite() && (setting.is_loaded() || setting.model.may_inject()) {
            let error = TOO_INACCURATE * setting.error_of_onset(&pushes);
            if error > setting.most_error {
                return Err(Failure::Rejected(Rejection { cause: Cause::Inaccurate(error, false), nodes: Vec::new() }));
            }
        }
        let mut zone = self.zone(setting, ladder);
        let converted = zone.old.take();
        let setting = &Setting { old: converted.as_deref().unwrap_or(setting.old), ..*setting };
        let &Setting { model, domain, old, mut interval, .. } = setting;
        ladder.has_elements = model.case.scheme.method == Method::Coupled && !zone.is_everywhere;
        interval.theta = if ladder.is_plain() { 1.0 } else { interval.theta };
        let peaks @ [present_peak, peak] = setting.peaks(&pushes);
        let (mut equations, mut opening, was_fragile) = self.open(setting, (&pushes, peaks), interval, &zone)?;
        if was_fragile {
            interval.theta = 1.0;
            (equations, opening, _) = self.open(setting, (&pushes, peaks), interval, &zone)?;
        }
        let wet = old[..domain.mesh().owned].iter().filter(|node| node.is_wet()).count();
        let [wet_nodes, sinks] = domain.comm.sum([wet as f64, opening.sinks.iter().sum()]);
        let is_drawn_on = sinks > 0.0 || zone.edges.is_some() || setting.has_given_values();
        let may_retreat = model.equation.may_recede(is_drawn_on) || !Rule::NoRetreat.applies::<N>();
        let mut nodes = first_guess(setting, &equations, &zone.heirs, may_retreat)?;

        // On so few unknowns MUMPS's overhead outweighs the solve, so it is kept for when it is needed.
        let tries_light = (wet_nodes < FEWEST_UNKNOWNS && self.work.factorizations > 0).then_some(true);
        let (system, work, accuracy) = (&mut self.system, &mut self.work, Default::default());
        let mut newton = Newton { equations: &equations, opening: &opening, system, work, accuracy, tries_light };
        let (balance, iterations) = match model.case.scheme.method {
            Method::Coupled if ladder.has_elements => {
                let (normals, negligible) = (Normals::new(model, domain, &nodes), model.value_of(NEGLIGIBLE * peak));
                let (negligible, peak) = (negligible.max(SMALLEST), model.value_of(peak));
                let relaxation = Relaxation { equations: &equations, may_retreat, normals, negligible, peak };
                newton.run(
                    &mut Coupled::new(relaxation, setting.previous_step > 0.0 && !model.case.time.is_steady),
                    &mut nodes,
                )
            }
            Method::Coupled | Method::Monotone => newton.run(&mut Values { is_plain: ladder.is_plain() }, &mut nodes),
            Method::Paper => {
                Paper::new(&mut newton, &mut nodes).and_then(|mut paper| newton.run(&mut paper, &mut nodes))
            }
            Method::Fem => newton.run(&mut Classical, &mut nodes).inspect(|_| mark_unfitted_front(domain, &mut nodes)),
        }?;
        let (flows, handover, change, theta) =
            (Default::default(), Default::default(), Default::default(), interval.theta);
        let mut solved = Solved {
            nodes,
            balance,
            flows,
            handover,
            iterations,
            change,
            was_fragile,
            theta,
            is_unresolved: zone.is_unresolved,
        };
        judge(setting, &mut newton, ladder, [present_peak, wet_nodes], &mut solved)?;
        close(setting, &mut newton, &mut solved);
        Ok(solved)
    }
}

/// Collective. Rejects a step that has converged to something wrong, and measures any other.
fn judge<const N: usize>(
    setting: &Setting<N>,
    newton: &mut Newton<N>,
    ladder: &Ladder,
    [peak, wet_nodes]: [f64; 2],
    Solved { nodes, balance, handover, change, .. }: &mut Solved,
) -> Result<(), Failure> {
    let (equations @ &Equations { model, domain, old, interval, .. }, opening) = (newton.equations, newton.opening);
    let (assembly, by_heads) = (&newton.system().assembly, !ladder.plain.is_everywhere());
    let out_of_bounds = trouble::out_of_bounds(equations, assembly, nodes, (balance.scale, by_heads));
    let (torn, holders) = match ladder.has_elements {
        true => (trouble::torn(equations, opening, nodes, peak), sent_back(domain, nodes)),
        false => Default::default(),
    };
    let mut found = Findings {
        out_of_bounds: out_of_bounds.len() as f64,
        torn: torn.len() as f64,
        sent_back: holders.iter().map(|(_, mass)| mass).sum(),
        foreseen: setting.forcing.foreseen(interval),
        misses: trend::learn((model, domain), old, nodes, (setting.steps(), interval.theta)),
    };
    domain.comm.sum_in_place(bytemuck::cast_slice_mut(std::slice::from_mut(&mut found)));
    let most_sent_back = holders.iter().map(|&(_, mass)| mass).fold(0.0, f64::max);
    let ([inside, on_rim], crossed) =
        (trouble::highest(equations, nodes), trend::cells_crossed((model, domain), old, nodes));
    let [inside, on_rim, crossed, most_sent_back] = domain.comm.max([inside, on_rim, crossed, most_sent_back]);

    *handover = Handover { sent_back: found.sent_back, moved: balance.moved };
    *change = Change::new(setting, (balance, &found.misses, interval.theta), [found.foreseen, wet_nodes, crossed]);
    let rejected = |cause: Cause, nodes: Vec<usize>| Err(Failure::Rejected(Rejection { cause, nodes }));
    if equations.monotone.is_some() && on_rim > 4.0 * f64::EPSILON * inside {
        Err(Failure::Outgrown)
    } else if change.error > setting.most_error {
        rejected(Cause::Inaccurate(change.error, true), Vec::new())
    } else if found.out_of_bounds > 0.0 {
        rejected(Cause::OutOfBounds, out_of_bounds)
    } else if found.torn > 0.0 {
        rejected(Cause::Torn, torn)
    } else if setting.handover.is_overdrawn_by(*handover, setting.peak_mass.max(balance.mass)) {
        rejected(Cause::SentBack, trouble::worst(&holders, most_sent_back))
    } else {
        Ok(())
    }
}

/// Collective. Finds the flows, and makes the state one that a step can start from.
fn close<const N: usize>(
    setting: &Setting<N>,
    newton: &mut Newton<N>,
    Solved { nodes, balance, flows, .. }: &mut Solved,
) {
    let (equations @ &Equations { model, domain, old, interval, .. }, opening) = (newton.equations, newton.opening);
    *flows = flows::by_port(setting, equations, (opening, &newton.system().assembly), nodes, balance);
    if equations.monotone.is_some() {
        mark_edge(model, domain, old, nodes);
    }
    nodes.iter_mut().for_each(Node::end_step);
    domain.mesh().halo.exchange(nodes);
    trend::lend_trends((model, domain), nodes, interval.length());
    domain.mesh().halo.exchange(nodes);
}
