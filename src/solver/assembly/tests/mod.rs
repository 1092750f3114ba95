//! The assembled residual and Jacobian, on a few cells.

mod edges;
mod elements;
