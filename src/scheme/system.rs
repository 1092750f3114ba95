//! The Newton system on a set of nodes, solved by PETSc.
//!
//! The set includes layers of idle nodes, as identity rows, so that the pattern and MUMPS's
//! ordering outlast the moves of the front.

use super::{Failure, Work};
use crate::fem::{Assembly, Domain, Node, Role};
use crate::petsc::{Matrix, Outcome, Purpose, Solver};

const ABSENT: u64 = u64::MAX;

/// How the Newton system is solved.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Solve {
    /// With new factors of the assembled Jacobian, or a new multigrid hierarchy.
    Factor,
    /// With the Jacobian and the factors of the last `Factor`: a chord step.
    Chord,
    /// With incomplete factors of the assembled Jacobian. They cost little, and suffice near the front.
    Light,
}

pub struct System<const N: usize> {
    pub assembly: Assembly<N>,
    /// By [`Purpose`].
    linked: [Option<Linked>; 2],
}

/// The matrix that PETSc holds. It survives a change of the assembly's rows until the next one is filled.
struct Linked {
    solver: Solver,
    nodes: Vec<u32>,
    is_current: bool,
    /// For each of PETSc's entries, in its two blocks, the index into the assembled Jacobian.
    sources: [Vec<u32>; 2],
    /// By row: the node's role, and the scales of its equation and of its unknown, when last filled.
    scalings: Vec<(Role, f64, f64)>,
}

impl<const N: usize> System<N> {
    pub fn new(domain: &Domain<N>, nodes: Vec<u32>) -> Self {
        Self { assembly: Assembly::new(domain, nodes), linked: [None, None] }
    }

    pub fn change_rows(&mut self, domain: &Domain<N>, nodes: Vec<u32>) {
        self.assembly = Assembly::default();
        self.assembly = Assembly::new(domain, nodes);
        self.linked.iter_mut().flatten().for_each(|linked| linked.is_current = false);
    }

    /// Collective. Numbers the rows across the ranks and gives PETSc the pattern.
    fn link(&self, domain: &Domain<N>, purpose: Purpose) -> Result<Linked, Failure> {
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
        let solver = Solver::new(comm, matrix, purpose)?;
        Ok(Linked { solver, nodes: nodes.clone(), is_current: true, sources, scalings: Vec::new() })
    }

    /// Collective. Scales the assembled Jacobian so that every unknown is in the units of a value and
    /// every row has size one. Rows near the front are otherwise many orders smaller than the rest.
    fn equilibrate(&mut self, domain: &Domain<N>, nodes: &[Node]) -> Vec<(Role, f64, f64)> {
        let Assembly { nodes: row_nodes, pattern, jacobian, .. } = &mut self.assembly;
        let mut column_scales = vec![0.0; nodes.len()];
        for (row, node) in row_nodes.iter().map(|&node| node as usize).enumerate() {
            let around = || pattern.range(row).map(|entry| (&nodes[pattern.items[entry] as usize], jacobian[entry]));
            let by_values = || around().filter(|(other, _)| other.role == Role::WET).map(|(_, slope)| slope.abs());
            column_scales[node] = match nodes[node].role {
                Role::WET => 1.0,
                Role::SLIDING => -around().map(|(other, _)| other.value).fold(0.0, f64::max),
                Role::HELD => -Some(by_values().sum::<f64>()).filter(|&size| size > 1e-280).unwrap_or(1.0),
                _ => 0.0,
            };
        }
        domain.mesh().halo.exchange(&mut column_scales);
        let scale_row = |(row, &node): (usize, &u32)| {
            let (entries, columns) = (&mut jacobian[pattern.range(row)], pattern.row(row));
            entries.iter_mut().zip(columns).for_each(|(entry, &column)| *entry *= column_scales[column as usize]);
            let (size, column_scale) =
                (entries.iter().map(|entry| entry.abs()).sum::<f64>(), column_scales[node as usize]);
            let row_scale = if column_scale != 0.0 && size > 1e-290 { 1.0 / size } else { 0.0 };
            for (entry, &column) in entries.iter_mut().zip(columns) {
                *entry = if row_scale == 0.0 { f64::from(column == node) } else { *entry * row_scale };
            }
            (nodes[node as usize].role, row_scale, column_scale)
        };
        row_nodes.iter().enumerate().map(scale_row).collect()
    }

    /// Collective. Solves for the assembled residual, and calls `apply` with each owned node whose role
    /// the matrix knows and the update of its unknown.
    pub fn solve(
        &mut self,
        domain: &Domain<N>,
        nodes: &mut [Node],
        how: Solve,
        work: &mut Work,
        mut apply: impl FnMut(&mut Node, f64),
    ) -> Result<(), Failure> {
        let purpose = if how == Solve::Light { Purpose::Band } else { Purpose::Whole };
        let kept = self.linked[purpose as usize].take().filter(|linked| linked.is_current || how == Solve::Chord);
        let mut linked = kept.map_or_else(|| self.link(domain, purpose), Ok)?;
        if how != Solve::Chord {
            linked.scalings = self.equilibrate(domain, nodes);
            let (jacobian, sources) = (&self.assembly.jacobian, &linked.sources);
            linked.solver.matrix.fill(|block, values| {
                values.iter_mut().zip(&sources[block]).for_each(|(value, &entry)| *value = jacobian[entry as usize]);
            })?;
        }
        let Linked { solver, nodes: row_nodes, scalings, .. } = self.linked[purpose as usize].insert(linked);
        let residual =
            |node: u32| self.assembly.row_of(node as usize).map_or(0.0, |row| self.assembly.rows[row].residual);
        let right: Vec<f64> =
            row_nodes.iter().zip(&*scalings).map(|(&node, &(_, scale, _))| -scale * residual(node)).collect();
        let mut update = vec![0.0; right.len()];

        // Incomplete factors depend on the partition, so only a fully converged solve does not.
        let (tolerance, limit) = if how == Solve::Light { (1e-11, 120) } else { (1e-7, 600) };
        work.linear_solves += 1;
        work.band_solves += u64::from(how == Solve::Light);

        match solver.solve(&right, &mut update, tolerance, limit, how != Solve::Chord)? {
            Outcome::Solved { iterations } => work.krylov_iterations += iterations,
            Outcome::Unconverged => return Err(Failure::Stalled("the linear solver does not converge".into())),
            Outcome::Failed(cause) => return Err(Failure::Stalled(cause)),
        }
        work.factorizations += u64::from(how == Solve::Factor);
        for ((&node, &(role, _, scale)), change) in row_nodes.iter().zip(&*scalings).zip(update) {
            if role.has_unknown() && nodes[node as usize].role == role {
                apply(&mut nodes[node as usize], scale * change);
            }
        }
        domain.mesh().halo.exchange(nodes);
        Ok(())
    }
}
