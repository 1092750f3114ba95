//! Checks the settings, table by table, and builds the case.

use super::reader::{ANY, COUNT, NOT_NEGATIVE, POSITIVE, Reader, Rule, TOLERANCE};
use super::*;
use crate::input::expression::{Expression, VARIABLES};
use crate::mesh::Point;
use crate::parallel::{Error, NOTE, Result};

const PRESETS: [(&str, Preset); 3] =
    [("mumps", Preset::Mumps), ("multigrid", Preset::Multigrid), ("amg", Preset::Multigrid)];

const FIELDS: [&str; 3] = ["flux", "bed", "head"];
const ITERATIONS: Rule = (|x| (1.0..=1e6).contains(&x) && x.fract() == 0.0, "a whole number from 1 to 1000000");

impl Case {
    /// Checks every key, reads the mesh file if there is one, and fills in the defaults.
    pub fn new(settings: &Settings) -> Result<Self> {
        let mut reader = Reader::new(settings);
        reader.read_data()?;
        let exponents = reader.exponents()?;
        let everywhere = reader.kappa_everywhere()?;
        let mesh = reader.mesh()?;
        let kappa = everywhere
            .map_or_else(|| reader.by_group("equation.kappa", &mesh), |formula| Ok(Coefficient::Everywhere(formula)))?;
        // The bed may need t0, and other initial data may need the bed.
        let is_barenblatt = settings.below("initial.barenblatt").next().is_some();
        let barenblatt = is_barenblatt.then(|| reader.initial(&exponents, &mesh)).transpose()?;
        let bed = reader.bed()?;
        let initial = barenblatt.map_or_else(|| reader.initial(&exponents, &mesh), Ok)?;
        let terms = reader.terms(&mesh, bed)?;
        let source = read_forcing::total(&terms.sources);
        let boundaries = reader.boundaries(&mesh)?;
        let mut exact = reader.profile("exact", &exponents)?;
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
        let mut time = reader.time(&initial)?;
        let scheme = reader.scheme()?;
        if scheme.method == Method::Paper {
            reader.check_paper(&exponents, &terms, &kappa, &boundaries)?;
        }
        let rates = terms.wells.iter().map(|well| &well.rate);
        let walls = boundaries.iter().map(|boundary| &boundary.formula);
        let forcing: Vec<&Formula> =
            walls.chain(&terms.sources).chain(&terms.drift).chain(rates).chain(kappa.formulas()).collect();
        reader.check_steady(&forcing)?;
        reader.check_series(forcing.into_iter(), time)?;
        [&kappa].into_iter().chain(&terms.porosity).for_each(|coefficient| reader.check_zones(coefficient));
        if boundaries.iter().any(|boundary| boundary.is_outflow) && !terms.is_advective() {
            reader
                .notices
                .push("a free outflow lets out what a bed or a drift carries, and this case has neither".into());
        }
        let projects_initial_data = reader.flag("initial.projection", scheme.method != Method::Paper)?;
        time.may_be_graded &= reader.flag("time.graded_start", scheme.method != Method::Paper)?;
        let preset = reader.choice("solver.preset", Preset::Mumps, &PRESETS)?;
        let reuses_factors = reader.flag("solver.reuse_factors", true)?;
        let submission = settings.get(SUBMISSION).map(Reader::text).transpose()?;
        submission.inspect(|&name| reader.record(SUBMISSION.split('.'), name));
        let (output, probes) = (reader.output(&time)?, reader.probes(mesh.dimension())?);
        let ports = reader.ports(&mesh);
        let (Reader { resolved, notices, data, earlier_run, .. }, Exponents { m, field: m_field, p }) =
            (reader, exponents);
        Ok(Self {
            m,
            mesh,
            time,
            resolved,
            notices,
            m_field,
            p,
            kappa,
            source,
            terms,
            boundaries,
            ports,
            data,
            initial,
            earlier_run,
            projects_initial_data,
            exact,
            scheme,
            preset,
            reuses_factors,
            output,
            probes,
            submission: submission.map(String::from),
        })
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
        let variables = if entry.path[1] == "kappa" { &VARIABLES[..] } else { &VARIABLES[..3] };
        let formula = self.formula(entry, variables)?;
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
    pub(super) fn by_group(&mut self, key: &'static str, mesh: &MeshSpec) -> Result<Coefficient> {
        let groups = self
            .settings
            .below(key)
            .map(|entry| Ok((mesh.group(entry, &entry.path[2], mesh.dimension())?, self.positive_formula(entry)?)));
        groups.collect::<Result<_>>().map(Coefficient::ByGroup)
    }

    /// Refuses what the paper does not have.
    fn check_paper(
        &self,
        exponents: &Exponents,
        terms: &Terms,
        kappa: &Coefficient,
        boundaries: &[Boundary],
    ) -> Result<()> {
        let refuse = |place: &str, term: &str| {
            Err(Error::input(format!("{place}: the paper method has no {term}; use coupled, monotone or fem")))
        };
        let others = [("wells", !terms.wells.is_empty()), ("equation.p", exponents.p != 2.0)];
        let mut beyond = terms.of_the_ground().chain(others.into_iter().filter_map(|(key, has)| has.then_some(key)));
        if let Some((key, entry)) = beyond.find_map(|key| Some((key, self.settings.below(key).next()?))) {
            refuse(&entry.place(), key.rsplit('.').next().unwrap_or(key))
        } else if let Some(leak) = boundaries.iter().find(|boundary| boundary.formula.expression.depends_on_u()) {
            refuse(&leak.formula.key, "inflow that depends on u")
        } else if !exponents.are_plain() {
            refuse(&self.required("equation.m")?.place(), "m but a positive number")
        } else if kappa.varies() {
            refuse(&kappa.formulas()[0].key, "kappa that depends on u or t")
        } else if self.is_steady()? {
            refuse(&self.required("time.steady")?.place(), "steady state")
        } else {
            Ok(())
        }
    }

    fn scheme(&mut self) -> Result<Scheme> {
        let method = self.choice("scheme.method", Method::Coupled, &METHODS)?;
        let (basis, tolerance, iterations) = match method {
            Method::Coupled => (Basis::Pressure, 1e-12, 40),
            Method::Paper => (Basis::Density, 1e-8, 100),
            Method::Fem | Method::Monotone => (Basis::Density, 1e-12, 40),
        };
        let basis = self.choice("scheme.basis", basis, &BASES)?;
        if basis == Basis::Pressure && method != Method::Coupled {
            let cause = "the pressure basis needs method = \"coupled\"; the others are defined on the density basis";
            return Err(self.required("scheme.basis")?.error(cause));
        }
        let tolerance = self.real("scheme.tolerance", Some(tolerance), TOLERANCE)?;
        let max_iterations = self.whole("scheme.max_iterations", Some(iterations), ITERATIONS)? as u32;
        Ok(Scheme { method, basis, tolerance, max_iterations })
    }

    fn output(&mut self, time: &Time) -> Result<Output> {
        let (asked, mut writes_flux) = (self.settings.has("output.frames"), false);
        if let Some(entry) = self.settings.get("output.fields") {
            let names: Option<Vec<&str>> = read_data::items(entry).into_iter().map(toml_edit::Value::as_str).collect();
            let names = names.ok_or_else(|| entry.error("expected a list of names in quotes"))?;
            if let Some(name) = names.iter().find(|name| !FIELDS.contains(name)) {
                return Err(
                    entry.error(format!("unknown field {name:?}{}", crate::input::text::suggestion(name, FIELDS)))
                );
            }
            writes_flux = names.contains(&"flux");
            self.record(["output", "fields"], toml_edit::Value::from_iter(names));
        }
        Ok(Output {
            frames: self.whole("output.frames", Some(20), COUNT)?,
            exact_times: self.flag("output.exact_times", asked || time.step.is_none())?,
            checkpoint_interval: self.real("output.checkpoint_interval", Some(600.0), NOT_NEGATIVE)?,
            writes_flux,
        })
    }

    fn probes(&mut self, dimension: usize) -> Result<Vec<(String, Point)>> {
        let entries = self.settings.below("output.probes").filter(|entry| entry.path.len() > 2);
        entries.map(|entry| Ok((entry.path[2].clone(), self.place(entry, dimension)?))).collect()
    }
}
