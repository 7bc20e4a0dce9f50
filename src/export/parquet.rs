//! Writes a Parquet file.

use std::io::Write;
use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::{Schema, SchemaRef};
use parquet::arrow::arrow_writer::{
    ArrowColumnWriter, ArrowRowGroupWriterFactory, ArrowWriterOptions, compute_leaves,
};
use parquet::arrow::{ArrowSchemaConverter, ArrowWriter, add_encoded_arrow_schema_to_metadata};
use parquet::file::properties::{EnabledStatistics, WriterPropertiesBuilder};
use parquet::file::writer::SerializedFileWriter;

use super::categories::{Categories, has_categories};
use super::types::{leaves, parquet_schema, recorded_schema, storable_schema};
use crate::error::{Place, Result};
use crate::schema::{Conversion, convert};

/// A row group is written out once it takes this much memory.
const GROUP_BYTES: usize = 128 << 20;

/// Writes batches as Parquet, in types that pyarrow, polars and DuckDB read as the same values.
pub struct ParquetWriter<W: Write + Send> {
    file: SerializedFileWriter<W>,
    factory: ArrowRowGroupWriterFactory,
    schema: SchemaRef,
    /// For each leaf, its writer in the open row group if there is one, and its categories if it has those instead.
    writers: Vec<ArrowColumnWriter>,
    categories: Vec<Option<Categories>>,
    /// The rows so far, and those of them in the open row group.
    rows: usize,
    open_rows: usize,
}

impl<W: Write + Send> ParquetWriter<W> {
    /// Starts a file. It fails on a column that Parquet cannot hold.
    pub fn new(sink: W, schema: &Schema, properties: WriterPropertiesBuilder) -> Result<Self> {
        let recorded = recorded_schema(schema);
        let schema = Arc::new(storable_schema(schema)?);
        let mut properties = match schema.fields().iter().any(|field| has_categories(field)) {
            // A reader takes either all columns to have a page index, or none.
            true => properties
                .set_statistics_enabled(EnabledStatistics::Chunk)
                .set_offset_index_disabled(true)
                .build(),
            false => properties.build(),
        };
        add_encoded_arrow_schema_to_metadata(&recorded, &mut properties);
        let columns = parquet_schema(
            &schema,
            ArrowSchemaConverter::new().with_coerce_types(properties.coerce_types()),
        )?;
        let are_categories =
            schema.fields().iter().flat_map(|field| leaves(field).into_iter().map(|_| has_categories(field)));
        let categories = are_categories
            .zip(columns.columns())
            .map(|(has, column)| has.then(|| Categories::new(Arc::clone(column))));
        let categories = categories.collect();
        let options = ArrowWriterOptions::new()
            .with_properties(properties)
            .with_parquet_schema(columns)
            .with_skip_arrow_metadata(true);
        let (file, factory) = ArrowWriter::try_new_with_options(sink, Arc::clone(&schema), options)?
            .into_serialized_writer()?;
        Ok(Self { file, factory, schema, writers: Vec::new(), categories, rows: 0, open_rows: 0 })
    }

    /// Adds rows.
    pub fn write(&mut self, batch: &RecordBatch) -> Result<()> {
        let most = self.file.properties().max_row_group_row_count().unwrap_or(usize::MAX);
        let mut done = 0;
        while done < batch.num_rows() {
            let rows = batch.slice(done, (batch.num_rows() - done).min(most - self.open_rows));
            self.add(&rows)?;
            done += rows.num_rows();
            if self.open_rows == most || self.memory_bytes() >= GROUP_BYTES {
                self.end_group()?;
            }
        }
        Ok(())
    }

    fn add(&mut self, batch: &RecordBatch) -> Result<()> {
        if self.open_rows == 0 {
            self.writers = self.factory.create_column_writers(self.file.flushed_row_groups().len())?;
        }
        let mut leaves = self.writers.iter_mut().zip(&mut self.categories);
        for (field, column) in self.schema.fields().iter().zip(batch.columns()) {
            let mut write = || {
                let column = convert(column, field.data_type(), Conversion::Exact, |row| self.rows + row)?;
                compute_leaves(field, &column)?.iter().zip(&mut leaves).try_for_each(|(leaf, writers)| {
                    match writers {
                        (_, Some(categories)) => categories.write(&column),
                        (writer, None) => Ok(writer.write(leaf)?),
                    }
                })
            };
            write().at(|| format!("column {:?}", field.name()))?;
        }
        self.rows += batch.num_rows();
        self.open_rows += batch.num_rows();
        Ok(())
    }

    pub(super) fn memory_bytes(&self) -> usize {
        let categories = self.categories.iter().flatten().map(Categories::memory_bytes);
        self.writers.iter().map(ArrowColumnWriter::memory_size).chain(categories).sum()
    }

    fn end_group(&mut self) -> Result<()> {
        let mut group = self.file.next_row_group()?;
        for (writer, categories) in self.writers.drain(..).zip(&mut self.categories) {
            match categories {
                Some(categories) => categories.append_to(&mut group)?,
                None => writer.close()?.append_to_row_group(&mut group)?,
            }
        }
        self.open_rows = 0;
        Ok(group.close().map(drop)?)
    }

    pub(super) fn sink(&mut self) -> &mut W {
        self.file.inner_mut()
    }

    /// Ends the file.
    pub fn finish(mut self) -> Result<W> {
        if self.open_rows > 0 {
            self.end_group()?;
        }
        Ok(self.file.into_inner()?)
    }
}

impl<W: Write + Send> std::fmt::Debug for ParquetWriter<W> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("ParquetWriter").field("schema", &self.schema).finish_non_exhaustive()
    }
}
