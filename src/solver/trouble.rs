//! Where an attempt at a step has gone wrong.

use super::Assembly;
use super::balance::Opening;
use crate::problem::state::{Flag, Node, Role};
use crate::problem::{Domain, Model};
use crate::tracked::Equations;

/// A residual is among the worst if it is this share of the largest.
const WORST: f64 = 0.1;
/// As shares of the peak of u: a node that dries with less is lost in the solver's tolerance, and one on the rim of the
/// region with less in rounding.
const THINNEST_DRIED: f64 = 1e-8;
const THINNEST_AT_RIM: f64 = 1e-15;

/// Collective. The owned nodes with the worst residuals.
pub(super) fn worst_residuals<const N: usize>(
    domain: &Domain<N>,
    assembly: &Assembly<N>,
    nodes: &[Node],
) -> Vec<usize> {
    let size = |residual: f64| if residual.is_nan() { f64::MAX } else { residual.abs() };
    let sizes = || assembly.iter().filter(|&(node, _)| nodes[node].role != Role::PRESCRIBED);
    let [largest] = domain.comm.max([sizes().map(|(_, row)| size(row.residual)).fold(0.0, f64::max)]);
    sizes().filter(|(_, row)| size(row.residual) > WORST * largest).map(|(node, _)| node).collect()
}

/// Collective. The owned nodes that have dried, although the equation keeps them wet.
pub(super) fn dried<const N: usize>(equations: &Equations<N>, opening: &Opening, nodes: &[Node]) -> Vec<usize> {
    let &Equations { model, domain, old, .. } = equations;
    let [peak] = domain.comm.max([old.iter().map(|node| model.u(node)).fold(0.0, f64::max)]);
    let has_dried = |&node: &usize| {
        let (state, is_drawn_on) = (&nodes[node], opening.sinks.get(node).is_some_and(|&sink| sink > 0.0));
        let may_dry = model.equation.may_recede(is_drawn_on) && !state.is(Flag::Fed) || is_drawn_on;
        let is_free = state.role != Role::PRESCRIBED && !state.is(Flag::Drain) && !state.is_monotone();
        // At the front it only stays behind for a step.
        let is_hole = || state.is(Flag::Fed) || domain.region.neighbours(node).all(|other| old[other].is_wet());
        !state.is_wet() && model.u(&old[node]) > THINNEST_DRIED * peak && is_free && !may_dry && is_hole()
    };
    (0..domain.mesh().owned).filter(has_dried).collect()
}

/// Collective. Whether u has reached a monotone node whose cells the region does not all have.
pub(super) fn wets_the_rim<const N: usize>(model: &Model<N>, domain: &Domain<N>, nodes: &[Node]) -> bool {
    let highest = |on_rim: bool| {
        let chosen = nodes.iter().zip(&domain.region.on_rim).filter(|&(_, &is_on_rim)| is_on_rim == on_rim);
        chosen.map(|(node, _)| model.u(node)).fold(0.0, f64::max)
    };
    let [inside, on_rim] = domain.comm.max([false, true].map(highest));
    on_rim > THINNEST_AT_RIM * inside
}
