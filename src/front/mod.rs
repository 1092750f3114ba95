//! Node states, targets, local updates and untangling.
//!
//! Every pass here computes new states for a rank's own nodes from the states before the pass, and
//! then exchanges the halo. Near-ties go by global id. The result is therefore the same for any partition.

mod boundary;
mod classify;
mod fit;
mod relax;
mod untangle;

pub use boundary::impose_values;
pub use classify::{Classifier, best_by, wettest_neighbour};
pub use fit::{Sampled, fit, mark_unfitted_front};
pub use relax::{LOCKED, Relaxation};
pub use untangle::untangle;

use crate::fem::{Domain, Node};

/// A front node stops just short of its target, so that no cell has zero measure.
pub const NEAREST: f64 = 1.0 - 1e-3;

/// The owned nodes with the value 0.
pub fn outer_nodes<const N: usize>(domain: &Domain<N>, nodes: &[Node]) -> Vec<usize> {
    (0..domain.mesh().owned).filter(|&node| nodes[node].value == 0.0).collect()
}

/// Collective. Stores new states of owned nodes and passes them to the neighbouring ranks.
pub fn commit<const N: usize>(domain: &Domain<N>, nodes: &mut [Node], updates: Vec<(usize, Node)>) {
    for (node, state) in updates {
        nodes[node] = state;
    }
    domain.mesh().halo.exchange(nodes);
}
