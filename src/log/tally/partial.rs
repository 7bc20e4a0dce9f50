//! A lane's tally as Arrow batches, which can cross a cluster.
//!
//! A partial answer is one row: the number of its lane, a list of that lane's labels, and a list for each column of
//! some groups.

use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, RecordBatch, UInt64Array};
use arrow::datatypes::{DataType, Field, Schema, SchemaRef, UInt64Type};

use super::groups::GroupColumns;
use super::table::Tally;
use crate::error::Result;
use crate::log::sort::as_one_row;

pub(in crate::log) fn partial_schema(state: &DataType) -> SchemaRef {
    let names = ["labels", "kept", "states", "counts", "spans"];
    let lists = names.into_iter().zip([state.clone()].into_iter().chain(GroupColumns::TYPES));
    let lists = lists.map(|(name, item)| Field::new(name, DataType::new_large_list(item, true), false));
    let lane = Field::new("lane", DataType::UInt64, false);
    Arc::new(Schema::new(Vec::from_iter([lane].into_iter().chain(lists))))
}

pub(in crate::log) fn partial_answers(
    tally: &Tally,
    lane: usize,
    labels: &ArrayRef,
) -> Result<Vec<RecordBatch>> {
    let schema = partial_schema(labels.data_type());
    let answers = tally.batches().map(|groups| {
        let lane: ArrayRef = Arc::new(UInt64Array::from_value(lane as u64, 1));
        let lists = [Arc::clone(labels)].into_iter().chain(GroupColumns::new(&groups).into_arrays());
        let columns = [lane].into_iter().chain(lists.map(as_one_row));
        Ok(RecordBatch::try_new(Arc::clone(&schema), columns.collect())?)
    });
    answers.collect()
}

/// The lane of each partial answer in a batch, and its lists, each as an array of one row.
pub(super) fn split_partials(batch: &RecordBatch) -> impl Iterator<Item = (u64, Vec<ArrayRef>)> {
    let (lanes, lists) = batch.columns().split_at(1);
    let lanes = lanes[0].as_primitive::<UInt64Type>().values().iter().enumerate();
    lanes.map(|(row, &lane)| (lane, lists.iter().map(|list| list.slice(row, 1)).collect()))
}

/// The labels and the groups in such lists.
pub(super) fn open_partial(lists: &[ArrayRef]) -> (ArrayRef, GroupColumns) {
    let mut arrays = Vec::from_iter(lists.iter().map(|list| list.as_list::<i64>().value(0)));
    let labels = arrays.remove(0);
    (labels, GroupColumns::from_arrays(&arrays).0)
}
