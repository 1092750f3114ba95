//! The mean of φ_j times the reaction, in one cell or in eight.
//!
//! Gauss's rule gives it. In the pressure basis that is scaled by the exact μ_j over the rule's, which makes a source
//! that is linear in u exact even where u has an infinite slope.

use super::means::Sampling;
use crate::input::case::Basis;
use crate::mesh::geometry::combine;
use crate::numerics::{Dual, LANES, Lanes, Number, Plain, Scalar};
use crate::problem::{Domain, Model};

/// The rule's means of φ_j times the reaction and times u, with their derivatives by the value at each corner k ≤ j.
struct Sums<P, const N: usize> {
    means: [[P; N]; 2],
    slopes: [[[P; N]; N]; 2],
}

impl<P: Number, const N: usize> Sums<P, N> {
    #[inline(always)]
    fn zero() -> Self {
        Self { means: [[0.0.into(); N]; 2], slopes: [[[0.0.into(); N]; N]; 2] }
    }

    /// Adds a point of the rule, with the reaction and its derivative by u, and u and its derivative by the value.
    #[inline(always)]
    fn add<T: Number>(&mut self, (shape, weight): &([f64; N], f64), [rate, by_u]: [P; 2], [u, by_value]: [P; 2]) {
        let parts = [[rate, by_u * by_value], [u, by_value]];
        for part in 0..2 {
            for j in 0..N {
                self.means[part][j] = self.means[part][j] + parts[part][0] * (weight * shape[j]);
                for k in 0..if T::SLOPES > 0 { j + 1 } else { 0 } {
                    self.slopes[part][j][k] = self.slopes[part][j][k] + parts[part][1] * (weight * shape[j] * shape[k]);
                }
            }
        }
    }

    /// The means at corner `j`, as functions of the `values`.
    #[inline(always)]
    fn at<T: Number<Plain = P>>(&self, j: usize, values: &[T; N]) -> [T; 2] {
        let mut both = [T::from(0.0); 2];
        for part in 0..2 {
            both[part] =
                T::with_slopes(self.means[part][j], |k| self.slopes[part][j.max(k)][j.min(k)] * values[k].slope(k));
        }
        both
    }
}

impl<const N: usize> Model<N> {
    pub fn reaction_means<T: Scalar>(&self, values: &[T; N], exact_mu: &[T; N], sampling: Sampling<N>) -> [T; N] {
        let mut sums = Sums::zero();
        for point @ (shape, _) in sampling.own_rule.unwrap_or(&self.rule) {
            let value: f64 = (0..N).map(|j| values[j].value() * shape[j]).sum();
            let u = self.u_of(value);
            if u > 0.0 {
                let place = combine(shape, sampling.corners);
                let rate = self.equation.source.reaction(place, sampling.time, Dual::<f64, 1>::unknown(u, 0));
                sums.add::<T>(point, [rate.value(), rate.slope(0)], [u, self.exponent() * u / value]);
            }
        }
        let is_scaled = self.basis == Basis::Pressure && sampling.own_rule.is_none();
        std::array::from_fn(|j| match sums.at(j, values) {
            [source, mu] if is_scaled && mu.value() > f64::MIN_POSITIVE => source * (exact_mu[j] / mu),
            [source, _] => source,
        })
    }

    /// The source's coefficients at the points of the rule in eight `cells`, by point.
    pub fn coefficients(&self, domain: &Domain<N>, cells: &[u32; LANES]) -> impl Iterator<Item = Lanes> {
        let corners = domain.places_in_lanes(cells);
        self.rule.iter().flat_map(move |(shape, _)| {
            let [x, y, z] = place_in_lanes(shape, &corners);
            let places = [x.0, y.0, z.0, [0.0; LANES], [0.0; LANES]];
            self.equation.source.coefficients().iter().map(move |part| Lanes(part.evaluate_each(&places)[0]))
        })
    }

    /// u where the interpolated values are these, which are not negative.
    #[inline(always)]
    pub fn u_of_lanes(&self, values: Lanes) -> Lanes {
        if self.basis == Basis::Pressure { self.power.of_each(values) } else { values }
    }

    /// [`Model::reaction_means`] in eight `cells` that hold mass. Their [`Model::coefficients`] may be `stored`, or
    /// that is empty. `u_of` gives u for a value.
    #[inline(always)]
    pub fn reaction_means_in_lanes<T: Number<Plain = Lanes>>(
        &self,
        [values, exact_mu]: [&[T; N]; 2],
        (domain, cells, stored): (&Domain<N>, &[u32; LANES], &[Lanes]),
        time: f64,
        u_of: impl Fn(Lanes) -> Lanes,
    ) -> [T; N] {
        let (mut sums, source) = (Sums::zero(), &self.equation.source);
        let needs_places = source.reaction_depends_on_space() && stored.is_empty();
        let corners = if needs_places { Some(domain.places_in_lanes(cells)) } else { None };
        let count = stored.len() / self.rule.len();
        for (index, point @ (shape, _)) in self.rule.iter().enumerate() {
            let (mut value, mut place) = (Lanes::from(0.0), [Lanes::from(0.0); 3]);
            for j in 0..N {
                value = value + values[j].value() * shape[j];
            }
            match &corners {
                Some(corners) => place = place_in_lanes(shape, corners),
                None => (0..3).filter(|&slot| slot < count).for_each(|slot| place[slot] = stored[index * count + slot]),
            }
            let u = u_of(value);
            sums.add::<T>(
                point,
                source.reactions(place, count > 0, time, u),
                [u, u * value.inverse() * self.exponent()],
            );
        }
        let mut means = *exact_mu;
        for j in 0..N {
            let [source, mu] = sums.at(j, values);
            let inverse = mu.value().inverse();
            let ratio = exact_mu[j].value() * inverse;
            let ratio = T::with_slopes(ratio, |k| (exact_mu[j].slope(k) - ratio * mu.slope(k)) * inverse);
            means[j] = if self.basis == Basis::Pressure { source * ratio } else { source };
        }
        means
    }
}

#[inline(always)]
fn place_in_lanes<const N: usize>(shape: &[f64; N], corners: &[[Lanes; 3]; N]) -> [Lanes; 3] {
    let mut place = [Lanes::from(0.0); 3];
    for j in 0..N {
        for axis in 0..3 {
            place[axis] = place[axis] + corners[j][axis] * shape[j];
        }
    }
    place
}
