//! Upwinding in the [lumped](super::lump) cells where a bed or a drift outweighs diffusion.
//!
//! The flux of a cell is its mean u times a velocity v, and so takes mass from a corner however little that has. Each
//! edge gives back the least that prevents this: max(−g_i · v, −g_j · v, 0)/N times the difference of u along it, and
//! times how nearly its upstream end is an extreme. v is the whole velocity, so a state of rest is left alone. The edges of a front that the mesh resolves get nothing.

use super::equations::Equations;
use super::means::Means;
use super::residual::Cell;
use crate::fem::steep::peclet_at;
use crate::physics::{Scalar, Vector};
use crate::state::Node;
use std::array::from_fn;

impl<const N: usize> Equations<'_, N> {
    /// The share of the old level's flux that a lumped cell takes at the new level instead. Where the step carries u
    /// over more than the cell, the old level would take more than there is.
    pub(crate) fn implicitness(&self, cell: usize) -> f64 {
        let (model, mesh) = (self.model, self.domain.mesh());
        if !model.equation.is_advective || self.lumping.of(mesh.nodes_of(cell)).is_none() {
            return 0.0;
        }
        let ([by_drift, by_bed], old) =
            (self.domain.peclet(model.m, cell), mesh.nodes_of(cell).map(|node| &self.old[node]));
        let wettest = old.into_iter().fold(old[0], |a, b| if b.value > a.value { b } else { a });
        let power = if wettest.is_wet() { model.u_pow_m(wettest) / model.u(wettest) } else { 0f64.powf(model.m - 1.0) };
        let speed = by_drift + if by_bed > 0.0 { by_bed * power / model.m.min(1.0) } else { 0.0 };
        let size = self.domain.ground(cell).map_or(0.0, |ground| ground.size);
        let cells = 2.0 * speed * self.domain.diffusivity(cell) * self.interval.length() / (size * size);
        // A film speeds up as it drains, so its old speed is only a lower bound.
        if self.lumping.has_film && cells > 1.0 { 1.0 } else { (1.0 - 1.0 / cells).max(0.0) }
    }

    /// What upwinding brings to each corner in a unit of time. `values` are those of the `nodes`.
    #[inline]
    pub(crate) fn upwind_flows<T: Scalar>(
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
        let peclet = self.domain.peclet(model.m, cell);
        let larger = |a: T, b: T| if a.value() >= b.value() { a } else { b };
        let (u, mut flows): ([T; N], _) = (from_fn(|j| model.nodal_u(nodes[j], values[j])), [T::from(0.0); N]);
        for (i, j) in (0..N).flat_map(|i| (0..i).map(move |j| (i, j))) {
            let is_cliff = self.lumping.is_shoulder(corners[i]) || self.lumping.is_shoulder(corners[j]);
            if lumped[i] && lumped[j] || is_cliff {
                let [a, b] = [i, j].map(|k| &self.old[corners[k]]);
                let [by_drift, by_bed] = peclet_at(model, peclet, if a.value < b.value { a } else { b });
                let mut share = (1.0 - 1.0 / (by_drift + by_bed)).max(0.0);
                // A bed carries u^m, which changes m times as fast as u.
                share *= if by_bed > by_drift { model.m.max(1.0) } else { 1.0 };
                let limited = |k: usize| whole[k] * self.lumping.extremity(corners[k]);
                let most = larger(larger(carried[i], -carried[i]), larger(carried[j], -carried[j]));
                let needed = -larger(-larger(larger(limited(i), limited(j)), 0.0.into()), -most);
                let flow = needed * (u[j] - u[i]) * share;
                (flows[i], flows[j]) = (flows[i] + flow, flows[j] - flow);
            }
        }
        Some(flows)
    }
}
