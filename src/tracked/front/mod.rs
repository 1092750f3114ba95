//! Node roles and their transitions, targets, local updates and untangling.
//!
//! Every pass here computes new states for a rank's own nodes from the states before the pass, and
//! then exchanges the halo. Near-ties go by global id. The result is therefore the same for any partition.

mod boundary;
mod classify;
mod conditions;
mod fallback;
mod fit;
mod normals;
mod overshoot;
mod position;
mod relax;
mod restraint;
mod roles;
mod rules;
mod slopes;
mod snap;
#[cfg(test)]
mod tests;
mod thresholds;
mod untangle;
mod update;
mod value;

use crate::problem::Domain;
use crate::problem::state::Node;
pub use boundary::given_states;
pub use classify::{Classifier, classify, wettest_neighbour};
pub use fallback::{change_zone, pin};
pub use fit::{LARGEST, fit, mark_unfitted_front};
pub use normals::Normals;
pub use overshoot::{least_eta, overshoot};
pub use relax::Relaxation;
pub use rules::Rule;
use slopes::Slopes;
pub use snap::{snap, snap_if_far};
pub use thresholds::{NEAREST, NEGLIGIBLE, PATIENCE, ROUNDING};
pub use untangle::untangle;
pub use update::Update;

/// The owned nodes with the value 0, outside the monotone zone.
pub fn outer_nodes<const N: usize>(domain: &Domain<N>, nodes: &[Node]) -> Vec<usize> {
    domain.owned_where(nodes, |node| node.value == 0.0 && !node.is_monotone())
}

/// Collective. Stores new states of owned nodes and passes them to the neighbouring ranks.
pub fn commit<const N: usize>(domain: &Domain<N>, nodes: &mut [Node], updates: Vec<(usize, Node)>) {
    for (node, state) in updates {
        nodes[node] = state;
    }
    domain.mesh().halo.exchange(nodes);
}
