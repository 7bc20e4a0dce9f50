//! Reads files that are each sorted by entity side by side, one range of entities at a time.

use std::sync::Arc;

use arrow::array::ArrayRef;
use arrow::compute::{cast, concat, sort};
use datafusion::common::ScalarValue;
use datafusion::error::Result;
use datafusion::execution::TaskContext;
use datafusion::logical_expr::Operator;
use datafusion::physical_expr::PhysicalSortExpr;
use datafusion::physical_expr::expressions::{BinaryExpr, Column, IsNullExpr, lit};
use datafusion::physical_expr::projection::ProjectionExprs;
use futures::{StreamExt, TryStreamExt, stream};

use super::conditions::{PhysicalRef, columns_of};
use super::file_scan::PartitionReader;
use super::order::{KnownOrder, Order, OrderHolds};
use super::piece::{Piece, rows_in};
use super::reading::Reading;
use super::source::WalkScan;
use super::sparing::Sparing;
use super::split::is_worth_splitting;
use crate::array::value_type;
use crate::file::has_plain_equality;
use crate::log::{CodedStream, MergeBudget, SortedFile};
use crate::table::folder::fetch::Metrics;
use crate::table::folder::statistics::{ASCENDING, file_statistics};

/// A lane holds a little of every file, so more files than this are sorted instead.
const MOST_FILES: usize = 1024;
/// The most files that are looked into to share the entities out.
const SAMPLED_FILES: usize = 9;

impl WalkScan {
    fn known(&self) -> KnownOrder<'_> {
        KnownOrder { reading: &self.reading, file_orders: &self.file_orders }
    }

    fn output(&self, output: usize) -> &PhysicalRef {
        &self.reading.projection.as_ref()[output].expr
    }

    /// Whether it gives all the rows that pass its filters, as they are stored.
    pub(crate) fn is_plain(&self) -> bool {
        self.limit.is_none() && !matches!(self.order, Order::Top { .. } | Order::Sorted { .. })
    }

    /// Whether its files can be merged by these of its outputs, because each ascends by them with NULLs last.
    pub(crate) fn can_merge_by(&self, outputs: &[usize]) -> bool {
        let key = |&output| PhysicalSortExpr::new(Arc::clone(self.output(output)), ASCENDING);
        let holds = self.known().holds(&Vec::from_iter(outputs.iter().map(key)));
        holds != OrderHolds::Nowhere && self.partitions.iter().map(Vec::len).sum::<usize>() <= MOST_FILES
    }

    /// Its pieces in an order in which the values of an output never fall from one to the next, if their bounds
    /// show that there is one. Pieces may share a value only if `ties_are_in_order` already, and then stay in table order.
    pub(crate) async fn pieces_by(
        &self,
        output: usize,
        ties_are_in_order: bool,
        context: &TaskContext,
    ) -> Result<Option<Vec<Piece>>> {
        let pieces = self.partitions.concat();
        let schema = self.reading.schema.file_schema();
        let column = self.output(output).downcast_ref().map(Column::index);
        let Some(column) = column.filter(|&column| column < schema.fields().len() && pieces.len() > 1) else {
            return Ok((pieces.len() <= 1).then_some(pieces));
        };
        let store = context.runtime_env().object_store(&self.store)?;
        let mut bounded = Vec::new();
        for (position, piece) in pieces.into_iter().enumerate() {
            let stored = self.reading.files.open(&store, &piece.file.object, Metrics::default()).await?;
            let known = file_statistics(&stored, schema, &[column]).await?.column_statistics.remove(column);
            match (known.min_value.get_value(), known.max_value.get_value(), known.null_count.get_value()) {
                (Some(least), Some(most), Some(0)) => {
                    bounded.push((
                        [least, most].map(|bound| (bound.clone(), ties_are_in_order.then_some(position))),
                        piece,
                    ));
                }
                _ => return Ok(None),
            }
        }
        bounded.sort_by(|(a, _), (b, _)| a.partial_cmp(b).unwrap_or(std::cmp::Ordering::Equal));
        let are_apart = bounded.windows(2).all(|pair| pair[0].0[1] < pair[1].0[0]);
        Ok(are_apart.then(|| bounded.into_iter().map(|(_, piece)| piece).collect()))
    }

    /// The most distinct values that an output can have, if it is a column of the files.
    pub(crate) async fn most_values(&self, output: usize, context: &TaskContext) -> Result<Option<usize>> {
        let schema = self.reading.schema.file_schema();
        let column = self.output(output).downcast_ref().map(Column::index);
        let Some(field) = column.and_then(|column| schema.fields().get(column)) else { return Ok(None) };
        let store = context.runtime_env().object_store(&self.store)?;
        let mut most = 0;
        for piece in self.partitions.iter().flatten() {
            let stored = self.reading.files.open(&store, &piece.file.object, Metrics::default()).await?;
            most += stored.file.most_values(field.name());
        }
        Ok(Some(most))
    }

    /// Values of an output that each file is sorted by, in ascending order, which cut the rows into about
    /// `count` equal lanes.
    ///
    /// They are quantiles of the quantiles of a few files. That is right both where every file has all entities,
    /// and where each has a range of its own.
    pub(crate) async fn lane_starts(&self, output: usize, context: &TaskContext) -> Result<Vec<ScalarValue>> {
        let pieces = self.partitions.concat();
        let config = context.session_config();
        let total = rows_in(&pieces);
        let count = config.target_partitions();
        let expr = self.output(output);
        let data_type = expr.data_type(self.reading.schema.table_schema())?;
        let can_cut = has_plain_equality(&data_type) && !self.known().is_pinned(expr);
        if !can_cut || !is_worth_splitting(total, count, config.options().optimizer.repartition_file_min_size)
        {
            return Ok(Vec::new());
        }
        let projection = ProjectionExprs::new([self.reading.projection.as_ref()[output].clone()]);
        let reading = Arc::new(Reading { projection, filters: Vec::new(), ..Reading::clone(&self.reading) });
        let run = PartitionReader { reading, metrics: Metrics::default(), ..self.run(0, context)? };

        let picks = SAMPLED_FILES.min(2 * count + 1);
        let mut samples = Vec::<ArrayRef>::new();
        let mut end = 0;
        for piece in pieces {
            let start = end;
            let span = piece.rows.span();
            end += piece.rows.len();
            let weight =
                (0..picks).filter(|pick| (start..end).contains(&((2 * pick + 1) * total / (2 * picks))));
            let weight = weight.count();
            let rows = (1..count).map(|lane| span.start + span.len() * lane / count);
            if weight > 0 {
                let mut batches = run.read(Piece { rows: rows.map(|row| row..row + 1).collect(), ..piece });
                while let Some(batch) = batches.try_next().await? {
                    samples
                        .extend(std::iter::repeat_n(cast(batch.column(0), value_type(&data_type))?, weight));
                }
            }
        }
        let samples = sort(&concat(&Vec::from_iter(samples.iter().map(AsRef::as_ref)))?, Some(ASCENDING))?;
        let start =
            |lane| ScalarValue::try_from_array(&samples, samples.len() * lane / count)?.cast_to(&data_type);
        let mut starts = (1..count).map(start).collect::<Result<Vec<_>>>()?;
        starts.retain(|start| !start.is_null());
        starts.dedup();
        Ok(starts)
    }

    /// The conditions that pick a lane, where those after the first start at these values of an output.
    pub(crate) fn lane_conditions(
        &self,
        output: usize,
        starts: &[ScalarValue],
        lane: usize,
    ) -> Vec<PhysicalRef> {
        let binary = |a, op, b| Arc::new(BinaryExpr::new(a, op, b)) as PhysicalRef;
        let compare =
            |op, start: &ScalarValue| binary(Arc::clone(self.output(output)), op, lit(start.clone()));
        let is_null = || Arc::new(IsNullExpr::new(Arc::clone(self.output(output)))) as PhysicalRef;
        let from = lane.checked_sub(1).map(|before| compare(Operator::GtEq, &starts[before]));
        match starts.get(lane) {
            Some(end) => from.into_iter().chain([compare(Operator::Lt, end)]).collect(),
            None => from.map(|from| binary(from, Operator::Or, is_null())).into_iter().collect(),
        }
    }

    /// The rows of a partition.
    pub(crate) fn coded(&self, partition: usize, context: &TaskContext) -> Result<CodedStream> {
        let run = self.run(partition, context)?;
        Ok(stream::iter(self.partitions[partition].clone())
            .flat_map(move |piece| run.read_coded(piece))
            .boxed())
    }

    /// The rows of each of its pieces that also pass some conditions. Together they take a bounded amount of memory.
    /// `sparing` names outputs, and applies where there is only one piece.
    pub(crate) fn side_by_side(
        &self,
        lane: usize,
        conditions: &[PhysicalRef],
        sparing: Option<Sparing>,
        context: &TaskContext,
    ) -> Result<Vec<SortedFile>> {
        let pieces = self.partitions.concat();
        let mut reader = self.run(lane, context)?;
        Arc::make_mut(&mut reader.reading).filters.splice(0..0, conditions.iter().cloned());
        let columns = columns_of(self.reading.projection.iter().map(|output| &output.expr)).len();
        let budget = MergeBudget::new(pieces.len(), columns, reader.batch_rows);
        reader.batch_rows = budget.batch_rows;
        reader.window_rows = budget.window_rows;
        reader.sparing = sparing.filter(|_| pieces.len() == 1).and_then(|sparing| self.over_table(sparing));
        let stored_columns = self.reading.schema.file_schema().fields().len();
        let file = |piece: Piece| SortedFile {
            open_bytes: budget.open_bytes(piece.file.object.size, piece.rows.span().end, stored_columns),
            batches: reader.read_coded(piece),
        };
        Ok(pieces.into_iter().map(file).collect())
    }

    /// The rows of each of its pieces, to be read one piece after another.
    pub(crate) fn one_by_one(&self, context: &TaskContext) -> Result<Vec<SortedFile>> {
        let reader = self.run(0, context)?;
        let file = |piece| SortedFile { batches: reader.read_coded(piece), open_bytes: 0 };
        Ok(self.partitions.concat().into_iter().map(file).collect())
    }

    /// The same of the table's columns, if its outputs are three different ones and no other reads the spared one.
    fn over_table(&self, sparing: Sparing) -> Option<Sparing> {
        let column = |output| self.output(output).downcast_ref().map(Column::index);
        let spared = column(sparing.spared)?;
        let entity = column(sparing.entity)?;
        let state = column(sparing.state)?;
        let readers =
            self.reading.projection.iter().filter(|output| columns_of([&output.expr]).contains(&spared));
        let is_safe = readers.count() == 1 && spared != entity && spared != state && entity != state;
        is_safe.then_some(Sparing { spared, entity, state, ..sparing })
    }
}
