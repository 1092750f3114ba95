//! The residual against the paper's appendix, and the Jacobian against finite differences.

use crate::fixture::Fixture;
use crate::numerics::{Dual, Number};
use crate::problem::forcing::Forcing;
use crate::problem::state::{Flag, Node, Role};
use crate::problem::{Domain, Model};
use crate::results::norms::Measures;
use crate::solver::Assembly;
use crate::tracked::Steep;
use crate::tracked::front::{Classifier, Normals};
use crate::tracked::{Equations, Lumping, Slide};
use std::array::from_fn;

/// Wet nodes at rest and nearly level on the left, then uneven wet nodes, then moved front nodes.
fn random_state<const N: usize>(model: &Model<N>, domain: &Domain<N>, random: &mut fastrand::Rng) -> Vec<Node> {
    let mut state = |point: &[f64; 3]| {
        let mut node = Node::WET;
        node.mark(Flag::Passed, point[0] > 0.4);
        if point[0] > 0.7 && random.bool() {
            node.rail = from_fn(|axis| if axis < N - 1 { 0.1 * (random.f64() - 0.5) } else { 0.0 });
            node.slide_to(random.f64());
            node.start_sliding();
            node.mark(Flag::Front, true);
        } else {
            model.set_value(&mut node, 1.0 - random.f64() * if point[0] < 0.5 { 0.2 } else { 0.99 });
        }
        node
    };
    domain.mesh().points.iter().map(&mut state).collect()
}

/// Opens the case's leaks, puts pumps on some nodes, and holds others, wet and dry.
fn draw_on<const N: usize>(fixture: &Fixture<N>, equations: &mut Equations<N>, nodes: &mut [Node]) {
    let (Fixture { case, model, domain }, interval) = (fixture, equations.interval);
    let mut forcing = Forcing::new(case, &*case.mesh.blueprint::<N>(domain.comm, &mut Vec::new()).unwrap()).unwrap();
    forcing.watch(domain.comm, model, domain.mesh());
    equations.leaks = forcing.leaks(model, domain, equations.old, interval).unwrap();
    assert!(!equations.leaks.open(model, domain, equations.old, interval).is_empty());
    equations.demands = (0..nodes.len()).map(|node| if node % 3 == 0 { 0.02 } else { 0.0 }).collect();
    for node in (1..nodes.len()).step_by(3).chain([nodes.len() - 1]) {
        let heir = domain.region.neighbours(node).next().unwrap();
        nodes[node].hold_for(domain.mesh().ids[heir]);
        nodes[node].handed = 0.01;
    }
}

/// Calls `check` with the text of a case, its equations, their assembly, and a random state that moves from another.
fn with_random_step<const N: usize>(
    (equation, basis, theta, is_lumped): Variant,
    check: impl FnOnce(&str, &Equations<N>, Assembly<N>, &[Node]),
) {
    let list = |value: &str| vec![value; N - 1].join(", ");
    let cells = list(if N == 4 { "3" } else { "4" });
    let mesh = format!("mesh = {{ min = [{}], max = [{}], cells = [{cells}] }}", list("0"), list("1"));
    let equation = equation.replace("VECTOR", &["2", "-1", "3"][..N - 1].join(", "));
    let tensor = ["[[2]]", "[[2, 'x'], ['x', 1]]", "[[2, 'x', 0], ['x', 1, 0.2], [0, 0.2, 1]]"][N - 2];
    let equation = equation.replace("TENSOR", tensor);
    let (equation, is_drawn_on) = (equation.replace(", DRAWN", ""), equation.contains("DRAWN"));
    let mut text = format!("{mesh}\nequation = {{ {equation} }}\nscheme.basis = '{basis}'");
    if is_drawn_on {
        text += "\nboundary.left.inflow = '(1 + y) * (2 - u^1.5)'\nboundary.right.inflow = '-u'";
        text = text.replace(
            "cells = ",
            ["symmetry = 'spherical', cells = ", "symmetry = 'axial', cells = ", "cells = "][N - 2],
        );
    }
    let (mut fixture, mut random) = (Fixture::<N>::from_toml(&text), fastrand::Rng::with_seed(3));
    let [old, mut nodes] = [(); 2].map(|()| random_state(&fixture.model, &fixture.domain, &mut random));
    nodes.iter_mut().zip(&old).for_each(|(node, old)| node.origin = old.displacement);
    let mut lumping = Lumping::default();
    if is_lumped {
        // A box has no obtuse angles until it is sheared.
        fixture.domain.region.mesh.points.iter_mut().for_each(|point| point[0] += 0.4 * point[1]);
        lumping =
            Steep::new(&fixture.model, &fixture.domain, &old, &[], 0.0).lumping(&fixture.domain, &old, &[], false);
        assert!((0..old.len()).any(|node| lumping.is_lumped(node)));
    }
    let (mut equations, assembly) = fixture.opened(&old, 0.03, theta, lumping);
    if is_drawn_on {
        draw_on(&fixture, &mut equations, &mut nodes);
    }
    check(&text, &equations, assembly, &nodes);
}

/// The keys of the equation, the basis, θ, and whether to lump.
type Variant = (&'static str, &'static str, f64, bool);

fn variants() -> impl Iterator<Item = Variant> {
    let source = "m = 2, source = '(3 - sin(x)) * u^1.5 - u * t - 0.2'";
    let bed = "m = 1.5, porosity = '0.3 + x', anisotropy = TENSOR, bed = '3 * sin(2 * x + y)'";
    let ground = "m = 2, porosity = '0.3 + x', anisotropy = TENSOR, source = 'u * exp(x)'";
    let equations = [
        "m = 0.4",
        "m = 1",
        "m = 3.3, kappa = '1 + x'",
        source,
        "m = 1.5, drift = [VECTOR]",
        bed,
        ground,
        "m = 1.7, DRAWN",
        "m = 5, p = 4",
        "m = 1, kappa = '1 + u + t'",
        "m = 2, p = 3, anisotropy = TENSOR, bed = '3 * sin(2 * x + y)'",
    ];
    let schemes = [("pressure", 0.5), ("pressure", 1.0), ("density", 0.3)];
    equations.into_iter().flat_map(move |equation| {
        schemes.into_iter().flat_map(move |(basis, theta)| [false, true].map(|lumps| (equation, basis, theta, lumps)))
    })
}

fn check_jacobian<const N: usize>(text: &str, equations: &Equations<N>, mut assembly: Assembly<N>, nodes: &[Node]) {
    let &Equations { model, domain, old, .. } = equations;
    assembly.new_level(equations, nodes, true);
    let (jacobian, largest) =
        (assembly.jacobian.clone(), assembly.jacobian.iter().fold(0.0, |a: f64, b| a.max(b.abs())));

    if model.source.is_none() && equations.demands.is_empty() {
        let (residual, mass) =
            assembly.rows.iter().fold((0.0, 0.0), |sum, row| (sum.0 + row.residual, sum.1 + row.mass));
        let old_mass = Measures::new(model, domain, old, 0).mass;
        assert!((residual - (mass - old_mass)).abs() < 1e-14, "the residuals add up to the change of mass");
    }
    for column in (0..nodes.len()).filter(|column| N < 4 || column % 7 < 3) {
        let [ahead, behind] = [1e-6, -1e-6].map(|change| {
            let mut changed = nodes.to_vec();
            match nodes[column].role {
                Role::WET => model.set_value(&mut changed[column], nodes[column].value + change),
                Role::HELD => changed[column].handed += change,
                _ => changed[column].slide_to(nodes[column].eta + change),
            }
            assembly.new_level(equations, &changed, false);
            assembly.rows.clone()
        });
        for row in 0..nodes.len() {
            let entry = assembly.pattern.range(row).find(|&entry| assembly.pattern.items[entry] as usize == column);
            let (analytic, numeric) =
                (entry.map_or(0.0, |entry| jacobian[entry]), (ahead[row].residual - behind[row].residual) / 2e-6);
            assert!(
                (analytic - numeric).abs() < 1e-7 * largest,
                "{text}\n({row}, {column}): {analytic} against {numeric}"
            );
        }
        if nodes[column].role == Role::SLIDING {
            let mut slide = Slide::default();
            equations.slide_of(nodes, column, &nodes[column], nodes[column].rail, &mut slide);
            // A bed is not linear in the move, and is right only where the node stands.
            let slack = if model.equation.is_advective { 1e-6 * largest } else { 1e-14 };
            let gap = (slide.residual(1e-6) - ahead[column].residual).abs();
            assert!(gap < slack, "{text}\nthe local equation is off the global one by {gap}, of {largest}");
        }
    }
}

#[test]
fn jacobian_matches_finite_differences() {
    for variant in variants() {
        with_random_step::<2>(variant, check_jacobian);
        with_random_step::<3>(variant, check_jacobian);
        with_random_step::<4>(variant, check_jacobian);
    }
}

/// Compares the assembly, which does most cells in lanes, with a sum over single cells.
fn check_lanes<const N: usize>(text: &str, equations: &Equations<N>, mut assembly: Assembly<N>, nodes: &[Node]) {
    let mesh = equations.domain.mesh();
    let mut rows: Vec<[f64; 4]> = equations.known.iter().map(|&known| [known, 0.0, 0.0, 0.0]).collect();
    let (mut known, mut jacobian) = (vec![0.0; nodes.len()], vec![0.0; assembly.jacobian.len()]);
    for (cell, corners) in (0..mesh.cells.len()).map(|cell| (cell, mesh.nodes_of(cell))) {
        let old = equations.terms::<f64>(equations.old_level(), cell, corners.map(|node| &equations.old[node]));
        let new = equations.terms::<Dual<f64, N>>(equations.new_level(), cell, corners.map(|node| &nodes[node]));
        for (i, row) in corners.into_iter().enumerate() {
            let parts = [new.residual, new.mass, new.source, new.driven];
            (rows[row], known[row]) = (from_fn(|k| rows[row][k] + parts[k][i].value()), known[row] + old.residual[i]);
            for (j, column) in mesh.cells[cell].iter().enumerate() {
                let offset = assembly.pattern.row(row).binary_search(column).unwrap();
                jacobian[assembly.pattern.range(row).start + offset] += new.residual[i].slope(j);
            }
        }
    }
    let agree = |found: &[f64], expected: &[f64], share: f64| {
        let largest = expected.iter().fold(0.0, |a: f64, b| a.max(b.abs()));
        assert!(found.iter().zip(expected).all(|(a, b)| (a - b).abs() <= share * largest), "{text}");
    };
    agree(&equations.known, &known, 1e-13);
    for with_jacobian in [false, true] {
        assembly.new_level(equations, nodes, with_jacobian);
        let found = assembly.rows.iter().flat_map(|row| [row.residual, row.mass, row.source, row.driven]);
        agree(&found.collect::<Vec<f64>>(), rows.as_flattened(), 1e-13);
    }
    agree(&assembly.jacobian, &jacobian, 1e-11);
}

#[test]
fn moving_cells_give_in_lanes_what_they_do_singly() {
    for variant in variants().filter(|(equation, ..)| !equation.contains("DRAWN")) {
        with_random_step::<2>(variant, check_lanes);
        with_random_step::<3>(variant, check_lanes);
        with_random_step::<4>(variant, check_lanes);
    }
}

fn check_smooth_step<const N: usize>(keys: &str) {
    let fixture = Fixture::<N>::new(3, keys);
    let state = |phase: f64| fixture.nodes(|[x, y, z]| 1.0 + 0.1 * (phase + x + 2.0 * y - z).sin());
    let old = state(0.0);
    let (equations, assembly) = fixture.opened(&old, 0.3, 0.5, Lumping::default());
    check_lanes(keys, &equations, assembly, &state(0.3));
}

#[test]
fn cells_at_rest_give_in_lanes_what_they_do_singly() {
    for keys in [
        "equation = { m = 2.5, kappa = '1 + x' }",
        "equation.m = 0.6\nscheme.basis = 'density'",
        "equation = { m = 2, porosity = 0.3, bed = 'x^2' }",
        "equation = { m = 2, source = 'u * (1 - u)' }",
        "equation = { m = 1, source = '(2 + sin(x + t)) * u', bed = '0.1 * x' }",
        "equation = { m = 3, source = 'cos(t) * u * exp(-x^2) - u^2 * (2 + sin(y))' }",
        "equation = { m = 2, source = 'sin(3 * x)' }",
        "equation = { m = 2.5, source = '-u^1.5', porosity = '0.3 + 0.1 * x' }",
        "equation = { m = 0.6, source = 'u * y', porosity = 0.3 }\nscheme.basis = 'density'",
    ] {
        check_smooth_step::<2>(keys);
        check_smooth_step::<3>(keys);
        check_smooth_step::<4>(keys);
    }
}

/// One step of u_t + v u_x = 0 from u = max(−a x, 0) on the nodes −1, 0, 1, 2. The node at 1 was dry
/// and moves onto the front. Returns U at 0 and that node's move.
fn transport_step(a: f64, v: f64, step: f64, one_phase: bool) -> [f64; 2] {
    let fixture =
        Fixture::<2>::from_toml("equation = { m = 1, kappa = 1e-300 }\nmesh = { min = -1, max = 2, cells = 3 }");
    let wet = |value: f64| Node { value, power: value, ..Node::WET };
    let old = [wet(a), Node { flags: Flag::Front as u16, ..Node::DRY }, Node::DRY, Node::DRY];
    let (equations, mut assembly) = fixture.opened(&old, step, 0.5, Lumping::default());

    let mut residual = |[value, moved]: [f64; 2]| {
        let mut nodes = [wet(a * (1.0 + v * step)), wet(value), Node::DRY, Node::DRY];
        if one_phase {
            let (domain, old, known) = (&fixture.domain, &old, &equations.known);
            Classifier { domain, old, known, may_retreat: true }.run(&mut nodes, &[2, 3], &Normals::default());
        }
        nodes[2].mark(Flag::Front, true);
        nodes[2].displacement = [moved, 0.0, 0.0];
        // Transport at speed v is the mesh term of nodes that move at −v.
        nodes.iter_mut().for_each(|node| node.origin[0] += v * step);
        assembly.new_level(&equations, &nodes, false);
        [assembly.rows[1].residual, assembly.rows[2].residual]
    };
    (0..30).fold([0.8 * a * v * step, -0.6], |x, _| {
        let (r, by_value, by_move) = (residual(x), residual([x[0] + 1e-7, x[1]]), residual([x[0], x[1] + 1e-7]));
        let [[a, b], [c, d]] = [0, 1].map(|i| [(by_value[i] - r[i]) / 1e-7, (by_move[i] - r[i]) / 1e-7]);
        [x[0] - (d * r[0] - b * r[1]) / (a * d - b * c), x[1] - (a * r[1] - c * r[0]) / (a * d - b * c)]
    })
}

#[test]
fn one_phase_velocity_transports_a_front_exactly() {
    for (a, v, step) in [(1.0, 1.0, 0.1), (2.5, 0.7, 0.4)] {
        let [value, moved] = transport_step(a, v, step, true);
        assert!((value - a * v * step).abs() < 1e-12 && (moved - (-1.0 + v * step)).abs() < 1e-12, "{value}, {moved}");
    }
}

#[test]
fn plain_mesh_velocity_draws_out_a_film() {
    let [_, moved] = transport_step(1.0, 1.0, 1e-3, false);
    assert!((moved + 2.0 / 3.0).abs() < 1e-2, "{moved}");
}
