//! Ways to measure and to write results that newer ones have replaced.

use crate::mesh::LocalMesh;
use crate::norms::ErrorNorms;
use crate::output::checkpoint::{Record, write_with};
use crate::output::{FrameWriter, NodeFields};
use crate::parallel::{Comm, Result};
use crate::problem::Domain;
use crate::simulation::Summary;
use crate::state::Node;
use crate::study::{Level, Study};
use serde::Serialize;
use std::path::Path;

/// Collective. Replaces the checkpoint at `path` with rank 0's `header` and every rank's `records`.
pub fn write(comm: Comm, path: &Path, header: &impl Serialize, records: &[Record]) -> Result<()> {
    write_with(comm, path, header, records, &[])
}

impl<const N: usize> ErrorNorms<N> {
    /// Collective. f_r, the mean distance of the front nodes from the exact front in units of h;
    /// `None` without front nodes, or if the exact solution is given as u, which does not locate its front.
    pub fn front(&self, domain: &Domain<N>, nodes: &[Node], time: f64) -> Option<f64> {
        self.mean_and_largest_front(domain, nodes, time).map(|[mean, _]| mean)
    }
}

impl<const N: usize> FrameWriter<N> {
    /// Collective. Writes the connectivity, which all frames share.
    pub fn write_mesh(&self, mesh: &LocalMesh<N>) -> Result<()> {
        self.write_mesh_with(mesh, None)
    }

    /// Collective. Writes one frame from the fields of owned nodes. It shows once it is in the index.
    pub fn write_frame(&self, number: usize, time: f64, fields: impl Iterator<Item = NodeFields>) -> Result<()> {
        self.write_frame_with(number, time, fields, std::iter::empty())
    }

    /// Collective. Lists the frames at these times in the XDMF file.
    pub fn write_index(&self, times: &[f64]) -> Result<()> {
        self.write_indices(times, &[])
    }
}

impl Study {
    /// Collective. Compares the finished levels, whose summaries are given from level 0 on, and writes the table.
    pub fn collect(&self, summaries: &[Summary]) -> Result<Vec<Level>> {
        Ok(self.tabulate(summaries)?.rows.into_iter().map(|row| row.level).collect())
    }
}
