//! Numbers and dates as people write them.

use jiff::civil::DateTime;
use jiff::{Timestamp, tz::TimeZone};

const MONTHS: [&str; 12] = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"];

/// A piece of a file, and its line.
#[derive(Clone, Copy)]
pub(super) struct Cell<'a> {
    pub text: &'a str,
    pub line: u64,
}

impl Cell<'_> {
    pub fn refuse(&self, cause: impl std::fmt::Display) -> String {
        format!("line {}: `{}` {cause}", self.line, self.text.chars().take(40).collect::<String>())
    }
}

/// The number, if `decimal` is the decimal mark. The other mark, a space or an apostrophe may group thousands.
fn number(text: &str, decimal: char) -> Option<f64> {
    if let (Ok(number), '.') = (text.parse::<f64>(), decimal) {
        return number.is_finite().then_some(number);
    }
    let text = text.replace(['\u{2212}', '\u{2013}'], "-");
    let (whole, rest) = text.split_at(text.find([decimal, 'e', 'E']).unwrap_or(text.len()));
    let (sign, digits) = whole.split_at(usize::from(whole.starts_with(['-', '+'])));
    let is_mark = |c: char| matches!(c, '.' | ',' | '\'' | '\u{2019}') || c.is_whitespace();
    let groups: Vec<&str> = digits.split(is_mark).collect();
    let leads = (1..=3).contains(&groups[0].len()) && !groups[0].starts_with('0');
    let is_grouped = groups.len() == 1 || leads && groups[1..].iter().all(|group| group.len() == 3);
    let fraction = rest.strip_prefix(decimal).map(|fraction| format!(".{fraction}"));
    let plain = format!("{sign}{}{}", groups.concat(), fraction.as_deref().unwrap_or(rest));
    let has_stray_point = decimal == ',' && rest.contains('.');
    plain.parse().ok().filter(|number: &f64| is_grouped && !has_stray_point && number.is_finite())
}

pub(super) fn is_number(text: &str) -> bool {
    number(text, '.').or(number(text, ',')).is_some()
}

/// Reads the numbers of one file, which has one decimal mark. Where only cells such as 1,250 or 1.250 have a mark,
/// that is taken for a decimal one if it is the `usual` mark of such files, and otherwise refused.
pub(super) fn numbers<'a>(cells: impl Iterator<Item = Cell<'a>> + Clone, usual: char) -> Result<Vec<f64>, String> {
    let read = |decimal: char| cells.clone().map(|cell| number(cell.text, decimal).ok_or(cell)).collect();
    let other = if usual == '.' { ',' } else { '.' };
    let (first, second): (Result<Vec<f64>, Cell>, Result<Vec<f64>, Cell>) = (read(usual), read(other));
    match (first, second) {
        (Ok(first), Ok(second)) => {
            let differs = |(cell, (a, b)): &(Cell, (&f64, &f64))| a != b && cell.text.contains(other);
            match cells.zip(first.iter().zip(&second)).find(differs) {
                Some((cell, (a, b))) => Err(cell.refuse(format!(
                    "is ambiguous: it may be {a} or {b}; save it without grouping, or with more decimals"
                ))),
                None => Ok(first),
            }
        }
        (Ok(numbers), _) | (_, Ok(numbers)) => Ok(numbers),
        (Err(first), Err(second)) => Err(match cells.clone().find(|cell| !is_number(cell.text)) {
            Some(cell) if cell.text.is_empty() => format!("line {}: a value is missing", cell.line),
            Some(cell) => cell.refuse("is not a finite number"),
            None => second.refuse(format!("and `{}` on line {} have different decimal marks", first.text, first.line)),
        }),
    }
}

/// An ISO 8601 date or time, and whether it names its time zone.
fn date(text: &str) -> Option<(Timestamp, bool)> {
    let local = || Some((TimeZone::UTC.to_timestamp(text.parse::<DateTime>().ok()?).ok()?, false));
    text.parse().ok().map(|instant| (instant, true)).or_else(local)
}

/// Whether a cell is meant as a date, in any spelling.
pub(super) fn looks_like_a_date(text: &str) -> bool {
    let day = text.split([' ', 'T']).next().unwrap_or_default();
    let parts: Vec<&str> = day.split(['-', '/', '.']).collect();
    let is_numeric = parts.len() == 3 && !parts.contains(&"") && day.starts_with(|c: char| c.is_ascii_digit());
    let words: Vec<&str> = text.split(|c: char| !c.is_alphanumeric()).filter(|word| !word.is_empty()).collect();
    let is_month = |word: &&str| MONTHS.iter().any(|month| word.to_lowercase().starts_with(month));
    let names_month =
        words.iter().any(is_month) && words.iter().filter(|word| is_number(word)).count() + 1 == words.len();
    (is_numeric || names_month && words.len() > 2) && !is_number(text)
}

/// The seconds from the first of some dates.
pub(super) fn seconds(cells: &[Cell]) -> Result<Vec<f64>, String> {
    let read = |cell: &Cell| {
        date(cell.text).filter(|_| !is_number(cell.text)).ok_or_else(|| match looks_like_a_date(cell.text) {
            true => cell.refuse("is an ambiguous date, or no valid ISO 8601 one; write it as YYYY-MM-DD"),
            false => cell.refuse("is not a date, as the first time is"),
        })
    };
    let (start, has_zone) = read(&cells[0])?;
    let since = |cell: &Cell| match read(cell)? {
        (instant, is_zoned) if is_zoned == has_zone => Ok(instant.duration_since(start).as_secs_f64()),
        _ => Err(cell.refuse("is ambiguous: some dates have a time zone and some have none")),
    };
    cells.iter().map(since).collect()
}
