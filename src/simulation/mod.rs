//! The time loop: a [`Simulation`] that steps, and a [`run()`] that also writes its results.

mod distribution;
mod header;
mod library;
mod notices;
mod progress;
mod recorder;
mod run;
mod sizing;
mod start;
mod steady;
mod stepping;
mod summary;
mod views;

pub use header::Header;
pub use library::Solver;
pub use progress::Progress;
pub(crate) use run::run_since;
pub use run::{Existing, Observer, Options, run};
pub use sizing::{Plan, Size};
pub use views::Sample;

use crate::input::case::{Case, Method};
use crate::parallel::{Comm, Result};
use crate::petsc;
use crate::problem::forcing::{Forcing, check_inside};
use crate::problem::state::Node;
use crate::problem::{Domain, Material, Model};
use crate::results::checkpoint::Record;
use crate::results::norms::{ErrorNorms, Measures, Norm};
use crate::results::{Arrivals, HistoryRow};
use crate::solver::{Controller, Flows, Handover, Stepper, pace};
use distribution::Distribution;
use notices::{anisotropy, inner_wall};
use std::sync::Arc;

/// A case on its mesh, at some time. `N` is the number of corners of a cell: the dimension plus one.
/// Every method that changes or measures the state is collective.
pub struct Simulation<const N: usize> {
    pub case: Arc<Case>,
    /// What the user should know of the case and of its set-up.
    pub notices: Vec<String>,
    pub progress: Progress,
    comm: Comm,
    model: Model<N>,
    material: Material,
    forcing: Forcing<N>,
    norms: Option<ErrorNorms<N>>,
    controller: Controller,
    distribution: Distribution<N>,
    domain: Domain<N>,
    /// By node of the domain's region.
    nodes: Vec<Node>,
    stepper: Stepper<N>,
    handover: Handover,
    arrivals: Arrivals,
    /// Since the start.
    flows: Flows,
    /// By port, the flows of the last step over its length.
    rates: Flows,
    /// A time that the steps land on, beside those of the case.
    pause: f64,
    /// Last, so that all else is dropped while PETSc and MPI run.
    _running: Arc<petsc::Running>,
}

impl<const N: usize> Simulation<N> {
    /// Builds and distributes the mesh and fits it to the initial data. Starts PETSc if need be.
    pub fn new(comm: Comm, case: Case) -> Result<Self> {
        Size::new(&case).check::<N>(comm, case.scheme.method)?;
        let mut simulation = Self::without_state(comm, Plan::new(comm, case)?, &[])?;
        simulation.set_initial_state()?;
        simulation.rebalance(true)?;
        simulation.arrivals.add_wet(&simulation.domain, &simulation.nodes, simulation.case.time.start);
        simulation.domain.check_kappa(&simulation.model, &simulation.nodes, simulation.case.time.start)?;
        let mass = simulation.measures().mass;
        // A thin film says nothing of how fast the forcing acts, so a search from it starts as a dry one does.
        let is_driven = simulation.case.time.is_steady && simulation.forcing.acts(&simulation.model);
        let longest = if is_driven { 1.0 } else { f64::INFINITY };
        let Self { model, domain, nodes, case, .. } = &simulation;
        let paced = (case.scheme.method == Method::Paper).then(|| comm.max(pace(model, domain, nodes)));
        let pace =
            paced.and_then(|[pace, has_front]| (has_front > 0.0 && !simulation.forcing.acts(model)).then_some(pace));
        let clock = simulation.controller.start(simulation.cell_times(nodes)[0].min(longest), pace);
        simulation.progress = Progress { clock, initial_mass: mass, mass, peak_mass: mass, ..simulation.progress };
        Ok(simulation)
    }

    /// Continues from a checkpoint's progress and records, which may be spread over the ranks in any way.
    fn resume(comm: Comm, plan: Plan<N>, progress: Progress, records: Vec<Record>) -> Result<Self> {
        let mut simulation = Self::without_state(comm, plan, &records)?;
        simulation.adopt(records)?;
        simulation.stepper.work = progress.work;
        simulation.progress = progress;
        Ok(simulation)
    }

    /// `expected` tells where the work will be.
    fn without_state(comm: Comm, plan: Plan<N>, expected: &[Record]) -> Result<Self> {
        petsc::initialize(comm, &[])?;
        let Plan { case, blueprint, material, mut forcing, mut notices } = plan;
        case.preset.select()?;
        petsc::tune(N - 1)?;
        let distribution = Distribution::new(comm, blueprint, expected)?;
        let whole = &distribution.mesh;
        comm.agree(material.check(whole))?;
        notices.extend(anisotropy::notice(comm, &material, whole)?);
        notices.extend(inner_wall::notice(comm, &case, whole));
        forcing.check_wells(comm, whole)?;
        let model = Model::new(case.clone());
        forcing.watch(comm, &model, whole);
        forcing.check_poles(comm, &model, whole)?;
        notices.extend(forcing.on_the_axis(comm, &model, whole));
        check_inside(
            comm,
            whole,
            "probe",
            case.probes().into_iter().map(|(name, at)| (format!("output.probes.{name}"), at)),
        )?;
        Ok(Self {
            model,
            norms: case
                .exact
                .as_ref()
                .map(|exact| ErrorNorms::new(exact.in_basis(&case.exponents()), distribution.spacing())),
            controller: Controller::new(&case),
            domain: distribution.domain(Vec::new(), 0, &material)?,
            progress: Progress { has_true_norms: true, ..Progress::default() },
            nodes: Vec::new(),
            stepper: Stepper::default(),
            handover: Handover::default(),
            arrivals: Arrivals::default(),
            flows: Flows::new(forcing.ports().iter().sum::<usize>() + case.terms.sources.len()),
            rates: Flows::default(),
            pause: f64::INFINITY,
            _running: petsc::Running::hold()?,
            comm,
            case,
            notices,
            material,
            forcing,
            distribution,
        })
    }

    /// Evaluates the source, the boundary conditions and the exact solution for the first step, to find faults early.
    pub fn try_expressions(&mut self) -> Result<()> {
        let (clock, stop) = (&mut { self.progress.clock }, self.controller.ahead(&self.progress.clock, self.pause).end);
        let interval = self.controller.propose(clock, (stop, None), |interval| interval.length());
        let (whole, mesh) = (&self.distribution.mesh, self.domain.mesh());
        let source = |cell: usize| {
            self.model.check_source(
                mesh.nodes_of(cell).map(|node| &self.nodes[node]),
                &mesh.corners(cell),
                interval.inside()[0],
            )
        };
        self.comm.agree((0..mesh.cells.len()).try_for_each(source))?;
        self.comm
            .agree(self.forcing.loads(&self.model, whole, interval).and(self.forcing.wetted(whole, interval.end)))?;
        self.error(Norm::L2).map(drop)
    }

    /// The case, with all the notices.
    pub fn annotated_case(&self) -> Case {
        let mut case = Case::clone(&self.case);
        case.notices.clone_from(&self.notices);
        case
    }

    pub fn time(&self) -> f64 {
        self.progress.clock.time
    }

    pub fn is_finished(&self) -> bool {
        self.controller.is_over(self.time()) || self.progress.search.is_over
    }

    /// Measures the present state into `row`, and adds it to the run's totals.
    fn diagnose(&mut self, mut row: HistoryRow) -> Result<HistoryRow> {
        let Measures { mass, min_u, max_u, wet_measure, wet_nodes, front_nodes } = self.measures();
        (row.l2_error, row.tracked_share) = (self.error(Norm::L2)?, self.tracked_share());
        let front =
            self.norms.as_ref().and_then(|norms| norms.mean_and_largest_front(&self.domain, &self.nodes, self.time()));
        if let Some([mean, largest]) = front {
            row.front_error = Some(mean);
            let so_far = &mut self.progress.front_error_max;
            *so_far = (row.step > 0).then(|| largest.max(so_far.unwrap_or(0.0)));
        }
        let row = HistoryRow { time: self.time(), mass, min_u, max_u, wet_measure, wet_nodes, front_nodes, ..row };
        Ok(self.progress.record(row, &self.flows))
    }
}
