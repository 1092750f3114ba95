//! Node states, targets, local updates and untangling.
//!
//! Every pass here computes new states for a rank's own nodes from the states before the pass, and
//! then exchanges the halo. Near-ties go by global id. The result is therefore the same for any partition.

mod boundary;
mod classify;
mod fit;
mod normals;
mod projection;
mod relax;
mod restraint;
mod slopes;
mod untangle;
mod value;

pub use boundary::impose_values;
pub use classify::{Classifier, best_by, wettest_neighbour};
pub use fit::{Sampled, fit, mark_unfitted_front};
pub use normals::Normals;
pub(crate) use projection::Projection;
pub use relax::{LOCKED, PATIENCE, Relaxation};
use slopes::Slopes;
pub use untangle::untangle;

use crate::fem::{Domain, Flag, Node};
use crate::mesh::geometry::ORIGIN;

/// A front node stops just short of its target, so that no cell has zero measure.
pub const NEAREST: f64 = 1.0 - 1e-3;

/// How far a front node in 3D carries on beyond X0, as a share of its rail, before it turns wet.
/// The nodes that then take its place start well apart; collapsed onto it, they would invert tetrahedra.
pub fn overshoot<const N: usize>() -> f64 {
    if N == 4 { 0.25 } else { 0.0 }
}

/// The `eta` at which a front node turns wet. A wall may end at X0.
pub fn least_eta<const N: usize>(node: &Node) -> f64 {
    if node.rail == ORIGIN || node.is(Flag::Walled) { 0.0 } else { -overshoot::<N>() }
}

/// Rounds a share of an edge to a fine grid. A position that is chosen, not solved for, is snapped:
/// a chain of such choices would otherwise amplify rounding errors, which differ between partitions.
pub fn snap(share: f64) -> f64 {
    const STEPS: f64 = 16384.0;
    // Not one half: a round share of a snapped number often lies just there, and rounding errors would decide.
    const THRESHOLD: f64 = 0.498_637;
    (share * STEPS + THRESHOLD.copysign(share)).trunc() / STEPS
}

/// `eta + change`, snapped if the change is so large that the result is only a rough guess.
pub fn snap_if_far(eta: f64, change: f64) -> f64 {
    if change.abs() > 0.01 { snap(eta + change) } else { eta + change }
}

/// The owned nodes with the value 0.
pub fn outer_nodes<const N: usize>(domain: &Domain<N>, nodes: &[Node]) -> Vec<usize> {
    domain.owned_where(nodes, |node| node.value == 0.0)
}

/// Collective. Stores new states of owned nodes and passes them to the neighbouring ranks.
pub fn commit<const N: usize>(domain: &Domain<N>, nodes: &mut [Node], updates: Vec<(usize, Node)>) {
    for (node, state) in updates {
        nodes[node] = state;
    }
    domain.mesh().halo.exchange(nodes);
}
