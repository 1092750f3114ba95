//! An ESRI ASCII grid: values at the centres of equal cells, and bilinear between them.

use super::SLACK;
use super::cells::{Cell, is_number, numbers};
use crate::mesh::stable_hash;
use crate::range::Range;

const KEYS: [&str; 10] =
    ["ncols", "nrows", "xllcorner", "yllcorner", "xllcenter", "yllcenter", "cellsize", "dx", "dy", "nodata_value"];
/// The format's mark of no data, unless the header gives another.
const NO_DATA: f64 = -9999.0;
/// Over more cells than this, the range of the whole grid serves as a bound.
const MOST_SCANNED: f64 = 1024.0;

#[derive(Debug)]
pub(crate) struct Grid {
    pub name: String,
    pub fingerprint: String,
    /// Along x and y: the cells, the centre of the first, and their size.
    counts: [usize; 2],
    first: [f64; 2],
    size: [f64; 2],
    /// By row from the top, as in the file; NaN for no data.
    values: Vec<f64>,
    /// By row, the line that it starts on.
    lines: Vec<u64>,
    range: Range,
}

impl PartialEq for Grid {
    fn eq(&self, other: &Self) -> bool {
        self.fingerprint == other.fingerprint
    }
}

fn words(line: &str) -> impl Iterator<Item = &str> + Clone {
    line.split(|c: char| c.is_whitespace() || c == ';')
        .map(|word| word.trim_matches('"'))
        .filter(|word| !word.is_empty())
}

fn key_of(line: &str) -> Option<&'static str> {
    let word = words(line).next()?.to_lowercase().replace("centre", "center");
    KEYS.into_iter().find(|&key| key == word || key == "nodata_value" && word == "nodata")
}

pub(crate) fn is_grid(text: &str) -> bool {
    text.lines().take(100).any(|line| matches!(key_of(line), Some("ncols" | "nrows" | "cellsize")))
}

impl Grid {
    pub(crate) fn parse(name: &str, text: &str) -> Result<Self, String> {
        let lines = (1..).zip(text.lines()).filter(|(_, line)| words(line).next().is_some());
        let mut lines = lines.skip_while(|(_, line)| key_of(line).is_none()).peekable();
        let mut header: Vec<(&str, Cell)> = Vec::new();
        while let Some((line, text)) = lines.next_if(|(_, text)| key_of(text).is_some()) {
            let key = key_of(text).unwrap_or_default();
            if header.iter().any(|&(other, _)| other == key) || words(text).count() != 2 {
                return Err(format!("line {line}: `{key}` must be given once, with one number"));
            }
            header.push((key, Cell { text: words(text).nth(1).unwrap_or_default(), line }));
        }
        // NaN may mark no data, and is read as the number that stands for it.
        let mark = header.iter().find(|(key, cell)| *key == "nodata_value" && is_number(cell.text));
        let mark = mark.map_or("-9999", |(_, cell)| cell.text);
        let cells = lines.flat_map(|(line, text)| words(text).map(move |text| Cell { text, line }));
        let all = header.iter().map(|&(_, cell)| cell).chain(cells.clone());
        let is_nan = |text: &str| text.trim_start_matches('-').eq_ignore_ascii_case("nan");
        let mut head =
            numbers(all.map(|cell| if is_nan(cell.text) { Cell { text: mark, ..cell } } else { cell }), '.')?;
        let mut values = head.split_off(header.len());
        let given = |key: &str| header.iter().position(|&(other, _)| other == key).map(|at| (head[at], header[at].1));

        let (mut counts, mut first, mut size) = ([0; 2], [0.0; 2], [0.0; 2]);
        for axis in 0..2 {
            let one_of = |keys: [&str; 2]| match keys.map(given) {
                [Some(found), None] | [None, Some(found)] => Ok(found),
                [Some(_), Some((_, cell))] => {
                    Err(format!("line {}: give {} or {}, not both", cell.line, keys[0], keys[1]))
                }
                _ => Err(format!("the header lacks `{}`", keys[0])),
            };
            let ((count, count_cell), (step, step_cell)) =
                (one_of([KEYS[axis], ""])?, one_of(["cellsize", KEYS[7 + axis]])?);
            if count < 1.0 || count.fract() != 0.0 {
                return Err(count_cell.refuse("is not a whole number of at least 1"));
            } else if step <= 0.0 {
                return Err(step_cell.refuse("is not a cell size greater than 0"));
            }
            let (origin, _) = one_of([KEYS[2 + axis], KEYS[4 + axis]])?;
            let offset = if given(KEYS[2 + axis]).is_some() { 0.5 * step } else { 0.0 };
            (counts[axis], first[axis], size[axis]) = (count as usize, origin + offset, step);
        }
        if counts[0].checked_mul(counts[1]) != Some(values.len()) {
            let line = cells.last().or(header.last().map(|&(_, cell)| cell)).map_or(0, |cell| cell.line);
            let [columns, rows] = counts;
            return Err(format!(
                "line {line}: there are {} values, but ncols and nrows are {columns} and {rows}",
                values.len()
            ));
        }
        let no_data = given("nodata_value").map_or(NO_DATA, |(mark, _)| mark);
        // A mark that was rounded to single precision on one side still counts.
        let is_mark = |value: f64| value == no_data || no_data.abs() > 1e30 && (value / no_data - 1.0).abs() < 1e-5;
        values.iter_mut().filter(|value| is_mark(**value)).for_each(|value| *value = f64::NAN);
        // The origin is rounded, since corners and centres give it to different last digits.
        let placing = [0, 1].map(|axis| [counts[axis] as f64, (first[axis] / size[axis] * 1e6).round(), size[axis]]);
        let hash = stable_hash(placing.as_flattened().iter().chain(&values).map(|number| (number + 0.0).to_bits()));
        let lines = cells.step_by(counts[0]).map(|cell| cell.line).collect();
        let range = Range::of(values.iter().copied().filter(|value| !value.is_nan()));
        Ok(Self { name: name.into(), fingerprint: format!("{hash:016x}"), counts, first, size, values, lines, range })
    }

    /// A coordinate in cells from the first centre. In the outer half of the outer cells, it stays at their centres.
    fn place(&self, axis: usize, coordinate: f64) -> f64 {
        ((coordinate - self.first[axis]) / self.size[axis]).clamp(0.0, self.counts[axis] as f64 - 1.0)
    }

    fn extent(&self, axis: usize) -> Range {
        let edge = |cells: f64| self.first[axis] + self.size[axis] * (cells - 0.5);
        Range::between(edge(0.0), edge(self.counts[axis] as f64))
    }

    fn holds(&self, point: [f64; 2]) -> bool {
        (0..2).all(|axis| {
            let extent = self.extent(axis);
            (point[axis] - point[axis].clamp(extent.low, extent.high)).abs() <= SLACK * extent.width()
        })
    }

    /// The index and the weight of each value that counts at these `places`.
    fn weights(&self, places: [f64; 2]) -> impl Iterator<Item = (usize, f64)> {
        let [columns, rows] = self.counts;
        let [across, up] =
            places.map(|place| [(place as usize, 1.0 - place.fract()), (place as usize + 1, place.fract())]);
        let pairs = across.into_iter().flat_map(move |(i, a)| up.map(|(j, b)| (i, j, a * b)));
        pairs.filter(|&(.., weight)| weight > 0.0).map(move |(i, j, weight)| ((rows - 1 - j) * columns + i, weight))
    }

    fn at_places(&self, places: [f64; 2]) -> f64 {
        let counts = |&(index, weight): &(usize, f64)| weight > SLACK || !self.values[index].is_nan();
        self.weights(places).filter(counts).map(|(index, weight)| weight * self.values[index]).sum()
    }

    /// NaN outside the grid, and where a cell without data would count.
    pub fn at(&self, x: f64, y: f64) -> f64 {
        if self.holds([x, y]) { self.at_places([self.place(0, x), self.place(1, y)]) } else { f64::NAN }
    }

    /// Why there is no value at this point, if there is none.
    pub fn lacks(&self, x: f64, y: f64) -> Option<String> {
        let call = format!("{}({x}, {y})", self.name);
        if !self.holds([x, y]) {
            let [across, up] = [0, 1].map(|axis| format!("{} to {}", self.extent(axis).low, self.extent(axis).high));
            return Some(format!("{call} is outside the data, which cover x from {across} and y from {up}"));
        }
        let is_missing = |&(index, weight): &(usize, f64)| weight > SLACK && self.values[index].is_nan();
        let (index, _) = self.weights([self.place(0, x), self.place(1, y)]).find(is_missing)?;
        let (row, column) = (index / self.counts[0], index % self.counts[0] + 1);
        Some(format!(
            "{call} needs a no-data (NODATA) cell: row {}, column {column}, line {}",
            row + 1,
            self.lines[row]
        ))
    }

    /// Over a box, slopes along x and y, the range of the values less the plane with those slopes through the origin, and the
    /// range of the values.
    pub fn over(&self, sides: [Range; 2]) -> ([f64; 2], Range, Range) {
        let sides = [0, 1].map(|axis| sides[axis].within(self.extent(axis)));
        if (sides[0].width() / self.size[0] + 2.0) * (sides[1].width() / self.size[1] + 2.0) > MOST_SCANNED {
            return ([0.0; 2], self.range, self.range);
        }
        let (middle, value) =
            (sides.map(Range::middle), |x: f64, y: f64| self.at_places([self.place(0, x), self.place(1, y)]));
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
                .map(move |cell| (self.first[axis] + cell as f64 * self.size[axis]).clamp(low, high))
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
