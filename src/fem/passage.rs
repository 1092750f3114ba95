//! What the trapezoidal rule misses of the transport in a cell that the front is passing.
//!
//! There u rises like t^(1/m), and the rule would misplace the front by a fixed share of a cell on
//! any mesh. The transport is Σ_j storage(μ_j) g_i · (D_j − Δt v), where v is the flux over the storage. Take μ_j^m
//! and g_i as linear in time, as they nearly are in a plane wave, and integrate exactly. With s from 0 to 1, this adds
//!
//! Σ_j (δ⁰_j g_i(0) + δ¹_j g_i(1)) · (D_j − Δt v(1)), where
//!
//! δ⁰_j = ∫ (1 − s) μ_j ds − μ_j(0)/2 and δ¹_j = ∫ s μ_j ds − μ_j(1)/2.
//!
//! The g_i sum to zero at both ends, so mass is conserved as before.

use super::power::raise;
use super::residual::{Cell, carry, swept};
use super::{Equations, Flag, Model, Node, Placed};
use crate::mesh::geometry::sub;
use crate::physics::{Scalar, Vector};

/// The correction for one cell.
pub(super) struct Passage<T, const N: usize> {
    /// g_i(0).
    first_gradients: [Vector<f64>; N],
    /// δ⁰ and δ¹.
    weights: [[T; N]; 2],
    step: f64,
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
    pub(super) fn passage<T: Scalar>(&self, cell: usize, nodes: [&Node; N], mu: &[T; N]) -> Option<Passage<T, N>> {
        let (rise, m) = (self.model.rise.as_ref()?, self.model.m);
        let share = 2.0 * self.interval.theta.min(1.0 - self.interval.theta);
        if share == 0.0 || !nodes.iter().any(|node| node.is(Flag::Passed)) {
            return None;
        }
        let (old_mu, mut weights) = (self.old_mu(cell), [[T::from(0.0); N]; 2]);
        for j in (0..N).filter(|&j| mu[j].value() > old_mu[j]) {
            // The integrals are moments of a power too, of degree one in μ_j(0) and μ_j(1).
            let ratio = old_mu[j] / mu[j].value();
            let moments = rise.moments(&[raise(ratio, m), 1.0], &[ratio, 1.0], [false, T::SLOPES > 0]);
            for (end, at_end) in [old_mu[j].into(), mu[j]].into_iter().enumerate() {
                let integral = mu[j].through(mu[j].value() * moments.mu[end], m * moments.slopes[end][1]);
                weights[end][j] = (integral - at_end * 0.5) * share;
            }
        }
        let first = Placed::new(&self.domain.mesh().corners(cell), nodes.map(|n| sub(n.displacement, n.shift())));
        Some(Passage { first_gradients: first.simplex.gradients.map(Vector), weights, step: self.interval.length() })
    }
}

impl<const N: usize> Passage<f64, N> {
    /// The same correction in numbers that no unknown changes.
    pub fn constant<T: Scalar>(&self) -> Passage<T, N> {
        let weights = self.weights.map(|weights| weights.map(T::from));
        Passage { first_gradients: self.first_gradients, weights, step: self.step }
    }
}

impl<T: Scalar, const N: usize> Passage<T, N> {
    #[inline(always)]
    pub fn add_to(&self, model: &Model<N>, cell: &Cell<T, T, N>, residual: &mut [T; N]) {
        let transport = |weights: &[T; N]| {
            let u = T::sum(weights);
            let flow = cell.flux(&model.equation, u, u * (1.0 / model.m)) * -self.step;
            cell.shifts.as_ref().map_or(flow, |shifts| flow + swept::<T, T, N>(&model.equation, weights, shifts))
        };
        carry::<T, f64, N>(&self.first_gradients, transport(&self.weights[0]), residual);
        carry::<T, T, N>(&cell.gradients, transport(&self.weights[1]), residual);
    }
}
