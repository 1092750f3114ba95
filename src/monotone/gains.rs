//! The edges under a [`Law`].
//!
//! The flux is −κ |w|^(p − 2) w with w = u^(m/(p − 1)) ∇H. An edge's plain flow for that exponent stands for w along
//! it, and so the flows along a cell's edges give its |w|. The edge then has a *gain* on its conductance: the mean over
//! its cells of |w|^(p − 2) and of the change of κ. A gain is never negative, so lakes and bounds hold as before.

use super::edges::{Edge, Edges, conductances};
use super::{Closed, Monotone, OfEnds, outward};
use crate::mesh::geometry::Simplex;
use crate::numerics::{Dual, Number, raise};
use crate::problem::physics::{End, Law, Link, Sharpening};
use crate::problem::state::Node;
use crate::problem::{Domain, Model};
use rayon::prelude::*;
use std::array::from_fn;
use std::cell::RefCell;

/// Beside an obtuse angle the squares of a cell's flows may cancel, but not below this share of them.
const UNCANCELLED: f64 = 1e-3;
/// Gauss's two points between the ends' u, for the mean of κ.
const BETWEEN: [f64; 2] = [0.211_324_865_405_187_1, 0.788_675_134_594_812_9];

/// The cells of the conducting edges.
#[derive(Debug, Default)]
pub(super) struct Sides {
    /// By edge: its range of `cells`, and its exponent.
    edges: Vec<(std::ops::Range<usize>, f64)>,
    /// Each with its share of the edge.
    cells: Vec<(usize, f64)>,
    /// By cell, whether an edge has it.
    is_used: Vec<bool>,
}

/// By cell, |w|^(p − 2) as a function of its corners' u. It is empty if that is 1, or is found when it is needed.
pub type Steepenings<const N: usize> = Vec<Dual<f64, N>>;

impl Sides {
    pub fn new<const N: usize>(model: &Model<N>, domain: &Domain<N>, law: &Law, edges: &Edges, nodes: &[Node]) -> Self {
        let mesh = domain.mesh();
        let mut sides = Self { is_used: vec![false; mesh.cells.len()], ..Self::default() };
        for &Edge { ends: [a, b], .. } in &edges.edges[..edges.conducting] {
            let first = sides.cells.len();
            let is_beside = |&cell: &usize| mesh.cells[cell].contains(&b) && domain.is_monotone(nodes, cell);
            for cell in mesh.cells_of_nodes.of(a as usize).filter(is_beside) {
                let [a, b] = [a, b].map(|end| mesh.corner_of(cell, end as usize));
                let share = conductances(model, domain.material(cell), &Simplex::new(&mesh.corners(cell)), a)[b].abs();
                sides.cells.extend((share > 0.0).then_some((cell, share)));
                sides.is_used[cell] = true;
            }
            let cells = &mut sides.cells[first..];
            let total: f64 = cells.iter().map(|side| side.1).sum();
            cells.iter_mut().for_each(|side| side.1 /= total);
            let mean = || cells.iter().map(|&(cell, share)| share * domain.exponent(law, cell)).sum();
            let m = if law.exponents.field.is_some() { mean() } else { law.exponents.m };
            sides.edges.push((first..sides.cells.len(), m / (law.exponents.p - 1.0)));
        }
        sides
    }
}

impl<const N: usize> Monotone<'_, N> {
    /// The exponent of an edge's plain flow.
    #[inline]
    pub(super) fn exponent_of(&self, edge: usize) -> f64 {
        self.edges.sides.edges.get(edge).map_or(self.m, |(_, m)| *m)
    }

    /// An end with this u, for any exponent. At the floor its power turns linear, or level if it would not vanish.
    #[inline]
    pub(super) fn end_for<T: Number<Plain = f64>>(&self, m: f64, u: T) -> End<T> {
        let (depth, floor) = (u.value(), self.floor[0]);
        let power = if m == 0.0 { 1.0 } else { raise(depth.max(floor), m) };
        let u_pow_m = match depth > floor {
            true => u.through(power, m * power / depth),
            false if m > 0.0 => u * (power / floor),
            false => power.into(),
        };
        End { u, u_pow_m }
    }

    /// |w|^(p − 2) in a cell.
    pub(super) fn steepening<'n>(&self, law: &Law, cell: usize, state: &impl Fn(usize) -> &'n Node) -> Dual<f64, N> {
        if law.exponents.p == 2.0 {
            return 1.0.into();
        }
        let (domain, corners) = (self.domain, self.domain.mesh().nodes_of(cell));
        let (m, ground) = (domain.exponent(law, cell) / (law.exponents.p - 1.0), domain.ground(cell));
        let ends: [End<Dual<f64, N>>; N] =
            from_fn(|j| self.end_for(m, Dual::unknown(self.model.u(state(corners[j])), j)));
        let updates = corners.map(|node| if state(node).is_monotone() { state(node).last_update } else { 0.0 });
        let simplex = Simplex::new(&domain.mesh().corners(cell));
        let per_measure = 1.0 / (simplex.measure * ground.map_or(1.0, |ground| ground.weight));
        let (mut square, mut gross, mut change, mut stiffness) = (Dual::from(0.0), Dual::from(0.0), 0.0, 0.0);
        for i in 1..N {
            let weights = conductances(self.model, (per_measure, ground), &simplex, i);
            for j in (0..i).filter(|&j| weights[j] != 0.0) {
                let link = Link { conductance: 1.0, fall: domain.bed(corners[i]) - domain.bed(corners[j]), drift: 0.0 };
                let flow = link.flow_with(m, [ends[i], ends[j]], Sharpening::NONE, Some(1.0.into()));
                (square, gross) = (square + flow * flow * weights[j], gross + flow * flow * weights[j].abs());
                change += weights[j].abs() * (flow.slope(i) * updates[i] + flow.slope(j) * updates[j]).powi(2);
                stiffness += weights[j].abs();
            }
        }
        let highest = ends.iter().map(|end| end.u.value() * end.u_pow_m.value()).fold(0.0, f64::max);
        let square = if square.value() >= UNCANCELLED * gross.value() { square } else { gross * UNCANCELLED };
        law.steepening(square, highest * stiffness.sqrt(), change)
    }

    pub fn steepenings(&self, nodes: &[Node]) -> Steepenings<N> {
        let Some(law) = self.domain.law().filter(|law| law.exponents.p != 2.0) else { return Vec::new() };
        let of_cell = |(cell, &is_used): (usize, &bool)| match is_used {
            true => self.steepening(law, cell, &|node| &nodes[node]),
            false => 0.0.into(),
        };
        self.edges.sides.is_used.par_iter().with_min_len(512).enumerate().map(of_cell).collect()
    }

    /// The flow along an edge as if it were open, at one `level` of the step, and its derivative by the gain.
    /// `aside` is told the gain's derivative by the u of the other corners of its cells.
    pub(super) fn gained_flow<'n>(
        &self,
        (law, steepenings): (&Law, &[Dual<f64, N>]),
        (index, level): (usize, usize),
        state: &impl Fn(usize) -> &'n Node,
        mut aside: impl FnMut(usize, f64),
    ) -> (OfEnds, f64) {
        let Some((cells, m)) = self.edges.sides.edges.get(index) else { return (0.0.into(), 0.0) };
        let edge = &self.edges.edges[index];
        let u = edge.ends.map(|end| self.model.u(state(end as usize)));
        let mut gain = OfEnds::from(0.0);
        for &(cell, share) in &self.edges.sides.cells[cells.clone()] {
            let steepening = steepenings.get(cell).copied().unwrap_or_else(|| self.steepening(law, cell, state));
            let at = |part: f64| {
                let between = OfEnds::unknown(u[0], 0) * part + OfEnds::unknown(u[1], 1) * (1.0 - part);
                self.domain.kappa_gain(cell, self.times[level], between)
            };
            let kappa = OfEnds::sum(&BETWEEN.map(at)) * (0.5 * share);
            let mut by_ends = [0.0; 2];
            for (j, corner) in self.domain.mesh().cells[cell].into_iter().enumerate() {
                match edge.ends.iter().position(|&end| end == corner) {
                    Some(end) => by_ends[end] = steepening.slope(j),
                    None => aside(corner as usize, kappa.value() * steepening.slope(j)),
                }
            }
            gain = gain + kappa * OfEnds::with_slopes(steepening.value(), |end| by_ends[end]);
        }
        let ends = from_fn(|k| self.end_for(*m, Dual::<f64, 3>::unknown(u[k], k)));
        let Sharpening { mobility, carried } =
            self.blends.get(index).map_or(Sharpening::NONE, |blend| blend.sharpening);
        let sharpening = Sharpening { mobility: raise(mobility, law.exponents.p - 1.0), carried };
        let flow = edge.link.flow_with(*m, ends, sharpening, Some(Dual::unknown(gain.value(), 2)));
        let share = self.tempered(edge, u, 1.0.into());
        let whole = OfEnds::with_slopes(flow.value(), |end| flow.slope(end) + flow.slope(2) * gain.slope(end));
        (whole * share, flow.slope(2) * share.value())
    }

    /// By edge, the flows of the `old` state.
    pub(super) fn gained_flows(&self, law: &Law, old: &[Node]) -> Vec<OfEnds> {
        let steepenings = self.steepenings(old);
        let flow = |index: usize| match self.is_shut(index) {
            true => 0.0.into(),
            false => self.gained_flow((law, &steepenings), (index, 0), &|node| &old[node], |_, _| ()).0,
        };
        (0..self.edges.edges.len()).into_par_iter().with_min_len(512).map(flow).collect()
    }

    /// [`Monotone::closed`] under a law.
    pub fn closed_with_gains(
        &self,
        gains: (&Law, &[Dual<f64, N>]),
        (node, own): (usize, &Node),
        nodes: &[Node],
        mut couple: impl FnMut(usize, f64),
    ) -> Closed {
        let (state, asides) =
            (|other: usize| if other == node { own } else { &nodes[other] }, RefCell::new(Vec::new()));
        let transfer = |index: usize| {
            let (asides, ends) = (&mut *asides.borrow_mut(), self.edges.edges[index].ends.map(|end| end as usize));
            let first = asides.len();
            let aside = |corner: usize, slope: f64| asides.extend((slope != 0.0).then_some((corner, slope)));
            let (flow, by_gain) = if self.is_shut(index) {
                (0.0.into(), 0.0)
            } else {
                self.gained_flow(gains, (index, 1), &state, aside)
            };
            let factor = outward(usize::from(ends[1] == node)) * self.duration(index) * by_gain;
            asides[first..].iter_mut().for_each(|(_, slope)| *slope *= factor);
            self.transfer(index, ends.map(|end| self.model.u(state(end))), flow)
        };
        let closed = self.closed((node, own), transfer, &mut couple);
        let stencil = self.domain.region.stencils.row(node);
        for (corner, slope) in asides.into_inner() {
            couple(stencil.partition_point(|&other| (other as usize) < corner), slope);
        }
        closed
    }
}
