//! Works out how a CSV file is laid out from its first lines.

use std::collections::{HashMap, HashSet};
use std::io::Read;

use csv::StringRecord;

use super::quoting::Quoting;
use super::records::{Records, reader, skip_lines};
use crate::error::{Error, Result};
use crate::file::limits::check_columns;
use crate::import::options::{ImportOptions, LineNumber, NO_DELIMITER, Quotes};
use crate::import::text::{LineCounter, ValidText, is_number};

const SAMPLE_BYTES: u64 = 4 << 20;
const SAMPLE_RECORDS: usize = 1000;
const SAMPLE_LINE_ENDS: usize = 8 * SAMPLE_RECORDS;
/// The delimiters that are detected. A file of one column gets the last.
const DELIMITERS: [u8; 4] = *b"\t;|,";

#[derive(Clone)]
pub(super) struct Dialect {
    pub(super) delimiter: u8,
    pub(super) quotes: Quotes,
    /// The lines of the rows to leave out.
    pub(super) dropped: Vec<usize>,
    /// The lines before the header, or before the first row if there is no header.
    pub(super) skip_lines: usize,
    pub(super) has_header: bool,
    /// A name for each field of a row. Some may be blank.
    pub(super) header: Vec<String>,
    /// Whether the first field is a row name, as R writes them.
    pub(super) has_row_names: bool,
    /// Whether a space follows each delimiter, and is no part of the values.
    pub(super) is_padded: bool,
}

impl Dialect {
    pub(super) fn detect(
        text: &ValidText,
        quotes: Quotes,
        options: &ImportOptions,
        notes: &mut Vec<String>,
    ) -> Result<Self> {
        let mut skipped = options.skip_lines.unwrap_or(0);
        let mut delimiter = options.delimiter;
        let mut bytes = head(text, skipped)?;
        if let Some(declared) = declared_delimiter(&bytes) {
            skipped += 1;
            delimiter = delimiter.or(Some(declared));
            bytes = head(text, skipped)?;
        }
        let sampled = |delimiter| RecordSample::new(&bytes, delimiter, quotes, skipped);
        let mut sample = delimiter
            .map_or_else(|| RecordSample::best(&bytes, &sampled), |delimiter| Ok(sampled(delimiter)))?;
        if sample.records.is_empty() {
            sample.fault?;
            return Err(Error::invalid("it is empty, so it has no header to name its columns"));
        }
        let titles =
            if options.skip_lines.is_some() || options.no_header { 0 } else { sample.title_records() };
        if let Some(split) =
            sample.splits_a_lone_column().filter(|_| titles == 0 && delimiter.is_none() && !options.no_header)
        {
            notes.push(format!(
                "line {} has {:?} but the header has none, so it was read as one column; see --skip-lines and --delimiter",
                skipped + sample.line_of(split),
                char::from(sample.delimiter)
            ));
            sample = sampled(NO_DELIMITER);
        }
        let first = &sample.records[titles];
        let rows = &sample.records[titles + 1..];
        check_columns(first.len())?;
        if titles > 0 {
            notes.push(format!(
                "took line {} as the header and skipped what is above it; --skip-lines sets that",
                skipped + sample.line_of(first)
            ));
        }

        if titles == 0
            && options.skip_lines.is_none()
            && !options.no_header
            && first.len() > 2
            && first.iter().skip(1).all(str::is_empty)
        {
            notes.push(format!(
                "took line {} as the header, though it has only one name; --skip-lines passes over a title",
                skipped + sample.line_of(first)
            ));
        }

        let mut header: Vec<String> = first.iter().map(|name| name.trim().to_owned()).collect();
        let mut has_row_names = sample.raw(first).starts_with(b"\"\"") && sample.names_rows(rows);
        if options.no_header {
            header = vec![String::new(); first.len()];
            has_row_names = false;
        } else if sample.lacks_a_name(first, rows) {
            header.insert(0, "row_name".to_owned());
            has_row_names = true;
        }
        let mut dialect = Self {
            delimiter: sample.delimiter,
            quotes,
            dropped: Vec::new(),
            skip_lines: skipped + sample.line_of(first) - 1,
            has_header: !options.no_header,
            header,
            has_row_names,
            is_padded: first.len() > 1 && first.iter().skip(1).all(|name| name.starts_with(' ')),
        };
        dialect.dropped = LineNumber::numbers(&options.drop_lines, || dialect.last_line(text))?;
        Ok(dialect)
    }

    fn last_line(&self, text: &ValidText) -> Result<Option<usize>> {
        let mut records = Records::new(text, self)?;
        let mut last = None;
        while let Some(record) = records.next()? {
            last = Some(record.line);
        }
        Ok(last)
    }
}

fn head(text: &ValidText, skipped: usize) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    skip_lines(text, skipped)?.0.take(SAMPLE_BYTES).read_to_end(&mut bytes)?;
    Ok(bytes)
}

/// The delimiter that a first line such as `sep=;` declares, as Excel reads it.
fn declared_delimiter(bytes: &[u8]) -> Option<u8> {
    let line = bytes.split(|byte| b"\r\n".contains(byte)).next()?;
    let (key, rest) = line.strip_prefix(b"\"").unwrap_or(line).split_at_checked(4)?;
    let (&delimiter, padding) = rest.split_first()?;
    (key.eq_ignore_ascii_case(b"sep=") && padding.iter().all(|&byte| byte == delimiter || byte == b'"'))
        .then_some(delimiter)
}

/// The first records that are not empty, under one delimiter.
pub(super) struct RecordSample {
    /// With their quotes in the standard form, and up to any fault in those.
    bytes: Vec<u8>,
    fault: std::io::Result<()>,
    /// Whether the file goes on after them.
    is_cut: bool,
    delimiter: u8,
    pub(super) records: Vec<StringRecord>,
    /// The commonest number of fields, and how many records have it.
    pub(super) width: usize,
    agreeing: usize,
}

impl RecordSample {
    fn new(bytes: &[u8], delimiter: u8, quotes: Quotes, skipped: usize) -> Self {
        let mut lines = LineCounter::default();
        (0..skipped).for_each(|_| lines.pass(b'\n'));
        // Each delimiter is tried, and a thousand records seldom need all the bytes.
        let line_ends = bytes.iter().enumerate().filter(|(_, byte)| b"\r\n".contains(byte));
        let len = line_ends.map(|(at, _)| at + 1).nth(SAMPLE_LINE_ENDS).unwrap_or(bytes.len());
        let is_cut = len < bytes.len() || len as u64 == SAMPLE_BYTES;
        let (bytes, fault) = Quoting::new(&bytes[..len], delimiter, quotes, lines).into_bytes();
        let all = reader(delimiter).from_reader(&bytes[..]).into_records().map_while(Result::ok);
        let records: Vec<_> =
            all.filter(|record| !record.as_slice().trim().is_empty()).take(SAMPLE_RECORDS).collect();
        let mut widths = HashMap::new();
        records.iter().for_each(|record| *widths.entry(record.len()).or_insert(0) += 1);
        let (agreeing, width) =
            widths.into_iter().map(|(width, count)| (count, width)).max().unwrap_or((0, 0));
        Self { is_cut: is_cut || fault.is_err(), bytes, fault, delimiter, records, width, agreeing }
    }

    /// The sample under the delimiter that splits the most records evenly.
    fn best(bytes: &[u8], under: &dyn Fn(u8) -> Self) -> Result<Self> {
        let mut samples: Vec<Self> = DELIMITERS.map(under).into();
        // Commas that stand only between digits, as in 2,5, are no evidence against another delimiter.
        let sampled = &bytes[..bytes.len().min(1 << 16)];
        let decimal =
            sampled.windows(3).all(|at| at[1] != b',' || (at[0].is_ascii_digit() && at[2].is_ascii_digit()));
        let score = |sample: &Self| {
            (sample.width > 1).then_some((sample.agreeing, sample.delimiter != b',' || !decimal))
        };
        samples.sort_by_key(score);
        let best = samples.remove(3);
        let second = samples.remove(2);
        let header_is_whole = best.records.first().is_some_and(|header| header.len() == 1);
        match (score(&best), score(&second)) {
            // One column of numbers with decimal commas.
            (Some((_, false)), None) if header_is_whole && best.width == 2 => Ok(under(b';')),
            (None, _) => Ok(under(if decimal && sampled.contains(&b',') { b';' } else { b',' })),
            (first, next) if first != next => Ok(best),
            _ => Err(Error::invalid(format_args!(
                "its fields may be split by {:?} or by {:?}; say which with --delimiter",
                char::from(best.delimiter),
                char::from(second.delimiter)
            ))),
        }
    }

    /// The bytes from a record's start on.
    fn raw(&self, record: &StringRecord) -> &[u8] {
        let rest = &self.bytes[record.position().map_or(0, |position| position.byte() as usize)..];
        &rest[rest.iter().take_while(|byte| b"\r\n".contains(byte)).count()..]
    }

    pub(super) fn line_of(&self, record: &StringRecord) -> usize {
        let mut lines = LineCounter::default();
        self.bytes[..self.bytes.len() - self.raw(record).len()].iter().for_each(|&byte| lines.pass(byte));
        lines.line()
    }

    /// A record that has several fields under a header of one.
    fn splits_a_lone_column(&self) -> Option<&StringRecord> {
        let (header, rows) = self.records.split_first()?;
        let is_split = |row: &&StringRecord| row.iter().skip(1).any(|field| !field.is_empty());
        rows.iter().find(is_split).filter(|_| header.len() == 1 && !self.lacks_a_name(header, rows))
    }

    /// Whether the first fields of these rows are all different, and are quoted or numbers.
    fn names_rows(&self, rows: &[StringRecord]) -> bool {
        let is_name = |row: &StringRecord| self.raw(row).starts_with(b"\"") || row[0].parse::<u64>().is_ok();
        rows.iter().all(is_name) && rows.iter().map(|row| &row[0]).collect::<HashSet<_>>().len() == rows.len()
    }

    /// Whether every row has one field more than the header, as when R writes row names.
    pub(super) fn lacks_a_name(&self, header: &StringRecord, rows: &[StringRecord]) -> bool {
        // The sample may cut its last record short.
        let rows = &rows[..rows.len() - usize::from(self.is_cut && !rows.is_empty())];
        let fills_last = rows.iter().any(|row| row.get(header.len()).is_some_and(|field| !field.is_empty()));
        let has_a_number = |row: &StringRecord| row.iter().any(is_number);
        let is_evident = rows.len() > 1 || rows.first().is_some_and(|row| self.raw(row).starts_with(b"\""));
        let all_longer = rows.iter().all(|row| row.len() == header.len() + 1);
        is_evident && fills_last && all_longer && has_a_number(&rows[0]) && self.names_rows(rows)
    }
}
