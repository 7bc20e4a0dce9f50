//! CSV files. A first pass over every row finds each column's type, and a second builds the batches.

mod dialect;
mod extras;
mod quoting;
mod records;
mod survey;
mod titles;

use std::collections::HashSet;
use std::io::Read;
use std::sync::Arc;

use arrow::array::{RecordBatch, StringBuilder};
use arrow::datatypes::{Field, Schema, SchemaRef};

use super::options::{ImportOptions, Quotes};
use super::source::InputBytes;
use super::text::{LineCounter, TextHints, TextType, ValidText, for_column};
use super::{Batches, Input, MAX_ROW_BYTES, batch_rows, wants_text};
use crate::error::{Error, Result};
use dialect::Dialect;
use records::{Record, Records};
use survey::CsvSurvey;

#[derive(Clone)]
pub(super) struct CsvFile {
    text: ValidText,
    dialect: Dialect,
    nulls: Vec<String>,
    columns: Vec<CsvColumn>,
    /// How many fields the table has, counting row names but not empty columns at its right.
    width: usize,
    rows: u64,
}

#[derive(Clone)]
struct CsvColumn {
    name: String,
    position: usize,
    text_type: TextType,
    /// Whether `""` is the empty string here. Otherwise it is NULL, as an empty field is.
    keeps_empty: bool,
}

impl CsvFile {
    pub(super) fn open(source: InputBytes, options: &ImportOptions, notes: &mut Vec<String>) -> Result<Self> {
        let text = ValidText::open(source, options.encoding, notes)?;
        let known = notes.len();
        let error = match Self::with_quotes(&text, options.quotes.unwrap_or(Quotes::Doubled), options, notes)
        {
            Err(error) if options.quotes.is_none() => error,
            opened => return opened,
        };
        let Some(line) = line_of_escaped_quote(&text)? else { return Err(error) };
        let mut own = notes[..known].to_vec();
        own.push(format!("line {line}: took a backslash to escape a quote; --quotes sets that"));
        Self::with_quotes(&text, Quotes::Backslash, options, &mut own)
            .inspect(|_| *notes = own)
            .or(Err(error))
    }

    fn with_quotes(
        text: &ValidText,
        quotes: Quotes,
        options: &ImportOptions,
        notes: &mut Vec<String>,
    ) -> Result<Self> {
        let dialect = Dialect::detect(text, quotes, options, notes)?;
        let text = text.clone();
        let named = dialect.header.iter().rposition(|name| !name.is_empty()).map_or(0, |last| last + 1);
        let mut file =
            Self { text, dialect, nulls: options.nulls.clone(), columns: Vec::new(), width: named, rows: 0 };
        let survey = CsvSurvey::new(&file, options, notes)?;
        file.width = named.max(survey.filled).max(1);
        file.rows = survey.rows;
        if survey.shortest.0 < file.width {
            return Err(broken_row(survey.shortest.0, file.width, survey.shortest.1));
        }
        let skip = usize::from(file.dialect.has_row_names && survey.numbered && file.width > 1);
        if skip > 0 {
            notes.push("left out the row names, which only count the rows".to_owned());
        }

        let mut hints = TextHints::new(options, survey.evidence.iter(), notes);
        hints.may_group_with_points = file.dialect.delimiter == b';';
        for (position, name) in (skip..).zip(distinct_names(&file.dialect.header[skip..file.width])) {
            let mut decide =
                || for_column(&name, notes, |notes| survey.evidence[position].decide(hints, notes));
            // A writer that quotes every field, or a lone one to keep its line from being blank, means NULL by `""`.
            let keeps_empty = survey.has_empty_string[position]
                && file.width > 1
                && !options.nulls.contains(&String::new());
            let text_type = match if options.is_text(&name) { TextType::AsTyped } else { decide()? } {
                TextType::Empty if keeps_empty => TextType::AsTyped,
                found => found,
            };
            file.columns.push(CsvColumn { name, position, text_type, keeps_empty });
        }
        Ok(file)
    }

    fn is_null(&self, field: &str) -> bool {
        field.is_empty() || self.nulls.iter().any(|null| null == field)
    }

    fn next_batch(&self, records: &mut Records) -> Result<Option<RecordBatch>> {
        let mut builders: Vec<_> = self.columns.iter().map(|_| StringBuilder::with_capacity(0, 0)).collect();
        let mut rows = 0;
        let mut bytes = 0;
        while rows < batch_rows(self.columns.len())
            && bytes < MAX_ROW_BYTES
            && let Some(Record { fields: record, quoted_empty, .. }) = records.next()?
        {
            for (builder, column) in builders.iter_mut().zip(&self.columns) {
                let is_empty_string = column.keeps_empty
                    && matches!(column.text_type, TextType::AsTyped)
                    && quoted_empty.binary_search(&column.position).is_ok();
                builder.append_option(
                    record.get(column.position).filter(|field| is_empty_string || !self.is_null(field)),
                );
            }
            rows += 1;
            bytes += record.as_slice().len();
        }
        let arrays = builders
            .iter_mut()
            .zip(&self.columns)
            .map(|(builder, column)| column.text_type.parse(builder.finish()));
        (rows > 0)
            .then(|| Ok(RecordBatch::try_new(self.schema(), arrays.collect::<Result<_>>()?)?))
            .transpose()
    }
}

impl Input for CsvFile {
    fn schema(&self) -> SchemaRef {
        let fields =
            self.columns.iter().map(|column| Field::new(&column.name, column.text_type.data_type(), true));
        Arc::new(Schema::new(fields.collect::<Vec<_>>()))
    }

    fn rows(&self) -> Option<u64> {
        Some(self.rows)
    }

    fn is_text(&self) -> bool {
        true
    }

    fn read(&self, target: &Schema) -> Result<Batches> {
        let mut file = self.clone();
        let mut records = Records::new(&self.text, &self.dialect)?;
        for (position, column) in file.columns.iter_mut().enumerate() {
            if wants_text(target, position, &column.name) {
                column.text_type = TextType::AsTyped;
            }
        }
        Ok(Box::new(std::iter::from_fn(move || file.next_batch(&mut records).transpose())))
    }
}

fn broken_row(found: usize, expected: usize, line: usize) -> Error {
    Error::invalid(format_args!(
        "line {line}: it has {found} fields, but the table has {expected}; mend it, or see --delimiter, --skip-lines and --drop-lines"
    ))
}

/// The first line on which a quote follows a backslash.
fn line_of_escaped_quote(text: &ValidText) -> Result<Option<usize>> {
    let mut lines = LineCounter::default();
    let mut last = 0;
    for byte in text.stream()?.bytes() {
        match (std::mem::replace(&mut last, byte?), last) {
            (b'\\', b'"') => return Ok(Some(lines.line())),
            _ => lines.pass(last),
        }
    }
    Ok(None)
}

/// The header's names, with `column_3` for a blank third one and `name_2` for a second `name`.
fn distinct_names(header: &[String]) -> Vec<String> {
    let given: HashSet<&String> = header.iter().collect();
    let mut used: HashSet<String> = HashSet::new();
    let names = header.iter().zip(1..).map(|(name, position)| {
        let base = if name.is_empty() { format!("column_{position}") } else { name.clone() };
        let mut options = std::iter::once(base.clone()).chain((2..).map(|copy| format!("{base}_{copy}")));
        let free =
            options.find(|option| !used.contains(option) && (option == name || !given.contains(option)));
        let free = free.unwrap_or_default();
        used.insert(free.clone());
        free
    });
    names.collect()
}
