//! Decides which nodes are monotone in a step.

use crate::monotone::{LAYERS, Release, Survey, census, has_tracked_outside, lasting_zone};
use crate::problem::state::Node;
use crate::problem::{Domain, Model};
use crate::solver::ladder::Patch;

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
    pub(super) tracking: Tracking,
    /// The highest u of all ranks.
    pub(super) peak: f64,
    /// The owned nodes whose surroundings must be monotone, those whose surroundings must stay so, and those that a load feeds.
    pub(super) seeds: Vec<usize>,
    pub(super) lingering: Vec<usize>,
    pub(super) fed: Vec<usize>,
}

impl Circumstances {
    pub fn without_loads(tracking: Tracking, peak: f64) -> Self {
        Self { tracking, peak, seeds: Vec::new(), lingering: Vec::new(), fed: Vec::new() }
    }
}

/// Where a step is to be monotone.
#[derive(Default)]
pub struct Placement {
    /// By node.
    pub inside: Vec<bool>,
    /// Whether the mesh fails to resolve some place.
    pub(super) is_unresolved: bool,
    /// The state without the fringes that leave the zone, and by node the mass that they have handed in.
    pub(super) trimmed: Option<(Vec<Node>, Vec<f64>)>,
}

/// Collective. The zone takes in the `failed` patch.
pub fn place_zone<const N: usize>(
    (model, domain): (&Model<N>, &Domain<N>),
    nodes: &[Node],
    Circumstances { tracking, peak, seeds, mut lingering, fed }: Circumstances,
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
    if releases {
        lingering.extend(survey.iter().flat_map(Survey::lingering));
        let lingering = domain.around(lingering, LAYERS);
        (0..nodes.len()).for_each(|node| zone[node] |= lingering[node] != 0 && nodes[node].is_monotone());
    }
    let release = releases.then(|| Release::new((model, domain), nodes, &zone));
    let is_trackable = |release: &Release<N>| (0..owned).any(|node| release.is_trackable(node));
    let [keeps_front, gains_front] =
        comm.any_of([has_tracked_outside(&nodes[..owned], &zone), release.as_ref().is_some_and(is_trackable)]);
    let Some(release) = release.filter(|_| keeps_front || gains_front) else {
        return match keeps_front || !is_unresolved {
            true => Placement {
                inside: lasting_zone(domain, nodes, (&zone, keeps_front), |_| false),
                is_unresolved,
                trimmed: None,
            },
            false => everywhere(),
        };
    };

    // The fringe is found from the dry side, and goes where the nodes that it hands its mass to do.
    let (mut is_outer, faint) =
        (nodes.iter().map(|node| u8::from(node.state() != 2)).collect::<Vec<_>>(), release.faint());
    spread(domain, &mut is_outer, &faint, |marks, node| {
        domain.region.neighbours(node).find(|&other| marks[other] != 0)
    });
    let mut leaves: Vec<u8> =
        release.is_free.iter().zip(&is_outer).map(|(is_free, is_outer)| is_free & !is_outer).collect();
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
