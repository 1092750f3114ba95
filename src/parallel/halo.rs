//! Copies values from the ranks that own them to the ranks that hold ghosts of them.

use super::Comm;
use super::comm::{HALO_BYTES, HALO_EXCHANGES};
use bytemuck::Pod;
use mpi::topology::SimpleCommunicator;
use mpi::traits::*;
use rustc_hash::FxHashMap;
use std::sync::atomic::Ordering::Relaxed;

/// Local indices, grouped by the rank at the other end.
type Channels = Vec<(i32, Vec<u32>)>;

#[derive(Debug, Default)]
pub struct Halo {
    sends: Channels,
    receives: Channels,
}

impl Halo {
    /// Collective. `ghosts` gives each ghost's local index, global id and owner;
    /// `owned_index` finds an owned entry from its global id.
    pub fn new(comm: Comm, ghosts: impl Iterator<Item = (u32, u64, u32)>, owned_index: impl Fn(u64) -> u32) -> Self {
        let mut wanted = vec![Vec::new(); comm.size];
        let mut receives = vec![Vec::new(); comm.size];
        for (index, id, owner) in ghosts {
            wanted[owner as usize].push(id);
            receives[owner as usize].push(index);
        }
        let (requests, counts) = comm.all_to_all(wanted);
        let mut requests = requests.into_iter().map(owned_index);
        let sends = counts.iter().map(|&count| requests.by_ref().take(count).collect()).collect();
        let channels = |by_rank: Vec<Vec<u32>>| (0..).zip(by_rank).filter(|(_, list)| !list.is_empty()).collect();
        Self { sends: channels(sends), receives: channels(receives) }
    }

    /// Collective among neighbours: overwrites the ghosts in `values`.
    pub fn exchange<T: Pod>(&self, values: &mut [T]) {
        self.pass(
            values,
            |values, index| values[index as usize],
            |values, index, value| values[index as usize] = value,
        );
    }

    /// Like [`Halo::exchange`], for values by index of which most are absent, and then zero.
    pub fn exchange_sparse<T: Pod + PartialEq>(&self, values: &mut FxHashMap<u32, T>) {
        let store = |values: &mut FxHashMap<u32, T>, index, value| {
            values.extend((value != T::zeroed()).then_some((index, value)))
        };
        self.pass(values, |values, index| values.get(&index).copied().unwrap_or(T::zeroed()), store);
    }

    fn pass<V: ?Sized, T: Pod>(&self, values: &mut V, load: impl Fn(&V, u32) -> T, store: impl Fn(&mut V, u32, T)) {
        HALO_EXCHANGES.fetch_add(1, Relaxed);
        if self.sends.is_empty() && self.receives.is_empty() {
            return;
        }
        let world = SimpleCommunicator::world();
        let outgoing: Vec<Vec<T>> =
            self.sends.iter().map(|(_, list)| list.iter().map(|&i| load(values, i)).collect()).collect();
        mpi::request::scope(|scope| {
            let mut pending = Vec::with_capacity(outgoing.len());
            for ((rank, _), buffer) in self.sends.iter().zip(&outgoing) {
                let bytes = bytemuck::cast_slice::<T, u8>(buffer);
                HALO_BYTES.fetch_add(bytes.len() as u64, Relaxed);
                pending.push(world.process_at_rank(*rank).immediate_send(scope, bytes));
            }
            for (rank, list) in &self.receives {
                let mut buffer = vec![T::zeroed(); list.len()];
                world.process_at_rank(*rank).receive_into(bytemuck::cast_slice_mut::<T, u8>(&mut buffer));
                for (&i, value) in list.iter().zip(buffer) {
                    store(values, i, value);
                }
            }
            for request in pending {
                request.wait_without_status();
            }
        });
    }
}
