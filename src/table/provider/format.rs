//! `.walk` as a DataFusion file format.

use std::collections::HashMap;
use std::sync::Arc;

use arrow::datatypes::SchemaRef;
use async_trait::async_trait;
use datafusion::catalog::Session;
use datafusion::common::{GetExt, Statistics, not_impl_err};
use datafusion::error::Result;
use datafusion::logical_expr::dml::CopyTo;
use datafusion::physical_expr::{LexOrdering, LexRequirement};
use datafusion::physical_plan::ExecutionPlan;
use datafusion_datasource::TableSchema;
use datafusion_datasource::file::FileSource;
use datafusion_datasource::file_compression_type::FileCompressionType;
use datafusion_datasource::file_format::{FileFormat, FileFormatFactory};
use datafusion_datasource::file_scan_config::FileScanConfig;
use datafusion_datasource::file_sink_config::FileSinkConfig;
use datafusion_datasource::source::DataSourceExec;
use object_store::{ObjectMeta, ObjectStore};

use super::file_source::{WalkSource, table_file};
use crate::table::config::TableOptions;
use crate::table::folder::contents::TableContents;
use crate::table::folder::fetch::Metrics;
use crate::table::folder::names::EXTENSION;
use crate::table::folder::outline::Outline;
use crate::table::folder::snapshot::Snapshot;
use crate::table::folder::statistics::{common_ordering, file_orders, file_statistics};
use crate::table::folder::store::{Files, TableStore};
use crate::table::folder::table_file::TableFile;
use crate::table::scan::{Piece, Reading, WalkScan};
use crate::table::write::{Sink, write_plan};

/// The `.walk` format, for use with DataFusion's `ListingOptions` and `ListingTable`.
///
/// [`WalkTable`](crate::table::WalkTable) adds row numbers and a fixed file order, and is what SQL creates.
#[derive(Clone, Debug, Default)]
pub struct WalkFormat {
    options: TableOptions,
}

#[async_trait]
impl FileFormat for WalkFormat {
    fn get_ext(&self) -> String {
        EXTENSION.to_owned()
    }

    fn get_ext_with_compression(&self, compression: &FileCompressionType) -> Result<String> {
        if compression.is_compressed() {
            not_impl_err!(".walk files are not compressed again")
        } else {
            Ok(self.get_ext())
        }
    }

    fn compression_type(&self) -> Option<FileCompressionType> {
        None
    }

    async fn infer_schema(
        &self,
        session: &dyn Session,
        store: &Arc<dyn ObjectStore>,
        objects: &[ObjectMeta],
    ) -> Result<SchemaRef> {
        let contents = contents_of(session, Arc::clone(store), objects.to_vec()).await?;
        Ok(contents.table_schema(self.options.strings(session))?)
    }

    async fn infer_stats(
        &self,
        session: &dyn Session,
        store: &Arc<dyn ObjectStore>,
        schema: SchemaRef,
        object: &ObjectMeta,
    ) -> Result<Statistics> {
        let stored = Files::of(session.config()).open(store, object, Metrics::default()).await?;
        file_statistics(&stored, &schema, &(0..schema.fields().len()).collect::<Vec<_>>()).await
    }

    async fn infer_ordering(
        &self,
        session: &dyn Session,
        store: &Arc<dyn ObjectStore>,
        schema: SchemaRef,
        object: &ObjectMeta,
    ) -> Result<Option<LexOrdering>> {
        let stored = Files::of(session.config()).open(store, object, Metrics::default()).await?;
        Ok(common_ordering(std::iter::once(&Outline::of_footer(&stored.file)), &schema))
    }

    async fn create_physical_plan(
        &self,
        session: &dyn Session,
        config: FileScanConfig,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let Some(source) = config.file_source.downcast_ref::<WalkSource>() else {
            return Ok(DataSourceExec::from_data_source(config));
        };
        let reading = Reading { files: Files::of(session.config()), ..source.reading(&config) };
        let listed = config.file_groups.iter().flat_map(|group| group.iter());
        let listed = listed.filter_map(|file| table_file(file, &reading.schema));
        let listed: HashMap<_, _> = listed.map(|file| (file.path().clone(), file)).collect();
        let store = session.runtime_env().object_store(&config.object_store_url)?;
        let files = contents_of(session, store, listed.values().map(|file| file.object.clone()).collect())
            .await?
            .files;

        let pieces = files.iter().scan(0, |end, own| {
            let first_row = std::mem::replace(end, *end + own.outline.rows);
            let file =
                TableFile { folders: listed.get(own.file.path())?.folders.clone(), ..own.file.clone() };
            Some(Piece { file: Arc::new(file), first_row, rows: (0..own.outline.rows).into() })
        });
        let orders = file_orders(config.output_ordering.clone(), &files, reading.schema.file_schema());
        let mut scan = WalkScan::new(reading, config.object_store_url.clone(), pieces.collect())?;
        scan.file_orders = orders;
        scan.limit = config.limit;
        Ok(scan.into_plan())
    }

    async fn create_writer_physical_plan(
        &self,
        input: Arc<dyn ExecutionPlan>,
        _session: &dyn Session,
        config: FileSinkConfig,
        order: Option<LexRequirement>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let url = &config.table_paths[0];
        let partitions: Vec<_> = config.table_partition_cols.iter().map(|(name, _)| name.clone()).collect();
        let sink = Sink {
            url: url.clone(),
            appends: !partitions.is_empty() || !config.file_output_mode.single_file_output(url),
            schema: Arc::clone(&config.output_schema),
            has_table_types: false,
            partitions,
            stores_partitions: config.keep_partition_by_columns,
            options: self.options.write.clone(),
            append: self.options.append.clone(),
        };
        write_plan(input, sink, config.insert_op, order.map(LexOrdering::from))
    }

    fn file_source(&self, schema: TableSchema) -> Arc<dyn FileSource> {
        Arc::new(WalkSource::new(schema))
    }
}

/// The table of those of some listed files that hold its rows.
async fn contents_of(
    session: &dyn Session,
    store: Arc<dyn ObjectStore>,
    listed: Vec<ObjectMeta>,
) -> Result<TableContents> {
    let store = TableStore::new(store, Files::of(session.config()), session.config());
    TableContents::of(&store, &Snapshot::of_listed(&store, listed).await?).await
}

#[derive(Debug)]
pub(crate) struct WalkFormatFactory;

impl WalkFormatFactory {
    /// Whether a `COPY` writes `.walk` files.
    pub(crate) fn writes(copy: &CopyTo) -> bool {
        copy.file_type.get_ext() == EXTENSION
    }
}

impl GetExt for WalkFormatFactory {
    fn get_ext(&self) -> String {
        EXTENSION.to_owned()
    }
}

impl FileFormatFactory for WalkFormatFactory {
    fn create(
        &self,
        _session: &dyn Session,
        options: &HashMap<String, String>,
    ) -> Result<Arc<dyn FileFormat>> {
        Ok(Arc::new(WalkFormat { options: TableOptions::parse(options)? }))
    }

    fn default(&self) -> Arc<dyn FileFormat> {
        Arc::new(<WalkFormat as Default>::default())
    }
}
