//! Nodes where a boundary condition gives u.

use super::fit::{LARGEST, crossing};
use super::thresholds::ROUNDING;
use super::{best_by, commit};
use crate::input::case::Boundary;
use crate::mesh::Point;
use crate::mesh::geometry::sub;
use crate::numerics::SMALLEST;
use crate::parallel::{Error, Result};
use crate::problem::forcing::Forcing;
use crate::problem::state::{Flag, Node};
use crate::problem::{Domain, Model};

/// Collective. Sets the given values for `time`. With `fitted`, a node where the value is 0 moves
/// along the wall to where it turns positive; with no such place near, it becomes a drain.
pub fn impose_values<const N: usize>(
    model: &Model<N>,
    domain: &Domain<N>,
    forcing: &Forcing<N>,
    nodes: &mut [Node],
    time: f64,
    fitted: bool,
) -> Result<()> {
    let mesh = domain.mesh();
    let prescribed = forcing.prescribed(mesh);
    let given = |boundary: &Boundary, point: Point| boundary.formula.at(point, time);
    let values = prescribed.iter().map(|(&node, (boundary, _))| given(boundary, mesh.points[node]));
    let values: Vec<f64> = domain.comm.agree(values.collect())?;
    let [peak] = domain.comm.max([values.iter().copied().fold(0.0, f64::max)]);
    if model.value_of(peak) > LARGEST {
        return Err(Error::input(format!(
            "a boundary value of {peak:e} makes u^m larger than {LARGEST:e}; choose other units"
        )));
    }
    let zero = (ROUNDING * peak).max(model.u_of(SMALLEST)).max(SMALLEST);
    let updates = prescribed.iter().zip(values).map(|((&node, (boundary, along)), u)| {
        let mut state = nodes[node];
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
        if let Some(target) =
            best_by(&mesh.ids, wet_along.filter(|&(other, _)| !state.is_pinned() && domain.walls.allow(node, other)))
        {
            (state.target, state.rail) = (mesh.ids[target], sub(mesh.points[target], mesh.points[node]));
            state.slide_to(crossing(mesh.points[node], state.rail, |point| Ok(given(boundary, point)? > zero))?);
        }
        Ok((node, state))
    });
    commit(domain, nodes, domain.comm.agree(updates.collect())?);
    Ok(())
}
