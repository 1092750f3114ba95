//! The terms of cells whose nodes move or whose values lie far apart, eight at a time.
//!
//! They are those of [`Equations::terms`], in two stages. [`contents`] finds all that depends on the values, with its
//! derivatives. [`shape`] adds the geometry, and gives the residual and its derivative in one direction.

mod contents;
mod shape;

use super::Equations;
use crate::mesh::Point;
use crate::mesh::geometry::{ORIGIN, sub};
use crate::numerics::{Dual, LANES, Lanes, SMALLEST, Scalar};
use crate::problem::state::{Node, Role};
use crate::tracked::cell::{LaneTerms, Level, Lump, Terms, unknowns};
use contents::{Contents, fill_contents};
use shape::{Direction, Step, add_shape};
use std::array::from_fn;

/// By corner and axis.
type Points<const N: usize> = [[Lanes; 3]; N];

/// The states of up to eight cells. Where a number stands for yes or no, it is 1 or 0.
struct Cells<const N: usize> {
    count: usize,
    cells: [u32; LANES],
    kappa: Lanes,
    /// X0 less the first corner's, X − X0, and D.
    undeformed: Points<N>,
    displacements: Points<N>,
    shifts: Points<N>,
    /// Zero unless the corner slides.
    rails: Points<N>,
    values: [Lanes; N],
    powers: [Lanes; N],
    /// Whether the value is an unknown.
    is_solved_for: [Lanes; N],
    /// The values that the rule in time starts from, and whether they are the old ones and not the new.
    first_values: [Lanes; N],
    rises: [Lanes; N],
    /// Zero where nothing needs it.
    old_mu: [Lanes; N],
    is_at_front: Lanes,
    has_overtime: Lanes,
    old_sum: Lanes,
    /// Whether any of the cells moves, or may, or is at the front.
    moves: bool,
}

/// Collects cells, and hands their terms, in the number `T`, to a caller who knows each by a key `K`.
pub struct Moving<'a, T: Scalar, K, const N: usize> {
    equations: &'a Equations<'a, N>,
    level: Level,
    cells: Cells<N>,
    keys: [Option<K>; LANES],
    contents: Contents<T::InLanes, N>,
    /// The lanes that are lumped.
    lumps: Vec<(usize, Lump<T, N>)>,
    /// Whether a corner of each cell will be moved, whatever its role.
    slides: bool,
}

/// A residual as its node moves by s: each part has its value and its derivative by s.
pub struct SlideParts {
    pub without_slope: [f64; 2],
    /// With the least measure in the slope's denominator.
    pub with_slope: [f64; 2],
    pub measure: [f64; 2],
    pub smallest_measure: f64,
}

impl<'a, T: Scalar, K: Copy, const N: usize> Moving<'a, T, K, N> {
    #[inline(always)]
    pub fn new(equations: &'a Equations<'a, N>, level: Level) -> Self {
        let zero = Lanes::default();
        let (points, each) = ([[zero; 3]; N], [zero; N]);
        let cells = Cells {
            count: 0,
            cells: [0; LANES],
            kappa: zero,
            undeformed: points,
            displacements: points,
            shifts: points,
            rails: points,
            values: each,
            powers: each,
            is_solved_for: each,
            first_values: each,
            rises: each,
            old_mu: each,
            is_at_front: zero,
            has_overtime: zero,
            old_sum: zero,
            moves: false,
        };
        Self {
            equations,
            level,
            cells,
            keys: [None; LANES],
            contents: Contents::zero(),
            lumps: Vec::new(),
            slides: false,
        }
    }

    /// Sees to it that `take` gets the terms of the cell with these `nodes`, by [`Moving::finish`] at the latest.
    #[inline(always)]
    pub fn add(&mut self, key: K, cell: usize, nodes: [&Node; N], take: &mut impl FnMut(K, &Terms<T, N>)) {
        if !self.push(key, cell, nodes) {
            take(key, &self.equations.terms(self.level, cell, nodes));
        } else if self.is_full() {
            self.finish(take);
        }
    }

    pub fn is_full(&self) -> bool {
        self.cells.count == LANES
    }

    /// Hands over the terms of the cells that still wait.
    pub fn finish(&mut self, take: &mut impl FnMut(K, &Terms<T, N>)) {
        if self.cells.count == 0 {
            return;
        }
        self.fill();
        let mut terms = LaneTerms::zero();
        if T::SLOPES == 0 {
            self.add_shape::<f64>(&Direction::of_unknown(0, &self.cells), &mut terms);
        }
        for unknown in 0..T::SLOPES {
            self.add_shape::<Dual<f64, 1>>(&Direction::of_unknown(unknown, &self.cells), &mut terms);
        }
        self.lanes().for_each(|(lane, key)| take(key, &terms.of_lane(lane)));
        self.clear();
    }

    fn fill(&mut self) {
        fill_contents(self.equations, self.level, &self.cells, &self.lumps, &mut self.contents);
    }

    fn add_shape<S: Scalar>(&self, direction: &Direction<N>, terms: &mut LaneTerms<N>) -> [Lanes; 2] {
        let step = Step { level: self.level, length: self.equations.interval.length() };
        add_shape::<_, S, N>(&self.equations.model.equation, step, &self.cells, &self.contents, direction, terms)
    }

    /// The lanes in use, and their keys.
    fn lanes(&self) -> impl Iterator<Item = (usize, K)> {
        self.keys[..self.cells.count].iter().flatten().copied().enumerate()
    }

    fn clear(&mut self) {
        (self.cells.count, self.cells.moves) = (0, false);
        (self.cells.is_at_front, self.cells.has_overtime) = Default::default();
        self.lumps.clear();
    }

    /// Puts the cell in the next lane, unless the lanes cannot do it.
    pub fn push(&mut self, key: K, cell: usize, nodes: [&Node; N]) -> bool {
        let (equations, level, lane) = (self.equations, self.level, self.cells.count);
        let (Equations { model, domain, lumping, .. }, mesh) = (equations, equations.domain.mesh());
        let (corners, is_new) = (mesh.nodes_of(cell), level.sign > 0.0);
        let lumped = lumping.of(corners);
        let is_empty = !nodes.iter().any(|node| node.value.min(node.power) > SMALLEST);
        let is_odd = model.bed.is_some() || domain.law().is_some() || equations.own_rule(level, cell).is_some();
        if is_empty || is_odd || nodes.iter().any(|node| node.value < 0.0) {
            return false;
        }

        let (cells, first) = (&mut self.cells, mesh.points[corners[0]]);
        let is_at_front = is_new && equations.is_at_front(nodes);
        let may_fall = is_at_front && equations.counts_falls(cell);
        let (mut moves, mut starts_from_old, mut old_sum) = (self.slides, true, 0.0);
        let mut had_mass = false;
        for j in 0..N {
            let (node, old) = (nodes[j], &equations.old[corners[j]]);
            let shift = if is_new { node.shift() } else { ORIGIN };
            let rail = if is_new && node.role == Role::SLIDING { node.rail } else { ORIGIN };
            let undeformed = sub(mesh.points[corners[j]], first);
            for axis in 0..N - 1 {
                cells.undeformed[j][axis].0[lane] = undeformed[axis];
                cells.displacements[j][axis].0[lane] = node.displacement[axis];
                cells.shifts[j][axis].0[lane] = shift[axis];
                cells.rails[j][axis].0[lane] = rail[axis];
                moves |= (shift[axis] != 0.0) | (rail[axis] != 0.0);
                starts_from_old &= shift[axis] == node.displacement[axis] - old.displacement[axis];
            }
            let rises = may_fall | (node.value >= old.value);
            (cells.values[j].0[lane], cells.powers[j].0[lane]) = (node.value, node.power);
            cells.is_solved_for[j].0[lane] = f64::from(node.role == Role::WET);
            cells.first_values[j].0[lane] = if rises { old.value } else { node.value };
            cells.rises[j].0[lane] = f64::from(rises | !is_at_front);
            (old_sum, had_mass) = (old_sum + old.value, had_mass | (old.value != 0.0));
            starts_from_old &= old.value >= 0.0;
        }
        let needs_old_mu = had_mass && is_new && (moves || is_at_front) && level.weight < 1.0;
        // The lanes take the old shape of a cell for the start of its motion.
        if needs_old_mu && !starts_from_old {
            return false;
        }
        let old_mu = if needs_old_mu { equations.old_mu(cell) } else { [0.0; N] };
        (0..N).for_each(|j| cells.old_mu[j].0[lane] = old_mu[j]);
        cells.is_at_front.0[lane] = f64::from(is_at_front);
        cells.has_overtime.0[lane] = f64::from(is_new && equations.has_overtime(cell, nodes));
        (cells.cells[lane], cells.kappa.0[lane], cells.old_sum.0[lane]) = (cell as u32, domain.kappa[cell], old_sum);
        (cells.count, self.keys[lane]) = (lane + 1, Some(key));
        cells.moves |= moves || is_at_front;
        if let Some(lumped) = lumped {
            let values = unknowns(nodes, nodes.map(|node| T::SLOPES > 0 && node.role == Role::WET));
            self.lumps.extend(Lump::new(model, nodes, values, lumped).map(|lump| (lane, lump)));
        }
        true
    }
}

impl<'a, const N: usize> Moving<'a, f64, usize, N> {
    /// For the cells around a node that is to slide.
    #[inline(always)]
    pub fn for_slide(equations: &'a Equations<'a, N>) -> Self {
        let mut moving = Self::new(equations, equations.new_level());
        moving.slides = true;
        moving
    }

    /// Like [`Moving::finish`], where each key is a corner that moves along `direction`.
    pub fn finish_slide(&mut self, along: Point, mut take: impl FnMut(SlideParts)) {
        if self.cells.count == 0 {
            return;
        }
        self.fill();
        let moves = [[Lanes::default(); 3]; N];
        let mut direction = Direction { unknown: 0, moves, is_flat: true, slope_share: 0.0 };
        for (lane, corner) in self.lanes() {
            (0..N - 1).for_each(|axis| direction.moves[corner][axis].0[lane] = along[axis]);
        }
        let (mut terms, mut measure) = ([LaneTerms::zero(), LaneTerms::zero()], [Lanes::default(); 2]);
        for (terms, slope_share) in terms.iter_mut().zip([0.0, 1.0]) {
            direction.slope_share = slope_share;
            measure = self.add_shape::<Dual<f64, 1>>(&direction, terms);
        }
        for (lane, corner) in self.lanes() {
            let [without_slope, with_slope] =
                from_fn(|k| [terms[k].values.residual[corner].0[lane], terms[k].slopes[0][corner].0[lane]]);
            let (measure, smallest_measure) =
                (measure.map(|part| part.0[lane]), self.contents.smallest_measure.0[lane]);
            take(SlideParts { without_slope, with_slope, measure, smallest_measure });
        }
        self.clear();
    }
}
