//! Copies values from the ranks that own them to the ranks that hold ghosts of them.

use super::Comm;
use super::comm::{HALO_BYTES, HALO_EXCHANGES, Waiting};
use bytemuck::Pod;
use mpi::topology::SimpleCommunicator;
use mpi::traits::*;
use rustc_hash::FxHashMap;
use std::ops::Range;
use std::sync::OnceLock;
use std::sync::atomic::Ordering::Relaxed;

/// Local indices, grouped by the rank at the other end.
type Channels = Vec<(i32, Vec<u32>)>;

#[derive(Debug, Default)]
pub struct Halo {
    /// `None` for the halo that is empty on every rank.
    comm: Option<Comm>,
    sends: Channels,
    receives: Channels,
    /// By index, up to the last that is sent. Only [`Halo::update`] needs it.
    is_sent: OnceLock<Vec<bool>>,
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
        let sends = counts.iter().map(|&count| requests.by_ref().take(count).collect());
        Self::from_channels(Some(comm), (0..).zip(sends).collect(), (0..).zip(receives).collect())
    }

    /// The halo of another array, in which each index of this one has several `places`, or none.
    /// A ghost must have as many as its original.
    pub fn expand(&self, places: impl Fn(u32) -> Range<usize>) -> Self {
        let expand = |list: &[u32]| list.iter().flat_map(|&index| places(index)).map(|place| place as u32).collect();
        let channels = |channels: &Channels| channels.iter().map(|(rank, list)| (*rank, expand(list))).collect();
        Self::from_channels(self.comm, channels(&self.sends), channels(&self.receives))
    }

    fn from_channels(comm: Option<Comm>, mut sends: Channels, mut receives: Channels) -> Self {
        sends.retain(|(_, list)| !list.is_empty());
        receives.retain(|(_, list)| !list.is_empty());
        Self { comm, sends, receives, is_sent: OnceLock::new() }
    }

    fn mark_sent(&self) -> Vec<bool> {
        let sent = self.sends.iter().flat_map(|(_, list)| list).map(|&index| index as usize);
        let mut is_sent = vec![false; sent.clone().max().map_or(0, |last| last + 1)];
        sent.for_each(|index| is_sent[index] = true);
        is_sent
    }

    /// Collective among neighbours: overwrites the ghosts in `values`.
    #[track_caller]
    pub fn exchange<T: Pod>(&self, values: &mut [T]) {
        self.exchange_during(values, |_| ());
    }

    /// Collective among neighbours. Calls `change` with `values`, the place of each of the `owned` entries in that
    /// list, and the entry, and exchanges the halo. The entries that other ranks need come first, so that
    /// they travel while the rest are changed. `change` sees the ghosts as they were before.
    #[track_caller]
    pub fn update<T: Pod>(
        &self,
        values: &mut [T],
        owned: impl Iterator<Item = usize> + Clone,
        mut change: impl FnMut(&mut [T], usize, usize),
    ) {
        let is_sent = self.is_sent.get_or_init(|| self.mark_sent());
        let mut change_all = |values: &mut [T], sent: bool| {
            let chosen = owned.clone().enumerate().filter(|&(_, index)| (is_sent.get(index) == Some(&true)) == sent);
            chosen.for_each(|(place, index)| change(values, place, index));
        };
        if !self.sends.is_empty() {
            change_all(values, true);
        }
        self.exchange_during(values, |values| change_all(values, false));
    }

    /// Like [`Halo::exchange`], for values by index of which most are absent, and then zero.
    #[track_caller]
    pub fn exchange_sparse<T: Pod + PartialEq>(&self, values: &mut FxHashMap<u32, T>) {
        let ghosts = self.fetch(|index| values.get(&index).copied().unwrap_or(T::zeroed()));
        values.extend(ghosts.into_iter().filter(|&(_, value)| value != T::zeroed()));
    }

    /// Collective among neighbours. Each ghost, always in the same order, with what `load` gives for it on its owner.
    #[track_caller]
    pub fn fetch<T: Pod>(&self, load: impl Fn(u32) -> T) -> Vec<(u32, T)> {
        self.ghosts(self.pass(&self.pack(load), || ())).collect()
    }

    #[track_caller]
    fn exchange_during<T: Pod>(&self, values: &mut [T], work: impl FnOnce(&mut [T])) {
        let outgoing = self.pack(|index| values[index as usize]);
        let incoming = self.pass(&outgoing, || work(values));
        self.ghosts(incoming).for_each(|(index, value)| values[index as usize] = value);
    }

    fn pack<T>(&self, load: impl Fn(u32) -> T) -> Vec<Vec<T>> {
        self.sends.iter().map(|(_, list)| list.iter().map(|&index| load(index)).collect()).collect()
    }

    /// Each ghost with its value in the `incoming` messages.
    fn ghosts<T>(&self, incoming: Vec<Vec<T>>) -> impl Iterator<Item = (u32, T)> {
        self.receives.iter().zip(incoming).flat_map(|((_, list), buffer)| list.iter().copied().zip(buffer))
    }

    /// Does `work` while the messages are under way, and returns those that came in.
    #[track_caller]
    fn pass<T: Pod>(&self, outgoing: &[Vec<T>], work: impl FnOnce()) -> Vec<Vec<T>> {
        if let Some(comm) = self.comm {
            comm.check_lockstep();
        }
        HALO_EXCHANGES.fetch_add(1, Relaxed);
        let mut incoming: Vec<Vec<T>> = self.receives.iter().map(|(_, list)| vec![T::zeroed(); list.len()]).collect();
        mpi::request::scope(|scope| {
            let mut pending = Vec::with_capacity(incoming.len() + outgoing.len());
            for ((rank, _), buffer) in self.receives.iter().zip(&mut incoming) {
                let bytes = bytemuck::cast_slice_mut::<T, u8>(buffer);
                pending.push(SimpleCommunicator::world().process_at_rank(*rank).immediate_receive_into(scope, bytes));
            }
            for ((rank, _), buffer) in self.sends.iter().zip(outgoing) {
                let bytes = bytemuck::cast_slice::<T, u8>(buffer);
                HALO_BYTES.fetch_add(bytes.len() as u64, Relaxed);
                pending.push(SimpleCommunicator::world().process_at_rank(*rank).immediate_send(scope, bytes));
            }
            work();
            let _waiting = (!pending.is_empty()).then(Waiting::begin);
            pending.into_iter().for_each(|request| request.wait_without_status());
        });
        incoming
    }
}
