//! A function of the calling program, as an expression. It stands in for the variable u.

use super::program::{Expression, Operation, U};
use crate::mesh::Point;
use std::panic::AssertUnwindSafe;
use std::sync::Arc;

type Function = dyn Fn(Point) -> f64 + Send + Sync;

pub(super) struct Closure(AssertUnwindSafe<Arc<Function>>);

impl Closure {
    pub fn at(&self, point: Point) -> f64 {
        (self.0.0)(point)
    }
}

impl Clone for Closure {
    fn clone(&self) -> Self {
        Self(AssertUnwindSafe(self.0.0.clone()))
    }
}

impl PartialEq for Closure {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0.0, &other.0.0)
    }
}

impl std::fmt::Debug for Closure {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        formatter.write_str("Closure")
    }
}

impl Expression {
    pub fn of_closure(function: impl Fn(Point) -> f64 + Send + Sync + 'static) -> Self {
        let closure = Some(Closure(AssertUnwindSafe(Arc::new(function))));
        Self { operations: vec![Operation::Variable(U)], depth: 1, closure }
    }
}
