//! u between the nodes of a saved frame, in the basis of its run.

use crate::mesh::Point;
use crate::mesh::geometry::Simplex;
use crate::numerics::Range;
use rstar::RTree;
use rstar::primitives::{GeomWithData, Rectangle};
use std::array::from_fn;

/// Another mesh of a curved wall may reach this share of a cell beyond it.
const BEYOND: f64 = 0.25;

/// By corner: x, y, z, the power of u that is linear, and that power's exponent.
#[derive(Clone, Copy)]
pub struct Piece<const N: usize>(pub [[f64; 5]; N]);

impl<const N: usize> Piece<N> {
    /// From its [corners](super::SavedFrame::corners), and the `power` of a cell that is not monotone.
    pub fn new(corners: [[f64; 6]; N], power: f64) -> Self {
        let power = if corners.iter().any(|corner| corner[5] != 0.0) { 1.0 } else { power };
        Self(corners.map(|[x, y, z, u, ..]| [x, y, z, if power == 1.0 { u } else { u.max(0.0).powf(power) }, power]))
    }

    pub fn corners(&self) -> [Point; N] {
        self.0.map(|[x, y, z, ..]| [x, y, z])
    }

    /// The least and the greatest coordinates of the points that it may serve.
    pub fn reach(&self) -> [Point; 2] {
        let sides: [Range; 3] =
            from_fn(|axis| Range::of(self.0.map(|corner| if axis < N - 1 { corner[axis] } else { 0.0 })));
        [sides.map(|side| side.low - BEYOND * side.width()), sides.map(|side| side.high + BEYOND * side.width())]
    }

    pub fn u(&self, shape: [f64; N]) -> f64 {
        let shape = shape.map(|share| if share > 1e-12 { share } else { 0.0 });
        let (value, power) =
            ((0..N).map(|j| shape[j] * self.0[j][3]).sum::<f64>() / shape.iter().sum::<f64>(), self.0[0][4]);
        if power == 1.0 { value } else { value.powf(1.0 / power) }
    }
}

pub struct Pieces<const N: usize> {
    pieces: Vec<Piece<N>>,
    tree: RTree<GeomWithData<Rectangle<Point>, usize>>,
}

impl<const N: usize> Pieces<N> {
    pub fn new(pieces: Vec<Piece<N>>) -> Self {
        let boxes = pieces
            .iter()
            .map(Piece::reach)
            .zip(0..)
            .map(|([low, high], index)| GeomWithData::new(Rectangle::from_corners(low, high), index));
        Self { tree: RTree::bulk_load(boxes.collect()), pieces }
    }

    /// From the piece that the point is deepest in; 0 if none is near.
    pub fn u_at(&self, point: Point) -> f64 {
        let mut best = (-BEYOND, None);
        for entry in self.tree.locate_all_at_point(from_fn(|axis| if axis < N - 1 { point[axis] } else { 0.0 })) {
            let shape = Simplex::shape_at(&self.pieces[entry.data].corners(), point);
            let depth = shape.into_iter().fold(1.0, f64::min);
            if depth > best.0 && shape.iter().all(|share| share.is_finite()) {
                best = (depth, Some((entry.data, shape)));
            }
            if best.0 >= 0.0 {
                break;
            }
        }
        best.1.map_or(0.0, |(index, shape)| self.pieces[index].u(shape))
    }
}
