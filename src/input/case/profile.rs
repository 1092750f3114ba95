//! Functions that give u: initial data and exact solutions.

use super::Exponents;
use crate::input::expression::{Expression, Formula};
use crate::mesh::Point;
use crate::parallel::Result;

/// The Barenblatt–Pattle solution that has peak value 1 and the given radius at `t0`:
///
/// u^m = (t0/t)^(α m) (1 − |x − center|²/R²)₊, with R = radius (t/t0)^β, α = d β and β = 1/(m d + 2).
///
/// With `equation.p`, γ takes the place of m, the squares become powers p/(p − 1), and β = 1/((m + p − 2) d + p).
#[derive(Clone, Copy, Debug)]
pub struct Barenblatt {
    pub center: Point,
    pub radius: f64,
    pub t0: f64,
    /// γ.
    m: f64,
    p: f64,
    dimension: usize,
}

impl Barenblatt {
    pub fn new([gamma, p]: [f64; 2], kappa: f64, dimension: usize, center: Point, radius: f64) -> Self {
        let (shape, q) = (Self { center, radius, t0: f64::NAN, m: gamma, p, dimension }, p / (p - 1.0));
        let t0 = match p == 2.0 {
            true => gamma * radius * radius / (2.0 * kappa * (gamma * dimension as f64 + 2.0)),
            false => (gamma * radius.powf(q) / q).powf(p - 1.0) * shape.growth() / kappa,
        };
        Self { t0, ..shape }
    }

    /// β.
    fn growth(&self) -> f64 {
        1.0 / (self.m * (self.p - 1.0) * self.dimension as f64 + self.p)
    }

    /// The power of the squared distance in the profile.
    fn bluntness(&self) -> f64 {
        0.5 * self.p / (self.p - 1.0)
    }

    pub fn radius_at(&self, time: f64) -> f64 {
        self.radius * (time / self.t0).powf(self.growth())
    }

    pub fn distance_squared(&self, point: Point) -> f64 {
        (0..self.dimension).map(|axis| (point[axis] - self.center[axis]).powi(2)).sum()
    }
}

#[derive(Clone, Debug)]
pub enum Profile {
    Barenblatt(Barenblatt),
    /// The positive part is u.
    U(Formula),
    /// The positive part is u^m.
    UPowM(Formula),
}

impl Profile {
    /// The profile at one time, as a function of position that is positive exactly where u is.
    pub fn level(&self, time: f64) -> impl Fn(Point) -> Result<f64> + Sync + '_ {
        let (radius, peak) = match self {
            Profile::Barenblatt(shape) => {
                let radius = shape.radius_at(time);
                (radius, (shape.radius / radius).powf(shape.m * shape.dimension as f64))
            }
            _ => (0.0, 0.0),
        };
        move |point| match self {
            Profile::Barenblatt(shape) => {
                let squared = shape.distance_squared(point) / (radius * radius);
                Ok(peak * (1.0 - if shape.p == 2.0 { squared } else { squared.powf(shape.bluntness()) }))
            }
            Profile::U(formula) | Profile::UPowM(formula) => formula.at(point, time),
        }
    }

    /// u at one time as a formula.
    pub(crate) fn formula(&self, m: f64, time: f64) -> Formula {
        let level = match self {
            Profile::U(formula) | Profile::UPowM(formula) => formula.clone(),
            Profile::Barenblatt(shape) => {
                let ([a, b, c], radius) = (shape.center, shape.radius_at(time));
                let peak = (shape.radius / radius).powf(m * shape.dimension as f64);
                let squares = ["(x - a)^2", "(y - b)^2", "(z - c)^2"][..shape.dimension].join(" + ");
                let constants = [("a", a), ("b", b), ("c", c), ("r", radius), ("peak", peak)];
                let power = if shape.p == 2.0 { String::new() } else { format!("^{}", shape.bluntness()) };
                let expression = Expression::parse(
                    &format!("peak * (1 - (({squares}) / r^2){power})"),
                    &["x", "y", "z"],
                    &constants,
                );
                Formula { key: "initial.barenblatt".into(), expression: expression.expect("a valid expression") }
            }
        };
        level.with(level.expression.clone().positive_part().raised_to(self.exponent(m)))
    }

    /// The same u for the solver, which takes `UPowM` for u^γ.
    pub(crate) fn in_basis(&self, exponents: &Exponents) -> Self {
        let Profile::UPowM(formula) = self else { return self.clone() };
        let (level, m) = (formula.expression.clone(), exponents.m);
        match (exponents.at_front().filter(|_| m > 0.0), &exponents.field) {
            (Some(_), _) if exponents.are_plain() => self.clone(),
            (Some(gamma), _) => Profile::UPowM(formula.with(level.signed_power(gamma / m))),
            (None, Some(field)) => Profile::U(formula.with(level.root(&field.expression))),
            (None, None) => Profile::U(formula.with(level.root(&Expression::number(m)))),
        }
    }

    /// u is the positive part of the level to this power.
    pub fn exponent(&self, m: f64) -> f64 {
        if let Profile::U(_) = self { 1.0 } else { 1.0 / m }
    }
}
