//! The ladder: the safer schemes that a step falls back on.
//!
//! tracked → monotone around the failure, ever wider → all monotone, with the blend → plain
//!
//! The plain scheme has θ = 1 and no blend, and a solver that is sure to converge. Every step starts at the top.

use super::constants::{CUTS, HOPELESS, MEMORY, WIDENINGS};
use crate::input::case::Method;
use crate::problem::Domain;
use serde::{Deserialize, Serialize};
use std::fmt;

/// The failures that are remembered, times [`MEMORY`], when a step has come to the last rung.
const PATIENCE: u32 = (2 * CUTS + WIDENINGS + 1) * MEMORY;

/// The least steps between two tries to track again.
const RESPITE: u32 = 2 * MEMORY;

/// Why an attempt was thrown away. Every rank has the same one.
#[derive(Clone, Debug, PartialEq)]
pub enum Cause {
    Unconverged(String),
    /// With the error of the step, and whether it was solved to find that.
    Inaccurate(f64, bool),
    SentBack,
    Torn,
    OutOfBounds,
}

impl Cause {
    /// Whether the attempt counts as rejected. Mending a bound is part of the scheme, and a step that was not solved is
    /// not thrown away.
    pub fn is_wasteful(&self) -> bool {
        !matches!(self, Cause::OutOfBounds | Cause::Inaccurate(_, false))
    }
}

impl fmt::Display for Cause {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(match self {
            Cause::Unconverged(how) => how,
            Cause::Inaccurate(..) => "the time error stays above time.tolerance",
            Cause::SentBack => "front nodes that cannot move hand on too much mass",
            Cause::Torn => "a hole opens, or the front outruns the monotone zone",
            Cause::OutOfBounds => "a node leaves the bounds of the equation",
        })
    }
}

#[derive(Debug)]
pub struct Rejection {
    pub cause: Cause,
    /// The owned nodes where it lies.
    pub nodes: Vec<usize>,
}

/// The surroundings of some nodes, which widen with each failure.
#[derive(Default)]
pub struct Patch {
    /// Of owned nodes.
    ids: Vec<u64>,
    pub widenings: u32,
}

impl Patch {
    pub fn is_everywhere(&self) -> bool {
        self.widenings > WIDENINGS
    }

    /// Collective. By node, whether it is in the patch or around the owned nodes of `also`. It starts with `layers`.
    pub fn marks<const N: usize>(&self, domain: &Domain<N>, mut also: Vec<usize>, layers: usize) -> Vec<u8> {
        if self.is_everywhere() {
            return vec![1; domain.mesh().ids.len()];
        }
        also.extend(self.ids.iter().filter_map(|&id| domain.region.find(id)));
        domain.around(also, layers << self.widenings.saturating_sub(1))
    }

    fn widen(&mut self, ids: impl Iterator<Item = u64>) {
        self.ids.extend(ids);
        self.widenings += 1;
    }
}

/// The failures that a run remembers, times [`MEMORY`]. A checkpoint stores them.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Failures(u32);

impl Failures {
    pub fn fade(&mut self) {
        self.0 = self.0.saturating_sub(1);
    }

    pub fn are_hopeless(self) -> bool {
        self.0 > MEMORY * HOPELESS
    }
}

/// The steps between two tries to track again what is monotone. A checkpoint stores them.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Respite {
    taken: u32,
    /// Each span in which tracking loses ground doubles the next, and any other halves it.
    doublings: u32,
    has_failed: bool,
}

impl Respite {
    pub fn is_over(self) -> bool {
        self.taken >= (RESPITE << self.doublings)
    }

    /// Counts a step, in which tracking may have `failed` or given way.
    pub fn count(&mut self, failed: bool) {
        if self.is_over() {
            let doublings = if self.has_failed { self.doublings + 1 } else { self.doublings.saturating_sub(1) };
            *self = Self { doublings, ..Self::default() };
        }
        (self.taken, self.has_failed) = (self.taken + 1, self.has_failed || failed);
    }
}

/// How far down the step in hand has gone.
#[derive(Default)]
pub struct Ladder {
    /// Where it is monotone for a failure, and where plain.
    pub(super) untracked: Patch,
    pub(super) plain: Patch,
    /// Whether its last attempt had elements, on any rank.
    pub(super) has_elements: bool,
}

impl Ladder {
    /// Goes down a rung for a `rejection`, or returns false if the step is to be cut instead. A cut is the cure for most,
    /// unless cuts have not helped of late or the step `is_shortest`.
    pub fn descends<const N: usize>(
        &mut self,
        (method, domain): (Method, &Domain<N>),
        Rejection { cause, nodes }: &Rejection,
        Failures(failures): &mut Failures,
        is_shortest: bool,
    ) -> bool {
        let before = *failures;
        *failures += MEMORY * u32::from(matches!(cause, Cause::Unconverged(_) | Cause::SentBack));
        let is_due = match cause {
            Cause::Torn | Cause::OutOfBounds => true,
            Cause::Unconverged(_) | Cause::SentBack => is_shortest || *failures > CUTS * MEMORY,
            Cause::Inaccurate(..) => is_shortest,
        };
        let (ids, may_be_plainer) = (nodes.iter().map(|&node| domain.mesh().ids[node]), !self.plain.is_everywhere());
        match cause {
            _ if !is_due || !method.has_zone() => return false,
            Cause::OutOfBounds if may_be_plainer => self.plain.widen(ids),
            _ if self.has_elements => self.untracked.widen(ids),
            // In a long step the plain scheme is far less exact than a cut, so the blend gets its own cuts first.
            Cause::Unconverged(_) if !is_shortest && *failures <= PATIENCE => return false,
            _ if may_be_plainer => self.plain.widenings = WIDENINGS + 1,
            _ => return false,
        }
        // A failure that the ladder mends is no reason to give up.
        *failures = (*failures).min(before.max(PATIENCE));
        true
    }

    pub fn has_given_up_tracking(&self) -> bool {
        self.untracked.widenings > 0
    }

    /// Whether the step is on the last rung.
    pub fn is_plain(&self) -> bool {
        self.plain.is_everywhere() && !self.has_elements
    }
}
