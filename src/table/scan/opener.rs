//! Streams the batches of one file, window by window.

use std::collections::HashMap;
use std::sync::Arc;

use datafusion::datasource::listing::PartitionedFile;
use datafusion::error::Result;
use datafusion::physical_expr::projection::Projector;
use datafusion::physical_expr_adapter::rewrite::rewrite_input_file_name_in_projection;
use datafusion::physical_expr_adapter::{DefaultPhysicalExprAdapterFactory, PhysicalExprAdapterFactory};
use datafusion::physical_expr_common::physical_expr::snapshot_generation;
use datafusion_datasource::file_stream::{FileOpenFuture, FileOpener};
use futures::{FutureExt, StreamExt, TryStreamExt, stream};
use object_store::ObjectStore;

use super::columns::FileColumns;
use super::filter::Filter;
use super::source::WalkSource;
use super::split::rows_of;
use crate::file::{Batches, RowSet};
use crate::table::folder::store::Metrics;

/// A backward scan first returns this many of the last rows, and then this many times more at each step.
/// A top-k above it usually has its answer by then, and its filter rules out the rest.
const BACKWARD_GROWTH: usize = 16;

/// A file's path, and the part of it that is to be read.
pub(super) type FileKey = (String, (u64, u64));

pub(super) fn key_of(file: &PartitionedFile) -> FileKey {
    (file.path().to_string(), file.range())
}

#[derive(Clone)]
pub(super) struct WalkOpener {
    pub(super) source: Arc<WalkSource>,
    pub(super) store: Arc<dyn ObjectStore>,
    pub(super) limit: Option<usize>,
    /// The files to read when asked for others.
    pub(super) in_place_of: Arc<HashMap<FileKey, PartitionedFile>>,
    pub(super) metrics: Metrics,
    pub(super) adapters: Option<Arc<dyn PhysicalExprAdapterFactory>>,
}

impl FileOpener for WalkOpener {
    fn open(&self, file: PartitionedFile) -> Result<FileOpenFuture> {
        let (opener, file) = (self.clone(), self.in_place_of.get(&key_of(&file)).cloned().unwrap_or(file));
        let open = async move {
            let (scan, projector) = opener.start(file).await?;
            let windows = stream::try_unfold(scan, |mut scan| async {
                Ok::<_, datafusion::error::DataFusionError>(
                    scan.next_window().await?.map(|batches| (stream::iter(batches).err_into(), scan)),
                )
            });
            Ok(windows.try_flatten().map(move |batch: Result<_>| projector.project_batch(&batch?)).boxed())
        };
        Ok(open.boxed())
    }
}

impl WalkOpener {
    async fn start(self, file: PartitionedFile) -> Result<(FileScan, Projector)> {
        let source = self.source;
        let stored = source.files.open(&self.store, &file.object_meta, self.metrics).await?;
        let pending = rows_of(&file, stored.file.footer.rows).into();
        let projection =
            rewrite_input_file_name_in_projection(source.projection.clone(), file.path().as_ref())?;
        let adapters = self.adapters.as_deref().unwrap_or(&DefaultPhysicalExprAdapterFactory);
        let file = FileColumns::new(&source, file, stored, adapters)?;

        let projection = projection.try_map_exprs(|expr| file.adapt(expr))?;
        let columns = file.used_by(projection.iter().map(|output| &output.expr));
        let output = source.projection.project_schema(source.schema.table_schema())?;
        let projector = (projection.try_map_exprs(|expr| file.narrow(&expr, &columns))?)
            .make_projector_with_schema_metadata(&file.schema.project(&columns)?, &output)?;
        let (filter, generation, limit) = (Filter::default(), None, self.limit.unwrap_or(usize::MAX));
        Ok((
            FileScan {
                source,
                file,
                columns,
                pending,
                filter,
                generation,
                limit,
                backward_rows: BACKWARD_GROWTH,
            },
            projector,
        ))
    }
}

struct FileScan {
    source: Arc<WalkSource>,
    file: FileColumns,
    /// The columns that the projection reads.
    columns: Vec<usize>,
    /// The rows that have been neither returned nor ruled out.
    pending: RowSet,
    filter: Filter,
    /// The version of the dynamic filters that `filter` was made from.
    generation: Option<u64>,
    /// How many more rows may be returned.
    limit: usize,
    backward_rows: usize,
}

impl FileScan {
    async fn next_window(&mut self) -> Result<Option<Batches>> {
        loop {
            let generation = self.source.filters.iter().map(snapshot_generation).fold(0, u64::wrapping_add);
            if !self.pending.is_empty() && self.generation.replace(generation) != Some(generation) {
                self.filter = Filter::new(&self.file, &self.source.filters, &mut self.pending).await?;
            }
            if self.pending.is_empty() || self.limit == 0 {
                return Ok(None);
            }
            let window = self.split_window();
            let (mut rows, mut decoded) = self.filter.apply(&self.file, window, &self.columns).await?;
            if self.source.backwards && rows.len() > self.backward_rows {
                self.pending = self.pending.union(&rows.split_first(rows.len() - self.backward_rows));
                self.backward_rows = self.backward_rows.saturating_mul(BACKWARD_GROWTH);
                decoded.clear();
            }
            let rows = rows.split_first(self.limit);
            if !rows.is_empty() {
                self.limit -= rows.len();
                return self.file.read(&self.columns, &rows, decoded).await.map(Some);
            }
        }
    }

    /// Removes and returns the pending rows of the next window.
    fn split_window(&mut self) -> RowSet {
        let columns = self.columns.iter().copied().chain(self.filter.columns());
        let (columns, span) =
            (columns.filter_map(|column| self.file.stored_index(column)), self.pending.span());
        if self.source.backwards {
            self.pending.split_from(self.file.stored.file.window_of(columns, span.end - 1).start)
        } else {
            self.pending.split_before(self.file.stored.file.window_of(columns, span.start).end)
        }
    }
}
