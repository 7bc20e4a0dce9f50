//! Turns batches into rows that can be sorted, and back.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, RecordBatch};
use arrow::compute::cast;
use arrow::datatypes::{Field, Fields, Schema, SchemaRef};

use crate::array::{Interner, Keys, Shaper, value_type};
use crate::error::Result;
use crate::log::sort::{EntityRows, flat_type};

/// The rows of a batch that is not empty, whose entity is in column `by`. Every column is flat.
pub(super) fn flatten(batch: &RecordBatch, by: usize) -> Result<EntityRows> {
    let flat = |column: &ArrayRef| cast(column, flat_type(column.data_type()));
    let mut columns = batch.columns().iter().map(flat).collect::<Result<Vec<_>, _>>()?;
    let entities = columns.remove(by);
    EntityRows::new(&[&entities.into()], batch.num_rows(), columns)
}

/// A categorical comes back from it as a dictionary of its categories, and any other dictionary as its values.
pub(super) struct Flattener {
    pub(super) schema: SchemaRef,
    /// The column that is the entity.
    pub(super) by: usize,
    /// The categories of each categorical column, in their order, for as long as they can be labels.
    categories: Vec<Option<Interner>>,
}

impl Flattener {
    /// Ordered dictionaries are categoricals, and so are the others if it `keeps_categories`.
    pub(super) fn new(schema: SchemaRef, by: usize, keeps_categories: bool) -> Self {
        let categories = schema.fields().iter().map(|field| {
            let is_categorical =
                field.dict_is_ordered().is_some_and(|is_ordered| is_ordered || keeps_categories);
            Interner::new(field.data_type()).ok().filter(|_| is_categorical)
        });
        Self { categories: categories.collect(), schema, by }
    }

    /// Whether it must see every row before it restores any.
    #[cfg(feature = "datafusion")]
    pub(super) fn has_categoricals(&self) -> bool {
        self.categories.iter().any(Option::is_some)
    }

    /// Does what [`flatten`] does, and remembers the categories.
    pub(super) fn flatten(&mut self, batch: &RecordBatch) -> Result<EntityRows> {
        for (column, categories) in batch.columns().iter().zip(&mut self.categories) {
            let known = |interner: &mut Interner| interner.extend(column, &mut Vec::new()).is_ok();
            *categories = categories.take().and_then(|mut interner| known(&mut interner).then_some(interner));
        }
        flatten(batch, self.by)
    }

    /// Undoes [`Self::flatten`].
    pub(super) fn restore(&mut self, mut rows: EntityRows) -> Result<RecordBatch> {
        rows.columns.insert(self.by, rows.entity_values(0).expand()?);
        let mut fields = Vec::new();
        let mut columns = Vec::<ArrayRef>::new();
        for ((flat, field), categories) in
            rows.columns.iter().zip(self.schema.fields()).zip(&mut self.categories)
        {
            // A cast of a slice would check the offsets of all that it is a slice of.
            let mut column =
                cast(&arrow::compute::concat(&[flat, &flat.slice(0, 0)])?, value_type(field.data_type()))?;
            if let Some(interner) = categories {
                let mut keys = Vec::new();
                interner.extend(&column, &mut keys)?;
                let labels = interner.labels()?;
                column = Shaper::new(&labels, &Shaper::narrowest_dictionary(&labels))?
                    .shape(Keys::Wide(keys.into()))?;
            }
            fields.push(Field::new(field.name(), column.data_type().clone(), true));
            columns.push(column);
        }
        Ok(RecordBatch::try_new(Arc::new(Schema::new(Fields::from(fields))), columns)?)
    }
}
