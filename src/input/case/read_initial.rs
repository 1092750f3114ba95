//! The `[initial]` and `[exact]` tables.

use super::reader::{POSITIVE, Reader, Rule};
use super::{Barenblatt, Exponents, MeshSpec, Profile, Symmetry};
use crate::input::expression::{Expression, Formula, VARIABLES};
use crate::parallel::{Error, Result};

const FRAME: Rule = (|x| x.abs() < 1e15 && x.fract() == 0.0, "a whole number");

impl Reader<'_> {
    pub(super) fn profile(&mut self, table: &str, exponents: &Exponents) -> Result<Option<Profile>> {
        let (u, power) = (format!("{table}.u"), format!("{table}.u_pow_m"));
        let Some(key) = self.one_of(&[&u, &power])? else { return Ok(None) };
        let entry = self.required(key)?;
        if key == power && exponents.m == 0.0 {
            return Err(entry.error("says nothing of u when m is 0; give u"));
        }
        let formula = self.formula(entry, &VARIABLES[..4])?;
        Ok(Some(if key == u { Profile::U(formula) } else { Profile::UPowM(formula) }))
    }

    /// Dry for `initial.file`, which is read only when a run starts afresh.
    pub(super) fn initial(&mut self, exponents: &Exponents, mesh: &MeshSpec) -> Result<Profile> {
        let given = self.one_of(&["initial.barenblatt", "initial.u", "initial.u_pow_m", "initial.file"])?;
        let mut frame = -1;
        if let Some(entry) = self.settings.get("initial.frame") {
            if given != Some("initial.file") {
                return Err(entry.error("needs initial.file, the results that have the frame"));
            }
            frame = self.real("initial.frame", None, FRAME)? as i64;
            self.record(["initial", "frame"], frame);
        }
        match given {
            Some("initial.barenblatt") => self.barenblatt(exponents, mesh),
            Some(key @ "initial.file") => {
                let entry = self.required(key)?;
                let path = self.path(entry)?;
                let path = std::path::absolute(&path).unwrap_or(path);
                self.record(key.split('.'), path.to_string_lossy().as_ref());
                self.earlier_run = Some((path, frame));
                Ok(Profile::U(Formula { key: entry.place(), expression: Expression::number(0.0) }))
            }
            _ => {
                let missing = format!("{}: [initial] needs one of barenblatt, u, u_pow_m and file", self.settings.name);
                self.profile("initial", exponents)?.ok_or(Error::input(missing))
            }
        }
    }

    fn barenblatt(&mut self, exponents: &Exponents, mesh: &MeshSpec) -> Result<Profile> {
        let radius = self.real("initial.barenblatt.radius", None, POSITIVE)?;
        let entry = self.required("initial.barenblatt.radius")?;
        let Some(&(_, kappa)) = self.constants.iter().find(|(name, _)| *name == "kappa") else {
            return Err(entry.error("the Barenblatt solution needs a constant kappa; give u_pow_m instead"));
        };
        let Some(gamma) = exponents.at_front() else {
            let least = 2.0 - exponents.p;
            return Err(entry.error(format!(
                "the Barenblatt solution has a front only for a constant equation.m greater than {least}; give u instead"
            )));
        };
        let mut center = [0.0; 3];
        if self.settings.get("initial.barenblatt.center").is_some() {
            center = self.point("initial.barenblatt.center", mesh.dimension())?;
        }
        let recorded = toml_edit::Value::from_iter(center[..mesh.dimension()].to_vec());
        self.record(["initial", "barenblatt", "center"], recorded);
        let symmetry = self.symmetry(mesh)?;
        if symmetry != Symmetry::None && center[0] != 0.0 {
            return Err(self.required("initial.barenblatt.center")?.error("must lie on the axis, at x = 0"));
        }
        let dimension = mesh.dimension() + symmetry as usize;
        let solution = Barenblatt::new([gamma, exponents.p], kappa, dimension, center, radius);
        if !solution.t0.is_normal() {
            return Err(entry.error(format!("gives t0 = {}, which cannot be represented", solution.t0)));
        }
        self.constants.push(("t0", solution.t0));
        Ok(Profile::Barenblatt(solution))
    }
}
