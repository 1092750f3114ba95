//! A check that all ranks make the same calls in the same order. `XMESH_CHECK_RANKS=1` switches it on, as the tests do.
//!
//! Ranks that disagree would otherwise hang, or take one message for another.

use super::Comm;
use mpi::collective::SystemOperation;
use mpi::topology::SimpleCommunicator;
use mpi::traits::*;
use std::hash::BuildHasher;
use std::panic::Location;
use std::sync::LazyLock;

static IS_ON: LazyLock<bool> =
    LazyLock::new(|| std::env::var_os("XMESH_CHECK_RANKS").is_some_and(|value| value == "1"));

impl Comm {
    /// Collective. Ends the job at once, with each rank's place in the code, unless all have come from the same one.
    #[track_caller]
    pub(crate) fn check_lockstep(self) {
        if self.size == 1 || !*IS_ON {
            return;
        }
        let place = Location::caller();
        let hash = rustc_hash::FxBuildHasher.hash_one((place.file(), place.line(), place.column()));
        let mut highest = [0u64; 2];
        SimpleCommunicator::world().all_reduce_into(&[hash, !hash][..], &mut highest[..], SystemOperation::max());
        if highest[0] != !highest[1] {
            eprintln!("error: the ranks disagree about a collective: rank {} is at {place}", self.rank);
            SimpleCommunicator::world().barrier();
            self.abort(1);
        }
    }
}
