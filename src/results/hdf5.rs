//! HDF5 tables that all ranks write together, each its own block of rows.

use super::folder::{draft_of, publish};
use crate::parallel::{Comm, Error, Result};
use hdf5_metno::{Dataset, Dataspace, Datatype, File, H5Type, h5check};
use hdf5_metno_sys::{h5, h5d, h5p, h5s};
use mpi::raw::AsRaw;
use std::ops::Range;
use std::os::fd::AsRawFd;
use std::path::{Path, PathBuf};
use std::sync::LazyLock;

/// Room for HDF5's own records.
const METADATA_BYTES: u64 = 1 << 16;
/// MPI-IO counts bytes in 32 bits.
const BYTES_PER_WRITE: usize = 1 << 28;
/// Open MPI adds up to 40 bytes of its own to a path, in a buffer of 256.
const LONGEST_PLAIN_PATH: usize = 200;
/// The rows that are compressed together.
pub(super) static CHUNK: LazyLock<usize> = LazyLock::new(|| {
    // With small chunks, a test meets what otherwise takes 1e8 nodes.
    std::env::var("XMESH_CHUNK_ROWS").ok().and_then(|rows| rows.parse().ok()).filter(|&rows| rows > 0).unwrap_or(4096)
});

/// This rank's share of `rows`, in whole chunks, so that no two ranks compress the same one.
pub(super) fn block(comm: Comm, rows: u64) -> Range<u64> {
    let chunks = comm.block(rows.div_ceil(*CHUNK as u64));
    (chunks.start * *CHUNK as u64).min(rows)..(chunks.end * *CHUNK as u64).min(rows)
}

/// The rank whose [`block`] holds `row`.
pub(super) fn holder(comm: Comm, rows: u64, row: u64) -> usize {
    comm.block_holder(rows.div_ceil(*CHUNK as u64), row / *CHUNK as u64)
}

fn shape(rows: u64, width: usize) -> Vec<usize> {
    if width == 1 { vec![rows as usize] } else { vec![rows as usize, width] }
}

/// Ranks can compress together from HDF5 1.10.2 on, and its first releases with that had faults.
fn can_compress() -> bool {
    hdf5_metno::filters::deflate_available() && hdf5_metno::library_version() >= (1, 10, 7)
}

pub struct Writer {
    comm: Comm,
    path: PathBuf,
    file: File,
}

impl Writer {
    /// Collective. Writes the file at `path` with `contents`, which must add about `bytes` bytes at most.
    pub fn write(comm: Comm, path: &Path, bytes: u64, contents: impl FnOnce(&Writer) -> Result<()>) -> Result<()> {
        let failed = |cause: &dyn std::fmt::Display| Error::writing(path, cause);
        let draft = draft_of(path);
        let written = (|| {
            // MPI-IO can lose a write error or hang on it, so find out beforehand whether the file fits.
            comm.on_root(|| probe_space(&draft, bytes + METADATA_BYTES).map_err(|cause| failed(&cause)))?;
            let (alias, _folder) = comm.agree(plain_alias(&draft).map_err(|cause| failed(&cause)))?;
            let writer =
                Self { comm, path: path.to_owned(), file: comm.agree(create(comm, &alias).map_err(|e| failed(&e)))? };
            contents(&writer)?;
            comm.agree(writer.file.flush().map_err(|cause| failed(&cause)))?;
            comm.agree(writer.file.close().map_err(|cause| failed(&cause)))?;
            comm.on_root(|| publish(path).map_err(|cause| failed(&cause)))
        })();
        if written.is_err() && comm.is_root() {
            let _ = std::fs::remove_file(draft);
        }
        written
    }

    /// Collective. Adds a table of `rows` rows and `width` columns, of which this rank has `values`, from row `first` on.
    pub fn table<T: H5Type>(&self, name: &str, rows: u64, width: usize, first: u64, values: &[T]) -> Result<()> {
        let created = self.file.new_dataset::<T>().no_fill_value().shape(shape(rows, width)).create(name);
        self.fill(created, width, first, values, |_| true)
    }

    /// Collective. Like [`Writer::table`] for the rows of [`block`], and compressed unless the values are `noisy`.
    pub fn packed<T: H5Type + Copy + PartialEq>(
        &self,
        name: &str,
        (rows, width): (u64, usize),
        values: &[T],
        background: T,
        is_noisy: bool,
    ) -> Result<()> {
        let first = block(self.comm, rows).start;
        if is_noisy || !can_compress() {
            return self.table(name, rows, width, first, values);
        }
        let builder = self.file.new_dataset::<T>().fill_value(background).shuffle().deflate(1);
        let created = builder.chunk(shape(rows.min(*CHUNK as u64), width)).shape(shape(rows, width)).create(name);
        self.fill(created, width, first, values, |chunk| chunk.iter().any(|&value| value != background))
    }

    /// Collective. Writes the chunks of `values` that `matter`.
    fn fill<T: H5Type>(
        &self,
        created: hdf5_metno::Result<Dataset>,
        width: usize,
        first: u64,
        values: &[T],
        matters: impl Fn(&[T]) -> bool,
    ) -> Result<()> {
        let failed = |cause| Error::writing(&self.path, cause);
        let dataset = self.comm.agree(created.map_err(failed))?;
        let piece = (BYTES_PER_WRITE / size_of::<T>() / width).next_multiple_of(*CHUNK);
        let [pieces] = self.comm.max([(values.len() / width).div_ceil(piece) as f64]);
        let mut parts = values.chunks(piece * width);
        (0..pieces as usize).try_for_each(|number| {
            let (part, mut runs) = (parts.next().unwrap_or(&[]), Vec::<Range<u64>>::new());
            for (start, chunk) in
                (0..).step_by(*CHUNK).zip(part.chunks(*CHUNK * width)).filter(|(_, chunk)| matters(chunk))
            {
                let start_of_run = runs.pop_if(|run| run.end == start).map_or(start, |run| run.start);
                runs.push(start_of_run..start + (chunk.len() / width) as u64);
            }
            if !self.comm.any(!runs.is_empty()) {
                return Ok(());
            }
            let written = write_rows(self.comm, &dataset, first + (number * piece) as u64, width, part, &runs);
            self.comm.agree(written.map_err(failed))
        })
    }

    /// On one rank. Adds a table that has two dimensions even if it has one column.
    pub fn matrix<T: H5Type>(&self, name: &str, rows: u64, width: usize, values: &[T]) -> Result<()> {
        let created = self.file.new_dataset::<T>().shape([rows as usize, width]).create(name);
        created.and_then(|dataset| dataset.write_raw(values)).map_err(|cause| Error::writing(&self.path, cause))
    }

    /// Collective. Adds a list that rank 0 gives; it must have the same length on every rank.
    pub fn shared<T: H5Type>(&self, name: &str, values: &[T]) -> Result<()> {
        self.table(name, values.len() as u64, 1, 0, if self.comm.is_root() { values } else { &[] })
    }
}

/// A name for the file at `path` that MPI-IO takes, for as long as the returned folder is open.
/// ROMIO reads what precedes a colon as the kind of file system, and Open MPI copies names into short buffers.
fn plain_alias(path: &Path) -> std::io::Result<(PathBuf, Option<std::fs::File>)> {
    let is_plain = path.to_str().is_some_and(|text| text.len() <= LONGEST_PLAIN_PATH && !text.contains(':'));
    match path.parent().zip(path.file_name()).filter(|_| !is_plain) {
        None => Ok((path.to_owned(), None)),
        Some((folder, name)) => {
            let folder = std::fs::File::open(folder)?;
            Ok((Path::new(&format!("/proc/self/fd/{}", folder.as_raw_fd())).join(name), Some(folder)))
        }
    }
}

fn probe_space(path: &Path, bytes: u64) -> std::io::Result<()> {
    let file = std::fs::File::create(path)?;
    // SAFETY: the descriptor is open for the length of the call.
    if unsafe { libc::fallocate(file.as_raw_fd(), 0, 0, bytes as libc::off_t) } != 0 {
        let error = std::io::Error::last_os_error();
        if matches!(error.raw_os_error(), Some(libc::ENOSPC | libc::EDQUOT | libc::EFBIG)) {
            return Err(error);
        }
    }
    std::fs::remove_file(path)
}

fn create(comm: Comm, path: &Path) -> hdf5_metno::Result<File> {
    // SAFETY: takes no arguments. HDF5's exit handler crashes on a file that failed to close.
    unsafe { h5::H5dont_atexit() };
    let mut options = File::with_options();
    if comm.size > 1 {
        // Otherwise ranks hang once the index of chunks outgrows HDF5's cache (HDFGroup/hdf5#265).
        let world = mpi::topology::SimpleCommunicator::world();
        options.with_fapl(|access| access.mpio(world.as_raw(), None).coll_metadata_write(true));
    }
    options.create(path)
}

/// Writes some `runs` of the rows in `values`, which begin at row `first` of the dataset.
fn write_rows<T: H5Type>(
    comm: Comm,
    dataset: &Dataset,
    first: u64,
    width: usize,
    values: &[T],
    runs: &[Range<u64>],
) -> hdf5_metno::Result<()> {
    let rows = (values.len() / width) as u64;
    assert!(runs.iter().all(|run| run.end <= rows));
    let (file_space, memory_space) = (dataset.space()?, Dataspace::try_new(shape(rows, width))?);
    let (datatype, null) = (Datatype::from_type::<T>()?, std::ptr::null());
    // SAFETY: the identifiers are alive, `start` and `count` cover the dataset's rank, the runs lie
    // within `values`, and the transfer list is closed after its one use.
    unsafe {
        for (space, offset) in [(file_space.id(), first), (memory_space.id(), 0)] {
            h5check(h5s::H5Sselect_none(space))?;
            for run in runs {
                let (start, count) = ([offset + run.start, 0], [run.end - run.start, width as u64]);
                h5check(h5s::H5Sselect_hyperslab(
                    space,
                    h5s::H5S_SELECT_OR,
                    start.as_ptr(),
                    null,
                    count.as_ptr(),
                    null,
                ))?;
            }
        }
        let transfer = h5check(h5p::H5Pcreate(*hdf5_metno::globals::H5P_DATASET_XFER))?;
        if comm.size > 1 {
            h5p::H5Pset_dxpl_mpio(transfer, h5p::H5FD_mpio_xfer_t::H5FD_MPIO_COLLECTIVE);
        }
        let buffer = values.as_ptr().cast();
        let written =
            h5check(h5d::H5Dwrite(dataset.id(), datatype.id(), memory_space.id(), file_space.id(), transfer, buffer));
        h5p::H5Pclose(transfer);
        written.map(drop)
    }
}
