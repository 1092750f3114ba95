//! Adds the monotone part to the rows, and leaves unmet what a dry node's sinks ask for.

use super::{Assembly, Row};
use crate::monotone::{Closed, Monotone};
use crate::numerics::{Dual, Number};
use crate::parallel::shared;
use crate::problem::state::{Node, Role};
use crate::tracked::Equations;
use rayon::prelude::*;
use rustc_hash::{FxHashMap, FxHashSet};

/// The rows that one thread takes at a time.
const BLOCK: usize = 1024;

/// What the monotone part of one level adds to this rank's ledger, in units of mass.
#[derive(Debug, Default)]
pub struct Tally {
    pub source: f64,
    /// The dry nodes whose equations ask for 0 or less.
    pub kept_dry: FxHashSet<usize>,
    /// Those that would need a negative u, and the mass that they lack.
    pub overdrawn: Vec<(usize, f64)>,
    /// By dry node, the share that it meets of what its pump and its sinks ask for.
    pub met: FxHashMap<usize, f64>,
}

impl<const N: usize> Assembly<N> {
    pub(super) fn add_old_edges(&mut self, monotone: &Monotone<N>) {
        self.gains = monotone.old_gains();
        for (row, &node) in self.rows.iter_mut().zip(&self.nodes) {
            let opened = monotone.opened(node as usize);
            row.residual += opened.outflow - opened.source - opened.mass;
            (row.mass, row.driven) = (row.mass + opened.mass, row.driven + opened.outflow - opened.source);
            self.tally.source += opened.source;
        }
    }

    pub(super) fn add_edges(&mut self, equations: &Equations<N>, nodes: &[Node], with_jacobian: bool) {
        let Some(monotone) = &equations.monotone else { return };
        // A band has too few rows for all edges to be worth computing.
        let has_most = 2 * self.rows.len() > equations.known.len();
        let law = equations.domain.law();
        let u = || nodes.iter().map(|node| equations.model.u(node)).collect();
        let gains = law.map(|law| monotone.gains(law, u(), 1, &self.gains));
        if has_most && law.is_none() {
            monotone.transfers(nodes, &mut self.transfers);
        }
        let Self { nodes: row_nodes, pattern, rows, jacobian, transfers, .. } = self;
        let per_unknown = |state: &Node| match state.role {
            Role::MONOTONE => 1.0,
            Role::WET => equations.model.nodal_u(state, Dual::<f64, 1>::unknown(state.value, 0)).slope(0),
            _ => 0.0,
        };
        // Whole nodes would mostly be waited for.
        let per_unknowns: Vec<f64> = if has_most { shared(nodes).map(per_unknown).collect() } else { Vec::new() };
        let add = |index: usize, row: &mut Row, entries: &mut [f64]| {
            let (node, columns) = (row_nodes[index] as usize, pattern.row(index));
            let couple = |offset: usize, slope: f64| {
                if with_jacobian {
                    let other = columns[offset] as usize;
                    entries[offset] +=
                        slope * per_unknowns.get(other).copied().unwrap_or_else(|| per_unknown(&nodes[other]));
                }
            };
            let Closed { mass, outflow, source, slope } = match &gains {
                Some(gains) => monotone.closed_with_gains(gains, (node, &nodes[node]), couple),
                None if has_most => monotone.closed((node, &nodes[node]), |edge| transfers[edge], couple),
                None => monotone.closed_alone(node, &nodes[node], nodes, couple),
            };
            row.residual += mass + outflow - source;
            (row.mass, row.driven) = (row.mass + mass, row.driven + outflow - source);
            if with_jacobian {
                let own = slope * per_unknown(&nodes[node]);
                entries[columns.partition_point(|&column| (column as usize) < node)] += own;
            }
            source
        };
        let mut rest = &mut jacobian[..];
        let blocks = rows.chunks_mut(BLOCK).zip((0..).step_by(BLOCK)).map(|(rows, first)| {
            let length = pattern.starts[first + rows.len()] - pattern.starts[first];
            (first, rows, rest.split_off_mut(..length as usize).expect("the pattern covers the rows"))
        });
        let add_block = |(first, rows, entries): (usize, &mut [Row], &mut [f64])| {
            let (mut source, start) = (0.0, pattern.starts[first] as usize);
            for (index, row) in (first..).zip(rows).filter(|&(index, _)| nodes[row_nodes[index] as usize].is_pinned()) {
                let range = pattern.range(index);
                source += add(index, row, &mut entries[range.start - start..range.end - start]);
            }
            source
        };
        let sources: Vec<f64> = blocks.collect::<Vec<_>>().into_par_iter().map(add_block).collect();
        self.tally.source += sources.iter().sum::<f64>();
        if let Some(gains) = gains.filter(|_| with_jacobian) {
            self.gains = gains;
        }
    }

    /// A dry monotone node with a positive residual stays dry, and its sinks share what arrives. So do those at a
    /// wall that is held at 0, which gives them nothing.
    pub(super) fn leave_unmet(&mut self, equations: &Equations<N>, nodes: &[Node], with_jacobian: bool) {
        let Some(monotone) = &equations.monotone else { return };
        for (index, (row, &node)) in self.rows.iter_mut().zip(&self.nodes).enumerate() {
            let (node, columns) = (node as usize, self.pattern.row(index));
            if !(row.residual > 0.0 && nodes[node].value == 0.0 && nodes[node].is_monotone()) {
                continue;
            }
            let (thirst, demand) = (monotone.opened(node).thirst, equations.demand(node));
            let unmet = row.residual.min(thirst + demand);
            if unmet > 0.0 {
                self.tally.source += unmet * (thirst / (thirst + demand));
                self.tally.met.insert(node, 1.0 - unmet / (thirst + demand));
            }
            if nodes[node].role == Role::PRESCRIBED {
                row.residual -= unmet;
                continue;
            }
            self.tally.overdrawn.extend((row.residual > unmet).then_some((node, row.residual - unmet)));
            self.tally.kept_dry.insert(node);
            row.residual = 0.0;
            if with_jacobian {
                let entries = self.jacobian[self.pattern.range(index)].iter_mut().zip(columns);
                entries.filter(|&(_, &column)| column as usize != node).for_each(|(entry, _)| *entry = 0.0);
            }
        }
    }

    /// The share of their demands that the pump and the sinks at an owned node take, in the state that was last assembled.
    pub fn met(&self, node: usize) -> f64 {
        self.tally.met.get(&node).copied().unwrap_or(1.0)
    }
}
