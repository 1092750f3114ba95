//! Reads numbers from a Gmsh file in the same way whether it is text or binary.

use crate::parallel::{Error, Result};

pub struct Cursor<'a> {
    bytes: &'a [u8],
    at: usize,
    /// Whether numbers are binary at present; a binary file has text parts too.
    pub binary: bool,
    pub big_endian: bool,
    pub size_width: usize,
    pub real_width: usize,
    pub section: String,
}

impl<'a> Cursor<'a> {
    pub fn new(bytes: &'a [u8]) -> Self {
        Self { bytes, at: 0, binary: false, big_endian: false, size_width: 8, real_width: 8, section: String::new() }
    }

    pub fn error(&self, cause: impl std::fmt::Display) -> Error {
        let place = match self.binary {
            true => format!("byte {}", self.at),
            false => format!("line {}", 1 + self.bytes[..self.at].iter().filter(|&&byte| byte == b'\n').count()),
        };
        Error::input(format!("{place}, in ${}: {cause}", self.section))
    }

    fn truncated(&self) -> Error {
        self.error("the file ends too early; it is truncated")
    }

    /// The rest of the current line, trimmed, or `None` at the end of the file.
    pub fn line(&mut self) -> Option<&'a [u8]> {
        let line = self.bytes[self.at..].split_inclusive(|&byte| byte == b'\n').next()?;
        self.at += line.len();
        Some(line.trim_ascii())
    }

    pub fn word(&mut self) -> Result<&'a [u8]> {
        let rest = self.bytes[self.at..].trim_ascii_start();
        let length = rest.iter().position(u8::is_ascii_whitespace).unwrap_or(rest.len());
        self.at = self.bytes.len() - rest.len() + length;
        if length == 0 { Err(self.truncated()) } else { Ok(&rest[..length]) }
    }

    pub fn text<T: std::str::FromStr>(&mut self, expected: &str) -> Result<T> {
        let word = self.word()?;
        std::str::from_utf8(word).ok().and_then(|text| text.parse().ok()).ok_or_else(|| {
            let found = String::from_utf8_lossy(&word[..word.len().min(30)]);
            let hint = if found.contains(',') { "; a decimal comma must be a point" } else { "" };
            self.error(format!("expected {expected}, found {found:?}{hint}"))
        })
    }

    fn unsigned(&mut self, width: usize) -> Result<u64> {
        let bytes = self.bytes.get(self.at..self.at + width).ok_or_else(|| self.truncated())?;
        self.at += width;
        let append = |value: u64, &byte: &u8| value << 8 | u64::from(byte);
        Ok(if self.big_endian { bytes.iter().fold(0, append) } else { bytes.iter().rev().fold(0, append) })
    }

    pub fn int(&mut self) -> Result<i64> {
        if self.binary { Ok(i64::from(self.unsigned(4)? as i32)) } else { self.text("an integer") }
    }

    pub fn size(&mut self) -> Result<u64> {
        if self.binary { self.unsigned(self.size_width) } else { self.text("a count or a tag") }
    }

    pub fn real(&mut self) -> Result<f64> {
        match (self.binary, self.real_width) {
            (false, _) => self.text("a number"),
            (true, 4) => Ok(f64::from(f32::from_bits(self.unsigned(4)? as u32))),
            (true, _) => Ok(f64::from_bits(self.unsigned(8)?)),
        }
    }

    pub fn skip_reals(&mut self, count: usize) -> Result<()> {
        (0..count).try_for_each(|_| self.real().map(drop))
    }

    /// Refuses a count that the rest of the file is too short to hold.
    pub fn plausible(&self, count: u64, what: &str) -> Result<usize> {
        let left = self.bytes.len() - self.at;
        if count > left as u64 {
            return Err(self.error(format!(
                "the header claims {count} {what}, but only {left} bytes follow; the file is truncated or corrupt"
            )));
        }
        Ok(count as usize)
    }

    pub fn count(&mut self, what: &str) -> Result<usize> {
        let count = self.size()?;
        self.plausible(count, what)
    }

    /// A count that stands on a line of its own even in a binary file.
    pub fn count_line(&mut self, what: &str) -> Result<usize> {
        let count = self.text("a count")?;
        if self.binary {
            self.line();
        }
        self.plausible(count, what)
    }

    pub fn expect_end(&mut self) -> Result<()> {
        if self.word()? == format!("$End{}", self.section).as_bytes() {
            return Ok(());
        }
        Err(self.error(format!("expected $End{}; a count is wrong or the file is truncated", self.section)))
    }

    pub fn skip_section(&mut self) -> Result<()> {
        let end = format!("$End{}", self.section);
        while !self.line().ok_or_else(|| self.truncated())?.ends_with(end.as_bytes()) {}
        Ok(())
    }
}
