//! Chooses the cells that a step lumps: those around kinks, where the mesh does not resolve the data.

use crate::problem::kinks::{kinks, largest_difference, ripple};
use crate::problem::state::Node;
use crate::problem::{Domain, Model};
use std::collections::BTreeSet;

/// A load of more than this share of what diffusion would carry across a cell, from the node's u to 0, builds a kink.
const HEAVY_LOAD: f64 = 0.2;
/// The layers around a kink that are lumped too, since it moves during the step, and the seam between the two
/// ways of sharing does least harm where the data are gentle.
const LAYERS: usize = 3;

const SHARES: u8 = 1;
const STEEP: u8 = 2;

/// What a step will do to an owned node from outside.
#[derive(Clone, Copy, Debug)]
pub enum Push {
    /// A boundary condition gives it this u.
    Given(f64),
    /// A source or an inflow adds this mass.
    Injected(f64),
    Inflow(f64),
}

/// Where one step lumps. The default is nowhere.
#[derive(Debug, Default)]
pub struct Lumping {
    /// By node; empty if this rank has no steep node.
    marks: Vec<u8>,
}

/// The owned nodes that a step lumps around.
pub struct Steep {
    steep: Vec<usize>,
    shallow: Vec<usize>,
}

impl Steep {
    /// Collective. Looks for kinks in the `old` state, and for those that the `pushes` of a `step` will make.
    pub fn new<const N: usize>(
        model: &Model<N>,
        domain: &Domain<N>,
        old: &[Node],
        pushes: &[(usize, Push)],
        step: f64,
    ) -> Self {
        let region = &domain.region;
        let mut steep = kinks(model, domain, old);
        for &(node, push) in pushes {
            let is_sudden = match push {
                Push::Given(u) => {
                    let jump = (model.value_of(u) - old[node].value).abs();
                    jump > 2.0 * largest_difference(domain, old, node) && jump > ripple(model, &old[node])
                }
                Push::Injected(mass) | Push::Inflow(mass) => {
                    // What a load brings beside a front is carried off at the front's pace.
                    let around = region.stencils.of(node).map(|other| &old[other]);
                    let wettest = if mass > 0.0 {
                        around.max_by(|a, b| a.value.total_cmp(&b.value)).unwrap_or(&old[node])
                    } else {
                        &old[node]
                    };
                    let turnover = domain.diffusion_number(node, step, model.u_pow_m(wettest));
                    mass.abs() > HEAVY_LOAD * turnover * model.u(wettest) * domain.capacity(node)
                }
            };
            steep.extend(is_sudden.then_some(node));
        }
        steep.retain(|&node| !old[node].is_monotone());
        Self { steep, shallow: first_inflows(old, pushes) }
    }

    /// Whether this rank has steep nodes, and inflows that start to wet a wall.
    pub fn kinds(&self) -> [bool; 2] {
        [!self.steep.is_empty(), !self.shallow.is_empty()]
    }

    /// Collective. `has_shallow` tells whether any rank has such an inflow.
    pub fn lumping<const N: usize>(
        self,
        domain: &Domain<N>,
        old: &[Node],
        pushes: &[(usize, Push)],
        has_shallow: bool,
    ) -> Lumping {
        let (Self { steep, shallow }, region, mesh) = (self, &domain.region, domain.mesh());
        let mut is_supplied: Vec<u8> = old.iter().map(|node| u8::from(node.is_wet())).collect();
        let mut marks = is_supplied.clone();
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
        if has_shallow {
            for (node, near) in domain.around(shallow, 1).into_iter().enumerate().take(mesh.owned) {
                marks[node] |= if near != 0 && !old[node].is_in_support() { SHARES } else { 0 };
            }
        }
        for (node, near) in domain.around(steep, LAYERS).into_iter().enumerate().take(mesh.owned) {
            marks[node] |= if near != 0 { STEEP } else { 0 };
        }
        mesh.halo.exchange(&mut marks);
        Lumping { marks }
    }
}

impl Lumping {
    /// Whether the cells around `node` are lumped.
    #[inline(always)]
    pub fn is_steep(&self, node: usize) -> bool {
        self.marks.get(node).is_some_and(|mark| mark & STEEP != 0)
    }

    /// Whether `node` is lumped in all its cells, so that its mass vanishes with its value.
    pub fn is_lumped(&self, node: usize) -> bool {
        self.marks.get(node).is_some_and(|mark| mark & SHARES != 0 && mark & STEEP != 0)
    }

    /// The lumped ones among a cell's `corners`, if any is.
    #[inline]
    pub fn of<const N: usize>(&self, corners: [usize; N]) -> Option<[bool; N]> {
        let is_steep = corners.iter().any(|&node| self.is_steep(node));
        is_steep.then(|| corners.map(|node| self.marks[node] & SHARES != 0)).filter(|lumped| lumped.contains(&true))
    }
}

/// The dry nodes that nothing but an inflow wets. Its layer starts thinner than any that a front node can hold.
fn first_inflows(old: &[Node], pushes: &[(usize, Push)]) -> Vec<usize> {
    let is_first = |&&(node, push): &&(usize, Push)| {
        matches!(push, Push::Inflow(mass) if mass > 0.0) && !old[node].is_in_support()
    };
    let mut nodes: BTreeSet<usize> = pushes.iter().filter(is_first).map(|&(node, _)| node).collect();
    for (node, _) in pushes.iter().filter(|(_, push)| matches!(push, Push::Injected(_))) {
        nodes.remove(node);
    }
    nodes.into_iter().collect()
}
