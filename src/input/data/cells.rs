//! Numbers as people write them.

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

    pub fn not_a_number(&self) -> String {
        match self.text {
            "" => format!("line {}: a value is missing", self.line),
            _ => self.refuse("is not a finite number"),
        }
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
    let count = cells.clone().count();
    let read = |decimal: char| {
        let mut numbers = Vec::with_capacity(count);
        cells.clone().try_for_each(|cell| number(cell.text, decimal).map(|number| numbers.push(number)).ok_or(cell))?;
        Ok(numbers)
    };
    let other = if usual == '.' { ',' } else { '.' };
    let first: Result<Vec<f64>, Cell> = match read(usual) {
        Ok(numbers) if !cells.clone().any(|cell| cell.text.contains(other)) => return Ok(numbers),
        first => first,
    };
    match (first, read(other)) {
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
            Some(cell) => cell.not_a_number(),
            None => second.refuse(format!("and `{}` on line {} have different decimal marks", first.text, first.line)),
        }),
    }
}
