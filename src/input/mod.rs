//! From files and formulas to a validated case.

pub mod case;
pub mod data;
pub mod expression;
#[cfg(test)]
mod fuzz;
mod gmsh;
pub mod text;
