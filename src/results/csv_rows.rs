//! The text of a row of any table that xmesh writes.

use csv::{QuoteStyle, ReaderBuilder, Writer, WriterBuilder};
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
    let mut writer = Writer::from_writer(Vec::new());
    writer.serialize(row).expect(IN_MEMORY);
    let text = writer.into_inner().expect(IN_MEMORY);
    let mut lines = ReaderBuilder::new().has_headers(false).from_reader(&text[..]).into_deserialize();
    std::array::from_fn(|_| lines.next().and_then(Result::ok).expect(IN_MEMORY))
}
