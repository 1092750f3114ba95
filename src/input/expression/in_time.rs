//! What an expression does during a span of time, anywhere in a box of x, y, z and u.

use super::enclosure::{Enclosure, Smooth};
use super::program::{Binary, Expression, Operation, TIME, U, Unary};
use crate::mesh::Point;
use crate::numerics::Range;
use std::array::from_fn;
use std::collections::BinaryHeap;

/// Ranges of x, y, z, t and u.
pub type Extent = [Range; 5];

/// The most evaluations in one search. A switch takes about 120.
const BUDGET: usize = 4000;
/// A peak this many times the sizes elsewhere is a pole's, if it has no bound or those hold this share of the integral.
const TOWERING: f64 = 1e4;
const NOTABLE: f64 = 1e-3;

/// The ranges of a quantity and of its derivatives in time, with the span as the unit of time.
#[derive(Clone, Copy, Debug)]
pub struct Course {
    pub value: Range,
    pub slope: Range,
    pub curvature: Range,
}

impl Course {
    fn steady(value: Range) -> Self {
        Self { value, slope: Range::ZERO, curvature: Range::ZERO }
    }
}

impl Enclosure for Course {
    fn number(value: f64) -> Self {
        Self::steady(value.into())
    }

    fn range(&self) -> Range {
        self.value
    }

    fn plus(self, b: Self) -> Self {
        Self { value: self.value + b.value, slope: self.slope + b.slope, curvature: self.curvature + b.curvature }
    }

    fn times(self, b: Self) -> Self {
        Self {
            value: self.value * b.value,
            slope: self.slope * b.value + self.value * b.slope,
            curvature: self.curvature * b.value + self.slope * b.slope * 2.0 + self.value * b.curvature,
        }
    }

    fn negated(self) -> Self {
        Self { value: -self.value, slope: -self.slope, curvature: -self.curvature }
    }

    fn through(self, function: Smooth) -> Self {
        let [value, first, second] = function.over(self.value);
        Self { value, slope: first * self.slope, curvature: second * self.slope.power(2.0) + first * self.curvature }
    }

    fn either(binary: Binary, a: Self, b: Self, value: Range) -> Self {
        let gap = a.plus(b.negated());
        // An edge that moves through under half of the box is a feature in space, which the quadrature resolves.
        let stands = gap.slope.size() <= 0.5 * gap.value.width() && gap.slope.size().is_finite();
        let rising = gap.slope * Range::between(0.0, f64::INFINITY);
        let (slope, curvature) = match binary {
            Binary::Min | Binary::Max => (a.slope.hull(b.slope), a.curvature.hull(b.curvature)),
            _ if stands => (Range::ZERO, Range::ZERO),
            Binary::Greater | Binary::GreaterOrEqual => (rising, Range::ALL),
            Binary::Less | Binary::LessOrEqual => (-rising, Range::ALL),
            _ => (Range::ALL, Range::ALL),
        };
        Self { value, slope, curvature: if stands { curvature } else { Range::ALL } }
    }

    fn vague(value: Range, arguments: &[Self]) -> Self {
        // As for an edge, a pattern that moves through under half of the box is a feature in space.
        let stands = arguments.iter().all(|argument| argument.slope.size() <= 0.5 * argument.value.width());
        let moves = arguments.iter().any(|argument| argument.slope != Range::ZERO);
        match stands || value.width() == 0.0 {
            true if moves => Self { value, slope: Range::between(0.0, f64::MIN_POSITIVE), curvature: Range::ZERO },
            true => Self::steady(value),
            false => Self { value, slope: Range::ALL, curvature: Range::ALL },
        }
    }

    fn within(self, range: Range) -> Self {
        Self { value: self.value.within(range), ..self }
    }
}

impl Expression {
    /// Its course as u crosses a range, which stands for the span, and whether each branch goes one way all along.
    pub fn along_u(&self, [x, y, z]: Point, time: f64, u: Range) -> (Course, bool) {
        let (mut variables, mut is_one_way) = ([x, y, z, time, 0.0].map(Course::number), true);
        variables[U] = Course { slope: u.width().into(), ..Course::steady(u) };
        (self.enclose(&variables, |branch| is_one_way &= branch.way.is_some()), is_one_way)
    }
}

/// Whether a part of an expression depends on t, and on anything else.
#[derive(Clone, Copy, Default)]
struct Uses {
    time: bool,
    others: bool,
}

/// An expression, with what its form tells of its dependence on time.
#[derive(Clone, Debug)]
pub struct Signal {
    expression: Expression,
    /// By operation, whether a step should end where it changes its way: a jump, or a kink in time alone.
    is_switch: Vec<bool>,
    /// Whether it is a sum of products of functions of t and of the rest, so that no feature moves.
    pub is_separable: bool,
}

impl Signal {
    pub fn new(expression: &Expression) -> Self {
        let (mut stack, mut is_switch, mut is_separable) = (Vec::<Uses>::new(), Vec::new(), true);
        for &operation in &expression.operations {
            let mut pop = || stack.pop().unwrap_or_default();
            let (last, uses) = match operation {
                Operation::Number(_) => Default::default(),
                Operation::Variable(index) => (Uses::default(), Uses { time: index == TIME, others: index != TIME }),
                Operation::Unary(_) => (Uses::default(), pop()),
                Operation::Binary(_) => {
                    let (b, a) = (pop(), pop());
                    (b, Uses { time: a.time || b.time, others: a.others || b.others })
                }
            };
            is_separable &= match operation {
                Operation::Unary(Unary::Negate) => true,
                Operation::Binary(Binary::Add | Binary::Subtract | Binary::Multiply) => true,
                Operation::Binary(Binary::Divide) => !(last.time && last.others),
                _ => !(uses.time && uses.others),
            };
            let jumps = match operation {
                Operation::Binary(binary) => binary.is_comparison() || binary == Binary::Mod,
                other => other == Operation::Unary(Unary::Floor),
            };
            is_switch.push(uses.time && (jumps || !uses.others));
            stack.push(uses);
        }
        Self { expression: expression.clone(), is_switch, is_separable }
    }

    fn variables(extent: &Extent) -> [Course; 5] {
        let mut variables = extent.map(Course::steady);
        variables[TIME].slope = extent[TIME].width().into();
        variables
    }

    pub fn course(&self, extent: &Extent) -> Course {
        self.expression.enclose(&Self::variables(extent), |_| ())
    }

    /// The way that each switch goes from `start` to `end`, where it is one way throughout the box.
    fn ways(&self, extent: &Extent, start: f64, end: f64) -> Vec<Option<f64>> {
        let (extent, mut ways) = (during(extent, start, end), Vec::new());
        self.expression.enclose(&Self::variables(&extent), |branch| {
            ways.extend(self.is_switch[branch.index].then_some(branch.way));
        });
        ways
    }

    /// Whether no switch goes one way in the whole box at `start`, and another at `end`.
    pub fn has_same_ways(&self, extent: &Extent, start: f64, end: f64) -> bool {
        agree(&self.ways(extent, start, start), &self.ways(extent, end, end))
    }

    /// The first time from `start` to `end` at which a switch stops going its way in the whole box.
    pub fn first_switch(&self, extent: &Extent, start: f64, end: f64) -> Option<f64> {
        let (ways, mut spans) = (self.ways(extent, start, start), vec![(start, end)]);
        for _ in 0..BUDGET {
            let (early, late) = spans.pop()?;
            let middle = 0.5 * (early + late);
            if agree(&ways, &self.ways(extent, early, late)) {
                continue;
            } else if early < middle && middle < late {
                spans.extend([(middle, late), (early, middle)]);
            } else if !agree(&ways, &self.ways(extent, late, late)) {
                // Of two adjacent numbers, the one that the user typed is the shorter.
                return [early, late].into_iter().min_by_key(|time| format!("{time:e}").len());
            }
        }
        None
    }

    /// The largest size that the expression is seen to take, by a search that splits the most promising box first.
    /// All else would be negligible beside a pole, so with one it is a typical size.
    pub fn peak(&self, extent: &Extent) -> f64 {
        let is_used = |axis: usize| self.expression.operations.contains(&Operation::Variable(axis));
        let axes: Vec<usize> = (0..5).filter(|&axis| is_used(axis) && extent[axis].width() > 0.0).collect();
        let (mut boxes, mut queue, mut peak) = (vec![*extent], BinaryHeap::from([(u64::MAX, 0, 0)]), 0.0);
        // The sample that stands for most of the integral, as its share of that and its size.
        let (mut weightiest, mut is_bounded) = ((0.0, 0.0), false);
        while let Some((bound, level, index)) = queue.pop().filter(|_| boxes.len() < BUDGET) {
            let part = boxes[index];
            let size = self.expression.evaluate(&part.map(Range::middle)).0.abs();
            peak = if size.is_finite() { size.max(peak) } else { peak };
            let weight = size * 0.5f64.powi(level as i32);
            weightiest = if weight.is_finite() && weight > weightiest.0 { (weight, size) } else { weightiest };
            is_bounded = f64::from_bits(bound).is_finite();
            if axes.is_empty() || f64::from_bits(bound) <= 2.0 * peak {
                break;
            }
            // Of equal bounds the smaller box comes first, so that a plateau is not searched all over.
            let axis = axes[level % axes.len()];
            for end in [part[axis].low, part[axis].high] {
                let half = from_fn(|k| if k == axis { Range::between(end, part[k].middle()) } else { part[k] });
                queue.push((self.course(&half).value.size().abs().to_bits(), level + 1, boxes.len()));
                boxes.push(half);
            }
        }
        let size = |place: [f64; 5]| Some(self.expression.evaluate(&place).0.abs()).filter(|size| size.is_finite());
        let mut sizes: Vec<f64> = self.expression.lattice(extent).into_iter().filter_map(size).collect();
        let mean = sizes.iter().sum::<f64>() / sizes.len() as f64;
        sizes.retain(|&size| size > 0.0);
        sizes.sort_by(f64::total_cmp);
        let towers = peak > TOWERING * sizes.last().unwrap_or(&0.0);
        match towers && (!is_bounded || mean > NOTABLE * weightiest.0) {
            true => sizes.get(sizes.len() / 2).copied().unwrap_or(weightiest.1),
            false => peak,
        }
    }
}

/// The box around some points, for this range of u, with t still to be set.
pub fn extent_of(points: impl Iterator<Item = Point> + Clone, u: Range) -> Extent {
    let [x, y, z] = from_fn(|axis| Range::of(points.clone().map(|point| point[axis])));
    [x, y, z, Range::ZERO, u]
}

/// The same box at other times.
pub fn during(extent: &Extent, start: f64, end: f64) -> Extent {
    from_fn(|axis| if axis == TIME { Range::between(start, end) } else { extent[axis] })
}

/// Whether every switch that went one way at first still does.
fn agree(first: &[Option<f64>], later: &[Option<f64>]) -> bool {
    first.iter().zip(later).all(|(first, later)| first.is_none() || first == later)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::input::expression::enclosure::SAMPLES;
    use crate::input::expression::program::VARIABLES;

    fn signal(text: &str) -> Signal {
        Signal::new(&Expression::parse(text, &VARIABLES, &[]).unwrap())
    }

    const UNIT: Extent = [Range { low: 0.0, high: 1.0 }; 5];

    #[test]
    fn a_course_holds_the_values_and_their_differences() {
        let mut random = fastrand::Rng::with_seed(5);
        for case in 0..4000 {
            let (signal, size) = (signal(SAMPLES[case % SAMPLES.len()]), 0.1f64.powi(case as i32 % 3));
            let point: [f64; 5] = from_fn(|_| (2.0 - size) * random.f64() - 1.0);
            let extent = during(&point.map(Range::from), point[TIME], point[TIME] + size);
            let Course { value, slope, curvature } = signal.course(&extent);
            let at = |s: f64| signal.expression.evaluate(&[point[0], point[1], 0.0, point[TIME] + s * size, 0.0]).0;
            let s = 0.1 + 0.8 * random.f64();
            let (before, here, after) = (at(s - 0.1), at(s), at(s + 0.1));
            for (range, seen) in
                [(value, here), (slope, 5.0 * (after - before)), (curvature, 100.0 * (after - 2.0 * here + before))]
            {
                assert!(range.low - 1e-9 <= seen && seen <= range.high + 1e-9, "case {case}: {seen} in {range:?}");
            }
        }
    }

    #[test]
    fn switches_are_found_as_they_were_typed() {
        let first = |text: &str, start: f64| signal(text).first_switch(&UNIT, start, 1e10);
        assert_eq!(first("2 * (t > 1e9)", 0.0), Some(1e9));
        assert_eq!(first("x * (t >= 0.03) * (t < 0.030001)", 0.0), Some(0.03));
        assert_eq!(first("x * (t >= 0.03) * (t < 0.030001)", 0.0300001), Some(0.030001));
        assert_eq!(first("max(0, 1 - abs(t - 7))", 0.0), Some(6.0));
        assert_eq!(first("t > 5 + x", 0.0), Some(5.0));
        assert_eq!(first("max(0, t - 5 - x) * (x < 0.5) + (sin(t) > 2)", 0.0), None);
        assert!((first("sin(t) > 0.9999", 2.0).unwrap() - 0.9999f64.asin() - std::f64::consts::TAU).abs() < 1e-12);
    }

    #[test]
    fn the_peak_of_a_narrow_pulse_is_found() {
        let peak = signal("7 * exp(-((t - 0.3) / 1e-7)^2) * ((x - 0.41)^2 + (y - 0.77)^2 < 1e-8)").peak(&UNIT);
        assert!((3.5..=7.0).contains(&peak), "{peak}");
    }
}
