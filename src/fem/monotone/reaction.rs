//! The reaction at a monotone node, which takes the node's own u all over its share of its cells.

use super::Monotone;
use crate::mesh::Point;
use crate::mesh::geometry::{ORIGIN, combine};
use crate::parallel::shared;
use crate::physics::Scalar;
use crate::state::{Node, Role};
use rayon::prelude::*;

/// At one end of the step, in mass per unit of time: the injection that a node's source includes, and the limit of the
/// rest as u goes to 0.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct WhenDry {
    pub injection: f64,
    pub reaction: f64,
}

impl<const N: usize> Monotone<'_, N> {
    /// The integral of a `rate` against an owned node's φ, by the rules of one `end` of the step.
    #[inline(always)]
    fn integral<T: Scalar>(&self, node: usize, end: usize, rate: impl Fn(Point) -> T) -> T {
        let share = &self.edges.shares[node];
        if share.spots.is_empty() {
            return rate(ORIGIN) * share.measure;
        }
        let (mesh, rules, mut sum) = (self.domain.mesh(), &self.rules[end], T::from(0.0));
        for spot in &share.spots {
            let cell = spot.cell as usize;
            let Some(rule) = rules.get(&self.domain.region.parent_cells[cell]) else {
                sum = sum + rate(spot.point) * spot.measure;
                continue;
            };
            let (points, corner) = (mesh.corners(cell), mesh.corner_of(cell, node));
            for (shape, weight) in rule {
                sum = sum + rate(combine(shape, &points)) * (N as f64 * spot.measure * weight * shape[corner]);
            }
        }
        sum
    }

    /// By owned node and end of the step; empty if nothing reacts.
    pub(super) fn find_when_dry(&self) -> Vec<[WhenDry; 2]> {
        let (source, shares) = (&self.model.equation.source, &self.edges.shares);
        if !source.reacts() {
            return Vec::new();
        }
        let rates = |point: Point, time: f64| {
            let reaction = source.reaction(point, time, self.least);
            [source.reaction_and_injection(point, time, self.least) - reaction, reaction]
        };
        let everywhere = (!source.reaction_depends_on_space()).then(|| self.times.map(|time| rates(ORIGIN, time)));
        let at_end = |node: usize, end: usize| {
            let [injection, reaction] = [0, 1].map(|k| match everywhere {
                _ if shares[node].measure == 0.0 => 0.0,
                Some(rates) => rates[end][k] * shares[node].measure,
                None => self.integral(node, end, |point| rates(point, self.times[end])[k]),
            });
            WhenDry { injection, reaction }
        };
        shared(0..shares.len()).map(|node| [at_end(node, 0), at_end(node, 1)]).collect()
    }

    pub fn theta(&self, node: usize) -> f64 {
        self.thetas[node]
    }

    /// The mass that the reaction has given an owned node in the step to this `state`, where a share of its thirst was `met`.
    pub fn reacted(&self, node: usize, state: &Node, met: f64) -> f64 {
        let acts = state.role == Role::MONOTONE || state.is_wet();
        let closed =
            if acts { self.step * self.thetas[node] * self.reaction(node, 1, self.model.u(state)) } else { 0.0 };
        self.openings[node].source + closed + (1.0 - met) * self.openings[node].thirst
    }

    /// The mass that the reaction gives an owned node in a unit of time, at one `end` of the step.
    #[inline]
    pub(super) fn reaction<T: Scalar>(&self, node: usize, end: usize, u: T) -> T {
        let Some(when_dry) = self.when_dry.get(node) else { return 0.0.into() };
        // At 0 it takes the limit, so that the node's equation has no jump where it dries.
        let (source, u) = (&self.model.equation.source, u.through(u.value().max(self.least), 1.0));
        let whole = self.integral(node, end, |point| source.reaction_and_injection(point, self.times[end], u));
        whole - when_dry[end].injection.into()
    }
}
