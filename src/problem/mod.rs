//! What is solved: what a case states, in its basis and on its mesh.

mod domain;
mod gather;
mod material;
mod model;
mod varying;

pub use domain::Domain;
pub(crate) use gather::{ground_of_lane, mu_in_lanes};
pub use material::Material;
pub use model::Model;
