//! Simplex meshes: boxes, unstructured meshes, METIS partition, distribution and refinement.
//!
//! The const parameter `N` is the number of corners of a cell: 2, 3 or 4. Every rank holds a small
//! [`Blueprint`] of the whole mesh, made of patches; METIS assigns the patches, and each rank
//! generates only its own [`LocalMesh`] from them.

mod adjacency;
mod blueprint;
mod coarse;
mod curves;
pub mod geometry;
mod grid;
mod labels;
mod lattice;
mod local;
mod partition;
mod pixels;
mod raw;
mod refined;
mod region;
#[cfg(test)]
mod tests;
mod ties;
mod walls;

pub use adjacency::Adjacency;
pub use blueprint::{Blueprint, stable_hash};
pub use coarse::Coarse;
pub use curves::Bulge;
pub use geometry::Point;
pub use grid::{Grid, box_labels};
pub use labels::{Group, Labels};
pub use local::{Facet, LocalMesh};
pub use partition::partition;
pub use pixels::mesh_of_pixels;
pub use raw::RawMesh;
pub use refined::Refined;
pub use region::Region;
pub use ties::best_by;
pub use walls::Walls;

/// Calls a function that is generic in the number of corners `N` with the one for a mesh of this dimension.
macro_rules! for_dimension {
    ($dimension:expr, $function:ident($($argument:expr),* $(,)?)) => {
        match $dimension {
            1 => $function::<2>($($argument),*),
            2 => $function::<3>($($argument),*),
            _ => $function::<4>($($argument),*),
        }
    };
}
pub(crate) use for_dimension;
