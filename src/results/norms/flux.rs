//! The mean flux in a cell, for the frames.

use crate::mesh::Point;
use crate::mesh::geometry::{ORIGIN, add, scale, sub};
use crate::numerics::Range;
use crate::problem::physics::{End, Link, Sharpening};
use crate::problem::state::{Node, Placed};
use crate::problem::{Domain, Model};

/// It is put together from the flows along the cell's edges, so that it vanishes on a lake and on dry ground.
pub fn flux_in<const N: usize>(model: &Model<N>, domain: &Domain<N>, nodes: &[Node], cell: usize, time: f64) -> Point {
    let (mesh, (kappa, ground), p) = (domain.mesh(), domain.material(cell), model.equation.p);
    let corners = mesh.nodes_of(cell);
    let points = corners.map(|node| add(mesh.points[node], nodes[node].displacement));
    let simplex = Placed::new(&mesh.corners(cell), corners.map(|node| nodes[node].displacement)).simplex;
    let (u, weight) = (corners.map(|node| model.u(&nodes[node]).max(0.0)), ground.map_or(1.0, |ground| ground.weight));
    let beds = points.map(|point| model.bed.as_ref().and_then(|bed| bed.at(point, time).ok()).unwrap_or(0.0));
    let m = domain.law().map_or(model.m, |law| domain.exponent(law, cell)) / (p - 1.0);
    let (mut flux, mut square, mean_u) = (ORIGIN, 0.0, u.iter().sum::<f64>() / N as f64);
    for (i, j) in (0..N).flat_map(|i| (0..i).map(move |j| (i, j))).filter(|&(i, j)| u[i] + u[j] > 0.0) {
        let [from, to] = [i, j].map(|k| scale(1.0 / simplex.measure, simplex.gradients[k]));
        let share = -model.equation.conductance(1.0 / weight, ground, from, to);
        let ends = [u[i], u[j]].map(|u| End { u, u_pow_m: if u > 0.0 { u.powf(m) } else { 0.0 } });
        let flow = Link { conductance: 1.0, fall: beds[i] - beds[j], drift: 0.0 }.flow_with(
            m,
            ends,
            Sharpening::NONE,
            Some(1.0),
        );
        (flux, square) = (add(flux, scale(share * flow, sub(points[j], points[i]))), square + share * flow * flow);
    }
    let range = Range::of(u);
    let gain = if square > 0.0 { square.powf(0.5 * p - 1.0) } else { 1.0 };
    let gain = gain * domain.kappa_gain(cell, time, [range.low, range.high]);
    add(scale(kappa * gain, flux), scale(mean_u / weight, ground.map_or(ORIGIN, |ground| ground.drift)))
}
