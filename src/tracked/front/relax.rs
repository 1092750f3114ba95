//! Local updates: each node solves its own equation with its neighbours held still, and changes role if it must.

use super::rules::Rule;
use super::thresholds::{PATIENCE, ROUNDS};
use super::untangle::untangle_among;
use super::{Classifier, Normals, Slopes};
use crate::problem::state::{Flag, Node, Role};
use crate::tracked::{Equations, Slide};
use rayon::prelude::*;

/// The local updates of one step.
pub struct Relaxation<'a, const N: usize> {
    pub equations: &'a Equations<'a, N>,
    /// Whether the front may fall back in this step.
    pub may_retreat: bool,
    /// Of the front at the start of the step.
    pub normals: Normals,
    /// A value this small holds no mass that could be told from rounding.
    pub negligible: f64,
    /// The highest value at the start of the step, or that the loads alone would give.
    pub peak: f64,
}

impl<const N: usize> Relaxation<'_, N> {
    /// Collective. Updates the unsettled and the held nodes, and leaves a mesh with no inverted cell.
    /// Returns false if the front has outgrown the region. `iteration` counts the Newton updates so far.
    pub fn run(&self, nodes: &mut [Node], iteration: u32) -> bool {
        let Equations { model, domain, old, known, .. } = self.equations;
        // After one update the front is roughly in place.
        let confine = iteration > 0 && Rule::Confine.applies::<N>();
        // The slopes must stop moving nodes for Newton's method to finish.
        let uses_slopes = iteration < PATIENCE && Slopes::are_needed(model);
        let mut slopes = Slopes::default();
        let classifier = Classifier { domain, old, known, may_retreat: self.may_retreat };
        // All other nodes are at X0, and keep their role.
        let is_watched = |node: &Node| (node.value == 0.0 || node.is(Flag::Unsettled)) && !node.is_monotone();
        let outer = domain.owned_where(nodes, is_watched);
        let has_unsettled_values = |nodes: &[Node]| {
            outer.iter().any(|&node| {
                nodes[node].role == Role::WET && nodes[node].is(Flag::Unsettled) && nodes[node].value != 0.0
            })
        };

        // Idle nodes, which are most, stay as they are unless some node has turned wet or dry.
        let classify = |nodes: &mut [Node], has_changed: bool| {
            let is_due = |&node: &usize| has_changed || nodes[node].role != Role::IDLE;
            let due: Vec<usize> = outer.iter().copied().filter(is_due).collect();
            classifier.run(nodes, &due, &self.normals)
        };

        let has_dried = outer.iter().any(|&node| nodes[node].role == Role::WET && nodes[node].value == 0.0);
        let [has_dried, is_unsettled] = domain.comm.any_of([has_dried, has_unsettled_values(nodes)]);
        for round in 1..=ROUNDS {
            let mut outgrown =
                classify(nodes, iteration == 0 || round > 1 || has_dried || self.equations.monotone.is_some());
            if uses_slopes && round == 1 {
                slopes = Slopes::new(model, domain, nodes, &outer);
            }
            if iteration == 0 && round == 1 && Rule::March.applies::<N>() {
                self.update(nodes, &outer, |nodes, node, _| self.guess_position(nodes, node, &slopes));
                untangle_among(domain, nodes, &outer, &self.normals, false);
            }
            if is_unsettled || round > 1 {
                untangle_among(domain, nodes, &outer, &self.normals, confine);
                self.update(nodes, &outer, |nodes, node, _| self.solve_value(nodes, node));
                outgrown |= classify(nodes, true);
                if uses_slopes {
                    slopes = Slopes::new(model, domain, nodes, &outer);
                }
            }
            self.update(nodes, &outer, |nodes, node, scratch| {
                self.solve_position(nodes, node, &slopes, round < ROUNDS, scratch)
            });
            let [outgrown, wetted] = domain.comm.any_of([outgrown, has_unsettled_values(nodes)]);
            if outgrown {
                return false;
            }
            if !wetted {
                break;
            }
        }
        untangle_among(domain, nodes, &outer, &self.normals, confine);
        true
    }

    fn update(
        &self,
        nodes: &mut [Node],
        outer: &[usize],
        solve: impl Fn(&[Node], usize, &mut Slide) -> Option<Node> + Sync,
    ) {
        let has_work = |node: &Node| !matches!(node.role, Role::IDLE | Role::WET) || node.is(Flag::Unsettled);
        let busy: Vec<usize> = outer.iter().copied().filter(|&node| has_work(&nodes[node])).collect();
        let solve_all = |piece: &[usize]| {
            let mut scratch = Default::default();
            piece.iter().filter_map(|&node| Some((node, solve(nodes, node, &mut scratch)?))).collect::<Vec<_>>()
        };
        let updates: Vec<_> = busy.par_chunks(64).map(solve_all).collect();
        updates.iter().flatten().for_each(|(node, state)| nodes[*node] = *state);
        self.equations.domain.mesh().halo.exchange(nodes);
    }

    pub(super) fn heir<'n>(&self, nodes: &'n [Node], state: &Node) -> Option<&'n Node> {
        self.equations.domain.region.find(state.heir).map(|heir| &nodes[heir])
    }
}
