//! The residual of one time level on one cell, in any [`Number`].
//!
//! With g_i = A ∇φ_i, μ_j the cell mean of u φ_j, q the mean flux and D_j the motion of node j over the step, one
//! time level gives node i
//!
//! mass = A storage(μ_i) and transport = g_i · (Σ_j storage(μ_j) D_j − Δt q),
//!
//! and r_i = mass(new) − mass(old) + θ transport(new) + (1 − θ) transport(old) − sources.
//! Since Σ_i g_i = 0, the residuals add up to the change of mass.

use super::means::Means;
use crate::numerics::{Lanes, Number, Scalar, Vector};
use crate::problem::physics::{Equation, Ground, Local};
use std::ops::Mul;

/// How one end of the step enters the residual.
#[derive(Clone, Copy, Debug)]
pub struct Level {
    /// +1 for the new level, −1 for the old.
    pub sign: f64,
    /// θ or 1 − θ, and that times Δt.
    pub weight: f64,
    pub duration: f64,
    pub time: f64,
}

/// A cell at one level. Its shape is in the number `G`, which needs no derivatives if the nodes are at rest.
#[derive(Clone, Copy)]
pub struct Cell<'a, T: Number, G, const N: usize> {
    pub measure: G,
    pub gradients: [Vector<G>; N],
    /// D_j, unless all are 0 and stay so.
    pub shifts: Option<[Vector<G>; N]>,
    pub kappa: T,
    pub ground: Option<&'a Ground<T::Plain>>,
    /// ∇Z, and ∇b if there is a bed.
    pub slope: Vector<T>,
    pub bed_slope: Option<Vector<T>>,
}

/// What one cell adds to its nodes' equations.
#[derive(Clone, Copy, Debug)]
pub struct Terms<T, const N: usize> {
    pub residual: [T; N],
    pub mass: [T; N],
    /// The mass that the source adds per unit of time.
    pub source: [T; N],
    /// The mass that the flux and the source take from the node at this level.
    pub driven: [T; N],
}

impl<T: Number, const N: usize> Terms<T, N> {
    #[inline(always)]
    pub fn zero() -> Self {
        let zeros = [T::from(0.0); N];
        Self { residual: zeros, mass: zeros, source: zeros, driven: zeros }
    }
}

/// The terms of eight cells. Only the residual has derivatives.
pub struct LaneTerms<const N: usize> {
    pub values: Terms<Lanes, N>,
    /// By unknown and corner.
    pub slopes: [[Lanes; N]; N],
}

impl<const N: usize> LaneTerms<N> {
    #[inline(always)]
    pub fn zero() -> Self {
        Self { values: Terms::zero(), slopes: [[0.0.into(); N]; N] }
    }

    /// Takes `terms` whose derivatives are by the unknowns from `first` on.
    #[inline(always)]
    pub fn set<T: Number<Plain = Lanes>>(&mut self, terms: &Terms<T, N>, first: usize) {
        for i in 0..N {
            (self.values.residual[i], self.values.mass[i]) = (terms.residual[i].value(), terms.mass[i].value());
            (self.values.source[i], self.values.driven[i]) = (terms.source[i].value(), terms.driven[i].value());
            for k in 0..T::SLOPES {
                self.slopes[first + k][i] = terms.residual[i].slope(k);
            }
        }
    }

    /// The same for one lane.
    #[inline(always)]
    pub fn set_lane<T: Scalar>(&mut self, lane: usize, terms: &Terms<T, N>, first: usize) {
        let Self { values: Terms { residual, mass, source, driven }, slopes } = self;
        for i in 0..N {
            (residual[i].0[lane], mass[i].0[lane]) = (terms.residual[i].value(), terms.mass[i].value());
            (source[i].0[lane], driven[i].0[lane]) = (terms.source[i].value(), terms.driven[i].value());
            for k in 0..T::SLOPES {
                slopes[first + k][i].0[lane] = terms.residual[i].slope(k);
            }
        }
    }

    #[inline(always)]
    pub fn of_lane<T: Scalar>(&self, lane: usize) -> Terms<T, N> {
        let (mut terms, Terms { residual, mass, source, driven }) = (Terms::<T, N>::zero(), &self.values);
        for i in 0..N {
            terms.residual[i] = T::with_slopes(residual[i].0[lane], |k| self.slopes[k][i].0[lane]);
            terms.mass[i] = mass[i].0[lane].into();
            (terms.source[i], terms.driven[i]) = (source[i].0[lane].into(), driven[i].0[lane].into());
        }
        terms
    }
}

impl<T: Number + Mul<G, Output = T>, G: Number, const N: usize> Cell<'_, T, G, N> {
    #[inline(always)]
    pub fn terms(&self, equation: &Equation, level: Level, means: &Means<T, N>) -> Terms<T, N> {
        let mut terms = Terms::<T, N>::zero();
        let flux = self.flux(equation, [T::sum(&means.mu), means.u_pow_m, means.mobility]);
        let flow = match means.overtime {
            Some(overtime) => <Vector<T> as Mul<T>>::mul(flux, -(overtime + level.duration.into())),
            None => flux * -level.duration,
        };
        for i in 0..N {
            terms.mass[i] = equation.storage(means.share[i], self.ground) * self.measure;
            terms.driven[i] = flow.dot::<N, G>(self.gradients[i]);
            if let Some(source) = &means.source {
                terms.source[i] =
                    self.ground.map_or(source[i], |ground| source[i].scaled(ground.weight)) * self.measure;
                terms.driven[i] = terms.driven[i] - terms.source[i] * level.duration;
            }
            if let Some(exchange) = &means.exchange {
                terms.driven[i] = terms.driven[i] - exchange[i] * self.measure * level.duration;
            }
            terms.residual[i] = terms.mass[i] * level.sign + terms.driven[i];
        }
        if let Some(shifts) = &self.shifts {
            carry(&self.gradients, swept(equation, self.ground, &means.mu, shifts) * level.weight, &mut terms.residual);
        }
        terms
    }

    /// The cell with the slopes of these `values` and of the bed's `heights`, given 1/A.
    #[inline(always)]
    pub fn with_slopes(mut self, values: &[T; N], heights: Option<&[T; N]>, per_measure: G) -> Self {
        self.slope = gradient::<T, G, N>(values, &self.gradients) * per_measure;
        if let Some(heights) = heights {
            self.bed_slope = Some(gradient::<T, G, N>(heights, &self.gradients) * per_measure);
        }
        self
    }

    /// q, for these means.
    #[inline(always)]
    pub fn flux(&self, equation: &Equation, [u, u_pow_m, mobility]: [T; 3]) -> Vector<T> {
        let Self { kappa, ground, slope, bed_slope, .. } = *self;
        equation.flux(Local { kappa, ground, u, u_pow_m, mobility, slope, bed_slope })
    }
}

/// A ∇Z = Σ_j Z_j g_j, from differences, so that level values give exactly 0.
#[inline(always)]
pub fn gradient<T: Number + Mul<G, Output = T>, G: Number, const N: usize>(
    values: &[T; N],
    gradients: &[Vector<G>; N],
) -> Vector<T> {
    let mut sum = gradients[1].times(values[1] - values[0]);
    for j in 2..N {
        sum = sum + gradients[j].times(values[j] - values[0]);
    }
    sum
}

/// Σ_j storage(μ_j) D_j: the mass that the moving mesh sweeps over.
#[inline(always)]
pub fn swept<T: Number + Mul<G, Output = T>, G: Number, const N: usize>(
    equation: &Equation,
    ground: Option<&Ground<T::Plain>>,
    mu: &[T; N],
    shifts: &[Vector<G>; N],
) -> Vector<T> {
    let mut sum = shifts[0].times(equation.storage(mu[0], ground));
    for j in 1..N {
        sum = sum + shifts[j].times(equation.storage(mu[j], ground));
    }
    sum
}

/// Adds g_i · `transport` to each node's residual.
#[inline(always)]
pub fn carry<T: Number + Mul<G, Output = T>, G: Number, const N: usize>(
    gradients: &[Vector<G>; N],
    transport: Vector<T>,
    residual: &mut [T; N],
) {
    for i in 0..N {
        residual[i] = residual[i] + transport.dot::<N, G>(gradients[i]);
    }
}
