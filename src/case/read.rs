//! Checks the settings, table by table, and builds the case.

use super::reader::{ANY, COUNT, POSITIVE, Reader, Rule};
use super::*;
use crate::expression::VARIABLES;
use crate::mesh::Point;
use crate::parallel::{Error, NOTE, Result};

const SPACE: [&str; 3] = ["x", "y", "z"];
const SPACE_TIME: [&str; 4] = ["x", "y", "z", "t"];
const PRESETS: [(&str, Preset); 3] =
    [("mumps", Preset::Mumps), ("multigrid", Preset::Multigrid), ("amg", Preset::Multigrid)];

const NOT_NEGATIVE: Rule = (|x| x >= 0.0, "0 or more");
const FRACTION: Rule = (|x| (0.0..=1.0).contains(&x), "between 0 and 1");
const TOLERANCE: Rule = (|x| x > 0.0 && x < 1.0, "greater than 0 and less than 1");
const ITERATIONS: Rule = (|x| (1.0..=1e6).contains(&x) && x.fract() == 0.0, "a whole number from 1 to 1000000");

impl Case {
    /// Checks every key, reads the mesh file if there is one, and fills in the defaults.
    pub fn new(settings: &Settings) -> Result<Self> {
        let mut reader = Reader::new(settings);
        reader.read_data()?;
        let m = reader.real("equation.m", None, POSITIVE)?;
        reader.constants.push(("m", m));
        let everywhere = reader.kappa_everywhere()?;
        let mesh = reader.mesh()?;
        let kappa = everywhere
            .map_or_else(|| reader.by_group("equation.kappa", &mesh), |formula| Ok(Kappa::Everywhere(formula)))?;
        let initial = reader.initial(m, &mesh)?;
        let source = settings.get("equation.source").map(|entry| reader.formula(entry, &VARIABLES));
        let source = source.transpose()?.filter(|source| source.expression.constant() != Some(0.0));
        let terms = reader.terms(&mesh)?;
        let boundaries = reader.boundaries(&mesh)?;
        let mut exact = reader.profile("exact")?;
        if let (None, Profile::Barenblatt(_)) = (&exact, &initial) {
            let is_left_alone = boundaries.iter().all(|side| side.formula.expression.constant() == Some(0.0));
            let is_plain = terms.of_the_ground().all(|key| key == "mesh.symmetry") && terms.wells.is_empty();
            if source.is_none() && is_plain && is_left_alone {
                exact = Some(initial.clone());
            } else {
                let notice = "the ground, a source or a boundary condition changes the Barenblatt solution; \
                              give [exact] for error norms";
                reader.notices.push(format!("{NOTE}{notice}"));
            }
        }
        let time = reader.time(&initial)?;
        let scheme = reader.scheme()?;
        let leak = boundaries.iter().find(|boundary| boundary.formula.expression.depends_on_u());
        let mut beyond_paper = terms.of_the_ground().chain((!terms.wells.is_empty()).then_some("wells"));
        if scheme.method == Method::Paper {
            let refusal = |place: &str, term: &str| {
                Error::input(format!("{place}: the paper method has no {term}; use coupled, monotone or fem"))
            };
            if let Some((key, entry)) = beyond_paper.find_map(|key| Some((key, settings.below(key).next()?))) {
                return Err(refusal(&entry.place(), key.rsplit('.').next().unwrap_or(key)));
            } else if let Some(leak) = leak {
                return Err(refusal(&leak.formula.key, "inflow that depends on u"));
            }
        }
        let rates = terms.wells.iter().map(|well| &well.rate);
        let walls = boundaries.iter().map(|boundary| &boundary.formula);
        reader.check_series(walls.chain(&source).chain(&terms.drift).chain(rates), time)?;
        [&kappa].into_iter().chain(&terms.porosity).for_each(|coefficient| reader.check_zones(coefficient));
        reader.flag("initial.projection", scheme.method != Method::Paper)?;
        reader.flag("time.graded_start", scheme.method != Method::Paper)?;
        let preset = reader.choice("solver.preset", Preset::Mumps, &PRESETS)?;
        reader.flag("solver.reuse_factors", true)?;
        if let Some(entry) = settings.get(SUBMISSION) {
            reader.record(SUBMISSION.split('.'), Reader::text(entry)?);
        }
        let output = reader.output(&time)?;
        for probe in settings.below("output.probes").filter(|entry| entry.path.len() > 2) {
            reader.numbers(probe, mesh.dimension())?;
        }
        let Reader { resolved, notices, .. } = reader;
        Ok(Self { m, kappa, source, mesh, initial, exact, boundaries, time, scheme, preset, output, resolved, notices })
    }

    /// The case in a TOML text, with paths relative to the working directory.
    pub fn from_toml(text: &str) -> Result<Self> {
        Self::new(&Settings::from_toml(text)?)
    }

    /// Like [`Case::new`], with u at the start given by a function of x, y and z in the place of the `[initial]` data.
    /// Its negative values count as 0. It is only sampled, so it must not hide features within a cell.
    pub fn with_initial(settings: &Settings, u: impl Fn(Point) -> f64 + Send + Sync + 'static) -> Result<Self> {
        let mut settings = settings.clone();
        settings.set("initial.u=0")?;
        let mut case = Self::new(&settings)?;
        case.resolved["initial"]["u"] = toml_edit::value("a function of the calling program");
        case.initial =
            Profile::U(Formula { key: "the initial function".into(), expression: Expression::of_closure(u) });
        Ok(case)
    }
}

impl Reader<'_> {
    pub(super) fn positive_formula(&mut self, entry: &settings::Entry) -> Result<Formula> {
        let formula = self.formula(entry, &SPACE)?;
        match formula.expression.constant() {
            Some(kappa) if kappa <= 0.0 => Err(entry.error(format!("must be {}, but is {kappa}", POSITIVE.1))),
            _ => Ok(formula),
        }
    }

    /// `None` if kappa is a table, which needs the mesh.
    fn kappa_everywhere(&mut self) -> Result<Option<Formula>> {
        const KEY: &str = "equation.kappa";
        let formula = match self.settings.below(KEY).next() {
            Some(entry) if entry.path.len() > 2 => return Ok(None),
            Some(entry) => self.positive_formula(entry)?,
            None => Formula { key: KEY.into(), expression: Expression::number(self.real(KEY, Some(1.0), ANY)?) },
        };
        self.constants.extend(formula.expression.constant().map(|kappa| ("kappa", kappa)));
        Ok(Some(formula))
    }

    /// A positive coefficient that the table at `key` gives by group.
    pub(super) fn by_group(&mut self, key: &'static str, mesh: &MeshSpec) -> Result<Kappa> {
        let groups = self
            .settings
            .below(key)
            .map(|entry| Ok((mesh.group(entry, &entry.path[2], mesh.dimension())?, self.positive_formula(entry)?)));
        groups.collect::<Result<_>>().map(Kappa::ByGroup)
    }

    fn profile(&mut self, table: &str) -> Result<Option<Profile>> {
        let (u, power) = (format!("{table}.u"), format!("{table}.u_pow_m"));
        let Some(key) = self.one_of(&[&u, &power])? else { return Ok(None) };
        let formula = self.formula(self.required(key)?, &SPACE_TIME)?;
        Ok(Some(if key == u { Profile::U(formula) } else { Profile::UPowM(formula) }))
    }

    fn initial(&mut self, m: f64, mesh: &MeshSpec) -> Result<Profile> {
        if self.one_of(&["initial.barenblatt", "initial.u", "initial.u_pow_m"])? != Some("initial.barenblatt") {
            let missing = format!("{}: [initial] needs one of barenblatt, u and u_pow_m", self.settings.name);
            return self.profile("initial")?.ok_or(Error::input(missing));
        }
        let radius = self.real("initial.barenblatt.radius", None, POSITIVE)?;
        let entry = self.required("initial.barenblatt.radius")?;
        let Some(&(_, kappa)) = self.constants.iter().find(|(name, _)| *name == "kappa") else {
            return Err(entry.error("the Barenblatt solution needs a constant kappa; give u_pow_m instead"));
        };
        let mut center = [0.0; 3];
        if self.settings.get("initial.barenblatt.center").is_some() {
            center = self.point("initial.barenblatt.center", mesh.dimension())?;
        }
        self.record(
            ["initial", "barenblatt", "center"],
            toml_edit::Value::from_iter(center[..mesh.dimension()].to_vec()),
        );
        let symmetry = self.symmetry(mesh)?;
        if symmetry != Symmetry::None && center[0] != 0.0 {
            return Err(self.required("initial.barenblatt.center")?.error("must lie on the axis, at x = 0"));
        }
        let solution = Barenblatt::new(m, kappa, mesh.dimension() + symmetry as usize, center, radius);
        if !solution.t0.is_normal() {
            return Err(entry.error(format!("gives t0 = {}, which cannot be represented", solution.t0)));
        }
        self.constants.push(("t0", solution.t0));
        Ok(Profile::Barenblatt(solution))
    }

    fn boundaries(&mut self, mesh: &MeshSpec) -> Result<Vec<Boundary>> {
        let mut boundaries: Vec<Boundary> = Vec::new();
        for entry in self.settings.below("boundary").filter(|entry| entry.path.len() > 1) {
            let group = mesh.group(entry, &entry.path[1], mesh.dimension() - 1)?;
            let condition = match entry.path.get(2).map(String::as_str) {
                Some("value") => Condition::Value,
                Some(_) => Condition::Inflow,
                None => return Err(entry.error("needs a value or an inflow")),
            };
            if boundaries.iter().any(|other| other.group == group) {
                return Err(entry.error("this group has a condition already; give either one value or one inflow"));
            }
            let formula = self.formula(entry, if condition == Condition::Value { &SPACE_TIME } else { &VARIABLES })?;
            if condition == Condition::Value && formula.expression.constant().is_some_and(|value| value < 0.0) {
                return Err(entry.error("u cannot be negative"));
            }
            boundaries.push(Boundary { group, condition, formula });
        }
        boundaries.sort_by_key(|boundary| boundary.group);
        Ok(boundaries)
    }

    fn time(&mut self, initial: &Profile) -> Result<Time> {
        let t0 = if let Profile::Barenblatt(solution) = initial { Some(solution.t0) } else { None };
        let start = self.real("time.start", Some(t0.unwrap_or(0.0)), ANY)?;
        if let Some(t0) = t0.filter(|t0| (start - t0).abs() > 1e-12 * t0) {
            return Err(self
                .required("time.start")?
                .error(format!("a Barenblatt case starts at t0 = {t0}; remove this key")));
        }
        let end = self.real("time.end", None, ANY)?;
        let span = end - start;
        if end <= start || !span.is_finite() {
            return Err(self.required("time.end")?.error(format!("the end, {end}, must be after the start, {start}")));
        }
        let fixed = self.one_of(&["time.steps", "time.step"])?;
        let step = match fixed {
            Some("time.steps") => Some(span / self.whole("time.steps", None, COUNT)? as f64),
            Some(key) => Some(self.real(key, None, POSITIVE)?),
            None => None,
        };
        if step.unwrap_or(span) < 1e-13 * start.abs().max(end.abs()) {
            return Err(self
                .required(fixed.unwrap_or("time.end"))?
                .error("the steps are too small to advance the time"));
        }
        if let Some(entry) = self.settings.get("time.max_step") {
            let longest = self.real("time.max_step", None, POSITIVE)?;
            if step.is_some_and(|step| step > longest * (1.0 + 1e-9)) {
                return Err(
                    entry.error("is shorter than the fixed step; it limits adaptive steps, so remove one of them")
                );
            } else if longest < 1e-13 * start.abs().max(end.abs()) {
                return Err(entry.error("the steps are too small to advance the time"));
            }
        }
        Ok(Time {
            start,
            end,
            step,
            theta: self.real("time.theta", Some(0.5), FRACTION)?,
            tolerance: self.real("time.tolerance", Some(1e-5), TOLERANCE)?,
            front_cells: self.real("time.front_cells", Some(0.5), POSITIVE)?,
            damping: self.flag("time.damping", true)?,
            smallest_step: self.real("time.smallest_step", Some(0.0), NOT_NEGATIVE)?,
        })
    }

    fn scheme(&mut self) -> Result<Scheme> {
        let names = [&METHODS.map(|(name, method)| (name, Some(method)))[..], &[(MONOTONE, None)]].concat();
        let chosen = self.choice("scheme.method", Some(Method::Coupled), &names)?;
        let method = chosen.unwrap_or(Method::Coupled);
        let (basis, tolerance, iterations) = match method {
            _ if chosen.is_none() => (Basis::Density, 1e-12, 40),
            Method::Coupled => (Basis::Pressure, 1e-12, 40),
            Method::Paper => (Basis::Density, 1e-8, 100),
            Method::Fem => (Basis::Density, 1e-12, 40),
        };
        let basis = self.choice("scheme.basis", basis, &BASES)?;
        if basis == Basis::Pressure && chosen != Some(Method::Coupled) {
            let cause = "the pressure basis needs method = \"coupled\"; the others are defined on the density basis";
            return Err(self.required("scheme.basis")?.error(cause));
        }
        let tolerance = self.real("scheme.tolerance", Some(tolerance), TOLERANCE)?;
        let max_iterations = self.whole("scheme.max_iterations", Some(iterations), ITERATIONS)? as u32;
        Ok(Scheme { method, basis, tolerance, max_iterations })
    }

    fn output(&mut self, time: &Time) -> Result<Output> {
        let asked = self.settings.get("output.frames").is_some();
        Ok(Output {
            frames: self.whole("output.frames", Some(20), COUNT)?,
            exact_times: self.flag("output.exact_times", asked || time.step.is_none())?,
            checkpoint_interval: self.real("output.checkpoint_interval", Some(600.0), NOT_NEGATIVE)?,
        })
    }
}
