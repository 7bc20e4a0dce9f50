//! CSV files. A first pass over every row finds each column's type, and a second builds the batches.

mod dialect;
mod records;

use std::collections::HashSet;
use std::sync::Arc;

use arrow::array::{RecordBatch, StringBuilder};
use arrow::datatypes::{DataType, Field, Schema, SchemaRef};

use super::options::ImportOptions;
use super::source::Source;
use super::text::{Evidence, Hints, Text, TextType};
use super::{BATCH_ROWS, Batches, Input};
use crate::error::{Error, Place, Result};
use crate::table::essence;
use dialect::Dialect;
use records::Records;

/// A batch of long fields ends early at this size.
const BATCH_BYTES: usize = 64 << 20;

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
        let skip = usize::from(file.dialect.has_row_names && survey.numbered && file.width > 1);
        if skip > 0 {
            notes.push("left out the row names, which only count the rows".to_owned());
        }

        let mut hints = Hints::new(options, survey.evidence.iter());
        hints.may_group_with_points = file.dialect.delimiter == b';';
        for (position, name) in (skip..).zip(distinct_names(&file.dialect.header[skip..file.width])) {
            let decide = || survey.evidence[position].decide(hints).at(|| format!("column {name:?}"));
            let text_type = if options.is_text(&name) { TextType::AsTyped } else { decide()? };
            file.columns.push(Column { name, position, text_type });
        }
        Ok(file)
    }

    fn survey(&self) -> Result<Survey> {
        let width = self.dialect.header.len();
        let evidence = vec![Evidence::new(); width];
        let mut survey =
            Survey { evidence, filled: 0, shortest: (usize::MAX, 0), numbered: true, rows: 0, empty_rows: 0 };
        let mut records = Records::new(&self.text, &self.dialect)?;
        while let Some((record, start)) = records.next()? {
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
            survey.filled = survey.filled.max(filled);
            survey.shortest = survey.shortest.min((record.len(), start));
            survey.numbered = survey.numbered && record[0].parse() == Ok(survey.rows);
            for (evidence, field) in
                survey.evidence.iter_mut().zip(record).filter(|(_, field)| !self.is_null(field))
            {
                evidence.add(field);
            }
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
        let mut builders: Vec<_> = self.columns.iter().map(|_| StringBuilder::new()).collect();
        let (mut rows, mut bytes) = (0, 0);
        while rows < BATCH_ROWS
            && bytes < BATCH_BYTES
            && let Some((record, _)) = records.next()?
        {
            if !self.is_empty_row(record) {
                for (builder, column) in builders.iter_mut().zip(&self.columns) {
                    builder.append_option(record.get(column.position).filter(|field| !self.is_null(field)));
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
        for column in &mut file.columns {
            if target
                .field_with_name(&column.name)
                .is_ok_and(|field| essence(field.data_type()) == &DataType::Utf8View)
            {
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
