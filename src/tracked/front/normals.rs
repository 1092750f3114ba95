//! The direction of the front, smoothed over the nodes around it.

use super::rules::Rule;
use super::thresholds::{CROSSING, SMOOTHING_PASSES, STEEP};
use crate::mesh::geometry::{ORIGIN, add, dot, norm, scale};
use crate::mesh::{Point, Walls};
use crate::problem::state::{Node, Placed};
use crate::problem::{Domain, Model};

/// By node, a vector into the wet region, or zero. Empty below three dimensions, where nodes keep to their rails.
#[derive(Debug, Default)]
pub struct Normals(Vec<Point>);

impl Normals {
    /// Collective.
    pub fn new<const N: usize>(model: &Model<N>, domain: &Domain<N>, nodes: &[Node]) -> Self {
        if N < 4 {
            return Self::default();
        }
        let (region, mesh) = (&domain.region, domain.mesh());
        let mut slopes = vec![ORIGIN; nodes.len()];
        for cell in 0..mesh.cells.len() {
            let corners = mesh.nodes_of(cell).map(|corner| &nodes[corner]);
            if corners.iter().any(|corner| !corner.is_wet()) && corners.iter().any(|corner| corner.is_wet()) {
                let simplex = Placed::new(&mesh.corners(cell), corners.map(|corner| corner.displacement)).simplex;
                let slope = simplex.gradient_of(&corners.map(|corner| model.u_pow_m(corner)));
                mesh.nodes_of(cell).into_iter().for_each(|node| slopes[node] = add(slopes[node], slope));
            }
        }
        mesh.halo.exchange(&mut slopes);
        for _ in 0..SMOOTHING_PASSES {
            let around = |node: usize| region.stencils.of(node).fold(ORIGIN, |sum, other| add(sum, slopes[other]));
            slopes = (0..nodes.len()).map(|node| if node < mesh.owned { around(node) } else { ORIGIN }).collect();
            mesh.halo.exchange(&mut slopes);
        }
        Self(slopes)
    }

    /// The unit normal at a node, if `direction` crosses a clear one.
    fn crossed_by(&self, node: usize, direction: Point) -> Option<Point> {
        let slope = *self.0.get(node)?;
        let normal = Some(norm(slope)).filter(|size| (size * size).is_normal()).map(|size| scale(1.0 / size, slope))?;
        (dot::<4>(normal, direction) > CROSSING * norm(direction)).then_some(normal)
    }

    /// The normal to step aside from, or zero where the node's rail does not cross a clear one.
    pub(super) fn unit(&self, node: usize, rail: Point) -> Point {
        self.crossed_by(node, rail).filter(|_| Rule::Sidestep.applies::<4>()).unwrap_or(ORIGIN)
    }

    /// The shortest way from a node to the level of the far end of an `edge`, within its walls, if that crosses the front.
    pub(super) fn rail(&self, walls: &Walls, node: usize, edge: Point) -> Option<Point> {
        let normal = self.crossed_by(node, edge).filter(|_| Rule::NormalRails.applies::<4>())?;
        let direction = walls.along(node, normal);
        (norm(direction) > STEEP).then(|| scale(dot::<4>(edge, normal) / dot::<4>(direction, normal), direction))
    }
}
