//! Takes expressions apart and puts them together.

use super::expression::{Binary, Expression, Operation, U, Unary};
use super::{Range, Signal};

impl Expression {
    /// The expression for one value of u.
    pub(crate) fn with_u(&self, u: f64) -> Self {
        let fixed = |&operation| if operation == Operation::Variable(U) { Operation::Number(u) } else { operation };
        self.with_operations(self.operations.iter().map(fixed).collect())
    }

    fn joined(mut self, binary: Binary, other: &Self) -> Self {
        self.operations.extend(other.operations.iter().chain([&Operation::Binary(binary)]));
        Self { depth: self.depth.max(other.depth + 1), ..self }
    }

    pub(crate) fn sum(terms: impl IntoIterator<Item = Self>) -> Self {
        terms.into_iter().reduce(|sum, term| sum.joined(Binary::Add, &term)).unwrap_or(Self::number(0.0))
    }

    pub(crate) fn has_several_jumps(&self) -> bool {
        let is_jump = |operation: &&Operation| matches!(operation, Operation::Binary(binary) if binary.is_comparison());
        self.operations.iter().filter(is_jump).count() > 1
    }

    pub(crate) fn positive_part(self) -> Self {
        self.joined(Binary::Max, &Self::number(0.0))
    }

    pub(crate) fn negative_part(self) -> Self {
        self.joined(Binary::Min, &Self::number(0.0))
    }

    pub(crate) fn raised_to(self, exponent: f64) -> Self {
        if exponent == 1.0 { self } else { self.joined(Binary::Power, &Self::number(exponent)) }
    }

    /// The operands of the outermost chain of `direct` and `inverse` operations, each with whether it is inverted.
    fn chain(&self, direct: Binary, inverse: Binary) -> Vec<(Self, bool)> {
        // By operation, where its first operand begins.
        let mut starts: Vec<usize> = Vec::new();
        for (index, operation) in self.operations.iter().enumerate() {
            starts.push(match operation {
                Operation::Number(_) | Operation::Variable(_) => index,
                Operation::Unary(_) => starts[index - 1],
                Operation::Binary(_) => starts[starts[index - 1] - 1],
            });
        }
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
    pub(crate) fn terms(&self) -> Vec<Self> {
        let signed = |(term, is_negated): (Self, bool)| match is_negated {
            true => term.joined(Binary::Multiply, &Self::number(-1.0)),
            false => term,
        };
        self.chain(Binary::Add, Binary::Subtract).into_iter().map(signed).collect()
    }

    /// What is left of a source without its positive part at u = 0, or an expression that differs from that only by
    /// its own positive part at u = 0. `None` if nothing is left.
    pub(crate) fn reaction(&self) -> Option<Self> {
        let (reactions, rest): (Vec<_>, Vec<_>) = self.terms().into_iter().partition(Self::vanishes_with_u);
        let injects = |term: &Self| !term.depends_on_u() && Signal::new(term).course(&[Range::ALL; 5]).value.low >= 0.0;
        match rest.iter().all(injects) {
            true => (!reactions.is_empty()).then(|| Self::sum(reactions)),
            false => Some(self.clone()),
        }
    }

    /// A function of x, y and z, and one of t and u, whose product it is, if its form shows them.
    pub(crate) fn separated(&self) -> Option<[Self; 2]> {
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
}

#[cfg(test)]
mod tests {
    use super::super::expression::VARIABLES;
    use super::*;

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
