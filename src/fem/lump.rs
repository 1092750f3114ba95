//! Sharing a cell's content by the nodal values, where the data are too steep for the consistent shares.
//!
//! The consistent share of node j, the mean of u φ_j, grows with its neighbours' values. Beside a steep rise it grows
//! faster than mass arrives, and u_j falls until it dries. A lumped node keeps only its own value's worth, and
//! the rest of the cell goes to its wettest corners:
//!
//! M_j = u_j/N + w_j Σ_k (μ_k − u_k/N), summed over the lumped corners.
//!
//! Let p_j be in proportion to u_j^max(m, 1) with the sum 1, and ρ its sum over the corners that are not lumped.
//! Then w_j = (1 + ρ) p_j for a lumped corner, and ρ p_j for another, whose mass so starts to grow as it would unlumped.
//!
//! The shares still add up to the true integral, and both ends of a step use the same ones, so mass is conserved.
//! A front node keeps its consistent share, which is what places it.

use super::model::Means;
use super::{Model, Node};
use crate::case::Basis;
use crate::mesh::geometry::{Simplex, dot};
use std::array::from_fn;

/// A cell's share for each corner, and its derivatives by the nodal values.
pub(super) type Shares<const N: usize> = ([f64; N], [[f64; N]; N]);

/// How one cell is lumped at one state.
pub(super) struct Lump<const N: usize> {
    lumped: [bool; N],
    /// u at the corners, and its derivative by the value.
    pub u: [(f64, f64); N],
    /// p_j, and the derivative of its numerator over its denominator.
    sizes: [(f64, f64); N],
}

impl<const N: usize> Lump<N> {
    /// `None` if the cell is empty.
    pub fn new(model: &Model<N>, nodes: [&Node; N], lumped: [bool; N]) -> Option<Self> {
        let u = nodes.map(|node| match model.basis {
            Basis::Pressure if node.value > 0.0 => (node.power, model.exponent() * node.power / node.value),
            _ => (model.u(node), f64::from(model.exponent() == 1.0)),
        });
        let sizes = if model.exponent() > 1.0 { u } else { nodes.map(|node| (node.value, 1.0)) };
        let total: f64 = sizes.iter().map(|size| size.0).sum();
        (total > f64::MIN_POSITIVE).then(|| Self { lumped, u, sizes: sizes.map(|(p, dp)| (p / total, dp / total)) })
    }

    /// Turns `consistent` shares into lumped ones. `own` is what each corner's value is worth, and its derivative.
    pub fn share(&self, (mean, slopes): Shares<N>, own: [(f64, f64); N]) -> Shares<N> {
        let (mut shares, mut rest, mut rest_slopes) = ((mean, slopes), 0.0, [0.0; N]);
        for j in (0..N).filter(|&j| self.lumped[j]) {
            shares.0[j] = own[j].0;
            shares.1[j] = from_fn(|k| if k == j { own[j].1 } else { 0.0 });
            rest += mean[j] - own[j].0;
            (0..N).for_each(|k| rest_slopes[k] += slopes[j][k] - shares.1[j][k]);
        }
        let is_lumped = self.lumped.map(f64::from);
        let others: f64 = (0..N).map(|j| (1.0 - is_lumped[j]) * self.sizes[j].0).sum();
        for (j, &(size, _)) in self.sizes.iter().enumerate() {
            let claim = others + is_lumped[j];
            shares.0[j] += claim * size * rest;
            for k in 0..N {
                let weight_slope = claim * (f64::from(j == k) - size) + size * (1.0 - is_lumped[k] - others);
                shares.1[j][k] += claim * size * rest_slopes[k] + weight_slope * self.sizes[k].1 * rest;
            }
        }
        shares
    }

    /// An edge opposite an obtuse angle carries mass from its lower end to its higher one, however little is there.
    /// This gives back all but the share 2 u_i u_j/(u_i² + u_j²) of that flow, which is 1 − O(h²) on smooth data.
    pub fn temper_obtuse_edges(&self, undeformed: &Simplex<N>, kappa: f64, values: [f64; N], means: &mut Means<N>) {
        let Simplex { measure, gradients } = undeformed;
        for (i, j) in (0..N).flat_map(|i| (0..i).map(move |j| (i, j))) {
            let coupling = kappa * dot::<N>(gradients[i], gradients[j]) / (measure * measure);
            let size = self.u[i].0.max(self.u[j].0);
            if coupling <= 0.0 || size < f64::MIN_POSITIVE || self.lumped.contains(&false) {
                continue;
            }
            let (a, b) = (self.u[i].0 / size, self.u[j].0 / size);
            let (squares, drop) = (a * a + b * b, coupling * (values[j] - values[i]));
            let (returned, bend) = ((a - b).powi(2) / squares, 2.0 * (a * a - b * b) / (squares * squares * size));
            let mut slopes = means.mobility_slopes.map(|slope| slope * drop * returned);
            slopes[i] += means.mobility * (drop * bend * b * self.u[i].1 - coupling * returned);
            slopes[j] += means.mobility * (coupling * returned - drop * bend * a * self.u[j].1);
            for (node, sign) in [(i, 1.0), (j, -1.0)] {
                means.exchange[node] += sign * means.mobility * drop * returned;
                (0..N).for_each(|k| means.exchange_slopes[node][k] += sign * slopes[k]);
            }
        }
    }
}
