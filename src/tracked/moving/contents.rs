//! The first stage: what the values of eight cells determine.

use super::Cells;
use crate::mesh::geometry::ORIGIN;
use crate::numerics::{InLanes, Lanes, Number, Scalar, Vector, moments_in_lanes};
use crate::problem::physics::Ground;
use crate::problem::state::{FLATTEST, simplex};
use crate::tracked::Equations;
use crate::tracked::cell::{Level, Lump, Means, Passage, Sampling};
use std::array::from_fn;

/// The parts of the cells' [`Means`] and [`Missed`](crate::tracked::cell::Missed), with zeros for those that they lack.
/// In dual numbers, unknown k is the value of corner k.
pub(super) struct Contents<L, const N: usize> {
    pub values: [L; N],
    pub mu: [L; N],
    pub share: [L; N],
    pub u_pow_m: L,
    pub mobility: L,
    pub source: [L; N],
    pub exchange: [L; N],
    pub overtime: L,
    pub weights: [[L; N]; 3],
    pub first_gradients: [Vector<Lanes>; N],
    pub ground: Option<Ground<Lanes>>,
    pub smallest_measure: Lanes,
    has_exchange: bool,
}

impl<L: InLanes, const N: usize> Contents<L, N> {
    #[inline(always)]
    pub fn zero() -> Self {
        let zero = L::from(0.0);
        Self {
            values: [zero; N],
            mu: [zero; N],
            share: [zero; N],
            u_pow_m: zero,
            mobility: zero,
            source: [zero; N],
            exchange: [zero; N],
            overtime: zero,
            weights: [[zero; N]; 3],
            first_gradients: [ORIGIN.into(); N],
            ground: None,
            smallest_measure: 0.0.into(),
            has_exchange: false,
        }
    }

    /// Lumps the `cell` in one lane.
    #[inline(never)]
    fn lump<T: Scalar>(
        &mut self,
        equations: &Equations<N>,
        level: Level,
        (lane, cell): (usize, usize),
        lump: &Lump<T, N>,
    ) {
        let (Equations { model, domain, .. }, mu) = (equations, from_fn(|j| self.mu[j].lane(lane)));
        let mut means = Means {
            mu,
            share: mu,
            u_pow_m: self.u_pow_m.lane(lane),
            mobility: self.mobility.lane(lane),
            source: model.equation.source.reacts().then(|| from_fn(|j| self.source[j].lane(lane))),
            exchange: None,
            overtime: None,
        };
        let sampling = Sampling { corners: &domain.mesh().corners(cell), time: level.time, own_rule: None };
        lump.apply(model, domain.material(cell), sampling, &mut means);
        for j in 0..N {
            self.share[j].set_lane(lane, means.share[j]);
            means.source.iter().for_each(|source| self.source[j].set_lane(lane, source[j]));
            means.exchange.iter().for_each(|exchange| self.exchange[j].set_lane(lane, exchange[j]));
        }
        self.has_exchange |= means.exchange.is_some();
    }
}

/// Fills `contents`. The `lumps` are by lane.
#[multiversion::multiversion(targets("x86_64+avx512f+avx512vl+avx512dq", "x86_64+avx2"))]
pub(super) fn fill_contents<T: Scalar, const N: usize>(
    equations: &Equations<N>,
    level: Level,
    cells: &Cells<N>,
    lumps: &[(usize, Lump<T, N>)],
    contents: &mut Contents<T::InLanes, N>,
) {
    let (Equations { model, domain, .. }, zero) = (equations, Lanes::default());
    let Contents { values, mu, .. } = contents;
    moments_in_lanes(&model.power, [&cells.values, &cells.powers, &cells.is_solved_for], cells.count, mu);
    for j in 0..N {
        values[j] = T::InLanes::with_slopes(cells.values[j], |k| if k == j { cells.is_solved_for[j] } else { zero });
    }
    let means = model.means_from(values, mu);
    (contents.u_pow_m, contents.mobility) = (means.u_pow_m, means.mobility);
    for j in 0..N {
        (mu[j], contents.share[j]) = (means.mu[j], means.mu[j]);
    }
    if model.equation.source.reacts() {
        let u_of = |value| model.u_of_lanes(value);
        contents.source = model.reaction_means_in_lanes([values, mu], (domain, &cells.cells, &[]), level.time, u_of);
    }
    contents.overtime = 0.0.into();
    if cells.has_overtime.0 != zero.0
        && let Some(overtime) = equations.overtime(values, cells.old_sum)
    {
        contents.overtime = overtime.scaled(cells.has_overtime);
    }
    if std::mem::take(&mut contents.has_exchange) {
        contents.exchange.fill(0.0.into());
    }
    lumps.iter().for_each(|(lane, lump)| contents.lump(equations, level, (*lane, cells.cells[*lane] as usize), lump));

    if let Some((rule, share)) = equations.time_rule().filter(|_| cells.is_at_front.0 != zero.0) {
        let mut first = [T::InLanes::from(0.0); N];
        if cells.rises.iter().any(|rises| rises.0[..cells.count].contains(&0.0)) {
            mu_in_passing(equations, cells, 0.0, &mut first);
        } else {
            (0..N).for_each(|j| *first[j].parts_mut().0 = cells.old_mu[j]);
        }
        let mu_at = |s: f64, mu: &mut [T::InLanes; N]| mu_in_passing(equations, cells, s, mu);
        rule.weigh([&first, &contents.mu], cells.is_at_front * share, mu_at, &mut contents.weights);
    } else if cells.moves || domain.medium.is_some() {
        contents.weights.as_flattened_mut().fill(0.0.into());
    }

    let (mut rest, mut start) = ([Vector([zero; 3]); N], [Vector([zero; 3]); N]);
    for j in 0..N {
        for axis in 0..N - 1 {
            rest[j].0[axis] = cells.undeformed[j][axis];
            start[j].0[axis] = rest[j].0[axis] + (cells.displacements[j][axis] - cells.shifts[j][axis]);
        }
    }
    (contents.first_gradients, contents.smallest_measure) = (simplex(&start).1, simplex(&rest).0 * FLATTEST);
    if domain.medium.is_some() {
        contents.ground = Some(domain.ground_in_lanes(&cells.cells));
    }
}

/// μ at the share `s` of the step. It is compiled once for all its calls.
#[multiversion::multiversion(targets("x86_64+avx512f+avx512vl+avx512dq", "x86_64+avx2"))]
fn mu_in_passing<L: Number<Plain = Lanes>, const N: usize>(
    equations: &Equations<N>,
    cells: &Cells<N>,
    s: f64,
    mu: &mut [L; N],
) {
    let (power, Cells { first_values, values, rises, is_solved_for, .. }) = (&equations.model.power, cells);
    let [values, powers, rates] = Passage { first_values, values, rises, is_solved_for }.at(power, s);
    moments_in_lanes(power, [&values, &powers, &rates], cells.count, mu);
}
