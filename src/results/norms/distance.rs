//! The L1 and L2 distances of a state from another function that has a front.
//!
//! For m > 2 most of the L2 distance lies in the sliver between the two fronts, which is far thinner than a cell. So a
//! cell near either front is integrated along rays that cross them. Each ray is cut at the other front, and its points
//! crowd towards the cut on the scale of the sliver.

use super::measures::sum_over;
use crate::mesh::geometry::{ORIGIN, Simplex, add, scale};
use crate::mesh::{LocalMesh, Point};
use crate::numerics::{Range, Rule, raise, rule};
use crate::parallel::{Result, shared};
use crate::problem::state::{Flag, Node};
use crate::problem::{Domain, Model};
use rayon::prelude::*;
use std::array::from_fn;

/// A cell is near a front if its least level is below this share of its largest.
const NEAR: f64 = 0.2;
/// The share of a ray beyond the cut over which points crowd, and the least scale that they crowd on.
const CROWDED: f64 = 0.2;
const THINNEST: f64 = 1e-7;
/// The cut is located to this share of its distance from the nearer end, in at most so many steps.
const LOCATED: f64 = 1e-3;
const STEPS: usize = 30;
/// Two levels within this share of each other give their difference by a series.
const CLOSE: f64 = 0.01;

/// The function whose `level`, raised to `least` if it is below that, and then to the `exponent`, is u.
pub struct Other<L> {
    pub level: L,
    pub exponent: f64,
    pub least: f64,
}

#[derive(Debug)]
pub struct Distance<const N: usize> {
    smooth: Rule<N>,
    /// By the corners of a face where rays start or end: the rule if the front runs along a facet, and the rule if not.
    faces: Vec<[Rule<N>; 2]>,
    /// On a ray: before the cut, just beyond it, and on the rest.
    along: [Rule<2>; 3],
}

/// A place in a cell: where it is, and the state's value there.
#[derive(Clone, Copy)]
struct Spot {
    point: Point,
    value: f64,
}

impl Spot {
    #[inline(always)]
    fn blend<const K: usize>(shape: &[f64], spots: &[Spot]) -> Spot {
        let plus = |sum: Spot, (&share, spot): (&f64, &Spot)| Spot {
            point: add(sum.point, scale(share, spot.point)),
            value: sum.value + share * spot.value,
        };
        shape.iter().zip(spots).take(K).fold(Spot { point: ORIGIN, value: 0.0 }, plus)
    }
}

impl<const N: usize> Distance<N> {
    /// Cheap enough for every step.
    pub fn for_l2() -> Self {
        Self::new(3, if N < 4 { [6, 3] } else { [4, 3] }, [4, 6, 3])
    }

    /// The size of a difference has a kink where that changes sign.
    pub fn for_l1() -> Self {
        Self::new([0, 0, 16, 6, 4][N], if N < 4 { [8, 6] } else { [4, 4] }, [5, 8, 6])
    }

    fn new(smooth: usize, across: [usize; 2], along: [usize; 3]) -> Self {
        let faces = (0..N).map(|corners| across.map(|order| rule(corners, order))).collect();
        Self { smooth: rule(N, smooth), faces, along: along.map(|order| rule(2, order)) }
    }

    /// Collective. The L1 and L2 distances over the region, and over the rest of the `whole` local mesh if that is given.
    pub fn norms(
        &self,
        model: &Model<N>,
        domain: &Domain<N>,
        nodes: &[Node],
        whole: Option<&LocalMesh<N>>,
        other: &Other<impl Fn(Point) -> Result<f64> + Sync>,
    ) -> Result<[f64; 2]> {
        let (region, mesh, task) =
            (&domain.region, domain.mesh(), Task { rules: self, model, other, exponent: model.exponent() });
        let inside = || {
            let place = |node: usize| add(mesh.points[node], nodes[node].displacement);
            let levels: Vec<f64> = (0..nodes.len()).map(|node| (other.level)(place(node))).collect::<Result<_>>()?;
            sum_over(mesh.cells.len(), |cell| {
                let corners = mesh.nodes_of(cell);
                // The other front may bulge into a dry cell between two corners.
                let on_front = corners.iter().filter(|&&node| nodes[node].is(Flag::Front)).count();
                let matters =
                    on_front > 1 || corners.iter().any(|&node| nodes[node].value != 0.0 || levels[node] > 0.0);
                if !matters || mesh.leader(cell) >= mesh.owned {
                    return Ok([0.0; 2]);
                }
                let is_linear = domain.is_monotone(nodes, cell);
                let task = Task { exponent: if is_linear { 1.0 } else { task.exponent }, ..task };
                let value = |node: &Node| if is_linear { model.u(node) } else { node.value };
                let spots = corners.map(|node| Spot { point: place(node), value: value(&nodes[node]) });
                // Where the other function is level beyond its front, ours shows which way that lies.
                let is_beyond = |node: usize| on_front > 1 && levels[node] == 0.0 && !nodes[node].is_in_support();
                match on_front == N {
                    true => task.smooth_cell(spots),
                    false => {
                        task.cell(spots, corners.map(|node| if is_beyond(node) { f64::MIN } else { levels[node] }))
                    }
                }
            })
        };
        let outside = |whole: &LocalMesh<N>| {
            let levels = shared(&whole.points).map(|&point| (other.level)(point)).collect::<Vec<_>>();
            let levels: Vec<f64> = levels.into_iter().collect::<Result<_>>()?;
            sum_over(whole.cells.len(), |cell| {
                let levels = whole.nodes_of(cell).map(|node| levels[node]);
                let is_dry = levels.iter().all(|&level| level <= 0.0) || whole.leader(cell) >= whole.owned;
                if is_dry || region.parent_cells.binary_search(&(cell as u32)).is_ok() {
                    return Ok([0.0; 2]);
                }
                task.cell(whole.corners(cell).map(|point| Spot { point, value: 0.0 }), levels)
            })
        };
        let parts = inside().and_then(|inside| Ok((inside, whole.map_or(Ok([0.0; 2]), outside)?)));
        let (inside, outside) = domain.comm.agree(parts)?;
        let [l1, squared] = domain.comm.sum([inside[0] + outside[0], inside[1] + outside[1]]);
        Ok([l1, squared.sqrt()])
    }
}

struct Task<'a, L, const N: usize> {
    rules: &'a Distance<N>,
    model: &'a Model<N>,
    other: &'a Other<L>,
    /// u is the value in the cell to this power.
    exponent: f64,
}

impl<L: Fn(Point) -> Result<f64>, const N: usize> Task<'_, L, N> {
    /// Adds the size and the square of the difference at `spot`, with this `weight`.
    #[inline(always)]
    fn add(&self, spot: Spot, weight: f64, sums: &mut [f64; 2]) -> Result<()> {
        let Other { level, exponent, least } = self.other;
        let weight = weight * self.model.symmetry.weight(spot.point);
        let (level, u) = (
            level(spot.point)?.max(*least),
            if self.exponent == 1.0 { spot.value } else { self.model.u_of(spot.value) },
        );
        let (gap, a) = ((level - spot.value) / spot.value, *exponent);
        let difference = match a == self.exponent && (gap * a.max(1.0)).abs() < CLOSE {
            true => u * a * gap * (1.0 + 0.5 * (a - 1.0) * gap),
            false => raise(level, a) - u,
        };
        *sums = [sums[0] + weight * difference.abs(), sums[1] + weight * difference * difference];
        Ok(())
    }

    fn smooth_cell(&self, corners: [Spot; N]) -> Result<[f64; 2]> {
        let (measure, mut sums) = (Simplex::new(&corners.map(|corner| corner.point)).measure, [0.0; 2]);
        for (shape, weight) in &self.rules.smooth {
            self.add(Spot::blend::<N>(shape, &corners), measure * weight, &mut sums)?;
        }
        Ok(sums)
    }

    /// The other function's u^m, which is what is linear near a front, from its `level`.
    fn linear(&self, level: f64) -> f64 {
        let exponent = self.other.exponent * self.model.m;
        if level > 0.0 && (exponent - 1.0).abs() > 1e-9 { raise(level, exponent) } else { level }
    }

    /// The integrals over a cell, where the other function has these `levels` at the corners.
    fn cell(&self, corners: [Spot; N], levels: [f64; N]) -> Result<[f64; 2]> {
        let levels = levels.map(|level| self.linear(level));
        let (values, points) = (corners.map(|corner| corner.value), corners.map(|corner| corner.point));
        let is_near = |field: [f64; N]| Some(Range::of(field)).is_some_and(|range| range.low <= NEAR * range.high);
        let meets_other = is_near(levels) && levels.iter().any(|&level| level > 0.0);
        if !meets_other && !is_near(values) {
            return self.smooth_cell(corners);
        }
        let (measure, mut sums) = (Simplex::new(&points).measure, [0.0; 2]);
        // Rays run from the corners at the front to the others. In a dry cell they cross the widest gap in the levels.
        let is_dry = values == [0.0; N];
        let field = if meets_other || is_dry { levels } else { values };
        let mut order: [usize; N] = from_fn(|j| j);
        order.sort_unstable_by(|&i, &j| field[i].total_cmp(&field[j]));
        let gap = |below: &usize| field[order[*below]] - field[order[below - 1]];
        let below = match is_dry {
            true => (1..N).max_by(|a, b| gap(a).total_cmp(&gap(b))).unwrap_or(1),
            false => field.iter().filter(|&&level| level <= NEAR * field[order[N - 1]]).count().clamp(1, N - 1),
        };
        let kind = usize::from(below != if is_dry { 1 } else { N - 1 });
        let (sorted, factorial) = (order.map(|j| corners[j]), |n: usize| (1..=n).product::<usize>() as f64);
        let powers = [below - 1, N - below - 1];
        let total = measure * factorial(N - 1) / (factorial(powers[0]) * factorial(powers[1]));
        for (start, start_weight) in &self.rules.faces[below][kind] {
            for (end, end_weight) in &self.rules.faces[N - below][kind] {
                let ends = [Spot::blend::<N>(start, &sorted[..below]), Spot::blend::<N>(end, &sorted[below..])];
                self.ray(ends, powers, total * start_weight * end_weight, &mut sums)?;
            }
        }
        Ok(sums)
    }

    /// Integrates from 0 to 1 between the `ends`, against `weight` times 1 − s and s to these `powers`.
    fn ray(&self, ends: [Spot; 2], powers: [usize; 2], weight: f64, sums: &mut [f64; 2]) -> Result<()> {
        let at = |s: f64| Spot::blend::<2>(&[1.0 - s, s], &ends);
        let levels = [(self.other.level)(ends[0].point)?, (self.other.level)(ends[1].point)?];
        let (is_wet, is_dry) = (levels.map(|level| level > 0.0), ends.iter().all(|end| end.value == 0.0));
        if is_dry && is_wet == [false; 2] {
            return Ok(());
        }
        // Points from `start` to `end`, evenly spaced in the logarithm of their distance from a place `behind` the start.
        let mut piece = |rule: &Rule<2>, [start, end]: [f64; 2], behind: Option<f64>| {
            let growth = behind.map(|behind| (behind, ((end - start) / behind).ln_1p()));
            rule.iter().try_for_each(|&([z, _], share)| {
                let (offset, stretch) = growth.map_or((z * (end - start), end - start), |(behind, span)| {
                    let offset = behind * (span * z * z).exp_m1();
                    (offset, 2.0 * z * span * (offset + behind))
                });
                let s = start + offset;
                let density = (1.0 - s).powi(powers[0] as i32) * s.powi(powers[1] as i32);
                self.add(at(s), weight * share * stretch * density, sums)
            })
        };
        let root = |[start, end]: [f64; 2]| if end > start && start >= 0.0 { start / (end - start) } else { 0.0 };
        let [before, crowded, rest] = &self.rules.along;
        let (mut cut, mut sliver) = (0.0, root(ends.map(|end| end.value)));
        if is_wet[0] != is_wet[1] {
            cut = crossing(levels, |s| (self.other.level)(at(s).point))?;
            if cut > 0.0 && (is_wet[0] || !is_dry) {
                piece(if cut < CROWDED { before } else { crowded }, [0.0, cut], Some(cut))?;
            }
            sliver += cut;
        } else if is_wet[0] {
            sliver = sliver.max(root(levels.map(|level| self.linear(level))));
        }
        if cut >= 1.0 || is_dry && !is_wet[1] {
            return Ok(());
        } else if is_dry {
            return piece(rest, [cut, 1.0], Some(1.0));
        }
        // A u that leaves its front with a finite slope has no sliver to speak of.
        let thinnest = if self.model.m > 1.5 { THINNEST } else { CROWDED };
        let middle = cut + CROWDED * (1.0 - cut);
        piece(crowded, [cut, middle], Some(sliver.max(if sliver > 0.0 { thinnest } else { CROWDED })))?;
        piece(rest, [middle, 1.0], None)
    }
}

/// Where a function with these `ends` turns positive or stops being so. It may be 0 all along its dry side.
fn crossing(mut ends: [f64; 2], function: impl Fn(f64) -> Result<f64>) -> Result<f64> {
    let (mut bracket, mut last) = ([0.0f64, 1.0], f64::NAN);
    for _ in 0..STEPS {
        let share = if ends.contains(&0.0) { 0.5 } else { ends[0] / (ends[0] - ends[1]) };
        let s = bracket[0] + share * (bracket[1] - bracket[0]);
        if (s - last).abs() <= LOCATED * s.min(1.0 - s) {
            return Ok(s);
        }
        let level = function(s)?;
        let side = usize::from((level > 0.0) != (ends[0] > 0.0));
        (bracket[side], ends[side], last) = (s, level, s);
    }
    Ok(last)
}
