//! The text of a row of any table that xmesh writes.

use csv::{QuoteStyle, Terminator, WriterBuilder};
use serde::Serialize;

const IN_MEMORY: &str = "text can be written to memory, and read back";

/// A spreadsheet may split at semicolons or tabs too, so a row that has one is quoted.
pub fn csv_line(fields: &[impl AsRef<str>]) -> String {
    let fields = || fields.iter().map(AsRef::as_ref);
    let may_split = fields().any(|field| field.contains([';', '\t']));
    let style = if may_split { QuoteStyle::Always } else { QuoteStyle::Necessary };
    let mut writer = WriterBuilder::new().quote_style(style).buffer_capacity(512).from_writer(Vec::new());
    writer.write_record(fields()).expect(IN_MEMORY);
    String::from_utf8(writer.into_inner().expect(IN_MEMORY)).expect(IN_MEMORY)
}

/// The names of a flat struct's fields, and their values as text.
pub fn titles_and_fields(row: &impl Serialize) -> [Vec<String>; 2] {
    // No UTF-8 has these two bytes, so nothing needs quotes. Making a CSV reader would cost more than a small step.
    let (comma, end, mut builder) = (0xff, 0xfe, WriterBuilder::new());
    builder.delimiter(comma).terminator(Terminator::Any(end)).quote_style(QuoteStyle::Never);
    let mut writer = builder.from_writer(Vec::new());
    writer.serialize(row).expect(IN_MEMORY);
    let text = writer.into_inner().expect(IN_MEMORY);
    let mut lines = text.split(|&byte| byte == end).map(|line| line.split(|&byte| byte == comma));
    std::array::from_fn(|_| lines.next().expect(IN_MEMORY).map(|field| String::from_utf8_lossy(field).into()).collect())
}
