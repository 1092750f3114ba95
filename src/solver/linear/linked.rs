//! An assembled Jacobian as PETSc holds it: numbered across the ranks, scaled, and with a solver.

use super::Fault;
use super::overlap::Overlap;
use super::scaling::Scaling;
use crate::petsc::{Matrix, Purpose, Solver};
use crate::problem::Domain;
use crate::problem::state::{Node, Role};
use crate::solver::Assembly;
use crate::tracked::Equations;
use rustc_hash::FxHashMap;
use std::iter::repeat_n;
use std::ops::Range;

const ABSENT: u64 = u64::MAX;

/// It survives a change of the assembly's rows, so that its factors can still serve.
pub(super) struct Linked {
    pub solver: Solver,
    /// The owned node of each row, ascending.
    pub nodes: Vec<u32>,
    /// Whether the assembly still has these rows.
    pub is_current: bool,
    /// By row.
    pub scalings: Vec<Scaling>,
    /// Empty unless the factors are incomplete. In PETSc's vectors, the copies come before the rows.
    pub overlap: Overlap,
    /// For each of PETSc's entries, in its two blocks, the index into the assembled Jacobian and its copied rows.
    sources: [Vec<u32>; 2],
}

impl Linked {
    /// Collective. Numbers the rows across the ranks and gives PETSc the pattern.
    pub fn new<const N: usize>(domain: &Domain<N>, assembly: &Assembly<N>, purpose: Purpose) -> Result<Self, Fault> {
        let (comm, Assembly { nodes, pattern, .. }) = (domain.comm, assembly);
        let overlap =
            if purpose == Purpose::Band { Overlap::new(&domain.mesh().halo, assembly) } else { Overlap::default() };
        let counts = comm.gather((nodes.len() + overlap.copies.len()) as u64);
        let first: u64 = counts[..comm.rank].iter().sum();
        let own = first..first + counts[comm.rank];
        let column_of = number_columns(domain, assembly, &overlap, own.clone());

        let (mut starts, mut columns, mut sources) = (vec![0], Vec::new(), [Vec::new(), Vec::new()]);
        let mut entries = Vec::new();
        let copied_rows = overlap.copies.iter().map(|(_, entries)| entries.clone());
        for row in copied_rows.chain((0..nodes.len()).map(|row| pattern.range(row))) {
            entries.extend(row.map(|entry| (column_of(entry), entry as u32)));
            entries.sort_unstable();
            for (column, entry) in entries.drain(..).filter(|&(column, _)| column != ABSENT) {
                columns.push(column);
                sources[usize::from(!own.contains(&column))].push(entry);
            }
            starts.push(columns.len() as u32);
        }
        let matrix = Matrix::new(comm, own, counts.iter().sum(), &starts, &columns)?;
        let solver = Solver::new(comm, matrix, purpose)?;
        Ok(Self { solver, nodes: nodes.clone(), is_current: true, overlap, sources, scalings: Vec::new() })
    }

    /// Collective. Takes a `jacobian` that has been [scaled](super::scaling).
    pub fn fill(&mut self, jacobian: &[f64], scalings: Vec<Scaling>) -> Result<(), Fault> {
        self.scalings = scalings;
        let value_of = self.overlap.extend(jacobian.len(), |entry| jacobian[entry]);
        Ok(self.solver.fill(|block, values| {
            values.iter_mut().zip(&self.sources[block]).for_each(|(value, &entry)| *value = value_of(entry as usize));
        })?)
    }

    /// Collective. The scaled right-hand side for the assembled residual.
    pub fn right_side<const N: usize>(&self, assembly: &Assembly<N>) -> Vec<f64> {
        let residual = |node: u32| assembly.row_of(node as usize).map_or(0.0, |row| assembly.rows[row].residual);
        let own = self.nodes.iter().zip(&self.scalings).map(|(&node, scaling)| -scaling.row * residual(node));
        let mut right: Vec<f64> = repeat_n(0.0, self.overlap.copies.len()).chain(own).collect();
        self.overlap.copy_rows(&mut right);
        right
    }

    /// Collective. Calls `apply` with each owned node that still has the role that the matrix knows, and
    /// the change of its unknown in the scaled `solution`. Monotone nodes update themselves. Exchanges the halo.
    ///
    /// Returns Σ V |δu| on this rank. An update that was not taken in full counts as it was asked for. One that is
    /// as large as the u of its node says nothing of the way that is left, so the node's residual counts instead.
    pub fn update<const N: usize>(
        &self,
        (equations, assembly): (&Equations<N>, &Assembly<N>),
        nodes: &mut [Node],
        solution: &[f64],
        mut apply: impl FnMut(&mut Node, f64),
    ) -> f64 {
        let (&Equations { model, domain, .. }, mut size) = (equations, 0.0);
        let solution = &solution[self.overlap.copies.len()..];
        domain.mesh().halo.update(nodes, self.nodes.iter().map(|&node| node as usize), |nodes, row, node| {
            let (Scaling { role, column, diagonal, .. }, state) = (self.scalings[row], &mut nodes[node]);
            let (change, before) = (column * solution[row], model.u(state));
            // The error of the solve would wet a node that is kept dry, and the next update dry it again.
            let asked = if role == Role::MONOTONE && (state.is_wet() || !assembly.tally.kept_dry.contains(&node)) {
                equations.update_monotone(node, state, change, diagonal);
                change
            } else if role.has_unknown() && role != Role::MONOTONE && state.role == role {
                apply(state, change);
                solution[row]
            } else {
                0.0
            };
            let moved = (model.u(state) - before).abs().max(asked.abs());
            let is_telling = asked != 0.0 && (asked.abs() < before || matches!(role, Role::SLIDING | Role::HELD));
            let left = || {
                assembly
                    .row_of(node)
                    .filter(|_| state.role != Role::PRESCRIBED)
                    .map_or(0.0, |row| assembly.rows[row].residual.abs())
            };
            size += domain.capacity(node) * moved + if is_telling { 0.0 } else { left() };
        });
        size
    }
}

/// Collective. PETSc's column for each entry of the Jacobian and of the copied rows, or `ABSENT`.
/// This rank has the `own` rows, and refers to its copy of a node where it has one.
fn number_columns<'a, const N: usize>(
    domain: &Domain<N>,
    assembly: &'a Assembly<N>,
    overlap: &Overlap,
    own: Range<u64>,
) -> impl Fn(usize) -> u64 + use<'a, N> {
    let mut numbers = vec![ABSENT; domain.mesh().ids.len()];
    own.clone().skip(overlap.copies.len()).zip(&assembly.nodes).for_each(|(row, &node)| numbers[node as usize] = row);
    domain.mesh().halo.exchange(&mut numbers);
    let copies: FxHashMap<u64, u64> =
        overlap.copies.iter().map(|&(ghost, _)| numbers[ghost as usize]).zip(own.clone()).collect();
    let nodes = &assembly.pattern.items;
    let original = overlap.extend(nodes.len(), move |entry| numbers[nodes[entry] as usize]);
    move |entry| match original(entry) {
        column if own.contains(&column) => column,
        column => copies.get(&column).copied().unwrap_or(column),
    }
}
