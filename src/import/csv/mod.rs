//! CSV files. A first pass over every row finds each column's type, and a second builds the batches.

mod dialect;
mod quoting;
mod records;

use std::collections::HashSet;
use std::sync::Arc;

use arrow::array::{RecordBatch, StringBuilder};
use arrow::datatypes::{Field, Schema, SchemaRef};

use super::options::ImportOptions;
use super::source::Source;
use super::text::{Evidence, Hints, Text, TextType};
use super::{Batches, Input, MAX_ROW_BYTES, batch_rows, wants_text};
use crate::error::{Error, Place, Result};
use dialect::Dialect;
use records::{Record, Records};

#[derive(Clone)]
pub(super) struct CsvFile {
    text: Text,
    dialect: Dialect,
    nulls: Vec<String>,
    columns: Vec<Column>,
    /// How many fields the table has, counting row names but not empty columns at its right.
    width: usize,
    rows: u64,
}

#[derive(Clone)]
struct Column {
    name: String,
    position: usize,
    text_type: TextType,
    /// Whether `""` is the empty string here. Otherwise it is NULL, as an empty field is.
    keeps_empty: bool,
}

/// What the first pass finds.
struct Survey {
    evidence: Vec<Evidence>,
    /// The position after the last field that any row fills.
    filled: usize,
    /// The fewest fields in a row, and where the first such row starts.
    shortest: (usize, u64),
    /// Whether the first field of every row is that row's number, counted from 1.
    numbered: bool,
    rows: u64,
    empty_rows: u64,
    /// The blank lines between rows.
    blank_lines: u64,
    /// For each field, whether some rows have it as `""`, and others without quotes.
    has_empty_string: Vec<bool>,
}

impl CsvFile {
    pub(super) fn open(source: Source, options: &ImportOptions, notes: &mut Vec<String>) -> Result<Self> {
        let text = Text::open(source, options.encoding, notes)?;
        let dialect = Dialect::detect(&text, options, notes)?;
        let named = dialect.header.iter().rposition(|name| !name.is_empty()).map_or(0, |last| last + 1);
        let mut file =
            Self { text, dialect, nulls: options.nulls.clone(), columns: Vec::new(), width: named, rows: 0 };
        let survey = file.survey()?;
        (file.width, file.rows) = (named.max(survey.filled).max(1), survey.rows);
        if survey.shortest.0 < file.width {
            return Err(file.broken_row(survey.shortest.0, file.width, survey.shortest.1));
        }
        if survey.empty_rows > 0 {
            notes.push(format!("skipped {} rows in which every field is empty", survey.empty_rows));
        }
        if survey.blank_lines > 0 && file.dialect.header.len() == 1 {
            notes.push(format!(
                "skipped {} blank lines; a NULL alone on a line is written \"\"",
                survey.blank_lines
            ));
        }
        let skip = usize::from(file.dialect.has_row_names && survey.numbered && file.width > 1);
        if skip > 0 {
            notes.push("left out the row names, which only count the rows".to_owned());
        }

        let mut hints = Hints::new(options, survey.evidence.iter());
        hints.may_group_with_points = file.dialect.delimiter == b';';
        for (position, name) in (skip..).zip(distinct_names(&file.dialect.header[skip..file.width])) {
            let decide = || survey.evidence[position].decide(hints).at(|| format!("column {name:?}"));
            // A writer that quotes every field, or a lone one to keep its line from being blank, means NULL by `""`.
            let keeps_empty = survey.has_empty_string[position]
                && file.width > 1
                && !options.nulls.contains(&String::new());
            let text_type = match if options.is_text(&name) { TextType::AsTyped } else { decide()? } {
                TextType::Empty if keeps_empty => TextType::AsTyped,
                found => found,
            };
            file.columns.push(Column { name, position, text_type, keeps_empty });
        }
        Ok(file)
    }

    fn survey(&self) -> Result<Survey> {
        let width = self.dialect.header.len();
        let evidence = vec![Evidence::new(); width];
        let mut survey = Survey {
            evidence,
            filled: 0,
            shortest: (usize::MAX, 0),
            numbered: true,
            rows: 0,
            empty_rows: 0,
            blank_lines: 0,
            has_empty_string: vec![false; width],
        };
        let mut records = Records::new(&self.text, &self.dialect)?;
        while let Some(Record { fields: record, start, quoted_empty }) = records.next()? {
            if self.is_empty_row(record) {
                survey.empty_rows += 1;
                continue;
            }
            let filled = record
                .iter()
                .enumerate()
                .filter(|(_, field)| !field.is_empty())
                .last()
                .map_or(0, |(last, _)| last + 1);
            if filled > width || record.len() < self.width {
                return Err(self.broken_row(record.len(), width, start));
            }
            survey.rows += 1;
            quoted_empty
                .iter()
                .filter(|&&field| field < width)
                .for_each(|&field| survey.has_empty_string[field] = true);
            survey.filled = survey.filled.max(filled);
            survey.shortest = survey.shortest.min((record.len(), start));
            survey.numbered = survey.numbered && record[0].parse() == Ok(survey.rows);
            for (evidence, field) in
                survey.evidence.iter_mut().zip(record).filter(|(_, field)| !self.is_null(field))
            {
                evidence.add(field);
            }
        }
        survey.blank_lines = records.quoting().blank_lines;
        for (field, found) in survey.has_empty_string.iter_mut().enumerate() {
            *found &= records.quoting().was_bare(field);
        }
        Ok(survey)
    }

    /// In a table of one column, an empty field is that column's NULL.
    fn is_empty_row(&self, record: &csv::StringRecord) -> bool {
        self.dialect.header.len() > 1 && record.as_slice().trim().is_empty()
    }

    fn is_null(&self, field: &str) -> bool {
        field.is_empty() || self.nulls.iter().any(|null| null == field)
    }

    fn broken_row(&self, found: usize, expected: usize, start: u64) -> Error {
        match records::line_at(&self.text, &self.dialect, start) {
            Ok(line) => Error::invalid(format_args!(
                "line {line}: it has {found} fields, but the table has {expected}; mend it, or see --delimiter and --skip-lines"
            )),
            Err(error) => error,
        }
    }

    fn next_batch(&self, records: &mut Records) -> Result<Option<RecordBatch>> {
        let mut builders: Vec<_> = self.columns.iter().map(|_| StringBuilder::with_capacity(0, 0)).collect();
        let (mut rows, mut bytes) = (0, 0);
        while rows < batch_rows(self.columns.len())
            && bytes < MAX_ROW_BYTES
            && let Some(Record { fields: record, quoted_empty, .. }) = records.next()?
        {
            if !self.is_empty_row(record) {
                for (builder, column) in builders.iter_mut().zip(&self.columns) {
                    let is_empty_string = column.keeps_empty
                        && matches!(column.text_type, TextType::AsTyped)
                        && quoted_empty.binary_search(&column.position).is_ok();
                    builder.append_option(
                        record.get(column.position).filter(|field| is_empty_string || !self.is_null(field)),
                    );
                }
                (rows, bytes) = (rows + 1, bytes + record.as_slice().len());
            }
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
        let (mut file, mut records) = (self.clone(), Records::new(&self.text, &self.dialect)?);
        for (position, column) in file.columns.iter_mut().enumerate() {
            if wants_text(target, position, &column.name) {
                column.text_type = TextType::AsTyped;
            }
        }
        Ok(Box::new(std::iter::from_fn(move || file.next_batch(&mut records).transpose())))
    }
}

/// The header's names, with `column_3` for a blank third one and `name_2` for a second `name`.
fn distinct_names(header: &[String]) -> Vec<String> {
    let (given, mut used): (HashSet<&String>, HashSet<String>) = (header.iter().collect(), HashSet::new());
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
