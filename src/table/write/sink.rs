//! Writes the rows of a `COPY` or an `INSERT` as `.walk` files.

use std::sync::Arc;

use arrow::array::{RecordBatch, RecordBatchOptions};
use arrow::datatypes::{Fields, Schema, SchemaRef};
use datafusion::datasource::listing::ListingTableUrl;
use datafusion::error::Result;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use futures::StreamExt;
use object_store::ObjectStore;

use super::files::{BatchStream, commit_all, write_all};
use super::fit::TargetFolder;
use super::outputs::Outputs;
use super::partition::Partitioner;
use crate::WriteOptions;
use crate::array::value_type;
use crate::error::Place;
use crate::log::{BatchOutput, Sorting, SortingWriter};
use crate::schema::{Conversion, convert};
use crate::table::folder::blocking::blocking;
use crate::table::folder::commit::Destination;
use crate::table::pool::workspace;

#[derive(Clone, Debug)]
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

impl Sink {
    /// A log always stores its entity and its time.
    pub(super) fn stores(&self, column: &String, options: &WriteOptions) -> bool {
        let is_key = [&options.entity, &options.time].iter().any(|key| key.as_ref() == Some(column));
        is_key || self.stores_partitions || !self.partitions.contains(column)
    }

    async fn folder(&self, context: &TaskContext) -> Result<Option<TargetFolder>> {
        Ok(if self.appends {
            Some(TargetFolder::open(&self.url, &self.partitions, context).await?)
        } else {
            None
        })
    }

    /// Stores all the rows, and counts them. If the query or a check fails, it stores none.
    pub(super) async fn write(
        &self,
        batches: SendableRecordBatchStream,
        context: &TaskContext,
    ) -> Result<usize> {
        let store = context.runtime_env().object_store(&self.url)?;
        let folder = self.folder(context).await?;
        let options = folder
            .as_ref()
            .map_or_else(|| Ok(self.options.clone()), |folder| folder.inherit(&self.options))?;
        let open = {
            let sink = self.clone();
            let options = options.clone();
            move |schema| Ok(sink.open(&store, folder, schema, &options)?)
        };
        let name = self.url.to_string();
        let batches = conformed(batches.boxed(), &self.schema, name.clone());
        let workspace = workspace(context, "WalkWriteExec");
        let writer = SortingWriter::new(
            name,
            Arc::clone(&self.schema),
            &options,
            Sorting::OnlyLogs,
            &workspace,
            open,
        )?;
        let PartitionedOutput { outputs, stored, rows, .. } = write_all(writer, batches).await?;

        let files = blocking(move || outputs.finish()).await??;
        self.folder(context).await?.iter().try_for_each(|folder| folder.check_again(&stored, &options))?;
        commit_all(files).await.map(|()| rows)
    }

    /// The output for rows of a schema, in the types of any folder that they are added to.
    fn open(
        &self,
        store: &Arc<dyn ObjectStore>,
        folder: Option<TargetFolder>,
        schema: SchemaRef,
        options: &WriteOptions,
    ) -> Result<PartitionedOutput> {
        let is_stored = |&column: &usize| self.stores(schema.field(column).name(), options);
        let columns = Vec::from_iter((0..schema.fields().len()).filter(is_stored));
        let own = Arc::new(schema.project(&columns)?);
        let stored = folder.map_or(Ok(Arc::clone(&own)), |folder| folder.fit(&own, self.has_table_types))?;
        let destination = if self.appends { Destination::Directory } else { Destination::File };
        Ok(PartitionedOutput {
            outputs: Outputs::new(store, destination(self.url.prefix().clone()), &stored, options)?,
            partitioner: Partitioner::new(&schema, &self.partitions)?,
            url: self.url.clone(),
            columns,
            stored,
            rows: 0,
        })
    }
}

struct PartitionedOutput {
    outputs: Outputs,
    partitioner: Partitioner,
    url: ListingTableUrl,
    /// The columns that the files hold, and their schema there.
    columns: Vec<usize>,
    stored: SchemaRef,
    rows: usize,
}

impl BatchOutput for PartitionedOutput {
    fn write(&mut self, batch: &RecordBatch) -> crate::Result<()> {
        let stored = conform(&batch.project(&self.columns)?, &self.stored, self.rows).at(|| &self.url)?;
        self.rows += batch.num_rows();
        Ok(self.outputs.write_parts(self.partitioner.split(batch, stored)?)?)
    }
}

fn conformed(batches: BatchStream, schema: &SchemaRef, place: String) -> BatchStream {
    let schema = Arc::clone(schema);
    let mut end = 0;
    let conform_next = move |batch: Result<RecordBatch>| {
        let batch = batch?;
        let first_row = end;
        end += batch.num_rows();
        Ok(conform(&batch, &schema, first_row).at(|| &place)?)
    };
    batches.map(conform_next).boxed()
}

/// A batch, which starts at `first_row`, with the names and types of a schema. The writer takes any column as
/// a dictionary or not, and checks for NULLs itself.
fn conform(batch: &RecordBatch, schema: &Schema, first_row: usize) -> crate::Result<RecordBatch> {
    let mut fields = Vec::new();
    let mut columns = Vec::new();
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
