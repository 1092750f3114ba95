//! Reads a Gmsh file, on no more than one rank of each node.

use super::Settings;
use super::reader::Reader;
use super::settings::Entry;
use crate::input::gmsh;
use crate::mesh::{Group, RawMesh};
use crate::parallel::{Comm, Error, Neighbours, Result};
use serde::{Deserialize, Serialize};
use std::path::{Path, PathBuf};
use std::sync::Arc;

#[derive(Clone, Debug)]
pub(super) struct MeshFile {
    pub path: PathBuf,
    /// On the ranks that have not read the file, it has no nodes.
    pub mesh: Arc<RawMesh>,
    pub is_curved: bool,
}

/// As much as a case needs to know of its mesh.
#[derive(Serialize, Deserialize)]
struct Outline {
    dimension: usize,
    cells: usize,
    groups: Vec<(usize, i64, Option<String>)>,
    label_sets: Vec<Vec<usize>>,
    notices: Vec<String>,
    is_curved: bool,
}

impl MeshFile {
    pub fn read(entry: &Entry, path: &Path) -> Result<Self> {
        let unreadable = |cause: String| entry.error(format!("cannot read {}: {cause}", path.display()));
        if !std::fs::metadata(path).map_err(|cause| unreadable(cause.to_string()))?.is_file() {
            return Err(unreadable("it is not a file".into()));
        }
        let bytes = std::fs::read(path).map_err(|cause| unreadable(cause.to_string()))?;
        let mesh = gmsh::parse(&bytes).map_err(|error| error.within(path.display()))?;
        Ok(Self { path: path.into(), is_curved: !mesh.bulges.is_empty(), mesh: Arc::new(mesh) })
    }

    fn outline(&self) -> Outline {
        let RawMesh { dimension, materials, labels, notices, .. } = &*self.mesh;
        Outline {
            dimension: *dimension,
            cells: materials.len(),
            groups: labels.groups.iter().map(|group| (group.dimension, group.number, group.name.clone())).collect(),
            label_sets: (0..labels.count() as u32).map(|label| labels.groups_of(label).to_vec()).collect(),
            notices: notices.clone(),
            is_curved: self.is_curved,
        }
    }

    fn from_outline(path: PathBuf, outline: Outline) -> Self {
        let Outline { dimension, cells, groups, label_sets, notices, is_curved } = outline;
        // Zeros that nobody reads take no memory.
        let mut mesh = RawMesh { dimension, materials: vec![0; cells], notices, ..RawMesh::default() };
        mesh.labels.groups.extend(groups.into_iter().map(|(dimension, number, name)| Group {
            dimension,
            number,
            name,
        }));
        label_sets.into_iter().for_each(|set| _ = mesh.labels.label(set));
        Self { path, mesh: Arc::new(mesh), is_curved }
    }
}

impl Settings {
    /// Collective. Reads `mesh.file` once a node. Otherwise each [`super::Case::new`] reads it.
    pub(crate) fn share_mesh(&mut self, comm: Comm) -> Result<()> {
        let Some(entry) = self
            .get("mesh.file")
            .filter(|_| !["mesh.min", "mesh.max", "mesh.cells", "mesh.grid"].iter().any(|key| self.has(key)))
        else {
            return Ok(());
        };
        let path = self.path(entry, Reader::text(entry)?);
        let own = comm.agree(Neighbours::new(comm).leads().then(|| MeshFile::read(entry, &path)).transpose())?;
        let outline = own.iter().flat_map(|file| serde_json::to_vec(&file.outline()).unwrap_or_default()).collect();
        let outline =
            serde_json::from_slice(&comm.broadcast(0, outline)).map_err(|cause| Error::run(cause.to_string()))?;
        self.mesh_file = Some(own.unwrap_or_else(|| MeshFile::from_outline(path, outline)));
        Ok(())
    }
}
