//! Finds the header, the times and a column of values in a table, as spreadsheets, loggers and agencies save them.

use super::cells::{Cell, is_number, numbers};
use super::dates::{Date, dates, looks_like_a_clock, looks_like_a_date};
use super::rows::{Row, split};
use crate::input::text::suggestion;

const TIME_NAMES: [&str; 12] =
    ["t", "time", "times", "date", "datetime", "timestamp", "elapsed", "seconds", "hours", "day", "days", "years"];
const HOUR_NAMES: [&str; 3] = ["hh", "hour", "hr"];
/// What programs call the column of row numbers.
const INDEX_NAMES: [&str; 6] = ["", "unnamed: 0", "index", "id", "row", "...1"];

/// A file's rows, which all its series share.
pub struct Table {
    rows: Vec<Row>,
    /// The first row of data, and the field that shows a row to be one.
    first: usize,
    key: usize,
    usual_decimal: char,
}

pub enum Times {
    Numbers(Vec<f64>),
    Dates(Vec<Date>),
}

/// One series as its file has it. The times increase.
pub struct Columns {
    pub times: Times,
    /// NaN where a cell holds no number.
    pub(super) values: Vec<f64>,
    pub(super) lines: Vec<u64>,
    /// For each of those rows, why.
    pub(super) holes: Vec<(usize, String)>,
    /// How the time was found, where that is not plain.
    pub remark: Option<String>,
}

/// A header's name without what case, spacing and a comment sign change.
fn plain(name: &str) -> String {
    name.trim_start_matches('#').split_whitespace().collect::<Vec<_>>().join(" ").trim_matches('"').to_lowercase()
}

fn without_unit(name: &str) -> String {
    plain(name.split(['[', '(']).next().unwrap_or(name))
}

/// The place of the column `name` in a `header`.
fn find(header: &Row, name: &str) -> Result<Option<usize>, String> {
    let likenesses: [&dyn Fn(&str) -> bool; 3] =
        [&|other| other == name, &|other| plain(other) == plain(name), &|other| without_unit(other) == plain(name)];
    for is_same in likenesses {
        match (0..header.fields.len()).filter(|&place| is_same(&header.fields[place])).collect::<Vec<_>>()[..] {
            [] => {}
            [place] => return Ok(Some(place)),
            _ => {
                return Err(format!(
                    "line {}: the column `{name}` is ambiguous, since several have that name",
                    header.line
                ));
            }
        }
    }
    Ok(None)
}

/// The rows of data under their header.
struct Sheet<'a> {
    header: Option<&'a Row>,
    data: &'a [Row],
    usual_decimal: char,
}

impl Table {
    pub fn new(text: &str) -> Result<Self, String> {
        const NO_DATA: &str = "no row has a time and a value";
        let (mut rows, delimiter) = split(text)?;
        let is_comment = |row: &Row| row.get(0).starts_with('#');
        let is_wide = |row: &Row| row.filled().nth(1).is_some();
        // The middle of the last rows' keys, so that a footer or a damaged row does not decide.
        let mut keys: Vec<usize> =
            rows.iter().rev().filter(|row| is_wide(row) && !is_comment(row)).filter_map(Row::key).take(5).collect();
        keys.sort_unstable();
        let key = *keys.get(keys.len().saturating_sub(1) / 2).ok_or(NO_DATA)?;
        let first = rows.iter().position(|row| row.has_time_at(key) && is_wide(row)).ok_or(NO_DATA)?;
        let line = rows[first].line;
        rows.retain(|row| row.line < line || !is_comment(row));
        Ok(Self { rows, first, key, usual_decimal: if delimiter == Some(b';') { ',' } else { '.' } })
    }

    /// The header's row, if there is one, and the place of the `column` in it.
    fn locate(&self, column: Option<&str>) -> Result<(Option<usize>, Option<usize>), String> {
        let above = self.rows[..self.first].iter().enumerate().rev();
        let Some(column) = column else {
            let mut names = above.take_while(|(_, row)| !row.has_time_at(self.key));
            return Ok((names.next().map(|(row, _)| row), None));
        };
        for (row, header) in above.filter(|(_, header)| header.fields.len() > 1) {
            if let Some(place) = find(header, column)? {
                return match header.doubt {
                    Some(doubt) => Err(format!("line {}: {doubt}", header.line)),
                    None => Ok((Some(row), Some(place))),
                };
            }
        }
        Err(match self.first.checked_sub(1).map(|row| &self.rows[row]) {
            Some(Row { line, fields, .. }) => {
                format!("line {line}: there is no column `{column}`{}", suggestion(column, fields))
            }
            None => format!("line {}: there is no header, and so no column `{column}`", self.rows[0].line),
        })
    }

    /// The series in this `column`. `time` names the columns of its times, or is empty.
    pub fn columns(&self, column: Option<&str>, time: &[&str]) -> Result<Columns, String> {
        let (header, place) = self.locate(column)?;
        // Above the first time there may be a title, or a row of units.
        let below = &self.rows[header.map_or(0, |row| row + 1)..];
        let is_text = |row: &&Row| !row.has_time_at(self.key) && !is_number(row.get(place.unwrap_or(self.key + 1)));
        let data = &below[below.iter().take_while(is_text).count()..];
        let header = header.map(|row| &self.rows[row]).filter(|header| header.doubt.is_none());
        let sheet = Sheet { header, data, usual_decimal: self.usual_decimal };
        if let Some((row, doubt)) = data.iter().find_map(|row| Some((row, row.doubt?))) {
            return Err(format!("line {}: {doubt}", row.line));
        }
        let named = time.iter().map(|name| sheet.named(name)).collect::<Result<Vec<usize>, String>>()?;
        let when = named.first().copied().map_or_else(|| sheet.time_column(place), Ok)?;
        let clock = named.get(1).copied().or_else(|| sheet.clock_column(when, place));
        let place = place.map_or_else(|| sheet.only_other_column(when, clock), Ok)?;
        let most = header.map_or(0, Row::width).max(place.max(clock.unwrap_or(when)) + 1);
        if let Some(Row { line, .. }) = data.iter().find(|row| row.width() > most) {
            return Err(format!(
                "line {line}: there are more fields than columns; a decimal comma needs quotes, or semicolons between the fields"
            ));
        } else if when == place {
            return Err(format!(
                "line {}: the time and the values must be two columns; `time` names the first",
                data[0].line
            ));
        }
        let is_plain = !time.is_empty() || data[0].filled().next() == Some(when) && !sheet.counts_rows(when);
        let remark = (!is_plain).then(|| match sheet.counts_rows(when) {
            true => "the time is the column of row numbers; `time` can name another".into(),
            false => format!("the time is in column {}", when + 1),
        });
        Ok(Columns { remark, ..sheet.read(when, clock, place)? })
    }
}

impl Sheet<'_> {
    fn cells(&self, place: usize) -> Vec<Cell<'_>> {
        self.data.iter().map(|row| Cell { text: row.get(place), line: row.line }).collect()
    }

    fn name(&self, place: usize) -> Option<String> {
        self.header.filter(|header| header.fields.len() > 1).map(|header| without_unit(header.get(place)))
    }

    fn is_called(&self, place: usize, names: &[&str]) -> bool {
        self.name(place).is_some_and(|name| names.contains(&name.as_str()))
    }

    fn named(&self, name: &str) -> Result<usize, String> {
        let header =
            self.header.ok_or(format!("line {}: there is no header, and so no column `{name}`", self.data[0].line))?;
        let absent =
            || format!("line {}: there is no column `{name}`{}", header.line, suggestion(name, &header.fields));
        find(header, name)?.ok_or_else(absent)
    }

    fn has_dates(&self, place: usize) -> bool {
        looks_like_a_date(self.data[0].get(place)) || self.data.iter().all(|row| Date::parse(row.get(place)).is_some())
    }

    fn increases(&self, place: usize) -> bool {
        numbers(self.cells(place).into_iter(), self.usual_decimal).is_ok_and(|all| all.is_sorted_by(|a, b| a < b))
    }

    /// Whether it is the index that a program has put before the user's columns.
    fn counts_rows(&self, place: usize) -> bool {
        let is_whole = |row: &Row| row.get(place).parse::<u64>().is_ok();
        self.is_called(place, &INDEX_NAMES) && self.data.iter().all(is_whole) && !self.has_dates(place)
    }

    /// The first column, unless that is a label or an index; then the dates, or the one that is called the time.
    fn time_column(&self, values: Option<usize>) -> Result<usize, String> {
        let (row, last) = (&self.data[0], &self.data[self.data.len() - 1]);
        let first = row.filled().next().min(self.header.and_then(|header| header.filled().next()).or(Some(usize::MAX)));
        let first = first.unwrap_or(0);
        let is_index = self.counts_rows(first);
        let is_time = looks_like_a_date(row.get(first)) || self.is_called(first, &TIME_NAMES) || self.increases(first);
        if Some(first) != values && is_time && !is_index {
            return Ok(first);
        }
        let others = || (first..row.width()).filter(|&place| Some(place) != values);
        let goes_on = |place: usize| row.get(place) != last.get(place) || self.clock_column(place, values).is_some();
        let dated = others().find(|&place| self.has_dates(place) && goes_on(place));
        if let Some(place) = dated.or_else(|| others().find(|&place| self.is_called(place, &TIME_NAMES))) {
            return Ok(place);
        }
        match others()
            .skip(1)
            .find(|&place| is_index && others().count() > 1 + usize::from(values.is_none()) && self.increases(place))
        {
            Some(place) => Err(format!(
                "line {}: the first column counts the rows, and the time may be `{}`; name it with `time`",
                row.line,
                self.header.map_or("", |header| header.get(place))
            )),
            None => Ok(first),
        }
    }

    /// The column of the time of day, if it follows that of the dates.
    fn clock_column(&self, when: usize, values: Option<usize>) -> Option<usize> {
        let is_clock = looks_like_a_clock(self.data[0].get(when + 1)) || self.is_called(when + 1, &HOUR_NAMES);
        let is_day = self.has_dates(when) && !self.data[0].get(when).contains(':');
        (is_clock && is_day && Some(when + 1) != values).then_some(when + 1)
    }

    fn only_other_column(&self, when: usize, clock: Option<usize>) -> Result<usize, String> {
        let is_filled =
            |place: usize| self.header.iter().copied().chain(self.data).any(|row| !row.get(place).is_empty());
        let places: Vec<usize> = (0..self.data[0].width().max(self.header.map_or(0, Row::width)))
            .filter(|&place| is_filled(place))
            .collect();
        let is_other =
            |&&place: &&usize| place != when && Some(place) != clock && !(place < when && self.counts_rows(place));
        match places.iter().filter(is_other).collect::<Vec<_>>()[..] {
            [&place] => Ok(place),
            _ => Err(format!(
                "line {}: there are {} columns, so `column` must name one",
                self.data[0].line,
                places.len()
            )),
        }
    }

    fn read(&self, when: usize, clock: Option<usize>, place: usize) -> Result<Columns, String> {
        let (stamps, cells) = (self.cells(when), self.cells(place));
        let is_hole: Vec<bool> = cells.iter().map(|cell| !is_number(cell.text)).collect();
        let hole = |row: usize| (row, cells[row].not_a_number());
        let holes: Vec<(usize, String)> = (0..cells.len()).filter(|&row| is_hole[row]).map(hole).collect();
        let known = cells.iter().zip(&is_hole).filter(|(_, is_hole)| !**is_hole).map(|(&cell, _)| cell);
        let (times, known) = if self.has_dates(when) {
            let zone = Some(clock.unwrap_or(when) + 1).filter(|&place| self.is_called(place, &["tz_cd"]));
            let [clocks, zones] = [clock, zone].map(|place| place.map_or(Vec::new(), |place| self.cells(place)));
            (Times::Dates(dates(&stamps, &clocks, &zones)?), numbers(known, self.usual_decimal)?)
        } else if clock.is_some() {
            return Err(stamps[0].refuse("is not a date, as the first of two columns of the time must be"));
        } else {
            let mut all = numbers(stamps.iter().copied().chain(known), self.usual_decimal)?;
            let known = all.split_off(stamps.len());
            (Times::Numbers(all), known)
        };
        let disorder = match &times {
            Times::Numbers(times) => times.windows(2).position(|pair| pair[0] >= pair[1]),
            Times::Dates(dates) => dates.windows(2).position(|pair| pair[0] >= pair[1]),
        };
        if let Some(row) = disorder {
            let cause = format!("is not after `{}`; the times must be sorted and increase", stamps[row].text);
            return Err(stamps[row + 1].refuse(cause));
        } else if stamps.len() < 2 {
            return Err(format!("line {}: a series needs at least two rows", stamps[0].line));
        } else if known.is_empty() {
            return Err(holes[0].1.clone());
        }
        let mut known = known.into_iter();
        let values =
            is_hole.iter().map(|&is_hole| if is_hole { None } else { known.next() }.unwrap_or(f64::NAN)).collect();
        Ok(Columns { times, values, lines: cells.iter().map(|cell| cell.line).collect(), holes, remark: None })
    }
}
