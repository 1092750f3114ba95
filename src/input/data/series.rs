//! A function of one argument, given by rows.

use super::table::{Columns, Times};
use super::{Clock, Interpolation, Marks, SLACK};
use crate::mesh::stable_hash;
use crate::numerics::Range;

/// Over more rows than this, the range of the whole series serves as a bound.
const MOST_SCANNED: usize = 256;

/// A record is even if this share of its rows are equally long, and then a row this many times as long is a gap.
const EVEN: f64 = 0.6;
const GAP: f64 = 1.5;

#[derive(Debug)]
pub struct Series {
    pub name: String,
    pub fingerprint: String,
    pub is_dated: bool,
    interpolation: Interpolation,
    arguments: Vec<f64>,
    /// NaN where one is missing.
    values: Vec<f64>,
    /// Those rows in order, and why.
    holes: Vec<(usize, String)>,
    /// The rows that may be wrong, and why, apart by kind.
    doubts: [Vec<(usize, String)>; 2],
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
    /// Dates need a `clock`.
    pub fn new(
        name: &str,
        columns: Columns,
        interpolation: Interpolation,
        marks: &Marks,
        clock: Option<Clock>,
    ) -> Self {
        let Columns { times, mut values, lines, mut holes, .. } = columns;
        let (is_dated, arguments) = match times {
            Times::Numbers(numbers) => (false, numbers),
            Times::Dates(dates) => (true, dates.into_iter().filter_map(|date| Some(clock?.time(date))).collect()),
        };
        for (row, value) in values.iter_mut().enumerate().filter(|(_, value)| marks.has(**value)) {
            holes.push((row, format!("line {}: {value} marks a missing value", lines[row])));
            *value = f64::NAN;
        }
        holes.sort_unstable();
        let is_suspect = marks.suspects(&values);
        let suspect = |row: usize| {
            let cause = "looks like the mark of a missing value, but counts as data; `missing` lists the marks, or is [] if there are none";
            (row, format!("line {}: {} {cause}", lines[row], values[row]))
        };
        let suspects = (0..values.len()).filter(|&row| is_suspect(values[row])).map(suspect).collect();
        let gap = |(row, absent): (usize, f64)| {
            let (line, value) = (lines[row], values[row]);
            (
                row,
                format!(
                    "line {line}: the rows are evenly spaced, but a gap of {absent:.0} follows this one, and its value {value} holds all through that; fill the gap"
                ),
            )
        };
        // A last row may be there only to make a series last.
        let counts = |&(row, _): &(usize, f64)| {
            interpolation == Interpolation::Step && (values[row] != 0.0 || row + 2 < values.len())
        };
        let doubts = [suspects, gaps(&arguments).filter(counts).map(gap).collect()];
        let mut pieces = vec![0; values.len()];
        for row in 1..values.len() {
            let stays = interpolation == Interpolation::Step || values.get(row + 1) == Some(&values[row]);
            pieces[row] = if stays && values[row] == values[row - 1] { pieces[row - 1] } else { row as u32 };
        }
        let (range, name, fingerprint) =
            (Range::of(values.iter().copied().filter(|value| !value.is_nan())), name.into(), String::new());
        let series =
            Self { name, fingerprint, is_dated, interpolation, arguments, values, holes, doubts, pieces, range };
        Self { fingerprint: series.fingerprint_of(series.values.len()), ..series }
    }

    fn fingerprint_of(&self, rows: usize) -> String {
        let numbers =
            self.arguments.iter().zip(&self.values).take(rows).flat_map(|(&argument, &value)| [argument, value]);
        let hash = stable_hash(numbers.map(|number| (number + 0.0).to_bits()).chain([self.interpolation as u64]));
        format!("{rows}-{hash:016x}")
    }

    pub fn continues(&self, earlier: &str) -> bool {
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
        if !is_inside {
            return Some(format!("{}({x}) is outside the data, which run from {low} to {high}", self.name));
        }
        let hole = self.holes.partition_point(|&(row, _)| row < self.row(x));
        self.holes
            .get(hole)
            .filter(|_| self.at(x).0.is_nan())
            .map(|(_, cause)| format!("{}({x}) needs {cause}", self.name))
    }

    /// The same for any of these `arguments`.
    pub fn lacks_within(&self, arguments: Range) -> Option<String> {
        let hole = || self.holes.iter().find(|&&(row, _)| self.is_needed(row, arguments));
        let needs = |(row, cause): &(usize, String)| format!("{}({}) needs {cause}", self.name, self.arguments[*row]);
        hole().map(needs).or_else(|| self.lacks(arguments.low)).or_else(|| self.lacks(arguments.high))
    }

    /// The first doubt of each kind about the rows that these `arguments` need.
    pub fn doubts(&self, arguments: Range) -> Vec<&str> {
        let first = self.doubts.iter().filter_map(|kind| kind.iter().find(|&&(row, _)| self.is_needed(row, arguments)));
        first.map(|(_, doubt)| doubt.as_str()).collect()
    }

    fn is_needed(&self, row: usize, Range { low, high }: Range) -> bool {
        let from =
            self.arguments[if self.interpolation == Interpolation::Linear { row.saturating_sub(1) } else { row }];
        let (to, slack) = (self.arguments[(row + 1).min(self.arguments.len() - 1)], SLACK * self.extent().width());
        high > from + slack && low < to - slack
    }

    /// The distance between the rows around `x`.
    pub fn row_length(&self, x: f64) -> f64 {
        let row = self.row(x).min(self.arguments.len() - 2);
        self.arguments[row + 1] - self.arguments[row]
    }

    /// The last row at or before `x`; for a line, not the last of all. The ends of a hole belong to the rows beside it.
    fn row(&self, x: f64) -> usize {
        let reach = usize::from(self.interpolation == Interpolation::Linear);
        let at = |x: f64| {
            self.arguments
                .partition_point(|&argument| argument <= x)
                .saturating_sub(1)
                .min(self.arguments.len() - 1 - reach)
        };
        let (row, is_whole) = (at(x), |row: usize| !(self.values[row] + self.values[row + reach]).is_nan());
        if is_whole(row) {
            return row;
        }
        let slack = SLACK * self.extent().width();
        [at(x - slack), at(x + slack)].into_iter().find(|&row| is_whole(row)).unwrap_or(row)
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
            Interpolation::Step | Interpolation::Nearest => 0.0,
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
            false => {
                let known = between
                    .iter()
                    .copied()
                    .chain([low, high].map(|end| self.at(end).0))
                    .filter(|value| !value.is_nan());
                Some(Range::of(known)).filter(|&range| range != Range::EMPTY).unwrap_or(Range::ALL)
            }
        }
    }
}

/// The rows of an evenly spaced record after which some are absent, and how many.
fn gaps(arguments: &[f64]) -> impl Iterator<Item = (usize, f64)> {
    let lengths: Vec<f64> = arguments.windows(2).map(|pair| pair[1] - pair[0]).collect();
    let usual = *lengths.clone().select_nth_unstable_by((lengths.len() - 1) / 2, f64::total_cmp).1;
    // Months differ by a tenth.
    let even = lengths.iter().filter(|&length| (length / usual - 1.0).abs() < 0.11).count();
    let is_even = even > 1 && even as f64 >= EVEN * lengths.len() as f64;
    let gaps = lengths.into_iter().enumerate().filter(move |&(_, length)| is_even && length > GAP * usual);
    gaps.map(move |(row, length)| (row, length / usual - 1.0))
}
