//! What the trapezoidal rule misses of the transport in a cell that the front is passing.
//!
//! There u rises like t^(1/m), and the rule would misplace the front by a fixed share of a cell on
//! any mesh. The transport is Σ_j μ_j g_i · (Δt κ/m ∇Z + D_j). Take μ_j^m and g_i as linear in time,
//! as they nearly are in a plane wave, and integrate exactly. With s from 0 to 1, this adds
//!
//! Σ_j (δ⁰_j g_i(0) + δ¹_j g_i(1)) · (Δt κ/m ∇Z(1) + D_j), where
//!
//! δ⁰_j = ∫ (1 − s) μ_j ds − μ_j(0)/2 and δ¹_j = ∫ s μ_j ds − μ_j(1)/2.
//!
//! The g_i sum to zero at both ends, so mass is conserved as before.

use super::equations::{Placed, Terms};
use super::model::Means;
use super::power::raise;
use super::{Equations, Flag, Node, Role};
use crate::mesh::Point;
use crate::mesh::geometry::{add, combine, dot, scale, sub};
use std::array::from_fn;

/// The correction for one cell. The first index is the end of the step.
pub(super) struct Passage<const N: usize> {
    pub gradients: [[Point; N]; 2],
    /// δ_j, and its derivative by the new μ_j.
    pub weights: [[f64; N]; 2],
    slopes: [[f64; N]; 2],
    /// Δt κ/m.
    pub reach: f64,
}

impl<const N: usize> Equations<'_, N> {
    /// Marks, in a copy of the old state, the nodes whose cells are corrected.
    pub fn mark_passage(&self, nodes: &mut [Node]) {
        for (node, &near) in nodes.iter_mut().zip(&self.near_front.nodes).filter(|_| self.model.rise.is_some()) {
            node.mark(Flag::Passed, near != 0 || !node.is_wet());
        }
    }

    /// `None` away from the front. A μ that falls has no sharp rise, and is left to the θ-rule.
    #[inline]
    pub(super) fn passage(
        &self,
        cell: usize,
        nodes: [&Node; N],
        placed: &Placed<N>,
        mu: &[f64; N],
    ) -> Option<Passage<N>> {
        let (rise, m) = (self.model.rise.as_ref()?, self.model.m);
        let share = 2.0 * self.interval.theta.min(1.0 - self.interval.theta);
        if share == 0.0 || !nodes.iter().any(|node| node.is(Flag::Passed)) {
            return None;
        }
        let (old_mu, mut weights, mut slopes) = (self.old_mu(cell), [[0.0; N]; 2], [[0.0; N]; 2]);
        for j in (0..N).filter(|&j| mu[j] > old_mu[j]) {
            let ratio = old_mu[j] / mu[j];
            let moments = rise.moments(&[raise(ratio, m), 1.0], &[ratio, 1.0], [false, true]);
            for (end, (at_end, slope)) in [(ratio, 0.0), (1.0, 1.0)].into_iter().enumerate() {
                weights[end][j] = share * mu[j] * (moments.mu[end] - 0.5 * at_end);
                slopes[end][j] = share * (m * moments.slopes[end][1] - 0.5 * slope);
            }
        }
        let first = Placed::new(&self.domain.mesh().corners(cell), nodes.map(|n| sub(n.displacement, n.shift())));
        let reach = self.interval.length() * self.domain.kappa[cell] / m;
        Some(Passage { gradients: [first.simplex.gradients, placed.simplex.gradients], weights, slopes, reach })
    }
}

impl<const N: usize> Passage<N> {
    pub fn add_to(
        &self,
        terms: &mut Terms<N>,
        nodes: [&Node; N],
        placed: &Placed<N>,
        means: &Means<N>,
        with_jacobian: bool,
    ) {
        let (values, pull) = (nodes.map(|node| node.value), self.reach / placed.bounded_measure());
        let slope = placed.simplex.gradient_of(&values);
        let drifts = nodes.map(|node| add(node.shift(), scale(pull, slope)));
        let fluxes = self.weights.map(|weights| combine(&weights, &drifts));
        let carried = |fluxes: [Point; 2], i: usize| {
            dot::<N>(self.gradients[0][i], fluxes[0]) + dot::<N>(self.gradients[1][i], fluxes[1])
        };
        (0..N).for_each(|i| terms.residual[i] += carried(fluxes, i));

        let conductances = self.weights.map(|weights| pull * weights.iter().sum::<f64>());
        for j in (0..N).filter(|_| with_jacobian) {
            let changes = match nodes[j].role {
                Role::WET => from_fn(|end| {
                    let weight_changes = from_fn(|k| self.slopes[end][k] * means.mu_slopes[k][j]);
                    add(combine(&weight_changes, &drifts), scale(conductances[end], self.gradients[1][j]))
                }),
                Role::SLIDING => {
                    let (change, slope_change) = placed.slid(j, nodes[j].rail, &values);
                    (0..N).for_each(|i| terms.jacobian[i][j] += dot::<N>(change.gradients[i], fluxes[1]));
                    from_fn(|end| {
                        add(scale(conductances[end], slope_change), scale(self.weights[end][j], nodes[j].rail))
                    })
                }
                _ => continue,
            };
            (0..N).for_each(|i| terms.jacobian[i][j] += carried(changes, i));
        }
    }
}
