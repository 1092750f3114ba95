//! The keys of a case file and of `--set`, each with the place it came from.

use crate::input::text::{check_readable, decode, has_decimal_comma, suggestion, typed_toml};
use crate::parallel::{Error, Result};
use std::collections::BTreeMap;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use toml_edit::{Document, Item, Key, TableLike, Value};

const LARGEST_FILE: u64 = 4 << 20;

/// Every key; `*` is a name of the user's.
#[rustfmt::skip]
const KEYS: &[&str] = &[
    "equation.m", "equation.p", "equation.kappa", "equation.kappa.*", "equation.source", "equation.drift",
    "equation.porosity", "equation.porosity.*", "equation.anisotropy", "equation.bed", "sources.*",
    "mesh.min", "mesh.max", "mesh.cells", "mesh.file", "mesh.grid", "mesh.grading", "mesh.refine", "mesh.symmetry",
    "mesh.curved",
    "initial.barenblatt.radius", "initial.barenblatt.center", "initial.u", "initial.u_pow_m",
    "initial.projection",
    "initial.file", "initial.frame",
    "exact.u", "exact.u_pow_m",
    "boundary.*.value", "boundary.*.inflow", "boundary.*.outflow",
    "wells.*.at", "wells.*.rate",
    "data.*.file", "data.*.column", "data.*.time", "data.*.missing", "data.*.interpolation", "data.*.fingerprint",
    "time.start", "time.end", "time.steps", "time.step", "time.theta", "time.tolerance", "time.front_cells",
    "time.damping", "time.smallest_step", "time.max_step", "time.graded_start", "time.origin", "time.unit", "time.steady", "time.graded_at",
    "scheme.method", "scheme.basis", "scheme.tolerance", "scheme.max_iterations",
    "solver.preset", "solver.reuse_factors",
    "output.frames", "output.exact_times", "output.checkpoint_interval", "output.probes.*", "output.fields",
    "versions.*",
];

/// Keys of one table that exclude each other: setting one by `--set` drops those in the other lists.
const ALTERNATIVES: [&[&[&str]]; 5] = [
    &[&["file"], &["grid"], &["min", "max", "cells", "grading"]],
    &[&["barenblatt"], &["u"], &["u_pow_m"], &["file", "frame"]],
    &[&["value"], &["inflow"], &["outflow"]],
    &[&["end"], &["steady"]],
    &[&["step"], &["steps"]],
];

#[derive(Clone, Debug)]
pub(super) struct Entry {
    pub path: Vec<String>,
    /// `None` for a table with no keys.
    pub value: Option<Value>,
    pub origin: String,
    /// The line as it was typed, for hints.
    pub typed: String,
}

impl Entry {
    pub fn key(&self) -> String {
        self.path.join(".")
    }

    pub fn error(&self, cause: impl std::fmt::Display) -> Error {
        Error::input(format!("{}: {cause}", self.place()))
    }

    /// Where it was given, and its key.
    pub fn place(&self) -> String {
        format!("{}: {}", self.origin, self.key())
    }
}

/// A case as it was written, before it is checked.
#[derive(Clone, Debug)]
pub struct Settings {
    pub(super) entries: Vec<Entry>,
    pub(super) name: String,
    /// What the paths in the case are relative to.
    pub(super) folder: PathBuf,
    /// The data files that rank 0 has read for all.
    pub(super) files: BTreeMap<PathBuf, Arc<Vec<u8>>>,
    /// The large grids and the mesh, which each node has once.
    pub(super) grids: BTreeMap<String, (crate::input::data::Data, Option<String>)>,
    pub(super) mesh_file: Option<super::mesh_file::MeshFile>,
}

impl Settings {
    fn empty(name: &str) -> Self {
        let (files, grids) = Default::default();
        Self { entries: Vec::new(), name: name.into(), folder: PathBuf::new(), files, grids, mesh_file: None }
    }

    /// Reads a case file. Its paths are relative to its folder.
    pub fn from_file(path: &Path) -> Result<Self> {
        let mut bytes = Vec::new();
        std::fs::File::open(path)
            .and_then(|file| file.take(LARGEST_FILE + 1).read_to_end(&mut bytes))
            .map_err(|cause| Error::input(format!("cannot read the case file {}: {cause}", path.display())))?;
        if bytes.len() as u64 > LARGEST_FILE {
            return Err(Error::input(format!("{} is over 4 MiB, too large for a case file", path.display())));
        }
        let settings = Self::from_bytes(&bytes, &path.display().to_string())?;
        Ok(Self { folder: path.parent().unwrap_or(Path::new("")).to_owned(), ..settings })
    }

    /// The settings in a TOML text, with paths relative to the working directory.
    pub fn from_toml(text: &str) -> Result<Self> {
        Self::from_bytes(text.as_bytes(), "case")
    }

    /// `name` stands for the file in messages. Paths are relative to the working directory.
    pub fn from_bytes(bytes: &[u8], name: &str) -> Result<Self> {
        let text = decode(bytes);
        check_readable(&text).map_err(|cause| Error::input(format!("{name}: {cause}")))?;
        let text = if Document::parse(text.as_str()).is_ok() { text } else { typed_toml(&text) };
        let lines: Vec<&str> = text.split('\n').collect();
        let line_ends: Vec<usize> = text.match_indices('\n').map(|(at, _)| at).collect();
        let locate = |span: Option<std::ops::Range<usize>>| {
            let line = line_ends.partition_point(|&end| end < span.as_ref().map_or(0, |span| span.start));
            (format!("{name}, line {}", line + 1), lines[line].chars().take(200).collect::<String>())
        };
        let document = Document::parse(text.as_str()).map_err(|error| {
            let (origin, typed) = locate(error.span());
            let hint = match has_decimal_comma(&typed) && !typed.contains(['[', '"']) {
                true => "; a decimal comma must be written as a point",
                false => "",
            };
            Error::input(format!("{origin}: {}{hint}\n    {typed}", error.message().trim()))
        })?;
        let mut settings = Self::empty(name);
        settings.flatten(&[], document.as_table(), &locate)?;
        Ok(settings)
    }

    fn flatten(
        &mut self,
        prefix: &[String],
        table: &dyn TableLike,
        locate: &dyn Fn(Option<std::ops::Range<usize>>) -> (String, String),
    ) -> Result<()> {
        for (name, item) in table.iter() {
            let (origin, typed) = locate(table.key(name).and_then(Key::span));
            let entry = Entry { path: [prefix, &[name.to_owned()]].concat(), value: None, origin, typed };
            self.add(entry, item, locate)?;
        }
        Ok(())
    }

    fn add(
        &mut self,
        entry: Entry,
        item: &Item,
        locate: &dyn Fn(Option<std::ops::Range<usize>>) -> (String, String),
    ) -> Result<()> {
        check_key(&entry, item.is_table_like())?;
        match (item.as_table_like(), item.as_value()) {
            (Some(table), _) if !table.is_empty() => return self.flatten(&entry.path, table, locate),
            (Some(_), _) => self.entries.push(entry),
            (None, Some(value)) => self.entries.push(Entry { value: Some(value.clone()), ..entry }),
            (None, None) => return Err(entry.error("write the table with single brackets")),
        }
        Ok(())
    }

    /// Applies `key=value`. A value that is not TOML is taken as a string, and an empty one removes the key.
    pub fn set(&mut self, assignment: &str) -> Result<()> {
        let origin = format!("--set {}", assignment.chars().take(60).collect::<String>());
        let parts = assignment
            .split_once('=')
            .and_then(|(key, value)| Some((Key::parse(&typed_toml(key)).ok()?, value.trim())));
        let (keys, text) = parts.ok_or_else(|| Error::input(format!("{origin}: expected table.key=value")))?;
        let path: Vec<String> = keys.iter().map(|key| key.get().to_owned()).collect();
        let entry = Entry { path: path.clone(), value: None, origin: origin.clone(), typed: text.to_owned() };
        if text.is_empty() {
            check_key(&entry, true).or_else(|_| check_key(&entry, false))?;
            self.entries.retain(|other| !other.path.starts_with(&path));
            return Ok(());
        }
        self.entries.retain(|other| !replaces(&path, &other.path));
        let value = text.parse::<Value>().or_else(|_| typed_toml(text).parse()).unwrap_or_else(|_| text.into());
        self.add(entry, &Item::Value(value), &|_| (origin.clone(), text.to_owned()))
    }

    /// A path as `entry` gives it: from the case's folder, or after `--set` from the working directory too.
    pub(super) fn path(&self, entry: &Entry, given: &str) -> PathBuf {
        let path = self.folder.join(given);
        match path.exists() {
            true => path,
            false if entry.origin.starts_with("--set") => given.into(),
            false => self.moved(Path::new(given)).unwrap_or(path),
        }
    }

    /// Where a file is now, if a run recorded its absolute path and the project has moved since: the longest end of that
    /// path which exists beside the case or above it.
    fn moved(&self, recorded: &Path) -> Option<PathBuf> {
        let folder = self.folder.join(".").canonicalize().ok().filter(|_| self.has("versions.xmesh"))?;
        let parts: Vec<_> = recorded.components().filter(|_| recorded.is_absolute()).collect();
        let ends = (1..parts.len()).map(|first| parts[first..].iter().collect::<PathBuf>());
        ends.flat_map(|end| folder.ancestors().map(move |above| above.join(&end))).find(|path| path.is_file())
    }

    pub(crate) fn has(&self, key: &str) -> bool {
        self.get(key).is_some()
    }

    pub(super) fn get(&self, key: &str) -> Option<&Entry> {
        self.entries.iter().find(|entry| entry.value.is_some() && entry.path.iter().eq(key.split('.')))
    }

    /// The entries at or below `key`.
    pub(super) fn below<'a>(&'a self, key: &'a str) -> impl Iterator<Item = &'a Entry> {
        self.entries.iter().filter(move |entry| entry.path.iter().take(key.split('.').count()).eq(key.split('.')))
    }
}

fn replaces(new: &[String], old: &[String]) -> bool {
    let Some(level) = new.iter().zip(old).position(|(a, b)| a != b) else { return true };
    let list_of = |lists: &[&[&str]], name: &str| lists.iter().position(|list| list.contains(&name));
    level == if new[0] == "boundary" { 2 } else { 1 }
        && !["sources", "data", "wells"].contains(&new[0].as_str())
        && ALTERNATIVES.iter().any(
            |lists| matches!((list_of(lists, &new[level]), list_of(lists, &old[level])), (Some(a), Some(b)) if a != b),
        )
}

fn check_key(entry: &Entry, is_table: bool) -> Result<()> {
    let mut candidates: Vec<Vec<&str>> = KEYS.iter().map(|key| key.split('.').collect()).collect();
    for (level, name) in entry.path.iter().enumerate() {
        let mut valid: Vec<&str> = candidates.iter().filter_map(|key| key.get(level).copied()).collect();
        valid.dedup();
        candidates.retain(|key| key.get(level).is_some_and(|part| part == name || *part == "*"));
        if candidates.is_empty() {
            let elsewhere = KEYS.iter().find(|key| key.rsplit('.').next() == Some(name));
            let hint = elsewhere.map_or_else(|| suggestion(name, valid), |key| format!("; did you mean `{key}`?"));
            return Err(entry.error(format!("unknown key `{name}`{hint}")));
        }
    }
    match candidates.iter().any(|key| (key.len() > entry.path.len()) == is_table) {
        true => Ok(()),
        false if is_table => Err(entry.error("expected a value, found a table")),
        false => Err(entry.error(format!("expected a table, with a key such as {}", candidates[0].join(".")))),
    }
}
