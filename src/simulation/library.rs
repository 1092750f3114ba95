//! A simulation in any dimension, for programs that step it by hand.

use super::{Progress, Sample, Simulation};
use crate::input::case::Case;
use crate::mesh::Point;
use crate::parallel::{Comm, Error, Result};
use crate::results::HistoryRow;

enum Inner {
    Lines(Simulation<2>),
    Triangles(Simulation<3>),
    Tetrahedra(Simulation<4>),
}

/// Evaluates `$body` with the simulation, whatever its dimension.
macro_rules! with {
    ($inner:expr, $simulation:ident => $body:expr) => {
        match $inner {
            Inner::Lines($simulation) => $body,
            Inner::Triangles($simulation) => $body,
            Inner::Tetrahedra($simulation) => $body,
        }
    };
}

/// A case on its mesh, at some time. It writes no files; [`run()`](super::run()) does.
///
/// Under MPI every rank must make the calls that say "Collective", with the same arguments.
pub struct Solver {
    inner: Inner,
    case: Case,
    latest: HistoryRow,
}

impl Solver {
    /// Collective. Builds the mesh and fits it to the initial data.
    pub fn new(comm: Comm, case: Case) -> Result<Self> {
        let mut inner = match case.mesh.dimension() {
            1 => Inner::Lines(Simulation::new(comm, case)?),
            2 => Inner::Triangles(Simulation::new(comm, case)?),
            _ => Inner::Tetrahedra(Simulation::new(comm, case)?),
        };
        let latest = with!(&mut inner, simulation => simulation.diagnose(HistoryRow::default()))?;
        Ok(Self { case: with!(&inner, simulation => simulation.annotated_case()), inner, latest })
    }

    /// Collective. Takes one step, and returns its [diagnostics](Solver::diagnostics).
    pub fn step(&mut self) -> Result<HistoryRow> {
        self.latest = with!(&mut self.inner, simulation => simulation.step())?;
        Ok(self.latest)
    }

    /// Collective. Steps until it is exactly `time`, which must lie between now and `time.end`.
    pub fn advance_to(&mut self, time: f64) -> Result<HistoryRow> {
        let (now, end) = (self.time(), self.case().time.end);
        if !(now..=end).contains(&time) {
            return Err(Error::input(format!("cannot advance to t = {time}: it is {now}, and time.end is {end}")));
        }
        with!(&mut self.inner, simulation => simulation.pause = time);
        let mut reached = Ok(self.latest);
        while reached.is_ok() && self.time() < time {
            reached = self.step();
        }
        with!(&mut self.inner, simulation => simulation.pause = f64::INFINITY);
        reached
    }

    pub fn time(&self) -> f64 {
        self.latest.time
    }

    /// Whether it is `time.end`.
    pub fn is_finished(&self) -> bool {
        with!(&self.inner, simulation => simulation.is_finished())
    }

    /// The case. Its `notices` say what was doubtful about it, and should be shown to the user.
    pub fn case(&self) -> &Case {
        &self.case
    }

    /// The last step and the state after it, as a row of `history.csv`.
    pub fn diagnostics(&self) -> HistoryRow {
        self.latest
    }

    /// The totals over all steps, such as the largest drift of the mass.
    pub fn progress(&self) -> &Progress {
        with!(&self.inner, simulation => &simulation.progress)
    }

    /// The name of each boundary, well and named source of the case, and the mass that has come in through it.
    pub fn flows(&self) -> Vec<(String, f64)> {
        with!(&self.inner, simulation => simulation.case.ports.iter().cloned().zip(simulation.flows.masses.clone()).collect())
    }

    /// Collective. u at a point of the mesh, as the method has it between the nodes. Unused coordinates are ignored.
    pub fn u_at(&self, point: Point) -> Result<f64> {
        Ok(self.u_at_each(&[point])?[0])
    }

    /// Collective. The same for many points, at about the cost of one if they are wet.
    pub fn u_at_each(&self, points: &[Point]) -> Result<Vec<f64>> {
        if let Some(point) = points.iter().find(|point| !point.iter().all(|x| x.is_finite())) {
            return Err(Error::input(format!("u_at: {point:?} is not a point")));
        }
        with!(&self.inner, simulation => {
            let values = simulation.u_at(points);
            let mut dry = points.iter().zip(&values).filter(|&(_, &u)| u == 0.0);
            dry.try_for_each(|(&point, _)| simulation.check_probe("u_at", point))?;
            Ok(values)
        })
    }

    /// This rank's cells that hold mass, each as its 2, 3 or 4 corners. By default u^m is linear in a cell, and u is not.
    pub fn cells(&self) -> Vec<Vec<Sample>> {
        with!(&self.inner, simulation => simulation.wet_cells().map(Vec::from).collect())
    }

    /// This rank's pieces of the front, each as its corners: points in 1D, segments in 2D and triangles in 3D.
    pub fn front(&self) -> Vec<Vec<Point>> {
        let corners = with!(&self.inner, simulation => simulation.front());
        let pieces = corners.chunks(self.case().mesh.dimension());
        pieces.map(|piece| piece.iter().map(|corner| corner.position).collect()).collect()
    }
}
