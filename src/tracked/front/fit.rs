//! Moves front nodes onto the edge of the support of given data.

use super::overshoot::{full_reach, has_stuck_successor};
use super::thresholds::{MOST_CHANGE, NEAREST};
use super::{Normals, classify, commit, outer_nodes, overshoot, untangle, wettest_neighbour};
use crate::mesh::Point;
use crate::mesh::geometry::{ORIGIN, add, scale, sub};
use crate::parallel::Result;
use crate::problem::state::{Flag, Node};
use crate::problem::{Domain, Model};

/// The peaks of u and u^m lie between this and its inverse, so that their product can be represented.
pub const LARGEST: f64 = 1e150;
/// Enough to place a crossing to 1e-13 of its rail.
const HALVINGS: usize = 44;

/// The share of `rail`, from the dry point `start`, at which `is_wet` first holds; by bisection.
pub(super) fn crossing(start: Point, rail: Point, is_wet: impl Fn(Point) -> Result<bool>) -> Result<f64> {
    let (mut dry, mut wet) = (0.0, 1.0);
    for _ in 0..HALVINGS {
        let middle = 0.5 * (dry + wet);
        *(if is_wet(add(start, scale(middle, rail)))? { &mut wet } else { &mut dry }) = middle;
    }
    Ok(NEAREST.min(dry))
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
    classify(domain, nodes, &outer, &Normals::new(model, domain, &old));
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
        let mut railed = nodes.to_vec();
        classify(domain, &mut railed, &outer_nodes(domain, nodes), &Normals::default());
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
