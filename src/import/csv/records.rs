//! The records of a CSV file after its header.

use std::io::BufRead;

use csv::{ReaderBuilder, StringRecord, Trim};

use super::dialect::Dialect;
use super::quoting::Quoting;
use crate::error::{Error, Result};
use crate::import::source::ByteStream;
use crate::import::text::{LineCounter, ValidText, ValueLook};

pub(super) fn reader(delimiter: u8) -> ReaderBuilder {
    let mut builder = ReaderBuilder::new();
    builder.delimiter(delimiter).has_headers(false).flexible(true);
    builder
}

/// It leaves out rows that are empty, that repeat the header, or that the user drops.
pub(super) struct Records {
    reader: csv::Reader<Quoting<ByteStream>>,
    dialect: Dialect,
    record: StringRecord,
    quoted_empty: Vec<usize>,
    empty_rows: u64,
    /// The line of the first row that repeats the header, and how many do.
    headers: Option<(usize, u64)>,
}

pub(super) struct Record<'a> {
    pub(super) fields: &'a StringRecord,
    /// The line on which it starts.
    pub(super) line: usize,
    /// The fields that are `""`, in order.
    pub(super) quoted_empty: &'a [usize],
}

impl Records {
    pub(super) fn new(text: &ValidText, dialect: &Dialect) -> Result<Self> {
        let (stream, lines) = skip_lines(text, dialect.skip_lines)?;
        let quoting = Quoting::new(stream, dialect.delimiter, dialect.quotes, lines);
        let trim = if dialect.is_padded { Trim::Fields } else { Trim::None };
        let mut records = Self {
            reader: reader(dialect.delimiter)
                .trim(trim)
                .from_reader(quoting.watching(dialect.header.len(), dialect.has_header)),
            dialect: dialect.clone(),
            record: StringRecord::new(),
            quoted_empty: Vec::new(),
            empty_rows: 0,
            headers: None,
        };
        if dialect.has_header {
            records.read()?;
        }
        Ok(records)
    }

    /// Reads any next record, and returns its line.
    fn read(&mut self) -> Result<Option<usize>> {
        let is_read = self.reader.read_record(&mut self.record).map_err(Error::invalid)?;
        Ok(is_read.then(|| self.reader.get_mut().take_row(&mut self.quoted_empty)))
    }

    pub(super) fn next(&mut self) -> Result<Option<Record<'_>>> {
        while let Some(line) = self.read()? {
            let Dialect { header, has_header, dropped, .. } = &self.dialect;
            // Files that were joined end to end may each have had a byte-order mark.
            let fields = self.record.iter().map(|field| field.trim_start_matches('\u{feff}').trim());
            match header.len() {
                _ if dropped.contains(&line) => {}
                // In a table of one column, an empty field is that column's NULL.
                2.. if self.record.as_slice().trim().is_empty() => self.empty_rows += 1,
                2.. if *has_header
                    && fields.eq(header)
                    && header.iter().all(|name| !ValueLook::of(name).is_typed()) =>
                {
                    self.headers.get_or_insert((line, 0)).1 += 1;
                }
                _ => {
                    return Ok(Some(Record { fields: &self.record, line, quoted_empty: &self.quoted_empty }));
                }
            }
        }
        Ok(None)
    }

    /// Whether any row so far has had this field without quotes.
    pub(super) fn was_bare(&self, field: usize) -> bool {
        self.reader.get_ref().was_bare(field)
    }

    /// What the user should know of the rows that were left out so far.
    pub(super) fn notes(&self) -> impl Iterator<Item = String> {
        let empty = self.empty_rows;
        let blank = self.reader.get_ref().blank_lines;
        let notes = [
            (empty > 0).then(|| format!("skipped {empty} rows in which every field is empty")),
            (blank > 0 && self.dialect.header.len() == 1)
                .then(|| format!("skipped {blank} blank lines; a NULL alone on a line is written \"\"")),
            self.reader.get_ref().first_literal.map(|line| {
                format!("line {line}: a field goes on after its closing quote, so it keeps all its quotes; see --quotes")
            }),
            self.headers.map(|(line, count)| {
                format!(
                    "skipped {count} rows that repeat the header, from line {line} on; --no-header keeps them"
                )
            }),
        ];
        notes.into_iter().flatten()
    }
}

/// The text after its first lines.
pub(super) fn skip_lines(text: &ValidText, count: usize) -> Result<(ByteStream, LineCounter)> {
    let mut stream = text.stream()?;
    let mut lines = LineCounter::default();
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
