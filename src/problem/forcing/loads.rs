//! The mass that a step gives to each node. It is an integral over the step, by Gauss's rule, so it does not depend on θ.

use super::poles::rule_after_pole;
use super::source::{AIM, ROUNDING, SourceRules};
use super::watch::Watch;
use super::{Forcing, points};
use crate::input::case::Condition;
use crate::mesh::LocalMesh;
use crate::mesh::geometry::centroid;
use crate::numerics::rule;
use crate::parallel::{Comm, Result};
use crate::problem::Model;
use crate::problem::cubature::Integrand;
use crate::problem::state::Interval;
use std::collections::BTreeMap;

/// The Gauss points in time for a load that changes during a step.
const TIME_POINTS: usize = 3;

/// Mass given to one node, by the source and the wells, and through the boundary.
#[derive(Clone, Copy, Debug, Default)]
pub struct Load {
    pub injected: f64,
    pub inflow: f64,
}

impl Load {
    /// Whether it can wet a dry node.
    pub fn feeds(&self) -> bool {
        self.injected > 0.0 || self.inflow > 0.0
    }
}

/// The part of a load that one boundary or well would give a node. A pump may not get what it asks for.
#[derive(Clone, Copy, Debug)]
pub struct Offer {
    /// Counts the boundaries, and then the wells.
    pub port: usize,
    pub id: u64,
    pub mass: f64,
}

/// By owned node of the whole local mesh.
type Loads = BTreeMap<u32, Load>;

impl<const N: usize> Forcing<N> {
    /// The mass that the step gives to each owned node of `mesh`, the whole local mesh.
    pub fn loads(&mut self, model: &Model<N>, mesh: &LocalMesh<N>, interval: Interval) -> Result<Vec<(u32, Load)>> {
        let (mut loads, [start, end]) = (Loads::new(), interval.inside());
        let (mut offers, mut at_peak) = (Vec::new(), 0.0);
        if self.watches().next().is_none() {
            // A caller of the library may not have watched, and all else here needs only this rank.
            self.watch(Comm::ALONE, model, mesh);
        }
        if let Some(source) = &mut self.source {
            for (time, duration) in source.watch.points_in_time(interval).filter(|_| model.may_inject()) {
                source.inject(model, mesh, time, |node, rate| {
                    loads.entry(node).or_default().injected += duration * rate
                })?;
            }
            self.rules = [source.rules(mesh, start)?, source.rules(mesh, end)?];
            self.terms.iter_mut().for_each(|term| term.integrate(model, mesh, interval));
            self.injected.clear();
            if self.terms.len() > 1 || self.terms.iter().any(|term| term.reach() > 0) {
                self.injected.resize(mesh.owned, 0.0);
                loads.iter().for_each(|(&node, load)| self.injected[node as usize] = load.injected);
            }
        }
        if self.well_shares.is_empty() {
            self.well_shares = points::shares(&self.wells.iter().map(|well| well.at).collect::<Vec<_>>(), mesh);
        }
        let wells = self.wells.iter().zip(&self.well_shares).zip(&self.other_watches);
        for (port, ((well, shares), watch)) in (self.boundaries.len()..).zip(wells) {
            well.rate.at(well.at, end)?;
            let parts =
                watch.points_in_time(interval).map(|(time, duration)| Ok(duration * well.rate.at(well.at, time)?));
            let mass = parts.sum::<Result<f64>>()?;
            for &(node, id, share) in shares.iter().filter(|_| mass.abs() > ROUNDING * watch.peak * interval.length()) {
                loads.entry(node).or_default().injected += share * mass;
                offers.push(Offer { port, id, mass: share * mass });
                at_peak += if mass > 0.0 && watch.pole.is_none() { share * watch.peak } else { 0.0 };
            }
        }
        let boundaries = self.boundaries.iter().zip(&self.boundary_watches).enumerate();
        for (port, (boundary, watch)) in boundaries.filter(|(_, (boundary, _))| boundary.condition == Condition::Inflow)
        {
            // Gauss's points would not see a formula fail in the last of a step.
            let mut middles = self.simplices(mesh, boundary).map(|corners| centroid(&corners));
            middles.try_for_each(|middle| boundary.formula.at(middle, end).map(drop))?;
            for (time, duration) in watch.points_in_time(interval) {
                let integrand =
                    Integrand { formula: &boundary.formula, time, peak: watch.peak, aim: AIM, typical: 0.0 };
                self.add_inflow(model, mesh, boundary, &integrand, |node, rate, measure| {
                    let is_given = rate > 0.0 && watch.pole.is_none();
                    at_peak += if is_given { measure * watch.peak * duration / interval.length() } else { 0.0 };
                    loads.entry(node as u32).or_default().inflow += duration * rate;
                    offers.push(Offer { port, id: mesh.ids[node], mass: duration * rate });
                })?;
            }
        }
        (self.offers, self.offered_at_peak) = (offers, at_peak);
        Ok(loads.into_iter().collect())
    }

    /// The cells' own rules for the source, at the two ends of the step that [`Forcing::loads`] was last asked for.
    pub fn source_rules(&self) -> [SourceRules<N>; 2] {
        self.rules.clone()
    }
}

impl Watch {
    /// The times of a rule for the formula's integral over the `interval`, and their durations.
    pub(super) fn points_in_time(&self, interval: Interval) -> std::vec::IntoIter<(f64, f64)> {
        let [start, end] = interval.inside();
        let order = if self.is_steady(start, end) { 1 } else { TIME_POINTS };
        let point = |(shape, weight): ([f64; 2], f64)| (start + shape[0] * (end - start), weight * interval.length());
        match self.pole {
            Some(power) => rule_after_pole(self.extent[3].low, power, interval).into_iter(),
            None => rule::<2>(2, order).into_iter().map(point).collect::<Vec<_>>().into_iter(),
        }
    }
}
