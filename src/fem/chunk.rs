//! A run of consecutive rows that one thread assembles.
//!
//! The thread visits every cell that touches the chunk and writes only the chunk's rows. Cells between
//! chunks are done twice, but there are no locks, and the sums come out the same on any number of threads.

use super::equations::{Level, Terms};
use super::interior::{Batch, BatchTerms, Corner, evaluate};
use super::lanes::LANES;
use super::{Assembly, Domain, Equations, Node, Role, Row};
use std::array::from_fn;
use std::ops::Range;

/// Cuts so many `rows` into chunks. Large ones have few cells in common, and the last ones are small,
/// so that the threads finish together.
pub(super) fn cut(rows: usize) -> Vec<Range<usize>> {
    let (mut chunks, mut first) = (Vec::new(), 0);
    while first < rows {
        let end = rows.min(first + ((rows - first) / 16).clamp(512, 4096));
        chunks.push(first..end);
        first = end;
    }
    chunks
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
pub(super) struct Chunk<const N: usize> {
    pub rows: Range<usize>,
    pub entries: Range<usize>,
    /// Those of its rows, and then the other corners of its cells, with repeats.
    nodes: Vec<u32>,
    visits: Vec<Visit<N>>,
    /// One for every eight visits.
    batches: Vec<Batch<N>>,
}

impl<const N: usize> Chunk<N> {
    pub fn new(domain: &Domain<N>, assembly: &Assembly<N>, rows: Range<usize>) -> Self {
        let (mesh, pattern) = (domain.mesh(), &assembly.pattern);
        let entries = pattern.starts[rows.start] as usize..pattern.starts[rows.end] as usize;
        let entry = |row: usize, column: u32| {
            let offset = pattern.row(row).iter().filter(|&&other| other < column).count();
            (pattern.range(row).start - entries.start + offset) as u32
        };
        let mut nodes = assembly.nodes[rows.clone()].to_vec();
        let mut visits = Vec::with_capacity(rows.len() * N);
        for own_row in rows.clone() {
            for &cell in mesh.cells_of_nodes.row(assembly.nodes[own_row] as usize) {
                let corners = mesh.cells[cell as usize];
                let own = corners.map(|corner| assembly.row_of(corner as usize).filter(|row| rows.contains(row)));
                if own.iter().flatten().any(|&row| row < own_row) {
                    continue;
                }
                let mut add_node = |node: u32| {
                    nodes.push(node);
                    nodes.len() - 1
                };
                visits.push(Visit {
                    cell,
                    corners: from_fn(|j| own[j].map_or_else(|| add_node(corners[j]), |row| row - rows.start) as u32),
                    entries: own.map(|row| row.map_or([0; N], |row| corners.map(|column| entry(row, column)))),
                });
            }
        }
        nodes.shrink_to_fit();
        visits.shrink_to_fit();
        let batch =
            |eight: &[Visit<N>]| Batch::new(domain, eight.iter().map(|visit| (visit.cell as usize, visit.corners)));
        Self { rows, entries, nodes, batches: visits.chunks(LANES).map(batch).collect(), visits }
    }

    /// Fills the chunk's `rows`, and its part of the `jacobian` if asked. Returns the held nodes among the rows.
    /// `corners` is scratch space.
    pub fn assemble<const JACOBIAN: bool>(
        &self,
        equations: &Equations<N>,
        level: Level,
        nodes: &[Node],
        (rows, jacobian): (&mut [Row], &mut [f64]),
        corners: &mut Vec<Corner>,
    ) -> Vec<usize> {
        let uses_kernel = equations.model.reaction.is_none();
        if uses_kernel {
            corners.clear();
            let corner = |node: usize| Corner::of(&nodes[node], equations.lumping.is_steep(node));
            corners.extend(self.nodes.iter().map(|&node| corner(node as usize)));
        }
        let mut held = Vec::new();
        for (row, node) in rows.iter_mut().zip(self.nodes.iter().map(|&node| node as usize)) {
            let stiffness = if JACOBIAN { 0.0 } else { row.stiffness };
            let pumped = if nodes[node].is_wet() { equations.demand(node) } else { 0.0 };
            *row = Row { residual: equations.known[node] + pumped, stiffness, ..Row::default() };
            held.extend((nodes[node].role == Role::HELD).then_some(node));
        }
        if JACOBIAN {
            jacobian.fill(0.0);
        }

        let mut interior = BatchTerms::new();
        for (visits, batch) in self.visits.chunks(LANES).zip(&self.batches) {
            if uses_kernel {
                evaluate::<N, JACOBIAN>(equations.model, batch, corners, level.duration, &mut interior);
            }
            for (lane, visit) in visits.iter().enumerate() {
                if interior.applies[lane] {
                    visit.scatter::<JACOBIAN>(&interior.of(lane, level), rows, jacobian);
                } else if let Some(terms) = visit.terms(equations, level, nodes, JACOBIAN) {
                    visit.scatter::<JACOBIAN>(&terms, rows, jacobian);
                }
            }
        }
        held
    }
}

impl<const N: usize> Visit<N> {
    /// The terms of a cell that the interior kernel does not handle; `None` if it is dry all through the step.
    #[inline(always)]
    fn terms(&self, equations: &Equations<N>, level: Level, nodes: &[Node], with_jacobian: bool) -> Option<Terms<N>> {
        let (cell, old) = (self.cell as usize, equations.old);
        let corners = equations.domain.mesh().nodes_of(cell);
        let matters =
            |&node: &usize| nodes[node].role == Role::WET || nodes[node].value != 0.0 || old[node].value != 0.0;
        corners
            .iter()
            .any(matters)
            .then(|| equations.terms(level, cell, from_fn(|j| &nodes[corners[j]]), with_jacobian))
    }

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
