//! A piece with a pole on a corner, an edge or a facet, integrated along the rays that leave it.

use super::{Sample, Shape, Task, along, blend, mean};
use crate::mesh::geometry::combine;
use crate::parallel::{Error, Result};

/// A ray is cut into pieces that shrink by this factor, so many times. The power of the pole gives the rest.
const SHRINK: f64 = 0.25;
const CUTS: i32 = 10;
const POINTS: usize = 5;
/// An integral that converges like a lower power of the distance cannot be told from one that diverges.
const SLOWEST: f64 = 0.01;

impl<const N: usize> Task<'_, N> {
    /// The rule for a piece and its error, if it has such a pole.
    pub(super) fn around_pole(&self, corners: &[Shape<N>; N], share: f64) -> Result<Option<(Vec<Sample<N>>, f64)>> {
        let (count, place) = (self.cubature.corners, |shape: &Shape<N>| combine(shape, self.simplex));
        let middle = blend(&[1.0 / count as f64; N], &corners[..count]);
        let is_pole =
            |shape: &Shape<N>| self.integrand.formula.has_pole_at(place(shape), place(&middle), self.integrand.time);
        let (near, far): (Vec<Shape<N>>, Vec<Shape<N>>) = corners[..count].iter().partition(|corner| is_pole(corner));
        if near.is_empty() || far.is_empty() || !is_pole(&blend(&[1.0 / near.len() as f64; N], &near)) {
            return Ok(None);
        }
        let (coarse, fine) = (self.rays_from_pole(&near, &far, share, 3)?, self.rays_from_pole(&near, &far, share, 5)?);
        let error = 0.3 * (mean(&fine) - mean(&coarse)).abs();
        Ok(Some((fine, error)))
    }

    fn rays_from_pole(&self, near: &[Shape<N>], far: &[Shape<N>], share: f64, order: usize) -> Result<Vec<Sample<N>>> {
        let ((rays, density), last, mut samples) = (self.fan(near, far, share, order), SHRINK.powi(CUTS), Vec::new());
        for (start, end, ray_weight) in rays {
            let sample = |s: f64, length: f64| self.sample(along(&start, &end, s), ray_weight * density(s) * length);
            for outer in (0..CUTS).map(|cut| SHRINK.powi(cut)) {
                let length = (1.0 - SHRINK) * outer;
                for (local, weight) in &self.cubature.rules[2][POINTS] {
                    samples.push(sample(outer - local[0] * length, weight * length)?);
                }
            }
            // A body of revolution has little measure at its axis.
            let size = |s: f64| {
                let Sample { shape, weight, value, .. } = sample(s, s)?;
                Ok::<_, Error>(weight * value.abs() * combine(&shape, self.simplex)[0].abs().powi(self.cubature.turns))
            };
            let power = Some((size(2.0 * last)? / size(last)?).log2()).filter(|power| !power.is_nan()).unwrap_or(1.0);
            if power < SLOWEST {
                return Err(self.refuse_pole(&start));
            }
            samples.push(sample(last, last / power)?);
        }
        Ok(samples)
    }

    pub(super) fn refuse_pole(&self, shape: &Shape<N>) -> Error {
        let complaint = "is infinite, and has no integral that can be found: it has a pole";
        self.integrand.formula.refuse(combine(shape, self.simplex), self.integrand.time, complaint)
    }
}
