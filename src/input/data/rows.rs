//! Splits the text of a table into rows of fields, at whatever separates them.

use super::cells::is_number;
use super::dates::{looks_like_a_clock, looks_like_a_date};
use csv::StringRecord;
use std::ops::Range;

pub(super) struct Row {
    pub line: u64,
    pub fields: StringRecord,
    /// Between spaces: why its fields cannot be told apart, if they cannot.
    pub doubt: Option<&'static str>,
}

fn is_time(field: &str) -> bool {
    is_number(field) || looks_like_a_date(field)
}

impl Row {
    pub fn get(&self, place: usize) -> &str {
        self.fields.get(place).unwrap_or("").trim_matches('"')
    }

    /// The places of the fields that are not empty; a spreadsheet may leave columns blank on the left.
    pub fn filled(&self) -> impl DoubleEndedIterator<Item = usize> {
        (0..self.fields.len()).filter(|&place| !self.fields[place].is_empty())
    }

    pub fn width(&self) -> usize {
        self.filled().next_back().map_or(0, |last| last + 1)
    }

    /// The place of the field that shows it to be a row of data: its first, or else a date, or else a number.
    pub fn key(&self) -> Option<usize> {
        let first = self.filled().next().filter(|&place| is_time(self.get(place)));
        let date = || self.filled().find(|&place| looks_like_a_date(self.get(place)));
        first.or_else(date).or_else(|| self.filled().find(|&place| is_number(self.get(place))))
    }

    pub fn has_time_at(&self, key: usize) -> bool {
        !self.get(0).starts_with('#') && is_time(self.get(key))
    }

    /// Whether it would be a row of data, and not one that was split at the wrong places.
    fn is_plausible(&self) -> bool {
        let is_labelled = || {
            let numbers = self.filled().filter(|&place| is_number(self.get(place))).count();
            let is_one_word = !self.get(0).contains(|c: char| c.is_whitespace() || ",;|".contains(c));
            is_one_word && numbers > 1 || self.fields.iter().any(looks_like_a_date)
        };
        self.fields.len() > 1 && (self.filled().next().is_some_and(|first| is_time(self.get(first))) || is_labelled())
    }
}

fn records(text: &str, delimiter: u8) -> Result<Vec<Row>, String> {
    let mut reader = csv::ReaderBuilder::new();
    reader.delimiter(delimiter).has_headers(false).flexible(true).trim(csv::Trim::All);
    let mut rows = Vec::new();
    for fields in reader.from_reader(text.as_bytes()).into_records() {
        let fields = fields.map_err(|cause| cause.to_string())?;
        let Some(position) = fields.position() else { continue };
        // The reader's place is that of the empty lines before the row.
        let skipped = text.as_bytes()[position.byte() as usize..].iter().take_while(|&&byte| byte == b'\n').count();
        if fields.iter().any(|field| !field.is_empty()) {
            rows.push(Row { line: position.line() + skipped as u64, fields, doubt: None });
        }
    }
    Ok(rows)
}

/// The rows that are not empty, and the delimiter under which most of the last ones hold data; none for spaces.
pub(super) fn split(text: &str) -> Result<(Vec<Row>, Option<u8>), String> {
    let last: Vec<&str> =
        text.lines().rev().filter(|line| line.contains(|c: char| c.is_ascii_digit())).take(20).collect();
    let score = |&delimiter: &u8| {
        records(&last.join("\n"), delimiter).unwrap_or_default().iter().filter(|row| row.is_plausible()).count()
    };
    // Of equal scores the last wins, and a comma may be a decimal mark.
    let delimiter = b",|;\t".iter().copied().filter(|delimiter| score(delimiter) > 0).max_by_key(score);
    Ok((delimiter.map_or_else(|| Ok(between_spaces(text)), |delimiter| records(text, delimiter))?, delimiter))
}

/// A field, and the characters of its line that it covers.
type Word = (String, Range<usize>);

/// The words between so many `spaces`. Quotes and brackets hold words together.
fn words(line: &str, spaces: usize) -> Vec<Word> {
    let (mut words, mut closer) = (Vec::<Word>::new(), None);
    for (at, c) in line.chars().enumerate().filter(|(_, c)| !c.is_whitespace()) {
        match words.last_mut().filter(|(_, span)| closer.is_some() || at - span.end < spaces) {
            Some((word, span)) => {
                word.extend((at > span.end).then_some(' ').into_iter().chain([c]));
                span.end = at + 1;
            }
            None => words.push((c.into(), at..at + 1)),
        }
        let opened = [('"', '"'), ('[', ']'), ('(', ')')].into_iter().find(|pair| pair.0 == c).map(|pair| pair.1);
        closer = if closer == Some(c) { None } else { closer.or(opened) };
    }
    words
}

/// Puts each word that `belongs` to the one before it together with that.
fn joined(mut words: Vec<Word>, belongs: impl Fn(&str, &str) -> bool) -> Vec<Word> {
    words.dedup_by(|(word, span), (before, its_span)| {
        let belongs = belongs(before, word);
        if belongs {
            (*before, its_span.end) = (format!("{before} {word}"), span.end);
        }
        belongs
    });
    words
}

/// The `words` by column, if each stands under exactly one of the `columns`.
fn aligned(words: &[Word], columns: &[Range<usize>]) -> Option<Vec<Word>> {
    let mut fields = vec![Word::default(); columns.len()];
    for word in words {
        let mut under = (0..columns.len()).filter(|&k| columns[k].start < word.1.end && word.1.start < columns[k].end);
        let place = under.next().filter(|&place| under.next().is_none() && fields[place].0.is_empty())?;
        fields[place] = word.clone();
    }
    Some(fields)
}

/// Spaces leave no trace of an empty field, so a short row counts only if its alignment shows which that is.
fn between_spaces(text: &str) -> Vec<Row> {
    let as_row =
        |line: u64, words: &[Word], doubt| Row { line, fields: words.iter().map(|word| &word.0).collect(), doubt };
    let lines = (1..).zip(text.lines()).filter(|(_, text)| !text.trim().is_empty());
    let mut lines: Vec<(u64, &str, Vec<Word>)> = lines.map(|(line, text)| (line, text, words(text, 1))).collect();
    let is_comment = |text: &str| text.trim_start().starts_with('#');
    let key = lines.iter().rev().filter(|line| !is_comment(line.1)).find_map(|line| as_row(0, &line.2, None).key());
    let is_data = |text: &str, words: &[Word]| {
        !is_comment(text) && words.get(key.unwrap_or(0)).is_some_and(|word| is_time(word.0.trim_matches('"')))
    };
    let names = |text: &str, spaces: usize| {
        joined(words(&text.replacen('#', " ", usize::from(is_comment(text))), spaces), |_, word| {
            word.starts_with(['[', '('])
        })
    };
    let count = |lines: &[(u64, &str, Vec<Word>)]| {
        lines.iter().filter(|line| is_data(line.1, &line.2)).map(|line| line.2.len()).max().unwrap_or(0)
    };
    // A date and its time of day are one field, unless the header names both.
    let widest = count(&lines);
    if !lines.iter().any(|line| !is_data(line.1, &line.2) && names(line.1, 1).len() == widest) {
        let is_one = |day: &str, clock: &str| looks_like_a_clock(clock) && looks_like_a_date(day);
        lines.iter_mut().for_each(|line| line.2 = joined(std::mem::take(&mut line.2), is_one));
    }
    let widest = count(&lines);
    let full = || lines.iter().filter(|line| is_data(line.1, &line.2) && line.2.len() == widest).map(|line| &line.2);
    let span = |k: usize| full().map(|words| words[k].1.clone()).reduce(|a, b| a.start.min(b.start)..a.end.max(b.end));
    let columns: Vec<Range<usize>> = (0..widest).filter_map(span).collect();
    // Notes at the end of a row may be left out.
    let needed = (0..widest).rfind(|&k| full().any(|words| is_time(&words[k].0))).map_or(0, |last| last + 1);
    let is_named_by_r = full().all(|words| words[0].0.starts_with('"'));
    let row = |(line, text, words): &(u64, &str, Vec<Word>)| {
        let (fields, doubt) = if is_data(text, words) {
            let fields = if words.len() >= needed { Some(words.clone()) } else { aligned(words, &columns) };
            (fields, "it has fewer fields than other rows, and is not aligned with them; a value is missing")
        } else if is_comment(text)
            && lines.iter().any(|other| other.0 < *line && is_data(other.1, &other.2) && other.2.len() == widest)
        {
            return None;
        } else {
            let fields = [1, 2].map(|spaces| names(text, spaces)).into_iter().find(|names| names.len() == widest);
            let after_row_names = || [vec![Word::default()], names(text, 1)].concat();
            let fields = fields.or_else(|| is_named_by_r.then(after_row_names).filter(|names| names.len() == widest));
            let doubt = "its names do not match the columns below; put quotes around a name with spaces, or use commas";
            // A last column may be empty throughout.
            let over_columns = || aligned(names(text, 1).get(..widest).unwrap_or(&names(text, 1)), &columns);
            (fields.or_else(over_columns), doubt)
        };
        Some(fields.map_or_else(|| as_row(*line, words, Some(doubt)), |fields| as_row(*line, &fields, None)))
    };
    lines.iter().filter_map(row).collect()
}
