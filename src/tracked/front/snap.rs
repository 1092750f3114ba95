//! Rounding of the positions that are chosen, not solved for.

use super::thresholds::LOCAL_ACCURACY;

const STEPS: f64 = 16384.0;
/// The spacing of the grid.
pub(super) const SNAP: f64 = 1.0 / STEPS;
/// Not one half: a round share of a snapped number often lies just there, and rounding errors would decide.
const THRESHOLD: f64 = 0.498_637;

/// Rounds a share of an edge to a fine grid. A chain of choices would otherwise amplify rounding errors, which differ
/// between partitions.
pub fn snap(share: f64) -> f64 {
    (share * STEPS + THRESHOLD.copysign(share)).trunc() / STEPS
}

/// `eta + change`, snapped if the change is so large that the result is only a guess.
pub fn snap_if_far(eta: f64, change: f64) -> f64 {
    if change.abs() > LOCAL_ACCURACY { snap(eta + change) } else { eta + change }
}
