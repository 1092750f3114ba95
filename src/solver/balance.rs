//! How far a state is from solving a step, and where the mass went.

use super::Assembly;
use crate::mesh::geometry::spacing;
use crate::problem::state::{NOBODY, Node, Role};
use crate::tracked::Equations;

/// The net error of a step may be this share of the tolerance, so that it stays small over many steps.
const NET_SHARE: f64 = 0.02;
/// It is never asked to be below this share of the mass, which is the rounding of its sum.
const LEAST_NET: f64 = 2e-15;

/// The relative error that a computed term may carry.
const ROUNDING: f64 = 4.0 * f64::EPSILON;
/// A source takes more operations.
const SOURCE_ROUNDING: f64 = 4.0 * ROUNDING;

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
    /// The mass that diffusion and reactions moved, summed over the nodes without its sign. Loads have no time error.
    pub moved: f64,
}

/// The part of the balance that the new state does not change, on this rank.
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
}

/// What a balance is made of, in a form that one reduction can sum.
#[repr(C)]
#[derive(Clone, Copy, Default, bytemuck::Pod, bytemuck::Zeroable)]
struct Sums {
    residual: f64,
    net: f64,
    mass: f64,
    old_mass: f64,
    source: f64,
    inflow: f64,
    moved: f64,
    held: f64,
    handed: f64,
    /// What held nodes with no heir are left with, without and with its sign.
    unclaimed: f64,
    unclaimed_net: f64,
    /// The old sinks of the nodes that are now empty.
    idle_sinks: f64,
    /// How far `net` moves with the rounding of the front's place, and of the values beside a wall where u is given.
    place_rounding: f64,
    net_rounding: f64,
    /// The sum of the sizes of the monotone terms, and of how their source changes with the rounding of the head.
    gross: f64,
    by_head: f64,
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
        let &Opening { mass: old_mass, source, inflow, moved, .. } = opening;
        let mut sums = Sums { old_mass, source, inflow, moved, ..Sums::default() };
        (sums.source, sums.gross) = (sums.source + assembly.tally.source, assembly.tally.gross);
        sums.by_head = assembly.tally.by_head;
        let level_around = |node: usize| {
            let &Equations { model, domain, .. } = equations;
            let (around, size) = (domain.region.stencils.of(node), spacing::<N>(domain.node_measures[node]));
            around
                .map(|other| domain.mobility(model.u_pow_m(&nodes[other]), size) * model.u(&nodes[other]).abs())
                .fold(0.0, f64::max)
        };
        for (node, row) in assembly.iter() {
            let state = &nodes[node];
            sums.mass += row.mass;
            sums.source += duration * row.source;
            sums.moved += row.driven.abs();
            if equations.demand(node) > 0.0 {
                sums.inflow -= equations.demand(node) * assembly.met(node);
            }
            if state.role == Role::PRESCRIBED {
                sums.inflow += row.residual;
                sums.net_rounding += ROUNDING * equations.conductance(node) * level_around(node);
                continue;
            }
            sums.residual += row.residual_beyond_rounding(state);
            sums.net += row.residual;
            if state.role == Role::SLIDING {
                let u = equations.domain.region.neighbours(node).map(|other| equations.model.u(&nodes[other]));
                sums.place_rounding += ROUNDING * u.fold(0.0, f64::max) * equations.domain.capacity(node);
            }
            if state.role == Role::HELD && state.heir == NOBODY {
                sums.unclaimed += state.handed.abs();
                sums.unclaimed_net += state.handed;
            } else if state.role == Role::HELD {
                sums.held += 1.0;
                sums.handed += state.handed.abs();
            }
            if state.value == 0.0 && !state.is_monotone() {
                sums.idle_sinks += opening.sinks.get(node).unwrap_or(&0.0);
            }
        }
        for node in equations.leaks.nodes().filter(|&node| assembly.row_of(node).is_some()) {
            let loss = equations.leaks.loss(node, equations.model.u(&nodes[node]));
            (sums.inflow, sums.net_rounding) = (sums.inflow - loss, sums.net_rounding + SOURCE_ROUNDING * loss.abs());
        }
        // What a well takes counts as a source.
        for &(node, demand) in &opening.wells {
            let taken = demand * assembly.met(node);
            (sums.source, sums.inflow) = (sums.source - taken, sums.inflow + taken);
        }
        equations.domain.comm.sum_in_place(bytemuck::cast_slice_mut(std::slice::from_mut(&mut sums)));
        // Where a blob dies in mid-step, the sink takes what was there, not what its rate says.
        if sums.unclaimed <= sums.idle_sinks {
            sums.source += sums.unclaimed_net;
        } else {
            sums.residual += sums.unclaimed;
            sums.net += sums.unclaimed_net;
        }
        // A flow that is far larger than the mass is known less exactly than the change of mass that it leaves.
        let scale = sums.mass.abs().max(sums.old_mass.abs());
        let unbooked = sums.mass - sums.old_mass - sums.source - sums.inflow;
        let mut source_rounding = if equations.model.source.is_some() {
            SOURCE_ROUNDING * (sums.moved + sums.gross + sums.by_head)
        } else {
            0.0
        };
        // Towards a steady state, the flows of a step outgrow the mass without end, and the residual is measured against them.
        let case = &equations.model.case;
        if case.time.is_steady && (equations.model.source.is_some() || !case.boundaries.is_empty()) {
            let slack = case.scheme.tolerance * (sums.moved + sums.gross + sums.source.abs() + sums.inflow.abs());
            sums.residual = (sums.residual - slack).max(0.0);
            *(if equations.model.source.is_some() { &mut source_rounding } else { &mut sums.net_rounding }) += slack;
        }
        if sums.net.abs().max(unbooked.abs()) <= sums.net_rounding + source_rounding {
            *(if sums.net_rounding > source_rounding { &mut sums.inflow } else { &mut sums.source }) += unbooked;
            sums.net = 0.0;
        } else if sums.net.abs() <= sums.place_rounding + f64::EPSILON * sums.gross {
            sums.net = 0.0;
        }
        let Sums { residual, net, mass, source, inflow, handed, moved, .. } = sums;
        Self { residual, net, scale, mass, source, inflow, held_nodes: sums.held as u64, handed, moved }
    }

    pub fn relative_residual(&self) -> f64 {
        if self.residual == 0.0 { 0.0 } else { self.residual.max(self.net.abs()) / self.scale }
    }

    pub fn is_within(&self, tolerance: f64) -> bool {
        self.residual <= tolerance * self.scale
            && self.net.abs() <= (NET_SHARE * tolerance).max(LEAST_NET) * self.scale + ROUNDING * self.moved
    }
}
