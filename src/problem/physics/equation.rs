//! The terms of ∂storage/∂t + div flux = source.

use super::ground::Ground;
use super::source::Source;
use crate::input::expression::Formula;
use crate::mesh::Point;
use crate::mesh::geometry::{dot, norm};
use crate::numerics::{Number, Scalar, Vector};

#[derive(Clone, Debug)]
pub struct Equation {
    /// For p other than 2, γ stands for m here, and the rest of the flux is a [factor on κ](super::Law).
    m: f64,
    pub p: f64,
    /// Whether a bed or a drift carries u along.
    pub is_advective: bool,
    pub source: Source,
}

/// The solution at one place, or its means over a cell.
#[derive(Clone, Copy)]
pub struct Local<'a, T: Number> {
    pub kappa: T,
    /// `None` where φ and K are 1, and there is no bed, drift or symmetry.
    pub ground: Option<&'a Ground<T::Plain>>,
    pub u: T,
    pub u_pow_m: T,
    /// u^m ∇u is `mobility` times `slope`: u/m times ∇u^m, or u^m times ∇u, as the basis has it.
    pub mobility: T,
    pub slope: Vector<T>,
    pub bed_slope: Option<Vector<T>>,
}

impl Equation {
    pub fn new([m, p]: [f64; 2], is_advective: bool, source: Option<&Formula>) -> Self {
        Self { m, p, is_advective, source: Source::new(source) }
    }

    /// storage = φ u, the mass in a unit of measure. It is applied to means, and so must be linear.
    #[inline(always)]
    pub fn storage<T: Number>(&self, u: T, ground: Option<&Ground<T::Plain>>) -> T {
        match ground {
            Some(ground) => u.scaled(ground.porosity),
            None => u,
        }
    }

    /// flux = −κ u^m K ∇(u + b) + u w. It is applied to means, and so must be linear in the powers of u together.
    #[inline(always)]
    pub fn flux<T: Number>(&self, at: Local<T>) -> Vector<T> {
        let mut flux = at.slope * -(at.kappa * at.mobility);
        let Some(Ground { tensor, drift, .. }) = at.ground else { return flux };
        if let Some(bed_slope) = at.bed_slope {
            flux = flux + bed_slope * -(at.kappa * at.u_pow_m);
        }
        let Vector([x, y, z]) = flux;
        for k in 0..3 {
            flux.0[k] =
                x.scaled(tensor[k][0]) + y.scaled(tensor[k][1]) + z.scaled(tensor[k][2]) + at.u.scaled(drift[k]);
        }
        flux
    }

    /// The square, in the metric of K, of the slope that drives the flux: u^m ∇(u + b) over the mean that is its `scale`.
    #[inline]
    pub fn squared_slope<T: Scalar>(&self, at: Local<T>, scale: T) -> T {
        let Vector(mut slope) = at.slope.times(at.mobility / scale);
        if let Some(Vector(bed_slope)) = at.bed_slope {
            slope = std::array::from_fn(|k| slope[k] + bed_slope[k] * (at.u_pow_m / scale));
        }
        let Some(Ground { tensor, weight, .. }) = at.ground else { return Vector(slope).dot::<4, T>(Vector(slope)) };
        T::sum(&[0, 1, 2].map(|k| slope[k] * Vector(slope).dot::<4, f64>(Vector(tensor[k])))) * (1.0 / weight)
    }

    /// Whether the front may fall back, and a wet node dry. Under diffusion alone the support never shrinks, and the
    /// method relies on that. `is_drawn_on` tells whether a sink or a boundary may take mass there.
    #[inline]
    pub fn may_recede(&self, is_drawn_on: bool) -> bool {
        is_drawn_on || self.is_advective
    }

    /// u, u^m and the mobility, each over u near a front. The second is given, and is how fast a bed carries the front.
    #[inline(always)]
    pub fn per_u_at_front<T: Number>(&self, carried: T) -> [T; 3] {
        [1.0.into(), carried, (1.0 / self.m).into()]
    }

    /// velocity = flux/storage as u → 0, since no mass crosses the front. `slope` is ∇u^m behind it.
    #[inline]
    pub fn front_velocity(&self, kappa: f64, ground: Option<&Ground>, slope: Point) -> Point {
        // The bed carries the front as it does the water a cell behind it.
        let behind = |ground: &Ground| (norm(slope) * ground.size).max(f64::MIN_POSITIVE).powf(1.0 - 1.0 / self.m);
        let bed = ground.filter(|ground| ground.bed_slope != [0.0; 3]);
        let ([u, u_pow_m, mobility], bed_slope) =
            (self.per_u_at_front(bed.map_or(0.0, behind)), bed.map(|ground| Vector(ground.bed_slope)));
        let at = Local { kappa, ground, u, u_pow_m, mobility, slope: slope.into(), bed_slope };
        let gain = if self.p == 2.0 {
            1.0
        } else {
            self.squared_slope(at, 1.0).max(f64::MIN_POSITIVE).powf(0.5 * self.p - 1.0)
        };
        (self.flux(Local { kappa: kappa * gain, ..at }) * (1.0 / self.storage(1.0, ground))).0
    }

    /// The part of [`Equation::front_velocity`] that points down the `slope`; negative where the front recedes.
    #[inline]
    pub fn front_speed(&self, kappa: f64, ground: Option<&Ground>, slope: Point) -> f64 {
        let steepness = norm(slope);
        let uphill = slope.map(|component| component / steepness);
        if steepness > 0.0 { -dot::<4>(self.front_velocity(kappa, ground, slope), uphill) } else { 0.0 }
    }

    /// −a · flux, for the flux that the slope `b` alone drives at a mobility of 1.
    #[inline]
    pub fn conductance(&self, kappa: f64, ground: Option<&Ground>, a: Point, b: Point) -> f64 {
        let at = Local { kappa, ground, u: 0.0, u_pow_m: 0.0, mobility: 1.0, slope: b.into(), bed_slope: None };
        -dot::<4>(a, self.flux(at).0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::input::case::Barenblatt;

    #[test]
    fn the_front_moves_as_barenblatts_does() {
        let (m, kappa, radius) = (3.0, 0.7, 0.4);
        let equation = Equation::new([m, 2.0], false, None);
        let exact = Barenblatt::new([m, 2.0], kappa, 2, [0.0; 3], radius);
        let speed = (exact.radius_at(exact.t0 + 1e-7) - exact.radius_at(exact.t0 - 1e-7)) / 2e-7;
        let slope = [-1.2 / radius, 1.6 / radius, 0.0];
        assert!((equation.front_speed(kappa, None, slope) / speed - 1.0).abs() < 1e-8);
        assert!((equation.front_velocity(kappa, None, slope)[1] / speed + 0.8).abs() < 1e-8);
        assert!(!equation.may_recede(false) && equation.may_recede(true));
    }
}
