//! A file that grows by whole rows.

use super::Folder;
use crate::parallel::{Error, Result};
use std::fs::{File, OpenOptions};
use std::io::Write;
use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;

pub struct GrowingFile {
    path: PathBuf,
    file: File,
    /// The bytes in whole rows.
    length: u64,
}

impl GrowingFile {
    /// Replaces the file with one that has these rows.
    pub fn new(folder: &Folder, name: &str, rows: &str) -> Result<Self> {
        folder.write(name, rows)?;
        let path = folder.file(name);
        let file = OpenOptions::new().append(true).open(&path).map_err(|cause| Error::writing(&path, cause))?;
        Ok(Self { path, file, length: rows.len() as u64 })
    }

    /// Whether its path still names this file, with the length that it should have.
    pub fn is_in_place(&self) -> bool {
        let files = self.file.metadata().ok().zip(std::fs::metadata(&self.path).ok());
        files.is_some_and(|(open, named)| open.ino() == named.ino() && named.len() == self.length)
    }

    pub fn append(&mut self, text: &[u8]) -> Result<()> {
        if let Err(cause) = self.file.write_all(text) {
            // A full disk must not leave half a row.
            let _ = self.file.set_len(self.length);
            return Err(Error::writing(&self.path, cause));
        }
        self.length += text.len() as u64;
        Ok(())
    }

    pub fn sync(&self) -> Result<()> {
        self.file.sync_data().map_err(|cause| Error::writing(&self.path, cause))
    }
}
