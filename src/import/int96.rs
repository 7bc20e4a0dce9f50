//! Parquet's INT96 timestamps, as Spark and Impala write them.
//!
//! They hold nanoseconds in any year. The parquet crate reads them as 64 bits of nanoseconds, which wrap around in
//! silence before 1677 and after 2262. So a column that has such a year is read as microseconds.

use std::fs::File;
use std::sync::Arc;

use arrow::datatypes::{DataType, Field, FieldRef, Fields, Schema, TimeUnit};
use parquet::arrow::arrow_reader::{ArrowReaderMetadata, ArrowReaderOptions};
use parquet::basic::Type;
use parquet::column::reader::get_typed_column_reader;
use parquet::data_type::Int96Type;
use parquet::file::reader::{FileReader, SerializedFileReader};

use super::BATCH_ROWS;
use crate::error::{Error, Place, Result};

/// The Julian day of 1970-01-01.
const EPOCH_DAY: i128 = 2_440_588;
const DAY_NANOSECONDS: i128 = 86_400_000_000_000;

/// The metadata with a unit for each INT96 column that holds all its values.
pub(super) fn with_units(file: &File, metadata: ArrowReaderMetadata) -> Result<ArrowReaderMetadata> {
    let leaves = metadata.parquet_schema().columns();
    if leaves.iter().all(|leaf| leaf.physical_type() != Type::INT96) {
        return Ok(metadata);
    }
    let reader = SerializedFileReader::new(file.try_clone()?)?;
    let are_far = leaves.iter().enumerate().map(|(index, leaf)| match leaf.physical_type() {
        Type::INT96 => is_far(&reader, index).at(|| format!("column {}", leaf.path())),
        _ => Ok(false),
    });
    let mut are_far = are_far.collect::<Result<Vec<_>>>()?.into_iter();
    let fields: Fields =
        metadata.schema().fields().iter().map(|field| coarsen(field, &mut are_far)).collect();
    let schema = Schema::new_with_metadata(fields, metadata.schema().metadata().clone());
    let options = ArrowReaderOptions::new().with_schema(Arc::new(schema));
    Ok(ArrowReaderMetadata::try_new(Arc::clone(metadata.metadata()), options)?)
}

/// Whether a column has a time that only microseconds can reach.
fn is_far(file: &SerializedFileReader<File>, leaf: usize) -> Result<bool> {
    let (mut is_far, mut needs_nanoseconds) = (false, false);
    for group in 0..file.num_row_groups() {
        let mut reader =
            get_typed_column_reader::<Int96Type>(file.get_row_group(group)?.get_column_reader(leaf)?);
        let (mut levels, mut repeats, mut times) = (Vec::new(), Vec::new(), Vec::new());
        while reader.read_records(BATCH_ROWS, Some(&mut levels), Some(&mut repeats), &mut times)?.2 > 0 {
            for time in times.drain(..) {
                let [low, high, day] = [0, 1, 2].map(|word| time.data()[word]);
                let of_day = i128::from(high.cast_signed()) << 32 | i128::from(low);
                let nanoseconds = (i128::from(day.cast_signed()) - EPOCH_DAY) * DAY_NANOSECONDS + of_day;
                is_far |= i64::try_from(nanoseconds).is_err();
                needs_nanoseconds |= nanoseconds % 1000 != 0 || i64::try_from(nanoseconds / 1000).is_err();
            }
            levels.clear();
            repeats.clear();
        }
    }
    if is_far && needs_nanoseconds {
        return Err(Error::limit(
            "its INT96 times are too far apart and too fine for any one timestamp type",
        ));
    }
    Ok(is_far)
}

/// The field with microseconds in those of its leaves that `are_far`, which has an answer for each.
fn coarsen(field: &FieldRef, are_far: &mut dyn Iterator<Item = bool>) -> FieldRef {
    use DataType::*;
    let data_type = match field.data_type() {
        Struct(fields) => Struct(fields.iter().map(|field| coarsen(field, are_far)).collect()),
        List(item) => List(coarsen(item, are_far)),
        LargeList(item) => LargeList(coarsen(item, are_far)),
        ListView(item) => ListView(coarsen(item, are_far)),
        LargeListView(item) => LargeListView(coarsen(item, are_far)),
        FixedSizeList(item, len) => FixedSizeList(coarsen(item, are_far), *len),
        Map(entries, is_sorted) => Map(coarsen(entries, are_far), *is_sorted),
        leaf => match (are_far.next(), leaf) {
            (Some(true), Timestamp(TimeUnit::Nanosecond, zone)) => {
                Timestamp(TimeUnit::Microsecond, zone.clone())
            }
            _ => leaf.clone(),
        },
    };
    Arc::new(Field::clone(field).with_data_type(data_type))
}
