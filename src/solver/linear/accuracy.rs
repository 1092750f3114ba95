//! How far the linear systems of one step are solved.

use super::linked::Linked;
use crate::parallel::Comm;
use crate::problem::state::{Node, Role};

/// Incomplete and old factors depend on the partition and on the past, so only a fully converged solve does not.
const FULLY: f64 = 1e-11;
/// Every solve gains this much, or it would slow Newton's method.
const AT_LEAST: f64 = 1e-5;

/// Solves the largest update of a step [`FULLY`], and a smaller one to the same error.
#[derive(Debug, Default)]
pub struct Accuracy {
    largest: f64,
    given: Option<f64>,
}

impl Accuracy {
    /// For solves that each gain this `factor`.
    pub fn of(factor: f64) -> Self {
        Self { largest: 0.0, given: Some(factor) }
    }

    /// Collective. The factor by which the residual must fall. An update is measured node by node against the unknown
    /// itself, so that a thin film counts as much as the peak.
    pub(super) fn tolerance(&mut self, comm: Comm, linked: &Linked, right: &[f64], nodes: &[Node]) -> f64 {
        if let Some(factor) = self.given {
            return factor;
        }
        let rows = linked.nodes.iter().zip(&linked.scalings).zip(&right[linked.overlap.copies.len()..]);
        let sizes = rows.map(|((&node, scaling), right)| match scaling.role {
            Role::WET => (right * scaling.column / nodes[node as usize].value).abs(),
            Role::SLIDING => (right * scaling.column).abs(),
            _ => 0.0,
        });
        let [size] = comm.max([sizes.fold(0.0, f64::max).min(1.0)]);
        self.largest = self.largest.max(size);
        if size > 0.0 { (FULLY * self.largest / size).min(AT_LEAST) } else { FULLY }
    }
}
