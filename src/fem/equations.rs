//! The residual of one time step on one cell, and its derivatives.
//!
//! With g_i = A ∇φ_i, μ_j the cell mean of u φ_j and D_j the motion of node j over the step, one
//! time level gives node i
//!
//! mass = A μ_i and transport = g_i · (Δt c Σ_j Z_j g_j / A + Σ_j μ_j D_j),
//!
//! and r_i = mass(new) − mass(old) + θ transport(new) + (1 − θ) transport(old) − sources.
//! Since Σ_i g_i = 0, the residuals add up to the change of mass. Near the front, [`super::passage`] adds a term.

use super::lump::Lump;
use super::lumping::Lumping;
use super::model::Means;
use super::near_front::NearFront;
use super::source::SourceRules;
use super::{Domain, Model, Node, Role};
use crate::mesh::Point;
use crate::mesh::geometry::{ORIGIN, Simplex, add, combine, dot, scale, sub};
use std::array::from_fn;

/// The diffusion term divides by A, which is bounded below by this share of the undeformed measure.
const FLATTEST: f64 = 1e-10;

/// One time step.
#[derive(Clone, Copy, Debug)]
pub struct Interval {
    pub start: f64,
    pub end: f64,
    pub theta: f64,
}

impl Interval {
    pub fn length(&self) -> f64 {
        self.end - self.start
    }

    /// The times at which the two ends see the forcing: just inside the step, since either may lie on a switch.
    pub(crate) fn inside(&self) -> [f64; 2] {
        let inwards = |time: f64| nudge(time).min(0.25 * self.length());
        [self.start + inwards(self.start), self.end - inwards(self.end)]
    }
}

/// Times this close are the same but for rounding.
pub(super) fn nudge(time: f64) -> f64 {
    16.0 * f64::EPSILON * time.abs() + 1e-300
}

/// How one end of the step enters the residual.
#[derive(Clone, Copy, Debug)]
pub(super) struct Level {
    /// +1 for the new level, −1 for the old.
    pub sign: f64,
    /// θ Δt or (1 − θ) Δt.
    pub duration: f64,
    pub time: f64,
}

/// What one cell adds to its nodes' equations.
#[derive(Clone, Copy, Debug)]
pub(super) struct Terms<const N: usize> {
    pub residual: [f64; N],
    pub mass: [f64; N],
    /// The mass that the source adds per unit of time.
    pub source: [f64; N],
    /// The mass that diffusion and the source take from the node at this level.
    pub driven: [f64; N],
    /// By the value of a wet node, or by the `eta` of a sliding one.
    pub jacobian: [[f64; N]; N],
}

/// A cell where its nodes are now.
pub struct Placed<const N: usize> {
    /// Relative to the first corner's X0, so that a tiny cell far from the origin keeps its digits.
    pub corners: [Point; N],
    pub simplex: Simplex<N>,
    pub smallest_measure: f64,
}

impl<const N: usize> Placed<N> {
    #[inline(always)]
    pub fn new(undeformed: &[Point; N], displacements: [Point; N]) -> Self {
        let local = undeformed.map(|corner| sub(corner, undeformed[0]));
        let corners = from_fn(|j| add(local[j], displacements[j]));
        Self { corners, simplex: Simplex::new(&corners), smallest_measure: FLATTEST * Simplex::new(&local).measure }
    }

    /// The A that the diffusion term divides by.
    #[inline(always)]
    pub(super) fn bounded_measure(&self) -> f64 {
        self.simplex.measure.max(self.smallest_measure)
    }

    /// The derivatives of the cell, and A times that of ∇Z, as corner `j` slides along `rail`.
    #[inline(always)]
    pub(super) fn slid(&self, j: usize, rail: Point, values: &[f64; N]) -> (Simplex<N>, Point) {
        let (change, measure) = (self.simplex.change(&self.corners, j, rail), self.simplex.measure);
        let growth = if measure > self.smallest_measure { change.measure / measure } else { 0.0 };
        (change, sub(change.gradient_of(values), scale(growth, self.simplex.gradient_of(values))))
    }
}

/// The equations of one step: everything in them that does not depend on the new state.
pub struct Equations<'a, const N: usize> {
    pub model: &'a Model<N>,
    pub domain: &'a Domain<N>,
    pub interval: Interval,
    pub old: &'a [Node],
    /// By owned node: the old level's mass, diffusion and source, and the loads.
    pub known: Vec<f64>,
    /// By owned node, what a pump takes from it in this step for as long as it is wet; empty without pumps.
    pub(crate) demands: Vec<f64>,
    pub(crate) lumping: Lumping,
    /// At the two ends of the step: the time that the source sees, and the cells that have their own rule for it.
    times: [f64; 2],
    rules: [SourceRules<N>; 2],
    /// Empty for θ = 1, where the old level has no transport.
    pub(super) near_front: NearFront<N>,
}

impl<'a, const N: usize> Equations<'a, N> {
    /// Collective. `known` starts at zero; [`super::Assembly::old_level`] supplies it.
    pub fn new(model: &'a Model<N>, domain: &'a Domain<N>, interval: Interval, old: &'a [Node]) -> Self {
        Self::during(model, domain, interval, old, Lumping::default(), Default::default(), |_| ())
    }

    /// Collective. Like [`Equations::new`], while the other threads start on `task`, which may assemble the old level.
    pub(crate) fn during(
        model: &'a Model<N>,
        domain: &'a Domain<N>,
        interval: Interval,
        old: &'a [Node],
        lumping: Lumping,
        rules: [SourceRules<N>; 2],
        task: impl FnOnce(&Self) + Send,
    ) -> Self {
        let known = vec![0.0; domain.mesh().owned];
        let (demands, near_front) = (Vec::new(), NearFront::default());
        let equations =
            Self { model, domain, interval, old, known, demands, lumping, times: interval.inside(), rules, near_front };
        // Only the calling thread may use MPI.
        let near_front = rayon::in_place_scope(|scope| {
            scope.spawn(|_| task(&equations));
            if interval.theta < 1.0 { NearFront::new(&equations) } else { NearFront::default() }
        });
        Self { near_front, ..equations }
    }

    #[inline(always)]
    pub(crate) fn demand(&self, node: usize) -> f64 {
        self.demands.get(node).copied().unwrap_or(0.0)
    }

    /// Collective. The value below which diffusion hardly acts in this step, anywhere; 0 if nothing is lumped.
    pub(crate) fn inert_value(&self) -> f64 {
        const HARDLY: f64 = 0.03;
        let lumped = (0..self.known.len()).filter(|&node| self.lumping.is_steep(node));
        let rate = |node: usize| self.domain.diffusion_number(node, self.interval.length(), 1.0);
        let [fastest] = self.domain.comm.max([lumped.map(rate).fold(0.0, f64::max)]);
        let level = HARDLY / fastest;
        if fastest > 0.0 { self.model.value_of(level.powf(1.0 / self.model.m)) } else { 0.0 }
    }

    /// Δt Σ κ g_i · g_i / A over the undeformed cells of an owned node, by the exponent of its value:
    /// times u^(m + 1), how much flows when the value changes by its own size.
    pub(crate) fn conductance(&self, node: usize) -> f64 {
        let mesh = self.domain.mesh();
        let of_cell = |cell: usize| {
            let Simplex { measure, gradients } = Simplex::new(&mesh.corners(cell));
            let corner = mesh.nodes_of(cell).iter().position(|&other| other == node).unwrap_or(0);
            self.domain.kappa[cell] * dot::<N>(gradients[corner], gradients[corner]) / measure
        };
        self.interval.length() * self.model.exponent() * mesh.cells_of_nodes.of(node).map(of_cell).sum::<f64>()
    }

    pub(super) fn new_level(&self) -> Level {
        Level { sign: 1.0, duration: self.interval.theta * self.interval.length(), time: self.times[1] }
    }

    pub(super) fn old_level(&self) -> Level {
        Level { sign: -1.0, duration: (1.0 - self.interval.theta) * self.interval.length(), time: self.times[0] }
    }

    pub(super) fn old_mu(&self, cell: usize) -> [f64; N] {
        if let Some(mu) = self.near_front.old_mu(cell) {
            return mu;
        }
        let nodes = self.domain.mesh().nodes_of(cell).map(|node| &self.old[node]);
        self.means(self.old_level(), cell, nodes, false).map_or([0.0; N], |means| means.mu)
    }

    /// `None` for a cell that holds nothing and has no value to solve for.
    #[inline]
    pub(super) fn means(&self, level: Level, cell: usize, nodes: [&Node; N], slopes: bool) -> Option<Means<N>> {
        let active = nodes.iter().any(|node| node.value != 0.0 || node.role == Role::WET);
        let wanted = nodes.map(|node| slopes && node.role == Role::WET);
        if !active {
            return None;
        }
        let (mesh, model) = (self.domain.mesh(), self.model);
        let corners = mesh.corners(cell);
        let rule = self.rules[usize::from(level.sign > 0.0)].get(&self.domain.region.parent_cells[cell]);
        let mut means = model.means_by(rule, nodes, &corners, level.time, wanted);
        if let Some(lump) = self.lumping.of(mesh.nodes_of(cell)).and_then(|lumped| Lump::new(model, nodes, lumped)) {
            model.lump(&lump, rule, &corners, level.time, &mut means);
            let values = nodes.map(|node| node.value);
            lump.temper_obtuse_edges(&Simplex::new(&corners), self.domain.kappa[cell], values, &mut means);
        }
        Some(means)
    }

    /// The old level's (1 − θ) g_i and μ_j, which multiply the motion D_j; `None` if they vanish.
    #[inline]
    pub(super) fn old_carriers(&self, cell: usize) -> Option<([Point; N], [f64; N])> {
        let old = self.domain.mesh().nodes_of(cell).map(|node| &self.old[node]);
        (self.interval.theta < 1.0 && old.iter().any(|node| node.value != 0.0)).then(|| {
            let placed = Placed::new(&self.domain.mesh().corners(cell), old.map(|node| node.displacement));
            (placed.simplex.gradients.map(|g| scale(1.0 - self.interval.theta, g)), self.old_mu(cell))
        })
    }

    /// The terms of one level; the new level also carries the part of the old one that depends on the motion.
    pub(super) fn terms(&self, level: Level, cell: usize, nodes: [&Node; N], with_jacobian: bool) -> Terms<N> {
        let mut terms =
            Terms { residual: [0.0; N], mass: [0.0; N], source: [0.0; N], driven: [0.0; N], jacobian: [[0.0; N]; N] };
        let shifts = nodes.map(|node| if level.sign > 0.0 { node.shift() } else { ORIGIN });
        let sliding = nodes.map(|node| with_jacobian && node.role == Role::SLIDING);
        if (shifts != [ORIGIN; N] || sliding != [false; N])
            && let Some((gradients, mu)) = self.old_carriers(cell)
        {
            terms.residual = gradients.map(|g| dot::<N>(g, combine(&mu, &shifts)));
            for j in (0..N).filter(|&j| sliding[j]) {
                (0..N).for_each(|i| terms.jacobian[i][j] = mu[j] * dot::<N>(gradients[i], nodes[j].rail));
            }
        }
        let Some(means) = self.means(level, cell, nodes, with_jacobian) else { return terms };

        let placed = Placed::new(&self.domain.mesh().corners(cell), nodes.map(|node| node.displacement));
        let (Simplex { measure, gradients: g }, theta) = (placed.simplex, self.interval.theta);
        let values = nodes.map(|node| node.value);
        let conductance = level.duration * self.domain.kappa[cell] / placed.bounded_measure();
        let slope = placed.simplex.gradient_of(&values);
        let diffusive = scale(conductance * means.mobility, slope);
        let flux = add(diffusive, scale(theta, combine(&means.mu, &shifts)));
        let stored: [f64; N] = from_fn(|i| means.stored(level, i));
        for i in 0..N {
            terms.mass[i] = measure * means.share[i];
            terms.source[i] = measure * means.source[i];
            terms.driven[i] =
                dot::<N>(g[i], diffusive) - level.duration * (terms.source[i] + measure * means.exchange[i]);
            terms.residual[i] += measure * stored[i] + dot::<N>(g[i], flux);
        }

        for j in (0..N).filter(|&j| with_jacobian && nodes[j].role == Role::WET) {
            let diffusion = add(scale(means.mobility_slopes[j], slope), scale(means.mobility, g[j]));
            let motion = combine(&from_fn(|k| means.mu_slopes[k][j]), &shifts);
            let flux_change = add(scale(conductance, diffusion), scale(theta, motion));
            for i in 0..N {
                terms.jacobian[i][j] = measure * means.stored_slope(level, i, j) + dot::<N>(g[i], flux_change);
            }
        }
        for j in (0..N).filter(|&j| sliding[j]) {
            let (change, diffusion) = placed.slid(j, nodes[j].rail, &values);
            let flux_change =
                add(scale(conductance * means.mobility, diffusion), scale(theta * means.mu[j], nodes[j].rail));
            for i in 0..N {
                terms.jacobian[i][j] +=
                    change.measure * stored[i] + dot::<N>(change.gradients[i], flux) + dot::<N>(g[i], flux_change);
            }
        }
        if level.sign > 0.0
            && let Some(passage) = self.passage(cell, nodes, &placed, &means.mu)
        {
            passage.add_to(&mut terms, nodes, &placed, &means, with_jacobian);
        }
        terms
    }
}
