//! From a TOML file to a validated case.

mod check_data;
mod exponents;
mod mesh_file;
mod profile;
mod queries;
mod read;
mod read_data;
mod read_forcing;
mod read_initial;
mod read_mesh;
mod read_time;
mod reader;
mod settings;
mod terms;

pub(crate) use exponents::Exponents;
pub use profile::{Barenblatt, Profile};
pub use read_mesh::{MeshSource, MeshSpec};
pub(crate) use read_time::GRADED_AT;
pub use settings::Settings;
pub(crate) use terms::{Symmetry, Terms, Well};

use crate::input::data::Data;
use crate::input::expression::Formula;
use crate::mesh::Point;
use crate::petsc::Preset;
use std::collections::BTreeMap;
use std::path::PathBuf;

/// The case that runs when none is given.
pub const BUILT_IN: &str = include_str!("../../../inputs/barenblatt.toml");

/// The key that ties a folder to the batch job that began it.
pub(crate) const SUBMISSION: &str = "versions.submission";

/// Everything that defines a run. Build one with [`Case::new`].
#[derive(Clone, Debug)]
pub struct Case {
    /// 1 if `equation.m` depends on the place.
    pub m: f64,
    pub mesh: MeshSpec,
    pub time: Time,
    /// The case as TOML, with every default filled in.
    pub resolved: toml_edit::DocumentMut,
    /// What the user should know about how the case was read.
    pub notices: Vec<String>,
    /// m, if it depends on the place.
    pub(crate) m_field: Option<Formula>,
    pub(crate) p: f64,
    pub(crate) kappa: Coefficient,
    /// The sum of the source's terms, unless that is 0.
    pub(crate) source: Option<Formula>,
    pub(crate) terms: Terms,
    pub(crate) boundaries: Vec<Boundary>,
    /// The names of the boundaries, then those of the wells, and of the source's terms if it has named ones.
    pub(crate) ports: Vec<String>,
    pub(crate) data: BTreeMap<&'static str, Data>,
    pub(crate) initial: Profile,
    /// The folder and the frame that give the initial data instead. A negative frame counts from the end.
    pub(crate) earlier_run: Option<(PathBuf, i64)>,
    projects_initial_data: bool,
    pub(crate) exact: Option<Profile>,
    pub(crate) scheme: Scheme,
    pub(crate) preset: Preset,
    reuses_factors: bool,
    pub(crate) output: Output,
    probes: Vec<(String, Point)>,
    /// The name that `--submission` gave.
    pub(crate) submission: Option<String>,
}

/// κ or the porosity.
#[derive(Clone, Debug)]
pub enum Coefficient {
    Everywhere(Formula),
    /// Pairs of an index into the mesh's groups and the value in that group.
    ByGroup(Vec<(usize, Formula)>),
}

impl Coefficient {
    pub(crate) fn formulas(&self) -> Vec<&Formula> {
        match self {
            Coefficient::Everywhere(formula) => vec![formula],
            Coefficient::ByGroup(groups) => groups.iter().map(|(_, formula)| formula).collect(),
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
    /// Whether what a bed or a drift carries there leaves. The `formula` is then an inflow of 0.
    pub is_outflow: bool,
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
    pub(crate) max_step: Option<f64>,
    pub(crate) is_steady: bool,
    /// Whether the steps are fixed, and may be shorter after a singular start.
    pub(crate) may_be_graded: bool,
    /// If given, they are shorter after every switch, and this tells whether they are after the start.
    pub(crate) graded_at: Option<bool>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Method {
    Coupled,
    Paper,
    Fem,
    Monotone,
}

impl Method {
    /// Whether some or all of its cells may be monotone.
    pub fn has_zone(self) -> bool {
        matches!(self, Method::Coupled | Method::Monotone)
    }
}

/// What is linear inside a cell.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Basis {
    /// u^m.
    Pressure,
    /// u.
    Density,
}

pub const METHODS: [(&str, Method); 4] =
    [("coupled", Method::Coupled), ("paper", Method::Paper), ("fem", Method::Fem), ("monotone", Method::Monotone)];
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
    pub writes_flux: bool,
}

/// The name of `value` in a table of choices.
pub fn name_of<T: PartialEq>(choices: &[(&'static str, T)], value: T) -> &'static str {
    choices.iter().find(|(_, choice)| *choice == value).map_or("", |(name, _)| name)
}
