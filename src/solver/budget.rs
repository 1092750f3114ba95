//! Splits the mass that the source gave in a step among its terms.
//!
//! At each node a term has what it gives and asks for on dry ground, and what it adds to that at the node's u. The
//! equations have only the sum. Where a node runs dry, the difference is what its sinks did not get, and they share it
//! by their demands. Elsewhere it is an error of quadrature, and goes to the terms that depend on u.

use super::balance::Opening;
use super::{Assembly, Setting};
use crate::input::expression::Formula;
use crate::mesh::Point;
use crate::mesh::geometry::combine;
use crate::problem::forcing::ALL_BUT_DRY;
use crate::problem::state::{NOBODY, Node, Placed, Role};
use crate::tracked::Equations;
use rayon::prelude::*;
use std::array::from_fn;

/// Of one term, in units of mass.
#[derive(Clone, Copy, Default)]
struct Entry {
    gift: f64,
    demand: f64,
    by_u: f64,
}

/// By term: the mass that it gave, and what it asked for and did not get.
pub(super) type Budget = Vec<[f64; 2]>;

/// On this rank, for the solved `nodes`, at which the `assembly` has its rows.
pub(super) fn by_term<const N: usize>(
    setting: &Setting<N>,
    equations: &Equations<N>,
    (opening, assembly): (&Opening, &Assembly<N>),
    nodes: &[Node],
) -> Budget {
    let &Setting { model, domain, forcing, old, .. } = setting;
    let (formulas, injected) = (&model.case.terms.sources, &forcing.injected);
    let empty = || vec![[0.0; 2]; formulas.len()];
    let mut rows = vec![None; injected.len()];
    for (node, row) in assembly.iter().take_while(|_| !injected.is_empty()) {
        rows[domain.region.parents[node] as usize] = Some((node, row.source));
    }
    let mut varying: Vec<usize> =
        (0..formulas.len()).filter(|&term| formulas[term].expression.depends_on_u()).collect();
    varying
        .sort_by_key(|&term| (formulas[term].expression.grids().count(), formulas[term].expression.depends_on_space()));
    let add_node = |budget: &mut Budget, entries: &mut [Entry], whole: usize| {
        for (entry, term) in entries.iter_mut().zip(&forcing.terms) {
            let [gift, demand] = term.when_dry(whole);
            *entry = Entry { gift: if formulas.len() == 1 { injected[whole] } else { gift }, demand, by_u: 0.0 };
        }
        let Some((node, source)) = rows[whole] else { return share_out(budget, entries, injected[whole], true) };
        let monotone = equations.monotone.as_ref().filter(|_| nodes[node].is_pinned());
        let by_edges = monotone.map_or(0.0, |monotone| monotone.reacted(node, &nodes[node], assembly.met(node)));
        let by_elements = opening.reacted[node] + equations.new_level().duration * source;
        let unclaimed =
            if nodes[node].role == Role::HELD && nodes[node].heir == NOBODY { nodes[node].handed } else { 0.0 };
        let booked = injected[whole] + by_elements + by_edges + unclaimed;
        let is_dry = |node: usize| old[node].value <= 0.0 || nodes[node].value <= 0.0;
        let may_lack = entries.iter().any(|entry| entry.demand > 0.0)
            && if nodes[node].is_monotone() {
                assembly.met(node) < 1.0
            } else {
                domain.region.stencils.of(node).any(is_dry)
            };
        // Where the terms are found as the equations find their sum, the dearest is what the others leave.
        let rest = varying.last().filter(|_| !may_lack && (varying.len() == 1 || nodes[node].is_monotone()));
        for &term in varying.iter().filter(|&term| Some(term) != rest) {
            entries[term].by_u = by_u(equations, &formulas[term], node, nodes);
        }
        if let Some(&term) = rest {
            entries[term].by_u =
                booked - entries.iter().map(|entry| entry.gift - entry.demand + entry.by_u).sum::<f64>();
        }
        share_out(budget, entries, booked, may_lack);
    };
    let of_block = |first: usize| {
        let (mut budget, mut entries) = (empty(), vec![Entry::default(); formulas.len()]);
        (first..rows.len().min(first + BLOCK)).for_each(|whole| add_node(&mut budget, &mut entries, whole));
        budget
    };
    let blocks: Vec<Budget> = (0..rows.len()).into_par_iter().step_by(BLOCK).map(of_block).collect();
    (0..formulas.len()).map(|term| from_fn(|k| blocks.iter().map(|budget| budget[term][k]).sum())).collect()
}

/// The nodes that one thread takes at a time.
const BLOCK: usize = 1024;

/// Adds a node's `entries` to the budget, so that they come to what was `booked` there.
fn share_out(budget: &mut Budget, entries: &[Entry], booked: f64, may_lack: bool) {
    let rest = booked - entries.iter().map(|entry| entry.gift - entry.demand + entry.by_u).sum::<f64>();
    let weights: [fn(&Entry) -> f64; 4] =
        [|entry| entry.demand, |entry| entry.by_u.abs(), |entry| entry.demand, |entry| entry.gift];
    let totals = weights.map(|weight| entries.iter().map(weight).sum::<f64>());
    let Some(kind) = (usize::from(!may_lack)..4).find(|&kind| totals[kind] > 0.0) else { return };
    for (sums, entry) in budget.iter_mut().zip(entries) {
        let share = rest * (weights[kind](entry) / totals[kind]);
        let varied = entry.by_u - entry.demand + share;
        *sums = [sums[0] + entry.gift + varied, sums[1] + if kind % 2 == 0 { share } else { 0.0 }];
    }
}

/// What a term gives an owned node in the step beyond its gift and its demand, by the rules of the node's cells.
fn by_u<const N: usize>(equations: &Equations<N>, term: &Formula, node: usize, nodes: &[Node]) -> f64 {
    let &Equations { model, domain, old, interval, .. } = equations;
    let (mesh, vanishes, mut mass) = (domain.mesh(), term.expression.vanishes_with_u(), 0.0);
    for (level, state) in [(equations.old_level(), old), (equations.new_level(), nodes)] {
        let rate = |[x, y, z]: Point, u: f64| {
            let at = |u: f64| term.expression.evaluate(&[x, y, z, level.time, u]).0;
            if u <= 0.0 {
                0.0
            } else if vanishes {
                at(u)
            } else {
                at(u) - at(0.0).max(0.0) - at(ALL_BUT_DRY).min(0.0)
            }
        };
        for cell in mesh.cells_of_nodes.of(node) {
            let (corners, points, corner) =
                (mesh.nodes_of(cell).map(|node| &state[node]), mesh.corners(cell), mesh.corner_of(cell, node));
            let monotone = equations.monotone.as_ref().filter(|_| domain.is_monotone(nodes, cell));
            let u = |shape: &[f64; N]| match monotone {
                Some(_) => model.u(&state[node]),
                None => model.u_of((0..N).map(|j| shape[j] * corners[j].value).sum()),
            };
            let at = |shape: &[f64; N]| rate(combine(shape, &points), u(shape));
            let mean = match equations.own_rule(level, cell).or(monotone.is_none().then_some(&model.rule)) {
                Some(rule) => rule.iter().map(|(shape, weight)| weight * shape[corner] * at(shape)).sum(),
                None => at(&from_fn(|k| (1.0 + f64::from(k == corner)) / (N + 1) as f64)) / N as f64,
            };
            let theta = monotone.map_or(interval.theta, |monotone| monotone.theta(node));
            let duration = interval.length() * if level.sign > 0.0 { theta } else { 1.0 - theta };
            let measure = Placed::new(&points, corners.map(|node| node.displacement)).simplex.measure;
            mass += duration * mean * measure * domain.ground(cell).map_or(1.0, |ground| ground.weight);
        }
    }
    mass
}
