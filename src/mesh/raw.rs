//! A mesh as a file or a grid gives it, before it is checked.

use super::{Bulge, Labels, Point};

/// The simplices of a file's highest dimension, and the labelled facets one dimension below.
#[derive(Debug, Default)]
pub struct RawMesh {
    pub dimension: usize,
    pub points: Vec<Point>,
    /// `dimension + 1` nodes for each cell.
    pub cells: Vec<u32>,
    pub cell_tags: Vec<u64>,
    pub materials: Vec<u32>,
    /// `dimension` nodes for each facet.
    pub facets: Vec<u32>,
    pub facet_labels: Vec<u32>,
    pub labels: Labels,
    /// The edges that are curved.
    pub bulges: Vec<Bulge>,
    /// What the user should know about how the file was read.
    pub notices: Vec<String>,
}
