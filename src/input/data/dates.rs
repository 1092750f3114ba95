//! Dates as agencies and programs write them, and the one clock that turns them into t.

use super::cells::{Cell, is_number};
use jiff::civil::{DateTime, Time};
use jiff::{SignedDuration, Timestamp, tz::TimeZone};

const MONTHS: [&str; 12] = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"];
/// The codes of a `tz_cd` column of the USGS, and their hours east of UTC.
#[rustfmt::skip]
const ZONES: [(&str, i64); 15] = [
    ("UTC", 0), ("GMT", 0), ("AST", -4), ("EDT", -4), ("EST", -5), ("CDT", -5), ("CST", -6), ("MDT", -6), ("MST", -7),
    ("PDT", -7), ("PST", -8), ("AKDT", -8), ("AKST", -9), ("HDT", -9), ("HST", -10),
];

/// One without a time zone is taken to be in UTC.
#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
pub struct Date {
    instant: Timestamp,
    pub has_zone: bool,
}

/// The date at t = 0, and the seconds in a unit of t.
#[derive(Clone, Copy, Debug)]
pub struct Clock {
    pub origin: Date,
    pub unit: f64,
}

impl Clock {
    pub fn time(self, date: Date) -> f64 {
        date.instant.duration_since(self.origin.instant).as_secs_f64() / self.unit
    }
}

impl Date {
    /// ISO 8601, or the year first with slashes, or YYYYMMDD with perhaps hours, minutes and seconds after it.
    pub fn parse(text: &str) -> Option<Self> {
        let iso = if text.bytes().all(|byte| byte.is_ascii_digit()) {
            let is_packed = [8, 10, 12, 14].contains(&text.len()) && ("1800".."2300").contains(&&text[..4]);
            is_packed.then(|| format!("{}T{:0<6}", &text[..8], &text[8..]))?
        } else if is_number(text) {
            return None;
        } else {
            let (day, clock) = text.split_once([' ', 'T']).map_or((text, ""), |(day, clock)| (day, clock.trim()));
            let day = match day.split(['/', '-']).collect::<Vec<_>>()[..] {
                [year, month, day] if year.len() == 4 => format!("{year}-{month:0>2}-{day:0>2}"),
                _ => day.into(),
            };
            if clock.is_empty() { day } else { format!("{day}T{}", padded(clock)) }
        };
        let local = || TimeZone::UTC.to_timestamp(iso.parse::<DateTime>().ok()?).ok();
        let zoned = iso.parse().ok().map(|instant| Self { instant, has_zone: true });
        zoned.or_else(|| Some(Self { instant: local()?, has_zone: false }))
    }

    fn plus(self, duration: SignedDuration) -> Option<Self> {
        Some(Self { instant: self.instant.checked_add(duration).ok()?, ..self })
    }
}

impl std::fmt::Display for Date {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        let text = self.instant.to_string();
        formatter.write_str(if self.has_zone {
            &text
        } else {
            text.trim_end_matches('Z').trim_end_matches("T00:00:00")
        })
    }
}

/// With two digits for the hour.
fn padded(clock: &str) -> String {
    format!("{}{clock}", if clock.find(':') == Some(1) { "0" } else { "" })
}

pub(super) fn looks_like_a_clock(text: &str) -> bool {
    matches!(text.find(':'), Some(1 | 2)) && text.starts_with(|first: char| first.is_ascii_digit())
}

/// Whether a cell that is no number is meant as a date, in any spelling.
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

/// HH:MM, with perhaps seconds, or whole hours. A day may end at 24.
fn time_of_day(text: &str) -> Option<SignedDuration> {
    match if text == "24:00" || text == "24:00:00" { Ok(24) } else { text.parse() } {
        Ok(hours) => (0..=24).contains(&hours).then(|| SignedDuration::from_hours(hours)),
        _ if text.contains(|c: char| !c.is_ascii_digit() && c != ':' && c != '.') => None,
        _ => Some(padded(text).parse::<Time>().ok()?.duration_since(Time::midnight())),
    }
}

/// The dates in a column of `days`. The columns of the time of day and of the zone may be empty.
pub(super) fn dates(days: &[Cell], clocks: &[Cell], zones: &[Cell]) -> Result<Vec<Date>, String> {
    let read = |(row, cell): (usize, &Cell)| {
        let mut date = Date::parse(cell.text).ok_or_else(|| match looks_like_a_date(cell.text) {
            true => cell.refuse("is an ambiguous date, or no valid ISO 8601 one; write it as YYYY-MM-DD"),
            false => cell.refuse("is not a date, as the first time is"),
        })?;
        if let Some(clock) = clocks.get(row) {
            let later = time_of_day(clock.text).and_then(|time| date.plus(time));
            date = later.ok_or_else(|| clock.refuse("is not a time of day; write it as HH:MM, from 00:00 to 24:00"))?;
        }
        if let Some(zone) = zones.get(row).filter(|_| !date.has_zone) {
            let east = ZONES.iter().find(|(code, _)| *code == zone.text);
            let in_utc = east.and_then(|&(_, hours)| date.plus(SignedDuration::from_hours(-hours)));
            date = Date { has_zone: true, ..in_utc.ok_or_else(|| zone.refuse("is not a known time zone"))? };
        }
        Ok(date)
    };
    let dates: Vec<Date> = days.iter().enumerate().map(read).collect::<Result<_, String>>()?;
    match dates.iter().position(|date| date.has_zone != dates[0].has_zone) {
        Some(row) => Err(days[row].refuse("is ambiguous: some dates have a time zone and some have none")),
        None => Ok(dates),
    }
}
