//! The records of a CSV file after its header.

use std::io::{BufRead, Read};

use csv::{ReaderBuilder, StringRecord, Trim};

use super::dialect::Dialect;
use super::quoting::Quoting;
use crate::error::{Error, Result};
use crate::import::source::Stream;
use crate::import::text::{LineCounter, Text};

pub(super) fn reader(delimiter: u8) -> ReaderBuilder {
    let mut builder = ReaderBuilder::new();
    builder.delimiter(delimiter).has_headers(false).flexible(true);
    builder
}

pub(super) struct Records {
    reader: csv::Reader<Quoting>,
    record: StringRecord,
    quoted_empty: Vec<usize>,
}

pub(super) struct Record<'a> {
    pub(super) fields: &'a StringRecord,
    /// Its position, for [`line_at`].
    pub(super) start: u64,
    /// The fields that are `""`, in order.
    pub(super) quoted_empty: &'a [usize],
}

impl Records {
    pub(super) fn new(text: &Text, dialect: &Dialect) -> Result<Self> {
        let (stream, lines) = skip_lines(text, dialect.skip_lines)?;
        let trim = if dialect.is_padded { Trim::Fields } else { Trim::None };
        let mut records = Self {
            reader: reader(dialect.delimiter).trim(trim).from_reader(Quoting::new(stream, dialect, lines)),
            record: StringRecord::new(),
            quoted_empty: Vec::new(),
        };
        if dialect.has_header {
            records.next()?;
        }
        Ok(records)
    }

    pub(super) fn next(&mut self) -> Result<Option<Record<'_>>> {
        if !self.reader.read_record(&mut self.record).map_err(Error::invalid)? {
            return Ok(None);
        }
        let (start, end) =
            (self.record.position().map_or(0, csv::Position::byte), self.reader.position().byte());
        self.quoted_empty.clear();
        self.quoted_empty.extend(self.reader.get_mut().take_quoted_empty(end));
        Ok(Some(Record { fields: &self.record, start, quoted_empty: &self.quoted_empty }))
    }

    /// What the quotes have shown so far.
    pub(super) fn quoting(&self) -> &Quoting {
        self.reader.get_ref()
    }
}

/// The text after its first lines.
pub(super) fn skip_lines(text: &Text, count: usize) -> Result<(Stream, LineCounter)> {
    let (mut stream, mut lines) = (text.stream()?, LineCounter::default());
    let mut last = 0;
    while let Some(&byte) = stream.fill_buf()?.first()
        && (lines.line() <= count || (last, byte) == (b'\r', b'\n'))
    {
        lines.pass(byte);
        stream.consume(1);
        last = byte;
    }
    Ok((stream, lines))
}

/// The line on which the record at a position starts. The csv crate's own count misses some line ends.
pub(super) fn line_at(text: &Text, dialect: &Dialect, position: u64) -> Result<usize> {
    let (stream, mut lines) = skip_lines(text, dialect.skip_lines)?;
    for (at, byte) in (0..).zip(stream.bytes()) {
        match byte? {
            byte if at < position || byte == b'\r' || byte == b'\n' => lines.pass(byte),
            _ => break,
        }
    }
    Ok(lines.line())
}
