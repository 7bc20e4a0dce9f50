//! The flags that settle what a text file leaves open.

use clap::{Args, ValueEnum};
use encoding_rs::Encoding;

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
    /// The character between CSV fields, or "tab"
    #[arg(long, value_name = "CHAR", value_parser = delimiter)]
    pub(super) delimiter: Option<u8>,
    /// The lines above the CSV header
    #[arg(long, value_name = "N")]
    pub(super) skip_lines: Option<usize>,
    /// The CSV has no header; columns are named column_1, column_2, ...
    #[arg(long)]
    pub(super) no_header: bool,
    /// The decimal mark in CSV numbers
    #[arg(long, value_name = "MARK")]
    pub(super) decimal: Option<DecimalMark>,
    /// Whether 01/02/2024 has the day or the month first
    #[arg(long, value_name = "ORDER")]
    pub(super) date_order: Option<DateOrder>,
    /// A CSV value that means NULL, as an empty field does; may be repeated
    #[arg(long = "null", value_name = "TEXT", allow_hyphen_values = true)]
    pub(super) nulls: Vec<String>,
    /// Columns to keep as text, exactly as typed
    #[arg(long = "text", value_name = "A,B", value_delimiter = ',')]
    pub(super) text_columns: Vec<String>,
    /// Columns that are text in the table being appended to. The inputs need not have them.
    #[arg(skip)]
    pub known_text_columns: Vec<String>,
}

impl ImportOptions {
    /// The options for inputs of one format.
    pub fn of(format: InputFormat) -> Self {
        Self { format: Some(format), ..Self::default() }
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
}

/// The character before a number's fraction. The other of the two may group its thousands.
#[derive(Clone, Copy, Debug, Eq, PartialEq, ValueEnum)]
pub enum DecimalMark {
    /// 1,234.5
    #[value(alias = ".")]
    Point,
    /// 1.234,5
    #[value(alias = ",")]
    Comma,
}

/// The order of the fields in a date that ends with its year.
#[derive(Clone, Copy, Debug, Eq, PartialEq, ValueEnum)]
pub enum DateOrder {
    /// Day, month, year
    Dmy,
    /// Month, day, year
    Mdy,
}

fn encoding(name: &str) -> Result<&'static Encoding, &'static str> {
    Encoding::for_label_no_replacement(name.as_bytes()).ok_or("no such encoding is known")
}

fn delimiter(text: &str) -> Result<u8, &'static str> {
    match text.as_bytes() {
        b"tab" | b"\\t" => Ok(b'\t'),
        &[byte] if !b"\"\r\n".contains(&byte) => Ok(byte),
        _ => Err("it must be \"tab\" or one ASCII character other than a quote or a line end"),
    }
}
