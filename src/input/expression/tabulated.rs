//! An expression that is evaluated again and again at the same places. What depends on the place alone, such as a
//! raster's value, is found once for each, and what depends on the time alone once for all.

use super::program::{Expression, Operation, TIME, U, USUAL_DEPTH};
use crate::mesh::Point;

#[derive(Clone, Debug)]
pub struct Tabulated {
    of_place: Vec<Expression>,
    /// The variables beyond u stand for those.
    rest: Expression,
}

impl Expression {
    /// The expression with an operation in the place of each largest part that `replace` has one for.
    pub(super) fn replacing(&self, mut replace: impl FnMut(Self) -> Option<Operation>) -> Self {
        let (starts, mut end, mut reversed) = (self.starts(), self.operations.len(), Vec::new());
        while end > 0 {
            let replaced = replace(self.with_operations(self.operations[starts[end - 1]..end].to_vec()));
            reversed.push(replaced.unwrap_or(self.operations[end - 1]));
            end = if replaced.is_some() { starts[end - 1] } else { end - 1 };
        }
        self.with_operations(reversed.into_iter().rev().collect())
    }

    /// Its largest parts that depend on x, y and z alone, and the expression with the variables from `first` on for those.
    pub(super) fn split_by_place(&self, first: usize) -> (Vec<Self>, Self) {
        let mut parts = Vec::new();
        let rest = self.replacing(|part| {
            (part.depends_on_space() && !part.depends_on_time() && !part.depends_on_u()).then(|| {
                let slot = parts.iter().position(|known| *known == part).unwrap_or(parts.len());
                parts.extend((slot == parts.len()).then_some(part));
                Operation::Variable(first + slot)
            })
        });
        (parts, rest)
    }
}

impl Tabulated {
    pub fn new(expression: &Expression) -> Self {
        let (of_place, rest) = expression.split_by_place(U + 1);
        Self { of_place, rest }
    }

    /// The numbers in a row.
    pub fn width(&self) -> usize {
        self.of_place.len()
    }

    pub fn row(&self, [x, y, z]: Point) -> impl Iterator<Item = f64> {
        self.of_place.iter().map(move |part| part.evaluate(&[x, y, z, 0.0, 0.0]).0)
    }

    pub fn at(&self, time: f64) -> Snapshot {
        let is_of_time = |operation: &Operation| !matches!(operation, Operation::Variable(index) if *index != TIME);
        let number = |part: Expression| Operation::Number(part.evaluate(&[0.0, 0.0, 0.0, time, 0.0]).0);
        Snapshot(self.rest.replacing(|part| part.operations.iter().all(is_of_time).then(|| number(part))))
    }
}

/// A [`Tabulated`] expression at one time.
pub struct Snapshot(Expression);

impl Snapshot {
    /// The value and its derivative by u, at the place that has this `row`.
    #[inline]
    pub fn evaluate(&self, row: &[f64], u: f64) -> (f64, f64) {
        let variable = |index: usize| if index == U { u } else { row[index - U - 1] };
        match self.0.depth <= USUAL_DEPTH {
            true => self.0.run::<true>(variable, &mut [(0.0, 0.0); USUAL_DEPTH], |_| ()),
            false => self.0.run::<true>(variable, &mut vec![(0.0, 0.0); self.0.depth], |_| ()),
        }
    }
}
