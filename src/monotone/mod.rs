//! The monotone scheme: nodes at X0 with lumped volumes V, and a [flow](crate::problem::physics::Link) along each edge.
//!
//! r_i = V_i (u_i − u_i(old)) + Δt Σ_j (θ_ij F_ij + (1 − θ_ij) F_ij(old)) − sources, with u_i ≥ 0. Where u_i = 0 the
//! residual may be positive: that is what the node's sinks ask for and do not get.

mod blend;
mod edges;
mod film;
mod flows;
mod gains;
mod opening;
mod placement;
mod reaction;
mod release;
mod seam;
mod stiffness;
mod update;

pub use edges::Edges;
pub use film::mark_edge;
pub use gains::Gains;
pub use opening::{Outlook, Preparing};
pub use placement::{LAYERS, Survey, census, has_tracked_outside, lasting_zone};
pub use release::Release;

use crate::numerics::{Dual, ExactSum, Number, Range, raise};
use crate::problem::state::Node;
use crate::problem::{Domain, Model};
use blend::Blend;
use edges::{Edge, NO_EDGE};
use reaction::{Reacting, WhenDry};
use std::sync::Arc;

/// A function of the u at an edge's two ends.
type OfEnds = Dual<f64, 2>;
/// A function of one u.
type OfU = Dual<f64, 1>;
/// A node's u, its u^m, and the derivative of that.
type Depth = [f64; 3];

/// The monotone part of one step's equations.
pub struct Monotone<'a, const N: usize> {
    model: &'a Model<N>,
    domain: &'a Domain<N>,
    edges: Arc<Edges>,
    /// The exponent of the edges' plain flows: m/(p − 1).
    m: f64,
    /// Whether the step has no other cells, on any rank.
    pub is_everywhere: bool,
    step: f64,
    /// At the two ends of the step: the time, and the source if it reacts.
    times: [f64; 2],
    reacting: Option<[Reacting; 2]>,
    /// By node: u at the start, and θ. An edge has the larger θ of its ends.
    old: Vec<f64>,
    thetas: Vec<f64>,
    /// By edge; empty for the monotone scheme itself.
    blends: Vec<Blend>,
    /// By edge; empty if none is [too stiff](stiffness).
    throttles: Vec<[f64; 2]>,
    /// By edge; empty if there is no seam.
    shut: Vec<bool>,
    /// By edge, the flows of the old state; empty unless p < 2.
    old_flows: Vec<OfEnds>,
    when_dry: Vec<[WhenDry; 2]>,
    /// By owned node, its old level.
    openings: Vec<Opened>,
    /// What the comparison principle allows of u + b.
    heads: Range,
    /// As in the [`Outlook`].
    present_peak: f64,
    pub peak: f64,
    /// Below this u, which is lost in the rounding of the peak, u^m is taken as linear with this slope.
    floor: [f64; 2],
    /// Below this u a node is dry.
    pub least: f64,
}

/// What the old level adds to a node's equation, in units of mass.
#[derive(Clone, Copy, Debug, Default)]
pub struct Opened {
    pub mass: f64,
    pub outflow: f64,
    pub source: f64,
    /// What its sinks would take in the whole step if it were all but dry.
    pub thirst: f64,
    /// What the old level takes from it, unless its own θ has seen to that.
    pub taken: f64,
}

/// The same for the new level.
#[derive(Clone, Copy, Debug, Default)]
pub struct Closed {
    pub mass: f64,
    pub outflow: f64,
    pub source: f64,
    /// The derivative of its residual by its own u.
    pub slope: f64,
}

impl<const N: usize> Monotone<'_, N> {
    #[inline(always)]
    fn depth(&self, node: &Node) -> Depth {
        let u = self.model.u(node);
        self.depth_from(u, || if self.m == self.model.m { self.model.u_pow_m(node) } else { raise(u, self.m) })
    }

    #[inline(always)]
    fn depth_from(&self, u: f64, u_pow_m: impl FnOnce() -> f64) -> Depth {
        let [floor, slope] = self.floor;
        if u <= floor {
            return [u, slope * u, slope];
        }
        let u_pow_m = u_pow_m();
        [u, u_pow_m, self.m * u_pow_m / u]
    }

    /// The edges of an owned node: the place in its stencil, the edge, and which end the node is.
    #[inline(always)]
    fn edges_of(&self, node: usize) -> impl Iterator<Item = (usize, usize, usize)> {
        let entries = self.edges.of_entries[self.domain.region.stencils.range(node)].iter().enumerate();
        let edges = entries.filter(|&(_, &entry)| entry != NO_EDGE);
        edges.map(|(offset, &entry)| (offset, entry as usize >> 1, entry as usize & 1))
    }

    pub fn opened(&self, node: usize) -> Opened {
        self.openings[node]
    }

    /// The new level of an owned, pinned node in this `state`. `transfer` gives that of an edge, and `couple` takes the
    /// derivative by the u of each neighbour, with its place in the stencil.
    #[inline(always)]
    pub fn closed(
        &self,
        (node, state): (usize, &Node),
        transfer: impl Fn(usize) -> OfEnds,
        mut couple: impl FnMut(usize, f64),
    ) -> Closed {
        let (u, volume) = (self.model.u(state), self.edges.shares[node].volume);
        let mut closed = Closed { mass: volume * u, slope: volume, ..Closed::default() };
        // In a long step the flows of a node may be many times all the mass. The rounding of their sum would make some.
        let mut outflow = ExactSum::default();
        for (offset, edge, end) in self.edges_of(node) {
            let out = transfer(edge) * outward(end);
            (outflow, closed.slope) = (outflow.plus(out.value()), closed.slope + out.slope(end));
            couple(offset, out.slope(1 - end));
        }
        closed.outflow = outflow.value();
        // A dry node at the seam cannot leave a sink unmet, and has none.
        if state.is_monotone() || state.is_wet() {
            let source = self.reaction(node, 1, Dual::<f64, 1>::unknown(u, 0)) * (self.step * self.thetas[node]);
            (closed.source, closed.slope) = (source.value(), closed.slope - source.slope(0));
        }
        closed
    }

    /// [`Monotone::closed`] for a node by itself, which may be in a trial `state`.
    pub fn closed_alone(&self, node: usize, state: &Node, nodes: &[Node], couple: impl FnMut(usize, f64)) -> Closed {
        let state_of = |other: usize| if other == node { state } else { &nodes[other] };
        let transfer = |index: usize| {
            let ends = self.edges.edges[index].ends.map(|end| state_of(end as usize));
            let Some(law) = self.domain.law() else { return self.transfer_alone(index, ends) };
            let flow =
                if self.is_shut(index) { 0.0.into() } else { self.gained_flow_alone(law, index, &state_of).flow };
            self.transfer(index, ends.map(|end| self.model.u(end)), flow)
        };
        self.closed((node, state), transfer, couple)
    }

    /// Whether a solved owned node lies beyond the bounds of the comparison principle.
    pub fn is_out_of_bounds(&self, node: usize, state: &Node) -> bool {
        let (u, bed) = (self.model.u(state), self.domain.bed(node));
        let share = if self.blends.is_empty() { STRICT_SLACK } else { BLENDED_SLACK };
        let slack = share * u + STRICT_SLACK * self.peak;
        u > 0.0 && u + bed > self.heads.high + slack || u + bed < self.heads.low - slack
    }
}

/// The sign of an edge's flow out of one `end`.
#[inline(always)]
fn outward(end: usize) -> f64 {
    if end == 0 { 1.0 } else { -1.0 }
}

/// The share of its u by which a step may take a node beyond its bounds, without and with the blend.
const STRICT_SLACK: f64 = 1e-10;
const BLENDED_SLACK: f64 = 1e-4;
