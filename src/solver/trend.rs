//! Extrapolation in time: the first guess of a step, and from its miss the step's error and its ringing.

use super::constants::{DAMPING, GUESS_SHARE};
use crate::problem::state::{Flag, Node, Role};
use crate::problem::{Domain, Model};

/// Sizes of the step in hand and of the one before it.
pub(super) type Steps = [f64; 2];

/// The linear and the quadratic term of the extrapolated change of a value.
fn extrapolation(node: &Node, [step, previous]: Steps) -> (f64, f64) {
    (step * node.trend[0], step * (step + previous) * node.trend[1])
}

/// Moves a wet value of the old state ahead by one step.
pub(super) fn predict<const N: usize>(model: &Model<N>, node: &mut Node, steps: Steps) {
    if matches!(node.role, Role::WET | Role::MONOTONE) && node.is_wet() && !model.case.time.is_steady {
        let ((linear, quadratic), value) = (extrapolation(node, steps), trended(model, node));
        // A curvature that outweighs the slope is mostly noise from nodes that have just changed role.
        let limit = GUESS_SHARE * linear.abs();
        // Not `clamp`, which panics if a trend has overflowed.
        let value = (value + linear + quadratic.max(-limit).min(limit)).max(GUESS_SHARE * value);
        if node.is_monotone() { model.set_u(node, value) } else { model.set_value(node, value) }
    }
}

/// What a node's trend is of.
pub fn trended<const N: usize>(model: &Model<N>, node: &Node) -> f64 {
    if node.is_monotone() { model.u(node) } else { node.value }
}

/// How a step went beside its extrapolation, as sums over nodes.
#[repr(C)]
#[derive(Clone, Copy, Debug, Default, bytemuck::Pod, bytemuck::Zeroable)]
pub(super) struct Misses {
    /// For elements and for monotone nodes: the value, its change, and its linear and quadratic misses, each weighted by
    /// the mass; and the mass.
    weighted: [[f64; 5]; 2],
    /// Σ V |Δu|.
    pub changed: f64,
}

impl Misses {
    /// The change, and its linear and quadratic misses, in units of mass. u goes as the value to this `exponent`.
    pub fn masses(&self, exponent: f64) -> [f64; 3] {
        [1, 2, 3].map(|k| {
            let parts = self.weighted.iter().zip([exponent, 1.0]).filter(|(sums, _)| sums[k] > 0.0);
            parts.map(|(sums, exponent)| exponent * sums[k] / sums[0] * sums[4]).sum()
        })
    }
}

/// Updates the trends and the ringing of the owned nodes of the `new` state, and sums their misses.
pub(super) fn learn<const N: usize>(
    (model, domain): (&Model<N>, &Domain<N>),
    old: &[Node],
    new: &mut [Node],
    (steps, theta): (Steps, f64),
) -> Misses {
    let mut misses = Misses::default();
    // An extrapolation over a longer step magnifies what rings.
    let damping = f64::from(model.case.time.damps()) * DAMPING * (steps[1] / steps[0]).min(1.0).powi(2);
    let turns = theta == 1.0 && model.case.time.damps();
    for node in 0..domain.mesh().owned {
        let (before, after, volume) = (&old[node], &mut new[node], domain.capacity(node));
        let (value, sums) = (trended(model, after), &mut misses.weighted[usize::from(after.is_monotone())]);
        let (weight, is_given) = (model.u(after).abs() * volume, after.role == Role::PRESCRIBED);
        misses.changed += volume * (model.u(after) - model.u(before)).abs();
        sums[4] += weight;
        // A given value may jump, and has no error.
        if !(before.is_wet() && after.is_wet()) || is_given {
            after.forget_the_past();
            sums[0] += weight * value.abs();
            continue;
        }
        let (change, (linear, quadratic)) = (value - trended(model, before), extrapolation(before, steps));
        let (rate, miss) = (change / steps[0], change - linear - quadratic);
        after.trend = [rate, if before.age > 0 { (rate - before.trend[0]) / (steps[0] + steps[1]) } else { 0.0 }];
        // No value rings by more than itself. In an implicit step it is the blend that turns back, at full strength.
        let last_change = before.trend[0] * steps[1];
        let is_turning = turns && after.is_monotone() && change * last_change < 0.0;
        let turned = if is_turning { 0.5 * change.abs().min(last_change.abs()).min(value) } else { 0.0 };
        after.ringing =
            turned.copysign(change) + if before.age > 1 { damping * miss.max(-value).min(value) } else { 0.0 };
        // A step towards a steady state foretells nothing.
        after.age = if model.case.time.is_steady { 0 } else { before.age.saturating_add(1) };
        let terms = [value, change, change - linear, miss];
        (0..4).for_each(|k| sums[k] += weight * terms[k].abs());
    }
    misses
}

/// The rate of u^m is smooth up to the front, so an owned node that has just turned wet takes its neighbours'.
pub(super) fn lend_trends<const N: usize>((model, domain): (&Model<N>, &Domain<N>), new: &mut [Node], step: f64) {
    if model.case.time.is_steady {
        return;
    }
    for node in domain.owned_where(new, |node| node.age == 0 && node.is_wet() && node.role != Role::PRESCRIBED) {
        let is_alike = |other: usize| new[other].age > 0 && !new[other].is_monotone() && !new[node].is_monotone();
        let rates = domain.region.neighbours(node).filter(|&other| is_alike(other)).map(|other| new[other].trend[0]);
        let (sum, count) = rates.fold((0.0, 0.0), |(sum, count), rate| (sum + rate, count + 1.0));
        new[node].trend[0] = if count > 0.0 { sum / count } else { trended(model, &new[node]) / step };
    }
}

/// On this rank, the largest change of u^m beside the old front, over its fall across a cell there.
pub(super) fn cells_crossed<const N: usize>(
    (model, domain): (&Model<N>, &Domain<N>),
    old: &[Node],
    new: &[Node],
) -> f64 {
    let mesh = domain.mesh();
    let level = |nodes: &[Node], node: usize| model.u_pow_m(&nodes[node]);
    let fall = |nodes: &[Node], node: usize| {
        let difference = |other: usize| (level(nodes, other) - level(nodes, node)).abs();
        domain.region.neighbours(node).map(difference).fold(0.0, f64::max)
    };
    let front = (0..old.len()).filter(|&node| old[node].is(Flag::Front) && !old[node].is_pinned());
    let beside = front.flat_map(|node| mesh.cells_of_nodes.of(node)).flat_map(|cell| mesh.nodes_of(cell));
    let wet = beside.filter(|&node| node < mesh.owned && old[node].state() == 2 && model.u(&old[node]) > 0.0);
    let crossed = wet.map(|node| (level(new, node) - level(old, node)).abs() / fall(old, node).max(fall(new, node)));
    crossed.fold(0.0, f64::max)
}
