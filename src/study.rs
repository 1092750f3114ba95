//! Refinement studies: each level halves the cells and the steps of the one before.

use crate::case::{Case, Settings};
use crate::mesh::stable_hash;
use crate::output::Folder;
use crate::parallel::{Comm, Error, Result};
use crate::simulation::{Existing, Header, Observer, Options, Summary, run};
use rustc_hash::FxHashMap;
use serde::Serialize;
use std::sync::atomic::AtomicBool;

pub const TABLE: &str = "convergence.csv";
/// More than any machine can hold.
const MOST_LEVELS: u32 = 32;

/// One row of the table. Errors are against the exact solution; without one, `difference` is the
/// distance to the level before.
#[derive(Clone, Debug, Default, Serialize)]
pub struct Level {
    pub level: u32,
    pub h: f64,
    pub cells: u64,
    pub steps: u64,
    pub l2_error: Option<f64>,
    pub l2_order: Option<f64>,
    pub l2_space_time_error: Option<f64>,
    pub l2_space_time_order: Option<f64>,
    pub front_error: Option<f64>,
    pub difference: Option<f64>,
    pub difference_order: Option<f64>,
    pub mass_drift: f64,
    pub seconds: f64,
}

pub struct Study {
    comm: Comm,
    settings: Settings,
    base: Case,
    /// Whether the levels in the folder started from nodal values, and the case does not say how to start.
    is_nodal: bool,
    pub folder: Folder,
}

impl Study {
    /// Collective. Level 0 is the case as `settings` give it.
    pub fn new(comm: Comm, settings: Settings, folder: Folder) -> Result<Self> {
        let study = Self { comm, base: comm.agree(Case::new(&settings))?, settings, is_nodal: false, folder };
        let started_nodal = |level: u32| {
            let text = std::fs::read_to_string(study.folder_of(level).file(Folder::CASE));
            text.is_ok_and(|text| !text.contains("projection = true"))
        };
        let is_open = study.base.projects_initial_data() && !study.settings.has("initial.projection");
        Ok(Self { is_nodal: comm.any(is_open && comm.is_root() && (0..MOST_LEVELS).any(started_nodal)), ..study })
    }

    pub fn folder_of(&self, level: u32) -> Folder {
        Folder::new(self.folder.file(&format!("level_{level}")))
    }

    /// Collective.
    pub fn case_of(&self, level: u32) -> Result<Case> {
        let mut case = self.fresh_case_of(level)?;
        if self.is_nodal {
            case.resolved["initial"]["projection"] = toml_edit::value(false);
            let notice =
                "the other levels started from nodal values, so this one does too; --overwrite projects them all";
            case.notices.push(notice.into());
        }
        Ok(case)
    }

    fn fresh_case_of(&self, level: u32) -> Result<Case> {
        let (mut settings, time, factor) = (self.settings.clone(), self.base.time, 2f64.powi(level as i32));
        settings.set(&format!("mesh.refine={}", self.base.mesh.refine + level))?;
        settings.set(&match (self.base.values().get("time.steps"), time.step) {
            (Some(steps), _) => format!("time.steps=\"{steps} * {factor}\""),
            (None, Some(step)) => format!("time.step={:e}", step / factor),
            // The error of a step goes with its cube.
            (None, None) => format!("time.tolerance={:e}", time.tolerance / factor.powi(3)),
        })?;
        if let Some(longest) = self.base.max_step() {
            settings.set(&format!("time.max_step={:e}", longest / factor))?;
        }
        self.comm.agree(Case::new(&settings))
    }

    /// Collective. The summary of a level that has finished. Refuses results of another case.
    pub fn finished(&self, level: u32) -> Result<Option<Summary>> {
        let (folder, case) = (self.folder_of(level), self.case_of(level)?);
        if !self.comm.any(self.comm.is_root() && folder.has(Folder::CHECKPOINT)) {
            return Ok(None);
        }
        Header::check_same_run(self.comm, case, &folder)
            .map_err(|error| Error::input(format!("{error}; pass --overwrite or another --output")))?;
        let text = if self.comm.is_root() {
            std::fs::read(folder.file(Folder::SUMMARY)).unwrap_or_default()
        } else {
            Vec::new()
        };
        Ok(serde_json::from_slice(&self.comm.broadcast(0, text)).ok().filter(|summary: &Summary| summary.finished))
    }

    /// Collective. Runs a level, from its checkpoint if it has one and `afresh` is not set.
    pub fn run_level(
        &self,
        level: u32,
        afresh: bool,
        stop: &AtomicBool,
        observer: &mut dyn Observer,
    ) -> Result<Summary> {
        let folder = self.folder_of(level);
        let resumes = !afresh && self.comm.any(self.comm.is_root() && folder.has(Folder::CHECKPOINT));
        let existing = if resumes { Existing::Resume } else { Existing::Overwrite };
        let case = if afresh { self.fresh_case_of(level) } else { self.case_of(level) }?;
        run(self.comm, case, &Options { folder, existing, stop }, observer)
    }

    /// Collective. Compares the finished levels, whose summaries are given from level 0 on, and writes the table.
    pub fn collect(&self, summaries: &[Summary]) -> Result<Vec<Level>> {
        let mut table: Vec<Level> = Vec::new();
        let mut coarser: Option<Vec<[u64; 3]>> = None;
        for (level, summary) in (0..).zip(summaries) {
            let mut difference = None;
            if summary.l2_error.is_none() {
                let finer = self.sample(level, summaries[0].h)?;
                difference = coarser.as_ref().map(|coarser| self.distance(coarser, &finer));
                coarser = Some(finer);
            }
            let before = table.last().cloned().unwrap_or_default();
            let order = |coarse: Option<f64>, fine: Option<f64>| {
                Some((coarse? / fine?).log2()).filter(|order| order.is_finite())
            };
            table.push(Level {
                level,
                h: summary.h,
                cells: summary.cells,
                steps: summary.steps,
                l2_error: summary.l2_error,
                l2_order: order(before.l2_error, summary.l2_error),
                l2_space_time_error: summary.l2_space_time_error,
                l2_space_time_order: order(before.l2_space_time_error, summary.l2_space_time_error),
                front_error: summary.front_error,
                difference,
                difference_order: order(before.difference, difference),
                mass_drift: summary.mass_drift,
                seconds: summary.seconds.time_loop,
            });
        }
        self.comm.on_root(|| {
            let failed = |cause: &dyn std::fmt::Display| Error::writing(&self.folder.file(TABLE), cause);
            let mut text = csv::Writer::from_writer(Vec::new());
            table.iter().try_for_each(|row| text.serialize(row)).map_err(|cause| failed(&cause))?;
            self.folder.write(TABLE, &String::from_utf8_lossy(&text.into_inner().map_err(|cause| failed(&cause))?))
        })?;
        Ok(table)
    }

    /// The final u of a level as [place, bits of u, bits of the node's measure]. A place is a hash of the
    /// undeformed position, and picks the rank, so the same node of two levels lands on the same rank.
    fn sample(&self, level: u32, coarsest_spacing: f64) -> Result<Vec<[u64; 3]>> {
        fn read<const N: usize>(comm: Comm, case: Case, folder: &Folder, bin: f64) -> Result<Vec<[u64; 3]>> {
            let (simulation, _) = Header::resume::<N>(comm, case, folder)?;
            // The offset keeps round coordinates away from the edges of the bins.
            let place = |point: [f64; 3]| {
                stable_hash(point.map(|x| (x / bin + std::f64::consts::FRAC_1_PI).floor() as i64 as u64))
            };
            let samples =
                simulation.samples().map(|node| [place(node.undeformed), node.u.to_bits(), node.measure.to_bits()]);
            Ok(comm.route(samples.map(|sample| ((sample[0] >> 32) as usize % comm.size, sample))))
        }
        let (case, folder) = (self.case_of(level)?, self.folder_of(level));
        crate::for_dimension!(case.mesh.dimension(), read(self.comm, case, &folder, 1e-6 * coarsest_spacing))
    }

    /// The discrete L2 distance at the coarser level's undeformed nodes, all of which the finer level has too.
    /// A front node's X0 lies outside the support, so u is 0 there as well.
    fn distance(&self, coarser: &[[u64; 3]], finer: &[[u64; 3]]) -> f64 {
        let fine: FxHashMap<u64, f64> = finer.iter().map(|&[place, u, _]| (place, f64::from_bits(u))).collect();
        let term = |&[place, u, measure]: &[u64; 3]| {
            f64::from_bits(measure) * (f64::from_bits(u) - fine.get(&place).unwrap_or(&0.0)).powi(2)
        };
        self.comm.sum([coarser.iter().map(term).sum()])[0].sqrt()
    }
}
