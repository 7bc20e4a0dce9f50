//! Gives each leaf of a Parquet file the Arrow type that holds its values, where the parquet crate would not.

use std::collections::HashMap;
use std::fs::File;
use std::sync::Arc;

use arrow::datatypes::{DataType, Field, Fields, IntervalUnit, Schema, TimeUnit};
use arrow::ipc::convert::try_schema_from_ipc_buffer;
use arrow_schema::extension::{EXTENSION_TYPE_METADATA_KEY, EXTENSION_TYPE_NAME_KEY};
use base64::prelude::{BASE64_STANDARD, Engine};
use parquet::arrow::ARROW_SCHEMA_META_KEY;
use parquet::arrow::arrow_reader::{ArrowReaderMetadata, ArrowReaderOptions};
use parquet::basic::{ConvertedType, LogicalType, Type};
use parquet::data_type::FixedLenByteArrayType;
use parquet::schema::types::ColumnDescriptor;

use super::{int96, visit_values};
use crate::array::value_type;
use crate::error::{Error, Place, Result};
use crate::export::{JSON, UUID, leaves, map_leaves};

/// The metadata with those types.
pub(super) fn with_true_types(file: &File, metadata: ArrowReaderMetadata) -> Result<ArrowReaderMetadata> {
    let mut columns = metadata.parquet_schema().columns().iter().enumerate();
    let mut fault = Ok(());
    let mut recorded =
        recorded_leaves(&metadata).filter(|leaves| leaves.len() == columns.len()).into_iter().flatten();
    let mut change = |leaf: &Field| {
        // It takes the zone from a recorded schema only if the unit is the same too, which seconds never are.
        let leaf = &match (leaf.data_type(), recorded.next().as_ref().map(|own| value_type(own.data_type())))
        {
            (DataType::Timestamp(unit, Some(_)), Some(DataType::Timestamp(_, zone @ Some(_)))) => {
                leaf.clone().with_data_type(DataType::Timestamp(*unit, zone.clone()))
            }
            _ => leaf.clone(),
        };
        let Some((index, column)) = columns.next().filter(|_| fault.is_ok()) else { return leaf.clone() };
        let changed = true_leaf(file, index, column, leaf.clone()).at(|| format!("column {}", column.path()));
        changed.unwrap_or_else(|error| {
            fault = Err(error);
            leaf.clone()
        })
    };
    let fields: Fields =
        metadata.schema().fields().iter().map(|field| map_leaves(field, &mut change)).collect();
    fault?;
    if &fields == metadata.schema().fields() {
        return Ok(metadata);
    }
    let schema = Schema::new_with_metadata(fields, metadata.schema().metadata().clone());
    let options = ArrowReaderOptions::new().with_schema(Arc::new(schema));
    Ok(ArrowReaderMetadata::try_new(Arc::clone(metadata.metadata()), options)?)
}

/// The leaves of the Arrow schema that a file's writer recorded, if it did.
fn recorded_leaves(metadata: &ArrowReaderMetadata) -> Option<Vec<Field>> {
    let entries = metadata.metadata().file_metadata().key_value_metadata()?;
    let text = entries.iter().find(|entry| entry.key == ARROW_SCHEMA_META_KEY)?.value.as_ref()?;
    let schema = try_schema_from_ipc_buffer(&BASE64_STANDARD.decode(text).ok()?).ok()?;
    Some(schema.fields().iter().flat_map(leaves).collect())
}

fn true_leaf(file: &File, index: usize, column: &ColumnDescriptor, mut leaf: Field) -> Result<Field> {
    // It reads dictionaries only of numbers and of strings.
    if let DataType::Dictionary(_, values) = leaf.data_type()
        && matches!(column.physical_type(), Type::BOOLEAN | Type::FIXED_LEN_BYTE_ARRAY | Type::INT96)
    {
        leaf = leaf.clone().with_data_type(DataType::clone(values));
    }
    let extension = |name: &str| {
        let entries = [(EXTENSION_TYPE_NAME_KEY, name), (EXTENSION_TYPE_METADATA_KEY, "")];
        let entries = entries.map(|(key, value)| (key.to_owned(), value.to_owned()));
        leaf.clone()
            .with_metadata(entries.into_iter().chain(leaf.metadata().clone()).collect::<HashMap<_, _>>())
    };
    Ok(match (column.logical_type_ref(), leaf.data_type()) {
        (Some(LogicalType::Uuid), DataType::FixedSizeBinary(16)) => extension(UUID),
        (_, text) if text.is_string() && column.converted_type() == ConvertedType::JSON => extension(JSON),
        (_, DataType::Timestamp(TimeUnit::Nanosecond, zone)) if column.physical_type() == Type::INT96 => {
            let unit = if int96::is_far(file, index)? { TimeUnit::Microsecond } else { TimeUnit::Nanosecond };
            leaf.clone().with_data_type(DataType::Timestamp(unit, zone.clone()))
        }
        (_, &DataType::Interval(unit)) => {
            leaf.with_data_type(DataType::Interval(interval_unit(file, index)?.unwrap_or(unit)))
        }
        _ => leaf,
    })
}

/// Parquet's intervals have months, days and milliseconds, of which the parquet crate reads either the first or the rest.
fn interval_unit(file: &File, index: usize) -> Result<Option<IntervalUnit>> {
    let mut has = [false; 2];
    visit_values::<FixedLenByteArrayType>(file, index, |interval| {
        let (months, rest) = interval.data().split_at_checked(4).unwrap_or_default();
        has = [has[0] || months.iter().any(|&byte| byte != 0), has[1] || rest.iter().any(|&byte| byte != 0)];
    })?;
    match has {
        [true, true] => Err(Error::limit(
            "its intervals have both months and days or times, which cannot be read together",
        )),
        [true, false] => Ok(Some(IntervalUnit::YearMonth)),
        [false, has_days] => Ok(has_days.then_some(IntervalUnit::DayTime)),
    }
}
