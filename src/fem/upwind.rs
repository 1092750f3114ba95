//! Upwinding in the [lumped](super::lump) cells where a bed or a drift outweighs diffusion.
//!
//! The flux of a cell is its mean u times a velocity v, and so takes mass from a corner however little that has. Each
//! edge gives back the least that prevents this: max(−g_i · v, −g_j · v, 0)/N times the difference of u along it.
//! v is the whole velocity, so a state of rest is left alone. The edges of a front that the mesh resolves get nothing.

use super::means::Means;
use super::residual::Cell;
use super::{Equations, Node};
use crate::physics::{Scalar, Vector};
use std::array::from_fn;

impl<const N: usize> Equations<'_, N> {
    /// What upwinding brings to each corner in a unit of time. `values` are those of the `nodes`.
    #[inline]
    pub(super) fn upwind_flows<T: Scalar>(
        &self,
        cell: usize,
        nodes: [&Node; N],
        values: &[T; N],
        shape: &Cell<T, T, N>,
        means: &Means<T, N>,
    ) -> Option<[T; N]> {
        let (model, corners) = (self.model, self.domain.mesh().nodes_of(cell));
        let lumped = model.equation.is_advective.then(|| self.lumping.of(corners))??;
        let mean = Some(T::sum(&means.mu)).filter(|mean| mean.value() > f64::MIN_POSITIVE)?;
        let outflows = |mobility: T| -> [T; N] {
            let flux: Vector<T> = shape.flux(&model.equation, [mean, means.u_pow_m, mobility].map(|part| part / mean));
            from_fn(|j| -flux.dot::<N, T>(shape.gradients[j]) * (1.0 / N as f64))
        };
        let (whole, carried) = (outflows(means.mobility), outflows(0.0.into()));
        // A bed carries u^m, which changes m times as fast as u.
        let steepness = if model.bed.is_some() { model.m.max(1.0) } else { 1.0 };
        let larger = |a: T, b: T| if a.value() >= b.value() { a } else { b };
        let (u, mut flows): ([T; N], _) = (from_fn(|j| model.nodal_u(nodes[j], values[j])), [T::from(0.0); N]);
        for (i, j) in (0..N).flat_map(|i| (0..i).map(move |j| (i, j))) {
            let is_cliff = self.lumping.is_shoulder(corners[i]) || self.lumping.is_shoulder(corners[j]);
            if lumped[i] && lumped[j] || is_cliff {
                let least = model.u(&self.old[corners[i]]).min(model.u(&self.old[corners[j]]));
                let share = (1.0 - 1.0 / self.domain.peclet(model, cell, least)).max(0.0);
                let most = larger(larger(carried[i], -carried[i]), larger(carried[j], -carried[j]));
                let needed = -larger(-larger(larger(whole[i], whole[j]), 0.0.into()), -most);
                let flow = needed * (u[j] - u[i]) * (share * steepness);
                (flows[i], flows[j]) = (flows[i] + flow, flows[j] - flow);
            }
        }
        Some(flows)
    }
}
