//! The flags that settle what a text file leaves open.

use clap::{Args, ValueEnum};
use encoding_rs::Encoding;

use super::text::TimeFormat;

/// How to read the inputs. Everything here is detected unless it is given.
#[derive(Args, Clone, Debug, Default)]
#[command(next_help_heading = "Reading inputs (detected unless given)", about = None, long_about = None)]
pub struct ImportOptions {
    /// The format of every input
    #[arg(long = "input-format", value_name = "FORMAT")]
    pub(super) format: Option<InputFormat>,
    /// The character encoding of text, such as utf-8, utf-16le, windows-1252 or shift_jis
    #[arg(long, value_name = "NAME", value_parser = encoding)]
    pub(super) encoding: Option<&'static Encoding>,
    /// The character between CSV fields, "tab", or "none" for one column
    #[arg(long, value_name = "CHAR", value_parser = delimiter)]
    pub(super) delimiter: Option<u8>,
    /// The lines above the CSV header
    #[arg(long, value_name = "N")]
    pub(super) skip_lines: Option<usize>,
    /// The CSV has no header; columns are named column_1, column_2, ...
    #[arg(long)]
    pub(super) no_header: bool,
    /// Leave out the rows that start on these lines, such as a row of units or a total
    #[arg(long, value_name = "N,last", value_delimiter = ',', value_parser = line)]
    pub(super) drop_lines: Vec<LineNumber>,
    /// How a quote is written within a quoted CSV field
    #[arg(long, value_name = "STYLE")]
    pub(super) quotes: Option<Quotes>,
    /// The decimal mark in CSV numbers
    #[arg(long, value_name = "MARK")]
    pub(super) decimal: Option<DecimalMark>,
    /// Whether 01/02/03 has the day, the month or the year first
    #[arg(long, value_name = "ORDER")]
    pub(super) date_order: Option<DateOrder>,
    /// How times are written, in strftime's notation, such as '%Y%m%d %H%M'; may be repeated
    #[arg(long = "time-format", value_name = "FORMAT", value_parser = TimeFormat::new)]
    pub(super) time_formats: Vec<TimeFormat>,
    /// A value that means NULL, as an empty CSV field does; may be repeated
    #[arg(long = "null", value_name = "TEXT", allow_hyphen_values = true)]
    pub(super) nulls: Vec<String>,
    /// Columns to keep as text, exactly as typed
    #[arg(long = "text", value_name = "A,B", value_delimiter = ',')]
    pub(super) text_columns: Vec<String>,
    /// Columns that are text in the table being appended to. The inputs need not have them.
    #[arg(skip)]
    pub known_text_columns: Vec<String>,
    /// Whether the rows are one file of a directory, whose later files can give an empty column its type.
    #[arg(skip)]
    pub is_appended: bool,
    /// Whether the rows are read to be stored as a table, which must keep a log's order across its partitions.
    #[arg(skip)]
    pub is_stored_again: bool,
    /// Whether other inputs, or the files of a table, come before the input.
    #[arg(skip)]
    pub follows_others: bool,
    /// What the table that is written makes of some columns.
    #[arg(skip)]
    pub layout: crate::WriteOptions,
}

/// What a column is for, which can decide its type.
#[derive(Clone, Copy)]
pub(super) struct ColumnRole {
    /// The order of its values matters.
    pub(super) is_key: bool,
    /// It is the last key.
    pub(super) is_time: bool,
    pub(super) is_entity: bool,
    /// It is to be a state column.
    pub(super) is_label: bool,
}

impl ImportOptions {
    /// The options for inputs of one format.
    pub fn of(format: InputFormat) -> Self {
        Self { format: Some(format), ..Self::default() }
    }

    pub(super) fn role_of(&self, column: &str) -> ColumnRole {
        let layout = &self.layout;
        let is_own = |name: &String| name == column;
        ColumnRole {
            is_key: layout.sorted_by.iter().chain(&layout.time).any(is_own),
            is_time: layout.time.as_ref().or(layout.sorted_by.last()).is_some_and(is_own),
            is_entity: layout.entity.iter().any(is_own),
            is_label: layout.columns.iter().any(is_own),
        }
    }

    pub(super) fn is_text(&self, column: &str) -> bool {
        self.text_columns.iter().chain(&self.known_text_columns).any(|name| name == column)
    }
}

/// The formats that can be read.
#[derive(Clone, Copy, Debug, Eq, PartialEq, ValueEnum)]
pub enum InputFormat {
    /// Delimited text
    Csv,
    /// JSON Lines
    Json,
    /// Apache Parquet
    Parquet,
    /// An Arrow IPC file or stream
    Arrow,
    /// A .walk file
    Walk,
    /// An XES event log
    Xes,
}

/// The character before a number's fraction. The other of the two may group its thousands.
#[derive(Clone, Copy, Debug, Eq, PartialEq, ValueEnum)]
pub(super) enum DecimalMark {
    /// 1,234.5
    #[value(alias = ".")]
    Point,
    /// 1.234,5
    #[value(alias = ",")]
    Comma,
}

/// A line of a text file, counted from 1.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub(super) enum LineNumber {
    Number(usize),
    /// The one on which its last row starts.
    Last,
}

impl LineNumber {
    /// The numbers of some lines of a file. `last` finds that of its last row.
    pub(super) fn numbers(
        lines: &[Self],
        last: impl Fn() -> crate::Result<Option<usize>>,
    ) -> crate::Result<Vec<usize>> {
        let number = |line: &Self| if let Self::Number(number) = line { Ok(Some(*number)) } else { last() };
        lines.iter().filter_map(|line| number(line).transpose()).collect()
    }
}

/// How a CSV field holds a quote.
#[derive(Clone, Copy, Debug, Eq, PartialEq, ValueEnum)]
pub(super) enum Quotes {
    /// "say ""hi"""
    Doubled,
    /// "say \"hi\""
    Backslash,
    /// Quotes are text like any other
    None,
}

/// The order of the fields in a date that does not start with a year of four digits.
#[derive(Clone, Copy, Debug, Eq, PartialEq, ValueEnum)]
pub(super) enum DateOrder {
    /// Day, month, year
    Dmy,
    /// Month, day, year
    Mdy,
    /// Year, month, day
    Ymd,
}

/// A delimiter that no text has, since it is no part of UTF-8.
pub(super) const NO_DELIMITER: u8 = 0xff;

fn line(text: &str) -> Result<LineNumber, &'static str> {
    match text.parse() {
        Ok(number @ 1..) => Ok(LineNumber::Number(number)),
        _ if text == "last" => Ok(LineNumber::Last),
        _ => Err("it must be a line's number, counted from 1, or \"last\""),
    }
}

fn encoding(name: &str) -> Result<&'static Encoding, &'static str> {
    Encoding::for_label_no_replacement(name.as_bytes()).ok_or("no such encoding is known")
}

fn delimiter(text: &str) -> Result<u8, &'static str> {
    match text.as_bytes() {
        b"none" => Ok(NO_DELIMITER),
        b"tab" | b"\\t" => Ok(b'\t'),
        &[byte] if !b"\"\r\n".contains(&byte) => Ok(byte),
        _ => Err("it must be \"tab\", \"none\" or one ASCII character other than a quote or a line end"),
    }
}
