//! The derivative of a simplex by one corner.

use crate::mesh::Point;
use crate::mesh::geometry::{ORIGIN, Simplex, add, dot, sub};
use std::array::from_fn;

impl<const N: usize> Simplex<N> {
    /// The change of A and g when corner `j` moves by `direction`; exact, as both are affine in each corner.
    #[inline(always)]
    pub fn change(&self, corners: &[Point; N], j: usize, direction: Point) -> Self {
        let moved = Self::new(&from_fn(|k| if k == j { add(corners[k], direction) } else { corners[k] }));
        Self {
            measure: dot::<N>(self.gradients[j], direction),
            gradients: from_fn(|i| if i == j { ORIGIN } else { sub(moved.gradients[i], self.gradients[i]) }),
        }
    }
}
