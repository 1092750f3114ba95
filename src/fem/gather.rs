//! What the domain knows of eight cells, in lanes.

use super::Domain;
use crate::mesh::Ground;
use crate::physics::{LANES, Lanes};

impl<const N: usize> Domain<N> {
    /// X0, by corner and axis.
    #[inline(always)]
    pub(super) fn places_in_lanes(&self, cells: &[u32; LANES]) -> [[Lanes; 3]; N] {
        let mut places = [[Lanes::default(); 3]; N];
        for lane in 0..LANES {
            for (place, point) in places.iter_mut().zip(self.mesh().corners(cells[lane] as usize)) {
                (0..3).for_each(|axis| place[axis].0[lane] = point[axis]);
            }
        }
        places
    }

    /// Only for a domain that has ground.
    #[inline(always)]
    pub(super) fn ground_in_lanes(&self, cells: &[u32; LANES]) -> Ground<Lanes> {
        let mut all = Ground::<Lanes>::default();
        for lane in 0..LANES {
            // Every field is named, so that a new one cannot stay 0 in the lanes.
            let Ground { weight, porosity, tensor, drift, bed_slope, size: _ } =
                &self.region.medium.cells[cells[lane] as usize];
            (all.weight.0[lane], all.porosity.0[lane]) = (*weight, *porosity);
            for i in 0..N - 1 {
                (all.drift[i].0[lane], all.bed_slope[i].0[lane]) = (drift[i], bed_slope[i]);
                (0..N - 1).for_each(|j| all.tensor[i][j].0[lane] = tensor[i][j]);
            }
        }
        all
    }

    #[inline(always)]
    pub(super) fn has_ground(&self) -> bool {
        !self.region.medium.cells.is_empty()
    }
}

/// One of the grounds that [`Domain::ground_in_lanes`] gives.
#[inline(always)]
pub(super) fn ground_of_lane<const N: usize>(all: &Ground<Lanes>, lane: usize) -> Ground {
    let mut one = Ground { weight: all.weight.0[lane], porosity: all.porosity.0[lane], ..Ground::default() };
    for i in 0..N - 1 {
        (one.drift[i], one.bed_slope[i]) = (all.drift[i].0[lane], all.bed_slope[i].0[lane]);
        for j in 0..N - 1 {
            one.tensor[i][j] = all.tensor[i][j].0[lane];
        }
    }
    one
}
