//! Maps the Arrow types that the parquet crate cannot round-trip onto ones that it can, and back.

use std::sync::Arc;

use arrow::array::{
    Array, ArrayData, ArrayRef, AsArray, BooleanArray, Int8Array, StructArray, UInt32Array, UnionArray,
    make_array,
};
use arrow::compute::{cast, filter, partition, take};
use arrow::datatypes::{DataType, Field, FieldRef, Int8Type, UnionFields, UnionMode};

use crate::array::pack_dictionary;
use crate::error::{Error, Result};
use crate::file::layout::limits::inner_types;

/// The field that Parquet holds for a column.
pub(super) fn stored_field(field: &Field) -> Field {
    field.clone().with_data_type(stored_type(field.data_type()))
}

fn stored_type(data_type: &DataType) -> DataType {
    use DataType::*;
    let child = |field: &FieldRef| Arc::new(stored_field(field));
    match data_type {
        // Parquet has its own dictionaries, and a batch read back may hold more values than the keys can.
        Dictionary(_, values) => stored_type(values),
        RunEndEncoded(_, values) => stored_type(values.data_type()),
        Union(fields, _) => {
            let variant = |(id, field): (i8, &FieldRef)| {
                Field::new(id.to_string(), stored_type(field.data_type()), true)
            };
            Struct(
                [Field::new("variant", Int8, false)].into_iter().chain(fields.iter().map(variant)).collect(),
            )
        }
        Struct(fields) if fields.is_empty() => Boolean,
        FixedSizeBinary(0) | FixedSizeList(_, 0) => Boolean,
        Interval(arrow::datatypes::IntervalUnit::MonthDayNano) => FixedSizeBinary(16),
        &Decimal32(precision, ..0) => Decimal32(precision, 0),
        &Decimal64(precision, ..0) => Decimal64(precision, 0),
        &Decimal128(precision, ..0) => Decimal128(precision, 0),
        &Decimal256(precision, ..0) => Decimal256(precision, 0),
        Struct(fields) => Struct(fields.iter().map(child).collect()),
        List(item) => List(child(item)),
        LargeList(item) => LargeList(child(item)),
        ListView(item) => ListView(child(item)),
        LargeListView(item) => LargeListView(child(item)),
        FixedSizeList(item, len) => FixedSizeList(child(item), *len),
        Map(entries, sorted) => Map(child(entries), *sorted),
        other => other.clone(),
    }
}

/// Converts an array to the type of its [`stored_field`].
pub(super) fn store(array: &ArrayRef) -> Result<ArrayRef> {
    let stored = stored_type(array.data_type());
    match array.data_type() {
        same if same == &stored => Ok(Arc::clone(array)),
        DataType::Dictionary(..) => {
            let dictionary = array.as_any_dictionary();
            store(&take(dictionary.values(), dictionary.keys(), None)?)
        }
        DataType::RunEndEncoded(_, values) => store(&cast(array, values.data_type())?),
        DataType::Union(fields, _) => store_union(array.as_union(), fields, stored),
        // A value with no contents is only there or not.
        _ if stored == DataType::Boolean => {
            Ok(Arc::new(BooleanArray::new(vec![true; array.len()].into(), array.nulls().cloned())))
        }
        _ => retype(array, &stored, |child, _| store(child)),
    }
}

/// Undoes [`store`]. More distinct values or rows than the original type can index are a limit error.
pub(super) fn restore(stored: &ArrayRef, original: &DataType) -> Result<ArrayRef> {
    match original {
        same if same == stored.data_type() => Ok(Arc::clone(stored)),
        DataType::Dictionary(key, values) => pack_dictionary(&restore(stored, values)?, key),
        DataType::RunEndEncoded(ends, values) => {
            restore_runs(stored, original, ends.data_type(), values.data_type())
        }
        DataType::Union(fields, mode) => restore_union(stored.as_struct(), fields, *mode),
        _ if stored.data_type() == &DataType::Boolean => {
            let data = ArrayData::new_null(original, stored.len()).into_builder();
            Ok(make_array(data.nulls(stored.nulls().cloned()).build()?))
        }
        _ => retype(stored, original, restore),
    }
}

/// The same buffers under another type of the same layout, with each child converted.
fn retype(
    array: &ArrayRef,
    to: &DataType,
    convert: fn(&ArrayRef, &DataType) -> Result<ArrayRef>,
) -> Result<ArrayRef> {
    // A slice of a list still has every item of the whole list, which `take` leaves behind.
    let data = take(array, &UInt32Array::from_iter_values(0..array.len() as u32), None)?.into_data();
    let children = data.child_data().iter().zip(inner_types(to));
    let children = children.map(|(child, to)| Ok(convert(&make_array(child.clone()), to)?.into_data()));
    let children = children.collect::<Result<_>>()?;
    Ok(make_array(
        data.into_builder().data_type(to.clone()).child_data(children).align_buffers(true).build()?,
    ))
}

fn restore_runs(
    stored: &ArrayRef,
    original: &DataType,
    ends_type: &DataType,
    values: &DataType,
) -> Result<ArrayRef> {
    let runs = partition(std::slice::from_ref(stored))?.ranges();
    let ends = cast(&UInt32Array::from_iter_values(runs.iter().map(|run| run.end as u32)), ends_type)?;
    if ends.null_count() > 0 {
        return Err(Error::limit(format_args!("{} rows do not fit {ends_type} run ends", stored.len())));
    }
    let firsts = take(stored, &UInt32Array::from_iter_values(runs.iter().map(|run| run.start as u32)), None)?;
    let children = vec![ends.into_data(), restore(&firsts, values)?.into_data()];
    Ok(make_array(ArrayData::builder(original.clone()).len(stored.len()).child_data(children).build()?))
}

/// A union becomes a struct of the variant's position and one column for each variant.
fn store_union(union: &UnionArray, fields: &UnionFields, stored: DataType) -> Result<ArrayRef> {
    let position = |id: &i8| fields.iter().position(|field| field.0 == *id).unwrap_or(0) as i8;
    let mut columns: Vec<ArrayRef> =
        vec![Arc::new(Int8Array::from_iter_values(union.type_ids().iter().map(position)))];
    for (id, _) in fields.iter() {
        let offset = |row| (union.type_id(row) == id).then(|| union.value_offset(row) as u32);
        columns.push(take(
            &store(union.child(id))?,
            &(0..union.len()).map(offset).collect::<UInt32Array>(),
            None,
        )?);
    }
    let DataType::Struct(stored_fields) = stored else { unreachable!("unions are stored as structs") };
    Ok(Arc::new(StructArray::try_new(stored_fields, columns, None)?))
}

fn restore_union(stored: &StructArray, fields: &UnionFields, mode: UnionMode) -> Result<ArrayRef> {
    let ids: Vec<i8> = fields.iter().map(|(id, _)| id).collect();
    let positions =
        stored.column(0).as_primitive::<Int8Type>().iter().map(|position| position.unwrap_or(0) as usize);
    let type_ids = positions.map(|position| ids.get(position).copied()).collect::<Option<Vec<i8>>>();
    let type_ids = type_ids.ok_or_else(|| Error::corrupt("a union has a value of an unknown variant"))?;
    let children = fields.iter().zip(&stored.columns()[1..]).map(|((id, field), column)| match mode {
        UnionMode::Sparse => restore(column, field.data_type()),
        UnionMode::Dense => {
            let own: BooleanArray = type_ids.iter().map(|&other| Some(other == id)).collect();
            restore(&filter(column, &own)?, field.data_type())
        }
    });
    let children = children.collect::<Result<_>>()?;
    let mut counts = [0; 256];
    let next_offset = |&id: &i8| {
        counts[usize::from(id as u8)] += 1;
        counts[usize::from(id as u8)] - 1
    };
    let offsets = (mode == UnionMode::Dense).then(|| type_ids.iter().map(next_offset).collect());
    Ok(Arc::new(UnionArray::try_new(fields.clone(), type_ids.into(), offsets, children)?))
}
