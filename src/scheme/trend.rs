//! Extrapolation in time: the first guess of a step, and from its miss an estimate of the step's error.

use crate::fem::{Domain, Flag, Model, Node, Role};

/// Sizes of the step in hand and of the one before it.
pub(super) type Steps = [f64; 2];

/// The linear and the quadratic term of the extrapolated change of a value.
fn extrapolation(node: &Node, [step, previous]: Steps) -> (f64, f64) {
    (step * node.trend[0], step * (step + previous) * node.trend[1])
}

/// Moves a wet value of the old state ahead by one step.
pub(super) fn predict<const N: usize>(model: &Model<N>, node: &mut Node, steps: Steps) {
    if node.role == Role::WET && node.is_wet() {
        let (linear, quadratic) = extrapolation(node, steps);
        // A curvature that outweighs the slope is mostly noise from nodes that have just changed role.
        let limit = 0.25 * linear.abs() + 1e-3 * node.value;
        let highest = if model.has_soft_front() { model.limit(3.0) * node.value } else { f64::INFINITY };
        let value = node.value + linear + quadratic.clamp(-limit, limit);
        model.set_value(node, value.clamp(model.limit(0.3) * node.value, highest));
    }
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
    // Sums of the value, the change, and the linear and quadratic misses, weighted by mass.
    let mut sums = [0.0; 4];
    let mut fresh = Vec::new();
    let mut front_cells: f64 = 0.0;
    for node in 0..mesh.owned {
        let (before, after) = (&old[node], &mut new[node]);
        // A given value may jump, and has no error.
        if !(before.is_wet() && after.is_wet()) || after.role == Role::PRESCRIBED {
            (after.trend, after.age) = ([0.0; 2], 0);
            sums[0] += model.u(after).abs() * domain.node_measures[node] * after.value.abs();
            fresh.extend((after.is_wet() && after.role != Role::PRESCRIBED).then_some(node));
            continue;
        }
        let (change, (linear, quadratic)) = (after.value - before.value, extrapolation(before, steps));
        let rate = change / steps[0];
        after.trend = [rate, if before.age > 0 { (rate - before.trend[0]) / (steps[0] + steps[1]) } else { 0.0 }];
        after.age = before.age.saturating_add(1);
        let weight = model.u(after) * domain.node_measures[node];
        let terms = [after.value, change, change - linear, change - linear - quadratic];
        sums = std::array::from_fn(|k| sums[k] + weight * terms[k].abs());
    }
    mesh.halo.exchange(new);
    // The rate of u^m is smooth up to the front, so a node that has just turned wet takes its neighbours'.
    for node in fresh {
        let rates = region.neighbours(node).filter(|&other| new[other].age > 0).map(|other| new[other].trend[0]);
        let (sum, count) = rates.fold((0.0, 0.0), |(sum, count), rate| (sum + rate, count + 1.0));
        new[node].trend[0] = if count > 0.0 { sum / count } else { new[node].value / steps[0] };
    }
    mesh.halo.exchange(new);

    let near_front = |node: &usize| old[*node].is(Flag::Front);
    for node in
        (0..old.len()).filter(near_front).flat_map(|node| mesh.cells_of_nodes.of(node)).flat_map(|c| mesh.nodes_of(c))
    {
        if node < mesh.owned && old[node].state() == 2 && model.u(&old[node]) > 0.0 {
            let level = |state: &Node| model.u_pow_m(state);
            let drop = |nodes: &[Node]| {
                region.neighbours(node).map(|n| (level(&nodes[n]) - level(&nodes[node])).abs()).fold(0.0, f64::max)
            };
            front_cells = front_cells.max((level(&new[node]) - level(&old[node])).abs() / drop(old).max(drop(new)));
        }
    }
    let [size, change, linear_miss, quadratic_miss] = domain.comm.sum(sums);
    let relative = |sum: f64| if sum > 0.0 { model.exponent() * sum / size } else { 0.0 };
    // Milne's device: the trapezoidal rule's error is 1/13 of its distance from the quadratic extrapolation.
    let error = match steps[1] > 0.0 {
        true => relative(quadratic_miss / 13.0 + (theta - 0.5).abs() * linear_miss),
        false => relative(change).powi(2),
    };
    let stiffness = if steps[1] > 0.0 && change > 0.0 { linear_miss / change } else { 0.0 };
    Change { error, front_cells: domain.comm.max([front_cells])[0], stiffness }
}
