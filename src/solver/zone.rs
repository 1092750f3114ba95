//! The monotone zone of one attempt at a step.

use super::faint::faint_loads;
use super::settling::Settling;
use super::{Assembly, Setting, Stepper};
use crate::monotone::{Edges, LAYERS, Outlook, monotone_zone};
use crate::numerics::Range;
use crate::problem::Domain;
use crate::problem::forcing::Load;
use crate::problem::state::{Node, Role};
use crate::tracked::front::fall_back;
use crate::tracked::{Equations, Push};
use std::sync::Arc;

/// The zone around a failure doubles so many times in a step, and then takes in everything.
const WIDENINGS: u32 = 3;
/// The nodes that break a bound, and their neighbours, turn cautious so many times in a step, and then all do.
const CAUTIONS: usize = 3;
/// A dry node may lack this share of the mass, which is rounding.
const LACK: f64 = 1e-15;

/// Where tracking has failed in the step in hand.
#[derive(Default)]
pub struct Failures {
    /// Of owned nodes.
    ids: Vec<u64>,
    count: u32,
}

#[derive(Default)]
pub(super) struct Zone {
    /// `None` if no rank has a monotone cell.
    pub edges: Option<Arc<Edges>>,
    pub is_everywhere: bool,
    /// The old state in this zone, if that is not the one that it was in, and what owned nodes lack of their mass.
    pub old: Option<Vec<Node>>,
    pub debts: Vec<(usize, f64)>,
    /// The owned nodes that hand on a faint load, and their heirs.
    pub heirs: Vec<(usize, u64)>,
    cautious: Vec<u8>,
    cautions: usize,
    settling: Settling,
}

impl<const N: usize> Stepper<N> {
    /// Collective. The next attempts have monotone cells around the owned `nodes`, and more each time. Returns false if
    /// the last attempt had no others.
    pub fn give_up_tracking(&mut self, domain: &Domain<N>, nodes: &[usize]) -> bool {
        self.failures.ids.extend(nodes.iter().map(|&node| domain.mesh().ids[node]));
        self.failures.count += u32::from(self.had_elements);
        self.had_elements
    }

    /// Collective.
    pub(super) fn zone(&mut self, setting: &Setting<N>) -> Zone {
        let &Setting { model, domain, forcing, old, loads, .. } = setting;
        if !model.case.scheme.method.has_zone() {
            return Zone::default();
        }
        let (comm, Failures { ids, count }) = (domain.comm, &self.failures);
        let mut failed: Vec<usize> = ids.iter().filter_map(|&id| domain.region.find(id)).collect();
        let mut pumps = loads.iter().filter(|(_, load)| load.injected < 0.0 || load.inflow < 0.0).peekable();
        if pumps.peek().is_some() {
            let prescribed = forcing.prescribed(domain.mesh());
            failed.extend(pumps.map(|&(node, _)| node).filter(|node| !prescribed.contains_key(node)));
        }
        failed.extend(forcing.leaky_wells(domain));
        let is_forced = setting.is_loaded() || model.may_inject();
        let faint = if is_forced && model.case.tracks_fronts() { faint_loads(setting) } else { Vec::new() };
        failed.extend(faint.iter().filter(|(_, heir)| heir.is_none()).map(|&(node, _)| node));
        if model.equation.is_advective && model.may_inject() {
            failed.extend(rained_on(domain, old, loads));
        }
        let failed = match *count {
            count if count > WIDENINGS => Some(vec![1; old.len()]),
            0 if !is_forced || !comm.any(!failed.is_empty()) => None,
            count => Some(domain.around(failed, LAYERS << count.saturating_sub(1))),
        };
        let inside = monotone_zone(model, domain, old, failed.as_deref());
        let has_changed = inside.iter().zip(old).any(|(&inside, node)| inside != node.is_monotone());
        let [has_changed, is_anywhere, has_elements] = comm
            .max([has_changed, inside.contains(&true), inside.contains(&false)].map(f64::from))
            .map(|any| any > 0.0);
        // A new region has dry nodes that do not know of the zone beside them.
        let is_due = has_changed || is_anywhere && self.edges.is_none();
        let (converted, debts) = is_due.then(|| fall_back(model, domain, old, &inside)).unzip();
        let state = converted.as_deref().unwrap_or(old);
        let kept = self.edges.take().filter(|edges| edges.serve(state) && !model.case.terms.has_unsteady_drift());
        self.edges = is_anywhere.then(|| kept.unwrap_or_else(|| Arc::new(Edges::new(model, domain, state))));
        Zone {
            edges: self.edges.clone(),
            is_everywhere: is_anywhere && !has_elements,
            old: converted,
            heirs: faint.into_iter().filter_map(|(node, heir)| Some((node, heir?))).collect(),
            debts: debts.unwrap_or_default(),
            ..Zone::default()
        }
    }
}

impl Zone {
    /// Collective.
    pub fn outlook<const N: usize>(&self, setting: &Setting<N>, pushes: &[(usize, Push)], leaks: bool) -> Outlook<'_> {
        let given = |&(node, push): &(usize, Push)| match push {
            Push::Given(u) => Some((node, u + setting.domain.bed(node))),
            _ => None,
        };
        let (given, heads): (Vec<usize>, Vec<f64>) = pushes.iter().filter_map(given).unzip();
        let loads = || setting.loads.iter().flat_map(|(_, load)| [load.injected, load.inflow]);
        // Elements obey no bounds.
        let is_open = [loads().any(|mass| mass < 0.0), loads().any(|mass| mass > 0.0)];
        Outlook {
            peak: setting.peak(pushes),
            given,
            heads: Range::of(heads),
            is_open: is_open.map(|is_open| is_open || leaks || !self.is_everywhere),
            is_everywhere: self.is_everywhere,
            cautious: &self.cautious,
            settled: &self.settling.u,
        }
    }

    /// Collective. Whether the solved `nodes` break a bound that a plain implicit step would keep. If so, the zone
    /// asks for such a step there.
    pub fn turns_cautious<const N: usize>(
        &mut self,
        equations: &Equations<N>,
        assembly: &Assembly<N>,
        nodes: &[Node],
        mass: f64,
    ) -> bool {
        let (Some(monotone), domain) = (&equations.monotone, equations.domain) else { return false };
        let overdrawn = &assembly.tally.overdrawn;
        let mut broken: Vec<usize> = overdrawn.iter().map(|&(node, _)| node).collect();
        let is_out =
            |&node: &usize| nodes[node].role == Role::MONOTONE && monotone.is_out_of_bounds(node, &nodes[node]);
        let is_last = self.cautions > CAUTIONS;
        broken.extend((0..domain.mesh().owned).filter(|node| !is_last && is_out(node)));
        let lack = overdrawn.iter().map(|(_, lack)| lack).sum();
        let [lack, out] = domain.comm.sum([lack, (broken.len() - overdrawn.len()) as f64]);
        if lack <= LACK * mass && out == 0.0 {
            return false;
        }
        self.cautious.resize(nodes.len(), 0);
        let near =
            if self.cautions < CAUTIONS { domain.around(broken, 1 << self.cautions) } else { vec![1; nodes.len()] };
        self.cautious.iter_mut().zip(near).for_each(|(cautious, near)| *cautious |= near);
        self.cautions += 1;
        true
    }

    /// Collective. Whether to solve the step again with slopes that are nearer those of the solved `nodes`.
    pub fn settles<const N: usize>(
        &mut self,
        equations: &Equations<N>,
        assembly: &Assembly<N>,
        nodes: &[Node],
        mass: f64,
    ) -> bool {
        let model = equations.model;
        let is_blended = self.is_everywhere && model.equation.is_advective && model.blends();
        is_blended && self.settling.goes_on(equations, assembly.tally.gross, nodes, mass)
    }

    /// Whether every node has been cautious, to no avail.
    pub fn is_exhausted(&self) -> bool {
        self.cautions > CAUTIONS + 1
    }
}

/// Collective. The dry owned nodes that a source wets with all around them. No front comes to these.
fn rained_on<const N: usize>(domain: &Domain<N>, old: &[Node], loads: &[(usize, Load)]) -> Vec<usize> {
    let mut is_supplied: Vec<u8> = old.iter().map(|node| u8::from(node.is_wet())).collect();
    let rained = loads.iter().filter(|&&(node, load)| load.injected > 0.0 && !old[node].is_wet());
    let mut rained: Vec<usize> = rained.map(|&(node, _)| node).collect();
    rained.iter().for_each(|&node| is_supplied[node] = 1);
    domain.mesh().halo.exchange(&mut is_supplied);
    rained.retain(|&node| domain.region.neighbours(node).all(|other| is_supplied[other] != 0));
    rained
}
