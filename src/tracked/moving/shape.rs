//! The second stage: the terms of eight cells where their nodes are now, with one derivative at a time.
//!
//! All derivatives at once would take fewer operations, but far more numbers than there are registers.

use super::contents::Contents;
use super::{Cells, Points};
use crate::mesh::geometry::ORIGIN;
use crate::numerics::{InLanes, LANES, Lanes, Scalar, Vector};
use crate::problem::ground_of_lane;
use crate::problem::physics::{Equation, Ground};
use crate::problem::state::simplex;
use crate::tracked::cell::{Cell, LaneTerms, Level, Means, Missed, Terms};

/// One end of a step, and its length.
#[derive(Clone, Copy)]
pub(super) struct Step {
    pub level: Level,
    pub length: f64,
}

/// What the derivative is taken by.
pub(super) struct Direction<const N: usize> {
    /// That of the [`Contents`], and the column that gets the result.
    pub unknown: usize,
    pub moves: Points<N>,
    /// Whether the slope is divided by the least measure and not by A, and a factor on it.
    pub is_flat: bool,
    pub slope_share: f64,
}

impl<const N: usize> Direction<N> {
    /// The unknown of a corner: its value, or its place on its rail.
    #[inline(always)]
    pub fn of_unknown(corner: usize, cells: &Cells<N>) -> Self {
        let mut moves = [[Lanes::default(); 3]; N];
        moves[corner] = cells.rails[corner];
        Self { unknown: corner, moves, is_flat: false, slope_share: 1.0 }
    }
}

/// Fills the values of `terms`, and their slopes in the `direction` if `T` has one. Returns A and its slope.
#[multiversion::multiversion(targets("x86_64+avx512f+avx512vl+avx512dq", "x86_64+avx2"))]
pub(super) fn add_shape<L: InLanes, T: Scalar, const N: usize>(
    equation: &Equation,
    step: Step,
    cells: &Cells<N>,
    contents: &Contents<L, N>,
    direction: &Direction<N>,
    terms: &mut LaneTerms<N>,
) -> [Lanes; 2] {
    assert!(direction.unknown < N);
    let inputs = Inputs { equation, step, cells, contents, direction };
    // A call for each, so that none is compiled with a branch.
    match &contents.ground {
        Some(ground) => inputs.each_lane::<T>(Some(ground), true, terms),
        None if cells.moves => inputs.each_lane::<T>(None, true, terms),
        None => inputs.each_lane::<T>(None, false, terms),
    }
}

struct Inputs<'a, L, const N: usize> {
    equation: &'a Equation,
    step: Step,
    cells: &'a Cells<N>,
    contents: &'a Contents<L, N>,
    direction: &'a Direction<N>,
}

impl<L: InLanes, const N: usize> Inputs<'_, L, N> {
    /// The compiler turns this loop into vector instructions. With numbers of eight lanes in its place, it gives up on
    /// so long a chain of them.
    #[inline(always)]
    fn each_lane<T: Scalar>(
        &self,
        ground: Option<&Ground<Lanes>>,
        moves: bool,
        results: &mut LaneTerms<N>,
    ) -> [Lanes; 2] {
        let mut measures = [Lanes::default(); 2];
        for lane in 0..LANES {
            #[expect(clippy::manual_map, reason = "a closure might not be inlined")]
            let ground = match ground {
                Some(ground) => Some(&ground_of_lane::<N>(ground, lane)),
                None => None,
            };
            let (terms, measure) = self.terms::<T>(lane, ground, moves);
            results.set_lane(lane, &terms, self.direction.unknown);
            (measures[0].0[lane], measures[1].0[lane]) = (measure.value(), measure.slope(0));
        }
        measures
    }

    #[inline(always)]
    fn terms<T: Scalar>(&self, lane: usize, ground: Option<&Ground>, moves: bool) -> (Terms<T, N>, T) {
        let &Self { equation, step: Step { level, length }, cells, contents, direction } = self;
        let zero = T::from(0.0);
        let (mut corners, mut shifts) = ([Vector([zero; 3]); N], [Vector([zero; 3]); N]);
        let mut first_gradients = [Vector(ORIGIN); N];
        for j in 0..N {
            for axis in 0..N - 1 {
                let place = cells.undeformed[j][axis].0[lane] + cells.displacements[j][axis].0[lane];
                let rate = direction.moves[j][axis].0[lane];
                corners[j].0[axis] = T::with_slopes(place, |_| rate);
                shifts[j].0[axis] = T::with_slopes(cells.shifts[j][axis].0[lane], |_| rate);
                first_gradients[j].0[axis] = contents.first_gradients[j].0[axis].0[lane];
            }
        }
        let (measure, gradients) = simplex(&corners);
        let least = contents.smallest_measure.0[lane];
        let is_free = (measure.value() > least) & !direction.is_flat;
        let inverse = 1.0 / if is_free { measure.value() } else { least };
        let per_measure =
            measure.through(inverse, if is_free { -inverse * inverse } else { 0.0 }) * direction.slope_share;
        let (kappa, slope) = (cells.kappa.0[lane].into(), Vector([zero; 3]));
        let cell = Cell::<T, T, N> { measure, gradients, shifts: None, kappa, ground, slope, bed_slope: None };
        let cell = cell.with_slopes(&self.each(&contents.values, lane), None, per_measure);
        let means = Means {
            mu: self.each(&contents.mu, lane),
            share: self.each(&contents.share, lane),
            u_pow_m: self.one(&contents.u_pow_m, lane),
            mobility: self.one(&contents.mobility, lane),
            source: Some(self.each(&contents.source, lane)),
            exchange: Some(self.each(&contents.exchange, lane)),
            overtime: Some(self.one(&contents.overtime, lane)),
        };
        let mut terms = cell.terms(equation, level, &means);
        if moves {
            // What the θ-rule has the mesh sweep over, at the two ends of the step.
            let mut swept = [means.mu; 2];
            for j in 0..N {
                swept[0][j] = (cells.old_mu[j].0[lane] * (1.0 - level.weight)).into();
                swept[1][j] = means.mu[j] * level.weight;
            }
            let [first, last, bent] = &contents.weights;
            let weights = [self.each(first, lane), self.each(last, lane), self.each(bent, lane)];
            let (missed, cell) = (
                Missed { first_gradients, weights, carried: zero, step: length },
                Cell { shifts: Some(shifts), ..cell },
            );
            missed.add_to(equation, &cell, Some(&swept), &mut terms.residual);
        }
        (terms, measure)
    }

    /// One lane of a `number`, with its derivative in the direction.
    #[inline(always)]
    fn one<T: Scalar>(&self, number: &L, lane: usize) -> T {
        let (value, slopes) = number.parts();
        T::with_slopes(value.0[lane], |_| if L::SLOPES > 0 { slopes[self.direction.unknown].0[lane] } else { 0.0 })
    }

    #[inline(always)]
    fn each<T: Scalar>(&self, numbers: &[L; N], lane: usize) -> [T; N] {
        let mut all = [T::from(0.0); N];
        for j in 0..N {
            all[j] = self.one(&numbers[j], lane);
        }
        all
    }
}
