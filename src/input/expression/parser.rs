//! Parses the text of an expression, by precedence climbing.

use super::program::{Binary, Expression, Operation, Unary, VARIABLES};
use crate::input::data::Data;
use crate::input::text::{suggestion, typed_expression};
use std::collections::BTreeMap;

/// Far above any real formula, and far below what the call stack can take.
const DEEPEST: usize = 500;

const UNARY: [(&str, Unary); 9] = [
    ("sin", Unary::Sin),
    ("cos", Unary::Cos),
    ("tan", Unary::Tan),
    ("tanh", Unary::Tanh),
    ("exp", Unary::Exp),
    ("log", Unary::Log),
    ("sqrt", Unary::Sqrt),
    ("abs", Unary::Abs),
    ("floor", Unary::Floor),
];
const BINARY: [(&str, Binary); 3] = [("min", Binary::Min), ("max", Binary::Max), ("mod", Binary::Mod)];

const COMPARISON: u8 = 1;
const SIGN: u8 = 4;
const POWER: u8 = 5;

/// Longer symbols come before their prefixes.
const OPERATORS: [(&str, Binary, u8); 12] = [
    ("<=", Binary::LessOrEqual, COMPARISON),
    (">=", Binary::GreaterOrEqual, COMPARISON),
    ("==", Binary::Equal, COMPARISON),
    ("!=", Binary::NotEqual, COMPARISON),
    ("<", Binary::Less, COMPARISON),
    (">", Binary::Greater, COMPARISON),
    ("+", Binary::Add, 2),
    ("-", Binary::Subtract, 2),
    ("**", Binary::Power, POWER),
    ("^", Binary::Power, POWER),
    ("*", Binary::Multiply, 3),
    ("/", Binary::Divide, 3),
];

struct Parser<'a> {
    text: &'a str,
    rest: &'a str,
    variables: &'a [&'a str],
    constants: &'a [(&'a str, f64)],
    data: &'a BTreeMap<&'a str, Data>,
    definitions: &'a [(&'a str, Expression)],
    operations: Vec<Operation>,
}

impl Expression {
    /// Parses `text`, in which these `variables` (of x, y, z, t, u) and `constants` may appear.
    pub fn parse(text: &str, variables: &[&str], constants: &[(&str, f64)]) -> Result<Self, String> {
        Self::parse_with(text, variables, constants, &BTreeMap::new(), &[])
    }

    /// Whether a function or a variable has this name.
    pub fn reserves(name: &str) -> bool {
        UNARY
            .iter()
            .map(|unary| unary.0)
            .chain(BINARY.iter().map(|binary| binary.0))
            .chain(VARIABLES)
            .any(|known| known == name)
    }

    /// Like [`Expression::parse`], with measured `data` as more functions, and `definitions` as more names.
    pub fn parse_with(
        text: &str,
        variables: &[&str],
        constants: &[(&str, f64)],
        data: &BTreeMap<&str, Data>,
        definitions: &[(&str, Expression)],
    ) -> Result<Self, String> {
        let text = &typed_expression(text);
        let mut parser = Parser { text, rest: text, variables, constants, data, definitions, operations: Vec::new() };
        parser.expression(0, 0)?;
        if !parser.rest.trim().is_empty() {
            return Err(parser.unexpected("an operator"));
        }
        let heights = parser.operations.iter().scan(0, |height, operation| {
            *height = *height + 1 - operation.arguments();
            Some(*height)
        });
        Ok(Self { depth: heights.max().unwrap_or(1), operations: parser.operations, closure: None })
    }
}

impl<'a> Parser<'a> {
    fn take(&mut self, symbol: &str) -> bool {
        self.rest = self.rest.trim_start();
        self.rest.strip_prefix(symbol).map(|rest| self.rest = rest).is_some()
    }

    fn take_while(&mut self, accept: impl Fn(char) -> bool) -> &'a str {
        let (taken, rest) = self.rest.split_at(self.rest.find(|c| !accept(c)).unwrap_or(self.rest.len()));
        self.rest = rest;
        taken
    }

    fn unexpected(&self, wanted: &str) -> String {
        let rest = self.rest.trim_start();
        let before = &self.text[..self.text.len() - rest.len()];
        let Some(found) = rest.chars().next() else { return format!("expected {wanted} at the end") };
        let is_digit = |c: char| c.is_ascii_digit();
        let hint = match found == ',' && before.ends_with(is_digit) && rest[1..].starts_with(is_digit) {
            true => "; a decimal comma must be written as a point",
            false => "",
        };
        format!("expected {wanted} at character {}, found {found:?}{hint}", before.chars().count() + 1)
    }

    fn expect(&mut self, symbol: &str) -> Result<(), String> {
        if self.take(symbol) { Ok(()) } else { Err(self.unexpected(&format!("'{symbol}'"))) }
    }

    /// Appends an operation, or carries it out if its arguments are numbers.
    fn emit(&mut self, operation: Operation) {
        let (taken, result) = match (operation, &self.operations[..]) {
            (Operation::Unary(unary), &[.., Operation::Number(x)]) => (1, Operation::Number(unary.apply((x, 0.0)).0)),
            (Operation::Binary(binary), &[.., Operation::Number(a), Operation::Number(b)]) => {
                (2, Operation::Number(binary.apply((a, 0.0), (b, 0.0)).0))
            }
            _ => (0, operation),
        };
        self.operations.truncate(self.operations.len() - taken);
        self.operations.push(result);
    }

    /// Parses operators that bind at least as tightly as `loosest`.
    fn expression(&mut self, loosest: u8, depth: usize) -> Result<(), String> {
        if depth > DEEPEST {
            return Err(format!("the expression is nested more than {DEEPEST} deep"));
        }
        self.operand(depth + 1)?;
        let mut compared = false;
        loop {
            self.rest = self.rest.trim_start();
            let next = OPERATORS.iter().find(|(symbol, ..)| self.rest.starts_with(symbol));
            let Some(&(symbol, binary, binding)) = next.filter(|&&(.., binding)| binding >= loosest) else {
                return Ok(());
            };
            if binding == COMPARISON && std::mem::replace(&mut compared, true) {
                return Err("comparisons cannot be chained; write a < x < b as (a < x) * (x < b)".into());
            }
            self.take(symbol);
            self.expression(if binding == POWER { POWER } else { binding + 1 }, depth + 1)?;
            self.emit(Operation::Binary(binary));
        }
    }

    fn operand(&mut self, depth: usize) -> Result<(), String> {
        if self.take("-") {
            self.expression(SIGN, depth)?;
            self.emit(Operation::Unary(Unary::Negate));
            Ok(())
        } else if self.take("+") {
            self.expression(SIGN, depth)
        } else if self.take("(") {
            self.expression(0, depth)?;
            self.expect(")")
        } else if self.rest.starts_with(|c: char| c.is_ascii_digit() || c == '.') {
            self.number()
        } else if self.rest.starts_with(char::is_alphabetic) {
            self.name(depth)
        } else {
            Err(self.unexpected("a number, a name or '('"))
        }
    }

    fn number(&mut self) -> Result<(), String> {
        let start = self.rest;
        self.take_while(|c| c.is_ascii_digit() || c == '.');
        if let Some(exponent) = self.rest.strip_prefix(['e', 'E']) {
            self.rest = exponent.strip_prefix(['+', '-']).unwrap_or(exponent);
            self.take_while(|c| c.is_ascii_digit());
        }
        let digits = &start[..start.len() - self.rest.len()];
        self.emit(Operation::Number(digits.parse().map_err(|_| format!("{digits:?} is not a number"))?));
        Ok(())
    }

    fn name(&mut self, depth: usize) -> Result<(), String> {
        let name = self.take_while(|c| c.is_alphanumeric() || c == '_');
        // Data may have the name of a value, and are then told from it by their arguments.
        let is_call = self.rest.trim_start().starts_with('(');
        if let Some((_, defined)) = self.definitions.iter().find(|(known, _)| *known == name && !is_call) {
            self.operations.extend(&defined.operations);
            return Ok(());
        }
        let constant = self.constants.iter().find(|(known, _)| *known == name);
        let operation = if let Some(&(_, unary)) = UNARY.iter().find(|(known, _)| *known == name) {
            self.arguments(1, depth)?;
            Operation::Unary(unary)
        } else if let Some(&(_, binary)) = BINARY.iter().find(|(known, _)| *known == name) {
            self.arguments(2, depth)?;
            Operation::Binary(binary)
        } else if let Some(&data) = self.data.get(name).filter(|_| is_call || constant.is_none()) {
            self.data_call(data, depth)?
        } else if let Some(&(_, value)) = constant {
            Operation::Number(value)
        } else if let Some(index) = VARIABLES.iter().position(|known| *known == name && self.variables.contains(known))
        {
            Operation::Variable(index)
        } else {
            let values = self.variables.iter().copied().chain(self.constants.iter().map(|constant| constant.0));
            let values = values.chain(self.definitions.iter().map(|definition| definition.0));
            let functions = UNARY
                .iter()
                .map(|unary| unary.0)
                .chain(BINARY.iter().map(|binary| binary.0))
                .chain(self.data.keys().copied());
            let name: String = name.chars().take(40).collect();
            return Err(match self.take("(") {
                true => format!("unknown function `{name}`{}", suggestion(&name, functions)),
                false => format!("`{name}` is not defined here; use {}", values.collect::<Vec<_>>().join(", ")),
            });
        };
        self.emit(operation);
        Ok(())
    }

    fn data_call(&mut self, data: Data, depth: usize) -> Result<Operation, String> {
        let (operation, usage) = match data {
            Data::Series(series) => (Operation::Unary(Unary::Series(series)), "a series, as in NAME(t)"),
            Data::Grid(grid) => (Operation::Binary(Binary::Grid(grid)), "a grid, as in NAME(x, y)"),
        };
        let hint = |cause: String| format!("{cause}; `{}` is {}", data.name(), usage.replace("NAME", data.name()));
        self.arguments(operation.arguments(), depth)
            .map_err(|cause| if cause.starts_with("expected '") { hint(cause) } else { cause })?;
        let lacking = match (data, &self.operations[..]) {
            (Data::Series(series), &[.., Operation::Number(x)]) => series.lacks(x),
            (Data::Grid(grid), &[.., Operation::Number(x), Operation::Number(y)]) => grid.lacks(x, y),
            _ => None,
        };
        lacking.map_or(Ok(operation), Err)
    }

    fn arguments(&mut self, count: usize, depth: usize) -> Result<(), String> {
        for argument in 0..count {
            self.expect(if argument == 0 { "(" } else { "," })?;
            self.expression(0, depth)?;
        }
        self.expect(")")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn evaluate(text: &str) -> (f64, f64) {
        Expression::parse(text, &VARIABLES, &[("m", 2.0)]).unwrap().evaluate(&[3.0, 0.5, 0.0, 1.0, 4.0])
    }

    #[test]
    fn operators_bind_as_in_mathematics() {
        for (text, expected) in [
            ("-x^2", -9.0),
            ("1/2", 0.5),
            ("2^3^2", 512.0),
            ("2**-1", 0.5),
            ("2^-1*4", 2.0),
            ("8/2/2", 2.0),
            ("1 - 2 - 3", -4.0),
            ("-x * -y", 1.5),
            ("1 + (x > 2) * 3", 4.0),
            ("x + 1 <= 4", 1.0),
            ("min(x, max(y, t)) * m", 2.0),
            ("1.5e1 + .5", 15.5),
            ("floor(-y) + mod(-x, 2) * 10", 9.0),
        ] {
            assert_eq!(evaluate(text).0, expected, "{text}");
        }
    }

    #[test]
    fn derivative_is_by_u() {
        assert_eq!(evaluate("x * u^m - sqrt(u) + sqrt(z)"), (46.0, 23.75));
    }

    #[test]
    fn nan_is_not_hidden() {
        assert!(evaluate("max(0, sqrt(-x))").0.is_nan());
        assert!(evaluate("log(-x) > 0").0.is_nan());
    }

    #[test]
    fn errors_name_their_cause() {
        let deep = "(".repeat(10_000);
        for (text, cause) in [
            ("0,5 * x", "decimal comma"),
            ("sinn(x)", "`sin`"),
            ("0 < x < 1", "chained"),
            ("2 x", "operator"),
            (&deep, "nested"),
        ] {
            assert!(Expression::parse(text, &VARIABLES, &[]).unwrap_err().contains(cause), "{cause}");
        }
    }
}
