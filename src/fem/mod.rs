//! Cell integrals for the two bases, threaded assembly, and norms.

mod assembly;
mod bed;
mod chunk;
mod cubature;
mod distance;
mod domain;
mod equations;
mod field;
#[cfg(test)]
mod fixture;
mod forcing;
mod gather;
mod in_time;
mod integrals;
mod interior;
mod interval;
mod kinks;
mod leaks;
mod lump;
mod lumping;
mod material;
mod means;
mod measures;
mod model;
mod moving;
mod near_front;
mod node;
mod norms;
mod patch;
mod placed;
mod points;
mod power;
mod quadrature;
mod reaction;
mod residual;
mod source;
#[cfg(test)]
mod tests;
mod upwind;
mod watch;

pub use assembly::{Assembly, Row};
pub use domain::Domain;
pub use equations::Equations;
pub(crate) use field::{Field, u_at};
#[cfg(test)]
pub(crate) use fixture::Fixture;
pub(crate) use forcing::Offer;
pub use forcing::{Forcing, Load};
pub(crate) use integrals::{CellIntegral, cell_integrals};
pub use interval::Interval;
pub(crate) use kinks::kinks;
pub(crate) use leaks::Leaks;
pub(crate) use lumping::{Lumping, Push, inflow_depth};
pub use material::Material;
pub use measures::Measures;
pub use model::Model;
pub(crate) use node::SMALLEST;
pub use node::{Flag, NOBODY, Node, Role};
pub use norms::ErrorNorms;
pub use patch::{Patch, Slide};
pub use placed::Placed;
pub(crate) use points::check_inside;
pub use quadrature::rule;
