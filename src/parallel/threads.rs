//! Light passes over many nodes, shared among a rank's threads.

use rayon::iter::MinLen;
use rayon::prelude::*;

/// Fewer items than this are done sooner than another thread wakes.
const GRAIN: usize = 4096;

/// A threaded iterator for work of a few nanoseconds an item. Do not sum floats with it: their order would vary.
pub fn shared<I: IntoParallelIterator<Iter: IndexedParallelIterator>>(items: I) -> MinLen<I::Iter> {
    items.into_par_iter().with_min_len(GRAIN)
}
