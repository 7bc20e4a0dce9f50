//! JSON Lines files. A first pass over every line finds the schema, and a second builds the batches.

use std::collections::HashMap;
use std::io::BufRead;
use std::sync::Arc;

use arrow::array::{AsArray, RecordBatch};
use arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use arrow::error::ArrowError;
use arrow::json::ReaderBuilder;
use arrow::json::reader::{Decoder, infer_json_schema_from_iterator};
use serde_json::{Map, Value};

use super::options::ImportOptions;
use super::source::{Source, Stream};
use super::text::{Evidence, Hints, Text, TextType};
use super::{BATCH_ROWS, Batches, Input};
use crate::error::{Error, Place, Result};
use crate::table::essence;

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

impl JsonFile {
    pub(super) fn open(source: Source, options: &ImportOptions, notes: &mut Vec<String>) -> Result<Self> {
        let text = Text::open(source, options.encoding, notes)?;
        let (mut lines, mut surveys, mut rows) = (Lines::new(&text)?, HashMap::<String, Survey>::new(), 0);
        let mut next_object = || -> Result<Option<Value>> {
            let Some(line) = lines.next()? else { return Ok(None) };
            let object = parse_object(line)?;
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
        let inferred = inferred.at(|| format!("line {}", lines.number))?;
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
        for (field, text_type) in &mut columns {
            let wants_text = target
                .field_with_name(field.name())
                .is_ok_and(|field| essence(field.data_type()) == &DataType::Utf8View);
            if wants_text && !field.data_type().is_nested() {
                field.set_data_type(DataType::Utf8);
                *text_type = None;
            }
        }
        let raw = Arc::new(Schema::new(columns.iter().map(|(field, _)| field.clone()).collect::<Vec<_>>()));
        let decoder = ReaderBuilder::new(raw)
            .with_batch_size(BATCH_ROWS)
            .with_coerce_primitive(true)
            .build_decoder()?;
        let mut reader =
            BatchReader { lines: Lines::new(&self.text)?, decoder, schema: schema_of(&columns), columns };
        Ok(Box::new(std::iter::from_fn(move || reader.next().transpose())))
    }
}

struct BatchReader {
    lines: Lines,
    decoder: Decoder,
    schema: SchemaRef,
    columns: Vec<(Field, Option<TextType>)>,
}

impl BatchReader {
    fn next(&mut self) -> Result<Option<RecordBatch>> {
        let first = self.lines.number + 1;
        for _ in 0..BATCH_ROWS {
            let Some(line) = self.lines.next()? else { break };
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
