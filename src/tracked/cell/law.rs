//! A cell's κ under a [`Law`].

use super::equations::Equations;
use super::means::Means;
use super::residual::{Cell, Level, gradient};
use crate::input::case::Basis;
use crate::numerics::{SMALLEST, Scalar, Vector};
use crate::problem::physics::{Equation, Law, Local};
use crate::problem::state::{Node, Role};

/// In the density basis |u| counts as at least this, so that a negative power of it is finite.
const LEAST_U: f64 = 1e-30;

/// All but the slopes that the factor |∇H|^(p − 2) needs.
pub struct Steepening<'a, const N: usize> {
    law: &'a Law,
    /// The highest value, and the last updates of the values.
    highest: f64,
    updates: [f64; N],
    basis: Basis,
}

impl<const N: usize> Equations<'_, N> {
    /// The factor on a cell's κ. In the density basis it has all of the diffusivity, so the `means` lose theirs.
    pub(super) fn gain<T: Scalar>(
        &self,
        law: &Law,
        level: Level,
        (cell, nodes): (usize, [&Node; N]),
        values: &[T; N],
        means: &mut Means<T, N>,
    ) -> T {
        let gain = self.domain.varying_kappa(cell, level.time).map_or(1.0.into(), |kappa| {
            let [low, high] = self.span(nodes, values);
            let is_pressure = self.model.basis == Basis::Pressure;
            let mean = if is_pressure { kappa.between_pressures(low, high) } else { kappa.between(low, high) };
            mean * (1.0 / self.domain.kappa[cell])
        });
        if self.model.basis == Basis::Pressure {
            return gain;
        }
        (means.mobility, means.u_pow_m) = (1.0.into(), 1.0.into());
        let m = self.domain.exponent(law, cell);
        let at_point = |(shape, weight): &([f64; N], f64)| {
            let u = T::sum(&std::array::from_fn::<_, N, _>(|j| values[j] * shape[j]));
            let (size, is_wet) = (u.value().abs().max(LEAST_U), u.value().abs() > LEAST_U);
            let power = size.powf(m);
            u.through(power, if is_wet { m * power / u.value() } else { 0.0 }) * *weight
        };
        self.model.rule.iter().map(at_point).fold(0.0.into(), |sum: T, term| sum + term) * gain
    }

    /// The least and the most |u| in a cell.
    fn span<T: Scalar>(&self, nodes: [&Node; N], values: &[T; N]) -> [T; 2] {
        let mut u: [T; N] = std::array::from_fn(|j| self.model.nodal_u(nodes[j], values[j]));
        u.sort_by(|a, b| a.value().total_cmp(&b.value()));
        match [u[0], u[N - 1]] {
            [low, high] if low.value() >= 0.0 => [low, high],
            [low, high] if high.value() <= 0.0 => [-high, -low],
            [low, high] => [0.0.into(), if high.value() > -low.value() { high } else { -low }],
        }
    }

    pub(super) fn steepening(&self, nodes: [&Node; N]) -> Option<Steepening<'_, N>> {
        Some(Steepening {
            law: self.domain.law().filter(|law| law.exponents.p != 2.0)?,
            highest: nodes.iter().map(|node| node.value.abs()).fold(0.0, f64::max),
            updates: nodes.map(|node| if node.role == Role::WET { node.last_update } else { 0.0 }),
            basis: self.model.basis,
        })
    }
}

impl<const N: usize> Steepening<'_, N> {
    /// For a cell that has its slopes, which were found with this 1/A.
    pub fn of<T: Scalar>(&self, equation: &Equation, cell: &Cell<T, T, N>, means: &Means<T, N>, per_measure: f64) -> T {
        let Cell { kappa, ground, slope, bed_slope, .. } = *cell;
        let Means { u_pow_m, mobility, .. } = *means;
        let u = if self.basis == Basis::Pressure { T::sum(&means.mu) } else { 1.0.into() };
        if u.value() <= SMALLEST {
            return 0.0.into();
        }
        let square = equation.squared_slope(Local { kappa, ground, u, u_pow_m, mobility, slope, bed_slope }, u);
        let (gradients, per_value) =
            (cell.gradients.map(|Vector(g)| Vector(g.map(T::value))), mobility.value() / u.value());
        let plain = |slope: Vector<f64>| {
            let at = Local {
                kappa: 1.0,
                ground,
                u: 1.0,
                u_pow_m: 0.0,
                mobility: per_value * per_measure,
                slope,
                bed_slope: None,
            };
            equation.squared_slope(at, 1.0)
        };
        if equation.p > 2.0 {
            return self.law.steepening(square, 0.0.into(), 0.0);
        }
        let full = self.highest * plain(gradients[0]).sqrt();
        self.law.steepening(square, full.into(), plain(gradient::<f64, f64, N>(&self.updates, &gradients)))
    }
}
