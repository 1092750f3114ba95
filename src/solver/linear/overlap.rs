//! Copies of the ghosts' rows, which each rank adds to its part of a matrix.
//!
//! Incomplete factors ignore the entries between ranks, and so need twice the iterations on four. Here a ghost
//! gets a second unknown and equation on the rank that holds it, and that rank's rows refer to this copy. The
//! solution is the same, but the ranks' blocks overlap by one layer, which wins most of those iterations back.
//! This is W.-P. Tang's generalised Schwarz splitting. Unlike PETSc's `asm`, it copies no vector in an iteration.

use crate::parallel::Halo;
use crate::solver::Assembly;
use bytemuck::Pod;
use rustc_hash::FxHashMap;
use std::ops::Range;

/// The copied rows come before the assembly's, which gives better factors. Their entries follow those of its Jacobian.
#[derive(Default)]
pub(super) struct Overlap {
    /// The ghost of each copied row, and its entries.
    pub copies: Vec<(u32, Range<usize>)>,
    rows: Halo,
    entries: Halo,
}

impl Overlap {
    /// Collective among neighbours. `halo` is that of the nodes.
    pub fn new<const N: usize>(halo: &Halo, assembly: &Assembly<N>) -> Self {
        let (row_of, pattern) = (|node: u32| assembly.row_of(node as usize), &assembly.pattern);
        let lengths = halo.fetch(|node| row_of(node).map_or(0, |row| pattern.range(row).len()));
        let (mut copies, mut copy_of, mut end) = (Vec::new(), FxHashMap::default(), pattern.items.len());
        for (ghost, length) in lengths.into_iter().filter(|&(_, length)| length > 0) {
            copy_of.insert(ghost, copies.len());
            copies.push((ghost, end..end + length));
            end += length;
        }
        let row_and_entries = |node: u32| match copy_of.get(&node) {
            Some(&copy) => Some((copy, copies[copy].1.clone())),
            None => row_of(node).map(|row| (copies.len() + row, pattern.range(row))),
        };
        Self {
            rows: halo.expand(|node| row_and_entries(node).map_or(0..0, |(row, _)| row..row + 1)),
            entries: halo.expand(|node| row_and_entries(node).map_or(0..0, |(_, entries)| entries)),
            copies,
        }
    }

    /// Collective among neighbours. Gives each copy in `vector` the value of its original.
    pub fn copy_rows(&self, vector: &mut [f64]) {
        self.rows.exchange(vector);
    }

    /// Collective among neighbours. Extends a function of the Jacobian's first `count` entries to the copied ones.
    pub fn extend<T: Pod, F: Fn(usize) -> T>(&self, count: usize, own: F) -> impl Fn(usize) -> T + use<T, F> {
        let copied = self.entries.fetch(|entry| own(entry as usize));
        move |entry| if entry < count { own(entry) } else { copied[entry - count].1 }
    }
}
