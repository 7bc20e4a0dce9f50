//! Writes the rows of a `COPY` or an `INSERT` as `.walk` files.

use std::fmt::Display;
use std::sync::Arc;

use arrow::array::{RecordBatch, RecordBatchOptions};
use arrow::datatypes::{Fields, Schema, SchemaRef};
use datafusion::datasource::listing::ListingTableUrl;
use datafusion::error::Result;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use futures::stream::BoxStream;
use futures::{StreamExt, TryStreamExt, stream};

use super::fit::Folder;
use super::outputs::Outputs;
use super::partition::Partitioner;
use super::sorter::Sorter;
use crate::WriteOptions;
use crate::array::value_type;
use crate::error::Place;
use crate::table::folder::blocking::{Worker, blocking};
use crate::table::folder::commit::{Destination, Staged};
use crate::table::folder::schema::{Conversion, convert};

#[derive(Debug)]
pub(crate) struct Sink {
    pub(crate) url: ListingTableUrl,
    /// Whether `url` is a directory to add files to, and not a file to replace.
    pub(crate) appends: bool,
    /// The names and types to give the input's columns, partition columns included.
    pub(crate) schema: SchemaRef,
    /// Whether those types are a table's, and not just the query's.
    pub(crate) has_table_types: bool,
    pub(crate) partitions: Vec<String>,
    /// Whether the files hold the partition columns too.
    pub(crate) stores_partitions: bool,
    pub(crate) options: WriteOptions,
}

type Batches = BoxStream<'static, Result<RecordBatch>>;

impl Sink {
    /// A log always stores its entity and its time.
    pub(super) fn stores(&self, column: &String, options: &WriteOptions) -> bool {
        let is_key = [&options.entity, &options.time].iter().any(|key| key.as_ref() == Some(column));
        is_key || self.stores_partitions || !self.partitions.contains(column)
    }

    async fn folder(&self, context: &TaskContext) -> Result<Option<Folder<'_>>> {
        Ok(if self.appends { Some(Folder::open(&self.url, &self.partitions, context).await?) } else { None })
    }

    /// Stores all the rows, and counts them. If the query or a check fails, it stores none.
    pub(super) async fn write(
        &self,
        batches: SendableRecordBatchStream,
        context: &TaskContext,
    ) -> Result<usize> {
        let (url, store) = (&self.url, context.runtime_env().object_store(&self.url)?);
        let folder = self.folder(context).await?;
        let options = folder
            .as_ref()
            .map_or_else(|| Ok(self.options.clone()), |folder| folder.inherit(&self.options))?;
        let batches = conformed(batches.boxed(), &self.schema, url.to_string());
        let (schema, mut batches) = in_log_order(Arc::clone(&self.schema), batches, &options, url).await?;

        let columns =
            (0..schema.fields().len()).filter(|&column| self.stores(schema.field(column).name(), &options));
        let columns = Vec::from_iter(columns);
        let mut stored = Arc::new(schema.project(&columns)?);
        if let Some(folder) = &folder {
            stored = folder.fit(&stored, self.has_table_types)?;
        }
        let destination = if self.appends { Destination::Directory } else { Destination::File };
        let mut outputs = Outputs::new(&store, destination(url.prefix().clone()), &stored, &options)?;
        let (partitioner, mut rows) = (Partitioner::new(&schema, &self.partitions)?, 0);
        while let Some(batch) = batches.try_next().await? {
            let parts =
                partitioner.split(&batch, conform(&batch.project(&columns)?, &stored, rows).at(|| url)?)?;
            rows += batch.num_rows();
            outputs = blocking(move || outputs.write(parts).map(|()| outputs)).await??;
        }
        let files = blocking(move || outputs.finish()).await??;
        self.folder(context).await?.iter().try_for_each(|folder| folder.check_again(&stored, &options))?;
        commit_all(files).await.map(|()| rows)
    }
}

/// Stores rows that need no check as one file.
#[cfg(feature = "cli")]
pub(crate) async fn store_all(
    store: &Arc<dyn object_store::ObjectStore>,
    destination: Destination,
    schema: SchemaRef,
    batches: Batches,
    options: &WriteOptions,
) -> Result<()> {
    let (schema, mut batches) = in_log_order(schema, batches, options, &destination.to_string()).await?;
    let mut outputs = Outputs::new(store, destination, &schema, options)?;
    while let Some(batch) = batches.try_next().await? {
        outputs = blocking(move || outputs.write(vec![(Vec::new(), batch)]).map(|()| outputs)).await??;
    }
    commit_all(blocking(move || outputs.finish()).await??).await
}

async fn commit_all(files: Vec<Staged>) -> Result<()> {
    stream::iter(files).then(Staged::commit).try_collect().await
}

/// The rows in the order of the log that the options declare, if they declare one, and their schema.
async fn in_log_order(
    schema: SchemaRef,
    mut batches: Batches,
    options: &WriteOptions,
    place: &(dyn Display + Sync),
) -> Result<(SchemaRef, Batches)> {
    let Some(mut sorter) = Sorter::for_log(&schema, options).at(|| place)? else {
        return Ok((schema, batches));
    };
    let worker = Worker::start()?;
    while let Some(batch) = batches.try_next().await? {
        sorter = worker.run(move || sorter.push(&batch).map(|()| sorter)).await?.at(|| place)?;
    }
    let (schema, sorted) = worker.run(|| sorter.finish()).await??;
    let batches = stream::try_unfold((sorted, worker), |(mut sorted, worker)| async {
        let (next, sorted) = worker.run(move || (sorted.next(), sorted)).await?;
        Ok(next.transpose()?.map(|batch| (batch, (sorted, worker))))
    });
    Ok((schema, batches.boxed()))
}

fn conformed(batches: Batches, schema: &SchemaRef, place: String) -> Batches {
    let (schema, mut end) = (Arc::clone(schema), 0);
    let conform_next = move |batch: Result<RecordBatch>| {
        let (batch, first_row) = (batch?, end);
        end += batch.num_rows();
        Ok(conform(&batch, &schema, first_row).at(|| &place)?)
    };
    batches.map(conform_next).boxed()
}

/// A batch, which starts at `first_row`, with the names and types of a schema. The writer takes any column as
/// a dictionary or not, and checks for NULLs itself.
fn conform(batch: &RecordBatch, schema: &Schema, first_row: usize) -> crate::Result<RecordBatch> {
    let (mut fields, mut columns) = (Vec::new(), Vec::new());
    for (field, column) in schema.fields().iter().zip(batch.columns()) {
        let column = match value_type(column.data_type()) == value_type(field.data_type()) {
            true => Arc::clone(column),
            false => convert(column, value_type(field.data_type()), Conversion::Exact, |row| first_row + row)
                .at(|| format!("column {:?}", field.name()))?,
        };
        fields.push(field.as_ref().clone().with_data_type(column.data_type().clone()).with_nullable(true));
        columns.push(column);
    }
    let options = RecordBatchOptions::new().with_row_count(Some(batch.num_rows()));
    Ok(RecordBatch::try_new_with_options(Arc::new(Schema::new(Fields::from(fields))), columns, &options)?)
}
