//! The files of one run, and how they are replaced safely.

use crate::parallel::{Comm, Error, Result};
use std::fs::{self, File, TryLockError};
use std::io::Write;
use std::path::{Path, PathBuf};

/// Everything that a run writes but its frames. The checkpoint goes first, so that an interrupted
/// clearing cannot be resumed.
const FILES: [&str; 9] = [
    Folder::CHECKPOINT,
    Folder::XDMF,
    Folder::FRONT,
    Folder::SUMMARY,
    Folder::HISTORY,
    Folder::PROBES,
    Folder::FLOWS,
    Folder::MESH,
    Folder::CASE,
];

/// The folder that a run writes its results to.
#[derive(Clone, Debug)]
pub struct Folder {
    pub path: PathBuf,
}

impl Folder {
    pub const CHECKPOINT: &str = "checkpoint.h5";
    pub const XDMF: &str = "solution.xdmf";
    pub const SUMMARY: &str = "summary.json";
    pub const HISTORY: &str = "history.csv";
    pub const FRONT: &str = "front.xdmf";
    pub const PROBES: &str = "probes.csv";
    pub const FLOWS: &str = "flows.csv";
    pub const MESH: &str = "mesh.h5";
    pub const CASE: &str = "case.toml";
    pub(crate) const TABLES: [&str; 3] = [Self::HISTORY, Self::PROBES, Self::FLOWS];

    pub fn new(path: impl Into<PathBuf>) -> Self {
        Self { path: path.into() }
    }

    pub fn frame_name(number: usize) -> String {
        format!("frame_{number:06}.h5")
    }

    pub(crate) fn front_name(number: usize) -> String {
        format!("front_{number:06}.h5")
    }

    pub(crate) fn fields_name(number: usize) -> String {
        format!("fields_{number:06}.h5")
    }

    /// The hidden file that a table is a copy of.
    pub(crate) fn record_of(table: &str) -> String {
        format!(".{table}.record")
    }

    /// Gives a file that a user has changed another name, and says so.
    pub(crate) fn set_aside(&self, name: &str) -> Result<String> {
        let names = (1..).map(|count| name.replacen('.', &format!(".edited-{count}."), 1));
        let (path, kept) = (self.file(name), names.into_iter().find(|kept| !self.has(kept)).unwrap_or_default());
        fs::rename(&path, self.file(&kept)).map_err(|cause| Error::writing(&path, cause))?;
        Ok(format!(
            "{} is not as xmesh wrote it; that version is kept as {kept}, and the file is written anew",
            path.display()
        ))
    }

    pub fn file(&self, name: &str) -> PathBuf {
        self.path.join(name)
    }

    pub fn has(&self, name: &str) -> bool {
        self.file(name).exists()
    }

    /// Collective. A file as rank 0 reads it; empty if it cannot.
    pub(crate) fn share(&self, comm: Comm, name: &str) -> Vec<u8> {
        comm.broadcast(0, if comm.is_root() { fs::read(self.file(name)).unwrap_or_default() } else { Vec::new() })
    }

    /// Collective. Whether the run in this folder was begun under the name `submission`.
    pub(crate) fn is_of(&self, comm: Comm, submission: Option<&str>) -> bool {
        let recorded = || {
            let case = toml_edit::Document::parse(String::from_utf8(self.share(comm, Self::CASE)).ok()?).ok()?;
            case.get("versions")?.get("submission")?.as_str().map(String::from)
        };
        submission.is_some_and(|name| recorded().as_deref() == Some(name))
    }

    pub fn has_results(&self) -> bool {
        FILES.iter().any(|name| self.has(name)) || self.has(&Self::frame_name(0))
    }

    /// Creates the folder and keeps other runs out of it for as long as the returned file is open.
    pub fn claim(&self) -> Result<File> {
        let failed = |cause| Error::run(format!("cannot write to the output folder {}: {cause}", self.path.display()));
        fs::create_dir_all(&self.path).map_err(failed)?;
        let lock = File::create(self.file(".lock")).map_err(failed)?;
        // A run that was just killed may take a moment to let go.
        for _ in 0..30 {
            match lock.try_lock() {
                Err(TryLockError::WouldBlock) => std::thread::sleep(std::time::Duration::from_millis(50)),
                // Some parallel file systems have no locks.
                _ => return Ok(lock),
            }
        }
        Err(Error::input(format!("another run is writing to {}", self.path.display())))
    }

    /// Removes what an earlier run wrote, and nothing else.
    pub fn clear(&self) -> Result<()> {
        let count = (0..).take_while(|&number| self.has(&Self::frame_name(number))).count();
        let frames = (0..count)
            .rev()
            .flat_map(|number| [Self::fields_name(number), Self::front_name(number), Self::frame_name(number)]);
        let records = Self::TABLES.map(Self::record_of);
        FILES.into_iter().map(String::from).chain(records).chain(frames).try_for_each(|name| self.remove(&name))
    }

    pub fn remove(&self, name: &str) -> Result<()> {
        match fs::remove_file(self.file(name)) {
            Err(cause) if cause.kind() != std::io::ErrorKind::NotFound => Err(Error::writing(&self.file(name), cause)),
            _ => Ok(()),
        }
    }

    pub fn write(&self, name: &str, contents: &str) -> Result<()> {
        let path = self.file(name);
        let written = File::create(draft_of(&path)).and_then(|mut file| file.write_all(contents.as_bytes()));
        written.and_then(|()| publish(&path)).map_err(|cause| {
            let _ = fs::remove_file(draft_of(&path));
            Error::writing(&path, cause)
        })
    }
}

/// The name that a file has while it is being written.
pub(super) fn draft_of(path: &Path) -> PathBuf {
    path.with_file_name(format!(".{}.part", path.file_name().unwrap_or_default().to_string_lossy()))
}

/// Syncs the draft of `path` and puts it in its place.
pub(super) fn publish(path: &Path) -> std::io::Result<()> {
    File::open(draft_of(path))?.sync_all()?;
    fs::rename(draft_of(path), path)
}
