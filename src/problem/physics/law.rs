//! What a flux has beyond κ(x) u^m ∇H for one positive m: a κ(u, t), any m(x), and a power of the slope.
//!
//! Each is a factor on κ, so every scheme keeps its form, and a case without them has no [`Law`].

use super::kirchhoff::{Diffusivity, breaks};
use crate::input::case::Exponents;
use crate::input::expression::Formula;
use crate::mesh::Point;
use crate::mesh::geometry::ORIGIN;
use crate::numerics::Scalar;

/// For p < 2 the flux is linear below a slope that changes u by this share across a cell. Its derivative would be
/// infinite on a lake, where rounding alone gives slopes.
const LEVEL: f64 = 1e-8;
/// A square below this has no negative power.
const LEAST_SQUARE: f64 = 1e-280;

#[derive(Debug)]
pub struct Law {
    pub exponents: Exponents,
    /// By label; empty unless κ depends on u or t.
    pub kappas: Vec<Option<Formula>>,
    breaks: Vec<Vec<f64>>,
}

impl Law {
    pub fn new(exponents: Exponents, kappas: Vec<Option<Formula>>) -> Self {
        let breaks = kappas.iter().map(|kappa| kappa.iter().flat_map(|kappa| breaks(&kappa.expression)).collect());
        Self { exponents, breaks: breaks.collect(), kappas }
    }

    /// κ at a place with this label, if it varies.
    #[inline]
    pub fn kappa(&self, label: u32, place: impl FnOnce() -> Point, time: f64, m: f64) -> Option<Diffusivity<'_>> {
        let kappa = &self.kappas.get(label as usize)?.as_ref()?.expression;
        let point = if kappa.depends_on_space() { place() } else { ORIGIN };
        Some(Diffusivity { kappa, breaks: &self.breaks[label as usize], point, time, m, p: self.exponents.p })
    }

    /// |w|^(p − 2), from the `square` of a slope w. `full` is the slope from the highest u to 0 across the cell.
    ///
    /// For p < 2, Newton's method would leap across a level surface for ever. So the derivative counts only as far as
    /// the slope has settled, which the square of its `last_change` tells; without it the iteration is Picard's.
    #[inline]
    pub fn steepening<T: Scalar>(&self, square: T, full: T, last_change: f64) -> T {
        let power = 0.5 * self.exponents.p - 1.0;
        if power == 0.0 {
            return 1.0.into();
        }
        let level = full * if power < 0.0 { LEVEL } else { 0.0 };
        let value = square.value().max(0.0) + LEAST_SQUARE + level.value().powi(2);
        let trust = if power < 0.0 { (1.0 - last_change / value).max(0.0) } else { 1.0 };
        let factor = match power {
            1.0 => value,
            -0.25 => 1.0 / value.sqrt().sqrt(),
            _ => value.powf(power),
        };
        // In two stages, since the whole derivative could overflow.
        (square + level * level).through(1.0, 1.0 / value).through(factor, trust * power * factor)
    }

    /// What u^m is for the porous medium equation: the diffusivity over κ, where u falls to 0 across this `distance`.
    pub fn mobility(&self, u: f64, distance: f64) -> f64 {
        let Exponents { m, p, .. } = self.exponents;
        if u > 0.0 { u.powf(m) * (u / distance).powf(p - 2.0) } else { 0.0 }
    }
}
