//! The first state: the initial data, or a frame of an earlier run, fitted to the mesh.

mod integrals;
mod projection;
mod sampled;

use super::Simulation;
use crate::input::case::{Method, Profile};
use crate::input::expression::{Expression, Formula};
use crate::mesh::Point;
use crate::monotone::mark_edge;
use crate::parallel::{Error, Result};
use crate::problem::state::Node;
use crate::results::{Folder, SavedFrame};
use crate::solver::{Circumstances, Tracking, place_zone};
use crate::tracked::front::{fit, mark_unfitted_front, pin};
use projection::Projection;
use sampled::Sampled;
use std::path::Path;

/// The share of the initial mass that the projection may miss without a warning.
const MUCH_MISSING: f64 = 1e-3;
/// Meshes whose measures differ by less than the first share are of one domain. Beyond the second, there is a warning.
const SAME_DOMAIN: [f64; 2] = [1e-9, 0.02];

impl<const N: usize> Simulation<N> {
    pub(super) fn set_initial_state(&mut self) -> Result<()> {
        let start = self.case.time.start;
        let (profile, known_mass) = match self.case.earlier_run.clone() {
            Some((folder, frame)) => self.earlier_state(&folder, frame)?,
            None => (self.case.initial.in_basis(&self.case.exponents()), None),
        };
        let Sampled { wet, zero, notices } =
            Sampled::new(self.comm, &self.distribution.mesh, &self.model, &profile, start)?;
        // A dry start is normal where something wets it.
        if self.comm.any(!wet.is_empty()) || !self.forcing.acts(&self.model) {
            self.notices.extend(notices);
        }
        self.settle(wet, &[], 0)?;
        let (is_fitted, level) = (self.case.scheme.method != Method::Fem, profile.level(start));
        match is_fitted {
            true => self.fit_where_resolved(|point| Ok(level(point)? > zero))?,
            false => mark_unfitted_front(&self.domain, &mut self.nodes),
        }
        if self.case.projects_initial_data() && self.comm.any(self.nodes.iter().any(Node::is_wet)) {
            let projection = Projection {
                model: &self.model,
                material: &self.material,
                domain: &self.domain,
                is_fitted,
                known_mass,
            };
            let missing = projection.run(&mut self.nodes, &profile.formula(self.model.m, start), start)?;
            if missing.abs() > MUCH_MISSING {
                self.notices.push(format!(
                    "the mesh cannot hold the initial data within their bounds, so the initial mass is off by {:.2}%; \
                     a finer mesh holds narrower features",
                    -100.0 * missing
                ));
            }
        }
        self.nodes.iter_mut().for_each(Node::end_step);
        if let Some((known, mass)) = known_mass.map(|known| (known, self.measures().mass))
            && (mass - known).abs() > MUCH_MISSING * known
        {
            self.notices
                .push(format!("the frame of initial.file has a mass of {known:.6e}, and the first state {mass:.6e}"));
        }
        Ok(())
    }

    /// Moves nodes onto the edge of the data, but for those that start in the monotone zone.
    fn fit_where_resolved(&mut self, is_wet: impl Fn(Point) -> Result<bool>) -> Result<()> {
        let tracking = self.tracking();
        let Self { model, domain, nodes, case, comm, .. } = self;
        let sampled = nodes.clone();
        if tracking != Tracking::Off {
            fit(model, domain, nodes, &is_wet)?;
        }
        if case.scheme.method.has_zone() {
            let peak = domain.peak(model, nodes);
            let zone =
                place_zone((model, domain), nodes, Circumstances::without_loads(tracking, peak), &Default::default())
                    .inside;
            if comm.any(zone.contains(&true)) {
                *nodes = sampled;
                pin(model, domain, nodes, &zone);
                fit(model, domain, nodes, &is_wet)?;
                mark_edge(model, domain, &nodes.clone(), nodes, peak);
            }
        }
        Ok(())
    }

    /// Collective. u in a frame of the results in `folder`, and its mass if that is the same here.
    fn earlier_state(&mut self, folder: &Path, frame: i64) -> Result<(Profile, Option<f64>)> {
        let Profile::U(given) = &self.case.initial else { unreachable!("a start from a file has a dry profile") };
        let within = |error: Error| error.within(&given.key);
        let saved = SavedFrame::open(self.comm, Folder::new(folder), frame).map_err(within)?;
        let (field, measure) = saved.near::<N>(&self.distribution.mesh.points).map_err(within)?;
        let change = (self.distribution.measure / measure - 1.0).abs();
        if change > SAME_DOMAIN[1] {
            self.notices.push(format!("the mesh of initial.file measures {measure:.6e} and this one {:.6e}; u starts at 0 beyond that mesh, and what lies beyond this one is left out", self.distribution.measure));
        }
        let is_alike = change <= SAME_DOMAIN[0] && saved.stores_like(&self.case.resolved);
        let expression = Expression::of_closure(move |point| field.u_at(point));
        Ok((Profile::U(Formula { key: given.key.clone(), expression }), saved.mass().filter(|_| is_alike)))
    }
}
