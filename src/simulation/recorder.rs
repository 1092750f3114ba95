//! Keeps the output folder in step with a simulation, so that a run can be resumed from it at any moment.

use super::summary::Seconds;
use super::{Header, Simulation};
use crate::case::{Case, MeshSource};
use crate::mesh::Point;
use crate::output::{Folder, FrameWriter, History, HistoryRow, RESULTS_VERSION, Series, checkpoint, write_front};
use crate::parallel::{Comm, Result};
use crate::petsc;
use std::time::Instant;

/// The tables, which rank 0 writes.
struct Tables {
    history: History,
    /// The probes and the flows.
    series: [Option<Series>; 2],
}

pub(super) struct Recorder<const N: usize> {
    comm: Comm,
    folder: Folder,
    frames: FrameWriter<N>,
    tables: Option<Tables>,
    probes: Vec<Point>,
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
        let (names, probes): (Vec<String>, _) = simulation.problem.probes.iter().cloned().unzip();
        let tables = comm.on_root(|| {
            if is_fresh { folder.clear() } else { folder.remove(Folder::SUMMARY) }?;
            folder.write(Folder::CASE, &case_as_run(case))?;
            let history = History::open(folder.file(Folder::HISTORY), header.history_bytes)?;
            let open = |file: &str, names: &[String]| Series::open(&folder, file, names, simulation.time());
            Ok(Some(Tables {
                history,
                series: [open(Folder::PROBES, &names)?, open(Folder::FLOWS, &simulation.problem.ports)?],
            }))
        })?;
        let mesh = &simulation.distribution.mesh;
        let mut frames = FrameWriter::new(comm, folder.clone(), mesh, blueprint.nodes(), blueprint.cells());
        frames.is_lattice = matches!(case.mesh.source, MeshSource::Box { .. });
        // A mesh file of format 1 has no materials.
        if header.fronts.is_empty() {
            let labels = blueprint.labels();
            let material = |cell: usize| {
                let numbers = labels.groups_of(mesh.materials[cell]).iter().map(|&group| labels.groups[group].number);
                (simulation.material.in_cell(mesh, cell).unwrap_or(f64::NAN), numbers.min().unwrap_or(0) as i32)
            };
            frames.write_mesh_with(mesh, Some(&material))?;
        }
        if !is_fresh {
            frames.write_indices(&header.frame_times, &header.fronts)?;
        }
        let rebalances = simulation.progress.rebalances;
        Ok(Self { comm, folder, frames, tables, probes, header, rebalances, last_checkpoint: Instant::now() })
    }

    /// Collective. Adds the present state, which `row` describes, to the tables.
    pub fn add_row(&mut self, simulation: &Simulation<N>, row: &HistoryRow) -> Result<()> {
        let values = [&simulation.u_at(&self.probes), &simulation.flows];
        let tracked_share = simulation.tracked_share();
        self.comm.agree(self.tables.as_mut().map_or(Ok(()), |Tables { history, series }| {
            history.append_with(row, &[("tracked_share", tracked_share)])?;
            let mut open =
                series.iter_mut().zip(values).filter_map(|(series, values)| Some((series.as_mut()?, values)));
            open.try_for_each(|(series, values)| series.append(row.time, values))
        }))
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
            let (number, time) = (self.header.frame_times.len(), simulation.time());
            self.frames.write_frame_with(number, time, simulation.fields(), simulation.arrivals.iter())?;
            self.header.fronts.push(write_front(self.comm, &self.folder, (number, time), N - 1, simulation.front())?);
            self.header.frame_times.push(time);
        }
        self.comm.agree(self.tables.as_ref().map_or(Ok(()), |Tables { history, series }| {
            history.sync().and_then(|()| series.iter().flatten().try_for_each(Series::sync))
        }))?;
        self.header.history_bytes = self.tables.as_ref().map_or(0, |tables| tables.history.length);
        self.header.flows.clone_from(&simulation.flows);
        (self.header.progress, self.header.seconds) = (simulation.progress.clone(), seconds);
        (self.header.handover, self.header.memory) = (simulation.handover, simulation.memory);
        let (path, arrivals) = (self.folder.file(Folder::CHECKPOINT), simulation.arrivals.iter().collect::<Vec<_>>());
        checkpoint::write_with(self.comm, &path, &self.header, &simulation.records(), &arrivals)?;
        self.last_checkpoint = Instant::now();
        if with_frame { self.frames.write_indices(&self.header.frame_times, &self.header.fronts) } else { Ok(()) }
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
