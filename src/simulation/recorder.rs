//! Keeps the output folder in step with a simulation, so that a run can be resumed from it at any moment.

use super::{Header, Simulation};
use crate::input::case::{Case, MeshSource};
use crate::mesh::Point;
use crate::parallel::{Comm, Result};
use crate::petsc;
use crate::results::{Folder, FrameWriter, HistoryRow, RESULTS_VERSION, Seconds, Tables, checkpoint, write_front};
use std::time::Instant;

/// The indices are written whole. Beyond so many frames, that is put off until it takes this share of the time.
const FEW_FRAMES: usize = 100;
const INDEXING: f64 = 0.02;

pub(super) struct Recorder<const N: usize> {
    comm: Comm,
    folder: Folder,
    frames: FrameWriter<N>,
    tables: Option<Tables>,
    probes: Vec<Point>,
    header: Header,
    /// The partition that `frames` knows.
    rebalances: u64,
    /// On rank 0: the frames that the indices list, and when they may be written again.
    indexed: (usize, Instant),
    pub last_checkpoint: Instant,
    /// What rank 0 has to tell of the files.
    pub notices: Vec<String>,
}

impl<const N: usize> Recorder<N> {
    /// Collective. Starts the folder afresh, or takes it back to the checkpoint that `resumed` came from.
    pub fn new(simulation: &Simulation<N>, folder: Folder, resumed: Option<Header>) -> Result<Self> {
        let (comm, case, blueprint) = (simulation.comm, &simulation.case, &simulation.distribution.blueprint);
        let is_fresh = resumed.is_none();
        let header = Header { case: case.values(), mesh: blueprint.fingerprint(), ..resumed.unwrap_or_default() };
        let (probes, mut notices) = (simulation.case.probes().into_iter().map(|(_, at)| at).collect(), Vec::new());
        let tables = comm.on_root(|| {
            let earlier = (!is_fresh)
                .then(|| Tables::rows_so_far(&folder, header.progress.steps, header.progress.clock.time))
                .transpose()?;
            if std::fs::read(folder.file(Folder::CASE)).is_ok_and(|bytes| is_typed(&bytes)) {
                notices.push(folder.set_aside(Folder::CASE)?);
            }
            let rows = earlier.map_or_else(|| Tables::clear(&folder, &mut notices), Ok)?;
            folder.remove(Folder::SUMMARY)?;
            folder.write(Folder::CASE, &case_as_run(case))?;
            Tables::open(case, &folder, rows, &header.probes, &mut notices).map(Some)
        })?;
        let mesh = &simulation.distribution.mesh;
        let mut frames = FrameWriter::new(comm, folder.clone(), mesh, blueprint.nodes(), blueprint.cells());
        frames.is_lattice = matches!(case.mesh.source, MeshSource::Box { .. });
        frames.extras.clone_from(&header.extras);
        // A mesh file of format 1 has no materials.
        if header.fronts.is_empty() {
            let labels = blueprint.labels();
            let material = |cell: usize| {
                let numbers = labels.groups_of(mesh.materials[cell]).iter().map(|&group| labels.groups[group].number);
                (simulation.material.in_cell(mesh, cell).unwrap_or(f64::NAN), numbers.min().unwrap_or(0) as i32)
            };
            frames.write_mesh(mesh, material)?;
        }
        if !is_fresh {
            comm.on_root(|| frames.write_indices(&header.frame_times, &header.fronts))?;
        }
        let rebalances = simulation.progress.rebalances;
        let (last_checkpoint, indexed) = (Instant::now(), (header.frame_times.len(), Instant::now()));
        Ok(Self { comm, folder, frames, tables, probes, header, rebalances, indexed, last_checkpoint, notices })
    }

    /// Collective. Adds the present state, which `row` describes, to the tables.
    pub fn add_row(&mut self, simulation: &Simulation<N>, row: &HistoryRow) -> Result<()> {
        let (probes, flows) = (simulation.u_at(&self.probes), &simulation.flows.masses);
        let added = self.tables.as_mut().map_or(Ok(()), |tables| tables.append(row, &probes, flows));
        self.comm.agree(added.and_then(|()| self.index(false)))
    }

    /// Collective. Brings the tables and the indices up to date, however the run has ended.
    pub fn close(&mut self) -> Result<()> {
        let synced = self.tables.as_mut().map_or(Ok(()), |tables| tables.sync(true, &mut self.notices));
        self.comm.agree(synced.and_then(|()| self.index(true)))
    }

    fn index(&mut self, is_last: bool) -> Result<()> {
        let (Header { frame_times, fronts, .. }, (listed, due), now) = (&self.header, self.indexed, Instant::now());
        if self.comm.is_root() && listed < frame_times.len() && (is_last || listed < FEW_FRAMES || now >= due) {
            self.frames.write_indices(frame_times, fronts)?;
            self.indexed = (frame_times.len(), now + now.elapsed().div_f64(INDEXING));
        }
        Ok(())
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
            self.frames.write_frame(number, time, simulation.fields(), simulation.arrivals.iter())?;
            self.frames.write_extras(number, simulation.fields(), simulation.further_fields())?;
            self.header.fronts.push(write_front(self.comm, &self.folder, (number, time), N - 1, simulation.front())?);
            self.header.frame_times.push(time);
            self.header.extras.clone_from(&self.frames.extras);
        }
        self.comm.agree(self.tables.as_mut().map_or(Ok(()), |tables| tables.sync(false, &mut self.notices)))?;
        self.header.flows.clone_from(&simulation.flows.masses);
        self.header.unmet.clone_from(&simulation.flows.unmet);
        self.header.rates.clone_from(&simulation.rates.masses);
        self.header.unmet_rates.clone_from(&simulation.rates.unmet);
        (self.header.progress, self.header.seconds) = (simulation.progress.clone(), seconds);
        self.header.handover = simulation.handover;
        let (path, arrivals) = (self.folder.file(Folder::CHECKPOINT), simulation.arrivals.iter().collect::<Vec<_>>());
        checkpoint::write(self.comm, &path, &self.header, &simulation.records(), &arrivals)?;
        self.last_checkpoint = Instant::now();
        self.comm.agree(self.index(false))
    }
}

/// Whether a case file has what a run would not write again: comments, or keys as a person left them.
fn is_typed(case: &[u8]) -> bool {
    let text = crate::input::text::decode(case);
    !text.contains("[versions]") || text.lines().any(|line| line.split('"').step_by(2).any(|part| part.contains('#')))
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
    versions.extend(case.submission.as_deref().map(|name| ("submission", name)));
    let mut document = case.resolved.clone();
    document["versions"] = versions.into();
    document.to_string()
}
