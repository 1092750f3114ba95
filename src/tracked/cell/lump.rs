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

use super::means::{Means, Sampling};
use crate::mesh::Point;
use crate::mesh::geometry::{Simplex, combine, dot, sub};
use crate::numerics::{SMALLEST, Scalar};
use crate::problem::Model;
use crate::problem::physics::Ground;
use crate::problem::state::Node;
use std::array::from_fn;

/// How one cell is lumped at one state.
pub struct Lump<T, const N: usize> {
    lumped: [bool; N],
    values: [T; N],
    u: [T; N],
    /// p_j.
    sizes: [T; N],
}

impl<T: Scalar, const N: usize> Lump<T, N> {
    /// `None` if the cell is empty. `values` are those of the `nodes`.
    pub fn new(model: &Model<N>, nodes: [&Node; N], values: [T; N], lumped: [bool; N]) -> Option<Self> {
        let u = from_fn(|j| model.nodal_u(nodes[j], values[j]));
        let sizes = if model.exponent() > 1.0 { u } else { values };
        let total = T::sum(&sizes);
        (total.value() > f64::MIN_POSITIVE).then(|| Self { lumped, values, u, sizes: sizes.map(|size| size / total) })
    }

    /// Shares out the mass and the source of the cell.
    pub fn apply(
        &self,
        model: &Model<N>,
        (kappa, ground): (f64, Option<&Ground>),
        sampling: Sampling<N>,
        means: &mut Means<T, N>,
    ) {
        means.share = self.share(means.mu, |j| self.u[j] * (1.0 / N as f64));
        means.source = means.source.map(|source| self.share(source, |j| self.own_reaction(model, sampling, j)));
        if self.lumped == [true; N] {
            means.exchange = self.temper_obtuse_edges(model, sampling.corners, (kappa, ground), means);
        }
    }

    /// Turns `consistent` shares into lumped ones. `own` is what a corner's value is worth.
    fn share(&self, consistent: [T; N], own: impl Fn(usize) -> T) -> [T; N] {
        let (mut shares, mut rest, mut others) = (consistent, T::from(0.0), T::from(0.0));
        for j in 0..N {
            if self.lumped[j] {
                shares[j] = own(j);
                rest = rest + (consistent[j] - shares[j]);
            } else {
                others = others + self.sizes[j];
            }
        }
        from_fn(|j| shares[j] + (others + f64::from(self.lumped[j]).into()) * self.sizes[j] * rest)
    }

    /// The mean of φ_j times the reaction, at corner `j`'s own u.
    fn own_reaction(&self, model: &Model<N>, sampling: Sampling<N>, j: usize) -> T {
        // At 0 it takes the limit, so that the node's equation has no jump where it dries.
        let u = self.u[j].through(self.u[j].value().max(SMALLEST), f64::from(self.u[j].value() > 0.0));
        let rate =
            |shape: &[f64; N]| model.equation.source.reaction(combine(shape, sampling.corners), sampling.time, u);
        match sampling.own_rule {
            Some(rule) => {
                rule.iter().fold(T::from(0.0), |sum, (shape, weight)| sum + rate(shape) * (weight * shape[j]))
            }
            None => {
                let centroid_of_phi = from_fn(|k| (1.0 + f64::from(k == j)) / (N + 1) as f64);
                rate(&centroid_of_phi) * (1.0 / N as f64)
            }
        }
    }

    /// An edge opposite an obtuse angle carries mass from its lower end to its higher one, however little is there.
    /// This gives back all but the share 2 u_i u_j/(u_i² + u_j²) of that flow, which is 1 − O(h²) on smooth data.
    fn temper_obtuse_edges(
        &self,
        model: &Model<N>,
        undeformed: &[Point; N],
        (kappa, ground): (f64, Option<&Ground>),
        means: &Means<T, N>,
    ) -> Option<[T; N]> {
        let Simplex { measure, gradients } = Simplex::new(undeformed);
        let mut exchange = None;
        for (i, j) in (0..N).flat_map(|i| (0..i).map(move |j| (i, j))) {
            let coupling = model.equation.conductance(kappa, ground, gradients[i], gradients[j]) / (measure * measure);
            let size = self.u[i].value().max(self.u[j].value());
            if coupling <= 0.0 || size < f64::MIN_POSITIVE {
                continue;
            }
            let (a, b) = (self.u[i] * (1.0 / size), self.u[j] * (1.0 / size));
            let returned = (a - b) * (a - b) / (a * a + b * b);
            let rise = ground.map_or(0.0, |ground| dot::<N>(ground.bed_slope, sub(undeformed[j], undeformed[i])));
            let flow =
                (means.mobility * (self.values[j] - self.values[i]) + means.u_pow_m * rise) * coupling * returned;
            let exchange = exchange.get_or_insert([T::from(0.0); N]);
            (exchange[i], exchange[j]) = (exchange[i] + flow, exchange[j] - flow);
        }
        exchange
    }
}
