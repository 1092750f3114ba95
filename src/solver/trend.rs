//! Extrapolation in time: the first guess of a step, and from its miss an estimate of the step's error.

use super::Balance;
use crate::problem::state::{Flag, Node, Role};
use crate::problem::{Domain, Model};
use crate::tracked::front::Rule;

/// A curvature that outweighs the slope is mostly noise from nodes that have just changed role. The quadratic term is
/// at most the first share of the linear one plus the second share of the value.
const CURVATURE: [f64; 2] = [0.25, 1e-3];
/// A guess keeps this share of the value, so that it dries no node.
const LEAST_GUESS: f64 = 0.3;
/// Milne's device: the trapezoidal rule's error is its distance from the quadratic extrapolation over this.
const MILNE: f64 = 13.0;
/// The error of a step is at most this times the square of the share of the mass that moved in it,
const ERROR_CAP: f64 = 10.0;
/// or this times, with held nodes among tetrahedra, where the cap is what sets the step.
const TIGHT_ERROR_CAP: f64 = 0.02;
/// The front crosses at most this times that share of the cells across the wet region.
const CROSSING_CAP: f64 = 10.0;

/// Sizes of the step in hand and of the one before it.
pub(super) type Steps = [f64; 2];

/// The linear and the quadratic term of the extrapolated change of a value.
fn extrapolation(node: &Node, [step, previous]: Steps) -> (f64, f64) {
    (step * node.trend[0], step * (step + previous) * node.trend[1])
}

/// Moves a wet value of the old state ahead by one step.
pub(super) fn predict<const N: usize>(model: &Model<N>, node: &mut Node, steps: Steps) {
    if matches!(node.role, Role::WET | Role::MONOTONE) && node.is_wet() {
        let ((linear, quadratic), value) = (extrapolation(node, steps), trended(model, node));
        let limit = CURVATURE[0] * linear.abs() + CURVATURE[1] * value;
        // Not `clamp`, which panics if a trend has overflowed.
        let value = (value + linear + quadratic.max(-limit).min(limit)).max(LEAST_GUESS * value);
        if node.is_monotone() { model.set_u(node, value) } else { model.set_value(node, value) }
    }
}

/// What a node's trend is of.
fn trended<const N: usize>(model: &Model<N>, node: &Node) -> f64 {
    if node.is_monotone() { model.u(node) } else { node.value }
}

/// What a step changed, for the choice of the next.
#[derive(Clone, Copy, Debug, Default)]
pub struct Change {
    /// The estimated error of the step, relative to the mass.
    pub error: f64,
    /// The most cells that the front crossed anywhere.
    pub front_cells: f64,
    /// The step size times the rate at which the change itself changes; near 1 and above, θ = 1/2 rings.
    pub stiffness: f64,
}

impl Change {
    /// Where two fronts meet, a node jumps to X0 however short the step. That is neither time error nor front speed,
    /// and the mass that the equation itself moved bounds both. Rates change in a step as the solution does, or by the
    /// forcing's `unsteadiness` if that is more.
    pub(super) fn capped<const N: usize>(mut self, balance: &Balance, unsteadiness: f64, wet_nodes: f64) -> Self {
        let moved = balance.moved / balance.scale;
        if Rule::ErrorCap.applies::<N>() {
            let is_tight = balance.held_nodes > 0 && N == 4;
            let cap = if is_tight { TIGHT_ERROR_CAP } else { ERROR_CAP };
            self.error = self.error.min(moved * (cap * moved).max(unsteadiness));
            let cells_across = wet_nodes.powf(1.0 / (N - 1) as f64);
            self.front_cells = self.front_cells.min(CROSSING_CAP * moved * cells_across);
        }
        self
    }
}

/// Collective. Updates the trends of the `new` state and measures the step.
pub(super) fn learn<const N: usize>(
    model: &Model<N>,
    domain: &Domain<N>,
    old: &[Node],
    new: &mut [Node],
    steps: Steps,
    theta: f64,
) -> Change {
    let (region, mesh) = (&domain.region, domain.mesh());
    // Sums of the value, the change, and the linear and quadratic misses, weighted by mass, and the mass. They are
    // kept apart for the monotone nodes.
    let mut all = [[0.0; 5]; 2];
    let mut fresh = Vec::new();
    for node in 0..mesh.owned {
        let (before, after) = (&old[node], &mut new[node]);
        let (value, sums) = (trended(model, after), &mut all[usize::from(after.is_monotone())]);
        let weight = model.u(after).abs() * domain.capacity(node);
        sums[4] += weight;
        // A given value may jump, and has no error.
        if !(before.is_wet() && after.is_wet()) || after.role == Role::PRESCRIBED {
            (after.trend, after.age) = ([0.0; 2], 0);
            sums[0] += weight * value.abs();
            fresh.extend((after.is_wet() && after.role != Role::PRESCRIBED).then_some(node));
            continue;
        }
        let (change, (linear, quadratic)) = (value - trended(model, before), extrapolation(before, steps));
        let rate = change / steps[0];
        after.trend = [rate, if before.age > 0 { (rate - before.trend[0]) / (steps[0] + steps[1]) } else { 0.0 }];
        after.age = before.age.saturating_add(1);
        let terms = [value, change, change - linear, change - linear - quadratic];
        (0..4).for_each(|k| sums[k] += weight * terms[k].abs());
    }
    mesh.halo.exchange(new);
    // The rate of u^m is smooth up to the front, so a node that has just turned wet takes its neighbours'.
    for node in fresh {
        let is_alike = |other: usize| new[other].age > 0 && !new[other].is_monotone() && !new[node].is_monotone();
        let rates = region.neighbours(node).filter(|&other| is_alike(other)).map(|other| new[other].trend[0]);
        let (sum, count) = rates.fold((0.0, 0.0), |(sum, count), rate| (sum + rate, count + 1.0));
        new[node].trend[0] = if count > 0.0 { sum / count } else { trended(model, &new[node]) / steps[0] };
    }
    mesh.halo.exchange(new);

    domain.comm.sum_in_place(all.as_flattened_mut());
    let relative = |k: usize| {
        let parts = all.iter().zip([model.exponent(), 1.0]).filter(|(sums, _)| sums[k] > 0.0);
        parts.map(|(sums, exponent)| exponent * sums[k] / sums[0] * (sums[4] / (all[0][4] + all[1][4]))).sum::<f64>()
    };
    let [change, linear_miss, quadratic_miss] = [1, 2, 3].map(relative);
    let error = match steps[1] > 0.0 {
        true => quadratic_miss / MILNE + (theta - 0.5).abs() * linear_miss,
        false => change.powi(2),
    };
    let stiffness = if steps[1] > 0.0 && change > 0.0 { linear_miss / change } else { 0.0 };
    Change { error, front_cells: cells_crossed(model, domain, old, new), stiffness }
}

/// Collective. The largest change of u^m beside the old front, over its fall across a cell there.
fn cells_crossed<const N: usize>(model: &Model<N>, domain: &Domain<N>, old: &[Node], new: &[Node]) -> f64 {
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
    domain.comm.max([crossed.fold(0.0, f64::max)])[0]
}
