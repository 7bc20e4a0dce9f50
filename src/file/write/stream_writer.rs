//! Writes a table as a `.walk` file, batch by batch, in bounded memory.

use std::collections::HashMap;
use std::fmt;
use std::io::Write;
use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::{Field, Schema, SchemaRef};

use super::column::{Budget, ColumnWriter, if_smaller};
use super::options::WriteOptions;
use super::sorted::OrderCheck;
use super::threads::Threads;
use crate::array::{Kind, value_type};
use crate::code::{CHUNK_ROWS, Encoding, WINDOW_ROWS};
use crate::error::{Error, Place, Result};
use crate::file::layout::footer::{Footer, MAGIC, Replaced};
use crate::file::layout::limits::MAX_ROWS;
use crate::file::layout::schema::{check_storable, column_index};
use crate::file::storage::walk::writer::Walks;

/// The keys that all columns together hold before compressing them, unless each would get under a chunk.
const TABLE_WINDOW_ROWS: usize = 1 << 25;
/// The bytes that all columns together hold in unfinished Parquet row groups.
const TABLE_PARQUET_BYTES: usize = 128 << 20;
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
    sink: W,
    offset: u64,
    schema: SchemaRef,
    columns: Vec<ColumnWriter>,
    order: OrderCheck,
    replaces: Vec<Replaced>,
    threads: Threads,
    /// The batches that the columns have not been given yet.
    stripe: Stripe,
    rows: usize,
    failed: bool,
}

impl<W: Write> StreamWriter<W> {
    /// Starts a table of this schema.
    pub fn new(mut sink: W, schema: SchemaRef, options: &WriteOptions) -> Result<Self> {
        check_storable(&schema)?;
        let forced = options.columns.iter().map(|name| column_index(&schema, name));
        let (forced, order) = (forced.collect::<Result<Vec<_>>>()?, OrderCheck::new(&schema, options)?);
        let graphs = options.graphs.iter().map(|(name, edges)| Ok((column_index(&schema, name)?, edges)));
        let (graphs, budget, threads) =
            (graphs.collect::<Result<HashMap<_, _>>>()?, budget(&schema), Threads::new(options.threads)?);
        let encoding = Encoding {
            code: options.code,
            profile: options.profile,
            parallel: threads.are_several(),
            ..Encoding::default()
        };
        let columns = schema.fields().iter().enumerate().map(|(index, field)| {
            let walks = match field.dict_is_ordered() {
                _ if forced.contains(&index) => Walks::Always,
                Some(is_ordered) if is_ordered || options.keeps_categories => Walks::IfPossible,
                _ => if_smaller(field),
            };
            ColumnWriter::new(Arc::clone(field), encoding.clone(), walks, graphs.get(&index).copied(), budget)
                .at(|| format!("column {:?}", field.name()))
        });
        let columns = columns.collect::<Result<_>>()?;
        sink.write_all(MAGIC)?;
        Ok(Self {
            sink,
            offset: MAGIC.len() as u64,
            schema,
            columns,
            order,
            replaces: options.replaces.clone(),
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
            (self.stripe.rows, self.stripe.bytes) =
                (self.stripe.rows + slice.num_rows(), self.stripe.bytes + bytes.sum::<usize>());
            self.stripe.slices.push(slice);
            if self.stripe.rows >= STRIPE_ROWS || self.stripe.bytes >= STRIPE_BYTES {
                self.write_stripe(|_| Ok(()))?;
            }
        }
        self.failed = false;
        Ok(())
    }

    /// Writes the remaining rows and the footer, and returns the flushed sink.
    pub fn finish(mut self) -> Result<W> {
        self.check_not_failed()?;
        self.write_stripe(ColumnWriter::finish_rows)?;
        let columns = self.columns.into_iter().map(|column| column.finish(&mut self.sink, &mut self.offset));
        let columns = columns.collect::<Result<Vec<_>>>()?;
        // Parquet does not keep the order of a dictionary, so the schema must not say that it has one.
        let fields = self.schema.fields().iter().zip(&columns).map(|(field, column)| {
            let is_ordered = field.dict_is_ordered() == Some(true) && column.parquet.is_none();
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
            replaces: self.replaces,
            columns,
        };
        self.sink.write_all(&footer.write()?)?;
        self.sink.flush()?;
        Ok(self.sink)
    }

    /// The sink, and the bytes that have been written to it.
    #[cfg(feature = "datafusion")]
    pub(crate) fn sink(&mut self) -> (&mut W, u64) {
        (&mut self.sink, self.offset)
    }

    /// Has each column encode the stripe and do `then`, and writes their pages in column order.
    fn write_stripe(&mut self, then: fn(&mut ColumnWriter) -> Result<()>) -> Result<()> {
        let slices = std::mem::take(&mut self.stripe).slices;
        let results = self.threads.map(&mut self.columns, |index, column| {
            slices.iter().try_for_each(|slice| column.write(slice.column(index))).and_then(|()| then(column))
        });
        for ((column, field), result) in self.columns.iter_mut().zip(self.schema.fields()).zip(results) {
            result.at(|| format!("column {:?}", field.name()))?;
            column.outbox.flush(&mut self.sink, &mut self.offset)?;
        }
        Ok(())
    }

    fn check_not_failed(&self) -> Result<()> {
        if self.failed {
            Err(Error::invalid("the writer has failed, so its file cannot be completed"))
        } else {
            Ok(())
        }
    }
}

fn budget(schema: &Schema) -> Budget {
    let candidates = schema.fields().iter().filter(|field| Kind::of(field.data_type()).is_ok()).count();
    let chunks = TABLE_WINDOW_ROWS / candidates.max(1) / CHUNK_ROWS;
    Budget {
        window_rows: (chunks * CHUNK_ROWS).clamp(CHUNK_ROWS, WINDOW_ROWS),
        parquet_bytes: (TABLE_PARQUET_BYTES / schema.fields().len().max(1)).clamp(1 << 20, 32 << 20),
    }
}

fn check_matches(schema: &Schema, batch: &RecordBatch) -> Result<()> {
    let (expected, found) = (schema.fields(), batch.schema_ref().fields());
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
