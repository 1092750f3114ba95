//! The ranks of a run and their collective operations.

use super::{Error, ErrorKind, Result, launcher};
use bytemuck::Pod;
use mpi::collective::SystemOperation;
use mpi::datatype::{Partition, PartitionMut};
use mpi::environment::Universe;
use mpi::topology::SimpleCommunicator;
use mpi::traits::*;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::time::Instant;

static UNIVERSE: Mutex<Option<Arc<Universe>>> = Mutex::new(None);
static COLLECTIVES: AtomicU64 = AtomicU64::new(0);
pub(super) static HALO_EXCHANGES: AtomicU64 = AtomicU64::new(0);
pub(super) static HALO_BYTES: AtomicU64 = AtomicU64::new(0);
static WAITING_NANOSECONDS: AtomicU64 = AtomicU64::new(0);

/// Counts the time until it is dropped as spent waiting for other ranks.
pub(super) struct Waiting(Instant);

impl Waiting {
    pub fn begin() -> Self {
        Self(Instant::now())
    }
}

impl Drop for Waiting {
    fn drop(&mut self) {
        WAITING_NANOSECONDS.fetch_add(self.0.elapsed().as_nanos() as u64, Relaxed);
    }
}

/// What this rank has communicated so far, outside PETSc and HDF5.
#[derive(Clone, Copy, Debug, Default)]
pub struct Traffic {
    pub collectives: u64,
    pub halo_exchanges: u64,
    pub halo_bytes: u64,
}

impl Traffic {
    /// These counts, and what was communicated between two readings.
    pub fn plus(self, before: Traffic, after: Traffic) -> Traffic {
        Traffic {
            collectives: self.collectives + after.collectives - before.collectives,
            halo_exchanges: self.halo_exchanges + after.halo_exchanges - before.halo_exchanges,
            halo_bytes: self.halo_bytes + after.halo_bytes - before.halo_bytes,
        }
    }
}

/// All ranks of the job. Every method that combines values is collective.
#[derive(Clone, Copy, Debug)]
pub struct Comm {
    pub rank: usize,
    pub size: usize,
}

impl Comm {
    /// One rank that never calls MPI, for work on meshes and cases alone.
    pub const ALONE: Comm = Comm { rank: 0, size: 1 };

    /// Starts MPI unless it is running. It starts sooner before the program has started any thread.
    pub fn world() -> Comm {
        if !mpi::environment::is_initialized() {
            launcher::prepare_environment();
            let started = mpi::initialize_with_threading(mpi::Threading::Funneled);
            *UNIVERSE.lock().unwrap() = started.map(|(universe, _)| Arc::new(universe));
        }
        let world = SimpleCommunicator::world();
        Comm { rank: world.rank() as usize, size: world.size() as usize }
    }

    /// Keeps MPI running for as long as the result lives.
    pub(crate) fn hold(self) -> Option<Arc<Universe>> {
        UNIVERSE.lock().unwrap().clone()
    }

    /// Ends MPI if [`Comm::world`] started it: at once, or when the last solver is dropped.
    pub fn finalize(self) {
        UNIVERSE.lock().unwrap().take();
    }

    /// Ends every rank at once, for a failure that the others cannot be told of.
    pub fn abort(self, status: i32) -> ! {
        if self.size > 1 {
            SimpleCommunicator::world().abort(status);
        }
        std::process::exit(status)
    }

    pub fn is_root(self) -> bool {
        self.rank == 0
    }

    pub fn traffic(self) -> Traffic {
        Traffic {
            collectives: COLLECTIVES.load(Relaxed),
            halo_exchanges: HALO_EXCHANGES.load(Relaxed),
            halo_bytes: HALO_BYTES.load(Relaxed),
        }
    }

    /// The time that this rank has so far spent in collectives and for halos, outside PETSc and HDF5.
    pub(crate) fn waiting_seconds(self) -> f64 {
        1e-9 * WAITING_NANOSECONDS.load(Relaxed) as f64
    }

    /// Tells a profiler of MPI, if one is loaded, whether the calls from now on are those of the time loop.
    pub(crate) fn profile(self, is_on: bool) {
        if self.size > 1 {
            // SAFETY: takes a plain number, and by itself does nothing.
            unsafe { mpi::ffi::MPI_Pcontrol(is_on.into()) };
        }
    }

    /// The MPI communicator, or `None` when there is nobody to talk to.
    #[track_caller]
    fn others(self) -> Option<(SimpleCommunicator, Waiting)> {
        self.check_lockstep();
        COLLECTIVES.fetch_add(1, Relaxed);
        (self.size > 1).then(|| (SimpleCommunicator::world(), Waiting::begin()))
    }

    #[track_caller]
    fn reduce(self, values: &mut [f64], operation: SystemOperation) {
        if let Some((world, _waiting)) = self.others() {
            let mine = values.to_vec();
            world.all_reduce_into(&mine[..], values, operation);
        }
    }

    #[track_caller]
    pub fn sum_in_place(self, values: &mut [f64]) {
        self.reduce(values, SystemOperation::sum());
    }

    #[track_caller]
    pub(crate) fn max_in_place(self, values: &mut [f64]) {
        self.reduce(values, SystemOperation::max());
    }

    #[track_caller]
    pub fn sum<const K: usize>(self, mut values: [f64; K]) -> [f64; K] {
        self.sum_in_place(&mut values);
        values
    }

    #[track_caller]
    pub fn max<const K: usize>(self, mut values: [f64; K]) -> [f64; K] {
        self.max_in_place(&mut values);
        values
    }

    #[track_caller]
    pub fn any(self, flag: bool) -> bool {
        self.any_of([flag])[0]
    }

    /// For each of the `flags`, whether any rank has it.
    #[track_caller]
    pub(crate) fn any_of<const K: usize>(self, flags: [bool; K]) -> [bool; K] {
        self.max(flags.map(f64::from)).map(|any| any > 0.0)
    }

    /// Every rank's value, by rank.
    #[track_caller]
    pub fn gather<T: Pod>(self, value: T) -> Vec<T> {
        let mut all = vec![value; self.size];
        if let Some((world, _waiting)) = self.others() {
            world.all_gather_into(bytemuck::bytes_of(&value), bytemuck::cast_slice_mut::<T, u8>(&mut all));
        }
        all
    }

    /// The values of rank `from`, on every rank.
    #[track_caller]
    pub fn broadcast<T: Pod>(self, from: usize, mut values: Vec<T>) -> Vec<T> {
        if let Some((world, _waiting)) = self.others() {
            let sender = world.process_at_rank(from as i32);
            let mut length = values.len() as u64;
            sender.broadcast_into(&mut length);
            values.resize(length as usize, T::zeroed());
            for chunk in bytemuck::cast_slice_mut::<T, u8>(&mut values).chunks_mut(1 << 30) {
                sender.broadcast_into(chunk);
            }
        }
        values
    }

    /// Sends `outgoing[r]` to rank `r`. Returns what arrived, in rank order, and how much from each.
    /// `T` must be made of 8-byte words.
    #[track_caller]
    pub fn all_to_all<T: Pod>(self, mut outgoing: Vec<Vec<T>>) -> (Vec<T>, Vec<usize>) {
        let Some((world, _waiting)) = self.others() else {
            let kept = outgoing.swap_remove(0);
            let count = kept.len();
            return (kept, vec![count]);
        };
        let words = size_of::<T>() / 8;
        let to_count = |n: usize| i32::try_from(n).expect("a rank exchanges less than 16 GB at once");
        let starts = |counts: &[i32]| -> Vec<i32> {
            counts.iter().scan(0, |at, &n| Some(to_count(std::mem::replace(at, *at + n as usize)))).collect()
        };
        let sent: Vec<i32> = outgoing.iter().map(|items| to_count(items.len() * words)).collect();
        let mut expected = vec![0i32; self.size];
        world.all_to_all_into(&sent[..], &mut expected[..]);
        let counts: Vec<usize> = expected.iter().map(|&n| n as usize / words).collect();
        let flat = outgoing.concat();
        drop(outgoing);
        let mut arrived = vec![T::zeroed(); counts.iter().sum()];
        world.all_to_all_varcount_into(
            &Partition::new(bytemuck::cast_slice::<T, u64>(&flat), &sent[..], starts(&sent)),
            &mut PartitionMut::new(bytemuck::cast_slice_mut::<T, u64>(&mut arrived), &expected[..], starts(&expected)),
        );
        (arrived, counts)
    }

    /// Delivers each item to the rank paired with it.
    #[track_caller]
    pub fn route<T: Pod>(self, items: impl IntoIterator<Item = (usize, T)>) -> Vec<T> {
        let mut outgoing = vec![Vec::new(); self.size];
        for (rank, item) in items {
            outgoing[rank].push(item);
        }
        self.all_to_all(outgoing).0
    }

    /// How often all ranks together name each of `0..length`. Only rank 0 gets the counts, and needs room for them.
    #[track_caller]
    pub(crate) fn count_on_root(self, length: usize, indices: impl Iterator<Item = usize>) -> Vec<f64> {
        let mut own = rustc_hash::FxHashMap::<usize, u64>::default();
        indices.for_each(|index| *own.entry(index).or_default() += 1);
        let mut counts = vec![0.0; if self.is_root() { length } else { 0 }];
        for [index, count] in self.route(own.into_iter().map(|(index, count)| (0, [index as u64, count]))) {
            counts[index as usize] += count as f64;
        }
        counts
    }

    /// If any rank failed, every rank gets the error of the lowest one that did.
    #[track_caller]
    pub fn agree<T>(self, result: Result<T>) -> Result<T> {
        let [lowest] = self.max([if result.is_err() { -(self.rank as f64) } else { f64::MIN }]);
        if lowest == f64::MIN {
            return result;
        }
        let mine = result.err().map_or(Vec::new(), |error| {
            [&[u8::from(error.kind == ErrorKind::Input)], error.message.as_bytes()].concat()
        });
        let bytes = self.broadcast(-lowest as usize, mine);
        let message = String::from_utf8_lossy(&bytes[1..]);
        Err(if bytes[0] == 1 { Error::input(message) } else { Error::run(message) })
    }

    /// Runs `work` on rank 0 alone and shares its failure. The other ranks get `T::default()`.
    #[track_caller]
    pub fn on_root<T: Default>(self, work: impl FnOnce() -> Result<T>) -> Result<T> {
        self.agree(if self.is_root() { work() } else { Ok(T::default()) })
    }

    /// The number of ranks that share this rank's memory.
    pub fn ranks_on_node(self) -> usize {
        self.others().map_or(1, |(world, _)| world.split_shared(self.rank as i32).size() as usize)
    }

    /// The part of `0..total` that this rank takes when it is dealt out in equal blocks.
    pub fn block(self, total: u64) -> std::ops::Range<u64> {
        let length = total.div_ceil(self.size as u64);
        (self.rank as u64 * length).min(total)..((self.rank as u64 + 1) * length).min(total)
    }

    /// The rank whose [`Comm::block`] holds `index`.
    pub fn block_holder(self, total: u64, index: u64) -> usize {
        (index / total.div_ceil(self.size as u64)) as usize
    }
}
