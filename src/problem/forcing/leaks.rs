//! The part of an inflow or of a well that depends on u: q(x, t, u) − q(x, t, 0). The rest is a load.
//!
//! Each node's share is taken at its own u, which keeps the wall free of wiggles however strong the leak is.

use super::Forcing;
use super::outflow::Outlet;
use crate::input::expression::Formula;
use crate::mesh::Point;
use crate::numerics::{Dual, Number, Scalar};
use crate::parallel::Result;
use crate::problem::physics::Law;
use crate::problem::state::{Interval, Node};
use crate::problem::{Domain, Model};
use std::collections::BTreeMap;
use std::sync::Arc;

/// A point of a wall or a well, and the measure that it stands for in one node's equation.
#[derive(Clone, Copy, Debug)]
pub(super) struct Spot {
    /// An index into [`Leaks::formulas`].
    pub formula: usize,
    pub point: Point,
    pub measure: f64,
    /// On a free outflow, this takes the place of the formula.
    pub outlet: Option<Outlet>,
}

#[derive(Clone, Debug, Default)]
pub struct Leaks {
    /// Each with its port: that of a boundary or of a well.
    pub(super) formulas: Vec<(usize, Formula)>,
    /// By owned node of the region: its spots, and how long the new level acts for.
    pub(super) walls: BTreeMap<usize, (Vec<Spot>, f64)>,
    pub(super) law: Option<Arc<Law>>,
    end: f64,
}

impl Leaks {
    pub fn nodes(&self) -> impl Iterator<Item = usize> + '_ {
        self.walls.keys().copied()
    }

    /// The whole inflow through some `spots`, in a unit of time.
    fn inflow<T: Scalar>(&self, spots: &[Spot], time: f64, u: T) -> T {
        let term = |&Spot { formula, point: [x, y, z], measure, outlet }: &Spot| {
            if let Some(outlet) = outlet {
                return outlet.outflow(self.law.as_deref(), [x, y, z], time, u) * -measure;
            }
            let (rate, by_u) = self.formulas[formula].1.expression.evaluate(&[x, y, z, time, u.value().max(0.0)]);
            u.through(rate, if u.value() > 0.0 || by_u.is_finite() { by_u } else { 0.0 }) * measure
        };
        spots.iter().map(term).fold(0.0.into(), |sum, term| sum + term)
    }

    /// The mass that the new level takes from `node` in the step, if it has this `u`.
    #[inline]
    pub fn loss<T: Scalar>(&self, node: usize, u: T) -> T {
        let Some((spots, duration)) = self.walls.get(&node) else { return 0.0.into() };
        (T::from(self.inflow(spots, self.end, 0.0)) - self.inflow(spots, self.end, u)) * *duration
    }

    /// What the leak takes from `node` in the whole step at its `old` u.
    pub fn old_loss(&self, node: usize, old: f64, interval: Interval) -> f64 {
        let [_, end] = interval.inside();
        let loss = |(spots, _): &(Vec<Spot>, f64)| self.inflow(spots, end, 0.0) - self.inflow(spots, end, old);
        interval.length() * self.walls.get(&node).map_or(0.0, loss)
    }

    /// What the old level takes through some `spots` of a node that had this `u`, and has this `theta` of its own.
    fn opening_loss(&self, spots: &[Spot], u: f64, theta: f64, interval: Interval) -> f64 {
        let ([start, end], step) = (interval.inside(), interval.length());
        let load = |time: f64| step * self.inflow(spots, time, 0.0);
        let late = if u > 0.0 { (theta - interval.theta) * (load(end) - load(start)) } else { 0.0 };
        (1.0 - theta) * (load(start) - step * self.inflow(spots, start, u)) - late
    }

    /// What each port takes from `node` in the whole step, as its u goes from `old` to `new`.
    pub fn losses(&self, node: usize, [old, new]: [f64; 2], interval: Interval) -> impl Iterator<Item = (usize, f64)> {
        let (spots, duration) = &self.walls[&node];
        spots.chunk_by(|a, b| a.formula == b.formula).map(move |spots| {
            let at_end = duration * (self.inflow(spots, self.end, 0.0) - self.inflow(spots, self.end, new));
            let opening = self.opening_loss(spots, old.max(0.0), duration / interval.length(), interval);
            (self.formulas[spots[0].formula].0, opening + at_end)
        })
    }

    /// Fails, saying where, if a formula is not finite on the `old` state.
    pub(super) fn check<const N: usize>(&self, model: &Model<N>, old: &[Node], time: f64) -> Result<()> {
        let mut spots = self.walls.iter().flat_map(|(&node, (spots, _))| spots.iter().map(move |spot| (node, spot)));
        spots.try_for_each(|(node, spot)| {
            self.formulas[spot.formula].1.at_u(spot.point, time, model.u(&old[node]).max(0.0)).map(drop)
        })
    }

    /// Chooses each node's θ, and returns what the old level takes from it. A leak that is stronger than the node's mass
    /// and its diffusion together would ring, and so is taken nearly at the end of the step, as a given value is.
    pub fn open<const N: usize>(
        &mut self,
        model: &Model<N>,
        domain: &Domain<N>,
        old: &[Node],
        interval: Interval,
    ) -> Vec<(usize, f64)> {
        let ([_, end], step) = (interval.inside(), interval.length());
        let mut opened = Vec::new();
        for (&node, (spots, _)) in &self.walls {
            let u = model.u(&old[node]).max(0.0);
            let inertia =
                domain.capacity(node) * (1.0 + domain.diffusion_number(node, step, model.u_pow_m(&old[node])));
            let slope = |u: f64| self.inflow(spots, end, Dual::<f64, 1>::unknown(u, 0)).slope(0).abs();
            let lifted = u + (step * self.inflow(spots, end, u) / inertia).max(0.0);
            let theta = interval.theta.max(1.0 - inertia / (step * slope(u).max(slope(lifted))));
            opened.push((node, theta * step, self.opening_loss(spots, u, theta, interval)));
        }
        self.end = end;
        opened.iter().for_each(|&(node, duration, _)| self.walls.entry(node).or_default().1 = duration);
        opened.into_iter().map(|(node, _, loss)| (node, loss)).collect()
    }
}

impl<const N: usize> Forcing<N> {
    /// All that depends on u at the walls and the wells of a `domain` whose state is `old`.
    pub fn leaks(&self, model: &Model<N>, domain: &Domain<N>, old: &[Node], interval: Interval) -> Result<Leaks> {
        let mut formulas =
            self.boundaries.iter().map(|boundary| &boundary.formula).chain(self.wells.iter().map(|well| &well.rate));
        if !self.boundaries.iter().any(|boundary| boundary.is_outflow)
            && !formulas.any(|formula| formula.expression.depends_on_u())
        {
            return Ok(Leaks::default());
        }
        let (mut leaks, time) = (
            Leaks { law: domain.medium.as_ref().and_then(|medium| medium.law.clone()), ..Leaks::default() },
            interval.start + 0.5 * interval.length(),
        );
        let found = self.add_wall_leaks(model, domain, time, &mut leaks);
        for (index, well) in self.wells.iter().enumerate().filter(|(_, well)| well.rate.expression.depends_on_u()) {
            for (node, measure) in self.nodes_of_well(index, domain) {
                leaks.walls.entry(node).or_default().0.push(Spot {
                    formula: leaks.formulas.len(),
                    point: well.at,
                    measure,
                    outlet: None,
                });
            }
            leaks.formulas.push((self.boundaries.len() + index, well.rate.clone()));
        }
        found.and_then(|()| leaks.check(model, old, time)).map(|()| leaks)
    }

    /// The owned nodes of the region that a well draws on, and their shares.
    fn nodes_of_well(&self, well: usize, domain: &Domain<N>) -> impl Iterator<Item = (usize, f64)> {
        self.well_shares
            .get(well)
            .into_iter()
            .flatten()
            .filter_map(|&(_, id, share)| Some((domain.region.find(id)?, share)))
    }

    /// The owned nodes of the wells whose rate depends on u.
    pub fn leaky_wells(&self, domain: &Domain<N>) -> impl Iterator<Item = usize> {
        let wells = (0..self.wells.len()).filter(|&well| self.wells[well].rate.expression.depends_on_u());
        wells.flat_map(|well| self.nodes_of_well(well, domain)).map(|(node, _)| node)
    }
}
