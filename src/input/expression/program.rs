//! Compiled expressions in x, y, z, t and u, with their derivative by u.

use super::closure::Closure;
use crate::input::data::{Grid, Series};
use crate::mesh::Point;
use crate::parallel::{Error, Result};

/// The values of x, y, z, t and u.
pub type Place = [f64; 5];

pub const VARIABLES: [&str; 5] = ["x", "y", "z", "t", "u"];
pub(super) const TIME: usize = 3;
pub(super) const U: usize = 4;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Unary {
    Negate,
    Sin,
    Cos,
    Tan,
    Tanh,
    Exp,
    Log,
    Sqrt,
    Abs,
    Floor,
    Series(&'static Series),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Binary {
    Add,
    Subtract,
    Multiply,
    Divide,
    Power,
    Min,
    Max,
    Mod,
    Grid(&'static Grid),
    Less,
    LessOrEqual,
    Greater,
    GreaterOrEqual,
    Equal,
    NotEqual,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Operation {
    Number(f64),
    Variable(usize),
    Unary(Unary),
    Binary(Binary),
}

impl Operation {
    /// How many values it takes off the stack.
    pub(super) fn arguments(self) -> usize {
        match self {
            Operation::Number(_) | Operation::Variable(_) => 0,
            Operation::Unary(_) => 1,
            Operation::Binary(_) => 2,
        }
    }
}

/// The relative change of an argument that gives the slope of a grid.
const NUDGE: f64 = 1e-7;

/// The values on the stack that need no allocation.
pub(super) const USUAL_DEPTH: usize = 8;

/// A value and its derivative by u.
type Dual = (f64, f64);

/// A product that is zero when the inner derivative is, even where the outer one is infinite.
#[inline(always)]
fn chain(outer: impl FnOnce() -> f64, inner: f64) -> f64 {
    if inner == 0.0 { 0.0 } else { outer() * inner }
}

impl Unary {
    /// Applies it, and tells `branch` the side of its jump or kink, if it has one.
    #[inline(always)]
    fn observe(self, x: Dual, mut branch: impl FnMut(bool)) -> Dual {
        match self {
            Unary::Abs => branch(x.0 > 0.0),
            Unary::Floor => branch(x.0.floor() % 2.0 == 0.0),
            Unary::Series(series) => branch(series.piece(x.0) % 2.0 == 0.0),
            _ => {}
        }
        self.apply(x)
    }

    #[inline(always)]
    pub(super) fn apply(self, (x, dx): Dual) -> Dual {
        match self {
            Unary::Negate => (-x, -dx),
            Unary::Sin => (x.sin(), chain(|| x.cos(), dx)),
            Unary::Cos => (x.cos(), chain(|| -x.sin(), dx)),
            Unary::Tan => (x.tan(), chain(|| x.cos().powi(-2), dx)),
            Unary::Tanh => (x.tanh(), chain(|| x.cosh().powi(-2), dx)),
            Unary::Exp => (x.exp(), chain(|| x.exp(), dx)),
            Unary::Log => (x.ln(), chain(|| 1.0 / x, dx)),
            Unary::Sqrt => (x.sqrt(), chain(|| 0.5 / x.sqrt(), dx)),
            Unary::Abs => (x.abs(), chain(|| x.signum(), dx)),
            Unary::Floor => (x.floor(), 0.0),
            Unary::Series(series) => {
                let (value, slope) = series.at(x);
                (value, slope * dx)
            }
        }
    }
}

impl Binary {
    /// Like [`Unary::observe`].
    #[inline(always)]
    fn observe(self, a: Dual, b: Dual, mut branch: impl FnMut(bool)) -> Dual {
        let result = self.apply(a, b);
        match self {
            Binary::Mod => branch((a.0 / b.0).floor() % 2.0 == 0.0),
            Binary::Min | Binary::Max => branch(result.0 == b.0),
            Binary::Grid(grid) if grid.is_nearest => grid.parity([a.0, b.0]).into_iter().for_each(branch),
            _ if self.is_comparison() => branch(result.0 == 1.0),
            _ => {}
        }
        result
    }

    #[inline(always)]
    pub(super) fn apply(self, (a, da): Dual, (b, db): Dual) -> Dual {
        let truth = |holds: bool| (f64::from(holds), 0.0);
        match self {
            Binary::Add => (a + b, da + db),
            Binary::Subtract => (a - b, da - db),
            Binary::Multiply => (a * b, chain(|| b, da) + chain(|| a, db)),
            Binary::Divide => (a / b, chain(|| 1.0 / b, da) - chain(|| a / (b * b), db)),
            // min, max, comparisons and x^0 would otherwise hide a NaN.
            _ if a.is_nan() || b.is_nan() => (f64::NAN, f64::NAN),
            Binary::Power => {
                let value = if b == 2.0 { a * a } else { a.powf(b) };
                (value, chain(|| b * a.powf(b - 1.0), da) + chain(|| value * a.ln(), db))
            }
            Binary::Min if a <= b => (a, da),
            Binary::Max if a >= b => (a, da),
            Binary::Min | Binary::Max => (b, db),
            Binary::Mod => (a - b * (a / b).floor(), da - db * (a / b).floor()),
            Binary::Grid(grid) if grid.is_nearest => (grid.at(a, b), 0.0),
            Binary::Grid(grid) => {
                let slope = |[x, y]: [f64; 2]| (grid.at(a + x, b + y) - grid.at(a, b)) / (x + y);
                let [x, y] = [a, b].map(|coordinate| NUDGE * coordinate.abs().max(NUDGE));
                (grid.at(a, b), chain(|| slope([x, 0.0]), da) + chain(|| slope([0.0, y]), db))
            }
            Binary::Less => truth(a < b),
            Binary::LessOrEqual => truth(a <= b),
            Binary::Greater => truth(a > b),
            Binary::GreaterOrEqual => truth(a >= b),
            Binary::Equal => truth(a == b),
            Binary::NotEqual => truth(a != b),
        }
    }
}

/// An expression in postfix form, with its constant parts folded.
#[derive(Clone, Debug, PartialEq)]
pub struct Expression {
    pub(super) operations: Vec<Operation>,
    /// The most values on the stack at once.
    pub(super) depth: usize,
    pub(super) closure: Option<Closure>,
}

impl Expression {
    pub fn number(value: f64) -> Self {
        Self { operations: vec![Operation::Number(value)], depth: 1, closure: None }
    }

    pub(super) fn with_operations(&self, operations: Vec<Operation>) -> Self {
        let heights = operations.iter().scan(0, |height, operation| {
            *height = *height + 1 - operation.arguments();
            Some(*height)
        });
        Self { depth: heights.max().unwrap_or(1), operations, closure: self.closure.clone() }
    }

    pub fn constant(&self) -> Option<f64> {
        if let [Operation::Number(value)] = self.operations[..] { Some(value) } else { None }
    }

    pub fn depends_on_time(&self) -> bool {
        self.operations.contains(&Operation::Variable(TIME))
    }

    pub fn depends_on_u(&self) -> bool {
        self.operations.contains(&Operation::Variable(U))
    }

    pub fn depends_on_space(&self) -> bool {
        self.closure.is_some() || (0..TIME).any(|axis| self.operations.contains(&Operation::Variable(axis)))
    }

    /// Whether the form of the expression shows that it is 0 wherever u is.
    pub fn vanishes_with_u(&self) -> bool {
        let mut known: Vec<Option<f64>> = Vec::new();
        for &operation in &self.operations {
            let value = match operation {
                Operation::Number(value) => Some(value),
                Operation::Variable(index) => (index == U).then_some(0.0),
                Operation::Unary(unary) => known.pop().flatten().map(|x| unary.apply((x, 0.0)).0),
                Operation::Binary(binary) => match (known.pop().flatten(), known.pop().flatten(), binary) {
                    (Some(b), Some(a), _) => Some(binary.apply((a, 0.0), (b, 0.0)).0),
                    (Some(0.0), _, Binary::Multiply) | (_, Some(0.0), Binary::Multiply | Binary::Divide) => Some(0.0),
                    _ => None,
                },
            };
            known.push(value);
        }
        known == [Some(0.0)]
    }

    /// The value and its derivative by u.
    pub fn evaluate(&self, place: &Place) -> (f64, f64) {
        self.observe::<true>(place, |_| ())
    }

    /// Evaluates, and tells `branch` of the sign that decides each comparison, `min`, `max` and `abs`.
    #[inline]
    fn observe<const SLOPES: bool>(&self, place: &Place, branch: impl FnMut(bool)) -> Dual {
        let &[x, y, z, time, u] = place;
        let place = &[x, y, z, time, self.closure.as_ref().map_or(u, |closure| closure.at([x, y, z]))];
        match self.depth <= USUAL_DEPTH {
            true => self.run::<SLOPES>(|index| place[index], &mut [(0.0, 0.0); USUAL_DEPTH], branch),
            false => self.run::<SLOPES>(|index| place[index], &mut vec![(0.0, 0.0); self.depth], branch),
        }
    }

    /// Why measured data give the expression no value here, if they are the cause.
    fn lacking_data(&self, place: &Place) -> Option<String> {
        let mut stack = vec![(0.0, 0.0); self.depth];
        let mut height = 0;
        for (index, &operation) in self.operations.iter().enumerate() {
            if let Operation::Unary(Unary::Series(_)) | Operation::Binary(Binary::Grid(_)) = operation {
                self.with_operations(self.operations[..index].to_vec()).run::<false>(
                    |index| place[index],
                    &mut stack,
                    |_| (),
                );
            }
            let cause = match operation {
                Operation::Unary(Unary::Series(series)) => series.lacks(stack[height - 1].0),
                Operation::Binary(Binary::Grid(grid)) => grid.lacks(stack[height - 2].0, stack[height - 1].0),
                _ => None,
            };
            if cause.is_some() {
                return cause;
            }
            height = height + 1 - operation.arguments();
        }
        None
    }

    /// The series whose argument is t itself.
    pub fn series_of_time(&self) -> impl Iterator<Item = &'static Series> {
        self.operations.windows(2).filter_map(|pair| match *pair {
            [Operation::Variable(TIME), Operation::Unary(Unary::Series(series))] => Some(series),
            _ => None,
        })
    }

    pub fn grids(&self) -> impl Iterator<Item = &'static Grid> {
        self.operations.iter().filter_map(|operation| match *operation {
            Operation::Binary(Binary::Grid(grid)) => Some(grid),
            _ => None,
        })
    }

    /// Leaves the result, and any values below it, on the `stack`. The derivative is 0 unless `SLOPES`.
    pub(super) fn run<const SLOPES: bool>(
        &self,
        variable: impl Fn(usize) -> f64,
        stack: &mut [Dual],
        mut branch: impl FnMut(bool),
    ) -> Dual {
        // The top of the stack is kept apart, and so in a register.
        let (mut height, mut top, mut rest) = (0, (0.0, 0.0), &self.operations[..]);
        let as_wanted = |(value, slope): Dual| (value, if SLOPES { slope } else { 0.0 });
        while let [operation, later @ ..] = rest {
            rest = later;
            top = as_wanted(match (*operation, later) {
                (Operation::Number(value), [Operation::Binary(binary), later @ ..]) => {
                    rest = later;
                    binary.observe(top, (value, 0.0), &mut branch)
                }
                (Operation::Number(value), _) => {
                    (stack[height.max(1) - 1], height) = (top, height + 1);
                    (value, 0.0)
                }
                (Operation::Variable(index), _) => {
                    (stack[height.max(1) - 1], height) = (top, height + 1);
                    (variable(index), f64::from(index == U))
                }
                (Operation::Unary(unary), _) => unary.observe(top, &mut branch),
                (Operation::Binary(binary), _) => {
                    height -= 1;
                    binary.observe(as_wanted(stack[height - 1]), top, &mut branch)
                }
            });
        }
        stack[height.max(1) - 1] = top;
        top
    }
}

/// An expression that knows the key it came from, for messages.
#[derive(Clone, Debug)]
pub struct Formula {
    pub key: String,
    pub expression: Expression,
}

impl Formula {
    /// The value at a point and time with u = 0, or an error that says where it is not finite.
    pub fn at(&self, point: Point, time: f64) -> Result<f64> {
        self.at_u(point, time, 0.0)
    }

    pub fn at_u(&self, [x, y, z]: Point, time: f64, u: f64) -> Result<f64> {
        let value = self.expression.observe::<false>(&[x, y, z, time, u], |_| ()).0;
        if value.is_finite() {
            return Ok(value);
        }
        if let Some(cause) = self.expression.lacking_data(&[x, y, z, time, u]) {
            return Err(Error::input(format!("{}: {cause}", self.key)));
        }
        let what = if value.is_nan() { "NaN (not a number)" } else { "infinite" };
        Err(self.refuse(
            [x, y, z],
            time,
            &format!("is {what}{}", if u > 0.0 { format!(" for u = {u:e}") } else { String::new() }),
        ))
    }

    /// Like [`Formula::at`], with a number that is the same on the same side of every jump and kink.
    pub fn sided(&self, point @ [x, y, z]: Point, time: f64) -> Result<(f64, u64)> {
        let mut side: u64 = 0;
        let note = |way: bool| side = side.wrapping_mul(3).wrapping_add(way.into());
        let (value, _) = self.expression.observe::<false>(&[x, y, z, time, 0.0], note);
        Ok((if value.is_finite() { value } else { self.at(point, time)? }, side))
    }

    /// The same key with another expression.
    pub fn with(&self, expression: Expression) -> Self {
        Self { key: self.key.clone(), expression }
    }

    pub fn refuse(&self, [x, y, z]: Point, time: f64, complaint: &str) -> Error {
        Error::input(format!("{} {complaint} at x = {x:.6e}, y = {y:.6e}, z = {z:.6e}, t = {time:.6e}", self.key))
    }
}
