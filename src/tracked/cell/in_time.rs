//! The transport as an integral over the step, with values and positions linear in time.
//!
//! A plane wave is such a field, changes of role included, so the exact integral solves it exactly. The trapezoidal
//! rule would misplace the front by a fixed share of a cell on any mesh, since u rises like t^(1/m) where it passes.
//!
//! The transport is Σ_j storage(μ_j) g_i · (D_j − Δt v), where v is the flux over the storage. v is smooth, and μ_j g_i
//! is not. With s from 0 to 1, the trapezoidal rule misses (∫ μ_j g_i ds − the mean of its ends) · (D_j − Δt v(1)).
//! The cells at the front find that by quadrature, and all others by a series. The g_i sum to zero at all times, so
//! mass is conserved.

use super::equations::Equations;
use super::means::Means;
use super::residual::{Cell, carry, swept};
use crate::mesh::geometry::sub;
use crate::numerics::{Moments, Number, Plain, Power, SMALLEST, Scalar, TimeRule, Vector, parts};
use crate::problem::physics::Equation;
use crate::problem::state::{Flag, Node, Placed, simplex};
use std::array::from_fn;
use std::ops::Mul;

/// The way of a cell's values through a step, or of those of eight cells. Where a number is a yes or no, it is 1 or 0.
pub struct Passage<'a, P, const N: usize> {
    pub first_values: &'a [P; N],
    pub values: &'a [P; N],
    /// Whether a value changes in the step. If not, it is the new one throughout.
    pub rises: &'a [P; N],
    pub is_solved_for: &'a [P; N],
}

impl<P: Plain, const N: usize> Passage<'_, P, N> {
    /// At the share `s` of the step: the values, their powers, and their derivatives by the unknowns.
    #[inline(always)]
    pub fn at(&self, power: &Power<N>, s: f64) -> [[P; N]; 3] {
        let (mut values, mut powers, mut rates) = (*self.values, *self.values, *self.is_solved_for);
        for j in 0..N {
            let share = self.rises[j].zip(s.into(), |rises, s| if rises > 0.0 { s } else { 1.0 });
            values[j] = values[j] * share + (P::from(1.0) - share) * self.first_values[j];
            (powers[j], rates[j]) = (power.of_each(values[j]), rates[j] * share);
        }
        [values, powers, rates]
    }
}

/// What the trapezoidal rule misses in a cell at the front.
pub struct Missed<T, const N: usize> {
    /// g_i(0).
    pub first_gradients: [Vector<f64>; N],
    /// g_i(s) = (1 − s) g_i(0) + s g_i(1) − s (1 − s) g_i(D). These are the weights of its three parts, by j.
    pub weights: [[T; N]; 3],
    /// The mean of u^m over that of u.
    pub carried: T,
    pub step: f64,
}

impl<const N: usize> Equations<'_, N> {
    /// Marks, in a copy of the old state, the nodes whose cells are at the front.
    pub fn mark_passage(&self, nodes: &mut [Node]) {
        for (node, &near) in nodes.iter_mut().zip(&self.near_front.nodes).filter(|_| self.model.in_time.is_some()) {
            node.mark(Flag::Passed, near != 0 || !node.is_wet());
        }
    }

    /// The rule, and how much of the step's weight is that of the trapezoidal rule.
    #[inline(always)]
    pub fn time_rule(&self) -> Option<(&TimeRule, f64)> {
        let share = 2.0 * self.interval.theta.min(1.0 - self.interval.theta);
        Some((self.model.in_time.as_ref()?, share)).filter(|_| share > 0.0)
    }

    /// Whether a cell with these `nodes` takes the rule at the front.
    #[inline(always)]
    pub fn is_at_front(&self, nodes: [&Node; N]) -> bool {
        self.time_rule().is_some() && nodes.iter().any(|node| node.is(Flag::Passed))
    }

    /// Whether it takes the series. Lumped values are not resolved.
    #[inline(always)]
    pub fn has_overtime(&self, cell: usize, nodes: [&Node; N]) -> bool {
        let is_curved = self.time_rule().is_some_and(|(rule, _)| !rule.is_linear());
        is_curved && !self.is_at_front(nodes) && !self.has_steep_corner(cell)
    }

    /// Except behind a resolved front that recedes, a value that falls counts as steady. Nothing is then left of the
    /// rule at the front as a cell dries.
    #[inline(always)]
    pub fn counts_falls(&self, cell: usize) -> bool {
        self.time_rule().is_some_and(|(rule, _)| rule.is_two_way) && !self.has_steep_corner(cell)
    }

    #[inline(always)]
    fn has_steep_corner(&self, cell: usize) -> bool {
        self.domain.mesh().cells[cell].iter().any(|&node| self.lumping.is_steep(node as usize))
    }

    /// For a cell with no node at the front, or for eight, the time that the new flux acts for beyond θ Δt.
    #[inline(always)]
    pub fn overtime<T: Number>(&self, values: &[T; N], old_sum: T::Plain) -> Option<T> {
        let (rule, share) = self.time_rule().filter(|(rule, _)| !rule.is_linear())?;
        Some(rule.missed(values, old_sum) * (share * self.interval.length()))
    }

    /// `None` away from the front. The means are the new ones, and `wanted` tells which values are unknowns.
    #[inline]
    pub fn missed_at_front<T: Scalar>(
        &self,
        cell: usize,
        nodes: [&Node; N],
        wanted: [bool; N],
        Means { mu, u_pow_m, .. }: &Means<T, N>,
    ) -> Option<Missed<T, N>> {
        let (rule, share) = self.time_rule().filter(|_| self.is_at_front(nodes))?;
        let (mesh, power, mean) = (self.domain.mesh(), &self.model.power, T::sum(mu));
        let carried = if self.model.bed.is_some() && mean.value() > SMALLEST { *u_pow_m / mean } else { 0.0.into() };
        let (old, values) = (mesh.nodes_of(cell).map(|node| self.old[node].value), nodes.map(|node| node.value));
        let may_fall = self.counts_falls(cell);
        let rises: [f64; N] = from_fn(|j| f64::from(may_fall || values[j] >= old[j]));
        let passage =
            Passage { first_values: &old, values: &values, rises: &rises, is_solved_for: &wanted.map(f64::from) };
        let mu_at = |s: f64| -> [T; N] {
            let [values, powers, rates] = passage.at(power, s);
            let Moments { mu, slopes } = power.moments(&values, &powers, wanted);
            from_fn(|j| T::with_slopes(mu[j], |k| if wanted[k] { slopes[j][k] * rates[k] } else { 0.0 }))
        };
        let first = if rises == [1.0; N] { self.old_mu(cell).map(T::from) } else { mu_at(0.0) };
        let mut weights = [[T::from(0.0); N]; 3];
        rule.weigh([&first, mu], share, |s, between| *between = mu_at(s), &mut weights);
        let start = Placed::new(&mesh.corners(cell), nodes.map(|node| sub(node.displacement, node.shift())));
        Some(Missed {
            first_gradients: start.simplex.gradients.map(Vector),
            weights,
            carried,
            step: self.interval.length(),
        })
    }
}

impl<T: Scalar, const N: usize> Missed<T, N> {
    /// Adds it to the `residual`. The motion also sweeps over the μ in `more`, at the start and at the end of the step.
    #[inline(always)]
    pub fn add_to(&self, equation: &Equation, cell: &Cell<T, T, N>, more: Option<&[[T; N]; 2]>, residual: &mut [T; N]) {
        let flow = <Vector<T> as Mul<f64>>::mul(cell.flux(equation, equation.per_u_at_front(self.carried)), -self.step);
        let first = transport(equation, cell, flow, &self.weights[0], more.map(|more| &more[0]));
        carry::<T, f64, N>(&self.first_gradients, first, residual);
        carry::<T, T, N>(
            &cell.gradients,
            transport(equation, cell, flow, &self.weights[1], more.map(|more| &more[1])),
            residual,
        );
        if let Some(shifts) = cell.shifts.as_ref().filter(|_| parts(N) > 2) {
            carry::<T, T, N>(&simplex(shifts).1, transport(equation, cell, flow, &self.weights[2], None), residual);
        }
    }
}

/// Σ_j `weights[j]` (storage D_j + `flow`), and what the motion alone sweeps of `more`.
#[inline(always)]
fn transport<T: Number, const N: usize>(
    equation: &Equation,
    cell: &Cell<T, T, N>,
    flow: Vector<T>,
    weights: &[T; N],
    more: Option<&[T; N]>,
) -> Vector<T> {
    let (flow, mut mu) = (flow.times(T::sum(weights)), *weights);
    let Some(shifts) = &cell.shifts else { return flow };
    if let Some(more) = more {
        for j in 0..N {
            mu[j] = mu[j] + more[j];
        }
    }
    flow + swept::<T, T, N>(equation, cell.ground, &mu, shifts)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_series_gives_what_the_trapezoidal_rule_misses_behind_a_front() {
        let (a, near, rise) = (0.25, 2.0, 0.4);
        let antiderivative = |x: f64, k: f64| (x + 1.0).powf(a + k) - x.powf(a + k);
        let mean = |x: f64| antiderivative(x, 1.0) / (a + 1.0);
        let integral = (antiderivative(near, 2.0) - antiderivative(near - rise, 2.0)) / ((a + 1.0) * (a + 2.0) * rise);
        let exact = (integral - 0.5 * (mean(near) + mean(near - rise))) / mean(near);
        let found = TimeRule::new::<2>(a, false).missed(&[near, near + 1.0], 2.0 * (near - rise) + 1.0);
        assert!((found / exact - 1.0).abs() < 2e-3, "{found} against {exact}");
    }
}
