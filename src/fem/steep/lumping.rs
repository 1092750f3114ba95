//! Chooses the cells that a step lumps: those around kinks, where the mesh does not resolve the data.

use super::kinks::{is_on_top, kinks, largest_difference, level, ripple};
use crate::parallel::shared;
use crate::problem::{Domain, Model};
use crate::state::Node;
use rayon::prelude::*;
use std::collections::BTreeSet;

/// A load of more than this share of a node's u may build a kink within the step.
const HEAVY_LOAD: f64 = 0.2;
/// The layers around a kink that are lumped too, since it moves during the step, and the seam between the two
/// ways of sharing does least harm where the data are gentle.
const LAYERS: usize = 3;

/// More layers are lumped, up to so many, where diffusion crosses under this share of a cell in the step.
const FARTHEST: f64 = 60.0;
const STILL: f64 = 0.5;

/// A film that a step carries over this share of a cell may run dry in it, however smooth it is.
const OUTRUN: f64 = 0.5;
/// Front nodes cannot come near enough to a wall to hold a layer that is thinner than this share of a cell.
const THINNEST_LAYER: f64 = 0.02;

/// Differences below this share of u may be rounding.
const LEVEL: f64 = 1e-6;

const SHARES: u8 = 1;
const STEEP: u8 = 2;
const SHOULDER: u8 = 4;
const SHALLOW: u8 = 8;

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
    /// By node, for upwinding; empty without a bed or a drift.
    extremities: Vec<f64>,
    /// Whether a bed carries u the faster the less there is.
    pub(crate) has_film: bool,
}

impl Lumping {
    /// Collective. Looks for kinks in the `old` state, and for those that the `pushes` of a `step` will make.
    pub fn new<const N: usize>(
        model: &Model<N>,
        domain: &Domain<N>,
        old: &[Node],
        pushes: &[(usize, Push)],
        step: f64,
        has_film: bool,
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
        let is_outrun = |node: usize| has_film && courant(model, domain, old, node, step) > OUTRUN;
        if has_film {
            let is_thin = |node: usize| old[node].is_wet() && peclet_around(model, domain, node, &old[node]) > 1.0;
            steep.extend((0..mesh.owned).filter(|&node| is_thin(node) && is_outrun(node)));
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
        let shallow = shallow_inflows(model, domain, old, pushes, step);
        let [given, has_shallow] = domain.comm.max([given, f64::from(!shallow.is_empty())]);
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
        // The wall nodes then keep all the mass, whichever of them each front node has for its heir.
        if has_shallow > 0.0 {
            shallow.iter().for_each(|&node| marks[node] |= SHALLOW);
            for (node, near) in domain.around(shallow, 1).into_iter().enumerate().take(mesh.owned) {
                marks[node] |= if near != 0 && !old[node].is_in_support() { SHARES } else { 0 };
            }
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
            let of_node = |node: usize| if is_outrun(node) { 1.0 } else { extremity(model, domain, old, node, step) };
            extremities = shared(0..mesh.owned).map(of_node).collect();
            extremities.resize(old.len(), 1.0);
            mesh.halo.exchange(&mut extremities);
        }
        Self { marks, extremities, has_film }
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

    /// Whether `node` is on a dry wall that an inflow wets by less than the mesh can hold.
    pub fn is_shallow(&self, node: usize) -> bool {
        self.marks.get(node).is_some_and(|mark| mark & SHALLOW != 0)
    }

    #[inline]
    pub(crate) fn extremity(&self, node: usize) -> f64 {
        self.extremities[node]
    }

    /// Whether `node` is at the top of a cliff that a bed or a drift carries along.
    #[inline]
    pub(crate) fn is_shoulder(&self, node: usize) -> bool {
        self.marks.get(node).is_some_and(|mark| mark & SHOULDER != 0)
    }

    /// The lumped ones among a cell's `corners`, if any is.
    #[inline]
    pub(crate) fn of<const N: usize>(&self, corners: [usize; N]) -> Option<[bool; N]> {
        let is_steep = corners.iter().any(|&node| self.is_steep(node));
        is_steep.then(|| corners.map(|node| self.marks[node] & SHARES != 0)).filter(|lumped| lumped.contains(&true))
    }
}

fn peclet_around<const N: usize>(model: &Model<N>, domain: &Domain<N>, node: usize, state: &Node) -> f64 {
    let of_cell = |cell: usize| peclet_at(model, domain.peclet(model.m, cell), state).iter().sum();
    domain.mesh().cells_of_nodes.of(node).map(of_cell).fold(0.0, f64::max)
}

/// The cells over which a bed or a drift carries a wet node's u in the `step`.
fn courant<const N: usize>(model: &Model<N>, domain: &Domain<N>, old: &[Node], node: usize, step: f64) -> f64 {
    2.0 * peclet_around(model, domain, node, &old[node])
        * domain.diffusion_number(node, step, model.u_pow_m(&old[node]))
}

/// 1 where u has an extreme and 0 on a ramp, as in van Albada's limiter. It tends to 1 if the `step` carries u over
/// several cells, since the old state then tells little.
fn extremity<const N: usize>(model: &Model<N>, domain: &Domain<N>, old: &[Node], node: usize, step: f64) -> f64 {
    let u = model.u(&old[node]);
    let rises = domain.region.neighbours(node).map(|other| model.u(&old[other]) - u);
    let (net, gross) = rises.fold((0.0, 0.0), |(net, gross), rise| (net + rise, gross + rise.abs()));
    let cells = courant(model, domain, old, node, step);
    if u > 0.0 { ((net.abs() + LEVEL * u) / (gross + LEVEL * u)).powi(2).max(1.0 - 1.0 / cells) } else { 1.0 }
}

/// The cells that an inflow of this `mass` diffuses into a dry wall in the `step`. That depth is the root of
/// Δt κ u^m/(m h²), and u is the mass over the depth and the node's capacity.
pub(crate) fn inflow_depth<const N: usize>(
    model: &Model<N>,
    domain: &Domain<N>,
    node: usize,
    mass: f64,
    step: f64,
) -> f64 {
    let number = domain.diffusion_number(node, step, (mass / domain.capacity(node)).powf(model.m));
    (number / model.m).powf(1.0 / (model.m + 2.0))
}

/// The dry nodes that nothing but an inflow wets, by under [`THINNEST_LAYER`].
fn shallow_inflows<const N: usize>(
    model: &Model<N>,
    domain: &Domain<N>,
    old: &[Node],
    pushes: &[(usize, Push)],
    step: f64,
) -> Vec<usize> {
    let mut shallow = BTreeSet::new();
    for &(node, push) in pushes.iter().filter(|&&(node, _)| !old[node].is_in_support() && !model.has_soft_front()) {
        if matches!(push, Push::Inflow(mass) if mass > 0.0 && inflow_depth(model, domain, node, mass, step) < THINNEST_LAYER)
        {
            shallow.insert(node);
        }
    }
    for (node, _) in pushes.iter().filter(|(_, push)| matches!(push, Push::Injected(_))) {
        shallow.remove(node);
    }
    shallow.into_iter().collect()
}

/// The two parts of a cell's [Péclet number](Domain::peclet) at a node's u.
pub(crate) fn peclet_at<const N: usize>(model: &Model<N>, [by_drift, by_bed]: [f64; 2], node: &Node) -> [f64; 2] {
    [(by_drift, model.u_pow_m(node)), (by_bed, model.u(node))].map(|(part, u)| if part > 0.0 { part / u } else { 0.0 })
}
