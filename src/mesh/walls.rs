//! Which edges a node may slide along without changing the shape of the domain or of a material.

use super::geometry::{ORIGIN, Simplex, add, cross, dot, norm, scale, sub};
use super::{LocalMesh, Point};
use rustc_hash::{FxHashMap, FxHashSet};

/// The sine of the largest angle between an edge and a facet that still counts as lying in it.
const FLAT: f64 = 1e-11;
/// Facets whose normals have this cosine are pieces of one curved wall.
const CURVED: f64 = 0.9;

#[derive(Debug, Default)]
pub struct Walls {
    /// For each owned node on a wall, the neighbours that it may slide towards: none at a corner.
    rails: FxHashMap<u32, Vec<u32>>,
    /// For each such node, ghosts too: a normal of its wall, and two directions at right angles that it is free to move
    /// in. Either of those may be zero.
    freedoms: FxHashMap<u32, [Point; 3]>,
    /// The owned nodes on one wall that is flat or curved there, but has no corner.
    smooth: FxHashSet<u32>,
}

struct Side {
    surface: (bool, u32),
    normal: Point,
    nodes: Vec<usize>,
}

impl Walls {
    /// Collective among neighbours. With `keep_materials`, the borders between materials count as walls too.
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
        let mut walls = Self::default();
        for (node, sides) in sides {
            let rails = rails(mesh, node as usize, &sides);
            let [first, second] = freedom(mesh, node as usize, &sides, &rails);
            walls.freedoms.insert(node, [sides[0].normal, first, second]);
            walls.rails.insert(node, rails);
            let goes_on = |a: &Side, b: &Side| a.surface == b.surface && dot::<N>(a.normal, b.normal) > CURVED;
            walls.smooth.extend(sides.iter().all(|a| sides.iter().all(|b| goes_on(a, b))).then_some(node));
        }
        mesh.halo.exchange_sparse(&mut walls.freedoms);
        walls
    }

    /// The part of a move of `node` that keeps it on its walls.
    pub fn along(&self, node: usize, step: Point) -> Point {
        let part = |direction: Point| scale(dot::<4>(step, direction), direction);
        self.freedoms.get(&(node as u32)).map_or(step, |&[_, first, second]| add(part(first), part(second)))
    }

    /// Whether a node, which may be a ghost, would leave a wall by this `step`.
    pub fn bar(&self, node: usize, step: Point) -> bool {
        norm(sub(step, self.along(node, step))) > FLAT.sqrt() * norm(step)
    }

    pub fn holds(&self, node: usize) -> bool {
        self.rails.contains_key(&(node as u32))
    }

    pub fn is_smooth(&self, node: usize) -> bool {
        self.smooth.contains(&(node as u32))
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

/// A node is free in a plane if that holds all its sides, and on a line if its `rails` run both ways along it.
fn freedom<const N: usize>(mesh: &LocalMesh<N>, node: usize, sides: &[Side], rails: &[u32]) -> [Point; 2] {
    let direction = |other: &u32| {
        let edge = sub(mesh.points[*other as usize], mesh.points[node]);
        scale(1.0 / norm(edge), edge)
    };
    let by_id = |other: &&u32| mesh.ids[**other as usize];
    let Some(first) = rails.iter().min_by_key(by_id).map(direction) else { return [ORIGIN; 2] };
    let is_rail = |&other: &usize| rails.contains(&(other as u32));
    let is_in_line = |other: Point| norm(cross(first, other)) <= FLAT;
    if rails.iter().map(direction).all(is_in_line) {
        let runs_back = rails.iter().map(direction).any(|other| dot::<N>(first, other) < 0.0);
        [if runs_back { first } else { ORIGIN }, ORIGIN]
    } else if sides.iter().all(|side| side.nodes.iter().all(is_rail)) {
        [first, cross(sides[0].normal, first)]
    } else {
        [ORIGIN; 2]
    }
}
