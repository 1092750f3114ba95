//! Finds a series in a CSV file, as spreadsheets and loggers save them.

use super::cells::{Cell, is_number, looks_like_a_date, numbers, seconds};
use crate::text::suggestion;
use csv::StringRecord;

/// The columns of a series: ascending arguments, and their values.
pub(super) struct Columns {
    pub arguments: Vec<f64>,
    pub values: Vec<f64>,
}

fn records(text: &str, delimiter: u8) -> Result<Vec<(u64, StringRecord)>, String> {
    let mut reader = csv::ReaderBuilder::new();
    reader.delimiter(delimiter).has_headers(false).flexible(true).trim(csv::Trim::All);
    let mut rows = Vec::new();
    for record in reader.from_reader(text.as_bytes()).into_records() {
        let record = record.map_err(|cause| cause.to_string())?;
        let Some(position) = record.position() else { continue };
        // The reader's place is that of the empty lines before the row.
        let skipped = text.as_bytes()[position.byte() as usize..].iter().take_while(|&&byte| byte == b'\n').count();
        let is_comment = record[0].starts_with('#') && !rows.is_empty() && is_data(&rows[rows.len() - 1]);
        if !is_comment && record.iter().any(|field| !field.is_empty()) {
            rows.push((position.line() + skipped as u64, record));
        }
    }
    Ok(rows)
}

/// The first field that is not empty; a spreadsheet may leave columns blank on the left.
fn first_field(record: &StringRecord) -> (usize, &str) {
    record.iter().enumerate().find(|(_, field)| !field.is_empty()).unwrap_or_default()
}

fn is_data((_, record): &(u64, StringRecord)) -> bool {
    let (_, first) = first_field(record);
    is_number(first) || looks_like_a_date(first)
}

/// The delimiter under which most of the last lines begin with a time and have more fields.
fn delimiter(text: &str) -> Option<u8> {
    let last: Vec<&str> =
        text.lines().rev().filter(|line| line.contains(|c: char| c.is_ascii_digit())).take(20).collect();
    let score = |&delimiter: &u8| {
        let rows = records(&last.join("\n"), delimiter).unwrap_or_default();
        rows.iter().filter(|row| is_data(row) && row.1.len() > 1).count()
    };
    // Of equal scores the last wins, and a comma may be a decimal mark.
    b",|;\t".iter().copied().filter(|delimiter| score(delimiter) > 0).max_by_key(score)
}

/// A header's name without what case, spacing and a comment sign change.
fn plain(name: &str) -> String {
    name.trim_start_matches('#').split_whitespace().collect::<Vec<_>>().join(" ").trim_matches('"').to_lowercase()
}

/// The header's row, if there is one, and the place of the `column` in it.
fn locate(rows: &[(u64, StringRecord)], column: Option<&str>) -> Result<(Option<usize>, usize), String> {
    let is_row = |row: &(u64, StringRecord)| is_data(row) && row.1.iter().filter(|field| !field.is_empty()).count() > 1;
    let first = rows.iter().position(is_row).ok_or("no row has a time and a value")?;
    let filled = |record: &StringRecord| record.iter().filter(|field| !field.is_empty()).count();
    let Some(column) = column else {
        let (line, record) = &rows[first];
        let header = first.checked_sub(1).filter(|&row| !is_data(&rows[row]));
        return match filled(record).max(header.map_or(0, |row| filled(&rows[row].1))) {
            2 => Ok((header, first_field(record).0 + 1)),
            count => Err(format!("line {line}: there are {count} columns, so `column` must name one")),
        };
    };
    for (row, (line, record)) in rows[..first].iter().enumerate().rev().filter(|(_, (_, record))| filled(record) > 1) {
        let named =
            |is_same: &dyn Fn(&str) -> bool| (0..record.len()).filter(|&at| is_same(&record[at])).collect::<Vec<_>>();
        match (&named(&|name| name == column)[..], &named(&|name| plain(name) == plain(column))[..]) {
            (&[place], _) | (_, &[place]) => return Ok((Some(row), place)),
            (_, []) => {}
            _ => return Err(format!("line {line}: the column `{column}` is ambiguous, since several have that name")),
        }
    }
    Err(match first.checked_sub(1).map(|row| &rows[row]) {
        Some((line, header)) => format!("line {line}: there is no column `{column}`{}", suggestion(column, header)),
        None => format!("line {}: there is no header, and so no column `{column}`", rows[0].0),
    })
}

pub(super) fn read(text: &str, column: Option<&str>, notices: &mut Vec<String>) -> Result<Columns, String> {
    let spaced =
        || text.lines().map(|line| line.split_whitespace().collect::<Vec<_>>().join("\t") + "\n").collect::<String>();
    let delimiter = delimiter(text);
    let rows = delimiter.map_or_else(|| records(&spaced(), b'\t'), |delimiter| records(text, delimiter))?;
    let (header, place) = locate(&rows, column)?;
    // Above the first time there may be a title, or a row of units.
    let below = &rows[header.map_or(0, |row| row + 1)..];
    let has_no_number = |row: &&(u64, StringRecord)| !is_data(row) && !row.1.get(place).is_some_and(is_number);
    let data = &below[below.iter().take_while(has_no_number).count()..];
    let width =
        |record: &StringRecord| (0..record.len()).rfind(|&at| !record[at].is_empty()).map_or(0, |last| last + 1);
    let Some((_, first)) = data.first() else { return Err("no row has a time and a value".into()) };
    let most = header.map_or(0, |row| width(&rows[row].1)).max(place + 1);
    if let Some((line, _)) = data.iter().find(|(_, record)| width(record) > most) {
        return Err(format!(
            "line {line}: there are more fields than columns; a decimal comma needs quotes, or semicolons between the fields"
        ));
    }
    let cells = |place: usize| -> Vec<Cell> {
        data.iter()
            .map(|(line, record)| Cell { text: record.get(place).unwrap_or("").trim_matches('"'), line: *line })
            .collect()
    };
    let start = header.map_or(usize::MAX, |row| first_field(&rows[row].1).0).min(first_field(first).0);
    if start == place {
        return Err(format!("line {}: the first column must be the time, and the values another", data[0].0));
    }
    let (times, values, usual) = (cells(start), cells(place), if delimiter == Some(b';') { ',' } else { '.' });
    let columns = if looks_like_a_date(times[0].text) {
        let arguments = seconds(&times)?;
        notices.push(format!("dates count as seconds from the first row, {}", times[0].text));
        Columns { arguments, values: numbers(values.iter().copied(), usual)? }
    } else {
        let mut arguments = numbers(times.iter().chain(&values).copied(), usual)?;
        Columns { values: arguments.split_off(times.len()), arguments }
    };
    match columns.arguments.windows(2).position(|pair| pair[0] >= pair[1]) {
        Some(row) => {
            Err(times[row + 1]
                .refuse(format!("is not after `{}`; the times must be sorted and increase", times[row].text)))
        }
        None if times.len() < 2 => Err(format!("line {}: a series needs at least two rows", times[0].line)),
        None => Ok(columns),
    }
}
