//! Chooses the cells that a step [lumps](super::lump): those around kinks, where the mesh does not resolve the data.

use super::upwind::peclet_at;
use super::{Domain, Model, Node};
use crate::case::Range;
use crate::mesh::geometry::{add, dot, sub};
use crate::parallel::shared;
use rayon::prelude::*;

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

/// Differences below this share of u may be rounding.
const LEVEL: f64 = 1e-6;

const SHARES: u8 = 1;
const STEEP: u8 = 2;
const SHOULDER: u8 = 4;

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
    /// By node, for [upwinding](super::upwind); empty without a bed or a drift.
    extremities: Vec<f64>,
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
        let is_carried = |node: usize| {
            let least = || region.stencils.of(node).map(|other| &old[other]).min_by(|a, b| a.value.total_cmp(&b.value));
            model.equation.is_advective && least().is_some_and(|least| peclet_around(model, domain, node, least) > 1.0)
        };
        let shoulders: Vec<usize> =
            steep.iter().copied().filter(|&node| is_carried(node) && is_on_top(model, domain, old, node)).collect();
        match model.has_soft_front() {
            true => steep.extend(domain.owned_where(old, |node| !node.is_wet())),
            false => steep.retain(|&node| is_slow(node) || is_carried(node)),
        }
        for &(node, push) in pushes {
            let is_sudden = match push {
                Push::Given(u) => {
                    let jump =
                        (if model.has_soft_front() { u } else { model.value_of(u) } - level(model, &old[node])).abs();
                    jump > 2.0 * largest_difference(model, domain, old, node) && jump > ripple(model, &old[node])
                }
                Push::Injected(mass) | Push::Inflow(mass) => {
                    mass.abs() > HEAVY_LOAD * model.u(&old[node]) * domain.capacity(node) && is_slow(node)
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
        shoulders.into_iter().for_each(|node| marks[node] |= SHOULDER);
        mesh.halo.exchange(&mut marks);
        let mut extremities = Vec::new();
        if model.equation.is_advective {
            extremities = shared(0..mesh.owned).map(|node| extremity(model, domain, old, node, step)).collect();
            extremities.resize(old.len(), 1.0);
            mesh.halo.exchange(&mut extremities);
        }
        Self { marks, extremities }
    }

    /// Whether the cells around `node` are lumped.
    #[inline(always)]
    pub fn is_steep(&self, node: usize) -> bool {
        self.marks.get(node).is_some_and(|mark| mark & STEEP != 0)
    }

    /// Whether `node` is lumped in all its cells, so that its mass vanishes with its value.
    pub fn is_lumped(&self, node: usize) -> bool {
        self.marks.get(node).is_some_and(|mark| mark & SHARES != 0 && mark & STEEP != 0)
    }

    #[inline]
    pub(super) fn extremity(&self, node: usize) -> f64 {
        self.extremities[node]
    }

    /// Whether `node` is at the top of a cliff that a bed or a drift carries along.
    #[inline]
    pub(super) fn is_shoulder(&self, node: usize) -> bool {
        self.marks.get(node).is_some_and(|mark| mark & SHOULDER != 0)
    }

    /// The lumped ones among a cell's `corners`, if any is.
    #[inline]
    pub(super) fn of<const N: usize>(&self, corners: [usize; N]) -> Option<[bool; N]> {
        let is_steep = corners.iter().any(|&node| self.is_steep(node));
        is_steep.then(|| corners.map(|node| self.marks[node] & SHARES != 0)).filter(|lumped| lumped.contains(&true))
    }
}

fn peclet_around<const N: usize>(model: &Model<N>, domain: &Domain<N>, node: usize, state: &Node) -> f64 {
    let of_cell = |cell: usize| peclet_at(model, domain.peclet(model.m, cell), state).iter().sum();
    domain.mesh().cells_of_nodes.of(node).map(of_cell).fold(0.0, f64::max)
}

/// 1 where u has an extreme and 0 on a ramp, as in van Albada's limiter. It tends to 1 if the `step` carries u over
/// several cells, since the old state then tells little.
fn extremity<const N: usize>(model: &Model<N>, domain: &Domain<N>, old: &[Node], node: usize, step: f64) -> f64 {
    let u = model.u(&old[node]);
    let rises = domain.region.neighbours(node).map(|other| model.u(&old[other]) - u);
    let (net, gross) = rises.fold((0.0, 0.0), |(net, gross), rise| (net + rise, gross + rise.abs()));
    let cells = 2.0
        * peclet_around(model, domain, node, &old[node])
        * domain.diffusion_number(node, step, model.u_pow_m(&old[node]));
    if u > 0.0 { ((net.abs() + LEVEL * u) / (gross + LEVEL * u)).powi(2).max(1.0 - 1.0 / cells) } else { 1.0 }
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

/// A shoulder can overshoot only where nothing beside it is much higher.
fn is_on_top<const N: usize>(model: &Model<N>, domain: &Domain<N>, nodes: &[Node], node: usize) -> bool {
    let highest = level(model, &nodes[node]) + KINK * largest_difference(model, domain, nodes, node);
    domain.region.neighbours(node).all(|other| level(model, &nodes[other]) < highest)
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
        let bend = if is_on_top(model, domain, nodes, node) { offsets.size() } else { offsets.high };
        let is_sharp = difference > ripple && bend > ripple.max(KINK * difference);
        Self { curvature, is_sharp, is_hollow: offsets.high > HOLLOW * own }
    }
}

/// Collective. The owned nodes at a kink: a sharp bend that is hollow, or that their neighbours do not share.
pub(crate) fn kinks<const N: usize>(model: &Model<N>, domain: &Domain<N>, nodes: &[Node]) -> Vec<usize> {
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
