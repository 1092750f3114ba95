//! A mesh of some pixels of a raster, with two triangles in each.

use super::RawMesh;
use rustc_hash::{FxHashMap, FxHashSet};

/// The name of the whole outline, that of holes and islands included.
const OUTLINE: &str = "edge";
/// A pixel's corners, anticlockwise, and the pixel beyond the side that starts at each.
const CORNERS: [([i64; 2], [i64; 2]); 4] = [([0, 0], [0, -1]), ([1, 0], [1, 0]), ([1, 1], [0, 1]), ([0, 1], [-1, 0])];

/// `pixels` are columns and rows from the bottom, and `side` gives where one begins along an axis.
pub fn mesh_of_pixels(pixels: &[[usize; 2]], side: impl Fn(usize, usize) -> f64) -> RawMesh {
    let mut mesh = RawMesh { dimension: 2, ..RawMesh::default() };
    let group = mesh.labels.group(1, 1);
    mesh.labels.groups[group].name = Some(OUTLINE.into());
    let (label, mut numbers) = (mesh.labels.label(vec![group]), FxHashMap::default());
    let signed = || pixels.iter().map(|pixel| pixel.map(|index| index as i64));
    let known: FxHashSet<[i64; 2]> = signed().collect();
    for (tag, [i, j]) in (1..).zip(signed()) {
        let has = |[di, dj]: [i64; 2]| known.contains(&[i + di, j + dj]);
        let nodes = CORNERS.map(|([di, dj], _)| {
            // Pixels that touch only at a corner get a node each, since nothing flows through a point.
            let is_alone = !has([2 * di - 1, 0]) && !has([0, 2 * dj - 1]);
            *numbers.entry((i + di, j + dj, is_alone && dj == 0)).or_insert_with(|| {
                mesh.points.push([side(0, (i + di) as usize), side(1, (j + dj) as usize), 0.0]);
                mesh.points.len() as u32 - 1
            })
        });
        mesh.cells.extend([0, 1, 2, 0, 2, 3].map(|corner| nodes[corner]));
        mesh.cell_tags.extend([tag; 2]);
        for corner in (0..4).filter(|&corner| !has(CORNERS[corner].1)) {
            mesh.facets.extend([nodes[corner], nodes[(corner + 1) % 4]]);
            mesh.facet_labels.push(label);
        }
    }
    mesh.materials = vec![0; mesh.cell_tags.len()];
    mesh
}
