//! Refinement studies: each level halves the cells and the steps of the one before.

mod estimates;
mod finer;
mod fronts;
mod richardson;
mod table;

pub use estimates::ESTIMATES;
pub use finer::enlarged;
pub use table::{Row, Table};

use crate::input::case::{Case, GRADED_AT, Settings, name_of};
use crate::parallel::{Comm, Error, Result};
use crate::results::{Folder, Summary};
use crate::simulation::{Existing, Header, Observer, Options, Simulation, run};
use std::sync::OnceLock;
use std::sync::atomic::AtomicBool;

pub const TABLE: &str = "convergence.csv";
/// More than any machine can hold.
const MOST_LEVELS: u32 = 32;
/// Whether all levels get a graded start is decided on this level, or on the last one with no more than so many cells.
const DECIDING_LEVEL: u32 = 4;
const DECIDING_CELLS: f64 = 1e5;

pub struct Study {
    comm: Comm,
    settings: Settings,
    base: Case,
    /// Whether the levels in the folder started from nodal values, and the case does not say how to start.
    is_nodal: bool,
    /// Whether they were refined with straight sides, although the file has curves.
    is_straight: bool,
    grades_its_start: OnceLock<bool>,
    pub folder: Folder,
}

impl Study {
    /// Collective. Level 0 is the case as `settings` give it.
    pub fn new(comm: Comm, settings: Settings, folder: Folder) -> Result<Self> {
        let study = Self {
            comm,
            base: comm.agree(Case::new(&settings))?,
            settings,
            is_nodal: false,
            is_straight: false,
            grades_its_start: OnceLock::new(),
            folder,
        };
        let some_level_lacks = |line: &str| {
            let text = |level: u32| std::fs::read_to_string(study.folder_of(level).file(Folder::CASE));
            comm.any(comm.is_root() && (0..MOST_LEVELS).any(|level| text(level).is_ok_and(|text| !text.contains(line))))
        };
        let is_nodal = study.base.projects_initial_data()
            && !study.settings.has("initial.projection")
            && some_level_lacks("projection = true");
        let is_straight = study.base.mesh.is_curved && some_level_lacks("curved = true");
        Ok(Self { is_nodal, is_straight, ..study })
    }

    /// Collective. A warning if refinement cannot follow a curve of the mesh.
    pub fn doubt_of_the_mesh(&self) -> Option<String> {
        fn is_faceted<const N: usize>(case: &Case) -> bool {
            case.mesh.has_faceted_curve::<N>()
        }
        self.comm.any(self.comm.is_root() && crate::mesh::for_dimension!(self.base.mesh.dimension(), is_faceted(&self.base))).then(|| {
"the mesh seems to have a curved wall or border, but its file is of first order. The levels then converge to the answer \
             for this polygon, and the error bars do not cover the difference. Make a second-order file: gmsh -order 2".into() })
    }

    /// Collective. A coarse level may not see the jump that a fine one does, and their steps would not be one family.
    fn grades_its_start(&self) -> Result<bool> {
        fn is_singular<const N: usize>(comm: Comm, case: Case) -> Result<bool> {
            Simulation::<N>::new(comm, case)?.is_singular()
        }
        if let Some(&known) = self.grades_its_start.get() {
            return Ok(known);
        }
        let dimension = self.base.mesh.dimension();
        let level = ((DECIDING_CELLS / self.base.mesh.cells()).log2() / dimension as f64) as u32;
        let case =
            self.comm.agree(Case::new(&finer::halved(&self.settings, &self.base, level.min(DECIDING_LEVEL))?))?;
        let found = crate::mesh::for_dimension!(dimension, is_singular(self.comm, case))?;
        Ok(*self.grades_its_start.get_or_init(|| found))
    }

    pub fn folder_of(&self, level: u32) -> Folder {
        Folder::new(self.folder.file(&format!("level_{level}")))
    }

    /// Collective.
    pub fn case_of(&self, level: u32) -> Result<Case> {
        let mut case = self.fresh_case_of(level)?;
        if self.is_nodal {
            case.set_projection(false);
            let notice =
                "the other levels started from nodal values, so this one does too; --overwrite projects them all";
            case.notices.push(notice.into());
        }
        if self.is_straight {
            case.straighten();
            case.notices.push(
                "the other levels were refined with straight sides, so this one is too; --overwrite curves them all"
                    .into(),
            );
        }
        Ok(case)
    }

    fn fresh_case_of(&self, level: u32) -> Result<Case> {
        let mut settings = finer::halved(&self.settings, &self.base, level)?;
        if self.base.time.may_be_graded && self.base.time.graded_at.is_none() {
            let choice = name_of(&GRADED_AT, self.grades_its_start()?);
            settings.set(&format!("time.graded_at={choice:?}"))?;
        }
        self.comm.agree(Case::new(&settings))
    }

    /// For a study whose old levels are being replaced, and so set no example.
    pub fn replacing(self) -> Self {
        Self { is_nodal: false, is_straight: false, ..self }
    }

    /// Collective. The summary of a level that has finished. Refuses results of another case.
    pub fn finished(&self, level: u32) -> Result<Option<Summary>> {
        let (folder, case) = (self.folder_of(level), self.case_of(level)?);
        if !self.comm.any(self.comm.is_root() && folder.has(Folder::CHECKPOINT)) {
            return Ok(None);
        }
        Header::check_same_run(self.comm, case, &folder)
            .map_err(|error| Error::input(format!("{error}; pass --overwrite or another --output")))?;
        let summary = serde_json::from_slice(&folder.share(self.comm, Folder::SUMMARY));
        Ok(summary.ok().filter(|summary: &Summary| summary.finished))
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
}
