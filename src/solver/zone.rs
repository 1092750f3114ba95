//! The monotone zone of one attempt at a step.

use super::faint::faint_loads;
use super::{Ladder, Setting, Stepper};
use crate::monotone::{Edges, LAYERS, Outlook, monotone_zone};
use crate::numerics::Range;
use crate::problem::Domain;
use crate::problem::forcing::{Leaks, Load};
use crate::problem::state::Node;
use crate::tracked::Push;
use crate::tracked::front::fall_back;
use std::sync::Arc;

#[derive(Default)]
pub(super) struct Zone {
    /// `None` if no rank has a monotone cell.
    pub edges: Option<Arc<Edges>>,
    pub is_everywhere: bool,
    /// Whether some of it would be there without a failure, a pump or a faint load.
    pub is_unresolved: bool,
    /// The old state in this zone, if that is not the one that it was in, and what owned nodes lack of their mass.
    pub old: Option<Vec<Node>>,
    pub debts: Vec<(usize, f64)>,
    /// The owned nodes that hand on a faint load, and their heirs.
    pub heirs: Vec<(usize, u64)>,
    /// By node, whether it takes the plain scheme; empty if none does.
    plain: Vec<u8>,
}

impl<const N: usize> Stepper<N> {
    /// Collective.
    pub(super) fn zone(&mut self, setting: &Setting<N>, Ladder { untracked, plain, .. }: &Ladder) -> Zone {
        let &Setting { model, domain, forcing, old, loads, .. } = setting;
        if !model.case.scheme.method.has_zone() {
            return Zone::default();
        }
        let (comm, mut failed) = (domain.comm, Vec::new());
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
        let is_anywhere = untracked.widenings > 0 || is_forced && comm.any(!failed.is_empty());
        let failed = is_anywhere.then(|| untracked.marks(domain, failed, LAYERS));
        let (inside, is_unresolved) = monotone_zone(model, domain, old, failed.as_deref());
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
            is_unresolved,
            old: converted,
            heirs: faint.into_iter().filter_map(|(node, heir)| Some((node, heir?))).collect(),
            debts: debts.unwrap_or_default(),
            plain: if plain.widenings > 0 { plain.marks(domain, Vec::new(), 1) } else { Vec::new() },
        }
    }
}

impl Zone {
    pub fn outlook<const N: usize>(
        &self,
        setting: &Setting<N>,
        (pushes, peaks): (&[(usize, Push)], [f64; 2]),
        leaks: &Leaks,
    ) -> Outlook<'_> {
        let given = |&(node, push): &(usize, Push)| match push {
            Push::Given(u) => Some((node, u)),
            _ => None,
        };
        let given: Vec<(usize, f64)> = pushes.iter().filter_map(given).collect();
        let loads = || setting.loads.iter().flat_map(|(_, load)| [load.injected, load.inflow]);
        let leaked = |node: usize| leaks.old_loss(node, setting.model.u(&setting.old[node]), setting.interval).abs();
        let parents = &setting.domain.region.parents[..setting.domain.mesh().owned.min(setting.forcing.injected.len())];
        // Elements obey no bounds.
        let is_open = [loads().any(|mass| mass < 0.0), loads().any(|mass| mass > 0.0)];
        Outlook {
            present_peak: peaks[0],
            peak: peaks[1],
            heads: Range::of(given.iter().map(|&(node, u)| u + setting.domain.bed(node))),
            given,
            loaded: loads().map(f64::abs).sum::<f64>() + leaks.nodes().map(leaked).sum::<f64>(),
            is_open: is_open.map(|is_open| is_open || leaks.nodes().next().is_some() || !self.is_everywhere),
            is_everywhere: self.is_everywhere,
            plain: &self.plain,
            thirsts: parents.iter().map(|&node| setting.forcing.thirst(node as usize)).collect(),
        }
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
