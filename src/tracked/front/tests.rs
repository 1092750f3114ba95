//! Roles, local updates and untangling on patches of a few cells.

use super::thresholds::{CLEARANCE, LOCKED, OVERSHOOT};
use super::*;
use crate::fixture::Fixture;
use crate::mesh::geometry::ORIGIN;
use crate::mesh::{Point, best_by};
use crate::problem::state::{Flag, NOBODY, Placed, Role};
use crate::tracked::{Equations, Lumping};

/// The state whose value is the positive part of `level`, with the front fitted to it.
fn fitted<const N: usize>(fixture: &Fixture<N>, level: impl Fn(Point) -> f64) -> Vec<Node> {
    let mut nodes = fixture.nodes(&level);
    fit(&fixture.model, &fixture.domain, &mut nodes, |point| Ok(level(point) > 0.0)).unwrap();
    nodes
}

fn relaxation<'a, const N: usize>(equations: &'a Equations<N>, may_retreat: bool) -> Relaxation<'a, N> {
    Relaxation { equations, may_retreat, normals: Normals::default(), negligible: 1e-22, peak: 10.0 }
}

/// A bar whose u is `edge` − x, after one relaxation of a `step` in which the wet values rise by `rise`.
fn relaxed_bar(edge: f64, step: f64, rise: f64, may_retreat: bool) -> Vec<Node> {
    let fixture = Fixture::<2>::new(6, "equation.m = 1");
    let old = fitted(&fixture, |[x, ..]| edge - x);
    let (equations, _) = fixture.opened(&old, step, 0.5, Lumping::default());
    let mut nodes = old.clone();
    for node in &mut nodes {
        node.begin_step::<2>(may_retreat);
        if node.is_wet() {
            fixture.model.set_value(node, node.value + rise);
        }
    }
    assert!(relaxation(&equations, may_retreat).run(&mut nodes, 0));
    (0..=6).map(|x| nodes[fixture.node_at(&[x])]).collect()
}

#[test]
fn a_front_node_slides_to_where_a_plane_wave_has_come() {
    let front = relaxed_bar(2.5, 0.2, 0.2, false)[3];
    assert_eq!(front.role, Role::SLIDING);
    assert!((3.0 + front.displacement[0] - 2.7).abs() < 1e-3, "{front:?}");
}

#[test]
fn a_front_node_that_reaches_its_home_turns_wet_and_the_next_takes_over() {
    let nodes = relaxed_bar(2.9, 0.2, 0.2, false);
    assert_eq!((nodes[3].role, nodes[3].displacement), (Role::WET, ORIGIN));
    assert!(nodes[4].is(Flag::Front) && nodes[4].role == Role::SLIDING && nodes[5].role == Role::IDLE);
    assert!((nodes[3].value - 0.1).abs() < 0.05 && (4.0 + nodes[4].displacement[0] - 3.1).abs() < 0.05, "{nodes:?}");
}

#[test]
fn a_front_node_with_too_much_mass_falls_back_only_if_it_may() {
    let (held, free) = (relaxed_bar(2.5, 1e-6, 0.1, false)[3], relaxed_bar(2.5, 1e-6, 0.1, true)[3]);
    assert!(held.role == Role::HELD && held.handed > 0.0 && (held.eta - 0.5).abs() < 1e-9);
    assert!(free.role == Role::SLIDING && free.eta > 0.51);
}

#[test]
fn a_node_dries_where_its_equation_asks_for_nothing() {
    let fixture = Fixture::<2>::new(4, "equation.m = 1");
    let old = fixture.nodes(|_| 1e-3);
    let (equations, _) = fixture.opened(&old, 1e-6, 0.5, Lumping::default());
    let (mut nodes, node) = (fixture.nodes(|[x, ..]| if x < 1.5 { 1.0 } else { 1e-3 }), fixture.node_at(&[2]));
    nodes[node].mark(Flag::Unsettled, true);
    let dried = relaxation(&equations, false).solve_value(&nodes, node).unwrap();
    assert_eq!((dried.value, dried.reversals), (0.0, 1));
}

#[test]
fn front_nodes_head_for_their_wettest_neighbour_and_keep_to_their_walls() {
    let fixture = Fixture::<3>::new(4, "equation.m = 2");
    let nodes = fitted(&fixture, |[x, y, _]| 1.6 - x - 0.1 * y);
    let at = |x: usize, y: usize| nodes[fixture.node_at(&[x, y])];
    assert_eq!((at(2, 2).target, at(2, 2).heir), (fixture.id_at(&[1, 1]), fixture.id_at(&[1, 1])));
    assert!(at(2, 4).is(Flag::Walled) && at(2, 4).target == fixture.id_at(&[1, 4]));
    assert!(at(2, 0).is(Flag::Satellite) && !at(2, 2).is(Flag::Satellite));
    assert!(at(3, 2).is(Flag::Loose) && !at(3, 0).is(Flag::Loose) && at(3, 2).role == Role::IDLE);
    assert!((2.0 + at(2, 4).displacement[0] - 1.2).abs() < 1e-12);
}

#[test]
fn a_borrowed_trend_does_not_go_with_a_node_into_the_monotone_zone() {
    let fixture = Fixture::<2>::new(4, "equation.m = 79");
    let mut nodes = fixture.nodes(|_| 1e-88);
    nodes.iter_mut().for_each(|node| node.trend = [1.0, 0.0]);
    let zone = vec![true; nodes.len()];
    pin(&fixture.model, &fixture.domain, &mut nodes, &zone);
    assert!(nodes.iter().all(|node| node.is_monotone() && node.trend == [0.0; 2]));
}

#[test]
fn a_corner_has_an_heir_but_no_rail_and_a_hole_is_enclosed() {
    let fixture = Fixture::<3>::new(4, "equation.m = 2");
    let nodes = fitted(&fixture, |[x, y, _]| f64::min(x.hypot(y), (x - 2.0).hypot(y - 2.0)) - 0.5);
    let (corner, hole) = (nodes[fixture.node_at(&[0, 0])], nodes[fixture.node_at(&[2, 2])]);
    assert!(corner.is(Flag::Front) && corner.rail == ORIGIN && corner.target == NOBODY && corner.heir != NOBODY);
    assert!(hole.is(Flag::Enclosed) && !corner.is(Flag::Enclosed));
}

#[test]
fn ties_go_to_the_lowest_id() {
    let scores = [(0, 1.0 + 1e-12), (1, 1.0), (2, 0.5)];
    assert_eq!(best_by(&[9, 4, 1], scores.into_iter()), Some(1));
    assert_eq!(snap(0.3 + 1e-13), snap(0.3 - 1e-13));
    assert_eq!((snap_if_far(0.3, 1e-3), snap_if_far(0.3, 0.1)), (0.301, snap(0.4)));
}

fn untangles<const N: usize>(cubes: usize) {
    let fixture = Fixture::<N>::new(cubes, "equation.m = 2");
    let (mesh, mut random) = (fixture.domain.mesh(), fastrand::Rng::with_seed(5));
    let inverted = |nodes: &[Node]| {
        let placed = |cell| Placed::new(&mesh.corners(cell), mesh.nodes_of(cell).map(|node| nodes[node].displacement));
        (0..mesh.cells.len()).filter(|&cell| placed(cell).simplex.measure <= 0.0).count()
    };
    let mut repaired = 0;
    for _ in 0..20 {
        let values: Vec<f64> = mesh.points.iter().map(|_| random.f64() - 0.85).collect();
        let old = fixture.nodes(|point| values[mesh.points.iter().position(|&other| other == point).unwrap()]);
        let mut nodes = old.clone();
        classify(&fixture.domain, &mut nodes, &outer_nodes(&fixture.domain, &old), &Normals::default());
        nodes.iter_mut().filter(|node| node.rail != ORIGIN).for_each(|node| node.slide_to(0.99));
        for node in nodes.iter_mut().filter(|node| node.is(Flag::Loose)) {
            node.displacement[..N - 1].fill_with(|| 2.0 * random.f64() - 1.0);
        }
        repaired += inverted(&nodes);
        untangle(&fixture.domain, &mut nodes, &Normals::default(), true);
        assert_eq!(inverted(&nodes), 0);
        assert!(nodes.iter().all(|node| !node.is_wet() || node.displacement == ORIGIN));
    }
    assert!(repaired > 10, "{repaired}");
}

#[test]
fn untangling_leaves_no_inverted_cell_and_moves_no_wet_node() {
    untangles::<3>(8);
    untangles::<4>(5);
}

#[test]
fn only_a_tetrahedrons_inner_node_goes_far_beyond_its_home() {
    let mut node = Node { rail: [1.0, 0.0, 0.0], ..Node::DRY };
    assert_eq!((least_eta::<3>(&node), least_eta::<4>(&node)), (-CLEARANCE, -OVERSHOOT));
    node.mark(Flag::Walled, true);
    assert_eq!(least_eta::<4>(&node), 0.0);
}

#[test]
fn no_node_stays_held_into_the_next_step() {
    let (mut wet, mut front, mut behind) = (Node { value: 1.0, ..Node::WET }, Node::DRY, Node::DRY);
    wet.hold_for(7);
    front.mark(Flag::Front, true);
    front.hold_on_rail(-0.1);
    behind.leave_front(true);
    assert!(front.wants_to_wet() && [wet, front, behind].iter().all(|node| node.role == Role::HELD));
    let roles = [wet, front, behind].map(|mut node| {
        node.begin_step::<3>(false);
        assert_eq!((node.handed, node.heir), (0.0, NOBODY));
        node.role
    });
    assert_eq!(roles, [Role::WET, Role::SLIDING, Role::IDLE]);
}

#[test]
fn a_node_that_newton_keeps_pushing_past_its_bound_is_locked() {
    let fixture = Fixture::<3>::new(1, "equation.m = 1");
    let update = Update { model: &fixture.model, peak: 1.0, iteration: 1 };
    let mut node = Node { rail: [1.0, 0.0, 0.0], bounds: [0.0, 0.5], ..Node::DRY };
    node.start_sliding();
    for _ in 0..LOCKED {
        assert_eq!(node.role, Role::SLIDING);
        update.apply(&mut node, -0.2);
    }
    assert_eq!((node.role, node.eta), (Role::HELD, 0.0));
}

#[test]
fn a_large_update_of_a_value_is_limited_and_checked() {
    let fixture = Fixture::<3>::new(1, "equation.m = 1");
    let update = Update { model: &fixture.model, peak: 3.0, iteration: 1 };
    let after = |change: f64| {
        let mut node = Node { value: 1.0, ..Node::WET };
        update.apply(&mut node, change);
        (node.value, node.is(Flag::Unsettled))
    };
    assert_eq!([0.25, 1.0, -5.0].map(after), [(1.25, false), (2.0, true), (0.1, true)]);
    assert_eq!(after(100.0), (6.0, true));
}
