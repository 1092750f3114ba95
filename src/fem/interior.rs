//! The terms of cells away from the front, eight at a time.
//!
//! There the nodes are at rest, so the geometry is computed once, and the values are close, so the
//! series of [`super::power`] applies with no call of the power function. The vector instructions
//! are chosen when the program runs; every choice gives the same bits.

use super::residual::{Cell, Level, Terms, gradient};
use super::{Domain, Equations, Node, SMALLEST};
use crate::mesh::Ground;
use crate::mesh::geometry::{ORIGIN, Simplex};
use crate::physics::{LANES, Lanes, Number, Vector};
use std::ops::Mul;

/// All that the kernel needs of a node. Whole nodes are ten times as large, and it would mostly wait for memory.
#[derive(Clone, Copy, Debug)]
pub(super) struct Corner {
    /// −∞ unless the node is at rest and not lumped, so that its cells' values are never close.
    value: f64,
    power: f64,
    old_value: f64,
}

impl Corner {
    #[inline(always)]
    pub fn of(node: &Node, old: &Node, is_lumped: bool) -> Self {
        let value = if node.is_at_rest() & !is_lumped { node.value } else { f64::NEG_INFINITY };
        Self { value, power: node.power, old_value: old.value }
    }
}

/// Up to eight cells, with their undeformed geometry. Unused lanes repeat the first cell.
#[derive(Debug)]
pub(super) struct Batch<const N: usize> {
    /// Indices into a list of [`Corner`]s.
    corners: [[u32; LANES]; N],
    cells: [u32; LANES],
    measure: Lanes,
    kappa: Lanes,
}

/// g_i for all corners of a [`Batch`] but the first, by corner and axis: (N − 1)² of them.
pub(super) type Gradients = [Lanes];

/// The results for a batch.
pub(super) struct BatchTerms<T, const N: usize> {
    /// Whether each lane's cell is one that this kernel handles.
    pub applies: [bool; LANES],
    pub terms: Terms<T, N>,
}

impl<const N: usize> Batch<N> {
    pub const GRADIENTS: usize = (N - 1) * (N - 1);

    /// Also fills the batch's `gradients`.
    pub fn new(
        domain: &Domain<N>,
        cells: impl Iterator<Item = (usize, [u32; N])> + Clone,
        gradients: &mut Gradients,
    ) -> Self {
        let mut batch =
            Self { corners: [[0; LANES]; N], cells: [0; LANES], measure: Lanes::default(), kappa: Lanes::default() };
        for (lane, (cell, corners)) in cells.cycle().take(LANES).enumerate() {
            let simplex = Simplex::new(&domain.mesh().corners(cell));
            batch.cells[lane] = cell as u32;
            (0..N).for_each(|j| batch.corners[j][lane] = corners[j]);
            (batch.measure.0[lane], batch.kappa.0[lane]) = (simplex.measure, domain.kappa[cell]);
            let components = simplex.gradients[1..].iter().flat_map(|gradient| &gradient[..N - 1]);
            gradients.iter_mut().zip(components).for_each(|(lanes, &component)| lanes.0[lane] = component);
        }
        batch
    }

    /// X0, by corner and axis.
    #[inline(always)]
    fn places(&self, domain: &Domain<N>) -> [[Lanes; 3]; N] {
        let mut places = [[Lanes::default(); 3]; N];
        for lane in 0..LANES {
            for (place, point) in places.iter_mut().zip(domain.mesh().corners(self.cells[lane] as usize)) {
                (0..3).for_each(|axis| place[axis].0[lane] = point[axis]);
            }
        }
        places
    }

    #[inline(always)]
    fn ground(&self, of_cells: &[Ground]) -> Ground<Lanes> {
        let mut all = Ground::<Lanes>::default();
        for lane in 0..LANES {
            // Every field is named, so that a new one cannot stay 0 in the lanes.
            let Ground { weight, porosity, tensor, drift, bed_slope, size: _ } = &of_cells[self.cells[lane] as usize];
            (all.weight.0[lane], all.porosity.0[lane]) = (*weight, *porosity);
            for i in 0..N - 1 {
                (all.drift[i].0[lane], all.bed_slope[i].0[lane]) = (drift[i], bed_slope[i]);
                (0..N - 1).for_each(|j| all.tensor[i][j].0[lane] = tensor[i][j]);
            }
        }
        all
    }

    #[inline(always)]
    fn cell<T: Number<Plain = Lanes> + Mul<Lanes, Output = T>>(
        &self,
        stored: &Gradients,
        values: &[T; N],
    ) -> Cell<'static, T, Lanes, N> {
        let mut gradients = [Vector::<Lanes>::from(ORIGIN); N];
        for j in 1..N {
            for axis in 0..N - 1 {
                gradients[j].0[axis] = stored[(j - 1) * (N - 1) + axis];
                gradients[0].0[axis] = gradients[0].0[axis] - gradients[j].0[axis];
            }
        }
        let slope = gradient::<T, Lanes, N>(values, &gradients) * self.measure.inverse();
        Cell {
            measure: self.measure,
            gradients,
            shifts: None,
            kappa: T::constant(self.kappa),
            ground: None,
            slope,
            bed_slope: None,
        }
    }
}

#[multiversion::multiversion(targets("x86_64+avx512f+avx512vl+avx512dq", "x86_64+avx2"))]
pub(super) fn evaluate<T: Number<Plain = Lanes> + Mul<Lanes, Output = T>, const N: usize>(
    equations: &Equations<N>,
    batch: &Batch<N>,
    gradients: &Gradients,
    corners: &[Corner],
    level: Level,
    results: &mut BatchTerms<T, N>,
) {
    let (model, zero) = (equations.model, Lanes::from(0.0));
    let (mut values, mut top, mut power, mut old_sum) = ([zero; N], zero, zero, zero);
    for j in 0..N {
        for lane in 0..LANES {
            let corner = corners[batch.corners[j][lane] as usize];
            values[j].0[lane] = corner.value;
            old_sum.0[lane] += corner.old_value;
            power.0[lane] = if corner.value > top.0[lane] { corner.power } else { power.0[lane] };
        }
        top = top.zip(values[j], |top, value| if value > top { value } else { top });
    }
    let inverse = top.inverse();
    let (mut offsets, mut spread) = ([zero; N], zero);
    for j in 0..N {
        offsets[j] = (values[j] - top) * inverse;
        spread = spread.zip(offsets[j], |spread, offset| if -offset <= spread { spread } else { -offset });
    }
    let (mut widest, reacts) = (0.0f64, model.equation.source.reacts());
    for lane in 0..LANES {
        results.applies[lane] = inverse.0[lane].is_finite() && spread.0[lane] <= model.power.spread;
        if reacts {
            results.applies[lane] &=
                power.0[lane] > SMALLEST && equations.own_rule(level, batch.cells[lane] as usize).is_none();
        }
        widest = if results.applies[lane] { widest.max(spread.0[lane]) } else { widest };
    }
    let Some(degree) = model.power.degree(widest).filter(|_| results.applies != [false; LANES]) else { return };

    let series = match T::SLOPES {
        0 => model.power.series::<Lanes, false>(&offsets, degree, power, inverse),
        _ => model.power.series::<Lanes, true>(&offsets, degree, power, inverse),
    };
    let (mut unknowns, mut moments) = ([T::from(0.0); N], [T::from(0.0); N]);
    for j in 0..N {
        unknowns[j] = T::unknown(values[j], j);
        moments[j] = T::with_slopes(series.mu[j], |k| series.slopes[j][k]);
    }
    let mut means = model.means_from(&unknowns, &moments);
    if reacts {
        let u_of = |value: Lanes| match model.exponent() {
            1.0 => value,
            0.5 => value.zip(value, |value, _| value.sqrt()),
            _ => power * model.power.of_one_plus((value - top) * inverse, degree),
        };
        let places = if model.equation.source.reaction_depends_on_space() {
            batch.places(equations.domain)
        } else {
            [[zero; 3]; N]
        };
        means.source = Some(model.reaction_means_in_lanes([&unknowns, &means.mu], &places, level.time, u_of));
    }
    if let Some((rule, share)) = equations.time_rule().filter(|(rule, _)| level.sign > 0.0 && !rule.is_linear()) {
        let sum = T::sum(&unknowns);
        let inverse = sum.value().inverse();
        // In two factors, since the square of the inverse could overflow.
        let relative = |part: T| (part - sum.through(zero, part.value() * inverse)) * inverse;
        let (rise, least) = (relative(sum - T::constant(old_sum)), Lanes::from(rule.least_rise()));
        let rise = rise
            .through(rise.value().zip(least, f64::max), rise.value().zip(least, |rise, least| f64::from(rise > least)));
        let mut values = unknowns;
        for value in &mut values {
            *value = relative(*value) * N as f64;
        }
        let missed = rule.missed(&values, rise);
        means.overtime = Some(missed * (share * equations.interval.length()));
    }
    let (cell, of_cells) = (batch.cell(gradients, &unknowns), &equations.domain.region.medium.cells);
    // Two calls, so that the first is compiled without the ground.
    results.terms = if of_cells.is_empty() {
        cell.terms(&model.equation, level, &means)
    } else {
        let ground = batch.ground(of_cells);
        let [x, y, z] = ground.bed_slope;
        let bed_slope = Some(Vector([T::constant(x), T::constant(y), T::constant(z)]));
        Cell { ground: Some(&ground), bed_slope, ..cell }.terms(&model.equation, level, &means)
    };
}
