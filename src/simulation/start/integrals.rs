//! The integral of the initial data over each cell of the fitted mesh.

use crate::input::expression::Formula;
use crate::mesh::Point;
use crate::mesh::geometry::{Simplex, add, centroid, combine, scale, sub};
use crate::numerics::Range;
use crate::parallel::Result;
use crate::problem::cubature::{Cubature, Integrand, mean};
use crate::problem::state::Node;
use crate::problem::{Domain, Material, Model};
use rayon::prelude::*;

/// The error allowed in the total, and the most allowed in a cell. The errors of many cells largely cancel.
const AIMS: [f64; 2] = [2e-7, 3e-6];
/// The error allowed in a cell that has moved, and in a lake.
const COARSE_AIM: f64 = 1e-3;
const LAKE_AIM: f64 = 0.1;
/// A cell that has moved is integrated this much too large, so that rounding does not decide on which side of the edge a corner is.
const SWELL: f64 = 1e-7;

/// Values that differ by this share of the peak differ by the swelling alone.
const EXACT: f64 = SWELL;

/// A surface is level if it varies by this share of the greatest depth.
const LEVEL: f64 = 1e-9;

/// A point this share of a cell from a corner is just inside it.
const BESIDE: f64 = 1e-6;

pub(crate) struct CellIntegral {
    pub mass: f64,
    /// Of the data in the cell, as far as samples show.
    pub bounds: Range,
    /// Whether the state is the data there, as far as samples show.
    pub is_exact: bool,
    /// Whether both are a lake at rest there. Its level is then right, and the mesh's bed is what holds less or more.
    pub is_lake: bool,
    /// For a cell that has moved, `mass` as first found and the integral where the cell was.
    moved: [f64; 2],
}

/// Collective. `data` gives u, and `nodes` have its values.
///
/// A fitted cell has the edge of the data through its corners, where quadrature converges slowly. The cells that have
/// moved cover the same ground as before, so their sum is taken from their undeformed places, which the edge cuts cleanly.
pub(crate) fn cell_integrals<const N: usize>(
    model: &Model<N>,
    material: &Material,
    domain: &Domain<N>,
    nodes: &[Node],
    data: &Formula,
    time: f64,
) -> Result<Vec<CellIntegral>> {
    let (mesh, comm, cubature) = (domain.mesh(), domain.comm, Cubature::new(N));
    let mut sums = [0.0; 3];
    for (node, &measure) in nodes[..mesh.owned].iter().zip(&domain.node_measures).filter(|(node, _)| node.is_wet()) {
        let mass = model.u(node) * measure;
        sums = [sums[0] + measure, sums[1] + mass, sums[2] + mass * mass];
    }
    let [support, mass, squares] = comm.sum(sums);
    let [peak] = comm.max([nodes.iter().map(|node| model.u(node)).fold(0.0, f64::max)]);
    let aim = (AIMS[0] * mass / squares.sqrt()).min(AIMS[1]);
    let integrate = |cell: usize, corners: &[Point; N], aim: f64| {
        let (samples, _) =
            cubature.adapt(&Integrand { formula: data, time, peak, aim, typical: mass / support }, corners)?;
        let linear = |u: f64| if domain.is_monotone(nodes, cell) { u } else { model.value_of(u) };
        let values = mesh.nodes_of(cell).map(|node| linear(model.u(&nodes[node])));
        let is_exact = samples.iter().all(|sample| {
            let value: f64 = (0..N).map(|j| sample.shape[j] * values[j]).sum();
            (linear(sample.value) - value).abs() <= EXACT * linear(peak)
        });
        let bounds = Range::of(samples.iter().map(|sample| sample.value));
        let (mut weighted, mut storage) = (mean(&samples), 1.0);
        if let Some(ground) = domain.ground(cell) {
            (weighted, storage) = (0.0, 0.0);
            for sample in &samples {
                let share =
                    sample.weight * material.storage_at(mesh.materials[cell], combine(&sample.shape, corners))?;
                (weighted, storage) = (weighted + share * sample.value, storage + share);
            }
            // Level data must fill a cell as it counts them.
            storage = if *corners == mesh.corners(cell) { ground.porosity / storage } else { 1.0 };
        }
        let is_lake = model.bed.as_ref().is_some_and(|bed| {
            let head = |(u, point): (f64, Point)| u + bed.at(point, time).unwrap_or(f64::NAN);
            let wet = samples.iter().filter(|sample| sample.value > 0.0);
            let placed = mesh.nodes_of(cell).into_iter().filter(|&node| nodes[node].is_wet());
            let at_node = |node: usize| (model.u(&nodes[node]), mesh.points[node]);
            let all = wet.map(|sample| (sample.value, combine(&sample.shape, corners))).chain(placed.map(at_node));
            let heads = Range::of(all.map(head));
            // Level water on a level floor may be behind a dam that is about to break.
            let holds = |&node: &usize| nodes[node].is_wet() || domain.bed(node) >= heads.low - LEVEL * peak;
            // Data that end on a node leave the ground beside it dry, however low it lies.
            let is_filled = |&corner: &Point| {
                let point = add(corner, scale(BESIDE, sub(centroid(corners), corner)));
                data.at(point, time).is_ok_and(|u| u > 0.0)
                    || head((0.0, point)) >= heads.low - LEVEL * peak
                    || heads == Range::EMPTY
            };
            heads.width().abs() <= LEVEL * peak
                && mesh.nodes_of(cell).iter().all(holds)
                && corners.iter().all(is_filled)
        });
        let mass = Simplex::new(corners).measure * weighted * storage;
        Result::Ok(CellIntegral {
            mass,
            bounds,
            is_exact: is_exact && material.stores_evenly(),
            is_lake,
            moved: [0.0; 2],
        })
    };
    let of_cell = |cell: usize| {
        let at_nodes = Range::of(mesh.nodes_of(cell).map(|node| model.u(&nodes[node])));
        let placed = mesh.nodes_of(cell).map(|node| add(mesh.points[node], nodes[node].displacement));
        if model.bed.is_some() && domain.is_monotone(nodes, cell) {
            // A lake keeps its level, so its integral is only needed roughly. Beside cliffs it would be very dear.
            let coarse = integrate(cell, &mesh.corners(cell), LAKE_AIM)?;
            if coarse.is_lake {
                return Ok(CellIntegral { bounds: coarse.bounds.hull(at_nodes), ..coarse });
            }
        }
        let at_rest = integrate(cell, &mesh.corners(cell), aim)?;
        let bounds = at_rest.bounds.hull(at_nodes);
        if placed == mesh.corners(cell) {
            return Ok(CellIntegral { bounds, ..at_rest });
        }
        let centre = centroid(&placed);
        let moved = integrate(cell, &placed.map(|corner| add(corner, scale(SWELL, sub(corner, centre)))), COARSE_AIM)?;
        Ok(CellIntegral { bounds: bounds.hull(moved.bounds), moved: [moved.mass, at_rest.mass], ..moved })
    };
    let integrals: Vec<Result<CellIntegral>> = (0..mesh.cells.len()).into_par_iter().map(of_cell).collect();
    let mut integrals: Vec<CellIntegral> = comm.agree(integrals.into_iter().collect())?;
    let [coarse, exact] = comm.sum([0, 1].map(|k| mesh.owned_cells().map(|cell| integrals[cell].moved[k]).sum()));
    for integral in integrals.iter_mut().filter(|integral| integral.moved[0] > 0.0) {
        integral.mass *= exact / coarse;
    }
    Ok(integrals)
}
