//! The monotone zone of one attempt at a step.

use super::Stepper;
use crate::monotone::{Edges, LAYERS, Release, Survey, census, has_tracked_outside, lasting_zone};
use crate::problem::state::Node;
use crate::problem::{Domain, Model};
use crate::solver::drawn_on::{Faint, drawn_on, stays_dry};
use crate::solver::ladder::Patch;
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
        let fed = setting.loads.iter().filter(|(_, load)| load.feeds()).map(|&(node, _)| node).collect();
        let circumstances = Circumstances { tracking, peak: outside.present_peak(), seeds, fed };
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

/// What the next step may do about the front.
#[derive(Clone, Copy, PartialEq)]
pub enum Tracking {
    Off,
    /// What is wet and monotone stays so.
    Kept,
    /// Every node that can leave the zone does.
    Regained,
}

/// What the zone depends on, beside the state and the mesh.
pub struct Circumstances {
    tracking: Tracking,
    /// The highest u of all ranks.
    peak: f64,
    /// The owned nodes whose surroundings must be monotone, and those that a load feeds.
    seeds: Vec<usize>,
    fed: Vec<usize>,
}

impl Circumstances {
    pub fn without_loads(tracking: Tracking, peak: f64) -> Self {
        Self { tracking, peak, seeds: Vec::new(), fed: Vec::new() }
    }
}

/// Where a step is to be monotone.
#[derive(Default)]
pub struct Placement {
    /// By node.
    pub inside: Vec<bool>,
    /// Whether the mesh fails to resolve some place.
    is_unresolved: bool,
    /// The state without the fringes that leave the zone, and by node the mass that they have handed in.
    trimmed: Option<(Vec<Node>, Vec<f64>)>,
}

/// Collective. The zone takes in the `failed` patch.
pub fn place_zone<const N: usize>(
    (model, domain): (&Model<N>, &Domain<N>),
    nodes: &[Node],
    Circumstances { tracking, peak, seeds, fed }: Circumstances,
    failed: &Patch,
) -> Placement {
    let (comm, owned) = (domain.comm, domain.mesh().owned);
    let [dry, wet, zone, front] = census(&nodes[..owned]);
    let [has_dry, has_wet, has_zone, has_front, has_seeds] = comm.any_of([dry, wet, zone, front, !seeds.is_empty()]);
    let everywhere = || Placement { inside: vec![true; nodes.len()], is_unresolved: true, trimmed: None };
    if tracking == Tracking::Off || has_wet && !has_dry {
        return everywhere();
    }
    let has_seeds = has_seeds || failed.widenings > 0;
    let survey = (model.equation.is_advective && has_wet).then(|| Survey::new(model, domain, nodes));
    let unresolved = survey.as_ref().map_or_else(Vec::new, |survey| survey.unresolved(peak, fed, has_front));
    let is_unresolved = survey.is_some() && comm.any(!unresolved.is_empty());
    let parts = [
        is_unresolved.then(|| domain.around(unresolved, LAYERS)),
        has_seeds.then(|| failed.marks(domain, seeds, LAYERS)),
    ];
    let mut zone: Vec<bool> = (0..nodes.len()).map(|node| parts.iter().flatten().any(|part| part[node] != 0)).collect();
    if has_front && !has_zone && !is_unresolved && !has_seeds {
        return Placement { inside: zone, ..Placement::default() };
    }
    let releases = has_zone && tracking == Tracking::Regained;
    if let Some(survey) = survey.filter(|_| releases) {
        let lingering = domain.around(survey.lingering(), LAYERS);
        (0..nodes.len()).for_each(|node| zone[node] |= lingering[node] != 0 && nodes[node].is_monotone());
    }
    let release = Release { model, domain, nodes, zone: &zone };
    let [keeps_front, gains_front] = comm.any_of([
        has_tracked_outside(&nodes[..owned], &zone),
        releases && (0..owned).any(|node| release.is_trackable(node)),
    ]);
    if !(keeps_front || gains_front) && is_unresolved {
        return everywhere();
    } else if !(gains_front || keeps_front && releases) {
        let inside = lasting_zone(domain, nodes, (&zone, keeps_front), |_| false);
        return Placement { inside, is_unresolved, trimmed: None };
    }

    // The fringe is found from the dry side, and goes where the nodes that it hands its mass to do.
    let (mut is_outer, faint) =
        (nodes.iter().map(|node| u8::from(node.state() != 2)).collect::<Vec<_>>(), release.faint());
    spread(domain, &mut is_outer, &faint, |marks, node| {
        domain.region.neighbours(node).find(|&other| marks[other] != 0)
    });
    let mut leaves: Vec<u8> =
        (0..nodes.len()).map(|node| u8::from(is_outer[node] == 0 && release.is_free(node))).collect();
    let follows = |marks: &[u8], node: usize| release.heir(node, marks).filter(|_| is_outer[node] != 0 && !zone[node]);
    let layers = spread(domain, &mut leaves, &faint, follows);
    let trimmed = release.hand_in(&layers);
    let inside = lasting_zone(domain, &trimmed.0, (&zone, true), |node| leaves[node] != 0);
    Placement { inside, is_unresolved, trimmed: Some(trimmed) }
}

/// Collective. Marks the owned `candidates` that `join` a marked node, until none does. Returns them by round, each
/// with that node.
fn spread<const N: usize>(
    domain: &Domain<N>,
    marks: &mut [u8],
    candidates: &[usize],
    join: impl Fn(&[u8], usize) -> Option<usize>,
) -> Vec<Vec<(usize, usize)>> {
    let mut layers = Vec::new();
    loop {
        let unmarked = candidates.iter().filter(|&&node| marks[node] == 0);
        let layer: Vec<_> = unmarked.filter_map(|&node| Some((node, join(marks, node)?))).collect();
        if !domain.comm.any(!layer.is_empty()) {
            return layers;
        }
        layer.iter().for_each(|&(node, _)| marks[node] = 1);
        domain.mesh().halo.exchange(marks);
        layers.push(layer);
    }
}
