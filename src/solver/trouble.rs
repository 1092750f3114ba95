//! Where a step that has converged has gone wrong all the same. Each search is of this rank alone.

use super::Assembly;
use super::balance::Opening;
use super::constants::WORST;
use crate::problem::state::{Flag, Node, Role};
use crate::tracked::Equations;

/// The nodes whose `sizes` come near the `largest` of all ranks.
pub(super) fn worst(sizes: &[(usize, f64)], largest: f64) -> Vec<usize> {
    sizes.iter().filter(|&&(_, size)| size > WORST * largest).map(|&(node, _)| node).collect()
}

/// The owned nodes that have dried although the equation keeps them wet, or that the seam has dammed.
pub(super) fn torn<const N: usize>(
    equations: &Equations<N>,
    opening: &Opening,
    nodes: &[Node],
    peak: f64,
) -> Vec<usize> {
    let &Equations { model, domain, old, .. } = equations;
    // A node with less is lost in the solver's tolerance, and in its neighbours' errors.
    let least = model.case.scheme.tolerance.powf(2.0 / 3.0) * peak;
    let has_dried = |&node: &usize| {
        let (state, is_drawn_on) = (&nodes[node], opening.sinks.get(node).is_some_and(|&sink| sink > 0.0));
        let may_dry = model.equation.may_recede(is_drawn_on) && !state.is(Flag::Fed) || is_drawn_on;
        let is_free = state.role != Role::PRESCRIBED && !state.is(Flag::Drain) && !state.is_monotone();
        // At the front it only stays behind for a step.
        let is_hole = || state.is(Flag::Fed) || domain.region.neighbours(node).all(|other| old[other].is_wet());
        !state.is_wet() && model.u(&old[node]) > least && is_free && !may_dry && is_hole()
    };
    let dammed = equations.monotone.iter().flat_map(|monotone| monotone.dammed(nodes));
    (0..domain.mesh().owned).filter(has_dried).chain(dammed).collect()
}

/// The owned nodes that would need a negative u, beyond the rounding of the `mass`. With `by_heads`, also those beyond
/// the bounds of the comparison principle.
pub(super) fn out_of_bounds<const N: usize>(
    equations: &Equations<N>,
    assembly: &Assembly<N>,
    nodes: &[Node],
    (mass, by_heads): (f64, bool),
) -> Vec<usize> {
    let Some(monotone) = &equations.monotone else { return Vec::new() };
    let overdrawn = assembly.tally.overdrawn.iter().filter(|&&(_, lack)| lack > f64::EPSILON * mass);
    let is_out = |&node: &usize| nodes[node].role == Role::MONOTONE && monotone.is_out_of_bounds(node, &nodes[node]);
    let beyond = (0..equations.domain.mesh().owned).filter(|node| by_heads && is_out(node));
    overdrawn.map(|&(node, _)| node).chain(beyond).collect()
}

/// The highest u inside the region, and on its rim. A monotone node there lacks some of its cells, and must stay dry.
pub(super) fn highest<const N: usize>(Equations { model, domain, .. }: &Equations<N>, nodes: &[Node]) -> [f64; 2] {
    [false, true].map(|on_rim| {
        let chosen = nodes.iter().zip(&domain.region.on_rim).filter(|&(_, &is_on_rim)| is_on_rim == on_rim);
        chosen.map(|(node, _)| model.u(node)).fold(0.0, f64::max)
    })
}
