//! The equations of one step: which [terms](super::residual) each cell has, and what they are evaluated on.

use super::in_time::Missed;
use super::law::Steepening;
use super::lump::Lump;
use super::means::{Means, Sampling, unknowns};
use super::near_front::NearFront;
use super::residual::{Cell, Level, Terms, carry, swept};
use crate::mesh::geometry::ORIGIN;
use crate::monotone::Monotone;
use crate::numerics::{Rule, Scalar, Vector};
use crate::problem::forcing::{Leaks, SourceRules};
use crate::problem::physics::Equation;
use crate::problem::state::{Interval, Node, Placed, Role, Slides, moving};
use crate::problem::{Domain, Model};
use crate::tracked::Lumping;
use std::array::from_fn;

/// The equations of one step: everything in them that does not depend on the new state.
pub struct Equations<'a, const N: usize> {
    pub model: &'a Model<N>,
    pub domain: &'a Domain<N>,
    pub interval: Interval,
    pub old: &'a [Node],
    /// By owned node: the old level's mass, diffusion and source, and the loads.
    pub known: Vec<f64>,
    /// By owned node, what a pump takes from it in this step if it can; empty without pumps.
    pub demands: Vec<f64>,
    pub leaks: Leaks,
    pub lumping: Lumping,
    /// `None` if no rank has a monotone cell.
    pub monotone: Option<Monotone<'a, N>>,
    /// At the two ends of the step: the time that the source sees, and the cells that have their own rule for it.
    times: [f64; 2],
    rules: [SourceRules<N>; 2],
    /// Empty for θ = 1, where the old level has no transport.
    pub near_front: NearFront<N>,
}

impl<'a, const N: usize> Equations<'a, N> {
    /// Collective. `known` starts at zero. Meanwhile the other threads start on `task`, which may assemble the old level.
    pub fn during(
        model: &'a Model<N>,
        domain: &'a Domain<N>,
        interval: Interval,
        old: &'a [Node],
        (lumping, monotone): (Lumping, Option<Monotone<'a, N>>),
        rules: [SourceRules<N>; 2],
        task: impl FnOnce(&Self) + Send,
    ) -> Self {
        let known = vec![0.0; domain.mesh().owned];
        let (demands, near_front) = (Vec::new(), NearFront::default());
        let equations = Self {
            model,
            domain,
            interval,
            old,
            known,
            demands,
            leaks: Leaks::default(),
            lumping,
            monotone,
            times: interval.inside(),
            rules,
            near_front,
        };
        // Only the calling thread may use MPI.
        let near_front = rayon::in_place_scope(|scope| {
            scope.spawn(|_| task(&equations));
            if interval.theta < 1.0 && equations.has_elements() {
                NearFront::new(&equations)
            } else {
                NearFront::default()
            }
        });
        Self { near_front, ..equations }
    }

    /// Whether some rank has cells that are not monotone.
    pub fn has_elements(&self) -> bool {
        self.monotone.as_ref().is_none_or(|monotone| !monotone.is_everywhere)
    }

    #[inline(always)]
    pub fn demand(&self, node: usize) -> f64 {
        self.demands.get(node).copied().unwrap_or(0.0)
    }

    pub fn new_level(&self) -> Level {
        let weight = self.interval.theta;
        Level { sign: 1.0, weight, duration: weight * self.interval.length(), time: self.times[1] }
    }

    pub fn old_level(&self) -> Level {
        let weight = 1.0 - self.interval.theta;
        Level { sign: -1.0, weight, duration: weight * self.interval.length(), time: self.times[0] }
    }

    pub fn old_mu(&self, cell: usize) -> [f64; N] {
        if let Some(mu) = self.near_front.old_mu(cell) {
            return mu;
        }
        let nodes = self.domain.mesh().nodes_of(cell).map(|node| &self.old[node]);
        self.means::<f64>(self.old_level(), cell, nodes, [false; N]).map_or([0.0; N], |means| means.mu)
    }

    /// The cell's own rule for the source, if Gauss's would miss some of it.
    #[inline]
    pub fn own_rule(&self, level: Level, cell: usize) -> Option<&Rule<N>> {
        let rules = &self.rules[usize::from(level.sign > 0.0)];
        if rules.is_empty() { None } else { rules.get(&self.domain.region.parent_cells[cell]) }
    }

    /// Whether a cell with these `nodes` is an element with mass at either end of the step, or a value to solve for.
    #[inline(always)]
    pub fn matters(&self, cell: usize, nodes: [&Node; N]) -> bool {
        let mut corners = nodes.iter().zip(&self.domain.mesh().cells[cell]);
        corners.any(|(state, &node)| state.matters(&self.old[node as usize])) && !nodes.iter().any(|n| n.is_monotone())
    }

    /// `None` for a cell that holds nothing and has no value to solve for.
    #[inline]
    pub fn means<T: Scalar>(
        &self,
        level: Level,
        cell: usize,
        nodes: [&Node; N],
        wanted: [bool; N],
    ) -> Option<Means<T, N>> {
        if nodes.iter().all(|node| node.value == 0.0 && node.role != Role::WET) {
            return None;
        }
        let (mesh, model) = (self.domain.mesh(), self.model);
        let sampling =
            Sampling { corners: &mesh.corners(cell), time: level.time, own_rule: self.own_rule(level, cell) };
        let mut means = model.cell_means(nodes, wanted, sampling);
        if let Some(lumped) = self.lumping.of(mesh.nodes_of(cell))
            && let Some(lump) = Lump::new(model, nodes, unknowns(nodes, wanted), lumped)
        {
            lump.apply(model, self.domain.material(cell), sampling, &mut means);
        }
        if level.sign > 0.0 && self.has_overtime(cell, nodes) && nodes.iter().any(|node| node.value > f64::MIN_POSITIVE)
        {
            let old_sum = mesh.nodes_of(cell).iter().map(|&node| self.old[node].value).sum();
            means.overtime = self.overtime::<T>(&unknowns(nodes, wanted), old_sum);
        }
        Some(means)
    }

    /// Adds the part of the old level's transport that depends on the new state: what the `shifts` sweep over.
    #[inline]
    pub fn add_old_sweep<T: Scalar>(&self, cell: usize, shifts: &[Vector<T>; N], residual: &mut [T; N]) {
        let (mesh, weight) = (self.domain.mesh(), self.old_level().weight);
        let old = mesh.nodes_of(cell).map(|node| &self.old[node]);
        if weight > 0.0 && old.iter().any(|node| node.value != 0.0) {
            let gradients = Placed::new(&mesh.corners(cell), old.map(|node| node.displacement)).simplex.gradients;
            let mass = swept::<T, T, N>(
                &self.model.equation,
                self.domain.ground(cell),
                &self.old_mu(cell).map(T::from),
                shifts,
            );
            carry::<T, f64, N>(&gradients.map(Vector), mass * weight, residual);
        }
    }

    /// All that a cell's terms are made of, but for its slopes. `None` if it has no [means](Equations::means).
    #[inline(always)]
    pub fn filled<T: Scalar>(
        &self,
        level: Level,
        (cell, nodes): (usize, [&Node; N]),
        (wanted, slides): ([bool; N], &Slides<N>),
        shifts: Option<[Vector<T>; N]>,
    ) -> Option<Filled<'_, T, N>> {
        let mut means = self.means::<T>(level, cell, nodes, wanted)?;
        let placed = Placed::new(&self.domain.mesh().corners(cell), nodes.map(|node| node.displacement));
        let ((measure, gradients), (kappa, ground)) = (placed.shape(slides), self.domain.material(cell));
        let mut shape =
            Cell { measure, gradients, shifts, kappa: kappa.into(), ground, slope: ORIGIN.into(), bed_slope: None };
        let mut values = unknowns(nodes, wanted);
        if let Some(law) = self.domain.law() {
            shape.kappa = self.gain(law, level, (cell, nodes), &values, &mut means) * kappa;
            means.exchange = None;
        }
        if level.sign < 0.0 && nodes.iter().all(|node| node.is_at_rest()) {
            (0..N).for_each(|j| values[j] = values[j] - nodes[j].ringing.into());
        }
        let heights = self.bed_heights(cell, nodes, slides);
        let missed = if level.sign > 0.0 { self.missed_at_front(cell, nodes, wanted, &means) } else { None };
        Some(Filled { placed, shape, values, heights, means, missed, steepening: self.steepening(nodes) })
    }

    /// The terms of one level. In dual numbers, unknown j is corner j's value if it is wet, or its `eta` if it slides.
    pub fn terms<T: Scalar>(&self, level: Level, cell: usize, nodes: [&Node; N]) -> Terms<T, N> {
        let slides: Slides<N> = from_fn(|j| (nodes[j].role == Role::SLIDING).then_some((j, nodes[j].rail)));
        let shifts = moving(nodes.map(|node| if level.sign > 0.0 { node.shift() } else { ORIGIN }), &slides);
        let mut terms = Terms::zero();
        if let Some(filled) = self.filled(level, (cell, nodes), (solved_values::<T, N>(nodes), &slides), shifts) {
            let shape = filled.sloped(&self.model.equation, filled.placed.per_measure(filled.shape.measure));
            terms = filled.terms(&self.model.equation, level, &shape);
        }
        if let Some(shifts) = &shifts {
            self.add_old_sweep(cell, shifts, &mut terms.residual);
        }
        terms
    }
}

/// A cell that holds mass, at one level.
pub struct Filled<'a, T: Scalar, const N: usize> {
    pub placed: Placed<N>,
    /// As yet without slopes.
    pub shape: Cell<'a, T, T, N>,
    values: [T; N],
    heights: Option<[T; N]>,
    means: Means<T, N>,
    missed: Option<Missed<T, N>>,
    steepening: Option<Steepening<'a, N>>,
}

impl<'a, T: Scalar, const N: usize> Filled<'a, T, N> {
    /// The shape with its slopes, given 1/A.
    #[inline(always)]
    pub fn sloped(&self, equation: &Equation, per_measure: T) -> Cell<'a, T, T, N> {
        let mut cell = self.shape.with_slopes(&self.values, self.heights.as_ref(), per_measure);
        if let Some(steepening) = &self.steepening {
            cell.kappa = cell.kappa * steepening.of(equation, &cell, &self.means, per_measure.value());
        }
        cell
    }

    #[inline(always)]
    pub fn terms(&self, equation: &Equation, level: Level, shape: &Cell<T, T, N>) -> Terms<T, N> {
        let mut terms = shape.terms(equation, level, &self.means);
        if let Some(missed) = &self.missed {
            missed.add_to(equation, shape, None, &mut terms.residual);
        }
        terms
    }
}

/// The corners by whose values `T` carries derivatives.
#[inline(always)]
fn solved_values<T: Scalar, const N: usize>(nodes: [&Node; N]) -> [bool; N] {
    nodes.map(|node| T::SLOPES > 0 && node.role == Role::WET)
}
