//! A stable sort that spills to disk, on DataFusion's external sort.

use std::sync::Arc;

use arrow::array::{ArrayRef, RecordBatch, UInt64Array};
use arrow::compute::{SortOptions, cast};
use arrow::datatypes::{DataType, Field, Schema};
use datafusion::catalog::TableProvider;
use datafusion::execution::runtime_env::RuntimeEnvBuilder;
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_expr::{LexOrdering, PhysicalSortExpr};
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::sorts::sort::SortExec;
use datafusion::prelude::{SessionConfig, SessionContext};

use super::{BATCH_ROWS, Batches, Table};
use crate::array::value_type;
use crate::engine::Engine;
use crate::engine::stream::streaming_table;
use crate::error::Result;
use crate::file::column_index;

/// The memory that rows may take before they are written to temporary files.
const SORT_BYTES: usize = 192 << 20;

impl Table {
    /// The rows in ascending order of `keys`, with nulls last, and in their own order where keys are equal.
    /// Dictionary columns come back as their values.
    pub fn sorted(&self, engine: &Engine, keys: &[String]) -> Result<Batches> {
        self.sorted_within(engine, keys, SORT_BYTES)
    }

    fn sorted_within(&self, engine: &Engine, keys: &[String], memory_bytes: usize) -> Result<Batches> {
        let width = self.schema.fields().len();
        let keys = keys
            .iter()
            .map(|key| column_index(&self.schema, key))
            .chain([Ok(width)])
            .collect::<Result<Vec<_>>>()?;
        let plain = self
            .schema
            .fields()
            .iter()
            .map(|field| Field::new(field.name(), value_type(field.data_type()).clone(), true));
        let schema = Arc::new(Schema::new(
            plain.chain([Field::new("position", DataType::UInt64, false)]).collect::<Vec<_>>(),
        ));
        let options = SortOptions { descending: false, nulls_first: false };
        let order = keys
            .into_iter()
            .map(|key| PhysicalSortExpr::new(Arc::new(Column::new(schema.field(key).name(), key)), options));
        let order = LexOrdering::new(order).expect("the position is always a key");

        let table = self.clone();
        let numbered = streaming_table(Arc::clone(&schema), move || {
            let (schema, mut end) = (Arc::clone(&schema), 0);
            Box::new(table.batches().flat_map(slices).map(move |batch| {
                let batch = batch?;
                let positions = UInt64Array::from_iter_values(end..end + batch.num_rows() as u64);
                end += batch.num_rows() as u64;
                let columns =
                    batch.columns().iter().map(|column| cast(column, value_type(column.data_type())));
                let columns =
                    columns.chain([Ok(Arc::new(positions) as ArrayRef)]).collect::<Result<_, _>>()?;
                Ok(RecordBatch::try_new(Arc::clone(&schema), columns)?)
            }))
        })?;

        let memory = RuntimeEnvBuilder::new().with_memory_limit(memory_bytes, 1.0).build_arc()?;
        let config = SessionConfig::new().with_sort_spill_reservation_bytes(memory_bytes / 16);
        let ctx = SessionContext::new_with_config_rt(config, memory);
        let stream = engine.block_on(async {
            SortExec::new(order, numbered.scan(&ctx.state(), None, &[], None).await?)
                .execute(0, ctx.task_ctx())
        })?;
        let columns: Vec<usize> = (0..width).collect();
        Ok(Box::new(engine.iterate(stream).map(move |batch| Ok(batch?.project(&columns)?))))
    }
}

/// Cuts a large batch into copies of its slices. The sort counts all the memory that a slice shares.
fn slices(batch: Result<RecordBatch>) -> Batches {
    match batch {
        Ok(batch) if batch.num_rows() > BATCH_ROWS => {
            Box::new((0..batch.num_rows()).step_by(BATCH_ROWS).map(move |start| {
                let rows = UInt64Array::from_iter_values(
                    start as u64..batch.num_rows().min(start + BATCH_ROWS) as u64,
                );
                Ok(arrow::compute::take_record_batch(&batch, &rows)?)
            }))
        }
        other => Box::new(std::iter::once(other)),
    }
}

#[cfg(test)]
mod tests {
    use std::fmt::Write;

    use arrow::array::AsArray;
    use arrow::datatypes::Int64Type;

    use super::*;

    #[test]
    fn a_sort_that_spills_is_stable() {
        let (mut rng, folder) = (fastrand::Rng::with_seed(19), tempfile::tempdir().unwrap());
        let mut rows: Vec<(i64, i64)> = (0..300_000).map(|row| (rng.i64(0..50), row)).collect();
        let text = rows.iter().fold("key,row\n".to_owned(), |mut text, (key, row)| {
            writeln!(text, "{key},{row}").unwrap();
            text
        });
        let path = folder.path().join("rows.csv");
        std::fs::write(&path, text).unwrap();

        // The rows take 7 MB with their positions, so they cannot be sorted within 4 MB without spilling.
        let table = Table::open_file(path.to_str().unwrap()).unwrap();
        let mut sorted = Vec::new();
        for batch in table
            .sorted_within(&Engine::new(crate::import::TextTables), &["key".to_owned()], 4 << 20)
            .unwrap()
        {
            let batch = batch.unwrap();
            let [keys, rows] =
                [0, 1].map(|column| batch.column(column).as_primitive::<Int64Type>().values().to_vec());
            sorted.extend(keys.into_iter().zip(rows));
        }
        rows.sort_by_key(|&(key, _)| key);
        assert!(sorted == rows);
    }
}
