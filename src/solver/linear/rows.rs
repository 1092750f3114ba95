//! Which nodes have a row in the matrix.

use super::System;
use crate::parallel::Comm;
use crate::problem::Domain;
use crate::problem::state::{Flag, Node, Role};

/// A 2D set gets a spare layer for every so many nodes across, which adds a few percent to it, up to a limit.
const WIDTH_PER_LAYER: f64 = 80.0;
const MOST_SPARE_LAYERS: f64 = 8.0;

/// Collective. The layers to add around a set of nodes, given this rank's `count` of them, so that it lasts for more
/// steps. MUMPS orders each new pattern on one rank, and around a large 2D set a layer costs little.
pub fn spare_layers<const N: usize>(comm: Comm, count: usize) -> usize {
    if N == 3 { (comm.sum([count as f64])[0].sqrt() / WIDTH_PER_LAYER).min(MOST_SPARE_LAYERS) as usize } else { 0 }
}

/// Collective. Makes sure that `system` has a row for every node with an equation, and for those in `also`.
pub fn cover<'s, const N: usize>(
    system: &'s mut Option<System<N>>,
    domain: &Domain<N>,
    nodes: &[Node],
    also: &[usize],
) -> &'s mut System<N> {
    let owned = domain.mesh().owned;
    let needs_row = |node: &Node| node.role != Role::IDLE || node.is(Flag::Front) || node.is_pinned();
    let is_covered = |system: &System<N>| {
        let has_row = |node: usize| system.assembly.row_of(node).is_some();
        (0..owned).all(|node| has_row(node) || !needs_row(&nodes[node])) && also.iter().all(|&node| has_row(node))
    };
    let rows = || {
        let needed = domain.owned_where(nodes, needs_row);
        let layers = 1 + spare_layers::<N>(domain.comm, needed.len());
        let mut has_row = domain.around(needed, layers);
        also.iter().for_each(|&node| has_row[node] = 1);
        (0..owned as u32).filter(|&node| has_row[node as usize] != 0).collect()
    };
    if let Some(system) = system.as_mut().filter(|system| domain.comm.any(!is_covered(system))) {
        system.change_rows(domain, rows());
    }
    system.get_or_insert_with(|| System::new(domain, rows()))
}
