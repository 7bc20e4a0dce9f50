//! Writes a table as a `.walk` file, batch by batch, in bounded memory.

use std::collections::HashMap;
use std::fmt;
use std::io::Write;
use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::{Field, Schema, SchemaRef};

use super::allowance::Allowance;
use super::column::{ColumnBudget, ColumnWriter, WAITING_ROWS};
use super::family::ColumnFamily;
use super::options::WriteOptions;
use super::relations::{find_entities, find_parents};
use super::sorted::OrderCheck;
use super::threads::Threads;
use crate::array::{Kind, value_type};
use crate::code::{CHUNK_ROWS, PackerOptions, WINDOW_ROWS};
use crate::error::{Error, Place, Result};
use crate::file::layout::footer::{Footer, MAGIC};
use crate::file::layout::limits::MAX_ROWS;
use crate::file::layout::page::FileBody;
use crate::file::layout::schema::{check_storable, column_index};
use crate::file::storage::changes::Entities;
use crate::file::storage::walk::writer::WalkPolicy;

/// The keys that all columns together hold before compressing them, unless each would get under a chunk.
const TABLE_WINDOW_ROWS: usize = 1 << 25;
/// The bytes that all columns together hold in unfinished chunks and row groups of values.
const TABLE_VALUE_BYTES: usize = 128 << 20;
/// Batches are handed to the columns in slices of this many rows, so that budgets are checked often.
const SLICE_ROWS: usize = 1 << 13;

/// Columns take their rows in stripes of up to this many rows or bytes, which is enough work to share out.
const STRIPE_ROWS: usize = 1 << 18;
const STRIPE_BYTES: usize = 16 << 20;

#[derive(Default)]
struct Stripe {
    slices: Vec<RecordBatch>,
    rows: usize,
    bytes: usize,
}

/// Writes a `.walk` file to any byte sink. For a path, use [`FileWriter`](crate::FileWriter).
pub struct StreamWriter<W: Write> {
    body: FileBody<W>,
    schema: SchemaRef,
    /// They wait here until the first rows show how they are related.
    unrelated: Vec<ColumnWriter>,
    families: Vec<ColumnFamily>,
    entities: Option<Entities>,
    allowance: Allowance,
    order: OrderCheck,
    threads: Threads,
    /// The batches that the columns have not been given yet.
    stripe: Stripe,
    rows: usize,
    failed: bool,
}

impl<W: Write> StreamWriter<W> {
    /// Starts a table of this schema.
    pub fn new(sink: W, schema: SchemaRef, options: &WriteOptions) -> Result<Self> {
        check_storable(&schema)?;
        let forced = options.columns.iter().map(|name| column_index(&schema, name));
        let forced = forced.collect::<Result<Vec<_>>>()?;
        let order = OrderCheck::new(&schema, options)?;
        let graphs = options.graphs.iter().map(|(name, edges)| Ok((column_index(&schema, name)?, edges)));
        let graphs = graphs.collect::<Result<HashMap<_, _>>>()?;
        let budget = budget(&schema);
        let threads = Threads::new(options.threads)?;
        let encoding = PackerOptions {
            code: options.code,
            profile: options.profile,
            parallel: threads.are_several(),
            ..PackerOptions::default()
        };
        let columns = schema.fields().iter().enumerate().map(|(index, field)| {
            let walks = match field.dict_is_ordered() {
                _ if forced.contains(&index) => WalkPolicy::Always,
                Some(is_ordered) if is_ordered || options.keeps_categories => WalkPolicy::IfPossible,
                _ => WalkPolicy::IfSmaller(Arc::clone(field)),
            };
            ColumnWriter::new((index, field), encoding.clone(), walks, graphs.get(&index).copied(), budget)
                .at(|| format!("column {:?}", field.name()))
        });
        Ok(Self {
            unrelated: columns.collect::<Result<_>>()?,
            body: FileBody::new(sink, MAGIC)?,
            schema,
            families: Vec::new(),
            entities: None,
            allowance: Allowance::default(),
            order,
            threads,
            stripe: Stripe::default(),
            rows: 0,
            failed: false,
        })
    }

    /// Adds rows. The batch must have the names and types of the schema, except that any column may be
    /// dictionary-encoded or not.
    ///
    /// Rows are encoded in stripes, so an error in them may come from a later call. After an error the file
    /// cannot be completed, and every later call fails.
    pub fn write(&mut self, batch: &RecordBatch) -> Result<()> {
        self.check_not_failed()?;
        self.failed = true;
        check_matches(&self.schema, batch)?;
        if batch.num_rows() > MAX_ROWS - self.rows {
            return Err(Error::limit(format_args!("a file has at most {MAX_ROWS} rows")));
        }
        for start in (0..batch.num_rows()).step_by(SLICE_ROWS) {
            let slice = batch.slice(start, SLICE_ROWS.min(batch.num_rows() - start));
            self.order.check(&slice, self.rows)?;
            self.rows += slice.num_rows();
            // A tiny batch counts as larger, since what it is a slice of stays in memory with it.
            let bytes = slice
                .columns()
                .iter()
                .map(|column| column.to_data().get_slice_memory_size().unwrap_or(0).max(1 << 10));
            self.stripe.rows += slice.num_rows();
            self.stripe.bytes += bytes.sum::<usize>();
            self.stripe.slices.push(slice);
            if self.stripe.rows >= STRIPE_ROWS || self.stripe.bytes >= STRIPE_BYTES {
                self.write_stripe(false)?;
            }
        }
        self.failed = false;
        Ok(())
    }

    /// Writes the remaining rows and the footer, and returns the flushed sink.
    pub fn finish(mut self) -> Result<W> {
        self.check_not_failed()?;
        self.write_stripe(true)?;
        let mut columns = Vec::from_iter(self.families.into_iter().flat_map(|family| family.columns));
        columns.sort_by_key(|column| column.position);
        let columns =
            columns.into_iter().map(|column| column.finish(&mut self.body)).collect::<Result<Vec<_>>>()?;
        // Only labels keep the order of a dictionary, so the schema must not say that it has one.
        let fields = self.schema.fields().iter().zip(&columns).map(|(field, column)| {
            let is_ordered = field.dict_is_ordered() == Some(true) && column.is_keyed();
            field.as_ref().clone().with_dict_is_ordered(is_ordered)
        });
        let footer = Footer {
            rows: self.rows,
            schema: Arc::new(Schema::new_with_metadata(
                Vec::from_iter(fields),
                self.schema.metadata().clone(),
            )),
            sorted_by: self.order.columns,
            log_keys: self.order.log.map_or(0, |log| log.keys().count()),
            entities: self.rows.min(self.order.changes + 1),
            replaces: Vec::new(),
            columns,
        };
        self.body.sink.write_all(&footer.write()?)?;
        self.body.sink.flush()?;
        Ok(self.body.sink)
    }

    #[cfg(feature = "datafusion")]
    pub(crate) fn sink(&mut self) -> &mut W {
        &mut self.body.sink
    }

    /// Has each column encode the stripe, and writes their pages in a fixed order.
    fn write_stripe(&mut self, is_last: bool) -> Result<()> {
        let slices = std::mem::take(&mut self.stripe).slices;
        if self.unrelated.is_empty() {
            self.add_entities(&slices)?
        } else {
            self.relate_columns(&slices)?
        }
        let entities = self.entities.as_ref();
        let results = self.threads.map(&mut self.families, |family| {
            slices.iter().try_for_each(|slice| family.write(slice, entities))?;
            if is_last { family.finish_rows(entities) } else { Ok(()) }
        });
        results.into_iter().collect::<Result<()>>()?;
        self.flush()?;
        let columns = self.families.iter_mut().flat_map(|family| &mut family.columns);
        self.allowance.settle(columns, self.body.offset, &self.threads)?;
        self.flush()
    }

    /// Finds the entities and the families from the first stripe.
    fn relate_columns(&mut self, slices: &[RecordBatch]) -> Result<()> {
        self.entities = find_entities(slices, self.order.log.as_ref().map(|_| self.order.columns[0]))?;
        self.add_entities(slices)?;
        let parents = find_parents(&self.unrelated, slices, self.entities.as_ref());
        self.families = ColumnFamily::of(std::mem::take(&mut self.unrelated), &parents)?;
        Ok(())
    }

    fn add_entities(&mut self, slices: &[RecordBatch]) -> Result<()> {
        let Some(entities) = &mut self.entities else { return Ok(()) };
        let kept = WINDOW_ROWS + WAITING_ROWS + 2 * STRIPE_ROWS;
        slices.iter().try_for_each(|slice| entities.push(slice.column(entities.column), kept))
    }

    fn flush(&mut self) -> Result<()> {
        let mut columns = self.families.iter_mut().flat_map(|family| &mut family.columns);
        columns.try_for_each(|column| column.outbox.flush(&mut self.body))
    }

    fn check_not_failed(&self) -> Result<()> {
        if self.failed {
            Err(Error::invalid("the writer has failed, so its file cannot be completed"))
        } else {
            Ok(())
        }
    }
}

fn budget(schema: &Schema) -> ColumnBudget {
    let candidates = schema.fields().iter().filter(|field| Kind::of(field.data_type()).is_ok()).count();
    let chunks = TABLE_WINDOW_ROWS / candidates.max(1) / CHUNK_ROWS;
    ColumnBudget {
        window_rows: (chunks * CHUNK_ROWS).clamp(CHUNK_ROWS, WINDOW_ROWS),
        value_bytes: (TABLE_VALUE_BYTES / schema.fields().len().max(1)).clamp(1 << 20, 32 << 20),
    }
}

/// Checks that a batch has the names and the types of a schema, as dictionaries or not.
pub(crate) fn check_matches(schema: &Schema, batch: &RecordBatch) -> Result<()> {
    let expected = schema.fields();
    let found = batch.schema_ref().fields();
    if expected.len() != found.len() {
        return Err(Error::invalid(format_args!(
            "expected {} columns, but a batch has {}",
            expected.len(),
            found.len()
        )));
    }
    let differ =
        |a: &Field, b: &Field| a.name() != b.name() || value_type(a.data_type()) != value_type(b.data_type());
    match expected.iter().zip(found).find(|(a, b)| differ(a, b)) {
        None => Ok(()),
        Some((a, b)) => Err(Error::invalid(format_args!(
            "expected column {:?} of type {}, but a batch has {:?} of type {}",
            a.name(),
            a.data_type(),
            b.name(),
            b.data_type()
        ))),
    }
}

impl<W: Write> fmt::Debug for StreamWriter<W> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("StreamWriter")
            .field("schema", &self.schema)
            .field("rows", &self.rows)
            .finish_non_exhaustive()
    }
}
