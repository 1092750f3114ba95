//! `equation.m` and `equation.p`.

use super::reader::{ABOVE_ONE, Reader};
use crate::input::expression::{Formula, VARIABLES};
use crate::parallel::Result;

#[derive(Clone, Debug)]
pub(crate) struct Exponents {
    /// 1 if it is a `field`.
    pub m: f64,
    /// m, if it depends on the place.
    pub field: Option<Formula>,
    pub p: f64,
}

impl Exponents {
    /// Whether they are those of the porous medium equation itself.
    pub fn are_plain(&self) -> bool {
        self.field.is_none() && self.p == 2.0 && self.m > 0.0
    }

    /// γ, for which u^γ is linear behind a moving front. `None` if no front has a finite speed, or m varies.
    pub fn at_front(&self) -> Option<f64> {
        let gamma = if self.p == 2.0 { self.m } else { (self.m + self.p - 2.0) / (self.p - 1.0) };
        (self.field.is_none() && gamma > 0.0).then_some(gamma)
    }

    /// What is wrong with a value of m. At the limit, the flux into a dry place is infinite.
    pub fn fault(&self, m: f64) -> Option<String> {
        let least = (1.0 - self.p).max(-1.0);
        let reason = if self.p < 2.0 { ", which is 1 - p" } else { "" };
        (m <= least).then(|| format!("must be greater than {least}{reason}, but is {m}"))
    }
}

impl Reader<'_> {
    /// Also makes `m` and `p` names in the expressions that follow.
    pub(super) fn exponents(&mut self) -> Result<Exponents> {
        let given = self.settings.has("equation.p");
        let p = if given { self.real("equation.p", None, ABOVE_ONE)? } else { 2.0 };
        if given && p == 2.0 {
            // A checkpoint of a case without the key is of the same case.
            self.resolved["equation"].as_table_mut().map(|table| table.remove("p"));
        }
        self.constants.push(("p", p));
        let entry = self.required("equation.m")?;
        let formula = self.formula(entry, &VARIABLES[..3])?;
        self.define("m", &formula.expression);
        let Some(m) = formula.expression.constant() else { return Ok(Exponents { m: 1.0, field: Some(formula), p }) };
        let exponents = Exponents { m, field: None, p };
        exponents.fault(m).map_or(Ok(exponents), |fault| Err(entry.error(fault)))
    }
}
