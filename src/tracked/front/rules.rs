//! The special rules of the `coupled` method: what each is for, and on which cells it acts.
//!
//! `XMESH_WITHOUT=Lumping,Lock` switches rules off, to see what they are worth. `tests/test_rules.py` has a case for
//! each that goes wrong without it. Their numbers are in [`thresholds`](super::thresholds).

use crate::parallel::{Comm, Error, Result};
use std::ops::RangeInclusive;
use std::sync::LazyLock;

const VARIABLE: &str = "XMESH_WITHOUT";

/// Cells, by their number of corners.
const ALL: RangeInclusive<usize> = 2..=4;
const NO_SEGMENTS: RangeInclusive<usize> = 3..=4;
const NO_TETRAHEDRA: RangeInclusive<usize> = 2..=3;
const TETRAHEDRA: RangeInclusive<usize> = 4..=4;

macro_rules! rules {
    ($($(#[$reason:meta])+ $rule:ident on $cells:ident,)+) => {
        #[derive(Clone, Copy, Debug)]
        pub enum Rule { $($(#[$reason])+ $rule,)+ }

        const NAMES: &[&str] = &[$(stringify!($rule)),+];
        const CELLS: &[RangeInclusive<usize>] = &[$($cells),+];
    };
}

rules! {
    /// The cells at a kink share their mass by their nodal values. A steep rise would dry the nodes ahead of it.
    Lumping on ALL,
    /// Where the equation lets no front recede, no front node does. It would, to make up for its neighbours' errors.
    NoRetreat on ALL,
    /// A node with too many setbacks keeps its role. Local and global updates could undo each other for ever.
    Lock on ALL,
    /// A node that a receding front has left does not turn wet with the mass that it had. It would stay as a droplet.
    LeftBehind on ALL,
    /// Where a node's equation hardly fixes its place, it does not lead the place where the slope behind it puts the front.
    /// It would close a hole early, draw out a film, or turn wet as its target dries.
    Restraint on ALL,
    /// A front node goes on beyond X0 until its successors can take over. They would be stuck on a wall, or start on top of
    /// each other.
    Overshoot on ALL,
    /// A wet node's local solve adds in the equations of its satellites, which keep their slope. Solving in turns would
    /// multiply an error by about m.
    Satellites on NO_TETRAHEDRA,
    /// A node that was moved to repair a cell is held there, or it would go back and invert the cell again.
    Confine on NO_SEGMENTS,

    // A tetrahedron with four front nodes is nearly flat and inverts easily.

    /// A step starts by moving all front nodes with the front. One that set out alone would be stopped by flat cells.
    March on TETRAHEDRA,
    /// A front node may shift along the front, beside its rail. This repairs a cell at no cost in accuracy.
    Sidestep on TETRAHEDRA,
    /// Rails lean towards the front's normal, so that they cross less, and a wall node has one where no edge would serve.
    NormalRails on TETRAHEDRA,
}

/// A bit for each rule that is switched off, or the first name that is no rule's.
static SWITCHED_OFF: LazyLock<std::result::Result<u64, String>> =
    LazyLock::new(|| parse(&std::env::var_os(VARIABLE).unwrap_or_default().to_string_lossy()));

fn parse(list: &str) -> std::result::Result<u64, String> {
    let bit = |name: &str| NAMES.iter().position(|known| known.eq_ignore_ascii_case(name)).map(|index| 1 << index);
    let mut names = list.split([',', ' ']).filter(|name| !name.is_empty());
    names.try_fold(0, |bits, name| Ok(bits | bit(name).ok_or(name)?))
}

impl Rule {
    #[inline(always)]
    pub fn applies<const N: usize>(self) -> bool {
        CELLS[self as usize].contains(&N) && !matches!(*SWITCHED_OFF, Ok(bits) if bits >> self as u32 & 1 == 1)
    }

    /// Collective. A warning if any rule is switched off. Refuses an unknown name, and ranks that disagree.
    pub fn notice(comm: Comm) -> Result<Option<String>> {
        let unknown = |name| Error::input(format!("{VARIABLE}: `{name}` is none of {}", NAMES.join(", ")));
        let bits = comm.agree(SWITCHED_OFF.clone().map_err(unknown))?;
        if comm.gather(bits).iter().any(|&other| other != bits) {
            return Err(Error::input(format!("{VARIABLE} differs between the ranks")));
        }
        let off: Vec<&str> = (0..).zip(NAMES).filter(|(bit, _)| bits >> bit & 1 == 1).map(|(_, name)| *name).collect();
        Ok((bits != 0).then(|| format!("{VARIABLE} switches off {}, so the answer may be wrong", off.join(", "))))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_list_names_rules_in_any_letter_case() {
        assert_eq!(parse(""), Ok(0));
        assert_eq!(parse("lock, March"), Ok(1 << Rule::Lock as u32 | 1 << Rule::March as u32));
        assert_eq!(parse("Lock,Lok"), Err("Lok".into()));
    }
}
