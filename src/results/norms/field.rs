//! A state as a function of position, apart from its mesh and its partition.

use super::distance::{Distance, Other};
use crate::mesh::geometry::{Simplex, add};
use crate::mesh::{LocalMesh, Point};
use crate::numerics::Range;
use crate::parallel::Result;
use crate::problem::state::Node;
use crate::problem::{Domain, Model};
use rstar::primitives::{GeomWithData, Rectangle};
use rstar::{AABB, RTree};
use std::array::from_fn;

/// A point this far outside a cell, as a share of its size, is in it but for rounding.
const SLACK: f64 = 1e-9;

/// Beside a curved wall, a finer mesh reaches up to this share of a cell beyond a coarser one.
const BEYOND: f64 = 0.2;

/// A cell where it is now: x, y, z, the value and u at each corner. The value is NaN if it is u that is linear.
type Piece<const N: usize> = [[f64; 5]; N];

/// The cells of a state that hold mass. Each is on one rank.
pub struct Field<const N: usize>(Vec<Piece<N>>);

fn corners<const N: usize>(piece: &Piece<N>) -> [Point; N] {
    piece.map(|[x, y, z, ..]| [x, y, z])
}

/// The least and the greatest coordinates.
fn box_around(points: &[Point]) -> [Point; 2] {
    let ranges: [Range; 3] = from_fn(|axis| Range::of(points.iter().map(|point| point[axis])));
    let slack = SLACK * ranges.map(Range::width).into_iter().fold(0.0, f64::max);
    [ranges.map(|range| range.low - slack), ranges.map(|range| range.high + slack)]
}

/// u at `point`, if that is in the cell.
fn u_in<const N: usize>(model: &Model<N>, piece: &Piece<N>, point: Point) -> Option<f64> {
    u_near(model, piece, point, SLACK)
}

/// The same up to this share of the cell `beyond` it.
fn u_near<const N: usize>(model: &Model<N>, piece: &Piece<N>, point: Point, beyond: f64) -> Option<f64> {
    let shape = Simplex::shape_at(&corners(piece), point);
    let total: f64 = if beyond > SLACK { shape.iter().map(|share| share.max(0.0)).sum() } else { 1.0 };
    let mean = |field: usize| (0..N).map(|j| shape[j].max(0.0) * piece[j][field]).sum::<f64>() / total;
    let is_linear = piece.iter().any(|corner| corner[3].is_nan());
    shape.iter().all(|&share| share >= -beyond).then(|| if is_linear { mean(4) } else { model.u_of(mean(3)) })
}

/// The owned cells that hold mass.
fn pieces<'a, const N: usize>(
    model: &'a Model<N>,
    domain: &'a Domain<N>,
    nodes: &'a [Node],
) -> impl Iterator<Item = Piece<N>> + 'a {
    let mesh = domain.mesh();
    let corner = |node: usize| {
        let [x, y, z] = add(mesh.points[node], nodes[node].displacement);
        [x, y, z, if nodes[node].is_monotone() { f64::NAN } else { nodes[node].value }, model.u(&nodes[node])]
    };
    let cells = mesh.owned_cells().map(|cell| mesh.nodes_of(cell));
    cells.filter(|cell| cell.iter().any(|&node| nodes[node].value != 0.0)).map(move |cell| cell.map(corner))
}

/// Collective. u at each of the `points`, which are the same on every rank, in the moved cells and in the model's basis.
pub fn u_at<const N: usize>(model: &Model<N>, domain: &Domain<N>, nodes: &[Node], points: &[Point]) -> Vec<f64> {
    if points.is_empty() {
        return Vec::new();
    }
    let flat = |point: Point| from_fn::<_, 3, _>(|axis| if axis < N - 1 { point[axis] } else { 0.0 });
    let tree =
        RTree::bulk_load(points.iter().zip(0..).map(|(&point, index)| GeomWithData::new(flat(point), index)).collect());
    let mut values = vec![f64::NEG_INFINITY; points.len()];
    for piece in pieces(model, domain, nodes) {
        let [low, high] = box_around(&corners(&piece)).map(flat);
        for near in tree.locate_in_envelope(AABB::from_corners(low, high)) {
            let value: &mut f64 = &mut values[near.data];
            *value = u_in(model, &piece, points[near.data]).map_or(*value, |found| found.max(*value));
        }
    }
    domain.comm.max_in_place(&mut values);
    values.into_iter().map(|value| if value.is_finite() { value } else { 0.0 }).collect()
}

impl<const N: usize> Field<N> {
    pub fn new(model: &Model<N>, domain: &Domain<N>, nodes: &[Node]) -> Self {
        Self(pieces(model, domain, nodes).collect())
    }

    /// Collective. The L1 and L2 distances from a state in the same basis, on any mesh of the same domain.
    pub fn distance(
        self,
        model: &Model<N>,
        whole: &LocalMesh<N>,
        domain: &Domain<N>,
        nodes: &[Node],
        is_curved: bool,
    ) -> Result<[f64; 2]> {
        // A node moves no further than its neighbours' places, which the ghosts of the region may lack.
        let moved = (0..nodes.len()).map(|node| add(domain.mesh().points[node], nodes[node].displacement));
        let boxes =
            domain.comm.gather(box_around(&[&box_around(&whole.points)[..], &moved.collect::<Vec<_>>()].concat()));
        let ranks_for = |piece: Piece<N>| {
            let [low, high] = box_around(&corners(&piece));
            let overlaps = move |[least, most]: &[Point; 2]| (0..3).all(|k| low[k] <= most[k] && least[k] <= high[k]);
            boxes.iter().enumerate().filter(move |(_, other)| overlaps(other)).map(move |(rank, _)| (rank, piece))
        };
        let pieces = domain.comm.route(self.0.into_iter().flat_map(ranks_for));
        let entry = |(index, piece): (usize, &Piece<N>)| {
            let [low, high] = box_around(&corners(piece));
            GeomWithData::new(Rectangle::from_corners(low, high), index)
        };
        let tree = RTree::bulk_load(pieces.iter().enumerate().map(entry).collect());
        let level = |point: Point| {
            let u = tree.locate_all_at_point(point).find_map(|entry| u_in(model, &pieces[entry.data], point));
            let beside = || {
                tree.nearest_neighbor_iter(point)
                    .take(if is_curved { 2 * N } else { 0 })
                    .find_map(|entry| u_near(model, &pieces[entry.data], point, BEYOND))
            };
            Ok(model.value_of(u.or_else(beside).unwrap_or(0.0)))
        };
        let other = Other { level, exponent: model.exponent(), least: f64::NEG_INFINITY };
        Distance::for_l1().norms(model, domain, nodes, Some(whole), &other)
    }
}
