//! Writes the rows of a `COPY` or an `INSERT` as `.walk` files.

use std::sync::Arc;

use arrow::array::{RecordBatch, RecordBatchOptions};
use arrow::datatypes::{Fields, Schema, SchemaRef};
use datafusion::datasource::listing::ListingTableUrl;
use datafusion::error::Result;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use futures::StreamExt;

use super::files::{BatchStream, write_all};
use super::fit::TargetFolder;
use super::outputs::{Destination, Outputs};
use super::partition::Partitioner;
use super::ties::TieCounter;
use crate::WriteOptions;
use crate::array::value_type;
use crate::error::{Error, Place};
use crate::file::column_index;
use crate::log::{BatchOutput, Sorting, SortingWriter};
use crate::schema::{Conversion, convert};
use crate::table::config::AppendOptions;
use crate::table::folder::arrival::{StoredArrival, arrival_field};
use crate::table::folder::change::{Change, Directory, Origin, Outcome, Staging, put_file};
use crate::table::folder::commits::Operation;
use crate::table::folder::names::joined;
use crate::table::folder::overtaken::is_overtaken;
use crate::table::folder::period::Period;
use crate::table::folder::store::{Files, TableStore};
use crate::table::notes::note;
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
    pub(crate) append: AppendOptions,
}

/// How one write turns sorted rows into files.
struct WriteLayout {
    destination: Destination,
    folder: Option<Arc<TargetFolder>>,
    options: WriteOptions,
    period: Option<Period>,
}

impl Sink {
    /// A log always stores its entity and its time.
    pub(super) fn stores(&self, column: &String, options: &WriteOptions) -> bool {
        let is_key = [&options.entity, &options.time].iter().any(|key| key.as_ref() == Some(column));
        is_key || self.stores_partitions || !self.partitions.contains(column)
    }

    /// Stores all the rows, and counts them. If the query or a check fails, it stores none.
    pub(super) async fn write(
        &self,
        batches: SendableRecordBatchStream,
        context: &TaskContext,
    ) -> Result<usize> {
        let config = context.session_config();
        let store =
            TableStore::new(context.runtime_env().object_store(&self.url)?, Files::of(config), config);
        if self.appends {
            let directory = Directory { store, url: self.url.clone(), config: config.clone() };
            return self.append(directory, batches.boxed(), context).await;
        }
        if self.append != AppendOptions::default() {
            let cause = "id, partition_by and widen are options of a directory, whose name ends in /";
            return Ok(Err(Error::invalid(cause)).at(|| &self.url)?);
        }
        let path = self.url.prefix();
        let destination = Destination::File(store.clone(), path.clone());
        let layout = WriteLayout { destination, folder: None, options: self.options.clone(), period: None };
        let output = self.write_files(layout, batches.boxed(), context).await?;
        for (_, file) in output.outputs.finish().await? {
            put_file(&store, file, path).await?;
        }
        Ok(output.rows)
    }

    async fn append(
        &self,
        directory: Directory,
        batches: BatchStream,
        context: &TaskContext,
    ) -> Result<usize> {
        let widened_to = self.append.widens.then_some(self.schema.as_ref());
        let folder = Arc::new(TargetFolder::open(&directory, &self.partitions, widened_to).await?);
        let repeated = || {
            note(&directory.config, self.append.repeat_note(&self.url));
            Ok(0)
        };
        if let Some(id) = &self.append.id {
            match folder.snapshot.has_id(directory.path(), id).await {
                Ok(true) => return repeated(),
                // The commit looks again.
                Err(error) if !is_overtaken(&error) => return Err(error),
                _ => {}
            }
        }
        let staging = Staging::new(&directory)?;
        let layout = WriteLayout {
            destination: Destination::Directory(Arc::clone(&staging)),
            options: folder.contents.inherit(&self.options)?,
            period: folder.period(self.append.period)?,
            folder: Some(Arc::clone(&folder)),
        };
        let PartitionedOutput { outputs, ranker, rows, .. } =
            self.write_files(layout, batches, context).await?;
        let origin =
            Origin::Appended(if ranker.is_some() { StoredArrival::Ranks } else { StoredArrival::Nothing });
        let mut change = Change {
            id: self.append.id.clone(),
            period: self.append.period,
            widened: folder.widened(),
            ..Change::new(Operation::Append)
        };
        for (partition, file) in outputs.finish().await? {
            let folder = joined(directory.path(), &partition.folders.join("/"))?;
            change.added.push(staging.finish_file(file, folder, origin.clone()).await?);
        }
        match rows > 0 && change.commit(&directory, &folder.snapshot).await? == Outcome::Repeated {
            true => repeated(),
            false => {
                folder.widenings().filter(|_| rows > 0).for_each(|text| note(&directory.config, text));
                Ok(rows)
            }
        }
    }

    async fn write_files(
        &self,
        layout: WriteLayout,
        batches: BatchStream,
        context: &TaskContext,
    ) -> Result<PartitionedOutput> {
        let name = self.url.to_string();
        let batches = conformed(batches, &self.schema, name.clone());
        let options = layout.options.clone();
        let sink = self.clone();
        let open = move |schema| sink.open(layout, schema);
        let workspace = workspace(context, "WalkWriteExec");
        let schema = Arc::clone(&self.schema);
        write_all(SortingWriter::new(name, schema, &options, Sorting::OnlyLogs, &workspace, open)?, batches)
            .await
    }

    /// The output for rows of a schema, in the types of any folder that they are added to.
    fn open(&self, layout: WriteLayout, schema: SchemaRef) -> crate::Result<PartitionedOutput> {
        let WriteLayout { destination, folder, options, period } = layout;
        let is_stored = |&column: &usize| self.stores(schema.field(column).name(), &options);
        let columns = Vec::from_iter((0..schema.fields().len()).filter(is_stored));
        let own = Arc::new(schema.project(&columns)?);
        let fitted = folder.map_or(Ok(Arc::clone(&own)), |folder| folder.fit(&own, self.has_table_types))?;
        let log = options.log()?;
        let mut partitioner = Partitioner::new(&schema, &self.partitions)?;
        if let Some(period) = period {
            partitioner.cut_by(period, period.time_column(log.as_ref(), &fitted).at(|| &self.url)?);
        }
        // Rows that tie can lie in different files only if the partitions share entities.
        let shared = log.filter(|log| !self.partitions.is_empty() && !self.partitions.contains(&log.entity));
        let keys =
            shared.map(|log| log.keys().map(|key| column_index(&fitted, key)).collect::<crate::Result<_>>());
        let ranker = keys.transpose()?.map(|keys| (TieCounter::default(), keys));
        let hidden = ranker.as_ref().map(|_| arrival_field());
        let fields = Fields::from_iter(fitted.fields().iter().cloned().chain(hidden));
        let stored = Arc::new(Schema::new_with_metadata(fields, fitted.metadata().clone()));
        Ok(PartitionedOutput {
            outputs: Outputs::new(destination, self.url.prefix().to_string(), stored, options)?,
            partitioner,
            ranker,
            url: self.url.clone(),
            columns,
            fitted,
            conversion: if self.append.widens { Conversion::Widen } else { Conversion::Exact },
            rows: 0,
        })
    }
}

struct PartitionedOutput {
    outputs: Outputs,
    partitioner: Partitioner,
    /// With the columns of the entity and the time, if the files store ranks.
    ranker: Option<(TieCounter, Vec<usize>)>,
    url: ListingTableUrl,
    /// The user's columns that the files hold, their schema there, and how they get its types.
    columns: Vec<usize>,
    fitted: SchemaRef,
    conversion: Conversion,
    rows: usize,
}

impl BatchOutput for PartitionedOutput {
    fn write(&mut self, batch: &RecordBatch) -> crate::Result<()> {
        let own = batch.project(&self.columns)?;
        let mut stored = conform(&own, &self.fitted, self.conversion, self.rows).at(|| &self.url)?;
        if let Some((ranker, keys)) = &mut self.ranker {
            let ranks = ranker.ranks(keys.iter().map(|&key| stored.column(key)))?;
            let (schema, mut columns, _) = stored.into_parts();
            columns.push(ranks);
            let fields = Fields::from_iter(schema.fields().iter().cloned().chain([arrival_field()]));
            stored = RecordBatch::try_new(Arc::new(Schema::new(fields)), columns)?;
        }
        self.rows += batch.num_rows();
        self.outputs.write_parts(self.partitioner.split(batch, stored)?)
    }
}

fn conformed(batches: BatchStream, schema: &SchemaRef, place: String) -> BatchStream {
    let schema = Arc::clone(schema);
    let mut end = 0;
    let conform_next = move |batch: Result<RecordBatch>| {
        let batch = batch?;
        let first_row = end;
        end += batch.num_rows();
        Ok(conform(&batch, &schema, Conversion::Exact, first_row).at(|| &place)?)
    };
    batches.map(conform_next).boxed()
}

/// A batch, which starts at `first_row`, with the names and types of a schema. The writer takes any column as
/// a dictionary or not, and checks for NULLs itself.
fn conform(
    batch: &RecordBatch,
    schema: &Schema,
    how: Conversion,
    first_row: usize,
) -> crate::Result<RecordBatch> {
    let mut fields = Vec::new();
    let mut columns = Vec::new();
    for (field, column) in schema.fields().iter().zip(batch.columns()) {
        let column = match value_type(column.data_type()) == value_type(field.data_type()) {
            true => Arc::clone(column),
            false => convert(column, value_type(field.data_type()), how, |row| first_row + row)
                .at(|| format!("column {:?}", field.name()))?,
        };
        fields.push(field.as_ref().clone().with_data_type(column.data_type().clone()).with_nullable(true));
        columns.push(column);
    }
    let options = RecordBatchOptions::new().with_row_count(Some(batch.num_rows()));
    Ok(RecordBatch::try_new_with_options(Arc::new(Schema::new(Fields::from(fields))), columns, &options)?)
}
