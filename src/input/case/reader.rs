//! Typed access to the settings, which records each value and default that it hands out.

use super::settings::{Entry, Settings};
use crate::input::data::Data;
use crate::input::expression::{Expression, Formula};
use crate::input::text::suggestion;
use crate::mesh::Point;
use crate::parallel::{Error, NOTE, Result};
use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use toml_edit::{DocumentMut, Item, Table, Value};

/// What a number must satisfy, and the words for it.
pub(super) type Rule = (fn(f64) -> bool, &'static str);

pub(super) const ANY: Rule = (|_| true, "a number");
pub(super) const POSITIVE: Rule = (|x| x > 0.0, "greater than 0 (positive)");
pub(super) const ABOVE_ONE: Rule = (|x| x > 1.0, "greater than 1");
pub(super) const NOT_NEGATIVE: Rule = (|x| x >= 0.0, "0 or more");
pub(super) const TOLERANCE: Rule = (|x| x > 0.0 && x < 1.0, "greater than 0 and less than 1");
pub(super) const COUNT: Rule = (|x| (1.0..=1e15).contains(&x) && x.fract() == 0.0, "a whole number of at least 1");

pub(super) struct Reader<'a> {
    pub settings: &'a Settings,
    pub constants: Vec<(&'static str, f64)>,
    pub data: BTreeMap<&'static str, Data>,
    /// Names that stand for functions of x, y and z.
    pub definitions: Vec<(&'static str, Expression)>,
    pub earlier_run: Option<(PathBuf, i64)>,
    pub resolved: DocumentMut,
    pub notices: Vec<String>,
}

/// A constant as its number, and any other expression as it was `typed`.
fn as_recorded(expression: &Expression, typed: Option<&Value>) -> Value {
    expression.constant().map_or_else(|| typed.and_then(Value::as_str).unwrap_or_default().into(), Value::from)
}

impl<'a> Reader<'a> {
    pub fn new(settings: &'a Settings) -> Self {
        let constants = vec![("pi", std::f64::consts::PI)];
        Self {
            settings,
            constants,
            data: BTreeMap::new(),
            definitions: Vec::new(),
            earlier_run: None,
            resolved: DocumentMut::new(),
            notices: Vec::new(),
        }
    }

    pub fn record<'k>(&mut self, path: impl IntoIterator<Item = &'k str>, value: impl Into<Value>) {
        let item = path.into_iter().fold(self.resolved.as_item_mut(), |item, name| {
            if item.is_none() {
                let mut table = Table::new();
                table.set_implicit(true);
                *item = Item::Table(table);
            }
            &mut item[name]
        });
        *item = Item::Value(value.into());
    }

    pub fn required(&self, key: &str) -> Result<&'a Entry> {
        self.settings.get(key).ok_or_else(|| Error::input(format!("{}: {key} is missing", self.settings.name)))
    }

    /// The one of `keys` that is given, if any.
    pub fn one_of<'k>(&self, keys: &[&'k str]) -> Result<Option<&'k str>> {
        let mut given = keys.iter().filter_map(|&key| Some((key, self.settings.below(key).next()?)));
        match (given.next(), given.next()) {
            (Some((first, _)), Some((_, second))) => {
                Err(second.error(format!("give either this or {first}, not both")))
            }
            (first, _) => Ok(first.map(|(key, _)| key)),
        }
    }

    fn expression(&self, entry: &Entry, value: Option<&Value>, variables: &[&str]) -> Result<Expression> {
        let definitions = if variables.contains(&"x") { &self.definitions[..] } else { &[] };
        let expression = match value {
            Some(Value::Integer(number)) => Expression::number(*number.value() as f64),
            Some(Value::Float(number)) => Expression::number(*number.value()),
            Some(Value::String(text)) => {
                Expression::parse_with(text.value(), variables, &self.constants, &self.data, definitions)
                    .map_err(|cause| entry.error(cause))?
            }
            _ => return Err(entry.error("expected a number, or an expression in quotes")),
        };
        match expression.constant() {
            Some(number) if number.is_nan() => Err(entry.error("is NaN, not a finite number")),
            Some(number) if number.is_infinite() => Err(entry.error("is infinite, not a finite number")),
            _ => Ok(expression),
        }
    }

    /// Makes `name` stand for an expression in x, y and z from now on.
    pub fn define(&mut self, name: &'static str, expression: &Expression) {
        match expression.constant() {
            Some(number) => self.constants.push((name, number)),
            None => self.definitions.push((name, expression.clone())),
        }
    }

    pub fn formula(&mut self, entry: &Entry, variables: &[&str]) -> Result<Formula> {
        let expression = self.expression(entry, entry.value.as_ref(), variables)?;
        self.record(entry.path.iter().map(String::as_str), as_recorded(&expression, entry.value.as_ref()));
        Ok(Formula { key: entry.place(), expression })
    }

    /// A list of `count` formulas, and how to record it. A lone one is a list of one.
    pub fn formulas(
        &self,
        entry: &Entry,
        list: Option<&Value>,
        count: usize,
        variables: &[&str],
    ) -> Result<(Vec<Formula>, Value)> {
        let items: Vec<Option<&Value>> =
            list.and_then(Value::as_array).map_or(vec![list], |items| items.iter().map(Some).collect());
        if items.len() != count {
            return Err(entry.error(format!("has {} numbers, but the mesh has {count} dimensions", items.len())));
        }
        let formula = |item: &Option<&Value>| {
            Ok(Formula { key: entry.place(), expression: self.expression(entry, *item, variables)? })
        };
        let formulas: Vec<Formula> = items.iter().map(formula).collect::<Result<_>>()?;
        let recorded =
            formulas.iter().zip(items).map(|(formula, item)| as_recorded(&formula.expression, item)).collect();
        Ok((formulas, recorded))
    }

    /// A point at an entry whose key has a name of the user's.
    pub fn place(&mut self, entry: &Entry, dimension: usize) -> Result<Point> {
        let (formulas, recorded) = self.formulas(entry, entry.value.as_ref(), dimension, &[])?;
        self.record(entry.path.iter().map(String::as_str), recorded);
        Ok(std::array::from_fn(|axis| formulas.get(axis).and_then(|x| x.expression.constant()).unwrap_or(0.0)))
    }

    fn checked(&self, entry: &Entry, value: Option<&Value>, (holds, wanted): Rule) -> Result<f64> {
        let number = self.expression(entry, value, &[])?.constant().unwrap_or(f64::NAN);
        if holds(number) { Ok(number) } else { Err(entry.error(format!("must be {wanted}, but is {number}"))) }
    }

    /// A real number; it is required if there is no default.
    pub fn real(&mut self, key: &str, default: Option<f64>, rule: Rule) -> Result<f64> {
        let number = match (self.settings.get(key), default) {
            (None, Some(default)) => default,
            _ => self.required(key).and_then(|entry| self.checked(entry, entry.value.as_ref(), rule))?,
        };
        self.record(key.split('.'), number);
        Ok(number)
    }

    /// A whole number, which `rule` must ensure.
    pub fn whole(&mut self, key: &str, default: Option<u64>, rule: Rule) -> Result<u64> {
        let number = self.real(key, default.map(|count| count as f64), rule)?;
        self.record(key.split('.'), number as i64);
        Ok(number as u64)
    }

    /// A list of numbers; a lone number is a list of one.
    pub fn list(&mut self, key: &str, rule: Rule) -> Result<Vec<f64>> {
        let entry = self.required(key)?;
        let numbers = match &entry.value {
            Some(Value::Array(items)) => items.iter().map(|item| self.checked(entry, Some(item), rule)).collect(),
            lone => self.checked(entry, lone.as_ref(), rule).map(|number| vec![number]),
        }?;
        self.record(key.split('.'), Value::from_iter(numbers.iter().copied()));
        Ok(numbers)
    }

    pub fn flag(&mut self, key: &str, default: bool) -> Result<bool> {
        let flag = self.settings.get(key).map_or(Ok(default), Self::boolean)?;
        self.record(key.split('.'), flag);
        Ok(flag)
    }

    pub fn boolean(entry: &Entry) -> Result<bool> {
        entry.value.as_ref().and_then(Value::as_bool).ok_or_else(|| entry.error("expected true or false"))
    }

    pub fn text(entry: &Entry) -> Result<&str> {
        entry.value.as_ref().and_then(Value::as_str).ok_or_else(|| entry.error("expected text in quotes"))
    }

    /// The file that an entry names.
    pub fn path(&mut self, entry: &Entry) -> Result<PathBuf> {
        let given = Self::text(entry)?;
        let path = self.settings.path(entry, given);
        let has_moved = Path::new(given).is_absolute() && path != Path::new(given);
        self.note_once(has_moved.then(|| format!("{NOTE}{given} is gone, so {} is read in its place", path.display())));
        Ok(path)
    }

    pub fn choice_if_given<T: Copy + PartialEq>(
        &mut self,
        key: &str,
        choices: &[(&'static str, T)],
    ) -> Result<Option<T>> {
        self.settings.get(key).map(|_| self.choice(key, choices[0].1, choices)).transpose()
    }

    /// One of `choices`, in any letter case.
    pub fn choice<T: Copy + PartialEq>(&mut self, key: &str, default: T, choices: &[(&'static str, T)]) -> Result<T> {
        let mut chosen = default;
        if let Some(entry) = self.settings.get(key) {
            let text = Self::text(entry)?.trim();
            let unknown =
                || entry.error(format!("unknown choice {text:?}{}", suggestion(text, choices.iter().map(|c| c.0))));
            chosen = choices.iter().find(|(name, _)| name.eq_ignore_ascii_case(text)).ok_or_else(unknown)?.1;
        }
        self.record(key.split('.'), super::name_of(choices, chosen));
        Ok(chosen)
    }
}
