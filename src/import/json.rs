//! JSON Lines files. A first pass over every line finds the schema, and a second builds the batches.

use std::collections::{HashMap, HashSet};
use std::hash::BuildHasher;
use std::io::BufRead;
use std::sync::Arc;

use arrow::array::{AsArray, RecordBatch};
use arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use arrow::error::ArrowError;
use arrow::json::ReaderBuilder;
use arrow::json::reader::{Decoder, infer_json_schema_from_iterator};
use foldhash::fast::RandomState;
use serde_json::{Map, Value};

use super::options::ImportOptions;
use super::source::{Source, Stream};
use super::text::{Evidence, Hints, Text, TextType};
use super::{Batches, Input, MAX_ROW_BYTES, batch_rows, row_too_long, wants_text};
use crate::error::{Error, Place, Result};
use crate::file::limits::{MAX_DEPTH, check_columns, too_deep};

pub(super) struct JsonFile {
    text: Text,
    /// Each column as JSON has it, and how to read it further if it holds dates.
    columns: Vec<(Field, Option<TextType>)>,
    rows: u64,
}

/// What the values of one key show beyond their JSON types.
struct Survey {
    strings: Evidence,
    /// Whether it has an integer that a float would round.
    has_long_integer: bool,
    only_unsigned: bool,
}

impl Survey {
    fn add(&mut self, value: &Value) {
        match value {
            Value::Null => {}
            Value::String(text) => self.strings.add(text),
            other => {
                self.strings.add("");
                self.only_unsigned &= other.is_u64();
                let magnitude = other.as_i64().map(i64::unsigned_abs).or(other.as_u64());
                // serde_json has already rounded an integer of more than 64 bits.
                let huge = other.as_f64().is_some_and(|value| value.abs() >= u64::MAX as f64);
                self.has_long_integer |= magnitude.is_some_and(|magnitude| magnitude > 1 << 53) || huge;
            }
        }
    }
}

/// Counts the distinct keys at every depth, each of which becomes a column or a field of one.
#[derive(Default)]
struct Keys {
    /// A hash of the path to each.
    seen: HashSet<u64>,
    hasher: RandomState,
}

impl Keys {
    fn add(&mut self, object: &Map<String, Value>, path: u64, depth: usize) -> Result<()> {
        for (key, value) in object {
            let path = self.hasher.hash_one((path, key));
            if value.as_object().is_none_or(Map::is_empty) && self.seen.insert(path) {
                check_columns(self.seen.len())?;
            }
            self.add_within(value, path, depth)?;
        }
        Ok(())
    }

    fn add_within(&mut self, value: &Value, path: u64, depth: usize) -> Result<()> {
        match value {
            Value::Object(_) | Value::Array(_) if depth == MAX_DEPTH => Err(too_deep()),
            Value::Object(object) => self.add(object, path, depth + 1),
            Value::Array(items) => items.iter().try_for_each(|item| self.add_within(item, path, depth + 1)),
            _ => Ok(()),
        }
    }
}

impl JsonFile {
    pub(super) fn open(source: Source, options: &ImportOptions, notes: &mut Vec<String>) -> Result<Self> {
        let text = Text::open(source, options.encoding, notes)?;
        let (mut lines, mut surveys, mut rows) = (Lines::new(&text)?, HashMap::<String, Survey>::new(), 0);
        let mut keys = Keys::default();
        let mut next_object = || -> Result<Option<Value>> {
            let Some(line) = lines.next()? else { return Ok(None) };
            let object = parse_object(line)?;
            keys.add(&object, 0, 0)?;
            for (key, value) in &object {
                let new = || Survey {
                    strings: Evidence::of_strings(),
                    has_long_integer: false,
                    only_unsigned: true,
                };
                match surveys.get_mut(key) {
                    Some(survey) => survey.add(value),
                    None => surveys.entry(key.clone()).or_insert_with(new).add(value),
                }
            }
            rows += 1;
            Ok(Some(Value::Object(object)))
        };
        let inferred = infer_json_schema_from_iterator(std::iter::from_fn(|| {
            next_object().map_err(ArrowError::from).transpose()
        }));
        // A line that was too long to read has named itself.
        let is_whole = lines.line.len() <= MAX_ROW_BYTES;
        let inferred = if is_whole { inferred.at(|| format!("line {}", lines.number))? } else { inferred? };
        if inferred.fields().is_empty() {
            return Err(Error::invalid("it has no keys to name its columns"));
        }

        let hints = Hints::new(options, surveys.values().map(|survey| &survey.strings));
        let columns = inferred.fields().iter().map(|field| {
            let (survey, as_text) = (&surveys[field.name()], options.is_text(field.name()));
            let (data_type, text_type) = match field.data_type() {
                flat if as_text && !flat.is_nested() => (DataType::Utf8, None),
                DataType::Utf8 => (
                    DataType::Utf8,
                    Some(survey.strings.decide(hints).at(|| format!("column {:?}", field.name()))?),
                ),
                DataType::Float64 if survey.has_long_integer && survey.only_unsigned => {
                    (DataType::UInt64, None)
                }
                DataType::Float64 if survey.has_long_integer => (DataType::Utf8, None),
                other => (other.clone(), None),
            };
            Ok((Field::new(field.name(), data_type, true), text_type))
        });
        Ok(Self { text, columns: columns.collect::<Result<_>>()?, rows })
    }
}

fn parse_object(line: &[u8]) -> Result<Map<String, Value>> {
    const ADVICE: &str = "JSON Lines has one whole object on each line";
    match serde_json::from_slice(line) {
        Ok(Value::Object(object)) => Ok(object),
        Ok(_) => Err(Error::invalid(format_args!("it is not an object; {ADVICE}"))),
        // serde_json has no other way to tell its limit from a fault in the text.
        Err(error) if error.to_string().starts_with("recursion limit") => Err(too_deep()),
        Err(error) => Err(Error::invalid(format_args!(
            "it is not valid JSON at character {}; {ADVICE}",
            error.column()
        ))),
    }
}

fn schema_of(columns: &[(Field, Option<TextType>)]) -> SchemaRef {
    let field = |(field, text_type): &(Field, Option<TextType>)| match text_type {
        Some(text_type) => field.clone().with_data_type(text_type.data_type()),
        None => field.clone(),
    };
    Arc::new(Schema::new(columns.iter().map(field).collect::<Vec<_>>()))
}

impl Input for JsonFile {
    fn schema(&self) -> SchemaRef {
        schema_of(&self.columns)
    }

    fn rows(&self) -> Option<u64> {
        Some(self.rows)
    }

    fn is_text(&self) -> bool {
        true
    }

    fn read(&self, target: &Schema) -> Result<Batches> {
        let mut columns = self.columns.clone();
        for (position, (field, text_type)) in columns.iter_mut().enumerate() {
            if wants_text(target, position, field.name()) && !field.data_type().is_nested() {
                field.set_data_type(DataType::Utf8);
                *text_type = None;
            }
        }
        let raw = Arc::new(Schema::new(columns.iter().map(|(field, _)| field.clone()).collect::<Vec<_>>()));
        let rows = batch_rows(raw.flattened_fields().len());
        let decoder =
            ReaderBuilder::new(raw).with_batch_size(rows).with_coerce_primitive(true).build_decoder()?;
        let mut reader = BatchReader {
            lines: Lines::new(&self.text)?,
            decoder,
            rows,
            schema: schema_of(&columns),
            columns,
        };
        Ok(Box::new(std::iter::from_fn(move || reader.next().transpose())))
    }
}

struct BatchReader {
    lines: Lines,
    decoder: Decoder,
    /// The most rows in a batch.
    rows: usize,
    schema: SchemaRef,
    columns: Vec<(Field, Option<TextType>)>,
}

impl BatchReader {
    fn next(&mut self) -> Result<Option<RecordBatch>> {
        let (first, mut bytes) = (self.lines.number + 1, 0);
        while self.decoder.len() < self.rows
            && bytes < MAX_ROW_BYTES
            && let Some(line) = self.lines.next()?
        {
            bytes += line.len();
            self.decoder.decode(line).at(|| format!("line {}", self.lines.number))?;
        }
        let Some(raw) = self.decoder.flush().at(|| format!("lines {first} to {}", self.lines.number))? else {
            return Ok(None);
        };
        let arrays = raw.columns().iter().zip(&self.columns).map(|(array, (_, text_type))| match text_type {
            Some(text_type) => text_type.parse(array.as_string().clone()),
            None => Ok(Arc::clone(array)),
        });
        Ok(Some(RecordBatch::try_new(Arc::clone(&self.schema), arrays.collect::<Result<_>>()?)?))
    }
}

/// The lines that are not blank. They may end in LF, CR or CR LF, none of which JSON has within a string.
struct Lines {
    stream: Stream,
    line: Vec<u8>,
    /// The number of the last line returned, counted from 1.
    number: usize,
}

impl Lines {
    fn new(text: &Text) -> Result<Self> {
        Ok(Self { stream: text.stream()?, line: Vec::new(), number: 0 })
    }

    fn next(&mut self) -> Result<Option<&[u8]>> {
        while self.read_line()? {
            if !self.line.trim_ascii().is_empty() {
                return Ok(Some(self.line.trim_ascii()));
            }
        }
        Ok(None)
    }

    fn read_line(&mut self) -> Result<bool> {
        self.line.clear();
        loop {
            let bytes = self.stream.fill_buf()?;
            let end = bytes.iter().position(|byte| b"\r\n".contains(byte));
            let len = end.map_or(bytes.len(), |end| end + 1);
            self.line.extend_from_slice(&bytes[..len]);
            self.stream.consume(len);
            if self.line.len() > MAX_ROW_BYTES {
                return Err(row_too_long(self.number + 1));
            }
            if self.line.ends_with(b"\r") && self.stream.fill_buf()?.starts_with(b"\n") {
                self.stream.consume(1);
            }
            if end.is_some() || len == 0 {
                self.number += usize::from(!self.line.is_empty());
                return Ok(!self.line.is_empty());
            }
        }
    }
}
