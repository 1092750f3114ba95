//! The Newton system on a set of nodes, solved by PETSc.
//!
//! The set includes a layer of idle nodes, as identity rows, so that the pattern and MUMPS's
//! ordering outlast the moves of the front.

use super::{Failure, Work};
use crate::fem::{Assembly, Domain, Node, Role};
use crate::petsc::{Matrix, Outcome, Solver};

const ABSENT: u64 = u64::MAX;
/// Newton's method needs no more of an iterative solver, and a direct one gives all digits at once.
const TOLERANCE: f64 = 1e-7;
const MOST_ITERATIONS: u32 = 400;

pub struct System<const N: usize> {
    pub assembly: Assembly<N>,
    /// By owned node.
    has_row: Vec<bool>,
    linked: Option<Linked>,
    /// The equilibration of the matrix that PETSc holds: by row, and by node for the columns.
    row_scales: Vec<f64>,
    column_scales: Vec<f64>,
}

struct Linked {
    solver: Solver,
    /// For each of PETSc's entries, in its two blocks, the index into the assembled Jacobian.
    sources: [Vec<u32>; 2],
}

impl<const N: usize> System<N> {
    pub fn new(domain: &Domain<N>, has_row: Vec<bool>) -> Self {
        let nodes = (0..).zip(&has_row).filter(|&(_, &has)| has).map(|(node, _)| node).collect();
        let assembly = Assembly::new(&domain.region, nodes);
        Self { assembly, has_row, linked: None, row_scales: Vec::new(), column_scales: Vec::new() }
    }

    pub fn has_row(&self, node: usize) -> bool {
        self.has_row[node]
    }

    /// Collective. Numbers the rows across the ranks and gives PETSc the pattern.
    fn link(&self, domain: &Domain<N>) -> Result<Linked, Failure> {
        let (comm, Assembly { nodes, pattern, .. }) = (domain.comm, &self.assembly);
        let counts = comm.gather(nodes.len() as u64);
        let first: u64 = counts[..comm.rank].iter().sum();
        let own = first..first + nodes.len() as u64;
        let mut numbers = vec![ABSENT; domain.mesh().ids.len()];
        own.clone().zip(nodes).for_each(|(number, &node)| numbers[node as usize] = number);
        domain.mesh().halo.exchange(&mut numbers);

        let (mut starts, mut columns, mut sources) = (vec![0], Vec::new(), [Vec::new(), Vec::new()]);
        let mut entries = Vec::new();
        for row in 0..nodes.len() {
            entries.extend(pattern.range(row).map(|entry| (numbers[pattern.items[entry] as usize], entry as u32)));
            entries.sort_unstable();
            for (column, entry) in entries.drain(..).filter(|&(column, _)| column != ABSENT) {
                columns.push(column);
                sources[usize::from(!own.contains(&column))].push(entry);
            }
            starts.push(columns.len() as u32);
        }
        let matrix = Matrix::new(comm, own, counts.iter().sum(), &starts, &columns)?;
        Ok(Linked { solver: Solver::new(comm, matrix)?, sources })
    }

    /// Collective. Scales the assembled Jacobian so that every unknown is in the units of a value and
    /// every row has size one. Rows near the front are otherwise many orders smaller than the rest.
    fn equilibrate(&mut self, domain: &Domain<N>, nodes: &[Node]) {
        let Assembly { nodes: row_nodes, pattern, jacobian, .. } = &mut self.assembly;
        self.column_scales.clear();
        self.column_scales.resize(nodes.len(), 0.0);
        for (row, node) in row_nodes.iter().map(|&node| node as usize).enumerate() {
            let around = || pattern.range(row).map(|entry| (&nodes[pattern.items[entry] as usize], jacobian[entry]));
            self.column_scales[node] = match nodes[node].role {
                Role::WET => 1.0,
                Role::SLIDING => -around().map(|(other, _)| other.value).fold(0.0, f64::max),
                Role::HELD => {
                    match around().filter(|(other, _)| other.role == Role::WET).map(|(_, d)| d.abs()).sum::<f64>() {
                        size if size > 1e-280 => -size,
                        _ => -1.0,
                    }
                }
                _ => 0.0,
            };
        }
        domain.mesh().halo.exchange(&mut self.column_scales);
        self.row_scales.clear();
        for (row, &node) in row_nodes.iter().enumerate() {
            let (entries, columns) = (&mut jacobian[pattern.range(row)], pattern.row(row));
            entries.iter_mut().zip(columns).for_each(|(entry, &column)| *entry *= self.column_scales[column as usize]);
            let size: f64 = entries.iter().map(|entry| entry.abs()).sum();
            if self.column_scales[node as usize] != 0.0 && size > 1e-290 {
                entries.iter_mut().for_each(|entry| *entry /= size);
                self.row_scales.push(1.0 / size);
            } else {
                entries.iter_mut().zip(columns).for_each(|(entry, &column)| *entry = f64::from(column == node));
                self.row_scales.push(0.0);
            }
        }
    }

    /// Collective. The Newton update of each row's unknown for the assembled residual: with the
    /// assembled Jacobian if `renew`, and otherwise with the last one and its factors.
    pub fn solve(
        &mut self,
        domain: &Domain<N>,
        nodes: &[Node],
        renew: bool,
        work: &mut Work,
    ) -> Result<Vec<f64>, Failure> {
        if renew {
            self.equilibrate(domain, nodes);
        }
        let linked = match self.linked.take() {
            Some(linked) => linked,
            None => self.link(domain)?,
        };
        let Linked { solver, sources } = self.linked.insert(linked);
        if renew {
            let jacobian = &self.assembly.jacobian;
            solver.matrix.fill(|block, values| {
                values.iter_mut().zip(&sources[block]).for_each(|(value, &entry)| *value = jacobian[entry as usize]);
            })?;
            work.factorizations += 1;
        }
        let right: Vec<f64> =
            self.assembly.rows.iter().zip(&self.row_scales).map(|(row, scale)| -row.residual * scale).collect();
        let mut update = vec![0.0; right.len()];
        work.linear_solves += 1;
        match solver.solve(&right, &mut update, TOLERANCE, MOST_ITERATIONS, renew)? {
            Outcome::Solved { iterations } => work.krylov_iterations += iterations,
            Outcome::Unconverged => return Err(Failure::Stalled("the linear solver does not converge".into())),
            Outcome::Failed(cause) => return Err(Failure::Stalled(cause)),
        }
        update
            .iter_mut()
            .zip(&self.assembly.nodes)
            .for_each(|(change, &node)| *change *= self.column_scales[node as usize]);
        Ok(update)
    }
}
