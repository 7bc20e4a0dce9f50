//! JSON Lines files. A first pass over every line finds the schema, and a second builds the batches.

mod column;
mod lines;
mod shape;
mod value;

use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::{Schema, SchemaRef};

use super::options::{ImportOptions, LineNumber};
use super::source::InputBytes;
use super::text::{TextHints, TextType, ValidText};
use super::{Batches, Input, MAX_ROW_BYTES, batch_rows};
use crate::error::{Error, Place, Result};
use column::{JsonPlan, ObjectBuilder, fields_of, keep_text};
use lines::Lines;
use shape::{ObjectShape, ShapePass};
use value::parse_line;

#[derive(Clone)]
pub(super) struct JsonFile {
    text: ValidText,
    columns: Vec<(String, JsonPlan)>,
    nulls: Vec<String>,
    /// The lines to leave out.
    dropped: Vec<usize>,
    rows: u64,
}

impl JsonFile {
    pub(super) fn open(source: InputBytes, options: &ImportOptions, notes: &mut Vec<String>) -> Result<Self> {
        let text = ValidText::open(source, options.encoding, notes)?;
        let dropped = LineNumber::numbers(&options.drop_lines, || last_line(&text))?;
        let mut lines = Lines::new(&text)?;
        let mut fields = ObjectShape::default();
        let mut rows = 0;
        let mut pass = ShapePass { options, line: 0, leaves: 0, repeat: None };
        while let Some((line, number)) = lines.next()? {
            if !dropped.contains(&number) {
                pass.line = number;
                rows += 1;
                parse_line(line)
                    .and_then(|members| fields.add(&members, true, &mut pass))
                    .at(|| format!("line {number}"))?;
            }
        }
        if fields.shapes.is_empty() {
            return Err(Error::invalid("it has no keys to name its columns"));
        }
        notes.extend(pass.repeat);

        let hints = TextHints::new(options, fields.shapes.iter().map(|(_, shape)| &shape.scalars), notes);
        let columns = fields.shapes.iter().map(|(key, shape)| {
            let plan = match options.is_text(key) {
                true if shape.is_flat() => JsonPlan::Scalar(TextType::AsTyped),
                true => JsonPlan::Json,
                false => shape.decide(key, hints, notes)?,
            };
            Ok((key.clone(), plan))
        });
        Ok(Self {
            columns: columns.collect::<Result<_>>()?,
            text,
            nulls: options.nulls.clone(),
            dropped,
            rows,
        })
    }
}

fn last_line(text: &ValidText) -> Result<Option<usize>> {
    let mut lines = Lines::new(text)?;
    let mut last = None;
    while let Some((_, number)) = lines.next()? {
        last = Some(number);
    }
    Ok(last)
}

impl Input for JsonFile {
    fn schema(&self) -> SchemaRef {
        Arc::new(Schema::new(fields_of(&self.columns)))
    }

    fn rows(&self) -> Option<u64> {
        Some(self.rows)
    }

    fn is_text(&self) -> bool {
        true
    }

    fn read(&self, target: &Schema) -> Result<Batches> {
        let mut file = self.clone();
        keep_text(&mut file.columns, target.fields());
        let schema = file.schema();
        let mut lines = Lines::new(&file.text)?;
        let mut columns = ObjectBuilder::new(&file.columns);
        let most_rows = batch_rows(schema.flattened_fields().len());
        let mut next = move || {
            let mut rows = 0;
            let mut bytes = 0;
            while rows < most_rows
                && bytes < MAX_ROW_BYTES
                && let Some((line, number)) = lines.next()?
            {
                if !file.dropped.contains(&number) {
                    rows += 1;
                    bytes += line.len();
                    parse_line(line)
                        .and_then(|members| columns.push(&members, &file.nulls))
                        .at(|| format!("line {number}"))?;
                }
            }
            (rows > 0).then(|| Ok(RecordBatch::try_new(Arc::clone(&schema), columns.finish()?)?)).transpose()
        };
        Ok(Box::new(std::iter::from_fn(move || next().transpose())))
    }
}
