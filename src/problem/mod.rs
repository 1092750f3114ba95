//! What is solved: what a case states, in its basis and on its mesh.

pub mod cubature;
mod domain;
pub mod forcing;
mod gather;
pub mod kinks;
mod material;
mod model;
pub mod physics;
pub mod state;
mod roughness;
mod varying;

pub use domain::Domain;
pub use gather::{ground_of_lane, mu_in_lanes};
pub use material::Material;
pub use model::Model;
