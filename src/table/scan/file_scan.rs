//! Streams the batches of one piece, window by window.

use std::sync::Arc;

use arrow::array::RecordBatch;
use datafusion::error::{DataFusionError, Result};
use datafusion::physical_expr::projection::ProjectionExprs;
use datafusion::physical_expr_adapter::rewrite::rewrite_input_file_name_in_projection;
use futures::stream::BoxStream;
use futures::{Stream, StreamExt, TryStreamExt, stream};
use object_store::ObjectStore;

use super::columns::FileColumns;
use super::conditions::{PhysicalRef, columns_of, over_columns};
use super::filter::Filter;
use super::formula::Formula;
use super::hints::{self, ScanHints};
use super::order::Order;
use super::piece::Piece;
use super::reading::Reading;
use super::search::Search;
use super::sparing::Sparing;
use crate::array::CodedBatch;
use crate::file::{RowSet, WindowBatches};
use crate::log::CodedStream;
use crate::table::folder::fetch::Metrics;
use crate::table::folder::store::StoredFile;

/// A backward scan first returns this many of the last rows, and then this many times more at each step.
/// A top-k above it usually has its answer by then, and its hint rules out the rest.
const BACKWARD_GROWTH: usize = 16;

impl Reading {
    /// Removes from a piece the rows that the statistics of its file rule out. It reads no page of rows.
    pub(crate) async fn prune(&self, piece: &mut Piece, stored: StoredFile) -> Result<()> {
        let file = FileColumns::new(self, piece, stored, 1)?;
        Filter::new(&file, &self.filters, &mut piece.rows, None).await.map(drop)
    }
}

/// One execution of one partition.
#[derive(Clone)]
pub(crate) struct PartitionReader {
    pub(crate) reading: Arc<Reading>,
    pub(crate) store: Arc<dyn ObjectStore>,
    pub(crate) hints: Vec<PhysicalRef>,
    pub(crate) order: Order,
    /// No more rows than this are wanted of any piece.
    pub(crate) limit: Option<usize>,
    pub(crate) batch_rows: usize,
    /// The most rows of a piece whose pages are loaded at once.
    pub(crate) window_rows: usize,
    pub(crate) sparing: Option<Sparing>,
    pub(crate) metrics: Metrics,
}

impl PartitionReader {
    /// The rows of a piece that pass. Its file is opened when they are first asked for.
    pub(crate) fn read(&self, piece: Piece) -> BoxStream<'static, Result<RecordBatch>> {
        let reading = Arc::clone(&self.reading);
        let start = self.clone().start(piece);
        let batches = async move {
            let (scan, projection) = start.await?;
            let projector = (projection.try_map_exprs(|expr| over_columns(&expr, &scan.columns))?)
                .make_projector_with_schema_metadata(
                    &scan.file.schema.project(&scan.columns)?,
                    &*reading.output_schema()?,
                )?;
            let batches =
                scan.windows(false).map_ok(|batches| stream::iter(batches).err_into()).try_flatten();
            Ok::<_, DataFusionError>(batches.map(move |batch: Result<_>| projector.project_batch(&batch?)))
        };
        stream::once(batches).try_flatten().boxed()
    }

    /// The same rows, with keys and runs as they are.
    pub(super) fn read_coded(&self, piece: Piece) -> CodedStream {
        let batches =
            |mut window: ScanWindow| stream::iter(std::iter::from_fn(move || window.next().transpose()));
        self.windows(piece)
            .map_ok(batches)
            .try_flatten()
            .map_err(|error: DataFusionError| error.into())
            .boxed()
    }

    /// The same, window by window.
    pub(crate) fn windows(&self, piece: Piece) -> BoxStream<'static, Result<ScanWindow>> {
        let start = self.clone().start(piece);
        let windows = async {
            let (scan, projection) = start.await?;
            let outputs =
                projection.iter().map(|output| Formula::new(&output.expr, &scan.file, &scan.columns));
            let outputs: Arc<[Formula]> = outputs.collect::<Result<_>>()?;
            let window = move |batches| ScanWindow { batches, outputs: Arc::clone(&outputs) };
            Ok::<_, DataFusionError>(scan.windows(true).map_ok(window))
        };
        stream::once(windows).try_flatten().boxed()
    }

    async fn start(self, piece: Piece) -> Result<(FileScan, ProjectionExprs)> {
        let reading = &self.reading;
        let object = &piece.file.object;
        let stored = reading.files.open(&self.store, object, self.metrics).await?;
        let mut pending = piece.rows.intersection(&(0..stored.file.footer.rows).into());
        let file = FileColumns::new(reading, &piece, stored, self.batch_rows)?;

        let projection =
            rewrite_input_file_name_in_projection(reading.projection.clone(), object.location.as_ref())?;
        let columns = columns_of(projection.iter().map(|output| &output.expr));
        let search = if reading.filters.is_empty() { None } else { Search::of(&file) };
        let scan = FileScan {
            filter: Filter::new(&file, &reading.filters, &mut pending, search).await?,
            hints: ScanHints::new(self.hints, matches!(self.order, Order::Top { .. })),
            limit: self.limit.unwrap_or(usize::MAX),
            backward_rows: self.order.is_backwards().then_some(BACKWARD_GROWTH),
            window_rows: self.window_rows,
            sparing: self.sparing.filter(|sparing| sparing.suits(&file)),
            file,
            columns,
            pending,
        };
        Ok((scan, projection))
    }
}

/// The batches of one window. A bare column that is keys in one of them is keys to the same values in all.
pub(crate) struct ScanWindow {
    batches: WindowBatches,
    outputs: Arc<[Formula]>,
}

impl ScanWindow {
    pub(crate) fn rows_left(&self) -> usize {
        self.batches.rows_left()
    }

    pub(crate) fn next(&mut self) -> Result<Option<CodedBatch>> {
        let Some(batch) = self.batches.next_coded().transpose()? else { return Ok(None) };
        let columns = self.outputs.iter().map(|output| output.evaluate(&batch)).collect::<Result<_>>()?;
        Ok(Some(CodedBatch { columns, rows: batch.rows }))
    }
}

struct FileScan {
    file: FileColumns,
    /// The columns that the projection reads.
    columns: Vec<usize>,
    /// The rows that have been neither returned nor ruled out.
    pending: RowSet,
    filter: Filter,
    hints: ScanHints,
    /// How many more rows may be returned.
    limit: usize,
    /// The most rows to return next, if they are read from the end.
    backward_rows: Option<usize>,
    window_rows: usize,
    /// It is dropped after a window where it gains nothing.
    sparing: Option<Sparing>,
}

impl FileScan {
    fn windows(self, keeps_codes: bool) -> impl Stream<Item = Result<WindowBatches>> {
        stream::try_unfold(self, move |mut scan| async move {
            Ok(scan.next_window(keeps_codes).await?.map(|batches| (batches, scan)))
        })
    }

    async fn next_window(&mut self, keeps_codes: bool) -> Result<Option<WindowBatches>> {
        while self.limit > 0 && !self.pending.is_empty() {
            self.hints.refresh(&self.file, &mut self.pending).await;
            let window = self.split_window();
            let file = &self.file;
            let (rows, required) = self.filter.narrow(file, window).await?;
            let (rows, hinted) = self.hints.narrow(file, rows).await;
            let passed = required.settle(file, rows, &self.columns).await?;
            let (mut rows, mut decoded) = hints::settle(hinted, file, passed, &self.columns).await;

            if let Some(most) = self.backward_rows.as_mut().filter(|most| rows.len() > **most) {
                self.pending = self.pending.union(&rows.split_first(rows.len() - *most));
                *most = most.saturating_mul(BACKWARD_GROWTH);
                decoded.clear();
            }
            let rows = rows.split_first(self.limit);
            if !rows.is_empty() {
                self.limit -= rows.len();
                if let Some(sparing) = self.sparing.take()
                    && let Some(values) = sparing.read(file, &rows).await?
                {
                    decoded.insert(sparing.spared, values);
                    self.sparing = Some(sparing);
                }
                return file.read(&self.columns, &rows, decoded, keeps_codes).await.map(Some);
            }
        }
        Ok(None)
    }

    /// Removes and returns the pending rows of the next window.
    fn split_window(&mut self) -> RowSet {
        let columns = self.columns.iter().copied().chain(self.filter.columns()).chain(self.hints.columns());
        let columns = columns.filter_map(|column| self.file.paged_index(column));
        let span = self.pending.span();
        match self.backward_rows {
            _ if span.is_empty() => RowSet::default(),
            Some(_) => self.pending.split_from(self.file.stored.file.window_of(columns, span.end - 1).start),
            None => {
                let end = self.file.stored.file.window_of(columns, span.start).end;
                self.pending.split_before(end.min(span.start.saturating_add(self.window_rows)))
            }
        }
    }
}
