//! Boxes, refinement, walls and regions on a few cells.

use super::geometry::{Simplex, sub};
use super::*;
use crate::parallel::Comm;
use std::collections::BTreeMap;

fn whole<const N: usize>(blueprint: &dyn Blueprint<N>) -> LocalMesh<N> {
    LocalMesh::new(Comm::ALONE, blueprint, &partition(Comm::ALONE, blueprint, &[]).unwrap())
}

/// Cubes with sides of 1.
fn cubes<const N: usize>(count: u64) -> LocalMesh<N> {
    whole(&Grid::<N>::new([0.0; 3], [count as f64; 3], &[count; 3][..N - 1], [0.0; 3], 1))
}

fn node_at<const N: usize>(mesh: &LocalMesh<N>, [x, y]: [f64; 2]) -> usize {
    mesh.points.iter().position(|point| (point[0] - x).hypot(point[1] - y) < 1e-12).unwrap()
}

/// The cells fill `measure`, ids are dense, and each facet has two cells unless it is listed as a wall.
fn assert_conforming<const N: usize>(mesh: &LocalMesh<N>, measure: f64) {
    let measures: Vec<f64> = (0..mesh.cells.len()).map(|cell| Simplex::new(&mesh.corners(cell)).measure).collect();
    assert!(measures.iter().all(|&measure| measure > 0.0) && (measures.iter().sum::<f64>() - measure).abs() < 1e-12);
    let mut ids = mesh.ids.clone();
    ids.sort_unstable();
    assert!(ids.into_iter().eq(0..mesh.owned as u64));
    let mut cells_of_facets = BTreeMap::<Vec<u32>, usize>::new();
    for (cell, opposite) in mesh.cells.iter().flat_map(|cell| (0..N).map(move |opposite| (cell, opposite))) {
        let mut facet: Vec<u32> = (0..N).filter(|&j| j != opposite).map(|j| cell[j]).collect();
        facet.sort_unstable();
        *cells_of_facets.entry(facet).or_default() += 1;
    }
    let walls = mesh.facets.iter().filter(|facet| facet.is_wall).count();
    assert_eq!(cells_of_facets.values().filter(|&&cells| cells != 2).count(), walls);
}

#[test]
fn a_box_is_conforming_in_every_dimension() {
    assert_conforming(&cubes::<2>(3), 3.0);
    assert_conforming(&cubes::<3>(3), 9.0);
    assert_conforming(&cubes::<4>(3), 27.0);
    assert_eq!(cubes::<4>(3).cells.len(), 6 * 27);
}

#[test]
fn refinement_keeps_two_tetrahedra_conforming() {
    let points = vec![[0.0; 3], [1.0, 0.0, 0.0], [0.0, 1.0, 0.0], [0.0, 0.0, 1.0], [1.0; 3]];
    let (cells, cell_tags, materials) = (vec![0, 1, 2, 3, 4, 1, 2, 3], vec![1, 2], vec![0; 2]);
    let raw = RawMesh { dimension: 3, points, cells, cell_tags, materials, ..RawMesh::default() };
    for refinements in 0..3 {
        let coarse = Coarse::<4>::new(&raw, false).unwrap();
        let mesh = whole(&Refined::new(coarse, refinements));
        assert_eq!(mesh.cells.len(), 2 << (3 * refinements));
        assert_conforming(&mesh, 0.5);
    }
}

#[test]
fn a_wall_node_slides_only_along_its_wall_and_a_corner_not_at_all() {
    let mesh = cubes::<3>(2);
    let walls = Walls::new(&mesh, false);
    let allow = |from: [f64; 2], to: [f64; 2]| walls.allow(node_at(&mesh, from), node_at(&mesh, to));
    assert!(allow([1.0, 0.0], [0.0, 0.0]) && allow([1.0, 0.0], [2.0, 0.0]) && allow([1.0, 1.0], [1.0, 0.0]));
    assert!(!allow([1.0, 0.0], [1.0, 1.0]) && !allow([0.0, 0.0], [1.0, 0.0]));
    assert!(walls.holds(node_at(&mesh, [0.0, 1.0])) && !walls.holds(node_at(&mesh, [1.0, 1.0])));
}

#[test]
fn a_region_has_its_layers_and_knows_its_rim() {
    let mesh = cubes::<3>(8);
    let centre = node_at(&mesh, [4.0, 4.0]);
    let region = Region::new(Comm::ALONE, &mesh, vec![centre as u32], 2);
    // Rings of 6 and 12 nodes, and a hexagon of 24 triangles.
    assert_eq!((region.mesh.owned, region.mesh.cells.len()), (19, 24));
    assert_eq!(region.on_rim.iter().filter(|&&rim| rim).count(), 12);
    let centre = region.find(mesh.ids[centre]).unwrap();
    assert!(region.neighbours(centre).count() == 6 && region.neighbours(centre).all(|node| !region.on_rim[node]));
    assert_eq!(region.find(mesh.ids[node_at(&mesh, [0.0, 0.0])]), None);
}

#[test]
fn a_simplex_gives_exact_gradients() {
    let corners = [[0.1, 0.0, 0.2], [1.0, 0.3, 0.0], [0.2, 1.1, 0.1], [0.3, 0.2, 0.9]];
    let (simplex, slope) = (Simplex::new(&corners), [2.0, -1.0, 0.5]);
    let is_near = |a: Point, b: Point| geometry::norm(sub(a, b)) < 1e-14;
    let gradient = simplex.gradient_of(&corners.map(|corner| 7.0 + geometry::dot::<4>(slope, corner)));
    assert!(is_near(gradient, geometry::scale(simplex.measure, slope)));
}

#[test]
fn many_ranks_get_even_shares_of_the_cells_and_of_the_work() {
    for ranks in [16, 256, 1024] {
        let grid = Grid::<3>::new([0.0; 3], [1.0, 1.0, 0.0], &[360, 360], [0.0; 3], ranks);
        let (cells, mut patch): (Vec<f64>, _) =
            ((0..grid.patches()).map(|patch| grid.patch_size(patch) as f64).collect(), Default::default());
        let mut work = cells.clone();
        for (number, work) in work.iter_mut().enumerate() {
            grid.generate(number, &mut patch);
            *work *= f64::from((patch.points[0][0] - 0.4).hypot(patch.points[0][1] - 0.5) < 0.3);
        }
        let owners = super::partition::deal_out(&grid, &[&work], ranks).unwrap();
        for (load, most) in [(cells, 1.2), (work, 1.08)] {
            let mut sums = vec![0.0; ranks];
            owners.iter().zip(&load).for_each(|(&rank, load)| sums[rank as usize] += load);
            let busiest = sums.iter().copied().fold(0.0, f64::max) * ranks as f64 / load.iter().sum::<f64>();
            assert!(busiest <= most, "{busiest} on {ranks} ranks");
        }
    }
}
