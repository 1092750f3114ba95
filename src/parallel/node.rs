//! Tables of which the ranks of one node keep a single copy.

use super::Comm;
use bytemuck::Pod;
use mpi::collective::SystemOperation;
use mpi::topology::SimpleCommunicator;
use mpi::traits::*;
use std::fs::File;
use std::io::Write;
use std::os::fd::{AsRawFd, FromRawFd};

/// A list that nobody changes.
#[derive(Debug)]
pub enum Table<T> {
    Own(Vec<T>),
    Mapped(memmap2::Mmap),
}

impl<T> Default for Table<T> {
    fn default() -> Self {
        Self::Own(Vec::new())
    }
}

impl<T> From<Vec<T>> for Table<T> {
    fn from(items: Vec<T>) -> Self {
        Self::Own(items)
    }
}

impl<T: Pod> std::ops::Deref for Table<T> {
    type Target = [T];

    #[inline]
    fn deref(&self) -> &[T] {
        match self {
            Self::Own(items) => items,
            Self::Mapped(bytes) => bytemuck::cast_slice(bytes),
        }
    }
}

/// The ranks that share this rank's memory. The first of them leads.
pub struct Neighbours(Option<SimpleCommunicator>);

/// A file in memory with these `bytes`, which goes when its last user does.
fn memory_file(bytes: &[u8]) -> Option<File> {
    // SAFETY: the name is a C string.
    let descriptor = unsafe { libc::memfd_create(c"xmesh".as_ptr(), libc::MFD_CLOEXEC) };
    // SAFETY: the descriptor is new, so nothing else owns it.
    let mut file = (descriptor >= 0).then(|| unsafe { File::from_raw_fd(descriptor) })?;
    file.write_all(bytes).ok().map(|()| file)
}

/// The [`memory_file`] that another process holds open, if it has this `length`.
fn map([process, descriptor, length]: [u64; 3]) -> Option<memmap2::Mmap> {
    let path = format!("/proc/{process}/fd/{descriptor}");
    // In containers of their own, ranks know each other by other numbers.
    std::fs::read_link(&path).ok().filter(|target| target.to_string_lossy().starts_with("/memfd:xmesh"))?;
    let file = File::open(path).ok()?;
    // SAFETY: the leader has written the whole file, and nobody writes to it again.
    unsafe { memmap2::Mmap::map(&file) }.ok().filter(|bytes| bytes.len() as u64 == length)
}

impl Neighbours {
    /// Collective.
    pub fn new(comm: Comm) -> Self {
        let node = (comm.size > 1).then(|| SimpleCommunicator::world().split_shared(comm.rank as i32));
        Self(node.filter(|node| node.size() > 1))
    }

    pub fn leads(&self) -> bool {
        self.0.as_ref().is_none_or(|node| node.rank() == 0)
    }

    /// Collective. Makes each rank's `table` the leader's. Where they cannot share memory, each gets a copy.
    pub fn share<T: Pod>(&self, table: &mut Table<T>) {
        let Some(node) = &self.0 else { return };
        let (leader, bytes): (_, &[u8]) = (node.process_at_rank(0), bytemuck::cast_slice(table));
        let file = self.leads().then(|| memory_file(bytes)).flatten();
        let descriptor = file.as_ref().map_or(u64::MAX, |file| file.as_raw_fd() as u64);
        let mut address = [std::process::id().into(), descriptor, bytes.len() as u64];
        leader.broadcast_into(&mut address[..]);
        let (mapped, mut failures) = (map(address).filter(|_| address[2] > 0), 0u32);
        node.all_reduce_into(&u32::from(mapped.is_none()), &mut failures, SystemOperation::sum());
        *table = mapped.filter(|_| failures == 0).map(Table::Mapped).unwrap_or_else(|| {
            let mut items = table.to_vec();
            items.resize(address[2] as usize / size_of::<T>(), T::zeroed());
            bytemuck::cast_slice_mut::<T, u8>(&mut items)
                .chunks_mut(1 << 30)
                .for_each(|chunk| leader.broadcast_into(chunk));
            items.into()
        });
    }
}
