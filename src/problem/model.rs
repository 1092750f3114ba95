//! The equation in a basis: what a nodal value stands for.

use crate::input::case::{Basis, Case, Method, Symmetry};
use crate::input::expression::Formula;
use crate::mesh::Point;
use crate::mesh::geometry::combine;
use crate::numerics::{Moments, Number, Power, Rule, SMALLEST, Scalar, TimeRule, raise, rule};
use crate::parallel::Result;
use crate::problem::physics::Equation;
use crate::problem::state::Node;
use std::array::from_fn;
use std::sync::Arc;

/// Below this m, u leaves the front so gently that the θ-rule serves, and too high a power for the rule in time.
const LEAST_SHARP_M: f64 = 0.25;

#[derive(Clone, Debug)]
pub struct Model<const N: usize> {
    /// The power of u that `u_pow_m` means here: γ if p is not 2, and 1 if no front has a power.
    pub m: f64,
    pub basis: Basis,
    pub source: Option<Formula>,
    pub power: Power<N>,
    pub rule: Rule<N>,
    /// `None` for the θ-rule alone.
    pub in_time: Option<TimeRule>,
    pub equation: Equation,
    pub bed: Option<Formula>,
    pub symmetry: Symmetry,
    pub case: Arc<Case>,
}

impl<const N: usize> Model<N> {
    pub fn new(case: Arc<Case>) -> Self {
        let (m, basis, source) = (case.front_power(), case.scheme.basis, case.source.clone());
        let power = Power::new(if basis == Basis::Pressure { 1.0 / m } else { m });
        let is_linear_at_front =
            case.scheme.method == Method::Coupled && (basis == Basis::Pressure || m == 1.0 && !case.has_law());
        let equation = Equation::new([m, case.p], case.terms.is_advective(), source.as_ref());
        let in_time =
            (is_linear_at_front && m >= LEAST_SHARP_M).then(|| TimeRule::new::<N>(1.0 / m, equation.is_advective));
        let rule = rule(N, if N == 4 { 2 } else { 3 });
        let (bed, symmetry) = (case.terms.bed.clone(), case.terms.symmetry);
        Self { m, basis, source, power, in_time, rule, equation, bed, symmetry, case }
    }

    /// Whether monotone edges take in as much of second order as they can.
    pub fn blends(&self) -> bool {
        self.case.scheme.method == Method::Coupled
    }

    #[inline]
    pub fn set_value(&self, node: &mut Node, value: f64) {
        (node.value, node.power) = (value, self.power.of(value));
    }

    /// Keeps the last `change` of a node's unknown, if the [steepening](crate::problem::physics::Law::steepening) needs it.
    #[inline]
    pub fn note_update(&self, node: &mut Node, change: f64) {
        if self.equation.p < 2.0 {
            node.last_update = change;
        }
    }

    /// For a monotone node, whose u counts even where its power underflows.
    #[inline]
    pub fn set_u(&self, node: &mut Node, u: f64) {
        let u_pow_m = if u > 0.0 { raise(u, self.m).max(SMALLEST) } else { 0.0 };
        (node.value, node.power) = if self.basis == Basis::Pressure { (u_pow_m, u) } else { (u, u_pow_m) };
    }

    /// Whether u is linear in a cell with these corners.
    #[inline]
    pub fn has_linear_u(&self, nodes: [&Node; N]) -> bool {
        self.basis == Basis::Density || nodes.iter().any(|node| node.is_monotone())
    }

    /// u is the nodal value to this power.
    pub fn exponent(&self) -> f64 {
        if self.basis == Basis::Pressure { self.power.exponent } else { 1.0 }
    }

    #[inline]
    pub fn u(&self, node: &Node) -> f64 {
        if self.basis == Basis::Pressure { node.power } else { node.value }
    }

    pub fn u_pow_m(&self, node: &Node) -> f64 {
        if self.basis == Basis::Pressure { node.value } else { node.power }
    }

    /// u where the interpolated value is `value`.
    #[inline]
    pub fn u_of(&self, value: f64) -> f64 {
        if self.basis == Basis::Pressure { self.power.of(value) } else { value }
    }

    pub fn value_of(&self, u: f64) -> f64 {
        if self.basis == Basis::Pressure { u.powf(self.m) } else { u }
    }

    /// μ_j, the mean of u φ_j, from the `moments` of the power that the basis integrates.
    #[inline(always)]
    pub fn mu_from<T: Number>(&self, values: &[T; N], moments: &[T; N]) -> [T; N] {
        let (mut mu, sum) = (*moments, T::sum(values));
        if self.basis == Basis::Density {
            for j in 0..N {
                mu[j] = (sum + values[j]) * (1.0 / (N * (N + 1)) as f64);
            }
        }
        mu
    }

    /// u at a node that has this `value`.
    #[inline]
    pub fn nodal_u<T: Scalar>(&self, node: &Node, value: T) -> T {
        match self.basis {
            Basis::Pressure if node.is_wet() => value.through(node.power, self.exponent() * node.power / node.value),
            _ => value.through(self.u(node), f64::from(self.exponent() == 1.0)),
        }
    }

    /// The exact mean of u over a cell.
    pub fn mean_u(&self, nodes: [&Node; N]) -> f64 {
        let values = nodes.map(|node| node.value);
        match self.has_linear_u(nodes) {
            false => self.power.moments(&values, &nodes.map(|node| node.power), [false; N]).mu.iter().sum(),
            true => nodes.iter().map(|node| self.u(node)).sum::<f64>() / N as f64,
        }
    }

    /// The mean of u over a cell in parts, one for each corner: its derivative by the logarithm of u there.
    pub fn parts_of_mean_u(&self, nodes: [&Node; N]) -> [f64; N] {
        let values = nodes.map(|node| node.value);
        if self.has_linear_u(nodes) {
            return nodes.map(|node| self.u(node) / N as f64);
        }
        let Moments { mu, slopes } =
            self.power.moments(&values, &nodes.map(|node| node.power), nodes.map(Node::is_wet));
        let part = |k: usize| (0..N).map(|j| values[k] * slopes[j][k]).sum::<f64>().max(0.0);
        let parts: [f64; N] = from_fn(|k| if values[k] > 0.0 { part(k) } else { 0.0 });
        // The slopes have fewer digits than the mean.
        let (mean, sum): (f64, f64) = (mu.iter().sum(), parts.iter().sum());
        parts.map(|part| if sum > 0.0 { mean * (part / sum) } else { 0.0 })
    }

    /// Whether the source can put mass where there is none.
    pub fn may_inject(&self) -> bool {
        self.equation.source.may_inject()
    }

    /// The positive part of the source at u = 0. It acts on the undeformed mesh, as a load.
    pub fn injection(&self, point: Point, time: f64) -> Result<f64> {
        self.equation.source.injection(point, time)
    }

    /// Fails, saying where, if the source is not finite for these values.
    pub fn check_source(&self, nodes: [&Node; N], corners: &[Point; N], time: f64) -> Result<()> {
        let Some(source) = &self.source else { return Ok(()) };
        self.rule.iter().try_for_each(|(shape, _)| match self.u_of((0..N).map(|j| shape[j] * nodes[j].value).sum()) {
            u if u > 0.0 => source.at_u(combine(shape, corners), time, u).map(drop),
            _ => Ok(()),
        })
    }
}
