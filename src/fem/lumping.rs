//! Sharing a cell's content by the nodal values, where the data are too steep for the consistent shares.
//!
//! The consistent share of node j, the mean of u φ_j, grows with its neighbours' values. Beside a steep rise it grows
//! faster than mass arrives, and u_j falls until it dries. A lumped node keeps only its own value's worth, and
//! the rest of the cell goes to its wettest corners:
//!
//! M_j = u_j/N + w_j Σ_k (μ_k − u_k/N), summed over the lumped corners.
//!
//! Let p_j be in proportion to u_j^max(m, 1) with the sum 1, and ρ its sum over the corners that are not lumped.
//! Then w_j = (1 + ρ) p_j for a lumped corner, and ρ p_j for another, whose mass so starts to grow as it would unlumped.
//!
//! The shares still add up to the true integral, and both ends of a step use the same ones, so mass is conserved.
//! A front node keeps its consistent share, which is what places it.

use super::model::Means;
use super::{Domain, Model, Node, Placed};
use crate::case::{Basis, Range};
use crate::mesh::Point;
use crate::mesh::geometry::{ORIGIN, Simplex, add, dot, scale, sub};
use crate::parallel::shared;
use rayon::prelude::*;
use std::array::from_fn;

/// A bend is sharp if a neighbour's value is off the node's tangent plane by this share of the largest difference
/// between them, and by the next share of its own u. At a resolved front or peak one of the two is O(h).
const KINK: f64 = 0.25;
const RIPPLE: f64 = 0.05;
/// It is that of a coarse but smooth hill if all neighbours have this share of its curvature,
const EVEN: f64 = 0.2;
/// and if none lies above the plane by this share of the node's value.
const HOLLOW: f64 = 0.3;
/// A load of more than this share of a node's u may build a kink within the step.
const HEAVY_LOAD: f64 = 0.2;
/// The layers around a kink that are lumped too, since it moves during the step, and the seam between the two
/// ways of sharing does least harm where the data are gentle.
const LAYERS: usize = 3;

/// More layers are lumped, up to so many, where diffusion crosses under this share of a cell in the step.
const FARTHEST: f64 = 60.0;
const STILL: f64 = 0.5;

const SHARES: u8 = 1;
const STEEP: u8 = 2;

/// What a step will do to an owned node from outside.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Push {
    /// A boundary condition gives it this u.
    Given(f64),
    /// A source or an inflow adds this mass.
    Injected(f64),
    Inflow(f64),
}

/// Where one step lumps. The default is nowhere.
#[derive(Debug, Default)]
pub(crate) struct Lumping {
    /// By node; empty if this rank has no steep node.
    marks: Vec<u8>,
}

impl Lumping {
    /// Collective. Looks for kinks in the `old` state, and for those that the `pushes` of a `step` will make.
    pub fn new<const N: usize>(
        model: &Model<N>,
        domain: &Domain<N>,
        old: &[Node],
        pushes: &[(usize, Push)],
        step: f64,
    ) -> Self {
        let (region, mesh) = (&domain.region, domain.mesh());
        let cells_crossed = |node: usize, u_pow_m: f64| domain.diffusion_number(node, step, u_pow_m).sqrt();
        // Where diffusion crosses a cell within the step, it outweighs the mass term, which then does no harm.
        let is_slow = |node: usize| cells_crossed(node, model.u_pow_m(&old[node])) < 1.0;
        let mut steep = kinks(model, domain, old);
        match model.has_soft_front() {
            true => steep.extend(domain.owned_where(old, |node| !node.is_wet())),
            false => steep.retain(|&node| is_slow(node)),
        }
        for &(node, push) in pushes {
            let is_sudden = match push {
                Push::Given(u) => {
                    let jump =
                        (if model.has_soft_front() { u } else { model.value_of(u) } - level(model, &old[node])).abs();
                    jump > 2.0 * largest_difference(model, domain, old, node) && jump > ripple(model, &old[node])
                }
                Push::Injected(mass) | Push::Inflow(mass) => {
                    mass.abs() > HEAVY_LOAD * model.u(&old[node]) * domain.node_measures[node] && is_slow(node)
                }
            };
            steep.extend(is_sudden.then_some(node));
        }
        let given = pushes.iter().map(|(_, push)| if let Push::Given(u) = push { u.powf(model.m) } else { 0.0 });
        let given = given.fold(0.0, f64::max);
        let [given] = domain.comm.max([given]);
        let highest =
            |node: usize| region.stencils.of(node).map(|other| model.u_pow_m(&old[other])).fold(given, f64::max);
        let [reach] =
            domain.comm.max([steep.iter().map(|&node| cells_crossed(node, highest(node))).fold(-1.0, f64::max)]);
        if reach < 0.0 {
            return Self::default();
        }

        let mut is_supplied: Vec<u8> = old.iter().map(|node| u8::from(node.is_wet())).collect();
        let mut marks = if model.has_soft_front() { vec![SHARES; old.len()] } else { is_supplied.clone() };
        for &(node, push) in pushes {
            is_supplied[node] |= u8::from(matches!(push, Push::Injected(_)));
            marks[node] |= if matches!(push, Push::Given(u) if u > 0.0) { SHARES } else { 0 };
        }
        mesh.halo.exchange(&mut is_supplied);
        // A dry node with rain all around has no front to mark.
        for &(node, _) in pushes.iter().filter(|(_, push)| matches!(push, Push::Injected(_))) {
            marks[node] |= if region.neighbours(node).all(|other| is_supplied[other] != 0) { SHARES } else { 0 };
        }
        // In a long step, the kink runs on into still water.
        let ahead = (reach > 1.0).then(|| domain.around(steep.clone(), LAYERS + (2.0 * reach).min(FARTHEST) as usize));
        let is_still = |node: usize| old[node].is_wet() && cells_crossed(node, model.u_pow_m(&old[node])) < STILL;
        for (node, near) in domain.around(steep, LAYERS).into_iter().enumerate().take(mesh.owned) {
            let is_ahead = ahead.as_ref().is_some_and(|ahead| ahead[node] != 0) && is_still(node);
            marks[node] |= if near != 0 || is_ahead { STEEP } else { 0 };
        }
        mesh.halo.exchange(&mut marks);
        Self { marks }
    }

    /// Whether the cells around `node` are lumped.
    #[inline(always)]
    pub fn is_steep(&self, node: usize) -> bool {
        self.marks.get(node).is_some_and(|mark| mark & STEEP != 0)
    }

    /// Whether `node` is lumped in all its cells, so that its mass vanishes with its value.
    pub fn is_lumped(&self, node: usize) -> bool {
        self.marks.get(node) == Some(&(SHARES | STEEP))
    }

    /// The lumped ones among a cell's `corners`, if any is.
    #[inline]
    pub(super) fn of<const N: usize>(&self, corners: [usize; N]) -> Option<[bool; N]> {
        let is_steep = corners.iter().any(|&node| self.is_steep(node));
        is_steep.then(|| corners.map(|node| self.marks[node] & SHARES != 0)).filter(|lumped| lumped.contains(&true))
    }
}

/// What is smooth where the mesh resolves the solution.
fn level<const N: usize>(model: &Model<N>, node: &Node) -> f64 {
    if model.has_soft_front() { node.power } else { node.value }
}

/// The change of a node's [`level`] that is [`RIPPLE`] of its u.
fn ripple<const N: usize>(model: &Model<N>, node: &Node) -> f64 {
    level(model, node) * if model.has_soft_front() { RIPPLE } else { (RIPPLE / model.exponent()).min(0.5) }
}

fn largest_difference<const N: usize>(model: &Model<N>, domain: &Domain<N>, nodes: &[Node], node: usize) -> f64 {
    let difference = |other: usize| (level(model, &nodes[other]) - level(model, &nodes[node])).abs();
    domain.region.stencils.of(node).map(difference).fold(0.0, f64::max)
}

/// How a wet node's neighbours lie off its tangent plane.
#[derive(Clone, Copy, Default)]
struct Bend {
    /// The largest distance over the square of the edge's length.
    curvature: f64,
    is_sharp: bool,
    /// Whether the node lies in a hollow that is deep for its own value.
    is_hollow: bool,
}

impl Bend {
    /// The default if the differences around the node are too small to matter.
    fn new<const N: usize>(model: &Model<N>, domain: &Domain<N>, nodes: &[Node], node: usize) -> Self {
        let (mesh, difference) = (domain.mesh(), largest_difference(model, domain, nodes, node));
        let (own, ripple) = (level(model, &nodes[node]), ripple(model, &nodes[node]));
        if !nodes[node].is_wet() || difference <= EVEN * ripple {
            return Self::default();
        }
        let slope = domain.mean_slope(nodes, node, |corner| level(model, corner));
        let position = |node: usize| add(mesh.points[node], nodes[node].displacement);
        let (mut offsets, mut curvature) = (Range::ZERO, 0.0f64);
        for other in domain.region.neighbours(node) {
            let offset = level(model, &nodes[other]) - own - dot::<N>(slope, sub(position(other), position(node)));
            let edge = sub(mesh.points[other], mesh.points[node]);
            (offsets, curvature) = (offsets.hull(offset.into()), curvature.max(offset.abs() / dot::<N>(edge, edge)));
        }
        // A shoulder can overshoot only where nothing beside it is much higher.
        let is_on_top =
            domain.region.neighbours(node).all(|other| level(model, &nodes[other]) < own + KINK * difference);
        let bend = if is_on_top { offsets.size() } else { offsets.high };
        let is_sharp = difference > ripple && bend > ripple.max(KINK * difference);
        Self { curvature, is_sharp, is_hollow: offsets.high > HOLLOW * own }
    }
}

/// Collective. The owned nodes at a kink: a sharp bend that is hollow, or that their neighbours do not share.
fn kinks<const N: usize>(model: &Model<N>, domain: &Domain<N>, nodes: &[Node]) -> Vec<usize> {
    let (region, mesh) = (&domain.region, domain.mesh());
    let bends: Vec<Bend> = shared(0..mesh.owned).map(|node| Bend::new(model, domain, nodes, node)).collect();
    let mut curvatures: Vec<f64> = bends.iter().map(|bend| bend.curvature).collect();
    curvatures.resize(nodes.len(), 0.0);
    mesh.halo.exchange(&mut curvatures);
    let stands_out = |node: usize| {
        region.neighbours(node).any(|other| nodes[other].is_wet() && curvatures[other] < EVEN * curvatures[node])
    };
    (0..mesh.owned).filter(|&node| bends[node].is_sharp && (bends[node].is_hollow || stands_out(node))).collect()
}

impl<const N: usize> Domain<N> {
    /// The mean gradient over the cells of an owned node of what `field` gives at their corners.
    pub(crate) fn mean_slope(&self, nodes: &[Node], node: usize, field: impl Fn(&Node) -> f64) -> Point {
        let (mesh, mut slope, mut measure) = (self.mesh(), ORIGIN, 0.0);
        for cell in mesh.cells_of_nodes.of(node) {
            let corners = mesh.nodes_of(cell).map(|corner| &nodes[corner]);
            let simplex = Placed::new(&mesh.corners(cell), corners.map(|corner| corner.displacement)).simplex;
            slope = add(slope, simplex.gradient_of(&corners.map(&field)));
            measure += simplex.measure;
        }
        scale(1.0 / measure, slope)
    }
}

/// A cell's share for each corner, and its derivatives by the nodal values.
pub(super) type Shares<const N: usize> = ([f64; N], [[f64; N]; N]);

/// How one cell is lumped at one state.
pub(super) struct Lump<const N: usize> {
    lumped: [bool; N],
    /// u at the corners, and its derivative by the value.
    pub u: [(f64, f64); N],
    /// p_j, and the derivative of its numerator over its denominator.
    sizes: [(f64, f64); N],
}

impl<const N: usize> Lump<N> {
    /// `None` if the cell is empty.
    pub fn new(model: &Model<N>, nodes: [&Node; N], lumped: [bool; N]) -> Option<Self> {
        let u = nodes.map(|node| match model.basis {
            Basis::Pressure if node.value > 0.0 => (node.power, model.exponent() * node.power / node.value),
            _ => (model.u(node), f64::from(model.exponent() == 1.0)),
        });
        let sizes = if model.exponent() > 1.0 { u } else { nodes.map(|node| (node.value, 1.0)) };
        let total: f64 = sizes.iter().map(|size| size.0).sum();
        (total > f64::MIN_POSITIVE).then(|| Self { lumped, u, sizes: sizes.map(|(p, dp)| (p / total, dp / total)) })
    }

    /// Turns `consistent` shares into lumped ones. `own` is what each corner's value is worth, and its derivative.
    pub fn share(&self, (mean, slopes): Shares<N>, own: [(f64, f64); N]) -> Shares<N> {
        let (mut shares, mut rest, mut rest_slopes) = ((mean, slopes), 0.0, [0.0; N]);
        for j in (0..N).filter(|&j| self.lumped[j]) {
            shares.0[j] = own[j].0;
            shares.1[j] = from_fn(|k| if k == j { own[j].1 } else { 0.0 });
            rest += mean[j] - own[j].0;
            (0..N).for_each(|k| rest_slopes[k] += slopes[j][k] - shares.1[j][k]);
        }
        let is_lumped = self.lumped.map(f64::from);
        let others: f64 = (0..N).map(|j| (1.0 - is_lumped[j]) * self.sizes[j].0).sum();
        for (j, &(size, _)) in self.sizes.iter().enumerate() {
            let claim = others + is_lumped[j];
            shares.0[j] += claim * size * rest;
            for k in 0..N {
                let weight_slope = claim * (f64::from(j == k) - size) + size * (1.0 - is_lumped[k] - others);
                shares.1[j][k] += claim * size * rest_slopes[k] + weight_slope * self.sizes[k].1 * rest;
            }
        }
        shares
    }

    /// An edge opposite an obtuse angle carries mass from its lower end to its higher one, however little is there.
    /// This gives back all but the share 2 u_i u_j/(u_i² + u_j²) of that flow, which is 1 − O(h²) on smooth data.
    pub fn temper_obtuse_edges(&self, undeformed: &Simplex<N>, kappa: f64, values: [f64; N], means: &mut Means<N>) {
        let Simplex { measure, gradients } = undeformed;
        for (i, j) in (0..N).flat_map(|i| (0..i).map(move |j| (i, j))) {
            let coupling = kappa * dot::<N>(gradients[i], gradients[j]) / (measure * measure);
            let size = self.u[i].0.max(self.u[j].0);
            if coupling <= 0.0 || size < f64::MIN_POSITIVE || self.lumped.contains(&false) {
                continue;
            }
            let (a, b) = (self.u[i].0 / size, self.u[j].0 / size);
            let (squares, drop) = (a * a + b * b, coupling * (values[j] - values[i]));
            let (returned, bend) = ((a - b).powi(2) / squares, 2.0 * (a * a - b * b) / (squares * squares * size));
            let mut slopes = means.mobility_slopes.map(|slope| slope * drop * returned);
            slopes[i] += means.mobility * (drop * bend * b * self.u[i].1 - coupling * returned);
            slopes[j] += means.mobility * (coupling * returned - drop * bend * a * self.u[j].1);
            for (node, sign) in [(i, 1.0), (j, -1.0)] {
                means.exchange[node] += sign * means.mobility * drop * returned;
                (0..N).for_each(|k| means.exchange_slopes[node][k] += sign * slopes[k]);
            }
        }
    }
}
