//! Gives values another type, matching the fields of structs by name.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, LargeListArray, MapArray, StructArray, new_null_array};
use arrow::buffer::OffsetBuffer;
use arrow::datatypes::{ArrowNativeType, DataType, FieldRef, Fields};

use super::kinds::{Nesting, essence, nesting};
use super::scalars::{Conversion, Misfit, convert_scalars, strict_cast};
use crate::array::value_type;
use crate::error::{Error, Result};

/// The same values as type `to`. The error for one that does not fit gives `row_of` its position.
pub(crate) fn convert(
    array: &ArrayRef,
    to: &DataType,
    how: Conversion,
    row_of: impl FnOnce(usize) -> usize,
) -> Result<ArrayRef> {
    convert_any(array, to, how).map_err(|Misfit { position, cause }| match position {
        Some(position) => Error::invalid(format_args!("row {}: {cause}", row_of(position))),
        None => Error::invalid(cause),
    })
}

fn convert_any(array: &ArrayRef, to: &DataType, how: Conversion) -> Result<ArrayRef, Misfit> {
    if array.data_type().is_null() {
        return Ok(new_null_array(to, array.len()));
    }
    if essence(array.data_type()) == essence(to) {
        return Ok(strict_cast(array, to)?);
    }
    let array = strict_cast(array, value_type(array.data_type()))?;
    let converted: ArrayRef = match (nesting(array.data_type()), nesting(to), value_type(to)) {
        (Nesting::Struct(_), Nesting::Struct(fields), _) => {
            let own = array.as_struct();
            Arc::new(convert_struct(own, fields, |_, field| own.column_by_name(field.name()), how)?)
        }
        (Nesting::List(own), Nesting::List(item), _) => {
            let lists = strict_cast(&array, &DataType::LargeList(Arc::clone(own)))?;
            let lists = lists.as_list::<i64>();
            let (offsets, items) = convert_items(lists.offsets(), |start, len| {
                convert_any(&lists.values().slice(start, len), item.data_type(), how)
            })?;
            Arc::new(LargeListArray::try_new(Arc::clone(item), offsets, items, lists.nulls().cloned())?)
        }
        (Nesting::Map(_), Nesting::Map(pair), DataType::Map(entry, is_sorted)) => {
            let maps = array.as_map();
            let (offsets, entries) = convert_items(maps.offsets(), |start, len| {
                let own = maps.entries().slice(start, len);
                convert_struct(&own, pair, |position, _| own.columns().get(position), how)
            })?;
            Arc::new(MapArray::try_new(
                Arc::clone(entry),
                offsets,
                entries,
                maps.nulls().cloned(),
                *is_sorted,
            )?)
        }
        (.., values) => convert_scalars(&array, values, how)?,
    };
    Ok(strict_cast(&converted, to)?)
}

/// The structs with these fields, each from the column that `source` finds for it and its position.
fn convert_struct<'a>(
    own: &'a StructArray,
    fields: &Fields,
    source: impl Fn(usize, &FieldRef) -> Option<&'a ArrayRef>,
    how: Conversion,
) -> Result<StructArray, Misfit> {
    let columns = fields.iter().enumerate().map(|(position, field)| match source(position, field) {
        Some(column) => convert_any(column, field.data_type(), how).map_err(|misfit| Misfit {
            cause: format!("field {:?}: {}", field.name(), misfit.cause),
            ..misfit
        }),
        None => Ok(new_null_array(field.data_type(), own.len())),
    });
    let columns = columns.collect::<Result<_, _>>()?;
    Ok(StructArray::try_new_with_length(fields.clone(), columns, own.nulls().cloned(), own.len())?)
}

/// Has `convert` convert the items that some lists use, given their start and their number.
/// Returns the lists' offsets into its result too.
fn convert_items<O: ArrowNativeType, T>(
    offsets: &OffsetBuffer<O>,
    convert: impl FnOnce(usize, usize) -> Result<T, Misfit>,
) -> Result<(OffsetBuffer<O>, T), Misfit> {
    let start = offsets[0].as_usize();
    let end = offsets[offsets.len() - 1].as_usize();
    let list_of = |item: usize| offsets.partition_point(|offset| offset.as_usize() <= start + item) - 1;
    let items = convert(start, end - start)
        .map_err(|misfit| Misfit { position: misfit.position.map(list_of), ..misfit })?;
    Ok((OffsetBuffer::from_lengths(offsets.lengths()), items))
}
