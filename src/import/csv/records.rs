//! The records of a CSV file after its header.

use std::io::{self, BufRead, Read};

use csv::{ReaderBuilder, StringRecord, Trim};

use super::dialect::Dialect;
use crate::error::{Error, Result};
use crate::import::source::Stream;
use crate::import::text::{LineCounter, Text};

pub(super) fn reader(delimiter: u8) -> ReaderBuilder {
    let mut builder = ReaderBuilder::new();
    builder.delimiter(delimiter).has_headers(false).flexible(true);
    builder
}

pub(super) struct Records {
    reader: csv::Reader<QuoteCheck>,
    record: StringRecord,
}

impl Records {
    pub(super) fn new(text: &Text, dialect: &Dialect) -> Result<Self> {
        let (stream, lines) = skip_lines(text, dialect.skip_lines)?;
        let check =
            QuoteCheck { stream, delimiter: dialect.delimiter, lines, state: Quoting::FieldStart, opened: 0 };
        let trim = if dialect.is_padded { Trim::Fields } else { Trim::None };
        let mut records = Self {
            reader: reader(dialect.delimiter).trim(trim).from_reader(check),
            record: StringRecord::new(),
        };
        if dialect.has_header {
            records.next()?;
        }
        Ok(records)
    }

    /// The next record, and its position for [`line_at`].
    pub(super) fn next(&mut self) -> Result<Option<(&StringRecord, u64)>> {
        let found = self.reader.read_record(&mut self.record).map_err(Error::invalid)?;
        Ok(found.then(|| (&self.record, self.record.position().map_or(0, csv::Position::byte))))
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

#[derive(Clone, Copy, Eq, PartialEq)]
enum Quoting {
    FieldStart,
    Bare,
    Quoted,
    /// After a quote within quotes, which either ends them or is doubled.
    Closing,
}

/// Fails on a stray opening quote. The csv crate accepts one, and silently makes a single field of all
/// the rows up to the next quote.
struct QuoteCheck {
    stream: Stream,
    delimiter: u8,
    lines: LineCounter,
    state: Quoting,
    /// The line on which the last quoted field began.
    opened: usize,
}

impl Read for QuoteCheck {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let len = self.stream.read(buffer)?;
        let unclosed =
            |line| io::Error::other(format!("line {line}: a quoted field starts here and is not closed"));
        if len == 0 && !buffer.is_empty() && self.state == Quoting::Quoted {
            return Err(unclosed(self.opened));
        }
        for &byte in &buffer[..len] {
            self.state = match (self.state, byte) {
                (Quoting::Quoted, b'"') => Quoting::Closing,
                (Quoting::Quoted, _) | (Quoting::Closing, b'"') => Quoting::Quoted,
                (_, b'\r' | b'\n') => Quoting::FieldStart,
                _ if byte == self.delimiter => Quoting::FieldStart,
                (Quoting::FieldStart, b'"') => {
                    self.opened = self.lines.line();
                    Quoting::Quoted
                }
                (Quoting::Closing, _) if self.opened < self.lines.line() => {
                    return Err(unclosed(self.opened));
                }
                _ => Quoting::Bare,
            };
            self.lines.pass(byte);
        }
        Ok(len)
    }
}
