//! Text as people save and type it.

mod typography;

pub(crate) use typography::{typed_expression, typed_toml};

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

/// Like [`decoded`], and line ends become `\n`.
pub fn decode(bytes: &[u8]) -> String {
    decoded(bytes).replace("\r\n", "\n").replace('\r', "\n")
}

/// The lines of a text with any line ends.
pub fn lines(text: &str) -> impl Iterator<Item = &str> + Clone {
    text.lines().flat_map(|line| line.split('\r'))
}

/// Decodes by the byte-order mark; without one as UTF-16 if it looks so, else UTF-8, else Latin-1.
pub fn decoded(bytes: &[u8]) -> std::borrow::Cow<'_, str> {
    let encoding = match (Encoding::for_bom(bytes), bytes) {
        (Some((marked, _)), _) => marked,
        (None, [_, 0, ..]) => UTF_16LE,
        (None, [0, _, ..]) => UTF_16BE,
        _ if std::str::from_utf8(bytes).is_ok() => UTF_8,
        _ => WINDOWS_1252,
    };
    encoding.decode(bytes).0
}

/// A clause for a message that offers the nearest valid name and, if they are few, lists them all.
pub fn suggestion<'a>(name: &str, valid: impl IntoIterator<Item = &'a str>) -> String {
    let valid: Vec<&str> = valid.into_iter().collect();
    let name: String = name.to_lowercase().chars().take(100).collect();
    let likeness = |other: &str| strsim::normalized_damerau_levenshtein(&name, &other.to_lowercase());
    match valid.iter().rev().max_by(|a, b| likeness(a).total_cmp(&likeness(b))) {
        None => String::new(),
        Some(nearest) if valid.len() > 12 => format!("; did you mean `{nearest}`?"),
        Some(nearest) => format!("; did you mean `{nearest}`? Valid here: {}", valid.join(", ")),
    }
}

pub fn has_decimal_comma(text: &str) -> bool {
    text.as_bytes().windows(3).any(|three| three[0].is_ascii_digit() && three[1] == b',' && three[2].is_ascii_digit())
}
