//! What the old state determines of a monotone step: its bounds, each node's θ, and the old level.

use super::{Depth, Edge, Edges, Monotone, OfEnds, Opened, Reacting, outward};
use crate::numerics::{Dual, Number, Range, SMALLEST};
use crate::parallel::shared;
use crate::problem::forcing::SourceRules;
use crate::problem::state::{Interval, Node};
use crate::problem::{Domain, Model};
use rayon::prelude::*;
use std::sync::Arc;

/// A u this far below the peak holds no mass that could be told from rounding.
const NEGLIGIBLE: f64 = 1e-22;
/// A surface is level where it falls by this share of what its bed does.
const LEVEL: f64 = 0.03;
/// A sink takes its integral if the θ-rule misses this share of it. A smoother one keeps the rule of the flows that
/// feed it, since the errors of the two cancel.
const SMOOTH: f64 = 1e-3;

/// What a step will do from outside. All but the lists and the masses is the same on every rank.
pub struct Outlook<'a> {
    /// The highest u that is there, and that or what the loads alone would give.
    pub present_peak: f64,
    pub peak: f64,
    /// The owned nodes whose value a boundary gives, ascending, with that u, and the range of their heads.
    pub given: Vec<(usize, f64)>,
    pub heads: Range,
    /// The mass that the loads and the leaks on this rank give.
    pub loaded: f64,
    /// Whether loads or leaks may take mass, and give it.
    pub is_open: [bool; 2],
    pub is_everywhere: bool,
    /// By node, whether it takes the plain scheme: θ = 1 and no blend. It may be empty.
    pub plain: &'a [u8],
    /// By owned node, what its sinks ask for in the step if it is all but dry, as an integral. It may be empty.
    pub thirsts: Vec<f64>,
}

/// The monotone part of a step in the making. Between its stages, the driver reduces what each has found.
pub struct Preparing<'a, 'o, const N: usize> {
    monotone: Monotone<'a, N>,
    old: &'o [Node],
    outlook: Outlook<'o>,
    theta: f64,
    /// By owned node, and by edge.
    reactions: Vec<Reaction>,
    flows: Vec<OfEnds>,
    /// By conducting edge; empty without a law.
    gains: Vec<f64>,
}

impl Outlook<'_> {
    fn is_plain(&self, node: usize) -> bool {
        self.plain.get(node).is_some_and(|&mark| mark != 0)
    }
}

impl<'a, 'o, const N: usize> Preparing<'a, 'o, N> {
    pub fn new(
        (model, domain): (&'a Model<N>, &'a Domain<N>),
        edges: Arc<Edges>,
        old: &'o [Node],
        interval: Interval,
        rules: [SourceRules<N>; 2],
        outlook: Outlook<'o>,
    ) -> Self {
        let floor = (NEGLIGIBLE * outlook.peak).max(SMALLEST);
        let m = model.case.m / (model.case.p - 1.0);
        // A drift carries a film as fast as the peak. For m < 1 a bed carries it faster, and for m < 0 diffusion does.
        let power = if !model.case.terms.drift.is_empty() { 0.0 } else { m.min(model.case.m) };
        let thinner =
            if model.equation.is_advective || m < 0.0 { NEGLIGIBLE.powf((1.0 - power).clamp(0.0, 1.0)) } else { 1.0 };
        let [first, last] =
            [0, 1].map(|end| Reacting::new((model, domain), &edges, &rules[end], interval.inside()[end]));
        let mut monotone = Monotone {
            model,
            domain,
            edges,
            m,
            is_everywhere: outlook.is_everywhere,
            step: interval.length(),
            times: interval.inside(),
            reacting: first.zip(last).map(Into::into),
            old: old.iter().map(|node| model.u(node)).collect(),
            thetas: vec![interval.theta; old.len()],
            blends: Vec::new(),
            throttles: Vec::new(),
            shut: Vec::new(),
            old_flows: Vec::new(),
            when_dry: Vec::new(),
            openings: Vec::new(),
            present_peak: outlook.present_peak,
            peak: outlook.peak,
            heads: Range::ALL,
            floor: [floor, floor.powf(m - 1.0)],
            least: (floor * thinner).max(SMALLEST),
        };
        monotone.when_dry = monotone.find_when_dry();
        let reactions: Vec<Reaction> =
            shared(0..domain.mesh().owned).map(|node| monotone.old_reaction(node, &old[node])).collect();
        Self { monotone, old, outlook, theta: interval.theta, reactions, flows: Vec::new(), gains: Vec::new() }
    }

    /// What the comparison principle allows of u + b, as far as this rank knows.
    pub fn bounds(&self) -> Range {
        self.monotone.bounds(self.old, &self.reactions, &self.outlook)
    }

    /// Collective. Finds the blend and the old flows, within the `heads` of all ranks. Returns this rank's
    /// [throughput](Monotone::throughput).
    pub fn find_flows(&mut self, heads: Range) -> [f64; 3] {
        let Self { monotone, old, outlook, reactions, flows, gains, .. } = self;
        let (model, domain, old, is_plain) =
            (monotone.model, monotone.domain, *old, |node: usize| outlook.is_plain(node));
        monotone.heads = heads;
        // The old level's flows and slopes are those of the state without its ringing.
        let calm = |node: &Node| {
            let mut state = *node;
            if node.is_monotone() && node.ringing != 0.0 {
                model.set_u(&mut state, model.u(node) - node.ringing);
            }
            state
        };
        let depths: Vec<Depth> = shared(old).map(|node| monotone.depth(&calm(node))).collect();
        if model.blends() {
            monotone.blends = monotone.sharpen(old, &depths, is_plain);
        }
        if !outlook.is_everywhere {
            monotone.shut = monotone.shut_edges(old);
        }
        match domain.law() {
            Some(law) => {
                let all = monotone.gains(law, depths.iter().map(|depth| depth[0]).collect(), 0, &Default::default());
                (*flows, *gains) = all.flows.into_iter().map(|gained| (gained.flow, gained.gain)).unzip();
                flows.resize(monotone.edges.edges.len(), 0.0.into());
            }
            None => monotone.each_flow(&depths, flows, |_, _, flow| flow),
        }
        let reacted = monotone.step * reactions.iter().map(|reaction| reaction.rate.max(0.0)).sum::<f64>();
        monotone.throughput(flows, &outlook.given, outlook.loaded + reacted)
    }

    /// Collective. Finds each node's θ and its old level, given the `throughput` of all ranks.
    pub fn finish(self, throughput: [f64; 3]) -> Monotone<'a, N> {
        let Self { mut monotone, old, outlook, theta: usual_theta, reactions, flows, gains } = self;
        let (model, domain, is_plain) = (monotone.model, monotone.domain, |node: usize| outlook.is_plain(node));
        monotone.throttles = monotone.throttles((old, &flows), &gains, throughput);
        let theta = |node: usize| match is_plain(node) {
            true => 1.0,
            false if model.case.time.damps() => {
                usual_theta.max(1.0 - 1.0 / monotone.turnover(node, &flows, &reactions[node]))
            }
            false => usual_theta,
        };
        let thetas: Vec<f64> = shared(0..reactions.len()).map(theta).collect();
        monotone.thetas[..thetas.len()].copy_from_slice(&thetas);
        domain.mesh().halo.exchange(&mut monotone.thetas);
        if model.blends() {
            monotone.limit_overlaps(old, &flows, &outlook.given, is_plain);
        }
        let opened = |node: usize| {
            let opened = monotone.old_level(node, &flows, &reactions[node], usual_theta);
            match outlook.thirsts.get(node).filter(|&&thirst| thirst > 0.0 && old[node].is_monotone()) {
                Some(&thirst) => {
                    let miss = thirst - opened.thirst;
                    let added = miss * (miss / (SMOOTH * thirst)).powi(4).min(1.0);
                    Opened { source: opened.source - added, thirst: opened.thirst + added, ..opened }
                }
                None => opened,
            }
        };
        monotone.openings = shared(0..reactions.len()).map(opened).collect();
        if model.equation.p < 2.0 {
            monotone.old_flows = flows;
        }
        monotone
    }
}

impl<const N: usize> Monotone<'_, N> {
    fn old_reaction(&self, node: usize, state: &Node) -> Reaction {
        if !self.model.equation.source.reacts() || !(state.is_monotone() || state.is_pinned() && state.is_wet()) {
            return Reaction::default();
        }
        let (u, when_dry) = (self.old[node], self.when_dry[node].map(|when_dry| when_dry.reaction));
        let rate = self.reaction(node, 0, Dual::<f64, 1>::unknown(u, 0));
        let stiffness = if u > 0.0 { (-rate.slope(0)).max((when_dry[0] - rate.value()) / u) } else { -rate.slope(0) };
        Reaction { rate: rate.value(), stiffness: stiffness.max(0.0), when_dry }
    }

    /// With no drift, u + b stays within the range that it has, unless a source takes it out.
    fn bounds(&self, old: &[Node], reactions: &[Reaction], outlook: &Outlook) -> Range {
        let (domain, mut heads) = (self.domain, outlook.heads);
        if !self.model.case.terms.drift.is_empty() {
            return Range::ALL;
        }
        for node in (0..reactions.len()).filter(|&node| old[node].is_wet()) {
            heads = heads.hull((self.old[node] + domain.bed(node)).into());
            for dry in domain.region.neighbours(node).filter(|&other| self.old[other] == 0.0) {
                heads.low = heads.low.min(domain.bed(dry));
            }
        }
        // Dry ground may lie lower still, beyond a sill.
        let is_dry = self.model.bed.is_some() && self.old.contains(&0.0);
        let [takes, gives] = outlook.is_open.map(|is_open| is_open || self.model.equation.source.reacts());
        let low = if takes || is_dry { f64::NEG_INFINITY } else { heads.low };
        let grows = outlook.is_open[1] || reactions.iter().any(|reaction| reaction.rate >= 0.0);
        Range { low, high: if gives && grows { f64::INFINITY } else { heads.high } }
    }

    /// How many times the step would carry off or absorb what a node holds. Diffusion does not count: it is as
    /// stiff on smooth data, where the trapezoidal rule is right all the same. For p < 2 it counts on a level
    /// surface, whose flows would ring for ever.
    fn turnover(&self, node: usize, flows: &[OfEnds], reaction: &Reaction) -> f64 {
        let carried = |(_, edge, end): (usize, usize, usize)| {
            let [own, other] = [end, 1 - end].map(|k| flows[edge].slope(k));
            let speed = (own + other) * outward(end);
            // Down a bed for m < 1 a flow empties a node sooner than its slope says. The square leaves some behind.
            let haste = (flows[edge].value() / (own * self.old[node])).powi(2);
            let haste = if haste > 1.0 && haste.is_finite() { haste } else { 1.0 };
            if speed > 0.0 { haste * speed * (speed / (own.abs() + other.abs())) } else { 0.0 }
        };
        let levelled = |(_, edge, end): (usize, usize, usize)| {
            let Edge { ends, link, .. } = self.edges.edges[edge];
            let tilt = (self.old[ends[0] as usize] - self.old[ends[1] as usize] + link.fall) / (LEVEL * link.fall);
            if tilt.is_finite() { flows[edge].slope(end).abs() / (1.0 + tilt * tilt) } else { 0.0 }
        };
        let level = if self.model.equation.p < 2.0 { self.edges_of(node).map(levelled).sum::<f64>() } else { 0.0 };
        let rate = self.edges_of(node).map(carried).sum::<f64>() + reaction.stiffness + level;
        if rate > 0.0 { self.step * rate / self.edges.shares[node].volume } else { 0.0 }
    }

    fn old_level(&self, node: usize, flows: &[OfEnds], reaction: &Reaction, usual_theta: f64) -> Opened {
        let (mut rate, mut outflow) = (0.0, 0.0);
        for (_, edge, end) in self.edges_of(node) {
            let ([a, b], flow) = (self.edges.edges[edge].ends, outward(end) * flows[edge].value());
            rate += flow;
            outflow += self.span(edge, flows[edge].value())
                * (1.0 - self.thetas[a as usize].max(self.thetas[b as usize]))
                * flow;
        }
        let (theta, [first, last]) = (self.thetas[node], reaction.when_dry);
        Opened {
            mass: self.edges.shares[node].volume * self.old[node],
            outflow,
            source: (1.0 - theta) * self.step * reaction.rate,
            thirst: -self.step * ((1.0 - theta) * first + theta * last).min(0.0),
            taken: if theta > usual_theta { 0.0 } else { (1.0 - theta) * self.step * rate },
        }
    }
}

/// The reaction at a node, in mass per unit of time.
#[derive(Clone, Copy, Debug, Default)]
struct Reaction {
    /// At the old u, and how fast it falls as that rises.
    rate: f64,
    stiffness: f64,
    /// Its limit at u = 0, at the two ends of the step.
    when_dry: [f64; 2],
}
