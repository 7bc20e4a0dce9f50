//! `.walk` as a DataFusion file format.

use std::collections::HashMap;
use std::sync::Arc;

use arrow::datatypes::SchemaRef;
use async_trait::async_trait;
use datafusion::catalog::Session;
use datafusion::common::{GetExt, Statistics, not_impl_err};
use datafusion::error::Result;
use datafusion::physical_expr::{LexOrdering, LexRequirement};
use datafusion::physical_plan::ExecutionPlan;
use datafusion_datasource::TableSchema;
use datafusion_datasource::file::FileSource;
use datafusion_datasource::file_compression_type::FileCompressionType;
use datafusion_datasource::file_format::{FileFormat, FileFormatFactory};
use datafusion_datasource::file_scan_config::{FileScanConfig, FileScanConfigBuilder};
use datafusion_datasource::file_sink_config::FileSinkConfig;
use datafusion_datasource::source::DataSourceExec;
use object_store::{ObjectMeta, ObjectStore};

use crate::table::config::TableOptions;
use crate::table::folder::listing::EXTENSION;
use crate::table::folder::schema::table_schema;
use crate::table::folder::statistics::{common_ordering, file_statistics};
use crate::table::folder::store::{Files, Metrics};
use crate::table::scan::WalkSource;
use crate::table::write::sink::write_plan;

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
        let mut objects: Vec<&ObjectMeta> = objects.iter().collect();
        objects.sort_by_key(|object| &object.location);
        let files = Files::of(session).open_all(session, store, objects.into_iter()).await?;
        Ok(table_schema(&files, self.options.strings(session))?)
    }

    async fn infer_stats(
        &self,
        session: &dyn Session,
        store: &Arc<dyn ObjectStore>,
        schema: SchemaRef,
        object: &ObjectMeta,
    ) -> Result<Statistics> {
        let stored = Files::of(session).open(store, object, Metrics::default()).await?;
        file_statistics(&stored, &schema, &(0..schema.fields().len()).collect::<Vec<_>>()).await
    }

    async fn infer_ordering(
        &self,
        session: &dyn Session,
        store: &Arc<dyn ObjectStore>,
        schema: SchemaRef,
        object: &ObjectMeta,
    ) -> Result<Option<LexOrdering>> {
        Ok(common_ordering(&[Files::of(session).open(store, object, Metrics::default()).await?], &schema))
    }

    async fn create_physical_plan(
        &self,
        session: &dyn Session,
        config: FileScanConfig,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let mut builder = FileScanConfigBuilder::from(config.clone());
        if let Some(source) = config.file_source.downcast_ref::<WalkSource>() {
            builder = builder.with_source(Arc::new(source.clone().with_files(Files::of(session))));
        }
        Ok(DataSourceExec::from_data_source(builder.build()))
    }

    async fn create_writer_physical_plan(
        &self,
        input: Arc<dyn ExecutionPlan>,
        _session: &dyn Session,
        config: FileSinkConfig,
        order: Option<LexRequirement>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        write_plan(input, config, order.map(LexOrdering::from), &self.options.write)
    }

    fn file_source(&self, schema: TableSchema) -> Arc<dyn FileSource> {
        Arc::new(WalkSource::new(schema))
    }
}

#[derive(Debug)]
pub(crate) struct WalkFormatFactory;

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
