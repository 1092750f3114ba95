//! Which edges a node may slide along without changing the shape of the domain or of a material.

use super::geometry::{Simplex, dot, norm, scale, sub};
use super::{LocalMesh, Point};
use rustc_hash::FxHashMap;

/// The sine of the largest angle between an edge and a facet that still counts as lying in it.
const FLAT: f64 = 1e-11;

#[derive(Debug, Default)]
pub struct Walls {
    /// For each owned node on a wall, the neighbours that it may slide towards: none at a corner.
    rails: FxHashMap<u32, Vec<u32>>,
}

struct Side {
    surface: (bool, u32),
    normal: Point,
    nodes: Vec<usize>,
}

impl Walls {
    /// With `keep_materials`, the borders between materials count as walls too.
    pub fn new<const N: usize>(mesh: &LocalMesh<N>, keep_materials: bool) -> Self {
        let mut sides = FxHashMap::<u32, Vec<Side>>::default();
        for facet in mesh.facets.iter().filter(|facet| facet.is_wall || keep_materials) {
            let inward = Simplex::new(&mesh.corners(facet.cell as usize)).gradients[facet.opposite as usize];
            for node in mesh.facet_nodes(facet).filter(|&node| node < mesh.owned) {
                sides.entry(node as u32).or_default().push(Side {
                    surface: (facet.is_wall, facet.label),
                    normal: scale(1.0 / norm(inward), inward),
                    nodes: mesh.facet_nodes(facet).filter(|&other| other != node).collect(),
                });
            }
        }
        Self { rails: sides.into_iter().map(|(node, sides)| (node, rails(mesh, node as usize, &sides))).collect() }
    }

    pub fn holds(&self, node: usize) -> bool {
        self.rails.contains_key(&(node as u32))
    }

    pub fn allow(&self, node: usize, towards: usize) -> bool {
        self.rails.get(&(node as u32)).is_none_or(|rails| rails.contains(&(towards as u32)))
    }
}

fn rails<const N: usize>(mesh: &LocalMesh<N>, node: usize, sides: &[Side]) -> Vec<u32> {
    let folds_back = |a: &Side, b: &Side| a.surface.0 && b.surface.0 && dot::<N>(a.normal, b.normal) < -0.999;
    if sides.iter().any(|a| sides.iter().any(|b| folds_back(a, b))) {
        return Vec::new();
    }
    let allowed = |&other: &usize| {
        let edge = sub(mesh.points[other], mesh.points[node]);
        sides.iter().all(|side| {
            dot::<N>(side.normal, edge).abs() <= FLAT * norm(edge)
                && sides.iter().any(|same| same.surface == side.surface && same.nodes.contains(&other))
        })
    };
    sides.iter().flat_map(|side| side.nodes.iter().copied()).filter(allowed).map(|other| other as u32).collect()
}
