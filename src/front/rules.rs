//! The special rules of the `coupled` method: what each is for, and on which cells it acts.
//!
//! `XMESH_WITHOUT=Lumping,Lock` switches rules off, to see what they are worth. `tests/test_rules.py` has a case for
//! each that goes wrong without it. Their numbers are in [`thresholds`](super::thresholds).

use super::thresholds::{LEAST_OVERSHOOT, OVERSHOOT};
use crate::mesh::geometry::ORIGIN;
use crate::parallel::{Comm, Error, NOTE, Result};
use crate::state::{Flag, Node};
use std::ops::RangeInclusive;
use std::sync::LazyLock;

const VARIABLE: &str = "XMESH_WITHOUT";

/// Rules that earlier releases had. Their names stay valid.
const GONE: [&str; 5] = ["Anchor", "Film", "Retarget", "Overflow", "CrossingCap"];

/// Cells, by their number of corners.
const ALL: RangeInclusive<usize> = 2..=4;
const NO_SEGMENTS: RangeInclusive<usize> = 3..=4;
const TRIANGLES: RangeInclusive<usize> = 3..=3;
const TETRAHEDRA: RangeInclusive<usize> = 4..=4;

macro_rules! rules {
    ($($(#[$reason:meta])+ $rule:ident on $cells:ident,)+) => {
        #[derive(Clone, Copy, Debug)]
        pub(crate) enum Rule { $($(#[$reason])+ $rule,)+ }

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
    /// Where the flux or a sink takes the front back, no node leads by much the place where the slope behind it puts the
/// front. It would turn wet as its target dries.
    RearLimit on ALL,
    /// A wet node's local solve adds in the equations of its satellites, so that the stiff flux to them cancels.
    /// A flux that grows faster than the slope would multiply what that leaves of their misplacement.
    Satellites on ALL,
    /// For a large m they also keep their slope meanwhile. Solving in turns would multiply an error by about m.
    RigidSatellites on ALL,
    /// The first value at a dry wall under an inflow allows for how deep it diffuses. It would be far too low.
    InflowDepth on ALL,
    /// A Newton update raises a value at most to the old peak. Among flat cells it can be vast, and flood the rest.
    PeakCap on ALL,
    /// The mass that moved bounds a step's error, and the cells that the front has crossed. Where fronts meet, nodes jump
    /// however short the step.
    ErrorCap on ALL,

    /// A node that was moved to repair a cell is held there, or it would go back and invert the cell again.
    Confine on NO_SEGMENTS,
    /// An enclosed node stays where the slope behind it puts the front. It would close its hole early.
    Enclosure on NO_SEGMENTS,
    /// A restrained node may always creep. In a corner its own rail gives the slope, and it would never move.
    Creep on NO_SEGMENTS,
    /// A drain follows its neighbour along the wall, where a front leaves the domain at a slant.
    WallFollower on TRIANGLES,

    // A tetrahedron with four front nodes is nearly flat and inverts easily.

    /// A step starts by moving all front nodes with the front. One that set out alone would be stopped by flat cells.
    March on TETRAHEDRA,
    /// A front node goes on beyond X0 before it turns wet, so that its successors start apart. Around a node that a
    /// load wets, they start as far apart.
    Overshoot on TETRAHEDRA,
    /// A front node may shift along the front, beside its rail. This repairs a cell at no cost in accuracy.
    Sidestep on TETRAHEDRA,
    /// A repair relies on such moves alone only if they have much effect, as they would otherwise grow large.
    ShortSidesteps on TETRAHEDRA,
    /// No front node leads by much the place where the slope behind it puts the front. It would draw out a film.
    LeadLimit on TETRAHEDRA,
    /// A node with no rail turns wet only when the slope behind it says that the front has come.
    WaitForFront on TETRAHEDRA,
    /// A wall node with no wet neighbour on its wall follows the front in the wall all the same, and may step aside in
    /// it. It would lead by a cell.
    WallRails on TETRAHEDRA,
    /// With held nodes the bound of `ErrorCap` is far tighter, since every node that turns wet jumps.
    TightErrorCap on TETRAHEDRA,
}

/// A bit for each rule that is switched off, or the first name that is no rule's.
static SWITCHED_OFF: LazyLock<std::result::Result<u64, String>> =
    LazyLock::new(|| parse(&std::env::var_os(VARIABLE).unwrap_or_default().to_string_lossy()));

fn parse(list: &str) -> std::result::Result<u64, String> {
    let bit = |name: &str| {
        NAMES.iter().chain(&GONE).position(|known| known.eq_ignore_ascii_case(name)).map(|index| 1 << index)
    };
    let mut names = list.split([',', ' ']).filter(|name| !name.is_empty());
    names.try_fold(0, |bits, name| Ok(bits | bit(name).ok_or(name)?))
}

impl Rule {
    #[inline(always)]
    pub fn applies<const N: usize>(self) -> bool {
        CELLS[self as usize].contains(&N) && !matches!(*SWITCHED_OFF, Ok(bits) if bits >> self as u32 & 1 == 1)
    }

    /// Collective. A warning if any rule is switched off. Refuses an unknown name, and ranks that disagree.
    pub fn notice(comm: Comm) -> Result<Vec<String>> {
        let unknown = |name| Error::input(format!("{VARIABLE}: `{name}` is none of {}", NAMES.join(", ")));
        let bits = comm.agree(SWITCHED_OFF.clone().map_err(unknown))?;
        if comm.gather(bits).iter().any(|&other| other != bits) {
            return Err(Error::input(format!("{VARIABLE} differs between the ranks")));
        }
        let named = |names: &[&str], first: usize| {
            let chosen: Vec<&str> =
                (first..).zip(names).filter(|(bit, _)| bits >> bit & 1 == 1).map(|(_, n)| *n).collect();
            (!chosen.is_empty()).then(|| chosen.join(", "))
        };
        let off = named(NAMES, 0).map(|names| format!("{VARIABLE} switches off {names}, so the answer may be wrong"));
        let gone =
            named(&GONE, NAMES.len()).map(|names| format!("{NOTE}{VARIABLE}: there is no longer a rule {names}"));
        Ok(off.into_iter().chain(gone).collect())
    }
}

/// How far a front node carries on beyond X0, as a share of its rail, before it turns wet.
pub fn overshoot<const N: usize>() -> f64 {
    if Rule::Overshoot.applies::<N>() { OVERSHOOT } else { LEAST_OVERSHOOT }
}

/// The `eta` at which a front node turns wet. Among tetrahedra a wall may end at X0.
pub fn least_eta<const N: usize>(node: &Node) -> f64 {
    if node.rail == ORIGIN || N == 4 && node.is(Flag::Walled) { 0.0 } else { -overshoot::<N>() }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_list_names_rules_in_any_letter_case() {
        assert_eq!(parse(""), Ok(0));
        assert_eq!(parse("lock, March"), Ok(1 << Rule::Lock as u32 | 1 << Rule::March as u32));
        assert_eq!(parse("Anchor"), Ok(1 << NAMES.len()));
        assert_eq!(parse("Anchor,Ancor"), Err("Ancor".into()));
    }
}
