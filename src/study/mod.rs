//! Refinement studies: each level halves the cells and the steps of the one before.

mod finer;
mod richardson;
mod table;

pub(crate) use finer::enlarged;
pub use table::Level;
pub(crate) use table::{Row, Table};

use crate::case::{Case, Settings};
use crate::output::Folder;
use crate::parallel::{Comm, Error, Result};
use crate::simulation::{Existing, Header, Observer, Options, Summary, run};
use std::sync::atomic::AtomicBool;

pub const TABLE: &str = "convergence.csv";
/// More than any machine can hold.
const MOST_LEVELS: u32 = 32;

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
        self.comm.agree(Case::new(&finer::halved(&self.settings, &self.base, level)?))
    }

    /// For a study whose old levels are being replaced, and so set no example.
    pub(crate) fn replacing(self) -> Self {
        Self { is_nodal: false, ..self }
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
