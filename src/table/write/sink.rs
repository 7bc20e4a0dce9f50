//! Writes the rows of a `COPY` or an `INSERT` as `.walk` files.

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};

use arrow::array::RecordBatch;
use arrow::datatypes::{DataType, SchemaRef};
use async_trait::async_trait;
use datafusion::common::runtime::{JoinSet, SpawnedTask};
use datafusion::common::{exec_datafusion_err, exec_err, not_impl_err, plan_err};
use datafusion::datasource::listing::ListingTableUrl;
use datafusion::error::Result;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::logical_expr::dml::InsertOp;
use datafusion::physical_expr::LexOrdering;
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{DisplayAs, DisplayFormatType, ExecutionPlan};
use datafusion_datasource::file_sink_config::{FileSink, FileSinkConfig};
use datafusion_datasource::sink::{DataSink, DataSinkExec};
use datafusion_datasource::write::demux::DemuxedStreamReceiver;
use datafusion_datasource::write::get_writer_schema;
use futures::{Stream, StreamExt, stream};
use object_store::ObjectStore;
use object_store::path::Path;

use crate::error::Place;
use crate::table::folder::commit::{Destination, Staged};
use crate::table::folder::statistics::ASCENDING;
use crate::table::scan::in_order::InOrderExec;
use crate::{StreamWriter, WriteOptions};

/// The plan that writes `input`, which arrives in `order`.
pub(crate) fn write_plan(
    input: Arc<dyn ExecutionPlan>,
    config: FileSinkConfig,
    order: Option<LexOrdering>,
    options: &WriteOptions,
) -> Result<Arc<dyn ExecutionPlan>> {
    if config.insert_op != InsertOp::Append {
        return not_impl_err!(
            "a WALK table can only be appended to, so {} is not supported",
            config.insert_op
        );
    }
    config.table_paths.iter().try_for_each(refuse_glob)?;
    let stored = get_writer_schema(&config);
    let keys = order.iter().flatten().map_while(|key| {
        let column = key.expr.downcast_ref::<Column>().filter(|_| key.options == ASCENDING)?;
        Some(config.output_schema.field(column.index()).name())
    });
    // A partition column is constant within a file, so the keys after it still hold.
    let options = options.clone().with_sorted_by(keys.filter(|name| stored.column_with_name(name).is_some()));
    let input = if order.is_some() { input } else { Arc::new(InOrderExec::new(input)) };
    let sink = WalkSink { config, options, attempts: AtomicU32::new(0) };
    Ok(Arc::new(DataSinkExec::new(input, Arc::new(sink), order.map(Into::into))))
}

/// DataFusion takes a name such as `out[1].walk` for a pattern, and would add a file to the directory around it.
pub(crate) fn refuse_glob(url: &ListingTableUrl) -> Result<()> {
    match url.get_glob() {
        Some(glob) => plan_err!(
            "the output {:?} is a pattern, as it has *, ? or [; give it another name",
            glob.as_str()
        ),
        None => Ok(()),
    }
}

#[derive(Debug)]
pub(crate) struct WalkSink {
    pub(crate) config: FileSinkConfig,
    pub(crate) options: WriteOptions,
    /// How often a cluster has already tried to run it.
    pub(crate) attempts: AtomicU32,
}

impl WalkSink {
    /// Encodes batches into a file that no reader can see yet, and counts their rows.
    fn stage<S>(
        &self,
        store: &Arc<dyn ObjectStore>,
        destination: Destination,
        mut batches: S,
    ) -> impl Future<Output = Result<(Staged, u64)>> + use<S>
    where
        S: Stream<Item = Result<RecordBatch>> + Unpin,
    {
        let (store, schema, options) =
            (Arc::clone(store), get_writer_schema(&self.config), self.options.clone());
        async move {
            let name = destination.to_string();
            let mut writer =
                StreamWriter::new(Staged::new(store, destination)?, Arc::clone(&schema), &options)
                    .at(|| &name)?;
            let mut rows = 0;
            while let Some(batch) = batches.next().await.transpose()? {
                rows += batch.num_rows() as u64;
                let batch = named_as(batch, &schema)?;
                writer = blocking(move || writer.write(&batch).map(|()| writer)).await?.at(|| &name)?;
            }
            Ok((blocking(move || writer.finish()).await?.at(|| &name)?, rows))
        }
    }
}

/// The batch under the table's column names. The writer checks nullability, and says where it fails.
fn named_as(batch: RecordBatch, schema: &SchemaRef) -> Result<RecordBatch> {
    let columns = schema.fields().iter().zip(batch.columns());
    let columns = columns.map(|(field, column)| {
        let keeps_form =
            crate::array::value_type(column.data_type()) == crate::array::value_type(field.data_type());
        Ok((
            field.name(),
            if keeps_form { Arc::clone(column) } else { arrow::compute::cast(column, field.data_type())? },
        ))
    });
    Ok(RecordBatch::try_from_iter(columns.collect::<Result<Vec<_>>>()?)?)
}

/// DataFusion would file a NULL under 0 or the empty string, and the row would read back wrong.
fn refuse_null_partitions(batch: RecordBatch, partitions: &[(String, DataType)]) -> Result<RecordBatch> {
    let has_nulls =
        |name: &str| batch.column_by_name(name).is_some_and(|column| column.logical_null_count() > 0);
    match partitions.iter().find(|(name, _)| has_nulls(name)) {
        Some((name, _)) => {
            Err(exec_datafusion_err!("partition column {name:?} has a NULL; give it a value with coalesce"))
        }
        None => Ok(batch),
    }
}

/// Runs slow synchronous work away from the runtime's threads.
pub(crate) async fn blocking<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> Result<T> {
    SpawnedTask::spawn_blocking(work).join_unwind().await.map_err(|error| exec_datafusion_err!("{error}"))
}

#[async_trait]
impl DataSink for WalkSink {
    fn schema(&self) -> &SchemaRef {
        self.config.output_schema()
    }

    async fn write_all(&self, data: SendableRecordBatchStream, context: &Arc<TaskContext>) -> Result<u64> {
        let (url, is_partitioned) =
            (&self.config.table_paths[0], !self.config.table_partition_cols.is_empty());
        let single_file = !is_partitioned && self.config.file_output_mode.single_file_output(url);
        // The lost attempt may have committed, and another would then add every row a second time.
        if !single_file && self.attempts.load(Ordering::Relaxed) > 0 {
            return exec_err!(
                "an executor was lost while rows were being added to {url}; \
                 see whether they are there before you run the statement again"
            );
        }
        if is_partitioned {
            let (schema, partitions) = (data.schema(), self.config.table_partition_cols.clone());
            let checked = data.map(move |batch| refuse_null_partitions(batch?, &partitions));
            let checked = Box::pin(RecordBatchStreamAdapter::new(schema, checked));
            return FileSink::write_all(self, checked, context).await;
        }
        // DataFusion would deal the batches out to several files, which cuts every walk into pieces.
        let store = context.runtime_env().object_store(&self.config.object_store_url)?;
        let destination =
            if single_file { Destination::File } else { Destination::Directory }(url.prefix().clone());
        let (staged, rows) = self.stage(&store, destination, data).await?;
        if single_file || rows > 0 {
            staged.commit().await?;
        }
        Ok(rows)
    }
}

#[async_trait]
impl FileSink for WalkSink {
    fn config(&self) -> &FileSinkConfig {
        &self.config
    }

    async fn spawn_writer_tasks_and_join(
        &self,
        _context: &Arc<TaskContext>,
        demux: SpawnedTask<Result<()>>,
        mut partitions: DemuxedStreamReceiver,
        store: Arc<dyn ObjectStore>,
    ) -> Result<u64> {
        let mut writers = JoinSet::new();
        while let Some((path, mut batches)) = partitions.recv().await {
            let directory: Path = path.parts().take(path.parts().count() - 1).collect();
            let batches = stream::poll_fn(move |cx| batches.poll_recv(cx)).map(Ok);
            writers.spawn(self.stage(&store, Destination::Directory(directory), batches));
        }
        let mut files = Vec::new();
        while let Some(staged) = writers.join_next().await {
            files.push(staged.map_err(|error| exec_datafusion_err!("{error}"))??);
        }
        // A failed query ends every partition's batches early, so nothing is committed before it succeeds.
        demux.join_unwind().await.map_err(|error| exec_datafusion_err!("{error}"))??;
        let mut total = 0;
        for (staged, rows) in files {
            staged.commit().await?;
            total += rows;
        }
        Ok(total)
    }
}

impl DisplayAs for WalkSink {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "WalkSink(location={})", self.config.original_url)
    }
}
