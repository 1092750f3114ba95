//! Uniform refinement of an unstructured mesh, one coarse cell at a time.
//!
//! A coarse cell is cut into the Freudenthal lattice with `divisions` steps along each edge. In 3D
//! its children fall into at most three shapes however fine it is cut. A lattice node is numbered
//! from the coarse vertex, edge, face or cell that it lies inside, so ranks agree without talking.

use super::blueprint::{Blueprint, Patch, stable_hash};
use super::coarse::{Beyond, Coarse};
use super::geometry::{ORIGIN, Simplex, add, kuhn_simplices, norm, scale, sub};
use super::grid::indices;
use super::{Adjacency, Facet, Labels};
use rustc_hash::FxHashMap;
use std::array::from_fn;

/// A coarser mesh than this is refined on every rank first, to give METIS enough patches to balance.
/// Node ids, and so checkpoints, depend on it.
const MOST_PATCHES_BY_REFINING: usize = 1 << 16;

/// The subdivision of the reference simplex.
#[derive(Debug)]
struct Lattice<const N: usize> {
    /// Barycentric coordinates times `divisions`.
    nodes: Vec<[u64; N]>,
    cells: Vec<[u32; N]>,
    /// Cell, its corner opposite the facet, and the coarse corner opposite the side it lies in.
    facets: Vec<(u32, u8, usize)>,
}

impl<const N: usize> Lattice<N> {
    fn new(divisions: u64) -> Self {
        let mut lattice = Self { nodes: Vec::new(), cells: Vec::new(), facets: Vec::new() };
        let mut numbers = FxHashMap::default();
        let simplices = kuhn_simplices::<N>();
        // The simplex is the part of a cube where x ≥ y ≥ z.
        for cube in indices([0; 3], from_fn(|axis| if axis < N - 1 { divisions } else { 1 })) {
            for offsets in &simplices {
                let corners = offsets.map(|offset| from_fn::<u64, 3, _>(|axis| cube[axis] + offset[axis]));
                if !corners.iter().all(|x| x[0] >= x[1] && x[1] >= x[2]) {
                    continue;
                }
                let weights: [[u64; N]; N] = corners
                    .map(|x| from_fn(|j| (if j == 0 { divisions } else { x[j - 1] }) - x.get(j).copied().unwrap_or(0)));
                for (opposite, side) in (0..N).flat_map(|opposite| (0..N).map(move |side| (opposite, side))) {
                    if (0..N).all(|j| j == opposite || weights[j][side] == 0) {
                        lattice.facets.push((lattice.cells.len() as u32, opposite as u8, side));
                    }
                }
                lattice.cells.push(weights.map(|node| {
                    *numbers.entry(node).or_insert_with(|| {
                        lattice.nodes.push(node);
                        lattice.nodes.len() as u32 - 1
                    })
                }));
            }
        }
        lattice
    }
}

/// The coarse vertices, edges, faces or cells, each with the lattice nodes inside it.
#[derive(Debug, Default)]
struct Entities<const N: usize> {
    first_id: u64,
    nodes_each: u64,
    /// By sorted vertices; empty for the vertices themselves.
    numbers: FxHashMap<[u32; N], u32>,
    homes: Vec<u32>,
}

#[derive(Debug)]
pub struct Refined<const N: usize> {
    coarse: Coarse<N>,
    cells_of_nodes: Adjacency,
    divisions: u64,
    lattice: Lattice<N>,
    entities: Vec<Entities<N>>,
}

fn binomial(n: u64, k: usize) -> u64 {
    (0..k as u64).fold(1, |result, i| result * n.saturating_sub(i) / (i + 1))
}

impl<const N: usize> Refined<N> {
    pub fn new(mut coarse: Coarse<N>, mut refinements: u32) -> Self {
        let mut early = 0;
        while refinements > 1 && coarse.cells.len() << ((early + 1) * (N - 1)) <= MOST_PATCHES_BY_REFINING {
            (early, refinements) = (early + 1, refinements - 1);
        }
        if N == 4 {
            (0..coarse.cells.len()).for_each(|cell| order_for_shortest_diagonal(&mut coarse, cell));
        }
        if early > 0 {
            coarse = Self::divide(coarse, 1 << early).flatten();
        }
        Self::divide(coarse, 1 << refinements)
    }

    fn divide(coarse: Coarse<N>, divisions: u64) -> Self {
        let cells_of_nodes = Adjacency::cells_of_nodes(coarse.points.len(), &coarse.cells);
        let homes = (0..coarse.points.len()).map(|node| cells_of_nodes.row(node)[0]).collect();
        let mut entities = vec![Entities { nodes_each: 1, homes, ..Entities::default() }];
        for dimension in (1..N).take_while(|&dimension| divisions > dimension as u64) {
            let last = &entities[dimension - 1];
            let first_id = last.first_id + last.nodes_each * last.homes.len() as u64;
            let mut next = Entities { first_id, nodes_each: binomial(divisions - 1, dimension), ..Entities::default() };
            for (cell, nodes) in (0..).zip(&coarse.cells) {
                for subset in (0u32..1 << N).filter(|subset| subset.count_ones() as usize == dimension + 1) {
                    let mut key: [u32; N] = from_fn(|j| if subset >> j & 1 == 1 { nodes[j] } else { u32::MAX });
                    key.sort_unstable();
                    next.numbers.entry(key).or_insert_with(|| {
                        next.homes.push(cell);
                        next.homes.len() as u32 - 1
                    });
                }
            }
            entities.push(next);
        }
        Self { coarse, cells_of_nodes, divisions, lattice: Lattice::new(divisions), entities }
    }

    /// The refined mesh as a new coarse one. Children keep the lattice's corner order, so that
    /// dividing them again continues the same lattice.
    fn flatten(self) -> Coarse<N> {
        let mut fine = Coarse {
            points: vec![ORIGIN; self.nodes() as usize],
            cells: Vec::new(),
            materials: Vec::new(),
            beyond: vec![[Beyond::SameMaterial; N]; self.cells() as usize],
            labels: self.coarse.labels.clone(),
        };
        let mut patch = Patch::default();
        for parent in 0..self.patches() {
            self.generate(parent, &mut patch);
            patch.ids.iter().zip(&patch.points).for_each(|(&id, &point)| fine.points[id as usize] = point);
            for &(cell, opposite, side) in &self.lattice.facets {
                fine.beyond[fine.cells.len() + cell as usize][opposite as usize] = self.coarse.beyond[parent][side];
            }
            fine.cells.extend(patch.cells.iter().map(|cell| cell.map(|node| patch.ids[node as usize] as u32)));
            fine.materials.resize(fine.cells.len(), patch.material);
        }
        fine.renumber_nodes();
        fine
    }

    /// The id of the lattice node with these (vertex, weight) pairs, sorted by vertex with unused ones last.
    fn node_id(&self, support: &[(u32, u64); N]) -> u64 {
        let dimension = support.iter().filter(|&&(_, weight)| weight > 0).count() - 1;
        if dimension == 0 {
            return u64::from(support[0].0);
        }
        let entities = &self.entities[dimension];
        let entity = entities.numbers[&support.map(|(vertex, _)| vertex)];
        // The partial sums of the weights are a combination, ranked in the combinatorial number system.
        let sums = support[..dimension].iter().scan(0, |sum, &(_, weight)| {
            *sum += weight;
            Some(*sum)
        });
        let inside: u64 = sums.enumerate().map(|(k, sum)| binomial(sum - 1, k + 1)).sum();
        entities.first_id + u64::from(entity) * entities.nodes_each + inside
    }
}

/// The lattice joins the middles of edges 02 and 13 of a tetrahedron; make that the shortest of the three choices.
fn order_for_shortest_diagonal<const N: usize>(coarse: &mut Coarse<N>, cell: usize) {
    let x = coarse.corners(cell);
    let diagonal = |order: &&[usize; 4]| norm(sub(add(x[order[0]], x[order[2]]), add(x[order[1]], x[order[3]])));
    let orders = [[0, 1, 2, 3], [0, 2, 1, 3], [0, 1, 3, 2]];
    let order = orders.iter().min_by(|a, b| diagonal(a).total_cmp(&diagonal(b))).unwrap_or(&orders[0]);
    coarse.cells[cell] = from_fn(|j| coarse.cells[cell][order[j]]);
    coarse.beyond[cell] = from_fn(|j| coarse.beyond[cell][order[j]]);
}

impl<const N: usize> Blueprint<N> for Refined<N> {
    fn nodes(&self) -> u64 {
        self.entities.iter().map(|entities| entities.nodes_each * entities.homes.len() as u64).sum()
    }

    fn cells(&self) -> u64 {
        self.patches() as u64 * self.patch_size(0)
    }

    fn measure(&self) -> f64 {
        (0..self.patches()).map(|cell| Simplex::new(&self.coarse.corners(cell)).measure.abs()).sum()
    }

    fn labels(&self) -> &Labels {
        &self.coarse.labels
    }

    fn labels_in_use(&self) -> (Vec<u32>, Vec<u32>) {
        let distinct = |labels: &mut dyn Iterator<Item = u32>| {
            labels.collect::<std::collections::BTreeSet<_>>().into_iter().collect()
        };
        let wall = |beyond: &Beyond| if let Beyond::Wall(label) = beyond { Some(*label) } else { None };
        let mut walls = self.coarse.beyond.as_flattened().iter().filter_map(wall);
        (distinct(&mut self.coarse.materials.iter().copied()), distinct(&mut walls))
    }

    fn fingerprint(&self) -> String {
        let Coarse { points, cells, materials, beyond, labels } = &self.coarse;
        let groups = |label: u32| stable_hash(labels.groups_of(label).iter().map(|&g| labels.groups[g].number as u64));
        let sides =
            beyond.as_flattened().iter().map(|side| if let Beyond::Wall(label) = side { groups(*label) } else { 0 });
        let words = (points.as_flattened().iter().map(|x| x.to_bits()))
            .chain(cells.as_flattened().iter().map(|&node| u64::from(node)))
            .chain(materials.iter().map(|&label| groups(label)))
            .chain(sides);
        format!("{} cells with checksum {:016x}", self.cells(), stable_hash(words))
    }

    fn patches(&self) -> usize {
        self.coarse.cells.len()
    }

    fn patch_size(&self, _: usize) -> u64 {
        self.lattice.cells.len() as u64
    }

    fn graph(&self) -> Adjacency {
        let mut graph = Adjacency::default();
        let mut touching = Vec::new();
        for patch in 0..self.patches() {
            touching.clear();
            self.around(patch, &mut |other| touching.push(other as u32));
            touching.sort_unstable();
            graph.push(touching.chunk_by(|a, b| a == b).filter(|shared| shared.len() == N - 1).map(|shared| shared[0]));
        }
        graph
    }

    fn around(&self, patch: usize, visit: &mut dyn FnMut(usize)) {
        self.coarse.cells[patch].iter().flat_map(|&node| self.cells_of_nodes.of(node as usize)).for_each(visit);
    }

    fn home(&self, node: u64) -> usize {
        let entities = &self.entities[self.entities.partition_point(|entities| entities.first_id <= node) - 1];
        entities.homes[((node - entities.first_id) / entities.nodes_each) as usize] as usize
    }

    fn generate(&self, patch: usize, into: &mut Patch<N>) {
        into.clear();
        let vertices = self.coarse.cells[patch];
        for weights in &self.lattice.nodes {
            let mut support = from_fn(|j| (if weights[j] > 0 { vertices[j] } else { u32::MAX }, weights[j]));
            support.sort_unstable();
            into.ids.push(self.node_id(&support));
            // Summed in the order of the vertices, so that every cell gets the same bits,
            // and from the first, so that a coordinate they share stays exact.
            let first = self.coarse.points[support[0].0 as usize];
            let offsets = support[1..].iter().filter(|&&(_, weight)| weight > 0).map(|&(vertex, weight)| {
                scale(weight as f64 / self.divisions as f64, sub(self.coarse.points[vertex as usize], first))
            });
            into.points.push(add(first, offsets.fold(ORIGIN, add)));
        }
        into.cells.extend(&self.lattice.cells);
        into.cell_ids.extend((0..self.patch_size(0)).map(|child| patch as u64 * self.patch_size(0) + child));
        into.material = self.coarse.materials[patch];
        into.facets.extend(self.lattice.facets.iter().filter_map(|&(cell, opposite, side)| {
            match self.coarse.beyond[patch][side] {
                Beyond::SameMaterial => None,
                Beyond::OtherMaterial => Some(Facet { cell, opposite, label: into.material, is_wall: false }),
                Beyond::Wall(label) => Some(Facet { cell, opposite, label, is_wall: true }),
            }
        }));
    }
}
