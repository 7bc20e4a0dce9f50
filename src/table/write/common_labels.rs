//! Lets a merge move a state column's keys, and not its strings.

use std::sync::{Arc, Mutex, PoisonError};

use arrow::array::{ArrayRef, AsArray, DictionaryArray, RecordBatch};
use arrow::datatypes::{DataType, Field, Fields, Schema, SchemaRef, UInt16Type};

use crate::array::{CodedBatch, Interner};
use crate::code::MAX_STATES;
use crate::error::Result;
use crate::file::RowSet;
use crate::log::StateKeyer;
use crate::schema::essence;
use crate::table::folder::store::TableStore;
use crate::table::folder::table_file::OutlinedFile;

/// One set of labels for each column of text or bytes that all of some files store as keys.
#[derive(Default)]
pub(super) struct CommonLabels(Vec<CommonColumn>);

struct CommonColumn {
    position: usize,
    labels: ArrayRef,
    /// It already has every label, so it only looks them up.
    interner: Mutex<Interner>,
}

impl CommonLabels {
    /// For the columns of a schema other than `keys`, by which rows are merged.
    pub(super) async fn of(
        store: &TableStore,
        files: &[&OutlinedFile],
        schema: &Schema,
        keys: &[usize],
    ) -> Result<Self> {
        let is_keyed = |&(position, field): &(usize, &Arc<Field>)| {
            let most_values = files.iter().map(|file| {
                let (column, own) = file.outline.schema.column_with_name(field.name())?;
                let column = file.outline.columns[column];
                (own.data_type() == field.data_type() && column.is_keyed && column.is_coded)
                    .then_some(column.most_values)
            });
            let is_plain = field.dict_is_ordered().is_none() && !keys.contains(&position);
            is_plain
                && matches!(essence(field.data_type()), DataType::Utf8View | DataType::BinaryView)
                && most_values.sum::<Option<usize>>().is_some_and(|most| most < MAX_STATES)
        };
        let columns = schema.fields().iter().enumerate().filter(is_keyed);
        let columns = columns.map(|(position, field)| Ok((position, Interner::new(field.data_type())?)));
        let mut columns = columns.collect::<Result<Vec<_>>>()?;
        for file in files.iter().take(if columns.is_empty() { 0 } else { files.len() }) {
            let stored = store.open(&file.file.object).await?;
            for (position, interner) in &mut columns {
                let column = file.outline.schema.index_of(schema.field(*position).name())?;
                let (labels, _) = stored.walk(column, &RowSet::default()).await?;
                interner.extend(labels.values(), &mut Vec::new())?;
            }
        }
        let column = |(position, interner): (usize, Interner)| {
            Ok(CommonColumn {
                position,
                labels: Arc::clone(interner.labels()?.values()),
                interner: Mutex::new(interner),
            })
        };
        Ok(Self(columns.into_iter().map(column).collect::<Result<_>>()?))
    }

    /// A schema with another type for each of its columns.
    fn retyped(&self, schema: &Schema, data_type: impl Fn(&CommonColumn) -> DataType) -> SchemaRef {
        let mut fields = schema.fields().to_vec();
        for column in &self.0 {
            fields[column.position] =
                Arc::new(Field::clone(&fields[column.position]).with_data_type(data_type(column)));
        }
        Arc::new(Schema::new_with_metadata(Fields::from(fields), schema.metadata().clone()))
    }

    /// The schema of rows that have keys in place of those columns.
    pub(super) fn keyed_schema(&self, schema: &Schema) -> SchemaRef {
        self.retyped(schema, |_| DataType::UInt16)
    }

    /// Undoes [`Self::keyed_schema`], given the schema that it started from.
    pub(super) fn stored_schema(&self, keyed: &Schema, original: &Schema) -> SchemaRef {
        self.retyped(keyed, |column| original.field(column.position).data_type().clone())
    }

    /// Gives each batch of one file in turn keys in place of those columns.
    pub(super) fn keyer(self: &Arc<Self>) -> impl FnMut(CodedBatch) -> Result<CodedBatch> + use<> {
        let shared = Arc::clone(self);
        let mut keyers = Vec::from_iter(self.0.iter().map(|_| StateKeyer::default()));
        move |mut batch| {
            for (column, keyer) in shared.0.iter().zip(&mut keyers) {
                let mut interner = column.interner.lock().unwrap_or_else(PoisonError::into_inner);
                batch.columns[column.position] =
                    keyer.keys(&batch.columns[column.position], &mut interner)?.into();
            }
            Ok(batch)
        }
    }

    /// A batch with dictionaries in place of its keys.
    pub(super) fn restore(&self, batch: &RecordBatch) -> Result<RecordBatch> {
        let mut columns = batch.columns().to_vec();
        for CommonColumn { position, labels, .. } in &self.0 {
            let keys = columns[*position].as_primitive::<UInt16Type>().clone();
            columns[*position] = Arc::new(DictionaryArray::try_new(keys, Arc::clone(labels))?);
        }
        let schema = self.retyped(batch.schema_ref(), |column| columns[column.position].data_type().clone());
        Ok(RecordBatch::try_new(schema, columns)?)
    }
}
