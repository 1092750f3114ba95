//! Functions that give u: initial data and exact solutions.

use crate::expression::{Expression, Formula};
use crate::mesh::Point;
use crate::parallel::Result;

/// The Barenblatt–Pattle solution that has peak value 1 and the given radius at `t0`:
///
/// u^m = (t0/t)^(α m) (1 − |x − center|²/R²)₊, with R = radius (t/t0)^β, α = d β and β = 1/(m d + 2).
#[derive(Clone, Copy, Debug)]
pub struct Barenblatt {
    pub center: Point,
    pub radius: f64,
    pub t0: f64,
    m: f64,
    dimension: usize,
}

impl Barenblatt {
    pub fn new(m: f64, kappa: f64, dimension: usize, center: Point, radius: f64) -> Self {
        let t0 = m * radius * radius / (2.0 * kappa * (m * dimension as f64 + 2.0));
        Self { center, radius, t0, m, dimension }
    }

    pub fn radius_at(&self, time: f64) -> f64 {
        self.radius * (time / self.t0).powf(1.0 / (self.m * self.dimension as f64 + 2.0))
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
            Profile::Barenblatt(shape) => Ok(peak * (1.0 - shape.distance_squared(point) / (radius * radius))),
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
                let expression =
                    Expression::parse(&format!("peak * (1 - ({squares}) / r^2)"), &["x", "y", "z"], &constants);
                Formula { key: "initial.barenblatt".into(), expression: expression.expect("a valid expression") }
            }
        };
        level.with(level.expression.clone().positive_part().raised_to(self.exponent(m)))
    }

    /// u is the positive part of the level to this power.
    pub fn exponent(&self, m: f64) -> f64 {
        if let Profile::U(_) = self { 1.0 } else { 1.0 / m }
    }
}
