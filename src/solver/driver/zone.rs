//! The monotone zone of one attempt at a step.

use super::Stepper;
use crate::monotone::{Edges, LAYERS, census, has_tracked_outside, lasting_zone, unresolved};
use crate::problem::state::Node;
use crate::problem::{Domain, Model};
use crate::solver::drawn_on::{Faint, drawn_on};
use crate::solver::ladder::Patch;
use crate::solver::opening::Outside;
use crate::solver::{Ladder, Setting};
use crate::tracked::front::fall_back;
use std::sync::Arc;

#[derive(Default)]
pub(super) struct Zone {
    /// `None` if no rank has a monotone cell.
    pub edges: Option<Arc<Edges>>,
    pub is_everywhere: bool,
    /// Whether some of it would be there without a failure, a pump or a faint load.
    pub is_unresolved: bool,
    /// What owned nodes lack of their mass, since the zone has changed.
    pub debts: Vec<(usize, f64)>,
    /// The owned nodes that hand on a faint load, and their heirs.
    pub heirs: Vec<(usize, u64)>,
    /// By node, whether it takes the plain scheme; empty if none does.
    pub plain: Vec<u8>,
}

impl<const N: usize> Stepper<N> {
    /// Collective. The zone, and the old state in it if that is not the one that it was in.
    pub(super) fn zone(
        &mut self,
        setting: &Setting<N>,
        outside: &Outside,
        ladder: &Ladder,
    ) -> (Zone, Option<Vec<Node>>) {
        let &Setting { model, domain, old, .. } = setting;
        if !model.case.scheme.method.has_zone() {
            return Default::default();
        }
        let (mut seeds, mut heirs) = (drawn_on(setting), Vec::new());
        if setting.forcing.acts(model) && model.case.tracks_fronts() {
            let faint = Faint::new(setting, outside.peak(model));
            let sums = domain.comm.sum(faint.sums);
            heirs = faint.hand_on(domain, sums, &mut seeds);
        }
        let (inside, is_unresolved) = place_zone(model, domain, old, (&ladder.untracked, seeds));
        let has_changed = inside.iter().zip(old).any(|(&inside, node)| inside != node.is_monotone());
        let [has_changed, is_anywhere, has_elements] =
            domain.comm.any_of([has_changed, inside.contains(&true), inside.contains(&false)]);
        // A new region has dry nodes that do not know of the zone beside them.
        let is_due = has_changed || is_anywhere && self.edges.is_none();
        let (converted, debts) = is_due.then(|| fall_back(model, domain, old, &inside, has_elements)).unzip();
        let state = converted.as_deref().unwrap_or(old);
        let kept = self.edges.take().filter(|edges| edges.serve(state) && !model.case.terms.has_unsteady_drift());
        self.edges = is_anywhere.then(|| kept.unwrap_or_else(|| Arc::new(Edges::new(model, domain, state))));
        let plain = if ladder.plain.widenings > 0 { ladder.plain.marks(domain, Vec::new(), 1) } else { Vec::new() };
        let (is_everywhere, debts) = (is_anywhere && !has_elements, debts.unwrap_or_default());
        (Zone { edges: self.edges.clone(), is_everywhere, is_unresolved, debts, heirs, plain }, converted)
    }
}

/// Collective. By node, whether it is to be monotone, and whether the mesh fails to resolve some place. The zone takes
/// in the `failed` patch, and the surroundings of the owned `seeds`.
pub fn place_zone<const N: usize>(
    model: &Model<N>,
    domain: &Domain<N>,
    nodes: &[Node],
    (failed, seeds): (&Patch, Vec<usize>),
) -> (Vec<bool>, bool) {
    let (comm, [dry, wet, zone, front]) = (domain.comm, census(&nodes[..domain.mesh().owned]));
    let [has_dry, has_wet, has_zone, has_front, has_seeds] = comm.any_of([dry, wet, zone, front, !seeds.is_empty()]);
    if !model.case.tracks_fronts() || has_wet && !has_dry {
        return (vec![true; nodes.len()], true);
    }
    let (may_be_unresolved, has_seeds) = (model.equation.is_advective && has_wet, has_seeds || failed.widenings > 0);
    let unresolved = if may_be_unresolved { unresolved(model, domain, nodes, has_front) } else { Vec::new() };
    let is_unresolved = may_be_unresolved && comm.any(!unresolved.is_empty());
    let parts = [
        is_unresolved.then(|| domain.around(unresolved, LAYERS)),
        has_seeds.then(|| failed.marks(domain, seeds, LAYERS)),
    ];
    let zone: Vec<bool> = (0..nodes.len()).map(|node| parts.iter().flatten().any(|part| part[node] != 0)).collect();
    if has_front && !has_zone && !is_unresolved && !has_seeds {
        return (zone, false);
    }
    match has_front && comm.any(has_tracked_outside(&nodes[..domain.mesh().owned], &zone)) {
        false if is_unresolved => (vec![true; nodes.len()], true),
        is_left => (lasting_zone(domain, nodes, &zone, is_left), is_unresolved),
    }
}
