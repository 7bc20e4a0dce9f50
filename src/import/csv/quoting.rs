//! Follows the quotes of a CSV file on its way to the csv crate, which keeps no trace of them.
//!
//! That crate also makes something of any text, and drops quotes to do so. So each field that starts with a quote
//! is held until its end, and passed on in the one standard form.

use std::collections::VecDeque;
use std::io::{self, BufRead, Read};

use crate::import::options::Quotes;
use crate::import::text::LineCounter;
use crate::import::{MAX_ROW_BYTES, row_too_long};

#[derive(Clone, Copy, Eq, PartialEq)]
enum QuoteState {
    /// Before anything but spaces.
    FieldStart,
    Bare,
    /// In a field that starts with a quote, but is not quoted.
    Literal,
    Quoted,
    /// After a backslash within quotes.
    Escaping,
    /// After a quote within quotes, which either ends them or is doubled.
    Closing,
    /// After a closing quote and a space.
    Closed,
}

/// Fails on a stray opening quote, which would make a single field of all the rows up to the next quote. Also fails
/// on a row that would fill memory.
pub(super) struct Quoting<R> {
    stream: R,
    delimiter: u8,
    quotes: Quotes,
    lines: LineCounter,
    state: QuoteState,
    /// The current field as it was typed, unless it is bare, and its value so far if it is quoted.
    typed: Vec<u8>,
    value: Vec<u8>,
    /// What is ready for the reader, and how much of that it has had.
    ready: (Vec<u8>, usize),
    /// The bytes of the current row, and the line on which it began.
    row: (usize, usize),
    /// The line on which the last quoted field began.
    opened: usize,
    field: usize,
    is_header: bool,
    /// The line of each row, until it is read.
    row_lines: VecDeque<usize>,
    /// The row's line and the number of each field that is `""`, until that row is read.
    quoted_empty: VecDeque<(usize, usize)>,
    bare: Vec<bool>,
    /// The line on which the last row ended.
    last_line: Option<usize>,
    /// The blank lines that a row has followed.
    pub(super) blank_lines: u64,
    /// The first line with a field that starts with a quote, but is not quoted.
    pub(super) first_literal: Option<usize>,
}

impl<R: BufRead> Quoting<R> {
    pub(super) fn new(stream: R, delimiter: u8, quotes: Quotes, lines: LineCounter) -> Self {
        Self {
            stream,
            delimiter,
            quotes,
            lines,
            state: QuoteState::FieldStart,
            typed: Vec::new(),
            value: Vec::new(),
            ready: (Vec::new(), 0),
            row: (0, lines.line()),
            opened: 0,
            field: 0,
            is_header: false,
            row_lines: VecDeque::new(),
            quoted_empty: VecDeque::new(),
            bare: Vec::new(),
            last_line: None,
            blank_lines: 0,
            first_literal: None,
        }
    }

    /// Has it note which of this many fields are ever without quotes, other than in a header.
    pub(super) fn watching(self, fields: usize, has_header: bool) -> Self {
        Self { bare: vec![false; fields], is_header: has_header, ..self }
    }

    /// Whether any row has had this field without quotes.
    pub(super) fn was_bare(&self, field: usize) -> bool {
        self.bare[field]
    }

    /// The line of the next row that was passed on. The numbers of its fields that are `""` go to `quoted_empty`.
    pub(super) fn take_row(&mut self, quoted_empty: &mut Vec<usize>) -> usize {
        let line = self.row_lines.pop_front().unwrap_or(self.row.1);
        quoted_empty.clear();
        while let Some((_, field)) = self.quoted_empty.pop_front_if(|(own, _)| *own <= line) {
            quoted_empty.push(field);
        }
        line
    }

    fn end_field(&mut self) {
        let out = &mut self.ready.0;
        let is_quoted = matches!(self.state, QuoteState::Closing | QuoteState::Closed);
        if is_quoted || self.state == QuoteState::Literal {
            out.push(b'"');
            for &byte in if is_quoted { &self.value } else { &self.typed } {
                out.extend(std::iter::repeat_n(byte, 1 + usize::from(byte == b'"')));
            }
            out.push(b'"');
        } else {
            out.extend(&self.typed);
        }
        match self.bare.get_mut(self.field) {
            Some(_) if is_quoted && self.value.is_empty() => {
                self.quoted_empty.push_back((self.row.1, self.field))
            }
            Some(bare) if !is_quoted => *bare |= !self.is_header,
            _ => {}
        }
        self.typed.clear();
        self.value.clear();
        self.field += 1;
    }

    /// Ends the row, unless the line is blank.
    fn end_row(&mut self) {
        if self.row.0 > 0 {
            self.end_field();
            self.row_lines.push_back(self.row.1);
            let last_line = self.last_line.replace(self.lines.line());
            self.blank_lines += last_line.map_or(0, |last| (self.row.1 - last - 1) as u64);
            self.field = 0;
            self.is_header = false;
        }
    }

    fn fault(&self, what: &str) -> io::Error {
        io::Error::other(format!(
            "line {}: a quoted field starts here and {what}; mend it, or see --quotes",
            self.opened
        ))
    }

    /// Text follows a closing quote. The field is taken as it was typed, if that cannot be wrong.
    fn not_quoted(&mut self) -> io::Result<QuoteState> {
        if self.opened < self.lines.line() {
            return Err(self.fault("is not closed"));
        }
        match self.value.contains(&self.delimiter) || self.value.ends_with(b"\\") {
            true => Err(self.fault("goes on after its closing quote")),
            false => {
                self.first_literal.get_or_insert(self.opened);
                Ok(QuoteState::Literal)
            }
        }
    }

    #[inline]
    fn pass(&mut self, byte: u8) -> io::Result<()> {
        use QuoteState::*;
        let is_within = matches!(self.state, Quoted | Escaping);
        let is_line_end = !is_within && matches!(byte, b'\r' | b'\n');
        self.state = match (self.state, byte) {
            _ if is_line_end => {
                self.end_row();
                self.ready.0.push(byte);
                FieldStart
            }
            _ if !is_within && byte == self.delimiter => {
                self.end_field();
                self.ready.0.push(byte);
                FieldStart
            }
            (Bare, _) => {
                self.ready.0.push(byte);
                Bare
            }
            _ => self.hold(byte)?,
        };
        self.lines.pass(byte);
        self.row = if is_line_end { (0, self.lines.line()) } else { (self.row.0 + 1, self.row.1) };
        Ok(())
    }

    /// Takes a byte of a field that may be quoted, and returns the next state.
    fn hold(&mut self, byte: u8) -> io::Result<QuoteState> {
        use QuoteState::*;
        self.typed.push(byte);
        Ok(match (self.state, byte) {
            (FieldStart, b' ') => FieldStart,
            (FieldStart, b'"') if self.quotes == Quotes::None => Literal,
            (FieldStart, b'"') => {
                self.opened = self.lines.line();
                Quoted
            }
            (FieldStart | Bare, _) => {
                self.ready.0.append(&mut self.typed);
                Bare
            }
            (Literal, _) => Literal,
            (Quoted, b'"') => Closing,
            (Quoted, b'\\') if self.quotes == Quotes::Backslash => Escaping,
            (Quoted, _) | (Closing, b'"') | (Escaping, b'"' | b'\\') => {
                self.value.push(byte);
                Quoted
            }
            (Escaping, _) => {
                self.value.extend([b'\\', byte]);
                Quoted
            }
            (Closing | Closed, b' ') => Closed,
            (Closing | Closed, _) => self.not_quoted()?,
        })
    }

    /// Passes the next bytes of the stream, and says whether there were any.
    fn advance(&mut self) -> io::Result<bool> {
        let mut bytes = [0; 1 << 13];
        let len = self.stream.read(&mut bytes)?;
        bytes[..len].iter().try_for_each(|&byte| self.pass(byte))?;
        match self.state {
            _ if self.row.0 > MAX_ROW_BYTES => return Err(io::Error::other(row_too_long(self.row.1))),
            QuoteState::Quoted | QuoteState::Escaping if len == 0 => return Err(self.fault("is not closed")),
            // The last row may lack its line end.
            _ if len == 0 && self.row.0 > 0 => self.pass(b'\n')?,
            _ => {}
        }
        Ok(len > 0)
    }

    /// What it makes of the whole stream, up to any fault, and that fault.
    pub(super) fn into_bytes(mut self) -> (Vec<u8>, io::Result<()>) {
        let fault = std::iter::from_fn(|| Some(self.advance())).find(|more| !matches!(more, Ok(true)));
        (self.ready.0, fault.transpose().map(drop))
    }
}

impl<R: BufRead> Read for Quoting<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.ready.1 == self.ready.0.len() {
            self.ready.0.clear();
            self.ready.1 = 0;
            while self.advance()? && self.ready.0.is_empty() {}
        }
        let len = (&self.ready.0[self.ready.1..]).read(buffer)?;
        self.ready.1 += len;
        Ok(len)
    }
}
