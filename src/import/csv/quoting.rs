//! Follows the quotes of a CSV file on its way to the csv crate, which keeps no trace of them.

use std::collections::VecDeque;
use std::io::{self, Read};

use super::dialect::Dialect;
use crate::import::source::Stream;
use crate::import::text::LineCounter;
use crate::import::{MAX_ROW_BYTES, row_too_long};

#[derive(Clone, Copy, Eq, PartialEq)]
enum State {
    FieldStart,
    Bare,
    Quoted,
    /// After a quote within quotes, which either ends them or is doubled.
    Closing,
}

/// Fails on a stray opening quote, which the csv crate accepts: it silently makes a single field of all the rows
/// up to the next quote. Also fails on a row that would fill memory.
pub(super) struct Quoting {
    stream: Stream,
    delimiter: u8,
    lines: LineCounter,
    state: State,
    /// The position of the next byte.
    at: u64,
    /// The position and the line at which the current row began.
    row: (u64, usize),
    /// The position and the line at which the last quoted field began.
    opened: (u64, usize),
    field: usize,
    is_header: bool,
    /// The position and the number of each field that is `""`, until its record is read.
    quoted_empty: VecDeque<(u64, usize)>,
    bare: Vec<bool>,
    /// The line on which the last row ended.
    last_line: Option<usize>,
    /// The blank lines that a row has followed.
    pub(super) blank_lines: u64,
}

impl Quoting {
    pub(super) fn new(stream: Stream, dialect: &Dialect, lines: LineCounter) -> Self {
        Self {
            stream,
            delimiter: dialect.delimiter,
            lines,
            state: State::FieldStart,
            at: 0,
            row: (0, lines.line()),
            opened: (0, 0),
            field: 0,
            is_header: dialect.has_header,
            quoted_empty: VecDeque::new(),
            bare: vec![false; dialect.header.len()],
            last_line: None,
            blank_lines: 0,
        }
    }

    /// Whether any row has had this field without quotes.
    pub(super) fn was_bare(&self, field: usize) -> bool {
        self.bare[field]
    }

    /// Removes the numbers of the fields before position `end` that are `""`.
    pub(super) fn take_quoted_empty(&mut self, end: u64) -> impl Iterator<Item = usize> {
        let count = self.quoted_empty.partition_point(|&(at, _)| at < end);
        self.quoted_empty.drain(..count).map(|(_, field)| field)
    }

    fn end_field(&mut self) {
        match (self.state, self.bare.get_mut(self.field)) {
            (State::Closing, Some(_)) if self.at == self.opened.0 + 2 => {
                self.quoted_empty.push_back((self.opened.0, self.field));
            }
            (State::FieldStart | State::Bare, Some(bare)) => *bare |= !self.is_header,
            _ => {}
        }
        self.field += 1;
    }

    /// Ends the row, unless the line is blank.
    fn end_row(&mut self) {
        if self.at > self.row.0 {
            self.end_field();
            let last_line = self.last_line.replace(self.lines.line());
            self.blank_lines += last_line.map_or(0, |last| (self.row.1 - last - 1) as u64);
            (self.field, self.is_header) = (0, false);
        }
    }

    fn unclosed(&self) -> io::Error {
        io::Error::other(format!("line {}: a quoted field starts here and is not closed", self.opened.1))
    }

    fn pass(&mut self, byte: u8) -> io::Result<()> {
        let is_line_end = self.state != State::Quoted && matches!(byte, b'\r' | b'\n');
        self.state = match (self.state, byte) {
            (State::Quoted, b'"') => State::Closing,
            (State::Quoted, _) | (State::Closing, b'"') => State::Quoted,
            _ if is_line_end => {
                self.end_row();
                State::FieldStart
            }
            _ if byte == self.delimiter => {
                self.end_field();
                State::FieldStart
            }
            (State::FieldStart, b'"') => {
                self.opened = (self.at, self.lines.line());
                State::Quoted
            }
            (State::Closing, _) if self.opened.1 < self.lines.line() => return Err(self.unclosed()),
            _ => State::Bare,
        };
        self.lines.pass(byte);
        self.at += 1;
        if is_line_end {
            self.row = (self.at, self.lines.line());
        }
        Ok(())
    }
}

impl Read for Quoting {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let len = self.stream.read(buffer)?;
        buffer[..len].iter().try_for_each(|&byte| self.pass(byte))?;
        let (is_end, is_too_long) =
            (len == 0 && !buffer.is_empty(), self.at - self.row.0 > MAX_ROW_BYTES as u64);
        if is_too_long {
            return Err(io::Error::other(row_too_long(self.row.1)));
        }
        match self.state {
            State::Quoted if is_end => return Err(self.unclosed()),
            // The last row may lack its line end.
            _ if is_end => self.pass(b'\n')?,
            _ => {}
        }
        Ok(len)
    }
}
