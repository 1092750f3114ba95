//! The edges under a [`Law`].
//!
//! The flux is −κ |w|^(p − 2) w with w = u^(m/(p − 1)) ∇H. An edge's plain flow for that exponent stands for w along
//! it, and so the flows along a cell's edges give its |w|. The edge then has a *gain* on its conductance: the mean over
//! its cells of |w|^(p − 2) and of the change of κ. A gain is never negative, so lakes and bounds hold as before.

use super::edges::{Edge, Edges, conductances};
use super::flows::end as end_of;
use super::{Closed, Depth, Monotone, OfEnds, OfU, outward};
use crate::mesh::geometry::Simplex;
use crate::numerics::{Dual, Number, raise};
use crate::parallel::shared;
use crate::problem::physics::{End, Law, Link, Sharpening};
use crate::problem::state::Node;
use crate::problem::{Domain, Model};
use rayon::prelude::*;
use std::array::from_fn;

/// Beside an obtuse angle the squares of a cell's flows may cancel, but not below this share of them.
const UNCANCELLED: f64 = 1e-3;

/// The cells of the conducting edges.
#[derive(Debug, Default)]
pub(super) struct Sides {
    /// By edge: its range of `cells`, and its exponent.
    edges: Vec<(std::ops::Range<usize>, f64)>,
    /// Each with its share of the edge.
    cells: Vec<(usize, f64)>,
    /// By cell, its range of `pairs`; empty unless an edge has it.
    pairs_of_cells: Vec<std::ops::Range<usize>>,
    /// Two corners of a cell, and the weight of the square of the flow between them in |w|².
    pairs: Vec<([usize; 2], f64)>,
    /// The same as edges that conduct 1.
    links: Vec<Edge>,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Gained {
    /// As if the edge were open, and its derivative by the mean |w|^(p − 2) of the edge's cells.
    pub flow: OfEnds,
    by_steep: f64,
    pub gain: f64,
}

impl Gained {
    fn fixed(flow: f64) -> Self {
        Self { flow: flow.into(), by_steep: 0.0, gain: 1.0 }
    }
}

/// The flows of one state, and all that their derivatives are made of.
#[derive(Debug, Default)]
pub struct Gains<const N: usize> {
    /// By edge.
    pub(super) flows: Vec<Gained>,
    /// By cell, |w|^(p − 2) as a function of its corners' u; empty if that is 1.
    steepenings: Vec<Dual<f64, N>>,
    /// By node; empty if the flows are taken to stay as they are.
    u: Vec<f64>,
}

impl Sides {
    pub fn new<const N: usize>(model: &Model<N>, domain: &Domain<N>, law: &Law, edges: &Edges, nodes: &[Node]) -> Self {
        let mesh = domain.mesh();
        let mut sides = Self { pairs_of_cells: vec![0..0; mesh.cells.len()], ..Self::default() };
        for &Edge { ends: [a, b], .. } in &edges.edges[..edges.conducting] {
            let first = sides.cells.len();
            let is_beside = |&cell: &usize| mesh.cells[cell].contains(&b) && domain.is_monotone(nodes, cell);
            for cell in mesh.cells_of_nodes.of(a as usize).filter(is_beside) {
                let [a, b] = [a, b].map(|end| mesh.corner_of(cell, end as usize));
                let share = conductances(model, domain.material(cell), &Simplex::new(&mesh.corners(cell)), a)[b].abs();
                sides.cells.extend((share > 0.0).then_some((cell, share)));
                sides.add_pairs(model, domain, cell);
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

    fn add_pairs<const N: usize>(&mut self, model: &Model<N>, domain: &Domain<N>, cell: usize) {
        if !self.pairs_of_cells[cell].is_empty() {
            return;
        }
        let (simplex, ground, first) =
            (Simplex::new(&domain.mesh().corners(cell)), domain.ground(cell), self.pairs.len());
        let per_measure = 1.0 / (simplex.measure * ground.map_or(1.0, |ground| ground.weight));
        for i in 1..N {
            let weights = conductances(model, (per_measure, ground), &simplex, i);
            self.pairs.extend((0..i).filter(|&j| weights[j] != 0.0).map(|j| ([i, j], weights[j])));
        }
        let link = |&(corners, _): &([usize; 2], f64)| {
            let ends = corners.map(|corner| domain.mesh().cells[cell][corner]);
            let fall = domain.bed(ends[0] as usize) - domain.bed(ends[1] as usize);
            Edge { ends, link: Link { conductance: 1.0, fall, drift: 0.0 }, overlap: 0.0 }
        };
        self.links.extend(self.pairs[first..].iter().map(link));
        self.pairs_of_cells[cell] = first..self.pairs.len();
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

    /// A dry node's part in a slope is that of one which is all but dry. A slope of 0 would give its cell an endless gain.
    fn floored(&self, m: f64, End { u, u_pow_m }: End<OfU>) -> Depth {
        let floor = self.floor[0];
        match u.value() > floor {
            true => [u.value(), u_pow_m.value(), u_pow_m.slope(0)],
            false => [floor, if m > 0.0 { floor * u_pow_m.slope(0) } else { u_pow_m.value() }, 0.0],
        }
    }

    /// |w|^(p − 2) in a cell. `known` has the flow of every pair, or is empty.
    fn steepening(
        &self,
        law: &Law,
        cell: usize,
        end: &impl Fn(f64, usize) -> End<OfU>,
        known: &[OfEnds],
    ) -> Dual<f64, N> {
        let (m, sides) = (self.domain.exponent(law, cell) / (law.exponents.p - 1.0), &self.edges.sides);
        let depths = self.domain.mesh().nodes_of(cell).map(|node| self.floored(m, end(m, node)));
        let (mut squares, mut stiffness) = ([(0.0, [0.0; N]); 2], 0.0);
        for pair in sides.pairs_of_cells[cell].clone() {
            let (corners, weight) = sides.pairs[pair];
            let flow = known.get(pair).copied().unwrap_or_else(|| {
                let ends = from_fn(|k| end_of(depths[corners[k]], k));
                sides.links[pair].link.flow_with(m, ends, Sharpening::NONE, Some(1.0.into()))
            });
            for ((square, slopes), weight) in squares.iter_mut().zip([weight, weight.abs()]) {
                *square += weight * flow.value() * flow.value();
                (0..2).for_each(|k| slopes[corners[k]] += 2.0 * weight * flow.value() * flow.slope(k));
            }
            stiffness += weight.abs();
        }
        let is_wet = depths.map(|[u, ..]| f64::from(u > self.floor[0]));
        let [square, gross] = squares.map(|(square, slopes)| Dual::with_slopes(square, |j| is_wet[j] * slopes[j]));
        let square = if square.value() >= UNCANCELLED * gross.value() { square } else { gross * UNCANCELLED };
        // Against the u of a thin film, a slope would count as level only where the mass is lost in rounding.
        let deepest = (0..N).max_by(|&a, &b| depths[a][1].total_cmp(&depths[b][1])).unwrap_or(0);
        let [u, power, slope] = depths[deepest];
        let depth = depths.iter().map(|depth| depth[0]).fold(self.present_peak, f64::max);
        law.steepening(square, Dual::unknown(u, deepest).through(power, slope) * (depth * stiffness.sqrt()), 0.0)
    }

    /// The cells of an edge, each with its share.
    fn sides_of(&self, index: usize) -> &[(usize, f64)] {
        self.edges.sides.edges.get(index).map_or(&[], |(cells, _)| &self.edges.sides.cells[cells.clone()])
    }

    /// Tells `aside` the derivative of an edge's mean |w|^(p − 2) by the u of each corner of its cells but its ends.
    fn each_aside(&self, index: usize, steepening: &impl Fn(usize) -> Dual<f64, N>, mut aside: impl FnMut(usize, f64)) {
        let ends = self.edges.edges[index].ends;
        for &(cell, share) in self.sides_of(index) {
            let (corners, steepening) = (self.domain.mesh().cells[cell], steepening(cell));
            (0..N)
                .filter(|&j| !ends.contains(&corners[j]))
                .for_each(|j| aside(corners[j] as usize, share * steepening.slope(j)));
        }
    }

    /// At one `level` of the step. `end` gives a node's u and its power for an exponent. The `plain` flow, without
    /// the gain, may be known.
    ///
    /// For p < 2 the flow goes as a root of the slope, and Newton's method would leap across a level surface for ever.
    /// So if a flow was `foreseen` by the last linear system, the derivative is that of the secant from here to there.
    fn gained_flow(
        &self,
        law: &Law,
        (index, level): (usize, usize),
        (end, steepening): (&impl Fn(f64, usize) -> End<OfU>, &impl Fn(usize) -> Dual<f64, N>),
        (plain, foreseen): (Option<OfEnds>, Option<f64>),
    ) -> Gained {
        let (sides, edge, m) = (self.sides_of(index), &self.edges.edges[index], self.exponent_of(index));
        if sides.is_empty() {
            return Gained::fixed(0.0);
        }
        let ends = edge.ends.map(|node| end(m, node as usize));
        let u = ends.map(|end| end.u.value());
        let (mut kappa, mut steep) = (OfEnds::from(f64::from(law.kappas.is_empty())), OfEnds::from(0.0));
        let mut known = None;
        for &(cell, share) in sides {
            if let Some(diffusivity) = self.domain.varying_kappa(cell, self.times[level]) {
                // The cells of an edge mostly have the same.
                known.take_if(|(other, _)| *other != diffusivity);
                let [a, b] = edge.link.depths_for_kappa(m, from_fn(|k| OfEnds::unknown(u[k].max(self.floor[0]), k)));
                let (_, mean) = known.get_or_insert_with(|| (diffusivity, diffusivity.between(a, b)));
                kappa = kappa + *mean * (share / self.domain.kappa[cell]);
            }
            let (of_cell, corners) = (steepening(cell), self.domain.mesh().cells[cell]);
            let by_end = |k: usize| (0..N).find(|&j| corners[j] == edge.ends[k]).map_or(0.0, |j| of_cell.slope(j));
            steep = steep + OfEnds::with_slopes(of_cell.value(), by_end) * share;
        }
        let gain = kappa.value() * steep.value();
        let flow = plain.map(|plain| {
            Dual::<f64, 3>::with_slopes(
                gain * plain.value(),
                |k| if k < 2 { gain * plain.slope(k) } else { plain.value() },
            )
        });
        let flow = flow.unwrap_or_else(|| {
            let end = |k: usize| {
                let (u, power) = (Dual::<f64, 3>::unknown(u[k], k), ends[k].u_pow_m);
                End { u, u_pow_m: u.through(power.value(), power.slope(0)) }
            };
            let sharpening = self.blends.get(index).map_or(Sharpening::NONE, |blend| blend.sharpening);
            edge.link.flow_with(m, from_fn(end), sharpening, Some(Dual::unknown(gain, 2)))
        });
        let ratio = foreseen.map_or(1.0, |foreseen| foreseen / flow.value());
        let trust = if ratio > 0.0 { (2.0 / (1.0 + 1.0 / ratio)).min(1.0) } else { 0.0 };
        let [by_kappa, by_steep] = [steep.value(), trust * kappa.value()].map(|factor| flow.slope(2) * factor);
        // A flow that was foreseen the other way may have a far deeper giver. The secant reaches it where the ends are level.
        let drop = u[0] - u[1] + edge.link.fall;
        let deepest = edge.link.conductance * gain * ends[0].u_pow_m.value().max(ends[1].u_pow_m.value());
        let turning = if ratio < 0.0 { (-ratio * flow.value() / drop).min(deepest).max(0.0) } else { 0.0 };
        let slope =
            |k: usize| flow.slope(k) + by_kappa * kappa.slope(k) + by_steep * steep.slope(k) + outward(k) * turning;
        let share = self.tempered(edge, u, 1.0.into());
        Gained { flow: OfEnds::with_slopes(flow.value(), slope) * share, by_steep: by_steep * share.value(), gain }
    }

    /// The same for an edge by itself, at the new level.
    pub(super) fn gained_flow_alone<'n>(&self, law: &Law, index: usize, state: &impl Fn(usize) -> &'n Node) -> Gained {
        let end = |m: f64, node: usize| self.end_for(m, OfU::unknown(self.model.u(state(node)), 0));
        let steepening =
            |cell: usize| if law.exponents.p == 2.0 { 1.0.into() } else { self.steepening(law, cell, &end, &[]) };
        self.gained_flow(law, (index, 1), (&end, &steepening), (None, None))
    }

    /// The flows where the nodes have this `u`, at one `level` of the step. `last` are those that the last linear
    /// system was made from.
    pub fn gains(&self, law: &Law, u: Vec<f64>, level: usize, last: &Gains<N>) -> Gains<N> {
        let usual: Vec<End<OfU>> = shared(&u).map(|&u| self.end_for(self.m, OfU::unknown(u, 0))).collect();
        let end = |m: f64, node: usize| if m == self.m { usual[node] } else { self.end_for(m, usual[node].u) };
        let cells = if law.exponents.p == 2.0 { &[][..] } else { &self.edges.sides.pairs_of_cells };
        // With one positive exponent the flows are those of the usual law, which are found eight at a time.
        let (mut of_pairs, mut plain) = (Vec::new(), Vec::new());
        if self.m > 0.0 && law.exponents.field.is_none() {
            let depths: Vec<Depth> = usual.iter().map(|&end| self.floored(self.m, end)).collect();
            of_pairs = self.in_lanes(if cells.is_empty() { &[] } else { &self.edges.sides.links }, &[], &depths);
            let depths: Vec<Depth> =
                usual.iter().map(|end| [end.u.value(), end.u_pow_m.value(), end.u_pow_m.slope(0)]).collect();
            let edges =
                &self.edges.edges[..if self.model.case.terms.drift.is_empty() { self.edges.conducting } else { 0 }];
            plain = self.in_lanes(edges, &self.blends, &depths);
        }
        let of_cell =
            |cell: usize| if cells[cell].is_empty() { 0.0.into() } else { self.steepening(law, cell, &end, &of_pairs) };
        let steepenings: Vec<_> = shared(0..cells.len()).map(of_cell).collect();
        let steepening = |cell: usize| steepenings.get(cell).copied().unwrap_or(1.0.into());
        let foreseen = |index: usize| {
            let &Gained { flow, by_steep, .. } = last.flows.get(index).filter(|_| law.exponents.p < 2.0)?;
            let (mut foreseen, change) = (flow.value(), |node: usize| u[node] - last.u[node]);
            if !last.u.is_empty() {
                (0..2).for_each(|k| foreseen += flow.slope(k) * change(self.edges.edges[index].ends[k] as usize));
                let aside = |corner: usize, slope: f64| foreseen += by_steep * slope * change(corner);
                self.each_aside(index, &|cell| last.steepenings[cell], aside);
            }
            Some(foreseen)
        };
        let flow = |index: usize| match self.is_shut(index) {
            true => Gained::fixed(0.0),
            false => {
                self.gained_flow(law, (index, level), (&end, &steepening), (plain.get(index).copied(), foreseen(index)))
            }
        };
        let flows = shared(0..self.edges.conducting).map(flow).collect();
        Gains { flows, steepenings, u }
    }

    /// What the first linear system of a step foresees: the old flows.
    pub fn old_gains(&self) -> Gains<N> {
        Gains { flows: self.old_flows.iter().map(|flow| Gained::fixed(flow.value())).collect(), ..Gains::default() }
    }

    /// [`Monotone::closed`] under a law.
    pub fn closed_with_gains(
        &self,
        gains: &Gains<N>,
        node: (usize, &Node),
        mut couple: impl FnMut(usize, f64),
    ) -> Closed {
        let stencil = self.domain.region.stencils.row(node.0);
        for (_, index, end) in self.edges_of(node.0).filter(|_| !gains.steepenings.is_empty()) {
            let Some(Gained { by_steep, flow, .. }) = gains.flows.get(index) else { continue };
            let factor = outward(end) * self.duration(index, flow.value()) * by_steep;
            self.each_aside(index, &|cell| gains.steepenings[cell], |corner, slope| {
                couple(stencil.iter().filter(|&&other| (other as usize) < corner).count(), factor * slope)
            });
        }
        let transfer = |index: usize| {
            let u = self.edges.edges[index].ends.map(|end| gains.u[end as usize]);
            self.transfer(index, u, gains.flows.get(index).map_or(0.0.into(), |gained| gained.flow))
        };
        self.closed(node, transfer, couple)
    }
}
