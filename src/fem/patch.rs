//! The equation of one node as a function of its own position or value, with its neighbours held still.

use super::means::Means;
use super::placed::{Slides, moving};
use super::residual::Cell;
use super::{Equations, Flag, Node, Placed, Role};
use crate::mesh::Point;
use crate::mesh::geometry::ORIGIN;
use crate::physics::{Dual, Number};
use std::array::from_fn;

/// A function of the move s that is linear in it, and so known from its value and its derivative.
type Line = Dual<f64, 1>;

/// A satellite keeps a slope within this factor of the one behind its wet node. Any other is that of a poor guess.
const CREDIBLE_SLOPE: f64 = 2.0;

/// The cells around one owned node whose value is 0, with the integrals that do not depend on where it is.
#[derive(Default)]
pub struct Patch<const N: usize> {
    node: usize,
    /// The cell, the node's corner in it, and its means if it holds mass.
    cells: Vec<(usize, usize, Option<Means<f64, N>>)>,
}

/// The residual of a node that moves by s along a direction: linear in s, but for one fraction a cell.
/// This is exact for a flux that is linear in the slope, and a first guess for any other.
#[derive(Debug, Default)]
pub struct Slide {
    linear: [f64; 2],
    /// The numerator and the measure, both linear in s, and the measure's lower bound.
    fractions: Vec<([f64; 2], [f64; 2], f64)>,
}

impl Slide {
    pub fn residual(&self, s: f64) -> f64 {
        let fraction = |&(top, measure, floor): &([f64; 2], [f64; 2], f64)| {
            (top[0] + s * top[1]) / (measure[0] + s * measure[1]).max(floor)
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

    /// What the held neighbours of `node` that `count` hand to it.
    #[inline]
    fn inherited(&self, nodes: &[Node], node: usize, counts: impl Fn(usize) -> bool) -> f64 {
        let id = self.domain.mesh().ids[node];
        let hands_on = |&other: &usize| nodes[other].role == Role::HELD && nodes[other].heir == id && counts(other);
        self.domain.region.neighbours(node).filter(hands_on).map(|other| nodes[other].handed).sum()
    }

    /// The residual of a node whose value is 0 where it stands, which costs a third of a [`Slide`].
    pub(crate) fn residual_in_place(&self, nodes: &[Node], node: usize, trial: &Node) -> f64 {
        let of_cell = |cell: usize| {
            let terms = self.terms::<f64>(self.new_level(), cell, self.with(cell, nodes, node, trial));
            terms.residual[self.domain.mesh().corner_of(cell, node)]
        };
        let cells = self.domain.mesh().cells_of_nodes.of(node);
        self.known[node] + self.inherited(nodes, node, |_| true) + cells.map(of_cell).sum::<f64>()
    }

    /// Fills `patch` for `node`, taking its value as 0.
    pub fn gather_patch(&self, nodes: &[Node], node: usize, patch: &mut Patch<N>) {
        let mesh = self.domain.mesh();
        let dry = Node { flags: nodes[node].flags, ..Node::DRY };
        patch.node = node;
        patch.cells.clear();
        patch.cells.extend(mesh.cells_of_nodes.of(node).map(|cell| {
            let means = self.means(self.new_level(), cell, self.with(cell, nodes, node, &dry));
            (cell, mesh.corner_of(cell, node), means)
        }));
    }

    /// Fills `slide` for the patch's node, starting in the state `trial` and moving along `direction`.
    pub fn slide(&self, nodes: &[Node], patch: &Patch<N>, trial: &Node, direction: Point, slide: &mut Slide) {
        let mut linear = Line::from(self.known[patch.node] + self.inherited(nodes, patch.node, |_| true));
        let parts = |line: Line| [line.value(), line.slope(0)];
        slide.fractions.clear();
        for &(cell, corner, ref means) in &patch.cells {
            let cell_nodes = self.with(cell, nodes, patch.node, trial);
            let slides: Slides<N> = from_fn(|k| (k == 0).then_some((corner, direction)));
            let shifts = moving(cell_nodes.map(Node::shift), &slides);
            let mut old_sweep = [Line::from(0.0); N];
            shifts.iter().for_each(|shifts| self.add_old_sweep(cell, shifts, &mut old_sweep));
            linear = linear + old_sweep[corner];

            let Some(means) = means else { continue };
            let placed = Placed::new(&self.domain.mesh().corners(cell), cell_nodes.map(|node| node.displacement));
            let level = placed.cell(self.domain.material(cell), shifts, &slides);
            let missed = self.missed_at_front(cell, cell_nodes, [false; N], &means.mu).map(|missed| missed.constant());
            let means = means.constant();
            let residual = |shape: &Cell<Line, Line, N>| {
                let mut residual = shape.terms(&self.model.equation, self.new_level(), &means).residual;
                missed.iter().for_each(|missed| missed.add_to(self.model, shape, &mut residual));
                residual[corner]
            };
            // Only the slope divides by A. With the least A in its place, what it adds stands out from the rounding.
            let floor = placed.smallest_measure;
            let values = cell_nodes.map(|node| node.value.into());
            let heights = self.bed_heights(cell, cell_nodes, &values, &slides);
            let sloped = |per_measure: Line| level.with_slopes(&values, heights.as_ref(), per_measure);
            let (without_slope, with_slope) = (residual(&level), residual(&sloped((1.0 / floor).into())));
            if self.model.equation.is_advective {
                let flows =
                    self.upwind_flows(cell, cell_nodes, &values, &sloped(placed.per_measure(level.measure)), &means);
                let duration = means.overtime.map_or(0.0, Line::value) + self.new_level().duration;
                linear = linear - flows.map_or(0.0, |flows| flows[corner].value() * duration).into();
            }
            linear = linear + without_slope;
            slide.fractions.push((parts((with_slope - without_slope) * floor), parts(level.measure), floor));
        }
        slide.linear = parts(linear);
    }

    /// The residual of a wet node with this value, and its derivative. The equations of its satellites
    /// are added in: they follow the node wherever it goes, and the stiff flux to them then cancels.
    pub fn value_equation(&self, nodes: &[Node], node: usize, value: f64) -> (f64, f64) {
        self.value_equation_with(nodes, node, value, false)
    }

    /// Like [`Equations::value_equation`]. If they `are_rigid`, the satellites move with the value, and keep their slope.
    pub(crate) fn value_equation_with(&self, nodes: &[Node], node: usize, value: f64, are_rigid: bool) -> (f64, f64) {
        let mesh = self.domain.mesh();
        let mut trial = nodes[node];
        self.model.set_value(&mut trial, value);
        let follows = |other: &Node| other.is(Flag::Satellite) && other.role != Role::PRESCRIBED;
        let merged = |other: usize| other == node || follows(&nodes[other]) && !self.old[other].is_in_support();
        let mut residual = self.known[node] + self.demand(node) + self.inherited(nodes, node, |other| !merged(other));
        let highest = self.domain.region.stencils.of(node).map(|other| nodes[other].value).fold(0.0, f64::max);
        // Each satellite as it would stand, and the derivative of its `eta` by the value.
        let stand = |other: usize| {
            let mut state = if other == node { trial } else { nodes[other] };
            let moves = are_rigid && other != node && merged(other) && state.rail != ORIGIN && nodes[node].is_wet();
            if !moves {
                return (state, 0.0);
            }
            let gap_per_value = (1.0 - state.eta) / nodes[node].value;
            let rate = -gap_per_value.clamp(1.0 / CREDIBLE_SLOPE / highest, CREDIBLE_SLOPE / highest);
            state.slide_to((1.0 + rate * value).clamp(state.bounds[0], state.bounds[1].max(state.bounds[0])));
            (state, if state.eta == 1.0 + rate * value { rate } else { 0.0 })
        };
        let leak = self.leaks.loss(node, self.model.nodal_u(&trial, Line::unknown(value, 0)));
        residual += leak.value();
        let mut slope = leak.slope(0);
        for cell in mesh.cells_of_nodes.of(node) {
            let corners = mesh.nodes_of(cell);
            let states = corners.map(stand);
            let terms = self.terms::<Dual<f64, N>>(self.new_level(), cell, states.each_ref().map(|(state, _)| state));
            for i in (0..N).filter(|&i| merged(corners[i])) {
                residual += terms.residual[i].value();
                let by = |j: usize| terms.residual[i].slope(j) * if corners[j] == node { 1.0 } else { states[j].1 };
                slope += (0..N).filter(|&j| merged(corners[j])).map(by).sum::<f64>();
            }
        }
        (residual, slope)
    }
}
