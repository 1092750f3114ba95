//! Text as people save and type it.

mod typography;

pub use typography::{typed_expression, typed_toml};

use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};

/// Like [`decoded`], and line ends become `\n`.
pub fn decode(bytes: &[u8]) -> String {
    decoded(bytes).replace("\r\n", "\n").replace('\r', "\n")
}

/// The lines of a text with any line ends.
pub fn lines(text: &str) -> impl Iterator<Item = &str> + Clone {
    text.lines().flat_map(|line| line.split('\r'))
}

/// The text of a user's file, by its byte-order mark or else by chardetng's guess.
pub fn decoded(bytes: &[u8]) -> std::borrow::Cow<'_, str> {
    let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
    // It reads 15 MB a second, and learns nothing from ASCII, so it gets only a sample of the rest.
    bytes.chunks(4096).filter(|chunk| !chunk.is_ascii()).take(64).for_each(|chunk| _ = detector.feed(chunk, false));
    // A Western domain makes it prefer Latin-1, which it would not guess from a lone "µm" or "m³/s".
    detector.guess(Some(b"fr"), Utf8Detection::Allow).decode(bytes).0
}

/// Refuses a `text` that has null characters from its start.
pub fn check_readable(text: &str) -> Result<(), &'static str> {
    match text.chars().take(100).any(|character| character == '\0') {
        true => Err("this is not text, or is UTF-16 without a byte-order mark; save it as UTF-8"),
        false => Ok(()),
    }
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
