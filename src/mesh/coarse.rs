//! A whole unstructured mesh, checked and put in a cache-friendly order.

use super::curves::{self, Bulge};
use super::geometry::{Simplex, centroid, describe, norm, scale, spacing, sub, z_order};
use super::{Labels, Point, RawMesh};
use crate::parallel::{Error, Result};
use std::array::from_fn;

/// The distances between two unit normals, from next to none up to an angle of 55 degrees.
const SHALLOW: std::ops::Range<f64> = 1e-4..0.92;

/// What lies beyond one facet of a cell.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Beyond {
    SameMaterial,
    OtherMaterial,
    /// The outside, through a facet with this label.
    Wall(u32),
}

#[derive(Debug)]
pub struct Coarse<const N: usize> {
    pub(super) points: Vec<Point>,
    pub(super) cells: Vec<[u32; N]>,
    pub(super) materials: Vec<u32>,
    /// By cell and opposite corner.
    pub(super) beyond: Vec<[Beyond; N]>,
    pub(super) labels: Labels,
    pub(super) bulges: Vec<Bulge>,
}

/// The sorted nodes of a facet, padded to `N`.
fn facet_key<const N: usize>(nodes: impl Iterator<Item = u32>) -> [u32; N] {
    let mut key = [u32::MAX; N];
    key.iter_mut().zip(nodes).for_each(|(slot, node)| *slot = node);
    key.sort_unstable();
    key
}

impl<const N: usize> Coarse<N> {
    /// Refuses cells without measure and cells that overlap across a facet.
    pub fn new(raw: &RawMesh, is_curved: bool) -> Result<Self> {
        let cells = raw.cells.as_chunks::<N>().0;
        let mut mesh = Self {
            points: raw.points.clone(),
            cells: cells.to_vec(),
            materials: raw.materials.clone(),
            beyond: Vec::new(),
            labels: raw.labels.clone(),
            bulges: if is_curved { raw.bulges.clone() } else { Vec::new() },
        };
        for cell in 0..cells.len() {
            mesh.check_measure(cell).map_err(|error| error.within(format!("element {}", raw.cell_tags[cell])))?;
        }
        mesh.sort_cells();
        mesh.find_walls(raw)?;
        mesh.renumber_nodes();
        Ok(mesh)
    }

    pub(super) fn corners(&self, cell: usize) -> [Point; N] {
        self.cells[cell].map(|node| self.points[node as usize])
    }

    fn check_measure(&self, cell: usize) -> Result<()> {
        let corners = self.corners(cell);
        let size = corners.iter().map(|&corner| norm(sub(corner, corners[0]))).fold(0.0, f64::max);
        let measure = Simplex::new(&corners).measure.abs();
        if measure.is_finite() && measure > 1e-13 * size.powi(N as i32 - 1) && spacing::<N>(measure) > 0.0 {
            return Ok(());
        }
        Err(Error::input(format!("the cell at {} has zero measure", describe::<N>(centroid(&corners)))))
    }

    /// Sorts the cells along a Z curve and merges those listed once for each of their groups.
    fn sort_cells(&mut self) {
        let centres: Vec<Point> = (0..self.cells.len()).map(|cell| centroid(&self.corners(cell))).collect();
        let low: Point = from_fn(|axis| self.points.iter().map(|p| p[axis]).fold(f64::INFINITY, f64::min));
        let extent = centres.iter().flat_map(|&centre| sub(centre, low)).fold(f64::MIN_POSITIVE, f64::max);
        let place = |cell: usize| z_order(&sub(centres[cell], low).map(|x| (x / extent * 2e6) as u64)[..N - 1]);
        let mut order: Vec<([u32; N], usize)> =
            self.cells.iter().enumerate().map(|(cell, nodes)| (facet_key(nodes.iter().copied()), cell)).collect();
        order.sort_unstable();
        let mut kept: Vec<(u64, [u32; N], u32)> = Vec::with_capacity(order.len());
        for copies in order.chunk_by(|a, b| a.0 == b.0) {
            let labels = copies.iter().map(|&(_, cell)| self.materials[cell]);
            let material = labels.reduce(|a, b| self.labels.union(a, b)).unwrap_or(0);
            kept.push((place(copies[0].1), copies[0].0, material));
        }
        kept.sort_unstable();
        (self.cells, self.materials) = kept.into_iter().map(|(_, nodes, material)| (nodes, material)).unzip();
    }

    fn find_walls(&mut self, raw: &RawMesh) -> Result<()> {
        let mut labelled = rustc_hash::FxHashMap::<[u32; N], u32>::default();
        for (nodes, &label) in raw.facets.chunks(N - 1).zip(&raw.facet_labels) {
            let entry = labelled.entry(facet_key(nodes.iter().copied())).or_insert(label);
            *entry = self.labels.union(*entry, label);
        }
        let mut facets: Vec<([u32; N], u32, u8)> = Vec::with_capacity(self.cells.len() * N);
        for (cell, nodes) in (0..).zip(&self.cells) {
            let without = |skip: usize| facet_key((0..N).filter(|&j| j != skip).map(|j| nodes[j]));
            facets.extend((0..N).map(|opposite| (without(opposite), cell, opposite as u8)));
        }
        facets.sort_unstable();
        self.beyond = vec![[Beyond::SameMaterial; N]; self.cells.len()];
        for sharing in facets.chunk_by(|a, b| a.0 == b.0) {
            let side = |&(key, cell, opposite): &([u32; N], u32, u8)| {
                let apex = self.cells[cell as usize][opposite as usize];
                Simplex::new(&key.map(|node| self.points[if node == u32::MAX { apex } else { node } as usize])).measure
                    > 0.0
            };
            let beyond = match sharing {
                [(key, ..)] => Beyond::Wall(labelled.get(key).copied().unwrap_or(0)),
                [a, b] if side(a) != side(b) => {
                    let same = self.materials[a.1 as usize] == self.materials[b.1 as usize];
                    if same { Beyond::SameMaterial } else { Beyond::OtherMaterial }
                }
                _ => {
                    let place = describe::<N>(self.points[sharing[0].0[0] as usize]);
                    return Err(Error::input(format!("cells overlap near {place}")));
                }
            };
            for &(_, cell, opposite) in sharing {
                self.beyond[cell as usize][opposite as usize] = beyond;
            }
        }
        Ok(())
    }

    /// Numbers the nodes as the cells first name them, which also drops the unused ones.
    pub(super) fn renumber_nodes(&mut self) {
        let mut new_index = vec![u32::MAX; self.points.len()];
        let mut points = Vec::new();
        for node in self.cells.as_flattened_mut() {
            let new = &mut new_index[*node as usize];
            if *new == u32::MAX {
                *new = points.len() as u32;
                points.push(self.points[*node as usize]);
            }
            *node = *new;
        }
        self.points = points;
        self.bulges.iter_mut().for_each(|bulge| bulge.nodes = bulge.nodes.map(|node| new_index[node as usize]));
        curves::sort(&mut self.bulges);
    }

    /// The number of places where straight facets of a wall or a border meet at an angle so shallow that they are likely to
    /// stand for a curve.
    pub fn shallow_bends(&self) -> usize {
        let mut ridges: Vec<([u32; N], u32, Point)> = Vec::new();
        for (cell, nodes) in self.cells.iter().enumerate() {
            for opposite in (0..N).filter(|&j| self.beyond[cell][j] != Beyond::SameMaterial) {
                if curves::of_cell(&self.bulges, *nodes).iter().any(|&(i, j, _)| i != opposite && j != opposite) {
                    continue;
                }
                let inward = Simplex::new(&self.corners(cell)).gradients[opposite];
                let ridge = |skip: usize| facet_key((0..N).filter(|&j| j != skip && j != opposite).map(|j| nodes[j]));
                ridges.extend(
                    (0..N)
                        .filter(|&j| j != opposite)
                        .map(|j| (ridge(j), self.materials[cell], scale(1.0 / norm(inward), inward))),
                );
            }
        }
        ridges.sort_unstable_by_key(|&(key, material, _)| (key, material));
        let is_shallow =
            |pair: &&[([u32; N], u32, Point)]| matches!(pair, [a, b] if SHALLOW.contains(&norm(sub(a.2, b.2))));
        ridges.chunk_by(|a, b| (a.0, a.1) == (b.0, b.1)).filter(is_shallow).count()
    }

    /// The number of nodes that lie exactly on another one: a seam that nothing flows across.
    pub fn coincident_nodes(&self) -> usize {
        let mut places: Vec<[u64; 3]> = self.points.iter().map(|point| point.map(|x| (x + 0.0).to_bits())).collect();
        places.sort_unstable();
        places.windows(2).filter(|pair| pair[0] == pair[1]).count()
    }
}
