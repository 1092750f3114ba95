//! One rank's part of the mesh.

use super::blueprint::{Blueprint, Patch};
use super::geometry::Simplex;
use super::{Adjacency, Point};
use crate::parallel::{Comm, Halo};
use rustc_hash::FxHashMap;

/// A facet on a wall or between two materials, named by a cell and its corner opposite the facet.
#[derive(Clone, Copy, Debug)]
pub struct Facet {
    pub cell: u32,
    pub opposite: u8,
    /// The facet's own label on a wall; otherwise the material of `cell`.
    pub label: u32,
    pub is_wall: bool,
}

/// The nodes that a rank owns, every cell that touches one, and those cells' other nodes as ghosts.
/// A rank can therefore compute the whole equation of each of its nodes. Cells have positive measure.
#[derive(Debug, Default)]
pub struct LocalMesh<const N: usize> {
    /// Nodes `0..owned` are this rank's; the ghosts follow.
    pub owned: usize,
    pub ids: Vec<u64>,
    /// The undeformed positions X0.
    pub points: Vec<Point>,
    /// By ghost, counted from `owned`.
    pub ghost_owners: Vec<u32>,
    pub cells: Vec<[u32; N]>,
    pub cell_ids: Vec<u64>,
    pub materials: Vec<u32>,
    pub facets: Vec<Facet>,
    pub cells_of_nodes: Adjacency,
    pub halo: Halo,
}

/// Marks an index among the ghosts while the number of owned nodes is not yet known.
const GHOST: u32 = 1 << 31;

impl<const N: usize> LocalMesh<N> {
    /// The most cells that one rank can index.
    pub const MOST_CELLS: u64 = (GHOST as u64) / N as u64;

    /// Collective. Generates this rank's part, given the rank of each patch.
    pub fn new(comm: Comm, blueprint: &dyn Blueprint<N>, ranks: &[u32]) -> Self {
        let me = comm.rank as u32;
        let (mut needed, mut expected) = (vec![false; ranks.len()], 0);
        for patch in (0..ranks.len()).filter(|&patch| ranks[patch] == me) {
            blueprint.around(patch, &mut |other| needed[other] = true);
            expected += blueprint.patch_size(patch) as usize;
        }
        let mut builder = Builder::default();
        builder.mesh.cells.reserve(expected + expected / 16);
        builder.mesh.cell_ids.reserve(expected + expected / 16);
        let mut patch = Patch::default();
        let mut numbers: Vec<usize> = (0..ranks.len()).filter(|&patch| needed[patch]).collect();
        numbers.sort_by_cached_key(|&patch| blueprint.place(patch));
        for number in numbers {
            blueprint.generate(number, &mut patch);
            let owners: Vec<u32> = patch.ids.iter().map(|&id| ranks[blueprint.home(id)]).collect();
            builder.add(&patch, &owners, me);
        }
        let Builder { mut mesh, numbers, ghosts } = builder;
        mesh.owned = mesh.ids.len();
        for (id, point, owner) in ghosts {
            mesh.ids.push(id);
            mesh.points.push(point);
            mesh.ghost_owners.push(owner);
        }
        for node in mesh.cells.as_flattened_mut().iter_mut().filter(|node| **node >= GHOST) {
            *node = *node - GHOST + mesh.owned as u32;
        }
        mesh.connect(comm, move |id| numbers[&id]);
        mesh
    }

    /// Collective. Derives the halo and the adjacency from the other fields.
    pub(super) fn connect(&mut self, comm: Comm, owned_index: impl Fn(u64) -> u32) {
        let ghosts = (self.owned..).zip(&self.ghost_owners).map(|(node, &owner)| (node as u32, self.ids[node], owner));
        self.halo = Halo::new(comm, ghosts, owned_index);
        self.cells_of_nodes = Adjacency::cells_of_nodes(self.ids.len(), &self.cells);
    }

    #[inline(always)]
    pub fn nodes_of(&self, cell: usize) -> [usize; N] {
        let nodes = &self.cells[cell];
        std::array::from_fn(|j| nodes[j] as usize)
    }

    #[inline(always)]
    pub fn corners(&self, cell: usize) -> [Point; N] {
        let nodes = &self.cells[cell];
        std::array::from_fn(|j| self.points[nodes[j] as usize])
    }

    /// Which corner of `cell` is `node`.
    #[inline]
    pub fn corner_of(&self, cell: usize, node: usize) -> usize {
        self.cells[cell].iter().position(|&other| other as usize == node).expect("the node is a corner of the cell")
    }

    /// The corner with the lowest global id. Its owner counts the cell in sums and in the output.
    #[inline]
    pub fn leader(&self, cell: usize) -> usize {
        let nodes = self.nodes_of(cell);
        nodes.into_iter().fold(nodes[0], |lowest, node| if self.ids[node] < self.ids[lowest] { node } else { lowest })
    }

    pub fn owned_cells(&self) -> impl Iterator<Item = usize> + '_ {
        let has_no_ghost = |cell: usize| self.nodes_of(cell).iter().all(|&node| node < self.owned);
        (0..self.cells.len()).filter(move |&cell| has_no_ghost(cell) || self.leader(cell) < self.owned)
    }

    pub fn facet_nodes(&self, facet: &Facet) -> impl Iterator<Item = usize> + Clone + use<N> {
        let (nodes, opposite) = (self.nodes_of(facet.cell as usize), facet.opposite as usize);
        (0..N).filter(move |&j| j != opposite).map(move |j| nodes[j])
    }
}

#[derive(Default)]
struct Builder<const N: usize> {
    mesh: LocalMesh<N>,
    numbers: FxHashMap<u64, u32>,
    ghosts: Vec<(u64, Point, u32)>,
}

impl<const N: usize> Builder<N> {
    /// Takes the cells of `patch` that touch a node of rank `me`.
    fn add(&mut self, patch: &Patch<N>, owners: &[u32], me: u32) {
        let mut local = vec![u32::MAX; patch.ids.len()];
        let mut facets = patch.facets.iter().peekable();
        for (number, nodes) in (0..).zip(&patch.cells) {
            let wanted = nodes.iter().any(|&node| owners[node as usize] == me);
            let flip = wanted && Simplex::new(&nodes.map(|node| patch.points[node as usize])).measure < 0.0;
            while let Some(facet) = facets.next_if(|facet| facet.cell == number) {
                if wanted {
                    let opposite = if flip && facet.opposite < 2 { 1 - facet.opposite } else { facet.opposite };
                    self.mesh.facets.push(Facet { cell: self.mesh.cells.len() as u32, opposite, ..*facet });
                }
            }
            if !wanted {
                continue;
            }
            let mut cell = nodes.map(|node| {
                let node = node as usize;
                if local[node] == u32::MAX {
                    local[node] = self.node(patch.ids[node], patch.points[node], owners[node], me);
                }
                local[node]
            });
            if flip {
                cell.swap(0, 1);
            }
            self.mesh.cells.push(cell);
            self.mesh.cell_ids.push(patch.cell_ids[number as usize]);
            self.mesh.materials.push(patch.material);
        }
    }

    fn node(&mut self, id: u64, point: Point, owner: u32, me: u32) -> u32 {
        *self.numbers.entry(id).or_insert_with(|| {
            if owner == me {
                self.mesh.ids.push(id);
                self.mesh.points.push(point);
                self.mesh.ids.len() as u32 - 1
            } else {
                self.ghosts.push((id, point, owner));
                GHOST + self.ghosts.len() as u32 - 1
            }
        })
    }
}
