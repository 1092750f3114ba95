//! Runs an expression on sets of values instead of numbers, to bound it over a step or a cell.

use super::program::{Binary, Expression, Operation, Unary};
use crate::numerics::Range;

/// What is known of a quantity over some set of places.
pub(super) trait Enclosure: Copy {
    fn number(value: f64) -> Self;
    fn range(&self) -> Range;
    fn plus(self, other: Self) -> Self;
    fn times(self, other: Self) -> Self;
    fn negated(self) -> Self;
    fn through(self, function: Smooth) -> Self;
    /// The result of a comparison, `min` or `max` of `a` and `b` that may go either way. It lies in `range`.
    fn either(binary: Binary, a: Self, b: Self, range: Range) -> Self;
    /// Something in `range` that depends on the `arguments` in no simple way.
    fn vague(range: Range, arguments: &[Self]) -> Self;
    /// The same, known also to lie in `range`.
    fn within(self, range: Range) -> Self;
}

/// A function of one variable with two derivatives.
#[derive(Clone, Copy)]
pub(super) enum Smooth {
    Power(f64),
    Unary(Unary),
}

impl Smooth {
    pub fn at(self, x: f64) -> f64 {
        match self {
            Smooth::Power(exponent) => Binary::Power.apply((x, 0.0), (exponent, 0.0)).0,
            Smooth::Unary(unary) => unary.apply((x, 0.0)).0,
        }
    }

    /// The ranges of the function and of its first two derivatives.
    pub fn over(self, x: Range) -> [Range; 3] {
        let one = Range::from(1.0);
        match self {
            Smooth::Power(p) => [x.power(p), x.power(p - 1.0) * p, x.power(p - 2.0) * (p * (p - 1.0))],
            Smooth::Unary(Unary::Sqrt) => Smooth::Power(0.5).over(x),
            Smooth::Unary(Unary::Exp) => [x.monotone(f64::exp); 3],
            Smooth::Unary(Unary::Sin) => [x.sin(), x.cos(), -x.sin()],
            Smooth::Unary(Unary::Cos) => [x.cos(), -x.sin(), -x.cos()],
            Smooth::Unary(Unary::Log) => {
                let x = x.positive_part();
                [x.monotone(f64::ln), x.power(-1.0), -x.power(-2.0)]
            }
            Smooth::Unary(Unary::Tan) => {
                let slope = one + x.tan().power(2.0);
                [x.tan(), slope, x.tan() * slope * 2.0]
            }
            Smooth::Unary(Unary::Tanh) => {
                let (value, slope) = (x.monotone(f64::tanh), x.abs().monotone(|x| x.cosh().powi(-2)));
                [value, slope, value * slope * -2.0]
            }
            Smooth::Unary(Unary::Negate | Unary::Abs | Unary::Floor | Unary::Series(_)) => {
                unreachable!("these are not passed through")
            }
        }
    }
}

/// A place where an expression takes one of several ways: a comparison, `min`, `max`, `abs`, or a function in pieces.
pub(super) struct Branch<E> {
    /// The operation's place in the expression.
    pub index: usize,
    /// The difference whose sign decides.
    pub gap: E,
    /// The number of the way; `None` if it may go more than one.
    pub way: Option<f64>,
}

impl Binary {
    pub(super) fn is_comparison(self) -> bool {
        matches!(
            self,
            Self::Less | Self::LessOrEqual | Self::Greater | Self::GreaterOrEqual | Self::Equal | Self::NotEqual
        )
    }

    /// Whether a comparison holds, or `min` or `max` takes its first argument, if the `gap` between them decides.
    fn way(self, gap: Range) -> Option<bool> {
        let holds = |gap: f64| self.apply((gap, 0.0), (0.0, 0.0)).0 == 1.0;
        match self {
            Binary::Min | Binary::Max => (!gap.changes_sign()).then_some((gap.high > 0.0) == (self == Binary::Max)),
            _ => Some(holds(gap.low)).filter(|&way| way == holds(gap.high) && !gap.changes_sign()),
        }
    }
}

impl Expression {
    /// The expression's enclosure, given those of x, y, z, t and u. `observe` is told of each branch.
    pub(super) fn enclose<E: Enclosure>(&self, variables: &[E; 5], observe: impl FnMut(Branch<E>)) -> E {
        self.enclose_each(variables, observe, |_, _| ())
    }

    /// Like [`Expression::enclose`], and calls `each` with every operation and its result.
    pub(super) fn enclose_each<E: Enclosure>(
        &self,
        variables: &[E; 5],
        mut observe: impl FnMut(Branch<E>),
        mut each: impl FnMut(Operation, &E),
    ) -> E {
        let mut stack: Vec<E> = Vec::with_capacity(self.depth);
        for (index, &operation) in self.operations.iter().enumerate() {
            let mut pop = || stack.pop().expect("the parser gave each operation its arguments");
            let mut choose = |binary: Binary, a: E, b: E| {
                let gap = a.plus(b.negated());
                let way = binary.way(gap.range());
                observe(Branch { index, gap, way: way.map(f64::from) });
                chosen(binary, way, a, b)
            };
            let result = match operation {
                Operation::Number(value) => E::number(value),
                Operation::Variable(index) => variables[index],
                Operation::Unary(Unary::Negate) => pop().negated(),
                Operation::Unary(Unary::Abs) => {
                    let x = pop();
                    match choose(Binary::Max, x, x.negated()) {
                        _ if x.range().changes_sign() => E::either(Binary::Max, x, x.negated(), x.range().abs()),
                        decided => decided,
                    }
                }
                Operation::Unary(Unary::Floor) => {
                    let x = pop();
                    let whole = x.range().monotone(f64::floor);
                    let way = (whole.width() == 0.0).then_some(whole.low);
                    observe(Branch { index, gap: x.plus(E::number(-whole.low - 1.0)), way });
                    way.map_or_else(|| E::vague(whole, &[x]), E::number)
                }
                Operation::Unary(Unary::Series(series)) => {
                    let x = pop();
                    let Range { low, high } = x.range();
                    let way = Some(series.piece(low)).filter(|&piece| piece == series.piece(high));
                    observe(Branch { index, gap: x.plus(E::number(-series.next_row(low))), way });
                    let [start, value, slope] = series.line(low);
                    let line = |_| x.plus(E::number(-start)).times(E::number(slope)).plus(E::number(value));
                    way.map_or_else(|| E::vague(series.over(x.range()), &[x]), line).within(series.over(x.range()))
                }
                Operation::Binary(Binary::Mod) => {
                    let (b, a) = (pop(), pop());
                    let (top, bottom) = (a.range(), b.range());
                    let quotients = [top.low, top.high].map(|a| [bottom.low, bottom.high].map(|b| (a / b).floor()));
                    let whole = Range::of(quotients.into_iter().flatten());
                    let way = (whole.width() == 0.0 && !bottom.changes_sign()).then_some(whole.low);
                    let less = |count: f64| a.plus(b.times(E::number(-count)));
                    observe(Branch { index, gap: less(whole.low + 1.0), way });
                    way.map_or_else(|| E::vague(bottom.hull(Range::ZERO), &[a, b]), less)
                }
                Operation::Binary(Binary::Grid(grid)) => {
                    let (y, x) = (pop(), pop());
                    for (axis, along) in [x, y].into_iter().enumerate().filter(|_| grid.is_nearest) {
                        let (side, way) = grid.first_pixel(axis, along.range());
                        observe(Branch { index, gap: along.plus(E::number(-side)), way });
                    }
                    let ([by_x, by_y], rest, range) = grid.over([x.range(), y.range()]);
                    x.times(E::number(by_x)).plus(y.times(E::number(by_y))).plus(E::vague(rest, &[x, y])).within(range)
                }
                Operation::Unary(unary) => pop().through(Smooth::Unary(unary)),
                Operation::Binary(binary) => match (pop(), pop(), binary) {
                    (b, a, Binary::Add) => a.plus(b),
                    (b, a, Binary::Subtract) => a.plus(b.negated()),
                    (b, a, Binary::Multiply) => a.times(b),
                    (b, a, Binary::Divide) if b.range().width() == 0.0 => a.times(E::number(1.0 / b.range().low)),
                    (b, a, Binary::Divide) => a.times(b.through(Smooth::Power(-1.0))),
                    (b, a, Binary::Power) if b.range().width() == 0.0 => a.through(Smooth::Power(b.range().low)),
                    (b, a, Binary::Power) => {
                        a.through(Smooth::Unary(Unary::Log)).times(b).through(Smooth::Unary(Unary::Exp))
                    }
                    (b, a, _) => choose(binary, a, b),
                },
            };
            each(operation, &result);
            stack.push(result);
        }
        stack[0]
    }
}

fn chosen<E: Enclosure>(binary: Binary, way: Option<bool>, a: E, b: E) -> E {
    let (first, second) = (a.range(), b.range());
    match (way, binary) {
        (Some(true), Binary::Min | Binary::Max) => a,
        (Some(false), Binary::Min | Binary::Max) => b,
        (Some(holds), _) => E::number(holds.into()),
        (None, Binary::Min) => {
            E::either(binary, a, b, Range::between(first.low.min(second.low), first.high.min(second.high)))
        }
        (None, Binary::Max) => {
            E::either(binary, a, b, Range::between(first.low.max(second.low), first.high.max(second.high)))
        }
        (None, _) => E::either(binary, a, b, Range::between(0.0, 1.0)),
    }
}

#[cfg(test)]
pub(super) const SAMPLES: [&str; 9] = [
    "exp(-((x - 0.3)^2 + (t - y)^2) / 0.05) * sin(9 * t)",
    "max(0, 1 - x^2 - t^2)^0.4 + min(y, t^3)",
    "abs(cos(5 * x * t)) / (2 + y) - tanh(4 * (t - x))",
    "(x^2 + y^2 < 0.3) * (t >= 0.2) - 3 * (x <= t)",
    "log(1.1 + x * t) * sqrt(1 + y) + tan(t * y)",
    "(1.5 + x)^(t - y) + 1 / (1.2 - t)^2",
    "(max(0, x - t) > 0) + ((y > 0) == 1) - (t != x)",
    "floor(3 * t) * x + mod(t, 0.3) + mod(x, 0.4 + y^2)",
    "x * y * t - (x - y)^3 + 2^t",
];
