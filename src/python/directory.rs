//! A directory of `.walk` files as one table, read through DataFusion.

use std::ops::Range;
use std::sync::Arc;

use arrow::array::{
    Array, ArrayRef, AsArray, RecordBatch, RecordBatchOptions, UInt64Array, make_array, new_empty_array,
};
use arrow::compute::{cast, concat, take};
use arrow::datatypes::{DataType, SchemaRef};
use datafusion::catalog::TableProvider;
use datafusion::execution::SessionState;
use datafusion::logical_expr::{Expr, ident, lit};

use super::source::{BATCH_ROWS, RowSource};
use crate::Result;
use crate::array::{pack_dictionary, value_type};
use crate::engine::{Batches, Engine};
use crate::import::TextTables;
use crate::table::{self, WalkTable};

const ROW: &str = "__walkstore_row";

/// It has the rows that were there when it was opened.
pub(super) struct OpenedDirectory {
    engine: Engine,
    /// The engine's, with larger batches.
    session: SessionState,
    /// Its last column is [`ROW`].
    table: WalkTable,
    schema: SchemaRef,
    rows: usize,
}

impl OpenedDirectory {
    pub(super) fn open(path: &str) -> Result<Self> {
        let engine = Engine::new(TextTables);
        let mut session = engine.context().state();
        *session.config_mut() = session.config().clone().with_batch_size(BATCH_ROWS);
        let (table, rows) = engine.block_on(WalkTable::snapshot(&session, path))?;
        Ok(Self { schema: table.schema(), table: table.with_row_id(ROW)?, rows, engine, session })
    }

    fn select(&self, columns: &[usize], filter: Expr) -> Result<Batches> {
        let stream = self.engine.block_on(async {
            let plan = self.table.scan(&self.session, Some(&columns.to_vec()), &[filter], None).await?;
            table::execute_in_order(plan, self.session.task_ctx())
        })?;
        let schema = Arc::new(self.schema.project(columns)?);
        Ok(Box::new(self.engine.iterate(stream).map(move |batch| {
            let (_, arrays, rows) = batch?.into_parts();
            let options = RecordBatchOptions::new().with_row_count(Some(rows));
            Ok(RecordBatch::try_new_with_options(Arc::clone(&schema), arrays, &options)?)
        })))
    }
}

fn number(row: usize) -> Expr {
    lit(row as i64)
}

impl RowSource for OpenedDirectory {
    fn schema(&self) -> SchemaRef {
        Arc::clone(&self.schema)
    }

    fn rows(&self) -> usize {
        self.rows
    }

    fn scan(&self, columns: &[usize], rows: Range<usize>) -> Result<Batches> {
        self.select(columns, ident(ROW).gt_eq(number(rows.start)).and(ident(ROW).lt(number(rows.end))))
    }

    fn take(&self, columns: &[usize], rows: &[usize]) -> Result<Vec<ArrayRef>> {
        if rows.is_empty() {
            return Ok(columns
                .iter()
                .map(|&column| new_empty_array(self.schema.field(column).data_type()))
                .collect());
        }
        let mut sorted = rows.to_vec();
        sorted.sort_unstable();
        sorted.dedup();
        let filter = ident(ROW).in_list(sorted.iter().copied().map(number).collect(), false);
        let batches = self.select(columns, filter)?.collect::<Result<Vec<_>>>()?;
        let position = |row: &usize| sorted.partition_point(|other| other < row) as u64;
        let order = UInt64Array::from_iter_values(rows.iter().map(position));
        let column = |column| {
            let arrays: Vec<&dyn Array> = batches.iter().map(|batch| batch.column(column).as_ref()).collect();
            Ok(take(&join(&arrays)?, &order, None)?)
        };
        (0..columns.len()).map(column).collect()
    }
}

/// The arrays end to end. A dictionary that they all have is kept as it is, and others are merged.
fn join(arrays: &[&dyn Array]) -> Result<ArrayRef> {
    let Some(DataType::Dictionary(key, _)) = arrays.first().map(|array| array.data_type()) else {
        return Ok(concat(arrays)?);
    };
    let dictionaries: Vec<_> = arrays.iter().map(|array| array.as_any_dictionary()).collect();
    if dictionaries.iter().all(|other| other.values() == dictionaries[0].values()) {
        let keys = concat(&dictionaries.iter().map(|array| array.keys()).collect::<Vec<_>>())?.into_data();
        let data = keys.into_builder().data_type(arrays[0].data_type().clone());
        return Ok(make_array(data.add_child_data(dictionaries[0].values().to_data()).build()?));
    }
    let plain = arrays.iter().map(|array| cast(*array, value_type(array.data_type())));
    let plain = plain.collect::<Result<Vec<_>, _>>()?;
    pack_dictionary(&concat(&plain.iter().map(AsRef::as_ref).collect::<Vec<_>>())?, key)
}
