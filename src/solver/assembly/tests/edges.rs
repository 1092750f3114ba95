//! The monotone equations, alone and beside elements, against finite differences and in lanes.

use crate::fixture::Fixture;
use crate::monotone::{Edges, Outlook, Preparing};
use crate::numerics::Range;
use crate::problem::state::Interval;
use crate::solver::Assembly;
use crate::tracked::front::pin;
use crate::tracked::{Equations, Lumping};
use std::sync::Arc;

/// Cells are monotone up to x = `reach`.
fn check<const N: usize>(keys: &str, reach: f64) {
    let keys = keys.replace("VECTOR", &["2", "-1", "3"][..N - 1].join(", "));
    let (mut fixture, mut random) = (Fixture::<N>::new(4, &keys), fastrand::Rng::with_seed(5));
    // A box has no obtuse angles until it is sheared.
    fixture.domain.region.mesh.points.iter_mut().for_each(|point| point[0] += 0.3 * point[1]);
    let Fixture { model, domain, .. } = &fixture;
    let zone: Vec<bool> = domain.mesh().points.iter().map(|point| point[0] < reach).collect();
    let [old, nodes] = [(); 2].map(|()| {
        let mut nodes = fixture.nodes(|[x, y, z]| 1.0 + 0.3 * (x + 2.0 * y - z).sin());
        nodes.iter_mut().for_each(|node| model.set_value(node, node.value * (1.0 - 0.3 * random.f64())));
        pin(model, domain, &mut nodes, &zone);
        nodes
    });
    let (interval, edges) = (Interval { start: 0.0, end: 0.1, theta: 0.5 }, Arc::new(Edges::new(model, domain, &old)));
    let (heads, is_everywhere) = (Range::EMPTY, !zone.contains(&false));
    let outlook = Outlook {
        peak: 1.0,
        given: Vec::new(),
        heads,
        is_open: [false; 2],
        is_everywhere,
        present_peak: 1.0,
        loaded: 0.0,
        plain: &[],
        thirsts: Vec::new(),
    };
    let mut preparing = Preparing::new((model, domain), edges, &old, interval, Default::default(), outlook);
    let throughput = preparing.find_flows(preparing.bounds());
    let parts = (Lumping::default(), Some(preparing.finish(throughput)));
    let equations = Equations::during(model, domain, interval, &old, parts, Default::default(), |_| ());
    let mut assembly = Assembly::new(domain, (0..old.len() as u32).collect());
    assembly.new_level(&equations, &nodes, true);
    let (jacobian, rows) = (assembly.jacobian.clone(), assembly.rows.clone());
    let made: f64 = rows.iter().map(|row| row.residual - row.mass).sum();
    assert!(model.source.is_some() || made.abs() < 1e-13, "{keys}: the edges make {made}");
    for column in (0..nodes.len()).step_by(2 * N - 3) {
        let mut alone = Assembly::new(domain, vec![column as u32]);
        alone.new_level(&equations, &nodes, false);
        assert!((alone.rows[0].residual - rows[column].residual).abs() < 1e-13, "{keys}: singly and in lanes");
        let [ahead, behind] = [1e-7, -1e-7].map(|change| {
            let (mut changed, state) = (nodes.clone(), &nodes[column]);
            match zone[column] {
                true => model.set_u(&mut changed[column], model.u(state) + change),
                false => model.set_value(&mut changed[column], state.value + change),
            }
            assembly.new_level(&equations, &changed, false);
            assembly.rows.clone()
        });
        for row in domain.region.stencils.of(column) {
            let offset = assembly.pattern.row(row).binary_search(&(column as u32)).unwrap();
            let analytic = jacobian[assembly.pattern.range(row).start + offset];
            let numeric = (ahead[row].residual - behind[row].residual) / 2e-7;
            assert!((analytic - numeric).abs() < 1e-6, "{keys}\n({row}, {column}): {analytic} against {numeric}");
        }
    }
}

#[test]
fn the_jacobian_matches_finite_differences_and_the_edges_conserve_mass() {
    for keys in [
        "equation = { m = 1, bed = '3 * sin(2 * x + y)' }\nscheme.method = 'monotone'",
        "equation = { m = 0.4, bed = 'x * (x > 1.5)', porosity = '0.3 + x' }",
        "equation = { m = 3.3, bed = 'sin(3 * x)', kappa = '1 + x', source = '1 - (2 + sin(x)) * u^1.5' }",
        "equation = { m = 1.5, drift = [VECTOR], source = '0.3 - max(u - 0.8, 0)' }",
    ] {
        for reach in [1.2, 9.0] {
            check::<2>(keys, reach);
            check::<3>(keys, reach);
            check::<4>(keys, reach);
        }
    }
}
