//! The monotone zone of one attempt at a step.

use super::Stepper;
use super::placing::{Circumstances, Placement, Tracking, place_zone};
use crate::monotone::Edges;
use crate::problem::state::Node;
use crate::solver::drawn_on::{Faint, drawn_on, overdrawn, stays_dry};
use crate::solver::opening::Outside;
use crate::solver::{Ladder, Setting};
use crate::tracked::front::change_zone;
use std::sync::Arc;

#[derive(Default)]
pub(super) struct Zone {
    /// `None` if no rank has a monotone cell.
    pub edges: Option<Arc<Edges>>,
    pub is_everywhere: bool,
    /// Whether some of it would be there without a failure, a pump or a faint load.
    pub is_unresolved: bool,
    /// Whether it has taken in wet nodes.
    pub has_grown: bool,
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
        if setting.forcing.acts(model) && setting.tracking != Tracking::Off {
            let faint = Faint::new(setting, outside.peak(model));
            let sums = domain.comm.sum(faint.sums);
            heirs = faint.hand_on(domain, sums, &mut seeds);
        }
        let tracking = match setting.tracking {
            // Rain on all the ground leaves no front, and what it brings runs off as the thinnest of sheets.
            _ if model.equation.is_advective && model.may_inject() && !domain.comm.any(stays_dry(setting)) => {
                Tracking::Off
            }
            Tracking::Regained if ladder.has_given_up_tracking() => Tracking::Kept,
            tracking => tracking,
        };
        let may_sink = model.equation.source.reacts() && tracking != Tracking::Off;
        let [lingering, narrow] = if may_sink { overdrawn(setting) } else { Default::default() };
        seeds.extend(narrow);
        let fed = setting.loads.iter().filter(|(_, load)| load.feeds()).map(|&(node, _)| node).collect();
        let circumstances = Circumstances { tracking, peak: outside.present_peak(), seeds, lingering, fed };
        let Placement { inside, is_unresolved, trimmed } =
            place_zone((model, domain), old, circumstances, &ladder.untracked);
        let (old, handed_in) = trimmed.as_ref().map_or((old, &[][..]), |(nodes, masses)| (nodes, masses));
        let has_changed = inside.iter().zip(old).any(|(&inside, node)| inside != node.is_monotone());
        let has_grown = inside.iter().zip(old).any(|(&inside, node)| inside && node.is_wet() && !node.is_monotone());
        let [has_changed, has_grown, is_anywhere, has_elements] =
            domain.comm.any_of([has_changed, has_grown, inside.contains(&true), inside.contains(&false)]);
        // A new region has dry nodes that do not know of the zone beside them.
        let is_due = has_changed || trimmed.is_some() || is_anywhere && self.edges.is_none();
        let (converted, debts) =
            is_due.then(|| change_zone((model, domain), (old, handed_in), &inside, has_elements)).unzip();
        let state = converted.as_deref().unwrap_or(old);
        let kept = self.edges.take().filter(|edges| edges.serve(state) && !model.case.terms.has_unsteady_drift());
        self.edges = is_anywhere.then(|| kept.unwrap_or_else(|| Arc::new(Edges::new(model, domain, state))));
        let plain = if ladder.plain.widenings > 0 { ladder.plain.marks(domain, Vec::new(), 1) } else { Vec::new() };
        let (is_everywhere, debts) = (is_anywhere && !has_elements, debts.unwrap_or_default());
        (Zone { edges: self.edges.clone(), is_everywhere, is_unresolved, has_grown, debts, heirs, plain }, converted)
    }
}
