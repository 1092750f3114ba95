//! A run of consecutive rows that one thread assembles.
//!
//! The thread visits every cell that touches the chunk and writes only the chunk's rows. Cells between
//! chunks are done twice, but there are no locks, and the sums come out the same on any number of threads.

use super::interior::{Batch, BatchTerms, Corner, evaluate};
use super::{Assembly, Row};
use crate::input::expression::Expression;
use crate::numerics::{LANES, Lanes, Scalar};
use crate::problem::Domain;
use crate::problem::state::{Node, Role};
use crate::tracked::cell::{LaneTerms, Level, Terms};
use crate::tracked::{Equations, Moving};
use std::array::from_fn;
use std::ops::Range;
use std::sync::OnceLock;

/// By the corners of a cell. Among tetrahedra, far more of a chunk's cells lie at its rim.
const FEWEST_ROWS: [usize; 5] = [0, 0, 512, 512, 1536];

/// Cuts so many `rows` into chunks. Large ones have few cells in common, and the last ones are small,
/// so that the threads finish together.
pub(super) fn cut<const N: usize>(rows: usize) -> Vec<Range<usize>> {
    let (mut chunks, mut first) = (Vec::new(), 0);
    while first < rows {
        let end = rows.min(first + ((rows - first) / 16).clamp(FEWEST_ROWS[N], 4096));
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
    gradients: Vec<Lanes>,
    /// The coefficients of the first source that it was assembled with, and their values by batch.
    coefficients: OnceLock<(Vec<Expression>, Vec<Lanes>)>,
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
        let mut gradients = vec![Lanes::default(); visits.len().div_ceil(LANES) * Batch::<N>::GRADIENTS];
        let batch = |(eight, gradients): (&[Visit<N>], &mut [Lanes])| {
            Batch::new(domain, eight.iter().map(|visit| (visit.cell as usize, visit.corners)), gradients)
        };
        let batches = visits.chunks(LANES).zip(gradients.chunks_mut(Batch::<N>::GRADIENTS)).map(batch).collect();
        Self { rows, entries, nodes, batches, gradients, visits, coefficients: OnceLock::new() }
    }

    /// The values of the source's coefficients, or nothing.
    fn coefficients(&self, Equations { model, domain, .. }: &Equations<N>) -> &[Lanes] {
        let wanted = model.equation.source.coefficients();
        if wanted.is_empty() {
            return &[];
        }
        let all = || self.batches.iter().flat_map(|batch| model.coefficients(domain, &batch.cells)).collect();
        let (stored, values) = self.coefficients.get_or_init(|| (wanted.to_vec(), all()));
        if stored == wanted { values } else { &[] }
    }

    /// Fills the chunk's `rows`, and its part of the `jacobian` if the number `T` is dual.
    /// Returns the held nodes among the rows. `corners` is scratch space.
    pub fn assemble<T: Scalar>(
        &self,
        equations: &Equations<N>,
        level: Level,
        nodes: &[Node],
        (rows, jacobian): (&mut [Row], &mut [f64]),
        corners: &mut Vec<Corner>,
    ) -> Vec<usize> {
        let with_jacobian = T::SLOPES > 0;
        corners.clear();
        let has_law = equations.domain.law().is_some();
        let corner = |node: usize| {
            Corner::of(level, &nodes[node], &equations.old[node], has_law || equations.lumping.is_steep(node))
        };
        corners.extend(self.nodes.iter().map(|&node| corner(node as usize)));
        let mut held = Vec::new();
        for (row, node) in rows.iter_mut().zip(self.nodes.iter().map(|&node| node as usize)) {
            *row = Row { residual: equations.known[node], ..Row::default() };
            held.extend((nodes[node].role == Role::HELD).then_some(node));
        }
        if with_jacobian {
            jacobian.fill(0.0);
        }

        let mut interior = BatchTerms { applies: [false; LANES], terms: LaneTerms::zero() };
        let mut moving = Moving::<T, &Visit<N>, N>::new(equations, level);
        let coefficients = self.coefficients(equations);
        let lengths = [Batch::<N>::GRADIENTS, coefficients.len() / self.batches.len().max(1)];
        for (index, (visits, batch)) in self.visits.chunks(LANES).zip(&self.batches).enumerate() {
            let stored = from_fn(|k| &[&self.gradients, coefficients][k][index * lengths[k]..][..lengths[k]]);
            evaluate::<T::InLanes, N>(equations, batch, stored, corners, level, &mut interior);
            for (lane, visit) in visits.iter().enumerate() {
                if interior.applies[lane] {
                    visit.scatter::<T>(&interior.terms.of_lane(lane), rows, jacobian);
                } else if visit.matters(corners) {
                    let cell = visit.cell as usize;
                    let corners = &equations.domain.mesh().cells[cell];
                    moving.add(visit, cell, from_fn(|j| &nodes[corners[j] as usize]), &mut |visit, terms| {
                        visit.scatter(terms, rows, jacobian)
                    });
                }
            }
        }
        moving.finish(&mut |visit, terms| visit.scatter(terms, rows, jacobian));
        held
    }
}

impl<const N: usize> Visit<N> {
    #[inline(always)]
    fn matters(&self, all: &[Corner]) -> bool {
        let mut corners = self.corners.iter().map(|&corner| &all[corner as usize]);
        corners.clone().any(|corner| corner.matters) && !corners.any(|corner| corner.is_monotone)
    }

    #[inline(always)]
    fn scatter<T: Scalar>(&self, terms: &Terms<T, N>, rows: &mut [Row], jacobian: &mut [f64]) {
        for i in 0..N {
            let Some(row) = rows.get_mut(self.corners[i] as usize) else { continue };
            row.residual += terms.residual[i].value();
            row.mass += terms.mass[i].value();
            row.source += terms.source[i].value();
            row.driven += terms.driven[i].value();
            if T::SLOPES > 0 {
                (0..N).for_each(|j| jacobian[self.entries[i][j] as usize] += terms.residual[i].slope(j));
            }
        }
    }
}
