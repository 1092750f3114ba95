//! The equation of one node as a function of its own position or value, with its neighbours held still.

use super::Equations;
use super::moving::{Moving, SlideParts};
use crate::mesh::Point;
use crate::mesh::geometry::ORIGIN;
use crate::numerics::{Dual, Number, Scalar};
use crate::problem::state::{Flag, Node, Placed, Role, Slides, moving};
use crate::tracked::cell::{Filled, Terms};
use std::array::from_fn;

/// A function of the move s that is linear in it, and so known from its value and its derivative.
type Line = Dual<f64, 1>;

/// A satellite keeps a slope within this factor of the one behind its wet node. Any other is that of a poor guess.
const CREDIBLE_SLOPE: f64 = 2.0;

/// The residual of a node that moves by s along a direction: linear in s, but for one fraction a cell.
/// This is exact for a flux that is linear in the slope, and a first guess for any other.
#[derive(Debug, Default)]
pub struct Slide {
    linear: [f64; 2],
    /// The numerator and the measure, both linear in s, and the measure's lower bound.
    fractions: Vec<([f64; 2], [f64; 2], f64)>,
    /// p − 2, the power of the measure that a fraction has beyond the first.
    extra_power: f64,
}

impl Slide {
    /// Adds a cell that holds mass. Only the slope divides by A, and with the least A in its place, what it adds stands
    /// out from the rounding.
    fn add(&mut self, SlideParts { without_slope, with_slope, measure, smallest_measure }: SlideParts) {
        self.linear = from_fn(|k| self.linear[k] + without_slope[k]);
        let top = from_fn(|k| (with_slope[k] - without_slope[k]) * smallest_measure);
        self.fractions.push((top, measure, smallest_measure));
    }

    pub fn residual(&self, s: f64) -> f64 {
        let fraction = |&(top, measure, floor): &([f64; 2], [f64; 2], f64)| {
            let measure = (measure[0] + s * measure[1]).max(floor);
            let fraction = (top[0] + s * top[1]) / measure;
            if self.extra_power == 0.0 { fraction } else { fraction * (floor / measure).powf(self.extra_power) }
        };
        self.linear[0] + s * self.linear[1] + self.fractions.iter().map(fraction).sum::<f64>()
    }

    /// The range of s in which no cell that holds mass comes within `margin` (in s) of being flat.
    pub fn room(&self, margin: f64) -> [f64; 2] {
        self.fractions.iter().fold([f64::NEG_INFINITY, f64::INFINITY], |[low, high], &(_, [measure, rate], floor)| {
            match -measure / rate {
                _ if rate.abs() <= floor => [low, high],
                flat if rate > 0.0 => [low.max(flat + margin), high],
                flat => [low, high.min(flat - margin)],
            }
        })
    }

    /// The root between two values of s at which the residual has opposite signs, by bisection.
    pub fn root(&self, mut low: f64, mut high: f64, halvings: u32) -> f64 {
        let (mut at_low, mut at_high) = (self.residual(low), self.residual(high));
        for _ in 0..halvings {
            let middle = 0.5 * (low + high);
            match self.residual(middle) {
                residual if (residual > 0.0) == (at_low > 0.0) => (low, at_low) = (middle, residual),
                residual => (high, at_high) = (middle, residual),
            }
        }
        if at_low == at_high { low } else { low + (high - low) * at_low / (at_low - at_high) }
    }
}

impl<const N: usize> Equations<'_, N> {
    /// The cell's nodes, with `trial` in the place of `node`.
    #[inline]
    fn with<'n>(&self, cell: usize, nodes: &'n [Node], node: usize, trial: &'n Node) -> [&'n Node; N] {
        self.domain.mesh().nodes_of(cell).map(|other| if other == node { trial } else { &nodes[other] })
    }

    /// The part of a dry node's residual that its place does not change.
    #[inline]
    fn constant_part(&self, nodes: &[Node], node: usize, trial: &Node) -> f64 {
        let at_seam = self.at_seam(nodes, node, trial).value();
        self.known[node] + self.demand(node) + self.inherited(nodes, node, |_| true) + at_seam
    }

    /// The residual of a node whose value is 0 where it stands, which costs less than a [`Slide`].
    pub fn residual_in_place(&self, nodes: &[Node], node: usize, trial: &Node) -> f64 {
        let (mesh, mut moving) = (self.domain.mesh(), Moving::<f64, usize, N>::new(self, self.new_level()));
        let mut residual = self.constant_part(nodes, node, trial);
        let mut add = |corner: usize, terms: &Terms<f64, N>| residual += terms.residual[corner];
        for cell in mesh.cells_of_nodes.of(node) {
            let cell_nodes = self.with(cell, nodes, node, trial);
            if self.matters(cell, cell_nodes) {
                moving.add(mesh.corner_of(cell, node), cell, cell_nodes, &mut add);
            }
        }
        moving.finish(&mut add);
        residual
    }

    /// Fills `slide` for an owned `node`, starting in the state `trial` and moving along `direction`. Its value is
    /// taken as 0.
    pub fn slide_of(&self, nodes: &[Node], node: usize, trial: &Node, direction: Point, slide: &mut Slide) {
        let (dry, mut moving) = (Node { value: 0.0, power: 0.0, ..*trial }, Moving::for_slide(self));
        slide.linear = [self.constant_part(nodes, node, &dry), 0.0];
        slide.fractions.clear();
        slide.extra_power = self.model.equation.p - 2.0;
        let mesh = self.domain.mesh();
        for (cell, corner) in mesh.cells_of_nodes.of(node).map(|cell| (cell, mesh.corner_of(cell, node))) {
            let cell_nodes = self.with(cell, nodes, node, &dry);
            if !self.matters(cell, cell_nodes) {
                continue;
            }
            if !moving.push(corner, cell, cell_nodes) {
                self.slide_in_one_cell(cell, cell_nodes, corner, direction, slide);
            } else if moving.is_full() {
                moving.finish_slide(direction, |parts| slide.add(parts));
            }
        }
        moving.finish_slide(direction, |parts| slide.add(parts));
    }

    fn slide_in_one_cell(&self, cell: usize, nodes: [&Node; N], corner: usize, direction: Point, slide: &mut Slide) {
        let parts = |line: Line| [line.value(), line.slope(0)];
        let slides: Slides<N> = from_fn(|k| (k == 0).then_some((corner, direction)));
        let shifts = moving(nodes.map(Node::shift), &slides);
        let mut old_sweep = [Line::from(0.0); N];
        shifts.iter().for_each(|shifts| self.add_old_sweep(cell, shifts, &mut old_sweep));
        slide.linear = from_fn(|k| slide.linear[k] + parts(old_sweep[corner])[k]);

        let is_empty = (0..N).all(|j| j == corner || nodes[j].value == 0.0 && nodes[j].role != Role::WET);
        let level = self.new_level();
        let filled = self.filled(level, (cell, nodes), ([false; N], &slides), shifts).filter(|_| !is_empty);
        let Some(filled @ Filled { placed: Placed { smallest_measure, .. }, shape, .. }) = &filled else { return };
        let [without_slope, with_slope] =
            [shape, &filled.sloped(&self.model.equation, (1.0 / smallest_measure).into())]
                .map(|shape| parts(filled.terms(&self.model.equation, level, shape).residual[corner]));
        let (measure, smallest_measure) = (parts(shape.measure), *smallest_measure);
        slide.add(SlideParts { without_slope, with_slope, measure, smallest_measure });
    }

    /// The residual of a wet node with this value, and its derivative. The equations of its satellites
    /// are added in: they follow the node wherever it goes, and the stiff flux to them then cancels.
    /// They move with the value, and keep their slope.
    /// The derivative is valid only if `T` is dual.
    pub fn value_equation<T: Scalar>(&self, nodes: &[Node], node: usize, value: f64) -> (f64, f64) {
        let mesh = self.domain.mesh();
        let mut trial = nodes[node];
        self.model.set_value(&mut trial, value);
        let follows = |other: &Node| other.is(Flag::Satellite) && !other.is_pinned() && other.role != Role::PRESCRIBED;
        let merged = |other: usize| other == node || follows(&nodes[other]) && !self.old[other].is_in_support();
        let mut residual = self.known[node] + self.inherited(nodes, node, |other| !merged(other));
        let highest = self.domain.region.highest_around(node, |other| nodes[other].value);
        // The node and its satellites as they would stand, and the derivatives of their unknowns by the value.
        let stand = |other: usize| {
            let mut state = if other == node { trial } else { nodes[other] };
            if other == node || !(state.rail != ORIGIN && nodes[node].is_wet()) {
                return (other, state, f64::from(other == node));
            }
            let gap_per_value = (1.0 - state.eta) / nodes[node].value;
            let rate = -gap_per_value.clamp(1.0 / CREDIBLE_SLOPE / highest, CREDIBLE_SLOPE / highest);
            state.slide_to((1.0 + rate * value).clamp(state.bounds[0], state.bounds[1].max(state.bounds[0])));
            (other, state, if state.eta == 1.0 + rate * value { rate } else { 0.0 })
        };
        let group: Vec<_> = self.domain.region.stencils.of(node).filter(|&other| merged(other)).map(stand).collect();
        let member = |corner: usize| group.iter().find(|&&(other, ..)| other == corner);
        let drawn = self.drawn(node, &trial) + self.at_seam(nodes, node, &trial);
        residual += drawn.value();
        let mut slope = drawn.slope(0);
        let mut add = |cell: usize, terms: &Terms<T, N>| {
            let rates = mesh.nodes_of(cell).map(|corner| member(corner).map(|&(.., rate)| rate));
            for i in (0..N).filter(|&i| rates[i].is_some()) {
                residual += terms.residual[i].value();
                slope += (0..N).filter_map(|j| Some(terms.residual[i].slope(j) * rates[j]?)).sum::<f64>();
            }
        };
        let mut moving = Moving::new(self, self.new_level());
        for cell in mesh.cells_of_nodes.of(node).filter(|&cell| !self.domain.is_monotone(nodes, cell)) {
            let states = mesh.nodes_of(cell).map(|corner| member(corner).map_or(&nodes[corner], |(_, state, _)| state));
            moving.add(cell, cell, states, &mut add);
        }
        moving.finish(&mut add);
        (residual, slope)
    }
}
