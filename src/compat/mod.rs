//! Released items that only old programs use. The solver calls nothing here.

mod cases;
mod equations;
mod geometry;
mod results;

pub use results::write;

/// What was released as part of `fem`, and lives elsewhere.
pub(crate) mod released_in_fem {
    pub use super::equations::Patch;
    pub use crate::forcing::{Forcing, Load};
    pub use crate::norms::{ErrorNorms, Measures};
    pub use crate::problem::{Domain, Material, Model};
    pub use crate::quadrature::rule;
    pub use crate::state::{Flag, Interval, NOBODY, Node, Placed, Role};
}
