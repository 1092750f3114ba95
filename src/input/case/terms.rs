//! The terms that real ground adds to the equation: porosity, anisotropy, a bed, a drift, symmetry and wells.

use super::reader::Reader;
use super::{Coefficient, MeshSpec};
use crate::input::expression::{Expression, Formula, VARIABLES};
use crate::mesh::Point;
use crate::parallel::Result;
use std::f64::consts::PI;
use toml_edit::Value;

const SYMMETRIES: [(&str, Symmetry); 3] =
    [("none", Symmetry::None), ("axial", Symmetry::Axial), ("spherical", Symmetry::Spherical)];

/// x is the radius of a body that the mesh is a section of. The number is that of the dimensions that the body adds.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) enum Symmetry {
    #[default]
    None = 0,
    Axial = 1,
    Spherical = 2,
}

impl Symmetry {
    /// The body's measure for each unit of the mesh's at this point.
    #[inline]
    pub fn weight(self, [x, ..]: Point) -> f64 {
        match self {
            Symmetry::None => 1.0,
            Symmetry::Axial => 2.0 * PI * x,
            Symmetry::Spherical => 4.0 * PI * x * x,
        }
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Well {
    /// Where its place was given, for messages.
    pub key: String,
    pub at: Point,
    pub rate: Formula,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Terms {
    pub porosity: Option<Coefficient>,
    /// K, by rows. Like the drift and the wells, it is empty if not given.
    pub anisotropy: Vec<Vec<Formula>>,
    pub bed: Option<Formula>,
    pub drift: Vec<Formula>,
    pub symmetry: Symmetry,
    pub wells: Vec<Well>,
    /// `equation.source` if it is given, and then the named terms.
    pub sources: Vec<Formula>,
}

impl Terms {
    pub fn has_unsteady_drift(&self) -> bool {
        self.drift.iter().any(|component| component.expression.depends_on_time())
    }

    /// Whether a bed or a drift carries u along.
    pub fn is_advective(&self) -> bool {
        self.bed.is_some() || !self.drift.is_empty()
    }

    /// The keys of the terms that change the flux or the storage.
    pub fn of_the_ground(&self) -> impl Iterator<Item = &'static str> {
        let terms = [
            ("equation.porosity", self.porosity.is_some()),
            ("equation.anisotropy", !self.anisotropy.is_empty()),
            ("equation.bed", self.bed.is_some()),
            ("equation.drift", !self.drift.is_empty()),
            ("mesh.symmetry", self.symmetry != Symmetry::None),
        ];
        terms.into_iter().filter_map(|(key, is_given)| is_given.then_some(key))
    }
}

impl Reader<'_> {
    pub(super) fn symmetry(&mut self, mesh: &MeshSpec) -> Result<Symmetry> {
        let Some(entry) = self.settings.get("mesh.symmetry") else { return Ok(Symmetry::None) };
        match self.choice("mesh.symmetry", Symmetry::None, &SYMMETRIES)? {
            symmetry if mesh.dimension() + symmetry as usize <= 3 => Ok(symmetry),
            _ => Err(entry.error(format!(
                "axial needs a 1D or 2D mesh and spherical a 1D one, but this is {}D",
                mesh.dimension()
            ))),
        }
    }

    /// Also makes `bed` a name in the expressions that follow.
    pub(super) fn bed(&mut self) -> Result<Option<Formula>> {
        let bed = self.settings.get("equation.bed").map(|entry| self.formula(entry, &VARIABLES[..3])).transpose()?;
        self.define("bed", &bed.as_ref().map_or(Expression::number(0.0), |bed| bed.expression.clone()));
        Ok(bed)
    }

    pub(super) fn terms(&mut self, mesh: &MeshSpec, bed: Option<Formula>) -> Result<Terms> {
        let bed = bed.filter(|bed| bed.expression.constant().is_none());
        let (space, space_time, dimension) = (&VARIABLES[..3], &VARIABLES[..4], mesh.dimension());
        let mut terms = Terms { symmetry: self.symmetry(mesh)?, bed, ..Terms::default() };
        terms.porosity = match self.settings.below("equation.porosity").next() {
            Some(entry) if entry.path.len() > 2 => Some(self.by_group("equation.porosity", mesh)?),
            Some(entry) => Some(Coefficient::Everywhere(self.positive_formula(entry)?)),
            None => None,
        };
        if let Some(entry) = self.settings.get("equation.anisotropy") {
            let rows = entry.value.as_ref().and_then(Value::as_array).map(|rows| rows.iter().map(Some).collect());
            let rows: Vec<Option<&Value>> = rows.unwrap_or(vec![entry.value.as_ref()]);
            if rows.len() != dimension {
                return Err(entry.error(format!("has {} rows, but the mesh has {dimension} dimensions", rows.len())));
            }
            let rows = rows.into_iter().map(|row| self.formulas(entry, row, dimension, space));
            let recorded: Vec<Value>;
            (terms.anisotropy, recorded) = rows.collect::<Result<_>>()?;
            self.record(["equation", "anisotropy"], Value::from_iter(recorded));
        }
        if let Some(entry) = self.settings.get("equation.drift") {
            let (drift, recorded) = self.formulas(entry, entry.value.as_ref(), dimension, space_time)?;
            self.record(["equation", "drift"], recorded);
            if drift.iter().any(|component| component.expression.constant() != Some(0.0)) {
                terms.drift = drift;
            }
        }
        terms.wells = self.wells(dimension, terms.bed.as_ref())?;
        terms.sources = self.sources()?;
        Ok(terms)
    }
}
