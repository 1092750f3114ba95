//! How far a state is from solving a step, and where the mass went.

use crate::fem::{Assembly, Equations, NOBODY, Node, Role};

/// The net error of a step may be this share of the tolerance, so that it stays small over many steps.
const NET_SHARE: f64 = 0.02;

/// Sums over all ranks for one assembled state, in units of mass.
#[derive(Clone, Copy, Debug, Default)]
pub struct Balance {
    /// Σ |r_i| over all nodes, beyond what the rounding of the values accounts for.
    pub residual: f64,
    /// Σ r_i: the mass that the step creates.
    pub net: f64,
    /// What the residual is measured against: the larger of the old and the new mass.
    pub scale: f64,
    pub mass: f64,
    /// The mass that the source added in the step, and that came in through the boundary.
    pub source: f64,
    pub inflow: f64,
    /// Front nodes that could not move far enough, and the mass that they handed to their heirs.
    pub held_nodes: u64,
    pub handed: f64,
}

/// The part of the balance that the new state does not change, on this rank.
#[derive(Debug, Default)]
pub(super) struct Opening {
    pub mass: f64,
    pub source: f64,
    pub inflow: f64,
    /// By owned node, what the sinks would take in the step at their old rate; empty without sinks.
    pub sinks: Vec<f64>,
}

impl Balance {
    /// Collective.
    pub(super) fn new<const N: usize>(
        equations: &Equations<N>,
        opening: &Opening,
        assembly: &Assembly<N>,
        nodes: &[Node],
    ) -> Self {
        let duration = equations.interval.theta * equations.interval.length();
        let (mut residual, mut net, mut mass, mut source, mut inflow) = (0.0, 0.0, 0.0, opening.source, opening.inflow);
        let (mut held, mut handed, mut unclaimed, mut unclaimed_net, mut idle_sinks) = (0.0, 0.0, 0.0, 0.0, 0.0);
        for (node, row) in assembly.iter() {
            let state = &nodes[node];
            mass += row.mass;
            source += duration * row.source;
            if state.role == Role::PRESCRIBED {
                inflow += row.residual;
                continue;
            }
            // Written so that a NaN survives.
            let excess = row.residual.abs() - 4.0 * f64::EPSILON * (row.stiffness * state.value).abs();
            residual += if excess < 0.0 { 0.0 } else { excess };
            net += row.residual;
            if state.role == Role::HELD && state.heir == NOBODY {
                unclaimed += state.handed.abs();
                unclaimed_net += state.handed;
            } else if state.role == Role::HELD {
                held += 1.0;
                handed += state.handed.abs();
            }
            if state.value == 0.0 {
                idle_sinks += opening.sinks.get(node).unwrap_or(&0.0);
            }
        }
        let [
            mut residual,
            mut net,
            mass,
            mut source,
            inflow,
            held,
            handed,
            unclaimed,
            unclaimed_net,
            idle_sinks,
            old_mass,
        ] = (equations.domain.comm).sum([
            residual,
            net,
            mass,
            source,
            inflow,
            held,
            handed,
            unclaimed,
            unclaimed_net,
            idle_sinks,
            opening.mass,
        ]);
        // Where a blob dies in mid-step, the sink takes what was there, not what its rate says.
        if unclaimed <= idle_sinks {
            source += unclaimed_net;
        } else {
            (residual, net) = (residual + unclaimed, net + unclaimed_net);
        }
        Self {
            residual,
            net,
            scale: mass.abs().max(old_mass.abs()),
            mass,
            source,
            inflow,
            held_nodes: held as u64,
            handed,
        }
    }

    pub fn relative_residual(&self) -> f64 {
        if self.residual == 0.0 { 0.0 } else { self.residual.max(self.net.abs()) / self.scale }
    }

    pub fn is_within(&self, tolerance: f64) -> bool {
        self.residual <= tolerance * self.scale && self.net.abs() <= (NET_SHARE * tolerance).max(2e-15) * self.scale
    }
}
