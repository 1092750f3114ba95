//! How far a state is from solving a step, and where the mass went.

use super::Assembly;
use super::constants::NET_SHARE;
use crate::problem::Model;
use crate::problem::state::{NOBODY, Node, Role};
use crate::tracked::Equations;

/// Sums over all ranks for one assembled state, in units of mass.
#[repr(C)]
#[derive(Clone, Copy, Debug, Default, bytemuck::Pod, bytemuck::Zeroable)]
pub struct Balance {
    /// Σ |r_i| over the nodes whose value is not given.
    pub residual: f64,
    /// Σ r_i over the same: the mass that the step creates.
    pub net: f64,
    /// Σ V_i |δu_i| of the update that led to this state; infinite if that was not one of Newton's on all nodes.
    pub update: f64,
    /// What these are measured against: the larger of the old and the new mass.
    pub scale: f64,
    pub mass: f64,
    /// The mass that the source added in the step, and that came in through the boundary.
    pub source: f64,
    pub inflow: f64,
    /// The front nodes that could not move far enough, and the mass that they handed to their heirs.
    pub held_nodes: f64,
    pub handed: f64,
    /// The mass that diffusion and reactions moved, summed over the nodes without its sign. Loads have no time error.
    pub moved: f64,
    /// The same for what came and went through the walls and by the source.
    passed: f64,
    /// What held nodes with no heir are left with, without and with its sign, and the old sinks of the empty nodes.
    unclaimed: [f64; 2],
    idle_sinks: f64,
}

/// The part of the balance that the new state does not change. The first fields are of this rank.
#[derive(Debug, Default)]
pub struct Opening {
    pub mass: f64,
    pub source: f64,
    pub inflow: f64,
    pub moved: f64,
    /// By owned node, what the sinks would take in the step at their old rate; empty without sinks.
    pub sinks: Vec<f64>,
    /// The owned nodes that wells pump from, and their part of its demand.
    pub wells: Vec<(usize, f64)>,
    /// By owned node, what the old level's elements add by the source; empty if there is no budget to split.
    pub reacted: Vec<f64>,

    /// The rest is of all ranks. A mass under this has died out.
    pub least_scale: f64,
    pub whole_mass: f64,
    pub wet_nodes: f64,
    pub has_sinks: bool,
    /// See [`overdraft`](super::opening::overdraft).
    pub overdraft: f64,
}

impl Balance {
    /// This rank's part of the sums.
    pub(super) fn of_rank<const N: usize>(
        equations: &Equations<N>,
        opening: &Opening,
        assembly: &Assembly<N>,
        nodes: &[Node],
        update: Option<f64>,
    ) -> Self {
        let (model, duration) = (equations.model, equations.new_level().duration);
        let &Opening { mass: scale, source, inflow, moved, .. } = opening;
        let (source, update) = (source + assembly.tally.source, update.unwrap_or(f64::INFINITY));
        let passed = opening.source.abs() + inflow.abs();
        let mut sums = Self { scale, source, inflow, moved, passed, update, ..Self::default() };
        for (node, row) in assembly.iter() {
            let state = &nodes[node];
            sums.mass += row.mass;
            sums.source += duration * row.source;
            sums.moved += row.driven.abs();
            if equations.demand(node) > 0.0 {
                sums.inflow -= equations.demand(node) * assembly.met(node);
            }
            if state.role == Role::PRESCRIBED {
                (sums.inflow, sums.passed) = (sums.inflow + row.residual, sums.passed + row.residual.abs());
                continue;
            }
            (sums.residual, sums.net) = (sums.residual + row.residual.abs(), sums.net + row.residual);
            if state.role == Role::HELD && state.heir == NOBODY {
                sums.unclaimed = [sums.unclaimed[0] + state.handed.abs(), sums.unclaimed[1] + state.handed];
            } else if state.role == Role::HELD {
                (sums.held_nodes, sums.handed) = (sums.held_nodes + 1.0, sums.handed + state.handed.abs());
            }
            if state.value == 0.0 && !state.is_monotone() {
                sums.idle_sinks += opening.sinks.get(node).unwrap_or(&0.0);
            }
        }
        for node in equations.leaks.nodes().filter(|&node| assembly.row_of(node).is_some()) {
            let loss = equations.leaks.loss(node, model.u(&nodes[node]));
            (sums.inflow, sums.passed) = (sums.inflow - loss, sums.passed + loss.abs());
        }
        // What a well takes counts as a source.
        for &(node, demand) in &opening.wells {
            let taken = demand * assembly.met(node);
            (sums.source, sums.inflow) = (sums.source - taken, sums.inflow + taken);
        }
        sums
    }

    /// Completes the sums over all ranks.
    pub(super) fn closed<const N: usize>(self, model: &Model<N>, opening: &Opening) -> Self {
        let mut sums = self;
        // Where a blob dies in mid-step, its sink takes what was there, and the rest is unmet.
        let [unclaimed, net] = sums.unclaimed;
        if unclaimed <= sums.idle_sinks && (model.source.is_some() || !model.case.scheme.method.has_zone()) {
            sums.source += net;
        } else {
            (sums.residual, sums.update, sums.net) =
                (sums.residual + unclaimed, sums.update + unclaimed, sums.net + net);
        }
        Self { scale: sums.mass.abs().max(sums.scale.abs()).max(opening.least_scale), ..sums }
    }

    pub fn relative_residual(&self) -> f64 {
        if self.residual == 0.0 { 0.0 } else { self.residual / self.scale }
    }

    /// The one test of convergence: the residual is small, or the update from the `last` state was, and has hardly lowered it.
    /// In a long step the rounding of u leaves a residual that no update removes, but then the update is that rounding.
    pub(super) fn has_converged(&self, last: Self, tolerance: f64) -> bool {
        // A matrix that has lost the mass in its rounding gives no update either, but leaves the sum of the residuals.
        let is_kept = self.net.abs() <= tolerance.powf(0.75) * (self.scale + self.passed);
        let update = if is_kept && last.residual > 0.0 && self.residual > 0.1 * last.residual {
            self.update
        } else {
            f64::INFINITY
        };
        self.residual.max(self.net.abs() / NET_SHARE).min(update) <= tolerance * self.scale
    }
}
