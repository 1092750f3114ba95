//! Uniform refinement of an unstructured mesh, one coarse cell at a time.
//!
//! A coarse cell is cut into the Freudenthal lattice with `divisions` steps along each edge. In 3D
//! its children fall into at most three shapes however fine it is cut. A lattice node is numbered
//! from the coarse vertex, edge, face or cell that it lies inside, so ranks agree without talking.

use super::blueprint::{Blueprint, Patch, stable_hash};
use super::coarse::{Beyond, Coarse};
use super::curves::{self, Bulge};
use super::geometry::{ORIGIN, Simplex, add, centroid, describe, norm, scale, sub};
use super::lattice::Lattice;
use super::{Adjacency, Facet, Labels, Point};
use crate::parallel::{Comm, Error, Neighbours, Result, Table};
use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};
use std::array::from_fn;
use std::collections::BTreeSet;

/// A coarser mesh than this is refined first, to give METIS enough patches to balance.
/// Node ids, and so checkpoints, depend on it.
const MOST_PATCHES_BY_REFINING: usize = 1 << 16;
/// In the place of a wall's label, what else may lie beyond a facet.
const SAME_MATERIAL: u32 = u32::MAX;
const OTHER_MATERIAL: u32 = u32::MAX - 1;

/// The coarse vertices, edges, faces or cells, each with the lattice nodes inside it.
#[derive(Debug, Default)]
struct Entities {
    nodes_each: u64,
    /// By cell and by subset of its corners; empty for the vertices.
    numbers: Table<u32>,
    homes: Table<u32>,
}

/// What it takes the whole mesh to find. The ranks that only map its tables never touch the rest of them.
#[derive(Debug, Default, Serialize, Deserialize)]
struct Totals {
    divisions: u64,
    measure: f64,
    fingerprint: String,
    labels_in_use: (Vec<u32>, Vec<u32>),
    label_sets: Vec<Vec<usize>>,
    /// Where curving turns a cell inside out, if it does.
    tangle: Option<Point>,
}

#[derive(Debug)]
pub struct Refined<const N: usize> {
    points: Table<Point>,
    cells: Table<[u32; N]>,
    materials: Table<u32>,
    beyond: Table<[u32; N]>,
    bulges: Table<Bulge>,
    /// The starts and the items of an [`Adjacency`].
    cells_of_nodes: [Table<u32>; 2],
    entities: Vec<Entities>,
    labels: Labels,
    lattice: Lattice<N>,
    totals: Totals,
}

fn binomial(n: u64, k: usize) -> u64 {
    (0..k as u64).fold(1, |result, i| result * n.saturating_sub(i) / (i + 1))
}

/// The sets of a cell's corners that span an entity of this `dimension`, as bits.
fn subsets<const N: usize>(dimension: usize) -> impl Iterator<Item = u32> {
    (0u32..1 << N).filter(move |subset| subset.count_ones() as usize == dimension + 1)
}

fn distinct(labels: impl Iterator<Item = u32>) -> Vec<u32> {
    labels.collect::<BTreeSet<_>>().into_iter().collect()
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
        let mut tangle = None;
        if early > 0 {
            let divided = Self::divide(coarse, 1 << early);
            (tangle, coarse) = (divided.totals.tangle, divided.flatten());
        }
        let mut refined = Self::divide(coarse, 1 << refinements);
        refined.totals.tangle = tangle.or(refined.totals.tangle);
        refined
    }

    /// Collective. One rank of each node builds the mesh, and the others, which give its `labels`, map its tables.
    pub fn once_a_node(comm: Comm, labels: &Labels, build: impl FnOnce() -> Result<Self>) -> Result<Self> {
        let node = Neighbours::new(comm);
        let built = comm.agree(node.leads().then(build).transpose())?;
        let totals = built.iter().flat_map(|mesh| serde_json::to_vec(&mesh.totals).unwrap_or_default());
        let totals: Totals = serde_json::from_slice(&comm.broadcast(0, totals.collect()))
            .map_err(|cause| Error::input(format!("the mesh cannot be measured: {cause}")))?;
        if let Some(place) = totals.tangle {
            return Err(Error::input(format!(
                "the curved cell at {} folds over when it is refined; mesh it finer or with gmsh -optimize_ho, or set mesh.curved = false",
                describe::<N>(place)
            )));
        }
        let mut mesh = built.unwrap_or_else(|| {
            let mut labels = labels.clone();
            totals.label_sets.iter().for_each(|set| _ = labels.label(set.clone()));
            Self { totals, ..Self::empty(labels, 1) }
        });
        let Self { lattice, entities, .. } = Self::empty(Labels::default(), mesh.totals.divisions);
        if !node.leads() {
            (mesh.lattice, mesh.entities) = (lattice, entities);
        }
        node.share(&mut mesh.points);
        node.share(&mut mesh.bulges);
        [&mut mesh.cells, &mut mesh.beyond].into_iter().for_each(|table| node.share(table));
        let of_entities = mesh.entities.iter_mut().flat_map(|entities| [&mut entities.numbers, &mut entities.homes]);
        mesh.cells_of_nodes
            .iter_mut()
            .chain([&mut mesh.materials])
            .chain(of_entities)
            .for_each(|table| node.share(table));
        Ok(mesh)
    }

    fn empty(labels: Labels, divisions: u64) -> Self {
        let dimensions = (0..N).take_while(|&dimension| divisions > dimension as u64);
        Self {
            points: Table::default(),
            cells: Table::default(),
            materials: Table::default(),
            beyond: Table::default(),
            bulges: Table::default(),
            cells_of_nodes: Default::default(),
            entities: dimensions
                .map(|dimension| Entities { nodes_each: binomial(divisions - 1, dimension), ..Entities::default() })
                .collect(),
            labels,
            lattice: Lattice::new(divisions),
            totals: Totals { divisions, ..Totals::default() },
        }
    }

    fn divide(coarse: Coarse<N>, divisions: u64) -> Self {
        let Coarse { points, cells, materials, beyond, labels, bulges } = coarse;
        let (mut mesh, around) = (Self::empty(labels, divisions), Adjacency::cells_of_nodes(points.len(), &cells));
        mesh.entities[0].homes = (0..points.len()).map(|node| around.row(node)[0]).collect::<Vec<_>>().into();
        for (dimension, entities) in mesh.entities.iter_mut().enumerate().skip(1) {
            let (mut known, mut numbers, mut homes) = (FxHashMap::default(), Vec::new(), Vec::new());
            for (cell, nodes) in (0..).zip(&cells) {
                for subset in subsets::<N>(dimension) {
                    let mut key: [u32; N] = from_fn(|j| if subset >> j & 1 == 1 { nodes[j] } else { u32::MAX });
                    key.sort_unstable();
                    numbers.push(*known.entry(key).or_insert_with(|| {
                        homes.push(cell);
                        homes.len() as u32 - 1
                    }));
                }
            }
            (entities.numbers, entities.homes) = (numbers.into(), homes.into());
        }
        let code = |side: Beyond| match side {
            Beyond::SameMaterial => SAME_MATERIAL,
            Beyond::OtherMaterial => OTHER_MATERIAL,
            Beyond::Wall(label) => label,
        };
        mesh.beyond = beyond.into_iter().map(|sides| sides.map(code)).collect::<Vec<_>>().into();
        (mesh.points, mesh.cells, mesh.materials) = (points.into(), cells.into(), materials.into());
        (mesh.bulges, mesh.cells_of_nodes) =
            (if divisions > 1 { bulges } else { Vec::new() }.into(), [around.starts.into(), around.items.into()]);
        mesh.find_totals();
        mesh
    }

    fn find_totals(&mut self) {
        let (labels, sides) = (&self.labels, self.beyond.as_flattened());
        let label_sets: Vec<Vec<usize>> =
            (0..labels.count() as u32).map(|label| labels.groups_of(label).to_vec()).collect();
        let groups: Vec<u64> =
            label_sets.iter().map(|set| stable_hash(set.iter().map(|&g| labels.groups[g].number as u64))).collect();
        let words = (self.points.as_flattened().iter().map(|x| x.to_bits()))
            .chain(self.cells.as_flattened().iter().map(|&node| u64::from(node)))
            .chain(self.materials.iter().chain(sides).map(|&label| groups.get(label as usize).copied().unwrap_or(0)))
            .chain(self.bulges.iter().flat_map(|bulge| bulge.offset.map(f64::to_bits)));
        let fingerprint = format!("{} cells with checksum {:016x}", self.cells(), stable_hash(words));
        let walls = sides.iter().copied().filter(|&side| side < OTHER_MATERIAL);
        let labels_in_use = (distinct(self.materials.iter().copied()), distinct(walls));
        let (mut patch, mut tangle) = (Patch::default(), None);
        let measure_of = |cell: usize| {
            let corners = self.cells[cell].map(|node| self.points[node as usize]);
            let straight = Simplex::new(&corners).measure.abs();
            if self.bulges.is_empty() || curves::of_cell(&self.bulges, self.cells[cell]).is_empty() {
                return straight;
            }
            self.generate(cell, &mut patch);
            let child = |nodes: &[u32; N]| {
                let flat =
                    nodes.map(|node| self.straight_point(&self.support(cell, &self.lattice.nodes[node as usize])));
                Simplex::new(&nodes.map(|node| patch.points[node as usize])).measure
                    * Simplex::new(&flat).measure.signum()
            };
            if patch.cells.iter().any(|nodes| child(nodes) <= 0.0) {
                tangle = Some(centroid(&corners));
            }
            patch.cells.iter().map(child).sum()
        };
        let measure = (0..self.patches()).map(measure_of).sum();
        self.totals =
            Totals { divisions: self.totals.divisions, measure, fingerprint, labels_in_use, label_sets, tangle };
    }

    /// The refined mesh as a new coarse one. Children keep the lattice's corner order, so that
    /// dividing them again continues the same lattice, and the same curves.
    fn flatten(self) -> Coarse<N> {
        let mut fine = Coarse {
            points: vec![ORIGIN; self.nodes() as usize],
            cells: Vec::new(),
            materials: Vec::new(),
            beyond: vec![[Beyond::SameMaterial; N]; self.cells() as usize],
            labels: self.labels.clone(),
            bulges: Vec::new(),
        };
        let mut patch = Patch::default();
        for parent in 0..self.patches() {
            self.generate(parent, &mut patch);
            patch.ids.iter().zip(&patch.points).for_each(|(&id, &point)| fine.points[id as usize] = point);
            for facet in &patch.facets {
                let side = if facet.is_wall { Beyond::Wall(facet.label) } else { Beyond::OtherMaterial };
                fine.beyond[fine.cells.len() + facet.cell as usize][facet.opposite as usize] = side;
            }
            let curved = curves::of_cell(&self.bulges, self.cells[parent]);
            let edges = patch
                .cells
                .iter()
                .flat_map(|cell| (0..N).flat_map(move |i| (0..i).map(move |j| [cell[i] as usize, cell[j] as usize])));
            for ends in edges.take_while(|_| !curved.is_empty()) {
                let step = |j: usize| {
                    (self.lattice.nodes[ends[0]][j] as f64 - self.lattice.nodes[ends[1]][j] as f64)
                        / self.totals.divisions as f64
                };
                let offset = curved.iter().map(|&(i, j, bulge)| scale(-step(i) * step(j), bulge)).fold(ORIGIN, add);
                fine.bulges
                    .extend((offset != ORIGIN).then(|| Bulge { nodes: ends.map(|end| patch.ids[end] as u32), offset }));
            }
            fine.cells.extend(patch.cells.iter().map(|cell| cell.map(|node| patch.ids[node as usize] as u32)));
            fine.materials.resize(fine.cells.len(), patch.material);
        }
        fine.renumber_nodes();
        fine
    }

    /// The (vertex, weight) pairs of a lattice node, sorted by vertex with unused ones last.
    fn support(&self, patch: usize, weights: &[u64; N]) -> [(u32, u64); N] {
        let vertices = self.cells[patch];
        let mut support = from_fn(|j| (if weights[j] > 0 { vertices[j] } else { u32::MAX }, weights[j]));
        support.sort_unstable();
        support
    }

    /// Summed in the order of the vertices, so that every cell gets the same bits, and from the first, so that a
    /// coordinate they share stays exact.
    fn straight_point(&self, support: &[(u32, u64); N]) -> Point {
        let first = self.points[support[0].0 as usize];
        let offsets = support[1..].iter().filter(|&&(_, weight)| weight > 0).map(|&(vertex, weight)| {
            scale(weight as f64 / self.totals.divisions as f64, sub(self.points[vertex as usize], first))
        });
        add(first, offsets.fold(ORIGIN, add))
    }

    fn first_id(&self, dimension: usize) -> u64 {
        self.entities[..dimension].iter().map(|entities| entities.nodes_each * entities.homes.len() as u64).sum()
    }

    fn node_id(&self, patch: usize, weights: &[u64; N], support: &[(u32, u64); N]) -> u64 {
        let subset: u32 = (0..N).map(|j| u32::from(weights[j] > 0) << j).sum();
        let dimension = subset.count_ones() as usize - 1;
        if dimension == 0 {
            return u64::from(support[0].0);
        }
        let (entities, place) =
            (&self.entities[dimension], subsets::<N>(dimension).take_while(|&other| other < subset).count());
        let entity = entities.numbers[patch * binomial(N as u64, dimension + 1) as usize + place];
        // The partial sums of the weights are a combination, ranked in the combinatorial number system.
        let sums = support[..dimension].iter().scan(0, |sum, &(_, weight)| {
            *sum += weight;
            Some(*sum)
        });
        let inside: u64 = sums.enumerate().map(|(k, sum)| binomial(sum - 1, k + 1)).sum();
        self.first_id(dimension) + u64::from(entity) * entities.nodes_each + inside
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
        self.first_id(self.entities.len())
    }

    fn cells(&self) -> u64 {
        self.patches() as u64 * self.patch_size(0)
    }

    fn measure(&self) -> f64 {
        self.totals.measure
    }

    fn labels(&self) -> &Labels {
        &self.labels
    }

    fn labels_in_use(&self) -> (Vec<u32>, Vec<u32>) {
        self.totals.labels_in_use.clone()
    }

    fn fingerprint(&self) -> String {
        self.totals.fingerprint.clone()
    }

    fn patches(&self) -> usize {
        self.cells.len()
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
        let [starts, items] = self.cells_of_nodes.each_ref().map(|table| &table[..]);
        for node in self.cells[patch].map(|node| node as usize) {
            items[starts[node] as usize..starts[node + 1] as usize].iter().for_each(|&cell| visit(cell as usize));
        }
    }

    fn home(&self, mut node: u64) -> usize {
        for Entities { nodes_each, homes, .. } in &self.entities {
            match homes.get((node / nodes_each) as usize) {
                Some(&home) => return home as usize,
                None => node -= nodes_each * homes.len() as u64,
            }
        }
        unreachable!("the mesh has the node")
    }

    fn generate(&self, patch: usize, into: &mut Patch<N>) {
        into.clear();
        let curved = if self.bulges.is_empty() { Vec::new() } else { curves::of_cell(&self.bulges, self.cells[patch]) };
        for weights in &self.lattice.nodes {
            let (support, share) =
                (self.support(patch, weights), |j: usize| weights[j] as f64 / self.totals.divisions as f64);
            let bulges = curved.iter().map(|&(i, j, bulge)| scale(4.0 * share(i) * share(j), bulge));
            into.ids.push(self.node_id(patch, weights, &support));
            into.points.push(bulges.fold(self.straight_point(&support), add));
        }
        into.cells.extend(&self.lattice.cells);
        into.cell_ids.extend((0..self.patch_size(0)).map(|child| patch as u64 * self.patch_size(0) + child));
        into.material = self.materials[patch];
        into.facets.extend(self.lattice.facets.iter().filter_map(|&(cell, opposite, side)| {
            match self.beyond[patch][side] {
                SAME_MATERIAL => None,
                OTHER_MATERIAL => Some(Facet { cell, opposite, label: into.material, is_wall: false }),
                label => Some(Facet { cell, opposite, label, is_wall: true }),
            }
        }));
    }
}
