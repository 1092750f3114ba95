//! The direction of the front, smoothed over the nodes around it.

use super::rules::Rule;
use super::thresholds::{CROSSING_COSINE, SHORTEST_NORMAL, SMOOTHING_PASSES};
use crate::mesh::Point;
use crate::mesh::geometry::{ORIGIN, add, dot, norm, scale};
use crate::problem::{Domain, Model};
use crate::state::{Flag, Node, Placed};

/// By node, a vector into the wet region, or zero. Empty below three dimensions, where nodes keep to their rails.
#[derive(Debug, Default)]
pub struct Normals(Vec<Point>);

impl Normals {
    /// Collective.
    pub fn new<const N: usize>(model: &Model<N>, domain: &Domain<N>, nodes: &[Node]) -> Self {
        if !Rule::Sidestep.applies::<N>() {
            return Self::default();
        }
        let (region, mesh) = (&domain.region, domain.mesh());
        let mut slopes = vec![ORIGIN; nodes.len()];
        for cell in 0..mesh.cells.len() {
            let corners = mesh.nodes_of(cell).map(|corner| &nodes[corner]);
            if corners.iter().any(|corner| corner.is(Flag::Front)) && corners.iter().any(|corner| corner.is_wet()) {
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

    /// The unit normal at a node, if it has one.
    pub(super) fn at(&self, node: usize) -> Option<Point> {
        let slope = *self.0.get(node)?;
        Some(norm(slope)).filter(|&size| size > SHORTEST_NORMAL).map(|size| scale(1.0 / size, slope))
    }

    /// The unit normal at a node, or zero where the node's rail does not cross a clear one.
    pub(super) fn unit(&self, node: usize, rail: Point) -> Point {
        let slope = self.0.get(node).copied().unwrap_or(ORIGIN);
        let size = norm(slope);
        let crosses = dot::<4>(slope, rail) > CROSSING_COSINE * size * norm(rail);
        if size > SHORTEST_NORMAL && crosses { scale(1.0 / size, slope) } else { ORIGIN }
    }
}
