//! Nodes where a boundary condition gives u.

use super::fit::{LARGEST, crossing};
use super::thresholds::ROUNDING;
use crate::input::case::{Boundary, Method};
use crate::mesh::geometry::sub;
use crate::mesh::{Point, best_by};
use crate::numerics::SMALLEST;
use crate::parallel::{Error, Result};
use crate::problem::forcing::Forcing;
use crate::problem::state::{Flag, Node};
use crate::problem::{Domain, Model};

/// The states of the owned nodes whose values are given, at a `time` when the highest on any rank is `peak`. Except under
/// `fem`, a node where the value is 0 moves along the wall to where it turns positive; with no such place near, it becomes
/// a drain.
pub fn given_states<const N: usize>(
    (model, domain): (&Model<N>, &Domain<N>),
    forcing: &Forcing<N>,
    nodes: &[Node],
    time: f64,
    peak: f64,
) -> Result<Vec<(usize, Node)>> {
    let (mesh, fitted) = (domain.mesh(), model.case.scheme.method != Method::Fem);
    let given = |boundary: &Boundary, point: Point| boundary.formula.at(point, time);
    if model.value_of(peak) > LARGEST {
        return Err(Error::input(format!(
            "a boundary value of {peak:e} makes u^m larger than {LARGEST:e}; choose other units"
        )));
    }
    let zero = (ROUNDING * peak).max(model.u_of(SMALLEST)).max(SMALLEST);
    let updates = forcing.prescribed(mesh).into_iter().map(|(node, (boundary, along))| {
        let (mut state, u) = (nodes[node], given(boundary, mesh.points[node])?);
        if state.is_monotone() {
            model.set_u(&mut state, if u > ROUNDING * peak { u } else { 0.0 });
            state.prescribe();
            return Ok((node, state));
        }
        if u > zero || !fitted {
            state.turn_wet();
            state.mark(Flag::Unsettled, false);
            model.set_value(&mut state, model.value_of(u.max(0.0)));
            state.prescribe();
            return Ok((node, state));
        }
        model.set_value(&mut state, 0.0);
        state.leave_rail();
        let wet_along = along.iter().filter_map(|&other| Some((other, given(boundary, mesh.points[other]).ok()?)));
        let wet_along = wet_along.filter(|&(_, u)| u > zero);
        state.close_as_drain();
        if wet_along.clone().next().is_some() {
            state.prescribe();
        }
        // On a curved wall it cuts a sliver off the dry side, which is as thin as those that the facets cut off.
        let is_open = |other: usize| domain.walls.allow(node, other) || domain.walls.is_smooth(node);
        if let Some(target) = best_by(&mesh.ids, wet_along.filter(|&(other, _)| !state.is_pinned() && is_open(other))) {
            (state.target, state.rail) = (mesh.ids[target], sub(mesh.points[target], mesh.points[node]));
            state.slide_to(crossing(mesh.points[node], state.rail, |point| Ok(given(boundary, point)? > zero))?);
        }
        Ok((node, state))
    });
    updates.collect()
}
