//! Parts of the solver that are built straight from a [`Case`], and not from the problem that it states.

use crate::case::Case;
use crate::forcing::Forcing;
use crate::mesh::geometry::ORIGIN;
use crate::mesh::{Blueprint, Point};
use crate::parallel::Result;
use crate::problem::{Material, Model, Problem};
use crate::scheme::Schedule;

impl Case {
    /// `equation.drift`, if it is a constant other than 0.
    pub fn drift(&self) -> Option<Point> {
        let numbers = self.resolved.get("equation")?.get("drift")?.as_array()?;
        let numbers: Vec<f64> = numbers.iter().map(toml_edit::Value::as_float).collect::<Option<_>>()?;
        Some(std::array::from_fn(|axis| numbers.get(axis).copied().unwrap_or(0.0))).filter(|&drift| drift != ORIGIN)
    }
}

impl<const N: usize> Model<N> {
    /// # Panics
    ///
    /// If the case's `resolved` table has been changed so that it is not valid.
    pub fn new(case: &Case) -> Self {
        Self::of(Problem::new(case).unwrap_or_else(|error| panic!("{error}")))
    }
}

impl Material {
    /// Refuses a table that leaves a cell without kappa or porosity, or gives it two.
    pub fn new<const N: usize>(case: &Case, blueprint: &dyn Blueprint<N>) -> Result<Self> {
        Self::of(Problem::new(case)?, blueprint)
    }
}

impl<const N: usize> Forcing<N> {
    /// Refuses a condition on a group that is not on the boundary, and two conditions on one facet.
    pub fn new(case: &Case, blueprint: &dyn Blueprint<N>) -> Result<Self> {
        Self::of(&*Problem::new(case)?, blueprint)
    }
}

impl Schedule {
    pub fn new(case: &Case) -> Self {
        Self::of(case.m, case.time, case.max_step(), case.output)
    }
}
