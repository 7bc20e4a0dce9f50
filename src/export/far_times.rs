//! Text for dates and times that no calendar has, such as the infinities of DuckDB and PostgreSQL.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, RecordBatch, StringArray, make_array};
use arrow::compute::{cast, max, min};
use arrow::datatypes::DataType::{self, *};
use arrow::datatypes::{Field, FieldRef, Int64Type, Schema};
use arrow::util::display::{ArrayFormatter, FormatOptions};

use crate::error::Result;

/// Dates within this many days of 1970, and times within this many ticks, are on the calendar in any unit.
const NEAR_DAYS: i64 = 1 << 26;
const NEAR_TICKS: i64 = 1 << 42;

/// The batch with text in place of any dates or times, at any depth, that Arrow cannot all print.
pub fn spell_out_far_times(batch: RecordBatch) -> Result<RecordBatch> {
    let columns = batch.columns().iter().map(spelled).collect::<Result<Vec<_>>>()?;
    if columns.iter().zip(batch.columns()).all(|(new, old)| Arc::ptr_eq(new, old)) {
        return Ok(batch);
    }
    let fields =
        batch.schema_ref().fields().iter().zip(&columns).map(|(field, column)| retyped(field, column));
    Ok(RecordBatch::try_new(Arc::new(Schema::new(Vec::from_iter(fields))), columns)?)
}

fn retyped(field: &FieldRef, like: &ArrayRef) -> FieldRef {
    Arc::new(Field::clone(field).with_data_type(like.data_type().clone()))
}

fn spelled(array: &ArrayRef) -> Result<ArrayRef> {
    if matches!(array.data_type(), Date32 | Date64 | Timestamp(..)) {
        return Ok(texts(array)?.unwrap_or_else(|| Arc::clone(array)));
    }
    let data = array.to_data();
    let before = Vec::from_iter(data.child_data().iter().cloned().map(make_array));
    let after = before.iter().map(spelled).collect::<Result<Vec<_>>>()?;
    let data_type: DataType = match array.data_type() {
        _ if after.iter().zip(&before).all(|(new, old)| Arc::ptr_eq(new, old)) => {
            return Ok(Arc::clone(array));
        }
        Struct(fields) => Struct(fields.iter().zip(&after).map(|(field, own)| retyped(field, own)).collect()),
        List(item) => List(retyped(item, &after[0])),
        LargeList(item) => LargeList(retyped(item, &after[0])),
        FixedSizeList(item, len) => FixedSizeList(retyped(item, &after[0]), *len),
        Map(entries, is_sorted) => Map(retyped(entries, &after[0]), *is_sorted),
        Dictionary(key, _) => Dictionary(key.clone(), after[0].data_type().clone().into()),
        _ => return Ok(Arc::clone(array)),
    };
    let children = after.iter().map(|child| child.to_data()).collect();
    Ok(make_array(data.into_builder().data_type(data_type).child_data(children).build()?))
}

/// The text of each value, if any is too far to print. That is then its number of ticks, unless it means infinity.
fn texts(times: &ArrayRef) -> Result<Option<ArrayRef>> {
    let ticks = cast(times, &Int64)?;
    let is_days = times.data_type() == &Date32;
    let ticks = ticks.as_primitive::<Int64Type>();
    let (near, infinity) = if is_days { (NEAR_DAYS, i32::MAX.into()) } else { (NEAR_TICKS, i64::MAX) };
    let formatter = ArrayFormatter::try_new(times, &FormatOptions::new())?;
    let text = |row: usize| formatter.value(row).try_to_string().ok();
    let is_far = |extreme: i64| {
        let row = || ticks.iter().position(|own| own == Some(extreme));
        !(-near..near).contains(&extreme) && row().and_then(text).is_none()
    };
    if !min(ticks).into_iter().chain(max(ticks)).any(is_far) {
        return Ok(None);
    }
    let texts = ticks.iter().enumerate().map(|(row, own)| {
        own.map(|own| match text(row) {
            Some(text) => text,
            None if own == infinity => "infinity".to_owned(),
            None if own <= -infinity => "-infinity".to_owned(),
            None => own.to_string(),
        })
    });
    Ok(Some(Arc::new(texts.collect::<StringArray>())))
}
