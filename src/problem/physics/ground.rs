//! The coefficients that a cell carries beside κ.

/// Of one cell, or of eight. With symmetry, all but the slope include the body's measure for a unit of the mesh's.
#[derive(Clone, Copy, Debug, Default)]
pub struct Ground<P = f64> {
    /// That measure, and the same times φ.
    pub weight: P,
    pub porosity: P,
    /// K, w, and ∇b on the undeformed cell.
    pub tensor: [[P; 3]; 3],
    pub drift: [P; 3],
    pub bed_slope: [P; 3],
    /// h, of the undeformed cell.
    pub size: P,
}
