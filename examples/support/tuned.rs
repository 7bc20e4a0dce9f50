//! Parquet as small as its usual settings make it: zstd 3, and each column in the smallest encoding for its type.

use arrow::array::RecordBatch;
use arrow::datatypes::DataType;
use parquet::arrow::ArrowWriter;
use parquet::basic::{Compression, Encoding, ZstdLevel};
use parquet::errors::Result;
use parquet::file::properties::{WriterProperties, WriterPropertiesBuilder};

/// One or more batches as a Parquet file.
pub(crate) fn write(batches: &[RecordBatch], properties: WriterProperties) -> Result<Vec<u8>> {
    let mut writer = ArrowWriter::try_new(Vec::new(), batches[0].schema(), Some(properties))?;
    batches.iter().try_for_each(|batch| writer.write(batch))?;
    writer.into_inner()
}

/// Tries each encoding on each whole column.
pub(crate) fn properties(batches: &[RecordBatch]) -> Result<WriterProperties> {
    let zstd = WriterProperties::builder().set_compression(Compression::ZSTD(ZstdLevel::try_new(3)?));
    let mut tuned = zstd.clone();
    for (column, field) in batches[0].schema_ref().fields().iter().enumerate() {
        let alone = batches.iter().map(|batch| batch.project(&[column])).collect::<Result<Vec<_>, _>>()?;
        let with = |builder: WriterPropertiesBuilder, encoding: Option<Encoding>| {
            let path = || field.name().as_str().into();
            let plain = |builder: WriterPropertiesBuilder, encoding| {
                builder.set_column_dictionary_enabled(path(), false).set_column_encoding(path(), encoding)
            };
            encoding.into_iter().fold(builder, plain)
        };
        let own = match field.data_type() {
            DataType::Float32 | DataType::Float64 => Some(Encoding::BYTE_STREAM_SPLIT),
            other if other.is_string() => Some(Encoding::DELTA_BYTE_ARRAY),
            other => (other.is_integer() || other.is_temporal()).then_some(Encoding::DELTA_BINARY_PACKED),
        };
        let mut smallest = (write(&alone, zstd.clone().build())?.len(), None);
        for encoding in own.into_iter().chain([Encoding::PLAIN]).map(Some) {
            smallest = smallest.min((write(&alone, with(zstd.clone(), encoding).build())?.len(), encoding));
        }
        tuned = with(tuned, smallest.1);
    }
    Ok(tuned.build())
}
