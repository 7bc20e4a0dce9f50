//! The tables that a file can hold. Writers refuse all others, and so do readers. `docs/limits.md` explains them.

use arrow::datatypes::{DataType, Schema};

use crate::error::{Error, Place, Result};

/// The most columns, where each field of a nested column counts as one.
pub(crate) const MAX_COLUMNS: usize = 1 << 16;
/// The most lists, structs, maps, unions and encodings around a value.
pub(crate) const MAX_DEPTH: usize = 32;
/// The most rows. Row numbers fit every integer type that carries them.
pub(crate) const MAX_ROWS: usize = (usize::MAX >> 1) & ((1u64 << 48) - 1) as usize;
/// The most bytes in a value of a fixed-size type. Arrow spends them on a NULL too.
const MAX_FIXED_BYTES: usize = 64 << 20;

pub(crate) fn check_columns(columns: usize) -> Result<()> {
    if columns > MAX_COLUMNS {
        return Err(Error::limit(format_args!(
            "a table has at most {MAX_COLUMNS} columns, counting the fields of nested ones"
        )));
    }
    Ok(())
}

pub(crate) fn too_deep() -> Error {
    Error::limit(format_args!("values are nested at most {MAX_DEPTH} deep"))
}

pub(crate) fn check_schema(schema: &Schema) -> Result<()> {
    let mut columns = 0;
    for field in schema.fields() {
        let check = || {
            let leaves = leaves(field.data_type(), MAX_DEPTH)?;
            if fixed_bytes(field.data_type()) > MAX_FIXED_BYTES {
                let mebibytes = MAX_FIXED_BYTES >> 20;
                return Err(Error::limit(format_args!("a fixed-size value takes at most {mebibytes} MiB")));
            }
            Ok(leaves)
        };
        columns += check().at(|| format!("column {:?}", field.name()))?;
        check_columns(columns)?;
    }
    Ok(())
}

/// The types directly within a type.
pub(crate) fn inner_types(data_type: &DataType) -> Vec<&DataType> {
    use DataType::*;
    match data_type {
        Struct(fields) => fields.iter().map(|field| field.data_type()).collect(),
        Union(fields, _) => fields.iter().map(|(_, field)| field.data_type()).collect(),
        Dictionary(_, values) => vec![values],
        List(item)
        | LargeList(item)
        | ListView(item)
        | LargeListView(item)
        | FixedSizeList(item, _)
        | Map(item, _)
        | RunEndEncoded(_, item) => vec![item.data_type()],
        _ => Vec::new(),
    }
}

/// How many columns a type counts as. It looks no deeper than `depth`, so no type can exhaust the stack.
fn leaves(data_type: &DataType, depth: usize) -> Result<usize> {
    let inner = |inner| leaves(inner, depth.checked_sub(1).ok_or_else(too_deep)?);
    Ok(inner_types(data_type).into_iter().map(inner).sum::<Result<usize>>()?.max(1))
}

/// About the bytes that a value takes whatever it holds, with one item in each list.
pub(crate) fn fixed_bytes(data_type: &DataType) -> usize {
    let size = |size: i32| usize::try_from(size).unwrap_or(usize::MAX);
    let inner = || inner_types(data_type).into_iter().map(fixed_bytes).fold(0, usize::saturating_add);
    match *data_type {
        DataType::FixedSizeBinary(width) => size(width),
        DataType::FixedSizeList(_, len) => inner().max(1).saturating_mul(size(len)),
        _ => data_type.primitive_width().unwrap_or_else(|| inner().max(1)),
    }
}
