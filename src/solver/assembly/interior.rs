//! The terms of cells away from the front, eight at a time.
//!
//! There the nodes are at rest, so the geometry is computed once, and the values are close, so the
//! series of [`Power`](crate::numerics::Power) applies with no call of the power function. The vector instructions
//! are chosen when the program runs; every choice gives the same bits.

use crate::mesh::geometry::{ORIGIN, Simplex};
use crate::numerics::{LANES, Lanes, Number, Plain, SMALLEST, Vector};
use crate::problem::Domain;
use crate::problem::state::Node;
use crate::tracked::Equations;
use crate::tracked::cell::{Cell, LaneTerms, Level, gradient};
use std::ops::Mul;

/// All that the kernel needs of a node. Whole nodes are ten times as large, and it would mostly wait for memory.
#[derive(Clone, Copy, Debug)]
pub(super) struct Corner {
    /// −∞ unless the node is at rest and plain, so that its cells' values are never close.
    value: f64,
    power: f64,
    /// For the old level, without its ringing.
    old_value: f64,
    /// Whether its cells [matter](Equations::matters).
    pub matters: bool,
    pub is_monotone: bool,
}

impl Corner {
    #[inline(always)]
    pub fn of(level: Level, node: &Node, old: &Node, is_odd: bool) -> Self {
        let value = if node.is_at_rest() & !is_odd & !node.is_monotone() { node.value } else { f64::NEG_INFINITY };
        Self {
            value,
            power: node.power,
            old_value: if level.sign > 0.0 { old.value } else { old.value - old.ringing },
            matters: node.matters(old),
            is_monotone: node.is_monotone(),
        }
    }
}

/// Up to eight cells, with their undeformed geometry. Unused lanes repeat the first cell.
#[derive(Debug)]
pub(super) struct Batch<const N: usize> {
    /// Indices into a list of [`Corner`]s.
    corners: [[u32; LANES]; N],
    pub cells: [u32; LANES],
    measure: Lanes,
    kappa: Lanes,
}

/// g_i for all corners of a [`Batch`] but the first, by corner and axis: (N − 1)² of them.
pub(super) type Gradients = [Lanes];

/// The results for a batch.
pub(super) struct BatchTerms<const N: usize> {
    /// Whether each lane's cell is one that this kernel handles.
    pub applies: [bool; LANES],
    pub terms: LaneTerms<N>,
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

/// Takes the batch's [`Gradients`], and its [coefficients](crate::problem::Model::coefficients) if they are stored.
#[multiversion::multiversion(targets("x86_64+avx512f+avx512vl+avx512dq", "x86_64+avx2"))]
pub(super) fn evaluate<T: Number<Plain = Lanes> + Mul<Lanes, Output = T>, const N: usize>(
    equations: &Equations<N>,
    batch: &Batch<N>,
    [gradients, coefficients]: [&[Lanes]; 2],
    corners: &[Corner],
    level: Level,
    results: &mut BatchTerms<N>,
) {
    let (model, zero) = (equations.model, Lanes::from(0.0));
    let (mut values, mut olds, mut top, mut power) = ([zero; N], [zero; N], zero, zero);
    for j in 0..N {
        for lane in 0..LANES {
            let corner = corners[batch.corners[j][lane] as usize];
            values[j].0[lane] = corner.value;
            olds[j].0[lane] = corner.old_value;
            power.0[lane] = if corner.value > top.0[lane] { corner.power } else { power.0[lane] };
        }
        top = top.larger(values[j]);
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
            1.0 | 0.5 => model.u_of_lanes(value),
            _ => power * model.power.of_one_plus((value - top) * inverse, degree),
        };
        let cells = (equations.domain, &batch.cells, coefficients);
        means.source = Some(model.reaction_means_in_lanes([&unknowns, &means.mu], cells, level.time, u_of));
    }
    if level.sign > 0.0 {
        means.overtime = equations.overtime(&unknowns, Lanes::sum(&olds));
    } else {
        (0..N).for_each(|j| unknowns[j] = T::constant(olds[j]));
    }
    let cell = batch.cell(gradients, &unknowns);
    // Two calls, so that the first is compiled without the ground.
    if equations.domain.medium.is_some() {
        let ground = equations.domain.ground_in_lanes(&batch.cells);
        let [x, y, z] = ground.bed_slope;
        let bed_slope = Some(Vector([T::constant(x), T::constant(y), T::constant(z)]));
        results.terms.set(&Cell { ground: Some(&ground), bed_slope, ..cell }.terms(&model.equation, level, &means), 0);
    } else {
        results.terms.set(&cell.terms(&model.equation, level, &means), 0);
    }
}
