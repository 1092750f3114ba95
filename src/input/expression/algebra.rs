//! Takes expressions apart and puts them together.

use super::in_time::Signal;
use super::program::{Binary, Expression, Operation, TIME, U, Unary};
use crate::numerics::Range;

impl Expression {
    /// The expression for one value of u.
    pub fn with_u(&self, u: f64) -> Self {
        let fixed = |&operation| if operation == Operation::Variable(U) { Operation::Number(u) } else { operation };
        self.with_operations(self.operations.iter().map(fixed).collect())
    }

    fn joined(mut self, binary: Binary, other: &Self) -> Self {
        self.operations.extend(other.operations.iter().chain([&Operation::Binary(binary)]));
        Self { depth: self.depth.max(other.depth + 1), ..self }
    }

    pub fn sum(terms: impl IntoIterator<Item = Self>) -> Self {
        terms.into_iter().reduce(|sum, term| sum.joined(Binary::Add, &term)).unwrap_or(Self::number(0.0))
    }

    pub fn has_several_jumps(&self) -> bool {
        let is_jump = |operation: &&Operation| matches!(operation, Operation::Binary(binary) if binary.is_comparison());
        self.operations.iter().filter(is_jump).count() > 1
    }

    pub fn positive_part(self) -> Self {
        self.joined(Binary::Max, &Self::number(0.0))
    }

    pub fn negative_part(self) -> Self {
        self.joined(Binary::Min, &Self::number(0.0))
    }

    pub fn times(self, factor: f64) -> Self {
        self.joined(Binary::Multiply, &Self::number(factor))
    }

    pub fn negated(self) -> Self {
        self.times(-1.0)
    }

    /// Its positive part to the power 1/`exponent`, and 0 where it has none.
    pub fn root(self, exponent: &Self) -> Self {
        self.positive_part().joined(Binary::Power, &Self::number(1.0).joined(Binary::Divide, exponent))
    }

    /// Its size to this power, with its sign.
    pub fn signed_power(self, exponent: f64) -> Self {
        let below = self.clone().negated().positive_part().raised_to(exponent);
        self.positive_part().raised_to(exponent).joined(Binary::Subtract, &below)
    }

    pub fn raised_to(self, exponent: f64) -> Self {
        if exponent == 1.0 { self } else { self.joined(Binary::Power, &Self::number(exponent)) }
    }

    /// By operation, where its first operand begins.
    pub(super) fn starts(&self) -> Vec<usize> {
        let mut starts: Vec<usize> = Vec::new();
        for (index, operation) in self.operations.iter().enumerate() {
            starts.push(match operation {
                Operation::Number(_) | Operation::Variable(_) => index,
                Operation::Unary(_) => starts[index - 1],
                Operation::Binary(_) => starts[starts[index - 1] - 1],
            });
        }
        starts
    }

    /// The operands of the outermost chain of `direct` and `inverse` operations, each with whether it is inverted.
    fn chain(&self, direct: Binary, inverse: Binary) -> Vec<(Self, bool)> {
        let starts = self.starts();
        let (mut operands, mut open) = (Vec::new(), vec![(starts.len() - 1, false)]);
        while let Some((last, is_inverted)) = open.pop() {
            match self.operations[last] {
                Operation::Binary(binary) if binary == direct || binary == inverse => {
                    open.extend([(last - 1, is_inverted != (binary == inverse)), (starts[last - 1] - 1, is_inverted)]);
                }
                Operation::Unary(Unary::Negate) if direct == Binary::Add => open.push((last - 1, !is_inverted)),
                _ => {
                    let operations = self.operations[starts[last]..=last].to_vec();
                    operands.push((self.with_operations(operations), is_inverted));
                }
            }
        }
        operands
    }

    /// The terms whose sum it is.
    pub fn terms(&self) -> Vec<Self> {
        let signed = |(term, is_negated): (Self, bool)| match is_negated {
            true => term.negated(),
            false => term,
        };
        self.chain(Binary::Add, Binary::Subtract).into_iter().map(signed).collect()
    }

    /// What is left of a source without its positive part at u = 0, or an expression that differs from that only by
    /// its own positive part at u = 0. `None` if nothing is left.
    pub fn reaction(&self) -> Option<Self> {
        let (reactions, rest): (Vec<_>, Vec<_>) = self.terms().into_iter().partition(Self::vanishes_with_u);
        let injects = |term: &Self| !term.depends_on_u() && Signal::new(term).course(&[Range::ALL; 5]).value.low >= 0.0;
        match rest.iter().all(injects) {
            true => (!reactions.is_empty()).then(|| Self::sum(reactions)),
            false => Some(self.clone()),
        }
    }

    /// A function of x, y and z, and one of t and u, whose product it is, if its form shows them.
    pub fn separated(&self) -> Option<[Self; 2]> {
        let mut parts = [Self::number(1.0), Self::number(1.0)];
        for (factor, divides) in self.chain(Binary::Multiply, Binary::Divide) {
            if factor.depends_on_space() && (factor.depends_on_time() || factor.depends_on_u()) {
                return None;
            }
            let part = &mut parts[usize::from(!factor.depends_on_space())];
            let binary = if divides { Binary::Divide } else { Binary::Multiply };
            *part = std::mem::replace(part, Self::number(1.0)).joined(binary, &factor);
        }
        Some(parts)
    }

    /// Its largest parts that depend on x, y and z alone, and the expression with x, y and z standing for those.
    /// `None` if there are over three, or if they are plain arithmetic and so not worth storing.
    pub fn with_coefficients(&self) -> Option<(Vec<Self>, Self)> {
        let (coefficients, rest) = self.split_by_place(0);
        let is_costly = |operation: &Operation| match operation {
            Operation::Unary(unary) => *unary != Unary::Negate,
            Operation::Binary(binary) => matches!(binary, Binary::Power | Binary::Mod | Binary::Grid(_)),
            _ => false,
        };
        let is_worth_it = coefficients.iter().flat_map(|part| &part.operations).any(is_costly);
        (is_worth_it && coefficients.len() <= TIME && self.closure.is_none()).then_some((coefficients, rest))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::input::expression::program::VARIABLES;

    #[test]
    fn coefficients_stand_in_for_the_place() {
        let parse = |text: &str| Expression::parse(text, &VARIABLES, &[]).unwrap();
        let (expression, place) =
            (parse("(2 + sin(5 * x)) * u * (exp(y) - u * t) + u * z * exp(y)"), [0.3, 0.4, 0.5, 0.7, 0.9]);
        let (coefficients, rest) = expression.with_coefficients().unwrap();
        let [a, b, c] = [0, 1, 2].map(|slot| coefficients[slot].evaluate(&place).0);
        assert_eq!(rest.evaluate(&[a, b, c, 0.7, 0.9]), expression.evaluate(&place));
        for text in ["u * (1 + x)", "u * sin(t)", "u * sin(x) + u * cos(x) + u * exp(x) + u * y"] {
            assert!(parse(text).with_coefficients().is_none(), "{text}");
        }
    }

    #[test]
    fn terms_and_factors_give_the_expression_back() {
        let text = "-(2 * x * sin(t) / (1 + y) - u / (3 / t)) - 4 * (x < 1) + exp(x * t)";
        let (expression, place) = (Expression::parse(text, &VARIABLES, &[]).unwrap(), [0.3, 0.4, 0.0, 0.7, 0.9]);
        let terms = expression.terms();
        let value = |expression: &Expression| expression.evaluate(&place).0;
        assert!((value(&Expression::sum(terms.clone())) - value(&expression)).abs() < 1e-15);
        assert!(terms.len() == 4 && terms[3].separated().is_none());
        for term in &terms[..3] {
            let [shape, rate] = term.separated().unwrap();
            assert!(!shape.depends_on_time() && !shape.depends_on_u() && !rate.depends_on_space());
            assert!((value(&shape) * value(&rate) - value(term)).abs() < 1e-15);
        }
    }
}
