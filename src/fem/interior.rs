//! The terms of cells away from the front, eight at a time.
//!
//! There the nodes are at rest, so the geometry is computed once, and the values are close, so the
//! series of [`super::power`] applies with no call of the power function. The vector instructions
//! are chosen when the program runs; every choice gives the same bits.

use super::equations::{Level, Terms};
use super::lanes::{LANES, Lanes};
use super::{Domain, Model, Node};
use crate::mesh::geometry::{Simplex, dot};
use std::array::from_fn;

/// All that the kernel needs of a node. Whole nodes are ten times as large, and it would mostly wait for memory.
#[derive(Clone, Copy, Debug)]
pub(super) struct Corner {
    /// −∞ unless the node is at rest and not lumped, so that its cells' values are never close.
    value: f64,
    power: f64,
}

impl Corner {
    #[inline(always)]
    pub fn of(node: &Node, is_lumped: bool) -> Self {
        Self { value: if node.is_at_rest() & !is_lumped { node.value } else { f64::NEG_INFINITY }, power: node.power }
    }
}

/// Up to eight cells, with their undeformed geometry. Unused lanes repeat the first cell.
#[derive(Debug)]
pub(super) struct Batch<const N: usize> {
    /// Indices into a list of [`Corner`]s.
    corners: [[u32; LANES]; N],
    measure: Lanes,
    /// κ g_i · g_j / A for the pairs in `PAIRS`.
    couplings: [[Lanes; N]; 2],
}

/// The edges of a simplex, as the first N (N − 1)/2 of these.
const PAIRS: [(usize, usize); 6] = [(0, 1), (0, 2), (1, 2), (0, 3), (1, 3), (2, 3)];

/// The results for a batch.
pub(super) struct BatchTerms<const N: usize> {
    /// Whether each lane's cell is one that this kernel handles.
    pub applies: [bool; LANES],
    mass: [Lanes; N],
    driven: [Lanes; N],
    jacobian: [[Lanes; N]; N],
}

impl<const N: usize> Batch<N> {
    pub fn new(domain: &Domain<N>, cells: impl Iterator<Item = (usize, [u32; N])> + Clone) -> Self {
        let mut batch =
            Self { corners: [[0; LANES]; N], measure: Lanes::default(), couplings: [[Lanes::default(); N]; 2] };
        for (lane, (cell, corners)) in cells.cycle().take(LANES).enumerate() {
            let Simplex { measure, gradients } = Simplex::new(&domain.mesh().corners(cell));
            (0..N).for_each(|j| batch.corners[j][lane] = corners[j]);
            batch.measure.0[lane] = measure;
            for (coupling, &(i, j)) in batch.couplings.as_flattened_mut().iter_mut().zip(&PAIRS[..N * (N - 1) / 2]) {
                coupling.0[lane] = domain.kappa[cell] * dot::<N>(gradients[i], gradients[j]) / measure;
            }
        }
        batch
    }
}

impl<const N: usize> BatchTerms<N> {
    pub fn new() -> Self {
        let zeros = [Lanes::default(); N];
        Self { applies: [false; LANES], mass: zeros, driven: zeros, jacobian: [zeros; N] }
    }

    #[inline(always)]
    pub fn of(&self, lane: usize, level: Level) -> Terms<N> {
        let (mass, driven) = (from_fn(|i| self.mass[i].0[lane]), from_fn(|i| self.driven[i].0[lane]));
        Terms {
            residual: from_fn(|i| level.sign * mass[i] + driven[i]),
            jacobian: from_fn(|i| from_fn(|j| self.jacobian[i][j].0[lane])),
            source: [0.0; N],
            mass,
            driven,
        }
    }
}

#[multiversion::multiversion(targets("x86_64+avx512f+avx512vl+avx512dq", "x86_64+avx2"))]
pub(super) fn evaluate<const N: usize, const JACOBIAN: bool>(
    model: &Model<N>,
    batch: &Batch<N>,
    corners: &[Corner],
    duration: f64,
    terms: &mut BatchTerms<N>,
) {
    let (zero, one) = (Lanes::from(0.0), Lanes::from(1.0));
    let (mut values, mut top, mut power) = ([zero; N], zero, zero);
    for j in 0..N {
        for lane in 0..LANES {
            let corner = corners[batch.corners[j][lane] as usize];
            values[j].0[lane] = corner.value;
            power.0[lane] = if corner.value > top.0[lane] { corner.power } else { power.0[lane] };
        }
        top = top.zip(values[j], |top, value| if value > top { value } else { top });
    }
    let inverse = one.zip(top, |one, top| one / top);
    let (mut offsets, mut spread) = ([zero; N], zero);
    for j in 0..N {
        offsets[j] = (values[j] - top) * inverse;
        spread = spread.zip(offsets[j], |spread, offset| if -offset <= spread { spread } else { -offset });
    }
    let mut widest: f64 = 0.0;
    for lane in 0..LANES {
        terms.applies[lane] = inverse.0[lane].is_finite() && spread.0[lane] <= model.power.spread;
        widest = if terms.applies[lane] { widest.max(spread.0[lane]) } else { widest };
    }
    let Some(degree) = model.power.degree(widest).filter(|_| terms.applies != [false; LANES]) else { return };

    let moments = model.power.series::<Lanes, JACOBIAN>(&offsets, degree, power, inverse);
    let (stored, mobility, mobility_slopes) = model.split(&values, &moments);
    let mut outflow = [zero; N];
    let couplings = batch.couplings.as_flattened();
    for (pair, &(i, j)) in PAIRS[..N * (N - 1) / 2].iter().enumerate() {
        let flow = couplings[pair] * (values[j] - values[i]);
        (outflow[i], outflow[j]) = (outflow[i] + flow, outflow[j] - flow);
    }
    let conductance = Lanes::from(duration) * mobility;
    for i in 0..N {
        terms.mass[i] = batch.measure * stored.mu[i];
        terms.driven[i] = conductance * outflow[i];
        for j in (0..N).filter(|_| JACOBIAN) {
            terms.jacobian[i][j] =
                batch.measure * stored.slopes[i][j] + Lanes::from(duration) * mobility_slopes[j] * outflow[i];
        }
    }
    for (pair, &(i, j)) in PAIRS[..if JACOBIAN { N * (N - 1) / 2 } else { 0 }].iter().enumerate() {
        let (link, jacobian) = (conductance * couplings[pair], &mut terms.jacobian);
        (jacobian[i][j], jacobian[j][i]) = (jacobian[i][j] + link, jacobian[j][i] + link);
        (jacobian[i][i], jacobian[j][j]) = (jacobian[i][i] - link, jacobian[j][j] - link);
    }
}
