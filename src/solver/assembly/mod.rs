//! Threaded assembly of the residual and the Jacobian on a set of rows.

mod chunk;
mod edges;
mod interior;
mod nodal;
#[cfg(test)]
mod tests;

use crate::mesh::Adjacency;
use crate::monotone::Gains;
use crate::numerics::{Dual, Scalar};
use crate::problem::Domain;
use crate::problem::state::Node;
use crate::tracked::Equations;
use crate::tracked::cell::Level;
use chunk::{Chunk, cut};
use edges::Tally;
use rayon::prelude::*;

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
    /// Empty until there are elements to assemble.
    chunks: Vec<Chunk<N>>,
    /// By monotone edge.
    transfers: Vec<Dual<f64, 2>>,
    /// Under a law, the flows that the Jacobian was made from.
    gains: Gains<N>,
    pub tally: Tally,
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
        let (rows, jacobian) = (vec![Row::default(); nodes.len()], vec![0.0; pattern.items.len()]);
        Self { nodes, pattern, rows, jacobian, row_of, ..Self::default() }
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
        self.add_cells::<f64>(equations, equations.old_level(), equations.old);
        equations.monotone.iter().for_each(|monotone| self.add_old_edges(monotone));
    }

    /// Assembles the whole residual at the state `nodes`, and the Jacobian if asked.
    pub fn new_level(&mut self, equations: &Equations<N>, nodes: &[Node], with_jacobian: bool) {
        let add_cells = match with_jacobian {
            true => Self::add_cells::<Dual<f64, N>>,
            false => Self::add_cells::<f64>,
        };
        let held = add_cells(self, equations, equations.new_level(), nodes);
        self.add_edges(equations, nodes, with_jacobian);
        self.add_nodal(equations, nodes, held, with_jacobian);
        self.leave_unmet(equations, nodes, with_jacobian);
    }

    /// Returns the held nodes among the rows, ascending.
    fn add_cells<T: Scalar>(&mut self, equations: &Equations<N>, level: Level, nodes: &[Node]) -> Vec<usize> {
        self.tally = Tally::default();
        if !equations.has_elements() {
            let known = |&node: &u32| Row { residual: equations.known[node as usize], ..Row::default() };
            self.rows.iter_mut().zip(self.nodes.iter().map(known)).for_each(|(row, known)| *row = known);
            if T::SLOPES > 0 {
                self.jacobian.fill(0.0);
            }
            return Vec::new();
        }
        if self.chunks.is_empty() {
            let chunks = cut::<N>(self.rows.len()).into_par_iter().with_max_len(1);
            self.chunks = chunks.map(|rows| Chunk::new(equations.domain, self, rows)).collect();
        }
        let (mut rows, mut jacobian) = (&mut self.rows[..], &mut self.jacobian[..]);
        let parts = self.chunks.iter().map(|chunk| {
            let part = rows.split_off_mut(..chunk.rows.len()).zip(jacobian.split_off_mut(..chunk.entries.len()));
            (chunk, part.expect("the chunks cover the rows"))
        });
        // A bridge hands out the chunks in their order, the small ones last.
        let held = parts
            .par_bridge()
            .map_init(Vec::new, |corners, (chunk, part)| chunk.assemble::<T>(equations, level, nodes, part, corners));
        let mut held: Vec<usize> = held.flatten_iter().collect();
        held.sort_unstable();
        held
    }
}
