//! The part of the mesh that the solver works on: the wet region and a margin around it.

use super::{Adjacency, Facet, LocalMesh};
use crate::parallel::Comm;
use rustc_hash::FxHashMap;

/// A compact copy of part of a [`LocalMesh`]. Everything that iterates runs on it, so dry cells
/// beyond the margin cost nothing.
#[derive(Debug)]
pub struct Region<const N: usize> {
    pub mesh: LocalMesh<N>,
    /// For each node, its index in the whole local mesh.
    pub parents: Vec<u32>,
    /// For each cell, its index in the whole local mesh, ascending.
    pub parent_cells: Vec<u32>,
    /// For each owned node, the nodes that share a cell with it, itself included, ascending.
    pub stencils: Adjacency,
    /// For each owned node, whether some of its cells lie outside the region.
    pub on_rim: Vec<bool>,
    numbers: FxHashMap<u64, u32>,
}

impl<const N: usize> Region<N> {
    /// Collective. The cells whose nodes all lie within `layers` edges of the `seeds`, owned nodes of `whole`.
    pub fn new(comm: Comm, whole: &LocalMesh<N>, seeds: Vec<u32>, layers: usize) -> Self {
        let (inside, mut parents) = whole.within(seeds, layers);
        parents.sort_unstable();
        let owned = parents.len();
        let mut parent_cells = Vec::new();
        let mut on_rim = vec![false; owned];
        for (rim, &node) in on_rim.iter_mut().zip(&parents) {
            for &cell in whole.cells_of_nodes.row(node as usize) {
                let nodes = whole.cells[cell as usize];
                if !nodes.iter().all(|&other| inside[other as usize] != 0) {
                    *rim = true;
                } else if nodes.iter().all(|&other| other >= node) {
                    parent_cells.push(cell);
                }
            }
        }
        parent_cells.sort_unstable();

        // Zeroed pages are mapped only when touched, so this costs nothing for the dry part.
        let mut numbers_from_one = vec![0u32; whole.ids.len()];
        (1..).zip(&parents).for_each(|(number, &parent)| numbers_from_one[parent as usize] = number);
        let mut mesh = LocalMesh { owned, ..LocalMesh::default() };
        for &cell in &parent_cells {
            mesh.cells.push(whole.cells[cell as usize].map(|parent| {
                let number = &mut numbers_from_one[parent as usize];
                if *number == 0 {
                    parents.push(parent);
                    mesh.ghost_owners.push(whole.ghost_owners[parent as usize - whole.owned]);
                    *number = parents.len() as u32;
                }
                *number - 1
            }));
            mesh.materials.push(whole.materials[cell as usize]);
        }
        mesh.ids = parents.iter().map(|&parent| whole.ids[parent as usize]).collect();
        mesh.points = parents.iter().map(|&parent| whole.points[parent as usize]).collect();
        let kept = |facet: &Facet| Some(Facet { cell: parent_cells.binary_search(&facet.cell).ok()? as u32, ..*facet });
        mesh.facets = whole.facets.iter().filter_map(kept).collect();
        let numbers: FxHashMap<u64, u32> = mesh.ids.iter().copied().zip(0..).collect();
        mesh.connect(comm, |id| numbers[&id]);
        Self { stencils: stencils(&mesh), mesh, parents, parent_cells, on_rim, numbers }
    }

    /// The index of the node with this global id, if the region has it.
    pub fn find(&self, id: u64) -> Option<usize> {
        self.numbers.get(&id).map(|&node| node as usize)
    }

    /// Collective. [`LocalMesh::within`] on its mesh.
    pub fn within(&self, seeds: Vec<u32>, layers: usize) -> (Vec<u8>, Vec<u32>) {
        self.mesh.within_by(&self.stencils, seeds, layers)
    }

    /// The nodes joined by an edge to the owned node `node`.
    #[inline(always)]
    pub fn neighbours(&self, node: usize) -> impl Iterator<Item = usize> + Clone + '_ {
        self.stencils.of(node).filter(move |&other| other != node)
    }

    /// The highest `value` at the owned node `node` and its neighbours, and at least 0.
    #[inline(always)]
    pub fn highest_around(&self, node: usize, value: impl Fn(usize) -> f64) -> f64 {
        self.stencils.of(node).map(value).fold(0.0, f64::max)
    }
}

impl<const N: usize> LocalMesh<N> {
    /// Collective. Marks the nodes within `layers` edges of the owned `seeds`, and lists the owned ones.
    pub fn within(&self, seeds: Vec<u32>, layers: usize) -> (Vec<u8>, Vec<u32>) {
        self.within_by(&Adjacency::default(), seeds, layers)
    }

    /// The `stencils` are a shorter way to the neighbours of the nodes that they have.
    fn within_by(&self, stencils: &Adjacency, seeds: Vec<u32>, layers: usize) -> (Vec<u8>, Vec<u32>) {
        const REACHED: u8 = 1;
        let mut inside = vec![0u8; self.ids.len()];
        let mut members = Vec::with_capacity(seeds.len());
        let mut reach = |inside: &mut [u8], node: u32, fresh: &mut Vec<u32>| {
            if (node as usize) < self.owned && std::mem::replace(&mut inside[node as usize], REACHED) != REACHED {
                members.push(node);
                fresh.push(node);
            }
        };
        let mut fresh = Vec::new();
        seeds.into_iter().for_each(|node| reach(&mut inside, node, &mut fresh));
        for _ in 0..layers {
            let ghosts_before = inside[self.owned..].to_vec();
            self.halo.exchange(&mut inside);
            let ghosts = (self.owned..).zip(ghosts_before).filter(|&(ghost, before)| inside[ghost] != before);
            fresh.extend(ghosts.map(|(ghost, _)| ghost as u32));
            for node in std::mem::take(&mut fresh) {
                if (node as usize) + 1 < stencils.starts.len() {
                    stencils.row(node as usize).iter().for_each(|&other| reach(&mut inside, other, &mut fresh));
                    continue;
                }
                for cell in self.cells_of_nodes.of(node as usize) {
                    self.cells[cell].into_iter().for_each(|other| reach(&mut inside, other, &mut fresh));
                }
            }
        }
        self.halo.exchange(&mut inside);
        (inside, members)
    }
}

fn stencils<const N: usize>(mesh: &LocalMesh<N>) -> Adjacency {
    let mut stencils = Adjacency::default();
    let mut last_row = vec![u32::MAX; mesh.ids.len()];
    let mut row = Vec::new();
    for node in 0..mesh.owned as u32 {
        let nodes = mesh.cells_of_nodes.of(node as usize).flat_map(|cell| mesh.cells[cell]).chain([node]);
        row.extend(nodes.filter(|&other| std::mem::replace(&mut last_row[other as usize], node) != node));
        row.sort_unstable();
        stencils.push(row.drain(..));
    }
    stencils
}
