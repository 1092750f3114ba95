//! What each cell is made of. Every coefficient is constant in a cell, and stays with it as it moves.

use super::Domain;
use crate::input::case::{Case, Coefficient, Symmetry, Terms};
use crate::input::expression::Formula;
use crate::mesh::geometry::{Simplex, centroid, combine, describe, scale, spacing};
use crate::mesh::{Blueprint, LocalMesh, Point};
use crate::numerics::rule;
use crate::parallel::{Error, Result};
use crate::problem::physics::{Ground, Law};
use std::array::from_fn;
use std::sync::Arc;

/// K may differ from its transpose, and x from the axis, by this share.
const ROUNDING: f64 = 1e-9;

/// A positive coefficient, by the label of a cell.
#[derive(Clone, Debug)]
struct ByLabel {
    formulas: Vec<Option<Formula>>,
    by_group: bool,
    /// The time at which one that varies is taken.
    start: f64,
}

impl ByLabel {
    /// Refuses a table that leaves a cell without a value, or gives it two.
    fn new<const N: usize>(key: &str, given: &Coefficient, start: f64, blueprint: &dyn Blueprint<N>) -> Result<Self> {
        let labels = blueprint.labels();
        let table = match given {
            Coefficient::Everywhere(formula) => {
                return Ok(Self { formulas: vec![Some(formula.clone()); labels.count()], by_group: false, start });
            }
            Coefficient::ByGroup(table) => table,
        };
        let mut formulas = vec![None; labels.count()];
        for label in blueprint.labels_in_use().0 {
            let groups = labels.groups_of(label);
            let mut given = table.iter().filter(|(group, _)| groups.contains(group)).map(|(_, formula)| formula);
            let first = given.next().ok_or_else(|| {
                let cells = groups
                    .first()
                    .map_or("no physical group".into(), |&g| format!("group `{}`", labels.groups[g].title()));
                Error::input(format!("{key} gives no value for the cells in {cells}"))
            })?;
            if let Some(second) = given.find(|other| other.expression != first.expression) {
                return Err(Error::input(format!(
                    "{} and {} give two values for the same cells",
                    first.key, second.key
                )));
            }
            formulas[label as usize] = Some(first.clone());
        }
        Ok(Self { formulas, by_group: true, start })
    }

    fn at(&self, label: u32, point: Point) -> Result<f64> {
        let Some(formula) = &self.formulas[label as usize] else { return Ok(f64::NAN) };
        if formula.expression.depends_on_u() || formula.expression.depends_on_time() {
            // It only sets a scale, which the law then corrects.
            let values = [0.0, 1.0].map(|u| formula.at_u(point, self.start, u).unwrap_or(0.0));
            return Ok(values.into_iter().find(|&value| value > 0.0).unwrap_or(1.0));
        }
        match formula.at(point, 0.0)? {
            value if value > 0.0 => Ok(value),
            value => Err(formula.refuse(point, 0.0, &format!("must be greater than 0 (positive), but is {value}"))),
        }
    }
}

/// What a region's cells and nodes are made of, beside κ. A case with none of these terms has none.
#[derive(Debug)]
pub struct Medium {
    pub cells: Vec<Ground>,
    /// By node: b at X0, if there is a bed, and the node's share of the pore volume.
    pub beds: Vec<f64>,
    pub capacities: Vec<f64>,
    pub law: Option<Arc<Law>>,
    /// m by cell; empty unless it varies.
    pub exponents: Vec<f64>,
}

#[derive(Clone, Debug)]
pub struct Material {
    kappa: ByLabel,
    porosity: Option<ByLabel>,
    law: Option<Arc<Law>>,
    pub case: Arc<Case>,
    /// The time that the drift is taken at.
    time: f64,
}

impl Material {
    /// Refuses a table that leaves a cell without kappa or porosity, or gives it two.
    pub fn new<const N: usize>(case: Arc<Case>, blueprint: &dyn Blueprint<N>) -> Result<Self> {
        let (kappa, terms) = (ByLabel::new("equation.kappa", &case.kappa, case.time.start, blueprint)?, &case.terms);
        let porosity = terms.porosity.as_ref().map(|given| ByLabel::new("equation.porosity", given, 0.0, blueprint));
        let kappas = if case.kappa.varies() { kappa.formulas.clone() } else { Vec::new() };
        let law = case.has_law().then(|| Arc::new(Law::new(case.exponents(), kappas)));
        Ok(Self { kappa, law, porosity: porosity.transpose()?, time: case.time.start, case })
    }

    pub fn is_by_group(&self) -> bool {
        self.kappa.by_group || self.porosity.as_ref().is_some_and(|porosity| porosity.by_group)
    }

    /// kappa at a point of a cell with this label.
    pub fn at(&self, label: u32, point: Point) -> Result<f64> {
        self.kappa.at(label, point)
    }

    /// kappa is constant in a cell: its value at the undeformed centroid.
    pub fn in_cell<const N: usize>(&self, mesh: &LocalMesh<N>, cell: usize) -> Result<f64> {
        let label = mesh.materials[cell];
        let constant = self.kappa.formulas[label as usize].as_ref().and_then(|formula| formula.expression.constant());
        constant.map_or_else(|| self.at(label, centroid(&mesh.corners(cell))), Ok)
    }

    /// kappa at a node, for output: the value in its cell of lowest id where kappa jumps or fails at the node itself.
    pub fn at_node<const N: usize>(&self, mesh: &LocalMesh<N>, node: usize) -> f64 {
        let Some(cell) = mesh.cells_of_nodes.of(node).min_by_key(|&cell| mesh.cell_ids[cell]) else { return 0.0 };
        self.at(mesh.materials[cell], mesh.points[node]).or_else(|_| self.in_cell(mesh, cell)).unwrap_or(f64::NAN)
    }

    /// The mass of a u of 1 in a unit of the mesh's measure.
    pub fn storage_at(&self, label: u32, point: Point) -> Result<f64> {
        let porosity = self.porosity.as_ref().map_or(Ok(1.0), |porosity| porosity.at(label, point))?;
        Ok(porosity * self.case.terms.symmetry.weight(point))
    }

    /// Whether [`Material::storage_at`] is certain to be constant in each cell.
    pub fn stores_evenly(&self) -> bool {
        let mut formulas = self.porosity.iter().flat_map(|porosity| porosity.formulas.iter().flatten());
        self.case.terms.symmetry == Symmetry::None && formulas.all(|formula| formula.expression.constant().is_some())
    }

    fn is_plain(&self) -> bool {
        self.case.terms.of_the_ground().next().is_none() && self.law.is_none()
    }

    /// Refuses a coefficient that is not valid in some cell.
    pub fn check<const N: usize>(&self, mesh: &LocalMesh<N>) -> Result<()> {
        let rule = rule(N, 2);
        (0..mesh.cells.len()).try_for_each(|cell| {
            self.in_cell(mesh, cell)?;
            self.exponent(mesh, cell).transpose()?;
            if self.is_plain() { Ok(()) } else { self.ground(mesh, cell, &rule).map(drop) }
        })
    }

    /// m at the centroid, if it varies.
    fn exponent<const N: usize>(&self, mesh: &LocalMesh<N>, cell: usize) -> Option<Result<f64>> {
        let exponents = &self.law.as_ref()?.exponents;
        let (field, centre) = (exponents.field.as_ref()?, centroid(&mesh.corners(cell)));
        Some(
            field
                .at(centre, 0.0)
                .and_then(|m| exponents.fault(m).map_or(Ok(m), |fault| Err(field.refuse(centre, self.time, &fault)))),
        )
    }

    pub fn medium<const N: usize>(&self, mesh: &LocalMesh<N>) -> Result<Option<Medium>> {
        if self.is_plain() {
            return Ok(None);
        }
        let (rule, mut capacities) = (rule(N, 2), vec![0.0; mesh.ids.len()]);
        let cells: Vec<Ground> =
            (0..mesh.cells.len()).map(|cell| self.ground(mesh, cell, &rule)).collect::<Result<_>>()?;
        for (cell, ground) in cells.iter().enumerate() {
            let share = ground.porosity * Simplex::new(&mesh.corners(cell)).measure / N as f64;
            mesh.nodes_of(cell).into_iter().for_each(|node| capacities[node] += share);
        }
        let beds = self.case.terms.bed.iter().flat_map(|bed| mesh.points.iter().map(|&point| bed.at(point, 0.0)));
        let exponents = (0..mesh.cells.len()).map_while(|cell| self.exponent(mesh, cell)).collect::<Result<_>>()?;
        Ok(Some(Medium { cells, law: self.law.clone(), exponents, beds: beds.collect::<Result<_>>()?, capacities }))
    }

    /// φ and the body's measure are means by the `rule`, and K and w are taken at the centroid.
    fn ground<const N: usize>(&self, mesh: &LocalMesh<N>, cell: usize, rule: &[([f64; N], f64)]) -> Result<Ground> {
        let (corners, Terms { symmetry, bed, .. }) = (mesh.corners(cell), &self.case.terms);
        let (mut ground, centre) = (Ground::default(), centroid(&corners));
        let beyond_axis = corners.iter().find(|corner| corner[0] < -ROUNDING * centre[0].abs());
        if let Some(&corner) = beyond_axis.filter(|_| *symmetry != Symmetry::None) {
            let place = describe::<N>(corner);
            return Err(Error::input(format!(
                "mesh.symmetry makes x a radius, which cannot be negative, but the mesh has a node at {place}"
            )));
        }
        for (shape, share) in rule {
            ground.weight += share * symmetry.weight(combine(shape, &corners));
            ground.porosity += share * self.storage_at(mesh.materials[cell], combine(shape, &corners))?;
        }
        ground.size = spacing::<N>(Simplex::new(&corners).measure);
        ground.tensor = self.tensor::<N>(centre)?.map(|row| scale(ground.weight, row));
        ground.drift = scale(ground.weight, self.drift(centre)?);
        if let Some(bed) = bed {
            let (simplex, mut heights) = (Simplex::new(&corners), [0.0; N]);
            for j in 0..N {
                heights[j] = bed.at(corners[j], 0.0)?;
            }
            ground.bed_slope = scale(1.0 / simplex.measure, simplex.gradient_of(&heights));
        }
        Ok(ground)
    }

    pub fn tensor<const N: usize>(&self, point: Point) -> Result<[Point; 3]> {
        let mut k: [Point; 3] = from_fn(|i| from_fn(|j| f64::from(i == j)));
        for (i, row) in self.case.terms.anisotropy.iter().enumerate() {
            for (j, formula) in row.iter().enumerate() {
                k[i][j] = formula.at(point, 0.0)?;
            }
        }
        let Some(formula) = self.case.terms.anisotropy.iter().flatten().next() else { return Ok(k) };
        let is_symmetric =
            (0..3).all(|i| (0..i).all(|j| (k[i][j] - k[j][i]).abs() <= ROUNDING * (k[i][i] * k[j][j]).abs().sqrt()));
        let minor = |i: usize, j: usize| k[0][i] * k[1][j] - k[0][j] * k[1][i];
        let determinant = k[2][0] * minor(1, 2) - k[2][1] * minor(0, 2) + k[2][2] * minor(0, 1);
        if is_symmetric && k[0][0] > 0.0 && minor(0, 1) > 0.0 && determinant > 0.0 {
            return Ok(k);
        }
        let found: Vec<&[f64]> = k[..N - 1].iter().map(|row| &row[..N - 1]).collect();
        Err(formula.refuse(point, 0.0, &format!("must be symmetric and positive definite, but is {found:?}")))
    }

    fn drift(&self, point: Point) -> Result<Point> {
        let component =
            |axis: usize| self.case.terms.drift.get(axis).map_or(Ok(0.0), |formula| formula.at(point, self.time));
        Ok([component(0)?, component(1)?, component(2)?])
    }

    /// Gives the `domain`, and those made from now on, the drift at `time`.
    pub fn set_drift<const N: usize>(&mut self, time: f64, domain: &mut Domain<N>) -> Result<()> {
        self.time = time;
        let cells = domain.medium.iter_mut().flat_map(|medium| &mut medium.cells);
        for (cell, ground) in cells.enumerate() {
            ground.drift = scale(ground.weight, self.drift(centroid(&domain.region.mesh.corners(cell)))?);
        }
        Ok(())
    }
}
