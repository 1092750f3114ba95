//! The terms of ∂storage/∂t + div flux = source.

use super::source::Source;
use super::{Number, Vector};
use crate::case::Case;
use crate::mesh::Point;
use crate::mesh::geometry::{dot, norm};

#[derive(Clone, Debug)]
pub(crate) struct Equation {
    m: f64,
    /// w, unless it is 0.
    drift: Option<Point>,
    pub source: Source,
}

/// The solution at one place, or its means over a cell.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Local<T> {
    pub kappa: T,
    pub u: T,
    /// u^m ∇u is `mobility` times `slope`: u/m times ∇u^m, or u^m times ∇u, as the basis has it.
    pub mobility: T,
    pub slope: Vector<T>,
}

impl Equation {
    pub fn new(case: &Case) -> Self {
        Self { m: case.m, drift: case.drift(), source: Source::new(case) }
    }

    /// storage = u, the mass in a unit of measure. It is applied to means, and so must be linear.
    #[inline(always)]
    pub fn storage<T: Number>(&self, u: T) -> T {
        u
    }

    /// flux = −κ u^m ∇u + u w. It is applied to means, and so must be linear in `u` and `mobility` together.
    #[inline(always)]
    pub fn flux<T: Number>(&self, at: Local<T>) -> Vector<T> {
        let diffusion = at.slope * -(at.kappa * at.mobility);
        match self.drift {
            Some(drift) => diffusion + Vector(drift).times(at.u),
            None => diffusion,
        }
    }

    /// Whether the front may fall back, and a wet node dry. Under diffusion alone the support never shrinks, and the
    /// method relies on that. `is_drawn_on` tells whether a sink or a boundary may take mass there.
    #[inline]
    pub fn may_recede(&self, is_drawn_on: bool) -> bool {
        is_drawn_on || self.drift.is_some()
    }

    /// velocity = flux/storage as u → 0, since no mass crosses the front. `slope` is ∇u^m behind it.
    #[inline]
    pub fn front_velocity(&self, kappa: f64, slope: Point) -> Point {
        let flux = self.flux(Local { kappa, u: 1.0, mobility: 1.0 / self.m, slope: slope.into() });
        (flux * (1.0 / self.storage(1.0))).0
    }

    /// The part of [`Equation::front_velocity`] that points down the `slope`; negative where the front recedes.
    #[inline]
    pub fn front_speed(&self, kappa: f64, slope: Point) -> f64 {
        let steepness = norm(slope);
        let uphill = slope.map(|component| component / steepness);
        if steepness > 0.0 { -dot::<4>(self.front_velocity(kappa, slope), uphill) } else { 0.0 }
    }

    /// −a · flux, for the flux that the slope `b` alone drives at a mobility of 1.
    #[inline]
    pub fn conductance(&self, kappa: f64, a: Point, b: Point) -> f64 {
        -dot::<4>(a, self.flux(Local { kappa, u: 0.0, mobility: 1.0, slope: b.into() }).0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::case::Barenblatt;

    #[test]
    fn the_front_moves_as_barenblatts_does() {
        let (m, kappa, radius) = (3.0, 0.7, 0.4);
        let text = "equation.m = 3\nmesh = { min = 0, max = 1, cells = 2 }\ninitial.u = 1\ntime.end = 1";
        let equation = Equation::new(&Case::from_toml(text).unwrap());
        let exact = Barenblatt::new(m, kappa, 2, [0.0; 3], radius);
        let speed = (exact.radius_at(exact.t0 + 1e-7) - exact.radius_at(exact.t0 - 1e-7)) / 2e-7;
        let slope = [-1.2 / radius, 1.6 / radius, 0.0];
        assert!((equation.front_speed(kappa, slope) / speed - 1.0).abs() < 1e-8);
        assert!((equation.front_velocity(kappa, slope)[1] / speed + 0.8).abs() < 1e-8);
        assert!(!equation.may_recede(false) && equation.may_recede(true));
    }
}
