//! The conditions on the walls: where u is given, and the integrals of an inflow over the facets.

use super::Forcing;
use super::leaks::{Leaks, Spot};
use super::outflow::Outlet;
use super::source::{AIM, ROUNDING, SOME_U};
use crate::input::case::{Boundary, Condition, Symmetry};
use crate::mesh::geometry::{Simplex, combine, norm};
use crate::mesh::{Facet, LocalMesh, Point};
use crate::parallel::{Comm, Result};
use crate::problem::cubature::{Integrand, Sample, moment};
use crate::problem::{Domain, Model};

use std::array::from_fn;
use std::collections::BTreeMap;

impl<const N: usize> Forcing<N> {
    /// The corners of each facet of a boundary, with the first one repeated at the end.
    pub(super) fn simplices<'a>(
        &'a self,
        mesh: &'a LocalMesh<N>,
        wanted: &'a Boundary,
    ) -> impl Iterator<Item = [Point; N]> {
        let facets = self.facets(mesh, wanted.condition).filter(|(_, boundary)| boundary.group == wanted.group);
        facets.map(|(facet, _)| corners_of(mesh, facet))
    }

    fn facets<'a>(
        &'a self,
        mesh: &'a LocalMesh<N>,
        wanted: Condition,
    ) -> impl Iterator<Item = (&'a Facet, &'a Boundary)> {
        let facets = if self.boundaries.is_empty() { &[][..] } else { &mesh.facets };
        let walls = facets.iter().filter(|facet| facet.is_wall);
        walls
            .filter_map(|facet| Some((facet, &self.boundaries[self.by_label[facet.label as usize]?])))
            .filter(move |(_, boundary)| boundary.condition == wanted)
    }

    /// For each owned node where u is given: its condition, and its neighbours along that boundary.
    /// Where two such boundaries meet, the group that comes first in the mesh wins.
    pub fn prescribed<'a>(&'a self, mesh: &'a LocalMesh<N>) -> BTreeMap<usize, (&'a Boundary, Vec<usize>)> {
        let mut nodes = BTreeMap::new();
        for (facet, boundary) in self.facets(mesh, Condition::Value) {
            for node in mesh.facet_nodes(facet).filter(|&node| node < mesh.owned) {
                let (first, along) = nodes.entry(node).or_insert((boundary, Vec::new()));
                *first = if boundary.group < first.group { boundary } else { first };
                along.extend(mesh.facet_nodes(facet).filter(|&other| other != node));
            }
        }
        nodes
    }

    /// Collective. Warnings of conditions on the axis of symmetry, which has no area.
    pub fn on_the_axis(&self, comm: Comm, model: &Model<N>, mesh: &LocalMesh<N>) -> Vec<String> {
        let warning = |boundary: &Boundary| {
            let is_on_axis =
                |corners: [Point; N]| corners.iter().all(|corner| corner[0].abs() <= 1e-12 * norm(*corner));
            let [on, off] =
                [true, false].map(|on| self.simplices(mesh, boundary).any(|corners| is_on_axis(corners) == on));
            let ([on, off], key) = (comm.max([on, off].map(f64::from)), &boundary.formula.key);
            let effect = match boundary.condition {
                Condition::Value => {
                    "the mass that passes there depends on the cells' size, and tends to 0 as they shrink"
                }
                Condition::Inflow if off == 0.0 && boundary.formula.expression.constant() != Some(0.0) => {
                    "nothing enters"
                }
                Condition::Inflow => return None,
            };
            (on > 0.0).then(|| format!("{key} lies on the axis of symmetry, which has no area, so {effect}. Use a well, or start the mesh at a radius above 0"))
        };
        self.boundaries.iter().filter(|_| model.symmetry != Symmetry::None).filter_map(warning).collect()
    }

    /// The owned nodes where the given value is positive at `time`.
    pub fn wetted(&self, mesh: &LocalMesh<N>, time: f64) -> Result<Vec<u32>> {
        let mut nodes = Vec::new();
        for (node, (boundary, _)) in self.prescribed(mesh) {
            nodes.extend((boundary.formula.at(mesh.points[node], time)? > 0.0).then_some(node as u32));
        }
        Ok(nodes)
    }

    /// A rule on a facet whose weights add up to its measure on the whole body, with the inflow at u = 0.
    fn facet_rule(
        &self,
        model: &Model<N>,
        mesh: &LocalMesh<N>,
        facet: &Facet,
        integrand: &Integrand,
    ) -> Result<Vec<Sample<N>>> {
        let (&Integrand { formula, time, .. }, corners) = (integrand, corners_of(mesh, facet));
        let inward = Simplex::new(&mesh.corners(facet.cell as usize)).gradients[facet.opposite as usize];
        // An inflow that depends on u may show its features only at some u.
        let at_some_u = formula.expression.depends_on_u().then(|| formula.with(formula.expression.with_u(SOME_U)));
        let featured = at_some_u
            .and_then(|formula| self.on_facets.adapt(&Integrand { formula: &formula, ..*integrand }, &corners).ok());
        let is_at_zero = featured.is_none();
        let (mut samples, _) = featured.map_or_else(|| self.on_facets.adapt(integrand, &corners), Ok)?;
        for sample in &mut samples {
            let point = combine(&sample.shape, &corners);
            sample.weight *= (N - 1) as f64 * norm(inward) * model.symmetry.weight(point);
            sample.value = if is_at_zero { sample.value } else { formula.at(point, time)? };
        }
        Ok(samples)
    }

    /// Adds the inflows that depend on u at this `time`, and the free outflows.
    pub(super) fn add_wall_leaks(
        &self,
        model: &Model<N>,
        domain: &Domain<N>,
        time: f64,
        leaks: &mut Leaks,
    ) -> Result<()> {
        let mesh = domain.mesh();
        for (port, (&Boundary { ref formula, group, is_outflow, .. }, watch)) in
            self.boundaries.iter().zip(&self.boundary_watches).enumerate()
        {
            if !is_outflow && !formula.expression.depends_on_u() {
                continue;
            }
            let (integrand, index) =
                (Integrand { formula, time, peak: watch.peak, aim: AIM, typical: 0.0 }, leaks.formulas.len());
            for (facet, _) in self.facets(mesh, Condition::Inflow).filter(|(_, boundary)| boundary.group == group) {
                let corners = corners_of(mesh, facet);
                let mut add = |spot: Spot, shares: [f64; N]| {
                    for (node, share) in mesh.facet_nodes(facet).zip(shares).filter(|&(node, _)| node < mesh.owned) {
                        leaks.walls.entry(node).or_default().0.push(Spot { measure: spot.measure * share, ..spot });
                    }
                };
                if !is_outflow {
                    for Sample { shape, weight, .. } in self.facet_rule(model, mesh, facet, &integrand)? {
                        add(
                            Spot { formula: index, point: combine(&shape, &corners), measure: weight, outlet: None },
                            shape,
                        );
                    }
                } else if let outlet @ Some(_) = Outlet::new(model, domain, facet, &corners[..N - 1]) {
                    add(Spot { formula: index, point: Outlet::place(domain, facet), measure: 1.0, outlet }, [1.0; N]);
                }
            }
            leaks.formulas.push((port, formula.clone()));
        }
        Ok(())
    }

    /// Tells `add` each owned node of each facet, its inflow in a unit of time, and its share of the facet.
    pub(super) fn add_inflow(
        &self,
        model: &Model<N>,
        mesh: &LocalMesh<N>,
        wanted: &Boundary,
        integrand: &Integrand,
        mut add: impl FnMut(usize, f64, f64),
    ) -> Result<()> {
        for (facet, _) in self.facets(mesh, Condition::Inflow).filter(|(_, boundary)| boundary.group == wanted.group) {
            let samples = self.facet_rule(model, mesh, facet, integrand)?;
            let measure: f64 = samples.iter().map(|sample| sample.weight).sum();
            for (corner, node) in mesh.facet_nodes(facet).enumerate().filter(|&(_, node)| node < mesh.owned) {
                let moment = moment(&samples, corner);
                if moment.abs() > ROUNDING * integrand.peak * measure {
                    add(node, moment, measure / (N - 1) as f64);
                }
            }
        }
        Ok(())
    }
}

fn corners_of<const N: usize>(mesh: &LocalMesh<N>, facet: &Facet) -> [Point; N] {
    from_fn(|j| mesh.facet_nodes(facet).cycle().nth(j).map_or([0.0; 3], |node| mesh.points[node]))
}
