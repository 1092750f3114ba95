//! A grid of values at the centres of equal pixels: bilinear between them, or level over each.

use super::pixels::Pixels;
use super::{Interpolation, Marks, SLACK};
use crate::mesh::stable_hash;
use crate::numerics::Range;
use crate::parallel::{Comm, Neighbours};

/// A point this share of a pixel beyond its side is on it but for rounding.
const ON_SIDE: f64 = 1e-7;
/// Over more cells than this, a range that is known beforehand serves as a bound.
const MOST_SCANNED: f64 = 1024.0;

/// An undeclared mark of this size is a void. A smaller one might be a value, and gets a warning.
const VOID: f64 = 9999.5;

/// Along x and y: the number of pixels, the centre of the first, and their size.
#[derive(Clone, Copy, Debug)]
pub struct Placing {
    pub counts: [usize; 2],
    pub first: [f64; 2],
    pub size: [f64; 2],
}

impl Placing {
    /// Where a pixel begins.
    pub fn side(&self, axis: usize, pixel: usize) -> f64 {
        self.first[axis] + self.size[axis] * (pixel as f64 - 0.5)
    }
}

#[derive(Debug)]
pub struct Grid {
    pub name: String,
    pub fingerprint: String,
    pub is_nearest: bool,
    pub placing: Placing,
    pixels: Pixels,
    /// By row of a text file, the line that it starts on.
    lines: Vec<u64>,
}

impl PartialEq for Grid {
    fn eq(&self, other: &Self) -> bool {
        self.fingerprint == other.fingerprint
    }
}

impl Grid {
    /// The `words` tell its values from any others.
    pub(super) fn new(
        name: &str,
        placing: Placing,
        pixels: Pixels,
        interpolation: Interpolation,
        words: impl Iterator<Item = u64>,
    ) -> Self {
        let (Placing { counts, first, size }, is_nearest) = (placing, interpolation == Interpolation::Nearest);
        // The origin is rounded, since corners and centres give it to different last digits.
        let place = [0, 1].map(|axis| [counts[axis] as f64, (first[axis] / size[axis] * 1e6).round(), size[axis]]);
        let words = place.as_flattened().iter().map(|number| (number + 0.0).to_bits()).chain(words);
        let fingerprint = format!("{:016x}", stable_hash(words.chain(is_nearest.then_some(1))));
        Self { name: name.into(), fingerprint, is_nearest, placing, pixels, lines: Vec::new() }
    }

    /// Also returns what is doubtful about the `values`, which are by row from the top.
    pub(super) fn of_values(
        name: &str,
        placing: Placing,
        mut values: Vec<f64>,
        lines: Vec<u64>,
        interpolation: Interpolation,
        marks: &Marks,
    ) -> (Self, Option<String>) {
        let (is_suspect, mut doubt) = (marks.suspects(&values), None);
        for (index, value) in values.iter_mut().enumerate().filter(|(_, value)| is_suspect(**value)) {
            let (row, mark, is_void) = (index / placing.counts[0], *value, *value < -VOID || *value > VOID * VOID);
            doubt.get_or_insert_with(|| {
let place = lines.get(row).map_or(format!("row {}", row + 1), |line| format!("line {line}"));
let fate = if is_void { "counts as no data" } else { "counts as a value" };
format!("{place}: {mark:?} looks like the mark of a void, and {fate}; `missing` lists the marks, or is [] if there are none") });
            *value = if is_void { f64::NAN } else { mark };
        }
        let words = values.iter().map(|value| (value + 0.0).to_bits());
        let grid = Self::new(name, placing, Pixels::whole(Vec::new()), interpolation, words);
        (Self { pixels: Pixels::whole(values), lines, ..grid }, doubt)
    }

    /// Collective. Makes the grid that one rank of each `node` has `read` that of all, with its values in one copy.
    pub fn once_a_node(comm: Comm, node: &Neighbours, name: &str, read: Option<Self>) -> Self {
        let head = read.iter().flat_map(|grid| {
            let (Placing { counts, first, size }, Range { low, high }) =
                (grid.placing, grid.pixels.range([0; 2], [0; 2]));
            [counts.map(|count| count as f64), first, size, [low, high], [f64::from(grid.is_nearest), 0.0]]
        });
        let head = comm.broadcast(0, head.collect());
        let fingerprint = comm.broadcast(0, read.iter().flat_map(|grid| grid.fingerprint.bytes()).collect());
        let lines = comm.broadcast(0, read.iter().flat_map(|grid| grid.lines.clone()).collect());
        let mut values = match read.map(|grid| grid.pixels) {
            Some(Pixels::Whole(values, _)) => values,
            _ => Default::default(),
        };
        node.share(&mut values);
        Self {
            name: name.into(),
            fingerprint: String::from_utf8_lossy(&fingerprint).into(),
            is_nearest: head[4][0] > 0.0,
            placing: Placing { counts: head[0].map(|count| count as usize), first: head[1], size: head[2] },
            pixels: Pixels::Whole(values, Range { low: head[3][0], high: head[3][1] }),
            lines,
        }
    }

    /// A coordinate in cells from the first centre. In the outer half of the outer cells, it stays at their centres.
    fn place(&self, axis: usize, coordinate: f64) -> f64 {
        ((coordinate - self.placing.first[axis]) / self.placing.size[axis])
            .clamp(0.0, self.placing.counts[axis] as f64 - 1.0)
    }

    fn extent(&self, axis: usize) -> Range {
        Range::between(self.placing.side(axis, 0), self.placing.side(axis, self.placing.counts[axis]))
    }

    fn holds(&self, point: [f64; 2]) -> bool {
        (0..2).all(|axis| {
            let extent = self.extent(axis);
            (point[axis] - point[axis].clamp(extent.low, extent.high)).abs() <= SLACK * extent.width()
        })
    }

    /// The index and the weight of each value that counts at these `places`.
    fn weights(&self, places: [f64; 2]) -> impl Iterator<Item = (usize, f64)> {
        let [columns, rows] = self.placing.counts;
        let [across, up] =
            places.map(|place| [(place as usize, 1.0 - place.fract()), (place as usize + 1, place.fract())]);
        let pairs = across.into_iter().flat_map(move |(i, a)| up.map(|(j, b)| (i, j, a * b)));
        pairs.filter(|&(.., weight)| weight > 0.0).map(move |(i, j, weight)| ((rows - 1 - j) * columns + i, weight))
    }

    /// The pixels along an axis that reach to within a share `beyond` of their size of this `side`.
    fn pixels(&self, axis: usize, side: Range, beyond: f64) -> [usize; 2] {
        let pixel = |place: f64| ((place + 0.5) as usize).min(self.placing.counts[axis] - 1);
        let [low, high] = [self.place(axis, side.low) - beyond, self.place(axis, side.high) + beyond].map(pixel);
        [low.min(high), low.max(high)]
    }

    fn block(&self, [across, up]: [[usize; 2]; 2]) -> impl Iterator<Item = usize> {
        let [columns, rows] = self.placing.counts;
        (up[0]..=up[1]).flat_map(move |j| (across[0]..=across[1]).map(move |i| (rows - 1 - j) * columns + i))
    }

    /// The pixels that a point lies in, or on the side of.
    fn under(&self, point: [f64; 2]) -> impl Iterator<Item = usize> {
        self.block([0, 1].map(|axis| self.pixels(axis, point[axis].into(), ON_SIDE)))
    }

    fn inside(&self, point: [f64; 2]) -> f64 {
        let weights = || self.weights([0, 1].map(|axis| self.place(axis, point[axis])));
        let own = || self.under(point).map(|index| self.pixels.at(index)).filter(|value| !value.is_nan()).last();
        if self.is_nearest {
            return own().unwrap_or(f64::NAN);
        }
        let value: f64 = weights().map(|(index, weight)| weight * self.pixels.at(index)).sum();
        if !value.is_nan() || own().is_none() {
            return value;
        }
        // In a pixel with data beside one without, those with data share the weight.
        let known = || weights().filter(|&(index, _)| !self.pixels.at(index).is_nan());
        known().map(|(index, weight)| weight * self.pixels.at(index)).sum::<f64>()
            / known().map(|(_, weight)| weight).sum::<f64>()
    }

    /// A number that differs between a pixel and its neighbours.
    pub fn parity(&self, point: [f64; 2]) -> [bool; 2] {
        [0, 1].map(|axis| self.pixels(axis, point[axis].into(), 0.0)[0].is_multiple_of(2))
    }

    /// Along an axis: where the first pixel of a `side` ends, and its number if the side has no other.
    pub fn first_pixel(&self, axis: usize, side: Range) -> (f64, Option<f64>) {
        let [first, last] = self.pixels(axis, side, -ON_SIDE);
        (
            self.placing.first[axis] + self.placing.size[axis] * (first as f64 + 0.5),
            (first == last).then_some(first as f64),
        )
    }

    /// The largest ratio of the positive values of two pixels that share a side.
    pub fn largest_jump(&self) -> f64 {
        let (Pixels::Whole(values, _), columns) = (&self.pixels, self.placing.counts[0]) else { return 1.0 };
        let beside = values.chunks(columns).flat_map(|row| row.iter().zip(&row[1..]));
        let pairs = beside.chain(values.iter().zip(&values[columns..]));
        pairs.filter(|(a, b)| **a > 0.0 && **b > 0.0).map(|(a, b)| (a / b).max(b / a)).fold(1.0, f64::max)
    }

    /// The column, and the row from the bottom, of each pixel with data.
    pub fn pixels_with_data(&self, most: usize) -> Result<Vec<[usize; 2]>, String> {
        let [columns, rows] = self.placing.counts;
        Ok(self
            .pixels
            .with_data(most)?
            .into_iter()
            .map(|index| [index % columns, rows - 1 - index / columns])
            .collect())
    }

    /// NaN outside the grid, and in a pixel without data.
    pub fn at(&self, x: f64, y: f64) -> f64 {
        if self.holds([x, y]) { self.inside([x, y]) } else { f64::NAN }
    }

    /// Why there is no value at this point, if there is none.
    pub fn lacks(&self, x: f64, y: f64) -> Option<String> {
        let call = format!("{}({x}, {y})", self.name);
        if !self.holds([x, y]) {
            let [across, up] = [0, 1].map(|axis| format!("{} to {}", self.extent(axis).low, self.extent(axis).high));
            return Some(format!("{call} is outside the data, which cover x from {across} and y from {up}"));
        }
        let index = self.under([x, y]).next().filter(|_| self.inside([x, y]).is_nan())?;
        let (row, column) = (index / self.placing.counts[0], index % self.placing.counts[0] + 1);
        let line = self.lines.get(row).map_or(String::new(), |line| format!(", line {line}"));
        Some(match self.pixels.fault(index) {
            Some(fault) => format!("{call} cannot be read: {fault}"),
            None => format!("{call} needs a no-data (NODATA) cell: row {}, column {column}{line}", row + 1),
        })
    }

    /// Over a box, slopes along x and y, the range of the values less the plane with those slopes through the origin, and the
    /// range of the values.
    pub fn over(&self, sides: [Range; 2]) -> ([f64; 2], Range, Range) {
        let sides = [0, 1].map(|axis| sides[axis].within(self.extent(axis)));
        if (sides[0].width() / self.placing.size[0] + 2.0) * (sides[1].width() / self.placing.size[1] + 2.0)
            > MOST_SCANNED
        {
            let [columns, [low, high]] = [0, 1].map(|axis| self.pixels(axis, sides[axis], 1.0));
            let range = self.pixels.range(columns, [high, low].map(|row| self.placing.counts[1] - 1 - row));
            return ([0.0; 2], range, range);
        }
        let reach = if self.is_nearest { -ON_SIDE } else { 0.5 - ON_SIDE };
        let near =
            || self.block([0, 1].map(|axis| self.pixels(axis, sides[axis], reach))).map(|index| self.pixels.at(index));
        if self.is_nearest || near().any(f64::is_nan) {
            let range = Some(Range::of(near().filter(|value| !value.is_nan()))).filter(|&range| range != Range::EMPTY);
            return ([0.0; 2], range.unwrap_or(Range::ALL), range.unwrap_or(Range::ALL));
        }
        let (middle, value) = (sides.map(Range::middle), |x: f64, y: f64| self.inside([x, y]));
        let rises = [
            value(sides[0].high, middle[1]) - value(sides[0].low, middle[1]),
            value(middle[0], sides[1].high) - value(middle[0], sides[1].low),
        ];
        let slopes =
            [0, 1].map(|axis| Some(rises[axis] / sides[axis].width()).filter(|slope| slope.is_finite()).unwrap_or(0.0));
        // A bilinear function has its extremes where the lines of centres and the box's sides cross.
        let lines = |axis: usize| {
            let Range { low, high } = sides[axis];
            let inner = self.place(axis, low).ceil() as usize..=self.place(axis, high) as usize;
            inner
                .map(move |cell| (self.placing.first[axis] + cell as f64 * self.placing.size[axis]).clamp(low, high))
                .chain([low, high])
        };
        let (mut rest, mut range) = (Range::EMPTY, Range::EMPTY);
        for (x, y, value) in
            lines(0).flat_map(|x| lines(1).map(move |y| (x, y, value(x, y)))).filter(|(.., value)| !value.is_nan())
        {
            (rest, range) = (rest.hull((value - slopes[0] * x - slopes[1] * y).into()), range.hull(value.into()));
        }
        if range == Range::EMPTY { ([0.0; 2], Range::ALL, Range::ALL) } else { (slopes, rest, range) }
    }
}
