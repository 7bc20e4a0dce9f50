//! Writes the rows of a `COPY` or an `INSERT` as `.walk` files.

use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};

use arrow::array::{RecordBatch, RecordBatchOptions};
use arrow::datatypes::{Fields, Schema, SchemaRef};
use datafusion::common::exec_err;
use datafusion::datasource::listing::ListingTableUrl;
use datafusion::error::Result;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use futures::TryStreamExt;

use super::fit::Folder;
use super::outputs::Outputs;
use super::partition::Partitioner;
use crate::WriteOptions;
use crate::array::value_type;
use crate::error::Place;
use crate::table::folder::blocking::blocking;
use crate::table::folder::commit::Destination;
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
    /// How often a cluster has already tried to run it.
    pub(crate) attempts: AtomicU32,
}

impl Sink {
    pub(super) fn stores(&self, column: &String) -> bool {
        self.stores_partitions || !self.partitions.contains(column)
    }

    /// Stores all the rows, and counts them. If the query or a check fails, it stores none.
    pub(super) async fn write(
        &self,
        mut batches: SendableRecordBatchStream,
        context: &TaskContext,
    ) -> Result<usize> {
        let (url, store) = (&self.url, context.runtime_env().object_store(&self.url)?);
        // The lost attempt may have committed, and another would then add every row a second time.
        if self.appends && self.attempts.load(Ordering::Relaxed) > 0 {
            return exec_err!(
                "an executor was lost while rows were being added to {url}; \
                 see whether they are there before you run the statement again"
            );
        }
        let folder =
            self.appends.then(|| Folder { url, store: &store, partitions: &self.partitions, context });
        let columns: Vec<usize> = (0..self.schema.fields().len())
            .filter(|&column| self.stores(self.schema.field(column).name()))
            .collect();
        let mut stored = Arc::new(self.schema.project(&columns)?);
        if let Some(folder) = &folder {
            stored = folder.fit(&stored, self.has_table_types).await?;
        }

        let destination = if self.appends { Destination::Directory } else { Destination::File };
        let mut outputs = Outputs::new(&store, destination(url.prefix().clone()), &stored, &self.options)?;
        let (partitioner, mut rows) = (Partitioner::new(&self.schema, &self.partitions)?, 0);
        while let Some(batch) = batches.try_next().await? {
            let batch = conform(&batch, &self.schema, rows).at(|| url)?;
            let parts =
                partitioner.split(&batch, conform(&batch.project(&columns)?, &stored, rows).at(|| url)?)?;
            rows += batch.num_rows();
            outputs = blocking(move || outputs.write(parts).map(|()| outputs)).await??;
        }
        let files = blocking(move || outputs.finish()).await??;
        if let Some(folder) = &folder {
            folder.check_again(&stored).await?;
        }
        for file in files {
            file.commit().await?;
        }
        Ok(rows)
    }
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
