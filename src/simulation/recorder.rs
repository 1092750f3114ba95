//! Keeps the output folder in step with a simulation, so that a run can be resumed from it at any moment.

use super::handover::Handover;
use super::progress::Memory;
use super::summary::Seconds;
use super::{Plan, Progress, Simulation, Size};
use crate::case::Case;
use crate::output::{Folder, FrameWriter, History, HistoryRow, RESULTS_VERSION, checkpoint};
use crate::parallel::{Comm, Error, Result};
use crate::petsc;
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;
use std::time::Instant;

/// The keys that a resumed run may not change.
const PHYSICS: [&str; 8] =
    ["equation.", "initial.", "boundary.", "wells.", "mesh.symmetry", "time.start", "scheme.method", "scheme.basis"];

const PROJECTION: &str = "initial.projection";

/// What a checkpoint holds besides the nodes.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Header {
    /// The case, by key.
    case: BTreeMap<String, String>,
    mesh: String,
    pub progress: Progress,
    handover: Handover,
    memory: Memory,
    frame_times: Vec<f64>,
    history_bytes: u64,
    pub(super) seconds: Seconds,
}

impl Header {
    /// Collective. Reads the header of the checkpoint in `folder`, and the plan of `case`, and refuses
    /// a case that differs in its mesh or in one of the `keys`.
    fn matching<const N: usize>(
        comm: Comm,
        case: &mut Case,
        folder: &Folder,
        keys: &[&str],
    ) -> Result<(Header, Plan<N>)> {
        let path = folder.file(Folder::CHECKPOINT);
        let mut header: Header = checkpoint::read_header(comm, &path)?;
        // A checkpoint without this key is of a version that had only nodal values.
        let was_projected = header.case.entry(PROJECTION.into()).or_insert("false".into()) == "true";
        if !keys.contains(&PROJECTION) {
            // The start is past, so the case takes on what was done then.
            case.resolved["initial"]["projection"] = toml_edit::value(was_projected);
        }
        let refuse = |what: &str, saved: &str, now: &str| {
            let path = path.display();
            Err(Error::input(format!("{path} is of another case: {what} differs ({saved} there, {now} in this case)")))
        };
        let values = case.values();
        let compared =
            values.keys().chain(header.case.keys()).filter(|key| keys.iter().any(|start| key.starts_with(start)));
        // The first decides only when a run gives up, and older checkpoints lack the second.
        let is_new = |key: &str| key == "time.graded_start" && !header.case.contains_key(key);
        let compared = compared.filter(|key| *key != "time.smallest_step" && !is_new(key));
        if let Some(key) = compared.into_iter().find(|&key| values.get(key) != header.case.get(key)) {
            let [saved, now] = [&header.case, &values].map(|values| values.get(key).map_or("absent", String::as_str));
            return refuse(key, saved, now);
        }
        if let Some(name) = case.changed_data(&header.case) {
            let (path, file) = (path.display(), &values[&format!("data.{name}.file")]);
            return Err(Error::input(format!(
                "{path} is of another case: data.{name} differs, since {file} has changed; a series may only grow longer"
            )));
        }
        if header.progress.clock.time > case.time.end {
            return refuse(
                "time.end",
                &format!("already at {}", header.progress.clock.time),
                &case.time.end.to_string(),
            );
        }
        let plan = Plan::checked(comm, case)?;
        if plan.blueprint.fingerprint() != header.mesh {
            return refuse("the mesh", &header.mesh, &plan.blueprint.fingerprint());
        }
        Ok((header, plan))
    }

    /// Collective. Refuses a checkpoint whose results would differ in any way from those of `case`.
    pub fn check_same_run(comm: Comm, mut case: Case, folder: &Folder) -> Result<()> {
        fn check<const N: usize>(comm: Comm, case: &mut Case, folder: &Folder) -> Result<()> {
            Header::matching::<N>(
                comm,
                case,
                folder,
                &[&PHYSICS[..], &["exact.", "time.", "scheme.", PROJECTION]].concat(),
            )
            .map(drop)
        }
        crate::for_dimension!(case.mesh.dimension(), check(comm, &mut case, folder))
    }

    /// Collective. Continues the simulation whose checkpoint is in `folder`, unless `case` is another problem.
    pub fn resume<const N: usize>(comm: Comm, mut case: Case, folder: &Folder) -> Result<(Simulation<N>, Header)> {
        Size::new(&case).check::<N>(comm, case.scheme.method)?;
        let (header, plan) = Self::matching(comm, &mut case, folder, &PHYSICS)?;
        if case.exact.is_some() && !header.memory.has_true_norms {
            let notice = "the errors so far are of an earlier xmesh, whose norms miss the sliver between the fronts. \
                          The final errors are true, but the space-time error mixes the two kinds";
            case.notices.push(notice.into());
        }
        let records = checkpoint::read_records(comm, &folder.file(Folder::CHECKPOINT))?;
        let simulation = Simulation::resume(comm, case, plan, header.progress.clone(), records)?;
        Ok((Simulation { handover: header.handover, memory: header.memory, ..simulation }, header))
    }
}

pub(super) struct Recorder<const N: usize> {
    comm: Comm,
    folder: Folder,
    frames: FrameWriter<N>,
    /// On rank 0.
    history: Option<History>,
    header: Header,
    /// The partition that `frames` knows.
    rebalances: u64,
    pub last_checkpoint: Instant,
}

impl<const N: usize> Recorder<N> {
    /// Collective. Starts the folder afresh, or takes it back to the checkpoint that `resumed` came from.
    pub fn new(simulation: &Simulation<N>, folder: Folder, resumed: Option<Header>) -> Result<Self> {
        let (comm, case, blueprint) = (simulation.comm, &simulation.case, &simulation.distribution.blueprint);
        let is_fresh = resumed.is_none();
        let header = Header { case: case.values(), mesh: blueprint.fingerprint(), ..resumed.unwrap_or_default() };
        let history = comm.on_root(|| {
            if is_fresh { folder.clear() } else { folder.remove(Folder::SUMMARY) }?;
            folder.write(Folder::CASE, &case_as_run(case))?;
            History::open(folder.file(Folder::HISTORY), header.history_bytes).map(Some)
        })?;
        let mesh = &simulation.distribution.mesh;
        let frames = FrameWriter::new(comm, folder.clone(), mesh, blueprint.nodes(), blueprint.cells());
        if is_fresh { frames.write_mesh(mesh) } else { frames.write_index(&header.frame_times) }?;
        let rebalances = simulation.progress.rebalances;
        Ok(Self { comm, folder, frames, history, header, rebalances, last_checkpoint: Instant::now() })
    }

    /// Collective.
    pub fn add_row(&mut self, row: &HistoryRow) -> Result<()> {
        self.comm.agree(self.history.as_mut().map_or(Ok(()), |history| history.append(row)))
    }

    /// Collective. Writes a checkpoint, and before it a frame if asked and there is none for this time.
    /// The index comes last, so it never lists a frame that a resumed run would write again.
    pub fn save(&mut self, simulation: &Simulation<N>, seconds: Seconds, with_frame: bool) -> Result<()> {
        let with_frame = with_frame && self.header.frame_times.last() != Some(&simulation.time());
        if with_frame {
            if std::mem::replace(&mut self.rebalances, simulation.progress.rebalances) != simulation.progress.rebalances
            {
                self.frames.follow_partition(&simulation.distribution.mesh);
            }
            self.frames.write_frame(self.header.frame_times.len(), simulation.time(), simulation.fields())?;
            self.header.frame_times.push(simulation.time());
        }
        self.comm.agree(self.history.as_ref().map_or(Ok(()), History::sync))?;
        self.header.history_bytes = self.history.as_ref().map_or(0, |history| history.length);
        (self.header.progress, self.header.seconds) = (simulation.progress.clone(), seconds);
        (self.header.handover, self.header.memory) = (simulation.handover, simulation.memory);
        checkpoint::write(self.comm, &self.folder.file(Folder::CHECKPOINT), &self.header, &simulation.records())?;
        self.last_checkpoint = Instant::now();
        if with_frame { self.frames.write_index(&self.header.frame_times) } else { Ok(()) }
    }
}

fn case_as_run(case: &Case) -> String {
    let (major, minor, patch) = hdf5_metno::library_version();
    let mpi = mpi::environment::library_version().unwrap_or_default();
    let mut versions = toml_edit::Table::new();
    versions["xmesh"] = env!("CARGO_PKG_VERSION").into();
    versions["results_format"] = i64::from(RESULTS_VERSION).into();
    versions["petsc"] = format!("{} ({}-bit indices)", petsc::version(), petsc::INDEX_BITS).into();
    versions["mpi"] = mpi.split([',', '\n', '\0']).next().unwrap_or_default().into();
    versions["hdf5"] = format!("{major}.{minor}.{patch}").into();
    versions.extend(case.submission().map(|name| ("submission", name)));
    let mut document = case.resolved.clone();
    document["versions"] = versions.into();
    document.to_string()
}
