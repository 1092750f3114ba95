//! Tells one file of `gmsh -part N -part_split` from a whole mesh.

use crate::parallel::{Error, Result};
use std::collections::BTreeSet;

#[derive(Debug, Default)]
pub struct Pieces {
    /// The number of partitions, which format 2 does not give.
    pub declared: Option<u64>,
    /// Those that the file has something of, by dimension.
    present: [BTreeSet<i64>; 4],
}

impl Pieces {
    pub fn add(&mut self, dimension: usize, partition: i64) {
        self.present[dimension].insert(partition);
    }

    /// A piece keeps the node tags of the whole mesh, so it does not have all up to its highest.
    pub fn check_whole(&self, has_all_nodes: bool) -> Result<()> {
        let cells = self.present.iter().rfind(|partitions| !partitions.is_empty());
        let Some(&only) = cells.filter(|partitions| partitions.len() == 1).and_then(BTreeSet::first) else {
            return Ok(());
        };
        if self.declared.map_or(only == 1 && has_all_nodes, |count| count <= 1) {
            return Ok(());
        }
        Err(Error::input(format!(
            "the file holds only partition {only} of a mesh. Save the mesh whole, without -part_split; \
             xmesh partitions it itself"
        )))
    }
}
