//! The initial state before its projection: nodal values, and front nodes moved onto the edge of the support.

use super::overshoot::{full_reach, has_stuck_successor};
use super::thresholds::{MOST_CHANGE, NEAREST, ROUNDING};
use super::{Classifier, Normals, commit, outer_nodes, overshoot, untangle, wettest_neighbour};
use crate::case::Profile;
use crate::expression::{Signal, during, extent_of};
use crate::mesh::geometry::{ORIGIN, add, centroid, combine, describe, scale, sub};
use crate::mesh::{LocalMesh, Point};
use crate::parallel::{Comm, Error, Result};
use crate::problem::{Domain, Model};
use crate::quadrature::rule;
use crate::range::Range;
use crate::state::{Flag, Node, SMALLEST};

/// The peaks of u and u^m lie between this and its inverse, so that their product can be represented.
pub(super) const LARGEST: f64 = 1e150;
/// Enough to place a crossing to 1e-13 of its rail.
const HALVINGS: usize = 44;
/// The data jump at a node if they are higher by this share, and alike, at these two shares of a cell from it.
const JUMP: f64 = 0.01;
const BESIDE: [f64; 2] = [1e-8, 1e-5];
/// Data between the nodes are worth a warning above this share of the peak.
const NOTICEABLE: f64 = 1e-9;
/// On more cells than this, one sample in each must do to find such data.
const MANY_CELLS: f64 = 1e5;

/// The share of `rail`, from the dry point `start`, at which `is_wet` first holds; by bisection.
pub(super) fn crossing(start: Point, rail: Point, is_wet: impl Fn(Point) -> Result<bool>) -> Result<f64> {
    let (mut dry, mut wet) = (0.0, 1.0);
    for _ in 0..HALVINGS {
        let middle = 0.5 * (dry + wet);
        *(if is_wet(add(start, scale(middle, rail)))? { &mut wet } else { &mut dry }) = middle;
    }
    Ok(NEAREST.min(dry))
}

/// The initial data at the nodes of the whole local mesh.
pub struct Sampled {
    /// The owned nodes that are wet.
    pub wet: Vec<(u32, Node)>,
    /// The level of the profile that counts as 0.
    pub zero: f64,
    pub notices: Vec<String>,
}

impl Sampled {
    /// Collective. Refuses data whose whole support falls between the nodes.
    pub fn new<const N: usize>(
        comm: Comm,
        mesh: &LocalMesh<N>,
        model: &Model<N>,
        profile: &Profile,
        time: f64,
    ) -> Result<Self> {
        let level = profile.level(time);
        let mut levels: Vec<f64> = comm.agree(mesh.points.iter().map(|&point| level(point)).collect())?;
        // A lake's depth jumps where its bed does, and must go with the side that the bed takes.
        if model.case.projects_initial_data() && model.bed.is_none() {
            // A corner of the support may have no neighbour inside it, and is found once its neighbours are.
            while comm.any(take_upper_sides(mesh, &level, &mut levels)) {}
        }
        let [peak] = comm.max([levels.iter().copied().fold(0.0, f64::max)]);
        // Rounding may put a node just beside a pole, where the data are finite.
        if let (Profile::U(formula) | Profile::UPowM(formula), true) = (profile, peak > 0.0) {
            let is_pole = |&node: &usize| {
                let mut cells = mesh.cells_of_nodes.of(node);
                cells.any(|cell| formula.has_pole_at(mesh.points[node], centroid(&mesh.corners(cell)), time))
            };
            let pole = levels.iter().position(|&level| level == peak).filter(is_pole);
            comm.agree(pole.map_or(Ok(()), |node| Err(formula.refuse(mesh.points[node], time, "is infinite"))))?;
        }
        // Data that are provably positive have no zeros for rounding to blur.
        let extent = extent_of(mesh.points.iter().copied(), Range::ZERO).map(|range| range.over_ranks(comm));
        let data = Signal::new(&profile.formula(model.m, time).expression);
        let is_positive = data.course(&during(&extent, time, time)).value.low > 0.0;
        let (zero, exponent) =
            (if is_positive { 0.0 } else { ROUNDING * peak }, profile.exponent(model.m) / model.exponent());
        let state = |level: f64| {
            let mut state = Node::WET;
            model.set_value(&mut state, level.powf(exponent));
            state
        };
        let sizes = 1.0 / LARGEST..LARGEST;
        if peak > 0.0 && !(sizes.contains(&state(peak).value) && sizes.contains(&state(peak).power)) {
            let cause = format!("the initial u or u^m peaks outside {:.0e} to {LARGEST:e}", sizes.start);
            return Err(Error::input(format!("{cause}; choose other units")));
        }
        let wet = (0..).zip(&levels[..mesh.owned]).filter(|&(_, &level)| level > zero);
        let wet: Vec<_> = wet
            .map(|(node, &level)| (node, state(level)))
            .filter(|(_, state)| state.value.min(state.power) > SMALLEST)
            .collect();

        let is_noticeable = |point: Point| Ok(level(point)? > zero.max(NOTICEABLE * peak));
        let missed = comm.agree(missed_support(comm, mesh, &levels, is_noticeable, zero))?;
        let missed = comm.gather(missed.unwrap_or([f64::NAN; 3])).into_iter().find(|point| !point[0].is_nan());
        let narrow = |place: &str| format!("the initial support is narrower than a cell{place}; refine the mesh");
        let near = missed.map(|point| format!(" near {}", describe::<N>(point)));
        let is_alone = |&(node, _): &(u32, Node)| {
            let mut around = mesh.cells_of_nodes.of(node as usize).flat_map(|cell| mesh.cells[cell]);
            around.all(|other| other == node || levels[other as usize] <= zero)
        };
        let notice = match (near, peak > 0.0) {
            (Some(near), false) => return Err(Error::input(narrow(&format!("{near}, and no node is wet")))),
            (None, false) if matches!(profile, Profile::Barenblatt(_)) => {
                return Err(Error::input(narrow(" or outside the mesh, and no node is wet")));
            }
            (None, false) => {
                Some("the initial u is 0 at every node; a support narrower than a cell is not seen".into())
            }
            (Some(near), true) => Some(narrow(&format!("{near}, and that part is lost"))),
            (None, true) => comm.any(wet.iter().any(is_alone)).then(|| narrow(" or two around a lone wet node")),
        };
        Ok(Self { wet, zero, notices: notice.into_iter().collect() })
    }
}

/// Collective among neighbours. Gives a node on a jump the upper of its levels, so that `<` and `<=` mean the same.
/// Returns whether an owned node rose.
fn take_upper_sides<const N: usize>(
    mesh: &LocalMesh<N>,
    level: impl Fn(Point) -> Result<f64>,
    levels: &mut [f64],
) -> bool {
    let sampled = levels.to_vec();
    for cell in 0..mesh.cells.len() {
        let (nodes, highest) = (mesh.nodes_of(cell), Range::of(mesh.nodes_of(cell).map(|node| sampled[node])).high);
        for node in nodes.into_iter().filter(|&node| highest > 0.0 && sampled[node] < (1.0 - JUMP) * highest) {
            let inwards = sub(centroid(&mesh.corners(cell)), mesh.points[node]);
            let beside = |share: f64| level(add(mesh.points[node], scale(share, inwards))).unwrap_or(0.0);
            // Data that only rise steeply differ between the two distances.
            let near = beside(BESIDE[0]);
            if near - sampled[node] > JUMP * highest && (beside(BESIDE[1]) - near).abs() < JUMP * (near - sampled[node])
            {
                levels[node] = levels[node].max(near);
            }
        }
    }
    mesh.halo.exchange(levels);
    (0..mesh.owned).any(|node| levels[node] > sampled[node])
}

/// A point where the data are positive although no node near it is wet.
fn missed_support<const N: usize>(
    comm: Comm,
    mesh: &LocalMesh<N>,
    levels: &[f64],
    is_wet: impl Fn(Point) -> Result<bool>,
    zero: f64,
) -> Result<Option<Point>> {
    let mut near_wet = vec![0u8; levels.len()];
    for cell in mesh.cells.iter().filter(|cell| cell.iter().any(|&node| levels[node as usize] > zero)) {
        cell.iter().for_each(|&node| near_wet[node as usize] = 1);
    }
    mesh.halo.exchange(&mut near_wet);
    let [cells] = comm.sum([mesh.cells.len() as f64]);
    let samples = rule::<N>(N, if cells < MANY_CELLS { 3 } else { 1 });
    for cell in (0..mesh.cells.len()).filter(|&cell| mesh.nodes_of(cell).iter().all(|&node| near_wet[node] == 0)) {
        for point in samples.iter().map(|(shape, _)| combine(shape, &mesh.corners(cell))) {
            if is_wet(point)? {
                return Ok(Some(point));
            }
        }
    }
    Ok(None)
}

/// Collective. Moves each node that has a wet neighbour to where `is_wet` begins on its rail.
pub fn fit<const N: usize>(
    model: &Model<N>,
    domain: &Domain<N>,
    nodes: &mut [Node],
    is_wet: impl Fn(Point) -> Result<bool>,
) -> Result<()> {
    let mesh = domain.mesh();
    dry_shallow_nodes(model, domain, nodes, &is_wet);
    let (outer, old) = (outer_nodes(domain, nodes), nodes.to_vec());
    let classifier = Classifier { domain, old: &old, known: &vec![0.0; mesh.owned], may_retreat: true };
    classifier.run_with(nodes, &outer, &Normals::new(model, domain, nodes));
    let fitted = outer.iter().try_for_each(|&node| {
        let state = &mut nodes[node];
        if state.rail != ORIGIN {
            let is_wet_at = |eta: f64| is_wet(add(mesh.points[node], scale(eta, state.rail)));
            let least = match is_wet_at(0.0)? {
                true if state.bounds[0] < 0.0 && is_wet_at(state.bounds[0])? && old[node].is(Flag::FullReach) => {
                    full_reach(domain, node, state.rail)
                }
                true => state.bounds[0],
                false => 0.0,
            };
            state.bounds[0] = state.bounds[0].min(least);
            state.mark(Flag::FullReach, old[node].is(Flag::FullReach));
            let start = add(mesh.points[node], scale(least, state.rail));
            state.slide_to(least + (1.0 - least) * crossing(start, scale(1.0 - least, state.rail), &is_wet)?);
        }
        Ok(())
    });
    domain.comm.agree(fitted)?;
    mesh.halo.exchange(nodes);
    untangle(domain, nodes, &Normals::new(model, domain, nodes), false);
    Ok(())
}

/// Collective. Makes front nodes of the wet nodes that lie within their [overshoot](super::overshoot()) of the edge.
fn dry_shallow_nodes<const N: usize>(
    model: &Model<N>,
    domain: &Domain<N>,
    nodes: &mut [Node],
    is_wet: impl Fn(Point) -> Result<bool>,
) {
    let points = &domain.mesh().points;
    // The dry nodes, with the rails that they would have as successors.
    let railed = (N < 4).then(|| {
        let (mut railed, known) = (nodes.to_vec(), vec![0.0; domain.mesh().owned]);
        let classifier = Classifier { domain, old: nodes, known: &known, may_retreat: true };
        classifier.run(&mut railed, &outer_nodes(domain, nodes));
        railed.iter_mut().for_each(|node| node.mark(Flag::Front, false));
        railed
    });
    let waits = |node: usize| {
        railed.as_ref().is_some_and(|railed| has_stuck_successor(domain, railed, &Normals::default(), node))
    };
    let is_shallow = |&node: &usize| {
        let is_outermost = nodes[node].is_wet() && domain.region.neighbours(node).any(|other| !nodes[other].is_wet());
        let is_deeper = |other: usize| model.u_pow_m(&nodes[other]) > MOST_CHANGE * model.u_pow_m(&nodes[node]);
        let beyond = |target: usize| {
            let rail = sub(points[target], points[node]);
            add(points[node], scale(if waits(node) { full_reach(domain, node, rail) } else { -overshoot::<N>() }, rail))
        };
        is_outermost
            && !nodes[node].is_pinned()
            && (N < 4 || !domain.walls.holds(node))
            && wettest_neighbour(domain, nodes, node, |other| is_deeper(other) && domain.walls.allow(node, other))
                .is_some_and(|target| matches!(is_wet(beyond(target)), Ok(false)))
    };
    let dried = |node: usize| {
        let mut state = Node::DRY;
        state.mark(Flag::FullReach, waits(node));
        (node, state)
    };
    let shallow = (0..domain.mesh().owned).filter(is_shallow).map(dried).collect();
    commit(domain, nodes, shallow);
}

/// Collective. Marks the front of a solution on the undeformed mesh. Values that oscillate about 0
/// have no edge, so a node counts as wet only above the depth of the deepest trough.
pub fn mark_unfitted_front<const N: usize>(domain: &Domain<N>, nodes: &mut [Node]) {
    let [trough] = domain.comm.max([nodes.iter().map(|node| -node.value).fold(0.0, f64::max)]);
    for node in 0..domain.mesh().owned {
        let is_below = nodes[node].value <= trough;
        let is_front = is_below && domain.region.neighbours(node).any(|other| nodes[other].value > trough);
        nodes[node].mark(Flag::Ripple, is_below);
        nodes[node].mark(Flag::Front, is_front);
    }
    domain.mesh().halo.exchange(nodes);
}
