//! Threaded assembly of the residual and the Jacobian on a set of rows.
//!
//! The rows are cut into chunks, and a thread visits every cell that touches its chunk and writes
//! only that chunk's rows. Cells between chunks are done twice, but there are no locks, and the
//! sums come out the same on any number of threads.

use super::equations::{Level, Terms};
use super::interior::{Batch, BatchTerms, Corner, evaluate};
use super::lanes::LANES;
use super::{Domain, Equations, Node, Role};
use crate::mesh::Adjacency;
use rayon::prelude::*;
use std::array::from_fn;
use std::cmp::Reverse;
use std::time::{Duration, Instant};

/// Enough chunks to share out among threads, but not so small that many cells are done twice.
fn rows_per_chunk(rows: usize) -> usize {
    (rows / 32).clamp(512, 4096)
}
const ELSEWHERE: u32 = u32::MAX;

#[derive(Clone, Copy, Debug, Default)]
pub struct Row {
    pub residual: f64,
    /// The integral of u φ_i.
    pub mass: f64,
    /// The mass that the source adds per unit of time, without the loads.
    pub source: f64,
    /// The mass that diffusion and the source take from the node at this level.
    pub driven: f64,
    /// The diagonal of the Jacobian, when that was last assembled.
    pub stiffness: f64,
}

impl Row {
    /// |r|, less what the rounding of the node's own value accounts for. A NaN stays a NaN.
    #[inline]
    pub fn residual_beyond_rounding(&self, node: &Node) -> f64 {
        let excess = self.residual.abs() - 4.0 * f64::EPSILON * (self.stiffness * node.value).abs();
        if excess < 0.0 { 0.0 } else { excess }
    }
}

/// A cell, and where in its chunk its terms go.
#[derive(Debug)]
struct Visit<const N: usize> {
    cell: u32,
    /// Indices into the chunk's nodes, and so into its rows for the corners that have one.
    corners: [u32; N],
    /// For each pair of corners, the entry in the chunk's part of the Jacobian.
    entries: [[u32; N]; N],
}

#[derive(Debug)]
struct Chunk<const N: usize> {
    /// Those of its rows, and then the other corners of its cells, with repeats.
    nodes: Vec<u32>,
    visits: Vec<Visit<N>>,
    /// One for every eight visits.
    batches: Vec<Batch<N>>,
    /// How long it last took.
    duration: Duration,
}

#[derive(Debug, Default)]
pub struct Assembly<const N: usize> {
    /// The owned node of each row, ascending.
    pub nodes: Vec<u32>,
    /// The nodes that each row has an entry for.
    pub pattern: Adjacency,
    pub rows: Vec<Row>,
    /// Laid out like `pattern`. The column of a node is the derivative by its role's unknown.
    pub jacobian: Vec<f64>,
    chunks: Vec<Chunk<N>>,
    /// By node.
    row_of: Vec<u32>,
}

impl<const N: usize> Assembly<N> {
    pub fn new(domain: &Domain<N>, nodes: Vec<u32>) -> Self {
        let (region, mesh) = (&domain.region, domain.mesh());
        let mut pattern = Adjacency::default();
        let mut row_of = vec![ELSEWHERE; mesh.ids.len()];
        for (row, &node) in (0..).zip(&nodes) {
            pattern.push(region.stencils.row(node as usize).iter().copied());
            row_of[node as usize] = row;
        }
        let size = rows_per_chunk(nodes.len());
        let chunk = |(number, chunk_nodes): (usize, &[u32])| {
            let first = (number * size) as u32;
            let mut nodes = chunk_nodes.to_vec();
            let mut visits = Vec::with_capacity(chunk_nodes.len() * N);
            for (own_row, &node) in (0..).zip(chunk_nodes) {
                for &cell in mesh.cells_of_nodes.row(node as usize) {
                    let corners = mesh.cells[cell as usize];
                    let in_chunk = |row: u32| if (row as usize) < chunk_nodes.len() { row } else { ELSEWHERE };
                    let rows = corners.map(|corner| in_chunk(row_of[corner as usize].wrapping_sub(first)));
                    if rows.iter().all(|&row| row >= own_row) {
                        let entry = |row: u32, column: u32| {
                            let row = (first + row) as usize;
                            let offset = pattern.row(row).iter().filter(|&&other| other < column).count();
                            pattern.starts[row] - pattern.starts[first as usize] + offset as u32
                        };
                        let entries =
                            rows.map(|row| from_fn(|j| if row == ELSEWHERE { 0 } else { entry(row, corners[j]) }));
                        let corners = from_fn(|j| {
                            nodes.extend((rows[j] == ELSEWHERE).then_some(corners[j]));
                            rows[j].min(nodes.len() as u32 - 1)
                        });
                        visits.push(Visit { cell, corners, entries });
                    }
                }
            }
            visits.shrink_to_fit();
            let batch =
                |eight: &[Visit<N>]| Batch::new(domain, eight.iter().map(|visit| (visit.cell as usize, visit.corners)));
            Chunk { nodes, batches: visits.chunks(LANES).map(batch).collect(), visits, duration: Duration::ZERO }
        };
        let chunks = nodes.par_chunks(size).enumerate().map(chunk).collect();
        Self {
            rows: vec![Row::default(); nodes.len()],
            jacobian: vec![0.0; pattern.items.len()],
            nodes,
            pattern,
            chunks,
            row_of,
        }
    }

    #[inline]
    pub fn row_of(&self, node: usize) -> Option<usize> {
        Some(self.row_of[node]).filter(|&row| row != ELSEWHERE).map(|row| row as usize)
    }

    /// Pairs of an owned node and its row.
    pub fn iter(&self) -> impl Iterator<Item = (usize, &Row)> {
        self.nodes.iter().map(|&node| node as usize).zip(&self.rows)
    }

    /// Assembles the part of the residual that the old state alone determines. `equations.known` must still be zero.
    pub fn old_level(&mut self, equations: &Equations<N>) {
        self.add_cells::<false>(equations, equations.old_level(), equations.old);
    }

    /// Assembles the whole residual at the state `nodes`, and the Jacobian if asked.
    pub fn new_level(&mut self, equations: &Equations<N>, nodes: &[Node], with_jacobian: bool) {
        let add_cells = if with_jacobian { Self::add_cells::<true> } else { Self::add_cells::<false> };
        let ghosts = (equations.known.len()..nodes.len()).filter(|&ghost| nodes[ghost].role == Role::HELD);
        for held in add_cells(self, equations, equations.new_level(), nodes).into_iter().chain(ghosts) {
            for (node, sign) in [(Some(held), -1.0), (equations.domain.region.find(nodes[held].heir), 1.0)] {
                let Some(row) = node.and_then(|node| self.row_of(node)) else { continue };
                self.rows[row].residual += sign * nodes[held].handed;
                if let (true, Ok(offset)) = (with_jacobian, self.pattern.row(row).binary_search(&(held as u32))) {
                    self.jacobian[self.pattern.range(row).start + offset] = sign;
                }
            }
        }
    }

    /// Returns the held nodes among the rows, ascending.
    fn add_cells<const JACOBIAN: bool>(
        &mut self,
        equations: &Equations<N>,
        level: Level,
        nodes: &[Node],
    ) -> Vec<usize> {
        let size = rows_per_chunk(self.nodes.len());
        let mut rest = &mut self.jacobian[..];
        let mut parts = Vec::with_capacity(self.chunks.len());
        for ((first, rows), chunk) in (0..).step_by(size).zip(self.rows.chunks_mut(size)).zip(&mut self.chunks) {
            let length = self.pattern.starts[first + rows.len()] - self.pattern.starts[first];
            let (part, tail) = rest.split_at_mut(length as usize);
            parts.push((chunk, rows, part));
            rest = tail;
        }
        // Chunks at the front take several times as long, and a thread that began one last would be waited for.
        parts.sort_by_key(|(chunk, ..)| Reverse(chunk.duration));
        let held = parts.into_iter().par_bridge().map_init(Vec::new, |corners, (chunk, rows, jacobian)| {
            let (started, row_nodes) = (Instant::now(), &chunk.nodes[..rows.len()]);
            corners.clear();
            corners.extend(chunk.nodes.iter().map(|&node| Corner::of(&nodes[node as usize])));
            let held = row_nodes.iter().map(|&node| node as usize).filter(|&node| nodes[node].role == Role::HELD);
            let held: Vec<usize> = held.collect();
            for (row, &node) in rows.iter_mut().zip(row_nodes) {
                let stiffness = if JACOBIAN { 0.0 } else { row.stiffness };
                *row = Row { residual: equations.known[node as usize], stiffness, ..Row::default() };
            }
            if JACOBIAN {
                jacobian.fill(0.0);
            }
            chunk.add_to::<JACOBIAN>(equations, level, nodes, corners, rows, jacobian);
            chunk.duration = started.elapsed();
            held
        });
        let mut held: Vec<usize> = held.flatten_iter().collect();
        held.sort_unstable();
        held
    }
}

impl<const N: usize> Chunk<N> {
    fn add_to<const JACOBIAN: bool>(
        &self,
        equations: &Equations<N>,
        level: Level,
        nodes: &[Node],
        corners: &[Corner],
        rows: &mut [Row],
        jacobian: &mut [f64],
    ) {
        let mut interior = BatchTerms::new();
        for (visits, batch) in self.visits.chunks(LANES).zip(&self.batches) {
            if equations.model.source.is_none() {
                evaluate::<N, JACOBIAN>(equations.model, batch, corners, level.duration, &mut interior);
            }
            for (lane, visit) in visits.iter().enumerate() {
                if interior.applies[lane] {
                    visit.scatter::<JACOBIAN>(&interior.of(lane, level), rows, jacobian);
                } else {
                    let corners = equations.domain.mesh().nodes_of(visit.cell as usize);
                    if corners.iter().any(|&node| {
                        nodes[node].role == Role::WET || nodes[node].value != 0.0 || equations.old[node].value != 0.0
                    }) {
                        let terms =
                            equations.terms(level, visit.cell as usize, from_fn(|j| &nodes[corners[j]]), JACOBIAN);
                        visit.scatter::<JACOBIAN>(&terms, rows, jacobian);
                    }
                }
            }
        }
    }
}

impl<const N: usize> Visit<N> {
    #[inline(always)]
    fn scatter<const JACOBIAN: bool>(&self, terms: &Terms<N>, rows: &mut [Row], jacobian: &mut [f64]) {
        for i in 0..N {
            let Some(row) = rows.get_mut(self.corners[i] as usize) else { continue };
            row.residual += terms.residual[i];
            row.mass += terms.mass[i];
            row.source += terms.source[i];
            row.driven += terms.driven[i];
            if JACOBIAN {
                row.stiffness += terms.jacobian[i][i];
                (0..N).for_each(|j| jacobian[self.entries[i][j] as usize] += terms.jacobian[i][j]);
            }
        }
    }
}
