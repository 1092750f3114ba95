//! A function of one argument, given by rows.

use super::SLACK;
use super::table::Columns;
use crate::mesh::stable_hash;
use crate::range::Range;

/// Over more rows than this, the range of the whole series serves as a bound.
const MOST_SCANNED: usize = 256;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Interpolation {
    Linear,
    /// A row's value holds until the next row.
    Step,
}

#[derive(Debug)]
pub(crate) struct Series {
    pub name: String,
    pub fingerprint: String,
    interpolation: Interpolation,
    arguments: Vec<f64>,
    values: Vec<f64>,
    /// By row, the first row of its piece. Rows that repeat a value need no step of their own.
    pieces: Vec<u32>,
    range: Range,
}

impl PartialEq for Series {
    fn eq(&self, other: &Self) -> bool {
        self.fingerprint == other.fingerprint
    }
}

impl Series {
    pub(super) fn new(name: &str, Columns { arguments, values }: Columns, interpolation: Interpolation) -> Self {
        let mut pieces = vec![0; values.len()];
        for row in 1..values.len() {
            let stays = interpolation == Interpolation::Step || values.get(row + 1) == Some(&values[row]);
            pieces[row] = if stays && values[row] == values[row - 1] { pieces[row - 1] } else { row as u32 };
        }
        let (range, name, fingerprint) = (Range::of(values.iter().copied()), name.into(), String::new());
        let series = Self { name, fingerprint, interpolation, arguments, values, pieces, range };
        Self { fingerprint: series.fingerprint_of(series.values.len()), ..series }
    }

    fn fingerprint_of(&self, rows: usize) -> String {
        let numbers =
            self.arguments.iter().zip(&self.values).take(rows).flat_map(|(&argument, &value)| [argument, value]);
        let hash = stable_hash(numbers.map(|number| (number + 0.0).to_bits()).chain([self.interpolation as u64]));
        format!("{rows}-{hash:016x}")
    }

    pub(crate) fn continues(&self, earlier: &str) -> bool {
        let rows = earlier.split('-').next().and_then(|rows| rows.parse().ok());
        rows.is_some_and(|rows| self.fingerprint_of(rows) == earlier)
    }

    fn extent(&self) -> Range {
        Range::between(self.arguments[0], self.arguments[self.arguments.len() - 1])
    }

    /// Why there is no value at `x`, if there is none.
    pub fn lacks(&self, x: f64) -> Option<String> {
        let Range { low, high } = self.extent();
        let is_inside = (x - x.clamp(low, high)).abs() <= SLACK * (high - low);
        (!is_inside).then(|| format!("{}({x}) is outside the data, which run from {low} to {high}", self.name))
    }

    /// The last row at or before `x`; for a line, not the last of all.
    fn row(&self, x: f64) -> usize {
        let last = self.arguments.len() - if self.interpolation == Interpolation::Linear { 2 } else { 1 };
        self.arguments.partition_point(|&argument| argument <= x).saturating_sub(1).min(last)
    }

    pub fn piece(&self, x: f64) -> f64 {
        self.pieces[self.row(x)].into()
    }

    /// The first argument after `x` at which a row starts.
    pub fn next_row(&self, x: f64) -> f64 {
        self.arguments[(self.row(x) + 1).min(self.arguments.len() - 1)]
    }

    /// The piece that holds `x`, as an argument, the value there and the slope.
    pub fn line(&self, x: f64) -> [f64; 3] {
        let (row, arguments, values) = (self.row(x), &self.arguments, &self.values);
        let slope = match self.interpolation {
            Interpolation::Linear => (values[row + 1] - values[row]) / (arguments[row + 1] - arguments[row]),
            Interpolation::Step => 0.0,
        };
        [arguments[row], values[row], slope]
    }

    /// The value and the slope; NaN outside the data.
    pub fn at(&self, x: f64) -> (f64, f64) {
        let ([start, value, slope], Range { low, high }) = (self.line(x), self.extent());
        let is_inside = (x - x.clamp(low, high)).abs() <= SLACK * (high - low);
        if is_inside { (value + slope * (x.clamp(low, high) - start), slope) } else { (f64::NAN, f64::NAN) }
    }

    /// Bounds on the values over those `arguments` that are inside the data.
    pub fn over(&self, arguments: Range) -> Range {
        let Range { low, high } = arguments.within(self.extent());
        let between = &self.values[self.row(low) + 1..=self.row(high).max(self.row(low))];
        match between.len() > MOST_SCANNED {
            true => self.range,
            false => Range::of(between.iter().copied().chain([low, high].map(|end| self.at(end).0))),
        }
    }
}
