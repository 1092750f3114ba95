//! An assembled Jacobian as PETSc holds it: numbered across the ranks, scaled, and with a solver.

use super::Failure;
use super::overlap::Overlap;
use crate::fem::{Assembly, Domain, Model, Node, Role};
use crate::petsc::{Matrix, Purpose, Solver};
use rustc_hash::FxHashMap;
use std::iter::repeat_n;
use std::ops::Range;

const ABSENT: u64 = u64::MAX;

/// A row's role when the matrix was filled, and the scales of its equation and of its unknown.
#[derive(Clone, Copy, Debug)]
pub(super) struct Scaling {
    pub role: Role,
    pub row: f64,
    pub column: f64,
}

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
    pub fn new<const N: usize>(domain: &Domain<N>, assembly: &Assembly<N>, purpose: Purpose) -> Result<Self, Failure> {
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

    /// Collective. Takes a `jacobian` that [`equilibrate`] has scaled.
    pub fn fill(&mut self, jacobian: &[f64], scalings: Vec<Scaling>) -> Result<(), Failure> {
        self.scalings = scalings;
        let value_of = self.overlap.extend(jacobian.len(), |entry| jacobian[entry]);
        Ok(self.solver.matrix.fill(|block, values| {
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
    /// the change of its unknown in the scaled `solution`. Exchanges the halo.
    pub fn update<const N: usize>(
        &self,
        domain: &Domain<N>,
        nodes: &mut [Node],
        solution: &[f64],
        mut apply: impl FnMut(&mut Node, f64),
    ) {
        let solution = &solution[self.overlap.copies.len()..];
        domain.mesh().halo.update(nodes, self.nodes.iter().map(|&node| node as usize), |nodes, row, node| {
            let Scaling { role, column, .. } = self.scalings[row];
            if role.has_unknown() && nodes[node].role == role {
                apply(&mut nodes[node], column * solution[row]);
            }
        });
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

/// Collective. Scales the assembled Jacobian so that every unknown is in the units of a value and
/// every row has size one. Rows near the front are otherwise many orders smaller than the rest.
pub(super) fn equilibrate<const N: usize>(
    domain: &Domain<N>,
    assembly: &mut Assembly<N>,
    nodes: &[Node],
    model: &Model<N>,
) -> Vec<Scaling> {
    let Assembly { nodes: row_nodes, pattern, jacobian, .. } = assembly;
    let larger = |a: [f64; 2], node: &Node| [a[0].max(node.value), a[1].max(node.power)];
    let [top, top_power] = domain.comm.max(nodes.iter().fold([0.0; 2], larger));
    // Where u and the value are of very different sizes, the unknown is in the units of u, as the mass is.
    let unit = |node: &Node| match (node.value / top) / (node.power / top_power) {
        ratio if model.exponent() < 1.0 && ratio > 0.0 => (10.0 * ratio).min(1.0),
        ratio if model.has_soft_front() && ratio.is_finite() => (0.1 * ratio).max(1.0),
        _ => 1.0,
    };
    let mut column_scales = vec![0.0; nodes.len()];
    domain.mesh().halo.update(&mut column_scales, row_nodes.iter().map(|&node| node as usize), |scales, row, node| {
        let around = || pattern.range(row).map(|entry| (&nodes[pattern.items[entry] as usize], jacobian[entry]));
        let by_values =
            || around().filter(|(other, _)| other.role == Role::WET).map(|(other, slope)| slope.abs() * unit(other));
        scales[node] = match nodes[node].role {
            Role::WET => unit(&nodes[node]),
            Role::SLIDING => {
                let wettest = around().map(|(other, _)| other).max_by(|a, b| a.value.total_cmp(&b.value));
                wettest.filter(|other| other.is_wet()).map_or(0.0, |other| -unit(other) / other.value)
            }
            Role::HELD => -Some(by_values().sum::<f64>()).filter(|&size| size > 1e-280).unwrap_or(1.0),
            _ => 0.0,
        };
    });
    let scale_row = |(row, &node): (usize, &u32)| {
        let (entries, columns) = (&mut jacobian[pattern.range(row)], pattern.row(row));
        entries.iter_mut().zip(columns).for_each(|(entry, &column)| *entry *= column_scales[column as usize]);
        let (size, column_scale) = (entries.iter().map(|entry| entry.abs()).sum::<f64>(), column_scales[node as usize]);
        // Where u underflows, a node has no hold on its own equation.
        let has_pivot = entries.iter().zip(columns).any(|(&entry, &column)| column == node && entry != 0.0);
        let row_scale = if has_pivot && size > 1e-290 { 1.0 / size } else { 0.0 };
        for (entry, &column) in entries.iter_mut().zip(columns) {
            *entry = if row_scale == 0.0 { f64::from(column == node) } else { *entry * row_scale };
        }
        Scaling { role: nodes[node as usize].role, row: row_scale, column: column_scale }
    };
    row_nodes.iter().enumerate().map(scale_row).collect()
}
