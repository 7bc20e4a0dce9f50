//! Has SQL's `COPY` and `INSERT` write Parquet through [`ParquetWriter`], where DataFusion's own would change a type.

use std::fmt;
use std::sync::Arc;

use arrow::datatypes::{FieldRef, Schema, SchemaRef};
use async_trait::async_trait;
use datafusion::common::config::ConfigOptions;
use datafusion::common::runtime::{JoinSet, SpawnedTask};
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::datasource::file_format::parquet::ParquetSink;
use datafusion::error::{DataFusionError, Result};
use datafusion::execution::memory_pool::MemoryConsumer;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_plan::{DisplayAs, DisplayFormatType, ExecutionPlan};
use datafusion_datasource::file_sink_config::{FileSink, FileSinkConfig};
use datafusion_datasource::sink::{DataSink, DataSinkExec};
use datafusion_datasource::write::demux::DemuxedStreamReceiver;
use datafusion_datasource::write::get_writer_schema;
use object_store::ObjectStore;
use object_store::buffered::BufWriter;
use parquet::file::properties::WriterPropertiesBuilder;
use tokio::io::AsyncWriteExt;

use super::categories::has_categories;
use super::parquet::ParquetWriter;
use super::types::{leaves, logical_type, storable_schema};

#[derive(Debug)]
pub(crate) struct CopyToParquet;

impl PhysicalOptimizerRule for CopyToParquet {
    fn name(&self) -> &str {
        "walkstore_copy_to_parquet"
    }

    fn schema_check(&self) -> bool {
        true
    }

    fn optimize(&self, plan: Arc<dyn ExecutionPlan>, _: &ConfigOptions) -> Result<Arc<dyn ExecutionPlan>> {
        let replace = |step: Arc<dyn ExecutionPlan>| {
            let write = step.downcast_ref::<DataSinkExec>();
            let Some((write, theirs)) =
                write.and_then(|write| Some((write, write.sink().downcast_ref::<ParquetSink>()?)))
            else {
                return Ok(Transformed::no(step));
            };
            let schema = get_writer_schema(theirs.config());
            let is_special = |field: &FieldRef| {
                has_categories(field) || leaves(field).iter().any(|leaf| logical_type(leaf).is_some())
            };
            if storable_schema(&schema)? == *schema && !schema.fields().iter().any(is_special) {
                return Ok(Transformed::no(step));
            }
            let schema = if keeps_dictionaries(write.input()) { schema } else { unordered(&schema) };
            let mut options = theirs.parquet_options().clone();
            // The writer adds the schema that it really has.
            options.global.skip_arrow_metadata = true;
            let sink = ParquetCopySink {
                schema,
                config: theirs.config().clone(),
                properties: WriterPropertiesBuilder::try_from(&options)?,
            };
            let ours =
                DataSinkExec::new(Arc::clone(write.input()), Arc::new(sink), write.sort_order().clone());
            Ok(Transformed::yes(Arc::new(ours) as _))
        };
        plan.transform_down(replace).data()
    }
}

/// Whether a plan only picks and orders rows. Any other step may build its dictionaries afresh, in another order.
fn keeps_dictionaries(plan: &Arc<dyn ExecutionPlan>) -> bool {
    const KINDS: [&str; 8] = [
        "Coalesce",
        "Cooperative",
        "Filter",
        "GlobalLimit",
        "LocalLimit",
        "Projection",
        "Repartition",
        "Sort",
    ];
    match plan.children()[..] {
        [] => true,
        [input] => KINDS.iter().any(|kind| plan.name().starts_with(kind)) && keeps_dictionaries(input),
        _ => false,
    }
}

fn unordered(schema: &Schema) -> SchemaRef {
    let fields = schema.fields().iter().map(|field| field.as_ref().clone().with_dict_is_ordered(false));
    Arc::new(Schema::new_with_metadata(Vec::from_iter(fields), schema.metadata().clone()))
}

#[derive(Debug)]
struct ParquetCopySink {
    /// The columns of its files.
    schema: SchemaRef,
    config: FileSinkConfig,
    properties: WriterPropertiesBuilder,
}

impl DisplayAs for ParquetCopySink {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "ParquetSink({})", self.config.original_url)
    }
}

#[async_trait]
impl DataSink for ParquetCopySink {
    fn schema(&self) -> &SchemaRef {
        self.config.output_schema()
    }

    async fn write_all(&self, data: SendableRecordBatchStream, context: &Arc<TaskContext>) -> Result<u64> {
        FileSink::write_all(self, data, context).await
    }
}

#[async_trait]
impl FileSink for ParquetCopySink {
    fn config(&self) -> &FileSinkConfig {
        &self.config
    }

    async fn spawn_writer_tasks_and_join(
        &self,
        context: &Arc<TaskContext>,
        demux: SpawnedTask<Result<()>>,
        mut files: DemuxedStreamReceiver,
        store: Arc<dyn ObjectStore>,
    ) -> Result<u64> {
        let mut tasks = JoinSet::new();
        while let Some((path, mut batches)) = files.recv().await {
            let memory = MemoryConsumer::new(format!("ParquetSink[{path}]")).register(context.memory_pool());
            let mut writer = ParquetWriter::new(Vec::new(), &self.schema, self.properties.clone())?;
            let mut upload = BufWriter::new(Arc::clone(&store), path);
            let mut rows = 0;
            tasks.spawn(async move {
                while let Some(batch) = batches.recv().await {
                    writer.write(&batch)?;
                    rows += batch.num_rows() as u64;
                    memory.try_resize(writer.memory_bytes())?;
                    upload.write_all(&std::mem::take(writer.sink())).await?;
                }
                upload.write_all(&writer.finish()?).await?;
                Ok::<_, DataFusionError>((upload, rows))
            });
        }
        let joined = |error| DataFusionError::ExecutionJoin(Box::new(error));
        let mut uploads = Vec::new();
        while let Some(upload) = tasks.join_next().await {
            uploads.push(upload.map_err(joined)??);
        }
        // No file is there until the query has given all its rows.
        demux.join_unwind().await.map_err(joined)??;
        for (upload, _) in &mut uploads {
            upload.shutdown().await?;
        }
        Ok(uploads.iter().map(|(_, rows)| rows).sum())
    }
}
