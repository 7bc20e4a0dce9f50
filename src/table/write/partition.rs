//! Deals rows out to the folders of their partitions.

use std::collections::HashMap;

use arrow::array::{ArrayRef, RecordBatch, UInt32Array};
use arrow::compute::{cast, take_record_batch};
use arrow::datatypes::{DataType, Schema};
use arrow::row::{RowConverter, SortField};
use datafusion::common::{ScalarValue, exec_err, plan_err};
use datafusion::error::Result;

use crate::array::value_type;
use crate::error::Place;
use crate::file::column_index;
use crate::schema::{Conversion, convert};
use crate::table::folder::partitions::folder_name;

/// The rows of one partition, and the path to its folder from the table's.
pub(super) type PartitionRows = (Vec<String>, RecordBatch);

pub(super) struct Partitioner {
    /// The name and the position of each partition column, and the type that its folders spell.
    columns: Vec<(String, usize, DataType)>,
    converter: RowConverter,
}

impl Partitioner {
    pub(super) fn new(schema: &Schema, partitions: &[String]) -> Result<Self> {
        let column = |name: &String| {
            let position = column_index(schema, name)?;
            let spelled = match value_type(schema.field(position).data_type()) {
                DataType::Date32 | DataType::Date64 => DataType::Date32,
                plain if plain.is_string() || plain.is_integer() || plain.is_floating() => plain.clone(),
                plain @ (DataType::Boolean | DataType::Null) => plain.clone(),
                other => {
                    return plan_err!(
                        "partition column {name:?} is {other}; cast it to text, a number or a date"
                    );
                }
            };
            Ok((name.clone(), position, spelled))
        };
        let columns = partitions.iter().map(column).collect::<Result<Vec<_>>>()?;
        let fields = columns.iter().map(|(.., spelled)| SortField::new(spelled.clone())).collect();
        Ok(Self { converter: RowConverter::new(fields)?, columns })
    }

    /// Splits `stored` by the partition columns of `whole`, which has the same rows. The rows keep their order.
    pub(super) fn split(&self, whole: &RecordBatch, stored: RecordBatch) -> Result<Vec<PartitionRows>> {
        if self.columns.is_empty() {
            return Ok(Vec::from_iter((stored.num_rows() > 0).then(|| (Vec::new(), stored))));
        }
        let values = self
            .columns
            .iter()
            .map(|(name, position, spelled)| values(name, whole.column(*position), spelled));
        let values = values.collect::<Result<Vec<_>>>()?;
        let keys = self.converter.convert_columns(&values)?;
        let mut groups = HashMap::<_, Vec<u32>>::new();
        (0..).zip(&keys).for_each(|(row, key)| groups.entry(key).or_default().push(row));
        let part = |rows: Vec<u32>| {
            let folders = self.columns.iter().zip(&values).map(|((name, ..), values)| {
                folder_name(name, &ScalarValue::try_from_array(values, rows[0] as usize)?.to_string())
            });
            Ok((folders.collect::<Result<_>>()?, take_record_batch(&stored, &UInt32Array::from(rows))?))
        };
        // Two keys can have one folder, as every NaN does.
        let mut groups = Vec::from_iter(groups.into_values());
        groups.sort_unstable_by_key(|rows| rows[0]);
        groups.into_iter().map(part).collect()
    }
}

fn values(name: &str, column: &ArrayRef, spelled: &DataType) -> Result<ArrayRef> {
    if column.logical_null_count() > 0 {
        return exec_err!("partition column {name:?} has a NULL; give it a value with coalesce");
    }
    let plain = cast(column, value_type(column.data_type()))?;
    Ok(convert(&plain, spelled, Conversion::Exact, |row| row).at(|| format!("partition column {name:?}"))?)
}
