//! The fields that only some frames have. They are in a file of their own, since scripts that were written for earlier
//! formats expect a frame's file to have nothing else.

use super::frames::to_blocks;
use super::hdf5::{Writer, block};
use super::{Folder, FrameWriter, NodeFields};
use crate::input::expression::Formula;
use crate::mesh::Point;
use crate::mesh::geometry::{ORIGIN, add};
use crate::parallel::Result;
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

/// Which of them a frame has.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Extras {
    pub bed: bool,
    pub flux: bool,
}

/// What this rank has of them.
pub struct FurtherFields<'a> {
    pub bed: Option<&'a Formula>,
    /// By id, for the cells that have one.
    pub flux: Option<Vec<(u64, Point)>>,
    /// The ids of the nodes in whose cells u is linear, although u^m is elsewhere.
    pub monotone: Vec<u64>,
}

impl<const N: usize> FrameWriter<N> {
    /// Collective.
    pub fn write_extras(
        &mut self,
        number: usize,
        fields: impl Iterator<Item = NodeFields>,
        further: FurtherFields,
    ) -> Result<()> {
        let (comm, name, extras) = (
            self.comm,
            Folder::fields_name(number),
            Extras { bed: further.bed.is_some(), flux: further.flux.is_some() },
        );
        self.extras.resize(number, Extras::default());
        self.extras.push(extras);
        let has_monotone = comm.any(!further.monotone.is_empty());
        if !(extras.bed || extras.flux || has_monotone) {
            return comm.on_root(|| self.folder.remove(&name));
        }
        let bytes = self.nodes * (1 + 16 * u64::from(extras.bed)) + 24 * self.cells * u64::from(extras.flux);
        Writer::write(comm, &self.folder.file(&name), bytes, |file| {
            if has_monotone {
                let mut marks = vec![0u8; self.points.len()];
                to_blocks(comm, self.nodes, further.monotone.iter().map(|&id| (id, 1u64)), |at, _| marks[at] = 1);
                file.packed("monotone", (self.nodes, 1), &marks, 0, false)?;
            }
            if let Some(bed) = further.bed {
                let (mut points, mut u) = (self.points.clone(), vec![0.0; self.points.len()]);
                to_blocks(comm, self.nodes, fields.map(|node| (node.id, node)), |at, node| {
                    (points[at], u[at]) = (add(points[at], node.displacement), node.u)
                });
                let beds: Vec<f64> = points.par_iter().map(|&point| bed.at(point, 0.0).unwrap_or(f64::NAN)).collect();
                let heads: Vec<f64> = beds.iter().zip(u).map(|(bed, u)| bed + u).collect();
                file.packed("bed", (self.nodes, 1), &beds, 0.0, true)?;
                file.packed("head", (self.nodes, 1), &heads, 0.0, true)?;
            }
            let Some(by_id) = further.flux else { return Ok(()) };
            let mut flux = vec![ORIGIN; block(comm, self.cells).count()];
            to_blocks(comm, self.cells, by_id.into_iter(), |at, value| flux[at] = value);
            file.packed("flux", (self.cells, 3), flux.as_flattened(), 0.0, false)
        })
    }
}
