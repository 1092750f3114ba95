//! A distributed sparse matrix with a fixed pattern.

use super::runtime::{Running, agree, call};
use super::{MOST_INDICES, ffi};
use crate::parallel::{Comm, Error, Result};
use std::ops::Range;
use std::ptr::{null, null_mut};
use std::sync::Arc;

pub struct Matrix {
    pub(super) raw: ffi::Mat,
    pub(super) rows: usize,
    comm: Comm,
    /// The number of entries in this rank's own columns, and in the others.
    entries: [usize; 2],
    _running: Arc<Running>,
}

impl Matrix {
    /// Collective. A square matrix of `total` rows, of which this rank has `rows`, in compressed
    /// row form with ascending global `columns`.
    pub fn new(comm: Comm, rows: Range<u64>, total: u64, starts: &[u32], columns: &[u64]) -> Result<Self> {
        assert!(starts.len() as u64 == rows.end - rows.start + 1 && starts.last() == Some(&(columns.len() as u32)));
        // PETSc would merge repeated columns, and `fill` then count on entries that are not there.
        let is_row = |range: &[u32]| columns[range[0] as usize..range[1] as usize].is_sorted_by(|a, b| a < b);
        assert!(starts[0] == 0 && starts.windows(2).all(is_row) && columns.iter().all(|&column| column < total));
        let own = columns.iter().filter(|column| rows.contains(column)).count();
        let mut matrix = Self {
            raw: null_mut(),
            rows: starts.len() - 1,
            comm,
            entries: [own, columns.len() - own],
            _running: Running::hold()?,
        };
        if comm.any(total.max(columns.len() as u64) > MOST_INDICES) {
            return Err(Error::run(format!(
                "{total} unknowns are too many for this PETSc's indices; build against one with 64-bit indices"
            )));
        }
        let starts: Vec<ffi::PetscInt> = starts.iter().map(|&start| start as _).collect();
        let columns: Vec<ffi::PetscInt> = columns.iter().map(|&column| column as _).collect();
        let (local, total) = (matrix.rows as ffi::PetscInt, total as ffi::PetscInt);
        // SAFETY: the arrays have the lengths asserted above and are copied. Of the two
        // preallocations PETSc ignores the one that does not fit the type.
        let created = (|| unsafe {
            call!(MatCreate(ffi::PETSC_COMM_WORLD, &mut matrix.raw))?;
            call!(MatSetSizes(matrix.raw, local, local, total, total))?;
            call!(MatSetType(matrix.raw, c"aij".as_ptr()))?;
            call!(MatSeqAIJSetPreallocationCSR(matrix.raw, starts.as_ptr(), columns.as_ptr(), null()))?;
            call!(MatMPIAIJSetPreallocationCSR(matrix.raw, starts.as_ptr(), columns.as_ptr(), null()))?;
            call!(MatSetOption(matrix.raw, ffi::MAT_NO_OFF_PROC_ENTRIES, ffi::TRUE))
        })();
        agree(comm, created).map(|()| matrix)
    }

    /// Collective. `fill(block, values)` writes the entries in row order: block 0 has those in this
    /// rank's own columns, block 1 the others.
    pub fn fill(&mut self, mut fill: impl FnMut(usize, &mut [f64])) -> Result<()> {
        let mut blocks = [self.raw, null_mut()];
        // SAFETY: each block lends an array of as many values as its pattern has, which `new`
        // counted, and gets it back before anything else touches the matrix.
        unsafe {
            if self.comm.size > 1 {
                let [own, other] = &mut blocks;
                call!(MatMPIAIJGetSeqAIJ(self.raw, own, other, null_mut()))?;
            }
            for block in (0..2).filter(|&block| self.entries[block] > 0) {
                let mut values = null_mut();
                call!(MatSeqAIJGetArray(blocks[block], &mut values))?;
                fill(block, std::slice::from_raw_parts_mut(values, self.entries[block]));
                call!(MatSeqAIJRestoreArray(blocks[block], &mut values))?;
            }
            call!(MatAssemblyBegin(self.raw, ffi::MAT_FINAL_ASSEMBLY))?;
            call!(MatAssemblyEnd(self.raw, ffi::MAT_FINAL_ASSEMBLY))
        }
    }
}

impl Drop for Matrix {
    fn drop(&mut self) {
        // SAFETY: the handle is ours, or null.
        let _ = unsafe { call!(MatDestroy(&mut self.raw)) };
    }
}
