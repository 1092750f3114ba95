//! From a TOML file to a validated case.

mod check_data;
mod exponents;
mod mesh_file;
mod profile;
mod read;
mod read_data;
mod read_forcing;
mod read_initial;
mod read_mesh;
mod read_time;
mod reader;
mod recorded;
mod settings;
mod terms;

pub use crate::expression::{Expression, Formula, Place};
pub(crate) use exponents::Exponents;
pub use profile::{Barenblatt, Profile};
pub use read_mesh::{MeshSource, MeshSpec};
pub(crate) use read_time::GRADED_AT;
pub use settings::Settings;
pub(crate) use terms::{Symmetry, Terms, Well};

use crate::petsc::Preset;

/// The case that runs when none is given.
pub const BUILT_IN: &str = include_str!("../../inputs/barenblatt.toml");

/// The key that ties a folder to the batch job that began it.
pub(crate) const SUBMISSION: &str = "versions.submission";

/// Everything that defines a run. Build one with [`Case::new`].
#[derive(Clone, Debug)]
pub struct Case {
    /// 1 if `equation.m` depends on the place.
    pub m: f64,
    pub kappa: Kappa,
    pub source: Option<Formula>,
    pub mesh: MeshSpec,
    pub initial: Profile,
    pub exact: Option<Profile>,
    pub boundaries: Vec<Boundary>,
    pub time: Time,
    pub scheme: Scheme,
    pub preset: Preset,
    pub output: Output,
    /// The case as TOML, with every default filled in.
    pub resolved: toml_edit::DocumentMut,
    /// What the user should know about how the case was read.
    pub notices: Vec<String>,
}

#[derive(Clone, Debug)]
pub enum Kappa {
    Everywhere(Formula),
    /// Pairs of an index into the mesh's groups and kappa in that group.
    ByGroup(Vec<(usize, Formula)>),
}

impl Kappa {
    pub(crate) fn formulas(&self) -> Vec<&Formula> {
        match self {
            Kappa::Everywhere(formula) => vec![formula],
            Kappa::ByGroup(groups) => groups.iter().map(|(_, formula)| formula).collect(),
        }
    }

    /// Whether it depends on u or on t.
    pub(crate) fn varies(&self) -> bool {
        self.formulas().iter().any(|formula| formula.expression.depends_on_u() || formula.expression.depends_on_time())
    }
}

#[derive(Clone, Debug)]
pub struct Boundary {
    /// An index into the mesh's groups.
    pub group: usize,
    pub condition: Condition,
    pub formula: Formula,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Condition {
    /// u is given.
    Value,
    /// The mass that enters is given, per unit of time and of boundary measure. It may depend on u.
    Inflow,
}

#[derive(Clone, Copy, Debug)]
pub struct Time {
    pub start: f64,
    pub end: f64,
    /// A fixed step size; without one, steps adapt.
    pub step: Option<f64>,
    pub theta: f64,
    /// The error allowed in one adaptive step, relative to the mass.
    pub tolerance: f64,
    /// How many cells the front may cross in one adaptive step.
    pub front_cells: f64,
    /// Whether theta may rise towards 1 where the solution would ring.
    pub damping: bool,
    pub smallest_step: f64,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Method {
    Coupled,
    Paper,
    Fem,
}

/// What is linear inside a cell.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Basis {
    /// u^m.
    Pressure,
    /// u.
    Density,
}

pub const METHODS: [(&str, Method); 3] = [("coupled", Method::Coupled), ("paper", Method::Paper), ("fem", Method::Fem)];
/// [`Method`] is public and can gain no variant. This one is `Coupled` with no node on the front.
const MONOTONE: &str = "monotone";
pub const BASES: [(&str, Basis); 2] = [("pressure", Basis::Pressure), ("density", Basis::Density)];

#[derive(Clone, Copy, Debug)]
pub struct Scheme {
    pub method: Method,
    pub basis: Basis,
    /// The residual of a step, relative to the mass.
    pub tolerance: f64,
    pub max_iterations: u32,
}

#[derive(Clone, Copy, Debug)]
pub struct Output {
    pub frames: u64,
    /// Whether steps are shortened to land on frame times. If not, a frame follows the first step past its time.
    pub exact_times: bool,
    /// Wall-clock seconds between checkpoints.
    pub checkpoint_interval: f64,
}

/// The name of `value` in a table of choices.
pub fn name_of<T: PartialEq>(choices: &[(&'static str, T)], value: T) -> &'static str {
    choices.iter().find(|(_, choice)| *choice == value).map_or("", |(name, _)| name)
}
