//! The built-in box: squares or cubes, each split along its main diagonal.

use super::blueprint::{Blueprint, Patch};
use super::geometry::{kuhn_simplices, z_order};
use super::{Adjacency, Facet, Labels, Point};
use std::array::from_fn;

const SIDES: [&str; 6] = ["left", "right", "bottom", "top", "back", "front"];

/// Enough for METIS to balance a wet region that covers a hundredth of the box.
const PATCHES_PER_RANK: u64 = 4096;

type Index = [u64; 3];

/// A box whose patches are blocks of cubes. Refining it multiplies the cubes along each axis.
#[derive(Debug)]
pub struct Grid<const N: usize> {
    min: Point,
    max: Point,
    /// Cubes along each axis; 1 along the axes that the box does not have.
    cubes: Index,
    /// Along each axis, the logarithm of a cube's size over that of the one before.
    growth: [f64; 3],
    block: u64,
    labels: Labels,
    simplices: Vec<[Index; N]>,
}

fn flatten(index: Index, shape: Index) -> u64 {
    index[0] + shape[0] * (index[1] + shape[1] * index[2])
}

fn unflatten(flat: u64, shape: Index) -> Index {
    [flat % shape[0], flat / shape[0] % shape[1], flat / shape[0] / shape[1]]
}

/// The indices from `low` up to but without `high`, the first axis fastest.
pub(super) fn indices(low: Index, high: Index) -> impl Iterator<Item = Index> {
    (low[2]..high[2]).flat_map(move |k| (low[1]..high[1]).flat_map(move |j| (low[0]..high[0]).map(move |i| [i, j, k])))
}

/// The sides of a box as groups numbered from 1; each side's label is its number.
pub fn box_labels(dimension: usize) -> Labels {
    let mut labels = Labels::default();
    for (number, side) in (1..).zip(&SIDES[..2 * dimension]) {
        let group = labels.group(dimension - 1, number);
        labels.groups[group].name = Some(side.to_string());
        labels.label(vec![group]);
    }
    labels
}

impl<const N: usize> Grid<N> {
    pub fn new(min: Point, max: Point, cubes: &[u64], growth: [f64; 3], ranks: usize) -> Self {
        let cubes = from_fn(|axis| cubes.get(axis).copied().unwrap_or(1));
        let mut grid =
            Self { min, max, cubes, growth, block: 1, labels: box_labels(N - 1), simplices: kuhn_simplices() };
        let patches = (PATCHES_PER_RANK * ranks as u64).min(1 << 20);
        while grid.blocks().iter().product::<u64>() > patches {
            grid.block += grid.block.div_ceil(8);
        }
        grid
    }

    fn blocks(&self) -> Index {
        self.cubes.map(|cubes| cubes.div_ceil(self.block))
    }

    /// The index just past the last node of the cubes below `high`.
    fn node_end(high: Index) -> Index {
        from_fn(|axis| high[axis] + u64::from(axis < N - 1))
    }

    fn cube_range(&self, patch: usize) -> (Index, Index) {
        let low = unflatten(patch as u64, self.blocks()).map(|block| block * self.block);
        (low, from_fn(|axis| (low[axis] + self.block).min(self.cubes[axis])))
    }

    fn point(&self, node: Index) -> Point {
        from_fn(|axis| match node[axis] {
            last if last == self.cubes[axis] => self.max[axis],
            i => {
                let [i, all] = [i, self.cubes[axis]].map(|count| match self.growth[axis] {
                    0.0 => count as f64,
                    growth => (growth * count as f64).exp_m1(),
                });
                self.min[axis] + (self.max[axis] - self.min[axis]) * (i / all)
            }
        })
    }

    fn blocks_around(&self, patch: usize) -> impl Iterator<Item = Index> {
        let (at, blocks) = (unflatten(patch as u64, self.blocks()), self.blocks());
        indices(at.map(|i| i.saturating_sub(1)), from_fn(|axis| (at[axis] + 2).min(blocks[axis])))
    }
}

impl<const N: usize> Blueprint<N> for Grid<N> {
    fn nodes(&self) -> u64 {
        Self::node_end(self.cubes).iter().product()
    }

    fn cells(&self) -> u64 {
        self.cubes.iter().product::<u64>() * self.simplices.len() as u64
    }

    fn measure(&self) -> f64 {
        (0..N - 1).map(|axis| self.max[axis] - self.min[axis]).product()
    }

    fn labels(&self) -> &Labels {
        &self.labels
    }

    fn labels_in_use(&self) -> (Vec<u32>, Vec<u32>) {
        (vec![0], (1..self.labels.count() as u32).collect())
    }

    fn fingerprint(&self) -> String {
        let grading = if self.growth == [0.0; 3] {
            String::new()
        } else {
            format!(", growing by {:.6?}", self.growth.map(f64::exp))
        };
        format!("box {:?} to {:?} in {:?}{grading}", &self.min[..N - 1], &self.max[..N - 1], &self.cubes[..N - 1])
    }

    fn patches(&self) -> usize {
        self.blocks().iter().product::<u64>() as usize
    }

    fn patch_size(&self, patch: usize) -> u64 {
        let (low, high) = self.cube_range(patch);
        (0..3).map(|axis| high[axis] - low[axis]).product::<u64>() * self.simplices.len() as u64
    }

    fn graph(&self) -> Adjacency {
        let mut graph = Adjacency::default();
        for patch in 0..self.patches() {
            let at = unflatten(patch as u64, self.blocks());
            let beside = |other: &Index| (0..3).map(|axis| other[axis].abs_diff(at[axis])).sum::<u64>() == 1;
            graph.push(self.blocks_around(patch).filter(beside).map(|other| flatten(other, self.blocks()) as u32));
        }
        graph
    }

    fn around(&self, patch: usize, visit: &mut dyn FnMut(usize)) {
        self.blocks_around(patch).for_each(|other| visit(flatten(other, self.blocks()) as usize));
    }

    fn home(&self, node: u64) -> usize {
        let at = unflatten(node, Self::node_end(self.cubes));
        flatten(from_fn(|axis| at[axis].min(self.cubes[axis] - 1) / self.block), self.blocks()) as usize
    }

    fn place(&self, patch: usize) -> u64 {
        let [x, y, z] = unflatten(patch as u64, self.blocks());
        z_order(&[z, y, x])
    }

    fn generate(&self, patch: usize, into: &mut Patch<N>) {
        into.clear();
        let (low, high) = self.cube_range(patch);
        for node in indices(low, Self::node_end(high)) {
            into.ids.push(flatten(node, Self::node_end(self.cubes)));
            into.points.push(self.point(node));
        }
        let shape = Self::node_end(from_fn(|axis| high[axis] - low[axis]));
        for cube in indices(low, high) {
            for (number, offsets) in (0..).zip(&self.simplices) {
                // Only the first and the last corner of a Kuhn simplex can face a side of the cube.
                for axis in 0..N - 1 {
                    let (cell, label) = (into.cells.len() as u32, 2 * axis as u32 + 1);
                    if cube[axis] == 0 && offsets[N - 2][axis] == 0 {
                        into.facets.push(Facet { cell, opposite: N as u8 - 1, label, is_wall: true });
                    }
                    if cube[axis] + 1 == self.cubes[axis] && offsets[1][axis] == 1 {
                        into.facets.push(Facet { cell, opposite: 0, label: label + 1, is_wall: true });
                    }
                }
                let local =
                    |offset: Index| flatten(from_fn(|axis| cube[axis] - low[axis] + offset[axis]), shape) as u32;
                into.cells.push(offsets.map(local));
                into.cell_ids.push(flatten(cube, self.cubes) * self.simplices.len() as u64 + number);
            }
        }
    }
}
