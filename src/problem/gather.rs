//! What the domain knows of eight cells, in lanes.

use super::Model;
use super::domain::Domain;
use crate::numerics::{LANES, Lanes, plain_moments_in_lanes};
use crate::problem::physics::Ground;
use crate::problem::state::Node;

impl<const N: usize> Domain<N> {
    /// X0, by corner and axis.
    #[inline(always)]
    pub fn places_in_lanes(&self, cells: &[u32; LANES]) -> [[Lanes; 3]; N] {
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
    pub fn ground_in_lanes(&self, cells: &[u32; LANES]) -> Ground<Lanes> {
        let mut all = Ground::<Lanes>::default();
        let Some(medium) = self.medium.as_ref() else { return all };
        for lane in 0..LANES {
            // Every field is named, so that a new one cannot stay 0 in the lanes.
            let Ground { weight, porosity, tensor, drift, bed_slope, size: _ } = &medium.cells[cells[lane] as usize];
            (all.weight.0[lane], all.porosity.0[lane]) = (*weight, *porosity);
            for i in 0..N - 1 {
                (all.drift[i].0[lane], all.bed_slope[i].0[lane]) = (drift[i], bed_slope[i]);
                (0..N - 1).for_each(|j| all.tensor[i][j].0[lane] = tensor[i][j]);
            }
        }
        all
    }
}

/// One of the grounds that [`Domain::ground_in_lanes`] gives.
#[inline(always)]
pub fn ground_of_lane<const N: usize>(all: &Ground<Lanes>, lane: usize) -> Ground {
    let mut one = Ground { weight: all.weight.0[lane], porosity: all.porosity.0[lane], ..Ground::default() };
    for i in 0..N - 1 {
        (one.drift[i], one.bed_slope[i]) = (all.drift[i].0[lane], all.bed_slope[i].0[lane]);
        for j in 0..N - 1 {
            one.tensor[i][j] = all.tensor[i][j].0[lane];
        }
    }
    one
}

/// μ in up to eight `cells`, given by their nodes.
#[multiversion::multiversion(targets("x86_64+avx512f+avx512vl+avx512dq", "x86_64+avx2"))]
pub fn mu_in_lanes<const N: usize>(model: &Model<N>, nodes: &[Node], cells: &[[u32; N]]) -> [Lanes; N] {
    let (mut values, mut powers) = ([Lanes::default(); N], [Lanes::default(); N]);
    for lane in 0..LANES {
        for (j, &node) in cells.get(lane).unwrap_or(&cells[0]).iter().enumerate() {
            (values[j].0[lane], powers[j].0[lane]) = (nodes[node as usize].value, nodes[node as usize].power);
        }
    }
    model.mu_from(&values, &plain_moments_in_lanes(&model.power, [&values, &powers], cells.len()))
}
