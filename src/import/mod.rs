//! Reads CSV, JSON Lines, XES, Parquet, Arrow and `.walk` files as users bring them.
//!
//! This module is public only because the `walkstore` binary is a crate of its own. It is no part of the
//! library's API, and changes without notice.

mod columnar;
mod conform;
mod csv;
mod entity_hint;
mod json;
mod logs;
mod open;
mod options;
mod parquet;
mod partitioned;
mod sort;
mod source;
mod text;
mod text_tables;
mod walks;
mod widen;
mod xes;

use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::{DataType, Field, Schema, SchemaRef};

use crate::engine::Batches;
pub use crate::error::hide_guarded_panics;
use crate::error::{Error, Place, Result};
pub use crate::file::AtomicFile;
use crate::file::{LogKeys, column_near};
use crate::log::Workspace;
use crate::schema::{Conversion, Described, essence, merge_schemas};
pub use entity_hint::EntityHint;
pub use options::{ImportOptions, InputFormat};
pub use text_tables::TextTables;
pub use walks::spell_out_walks;

const BATCH_ROWS: usize = 8192;
/// A batch of text ends early at this many values, or at [`MAX_ROW_BYTES`].
const BATCH_VALUES: usize = 1 << 23;
/// The longest row of a text file. A longer one is most likely not a row at all, and could fill memory.
const MAX_ROW_BYTES: usize = 64 << 20;

/// The most rows in a batch of text with this many columns.
fn batch_rows(columns: usize) -> usize {
    (BATCH_VALUES / columns.max(1)).min(BATCH_ROWS)
}

/// The error for a second pass that does not find what the first did.
fn changed() -> Error {
    Error::invalid("it changed while it was being read")
}

fn row_too_long(line: usize) -> Error {
    Error::limit(format_args!("line {line}: a row of text has at most {} MiB", MAX_ROW_BYTES >> 20))
}

/// Whether the table that an input's column is read for has it as text.
fn wants_text(target: &Schema, position: usize, name: &str) -> bool {
    column_near(target, position, name)
        .is_some_and(|(_, field)| essence(field.data_type()) == &DataType::Utf8View)
}

/// One file, or one directory of `.walk` files, whose schema is known.
trait Input: Send + Sync {
    fn schema(&self) -> SchemaRef;

    /// The number of rows, if it is known before they are read.
    fn rows(&self) -> Option<u64>;

    /// Whether its types were inferred from text, so that any column can also be read as it was typed.
    fn is_text(&self) -> bool {
        false
    }

    /// The log that it is, if it is one.
    fn log(&self) -> Option<LogKeys> {
        None
    }

    /// Reads the rows. `target` is the schema that they will be converted to.
    fn read(&self, target: &Schema) -> Result<Batches>;
}

/// Several inputs as one table: their rows in order, and their columns joined by name.
#[derive(Clone)]
pub struct Table {
    inputs: Vec<(String, Arc<dyn Input>)>,
    schema: SchemaRef,
    /// Whether its types come from the inputs alone, so that flags can change them.
    has_own_types: bool,
    /// Whether the values of inputs that have types of their own may become text.
    widens: bool,
    /// The columns that the user wants as text.
    text_columns: Vec<String>,
    log: Option<LogKeys>,
    /// The bytes of all inputs.
    pub bytes: u64,
    /// What the user should know of how the inputs were read.
    pub notes: Vec<String>,
}

impl Table {
    fn empty() -> Self {
        Self {
            inputs: Vec::new(),
            schema: Arc::new(Schema::empty()),
            has_own_types: true,
            widens: false,
            text_columns: Vec::new(),
            log: None,
            bytes: 0,
            notes: Vec::new(),
        }
    }

    fn join_schemas(mut self, options: &ImportOptions) -> Result<Self> {
        let schemas: Vec<SchemaRef> = self.inputs.iter().map(|(_, input)| input.schema()).collect();
        let any_text = self.inputs.iter().any(|(_, input)| input.is_text());
        let described = self.inputs.iter().zip(&schemas);
        let merged = merge_schemas(described.map(|((name, input), schema)| Described {
            name,
            schema,
            is_text: input.is_text(),
        }))?;
        // A column of text with no value at all may as well be text, unless later files could have numbers there.
        let stays_open = |name: &str| {
            let role = options.role_of(name);
            options.is_appended && !(role.is_key || role.is_entity || role.is_label)
        };
        let is_typed_as_text = |name: &String| any_text && options.text_columns.contains(name);
        self.widens = any_text && !options.text_columns.is_empty();
        self.text_columns.clone_from(&options.text_columns);
        let fields = merged.fields().iter().map(|field| match field.data_type() {
            own if is_typed_as_text(field.name()) && !essence(own).is_string() => {
                Field::new(field.name(), DataType::Utf8, field.is_nullable())
            }
            DataType::Null if any_text && !stays_open(field.name()) => {
                field.as_ref().clone().with_data_type(DataType::Utf8)
            }
            _ => field.as_ref().clone(),
        });
        self.schema =
            Arc::new(Schema::new_with_metadata(fields.collect::<Vec<_>>(), merged.metadata().clone()));
        options
            .text_columns
            .iter()
            .try_for_each(|name| crate::file::column_index(&self.schema, name).map(drop))?;
        Ok(self)
    }

    /// The columns of all inputs.
    pub fn schema(&self) -> &SchemaRef {
        &self.schema
    }

    /// The number of rows, if it is known before they are read.
    pub fn rows(&self) -> Option<u64> {
        self.inputs.iter().map(|(_, input)| input.rows()).sum()
    }

    /// The entity and the time of the log that it makes, if some of its inputs are logs.
    pub fn log(&self) -> Option<(String, Option<String>)> {
        self.log.clone().map(|log| (log.entity, log.time))
    }

    /// Keeps only one column.
    pub fn select(&mut self, name: &str) -> Result<()> {
        self.schema = Arc::new(self.schema.project(&[crate::file::column_index(&self.schema, name)?])?);
        Ok(())
    }

    /// Reads the rows of every input in turn.
    pub fn batches(&self) -> Batches {
        let schema = Arc::clone(&self.schema);
        let has_own_types = self.has_own_types;
        let typed_conversion = if self.widens { Conversion::Widen } else { Conversion::Exact };
        let has_no_time = self.log.as_ref().is_some_and(|log| log.time.is_none());
        Box::new(self.inputs.clone().into_iter().flat_map(move |(name, input)| {
            let schema = Arc::clone(&schema);
            let mut row = 0;
            let batches = input.read(&schema).unwrap_or_else(|error| Box::new(std::iter::once(Err(error))));
            let advice = match has_own_types {
                true if input.is_text() => "; --text keeps a column as typed",
                true => "",
                false => "; --widen lets the column's type grow",
            };
            let how = if input.is_text() { Conversion::Parse } else { typed_conversion };
            let own_order =
                input.log().filter(|log| has_no_time && log.time.is_some() && log.check(&schema).is_ok());
            let target = Arc::clone(&schema);
            let batches: Batches = Box::new(batches.map(move |batch| {
                let advise = |error: Error| Error::new(error.kind(), format_args!("{error}{advice}"));
                let conformed =
                    batch.and_then(|batch| conform::conform(&batch, &schema, how, row).map_err(advise));
                row += conformed.as_ref().map_or(0, RecordBatch::num_rows);
                // Errors from `.walk` files name their file already.
                conformed.or_else(|error| {
                    if error.to_string().contains(&name) { Err(error) } else { Err(error).at(|| &name) }
                })
            }));
            // The table's log cannot put these rows in order, as it lacks their time.
            match own_order {
                Some(log) => logs::in_log_order(batches, target, &log, Workspace::without_limit()),
                None => batches,
            }
        }))
    }
}

impl std::fmt::Debug for Table {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Table").field("schema", &self.schema).finish_non_exhaustive()
    }
}
