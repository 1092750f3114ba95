//! A whole run: set up or resume, step, write, and stop when asked.

use super::recorder::Recorder;
use super::{Header, Simulation};
use crate::input::case::{Case, Profile};
use crate::parallel::{Comm, Error, Result, Traffic};
use crate::results::norms::Norm;
use crate::results::{Folder, HistoryRow, Seconds, Summary};
use crate::solver::linear::timed;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Instant;

/// A mass balance that is off by more than this, and than the tolerance of all steps, gets a warning.
const LEAST_IMBALANCE: f64 = 1e-7;

/// What to do with results that are already in the folder.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Existing {
    Refuse,
    Overwrite,
    Resume,
}

/// Where a [`run()`] writes, and how it is stopped.
pub struct Options<'a> {
    pub folder: Folder,
    pub existing: Existing,
    /// Once this is set on any rank, the run finishes its step, saves and returns unfinished.
    pub stop: &'a AtomicBool,
}

/// Is told how a run goes, on every rank.
pub trait Observer {
    /// `state` describes the mesh and the point that the run starts from.
    fn started(&mut self, case: &Case, state: &Summary, solver: &str);
    fn stepped(&mut self, row: &HistoryRow);
    fn notice(&mut self, text: &str);
}

/// Is told nothing.
impl Observer for () {
    fn started(&mut self, _: &Case, _: &Summary, _: &str) {}
    fn stepped(&mut self, _: &HistoryRow) {}
    fn notice(&mut self, _: &str) {}
}

/// Collective. Runs `case` to its end, or until asked to stop, which the summary's `finished` tells.
pub fn run(comm: Comm, case: Case, options: &Options, observer: &mut dyn Observer) -> Result<Summary> {
    run_since(Instant::now(), comm, case, options, observer)
}

/// The same, with all the time since it `started` counted as set-up.
pub(crate) fn run_since(
    started: Instant,
    comm: Comm,
    case: Case,
    options: &Options,
    observer: &mut dyn Observer,
) -> Result<Summary> {
    crate::mesh::for_dimension!(case.mesh.dimension(), run_in(started, comm, case, options, observer))
}

/// Whether there is a checkpoint to continue from.
fn check_folder(folder: &Folder, existing: Existing) -> Result<bool> {
    let path = folder.path.display();
    match existing {
        Existing::Refuse if folder.has_results() => Err(Error::input(format!(
            "{path} already holds results; pass --overwrite to replace them, --resume to continue, or another --output"
        ))),
        Existing::Resume if folder.has(Folder::CHECKPOINT) => Ok(true),
        // A run that died before its first checkpoint has nothing to lose, and starts again.
        Existing::Resume if folder.has(Folder::XDMF) || !folder.has(".lock") => {
            Err(Error::input(format!("cannot resume: there is no checkpoint in {path}")))
        }
        _ => Ok(false),
    }
}

fn run_in<const N: usize>(
    started: Instant,
    comm: Comm,
    case: Case,
    options: &Options,
    observer: &mut dyn Observer,
) -> Result<Summary> {
    let folder = &options.folder;
    let (resumes, _lock) = comm.on_root(|| {
        check_folder(folder, options.existing)?;
        let lock = folder.claim()?;
        Ok((check_folder(folder, options.existing)?, Some(lock)))
    })?;
    let (mut simulation, header) = match comm.any(resumes) {
        true => Header::resume::<N>(comm, case, folder).map(|(simulation, header)| (simulation, Some(header)))?,
        false => (Simulation::new(comm, case)?, None),
    };
    let earlier = header.as_ref().map_or(Seconds::default(), |header| header.seconds);
    let mut seconds = Seconds { setup: earlier.setup + started.elapsed().as_secs_f64(), ..earlier };
    let now = |seconds: &Seconds| Seconds { total: earlier.total + started.elapsed().as_secs_f64(), ..*seconds };
    observer.started(
        &simulation.annotated_case(),
        &simulation.summary(seconds, Traffic::default(), 0),
        &crate::petsc::Solver::preview(comm)?,
    );

    // Everything that can find fault with the input comes before the old results are cleared.
    let first_row = timed(&mut seconds.output, || match header {
        Some(_) => Ok(None),
        None => simulation.try_expressions().and_then(|()| simulation.diagnose(HistoryRow::default())).map(Some),
    })?;
    let mut recorder = timed(&mut seconds.output, || Recorder::new(&simulation, folder.clone(), header))?;
    recorder.notices.drain(..).for_each(|notice| observer.notice(&notice));
    if let Some(row) = first_row {
        recorder.add_row(&simulation, &row)?;
        let at = now(&seconds);
        timed(&mut seconds.output, || recorder.save(&simulation, at, true))?;
    }

    let (mut traffic, mut steps, mut stop) = (Traffic::default(), 0, comm.any(options.stop.load(Relaxed)));
    let mut walls_matter = matches!(simulation.case.exact, Some(Profile::Barenblatt(_)));
    let mut is_balanced = true;
    while !simulation.is_finished() && !stop {
        let (start, before, waited) = (simulation.time(), comm.traffic(), comm.waiting_seconds());
        comm.profile(true);
        let advanced = timed(&mut seconds.time_loop, || simulation.advance());
        comm.profile(false);
        let row = match advanced {
            Ok(row) => row,
            Err(error) => {
                let saved = recorder.save(&simulation, now(&seconds), true).and_then(|()| recorder.close());
                recorder.notices.drain(..).for_each(|notice| observer.notice(&notice));
                let fate =
                    saved.map_or_else(|error| error.message, |()| "The last good state is saved as a frame".into());
                return Err(Error { message: format!("{}. {fate}", error.message), ..error });
            }
        };
        (traffic, steps) = (traffic.plus(before, comm.traffic()), steps + 1);
        simulation.progress.waiting_seconds += comm.waiting_seconds() - waited;
        let at = now(&seconds);
        timed(&mut seconds.output, || {
            let row = simulation.diagnose(row)?;
            recorder.add_row(&simulation, &row)?;
            observer.stepped(&row);
            let allowed = LEAST_IMBALANCE.max(row.step as f64 * simulation.case.scheme.tolerance);
            if row.mass_imbalance.abs() > allowed && std::mem::take(&mut is_balanced) {
                observer.notice(&format!(
                    "at t = {:e} the mass balance is off by {:.1e} of the mass, so the flows and the answer may be wrong. \
                     A rate or a drift may be so large that the mass is lost in its rounding; see mass_imbalance in {}",
                    row.time, row.mass_imbalance, Folder::HISTORY
                ));
            }
            let has_frame = simulation.is_finished() || simulation.controller.has_frame(start, row.time);
            let is_due = recorder.last_checkpoint.elapsed().as_secs_f64() >= simulation.case.output.checkpoint_interval;
            let flags = [options.stop.load(Relaxed), is_due, walls_matter && simulation.wets_a_wall()];
            let [asked, is_due, at_wall] = comm.max(flags.map(f64::from)).map(|flag| flag > 0.0);
            if at_wall {
                observer.notice("the solution touches a wall. Unless that is a plane of symmetry, the Barenblatt solution no longer holds, nor do the errors against it");
            }
            (stop, walls_matter) = (asked, walls_matter && !at_wall);
            if has_frame || is_due || stop { recorder.save(&simulation, at, has_frame) } else { Ok(()) }
        })?;
        recorder.notices.drain(..).for_each(|notice| observer.notice(&notice));
    }
    timed(&mut seconds.output, || recorder.close())?;
    recorder.notices.drain(..).for_each(|notice| observer.notice(&notice));
    simulation.doubts_of_steadiness().iter().chain(&simulation.advice()).for_each(|doubt| observer.notice(doubt));
    let l1_error = timed(&mut seconds.output, || simulation.error(Norm::L1))?;
    let summary = Summary { l1_error, ..simulation.summary(now(&seconds), traffic, steps) };
    comm.on_root(|| {
        let text = serde_json::to_string_pretty(&summary)
            .map_err(|cause| Error::writing(&folder.file(Folder::SUMMARY), cause))?;
        folder.write(Folder::SUMMARY, &(text + "\n"))
    })?;
    Ok(summary)
}

impl<const N: usize> Simulation<N> {
    fn wets_a_wall(&self) -> bool {
        let mesh = self.domain.mesh();
        let walls = mesh.facets.iter().filter(|facet| facet.is_wall);
        walls
            .flat_map(|facet| mesh.facet_nodes(facet))
            .any(|node| self.nodes[node].state() == 2 && self.model.symmetry.weight(mesh.points[node]) > 0.0)
    }
}
