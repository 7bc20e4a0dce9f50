//! Deals rows out to the folders of their partitions, and to the files of their periods.

use std::collections::HashMap;
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, RecordBatch, UInt32Array};
use arrow::compute::{cast, partition, take_record_batch};
use arrow::datatypes::{DataType, Schema};
use arrow::row::{RowConverter, SortField};
use datafusion::common::{ScalarValue, exec_err, plan_err};
use datafusion::error::Result;

use crate::array::value_type;
use crate::error::Place;
use crate::file::column_index;
use crate::schema::{Conversion, convert};
use crate::table::folder::partitions::folder_name;
use crate::table::folder::period::Period;

/// The rows that one file of a write gets.
#[derive(Clone, Debug, Default, Eq, Ord, PartialEq, PartialOrd)]
pub(super) struct Partition {
    /// A folder's name for each partition column.
    pub(super) folders: Vec<String>,
    /// The number of their period, unless they have no time or the table is not cut by that.
    period: Option<i32>,
}

pub(super) type PartitionRows = (Partition, RecordBatch);

pub(super) struct Partitioner {
    /// The name and the position of each partition column, and the type that its folders spell.
    columns: Vec<(String, usize, DataType)>,
    /// The period to cut by, and the position of the time among the stored columns.
    period: Option<(Period, usize)>,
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
        Ok(Self { columns: partitions.iter().map(column).collect::<Result<_>>()?, period: None })
    }

    pub(super) fn cut_by(&mut self, period: Period, time: usize) {
        self.period = Some((period, time));
    }

    /// Splits `stored` by the partition columns of `whole`, which has the same rows. The rows keep their order.
    pub(super) fn split(&self, whole: &RecordBatch, stored: RecordBatch) -> Result<Vec<PartitionRows>> {
        if self.columns.is_empty() && self.period.is_none() {
            return Ok(Vec::from_iter((stored.num_rows() > 0).then(|| (Partition::default(), stored))));
        }
        let values = self
            .columns
            .iter()
            .map(|(name, position, spelled)| values(name, whole.column(*position), spelled));
        let mut values = values.collect::<Result<Vec<_>>>()?;
        let periods = self.period.map(|(period, time)| period.numbers(stored.column(time))).transpose()?;
        values.extend(periods.clone().map(|periods| Arc::new(periods) as ArrayRef));
        let fields = values.iter().map(|values| SortField::new(values.data_type().clone())).collect();
        let keys = RowConverter::new(fields)?.convert_columns(&values)?;
        let mut groups = HashMap::<_, Vec<u32>>::new();
        for run in partition(&values)?.ranges() {
            groups.entry(keys.row(run.start)).or_default().extend(run.map(|row| row as u32));
        }
        let part = |rows: Vec<u32>| {
            let first = rows[0] as usize;
            let folders = self.columns.iter().zip(&values).map(|((name, ..), values)| {
                folder_name(name, &ScalarValue::try_from_array(values, first)?.to_string())
            });
            let period = periods
                .as_ref()
                .filter(|periods| periods.is_valid(first))
                .map(|periods| periods.value(first));
            let partition = Partition { folders: folders.collect::<Result<_>>()?, period };
            let is_whole = rows.len() == stored.num_rows();
            Ok((
                partition,
                if is_whole { stored.clone() } else { take_record_batch(&stored, &UInt32Array::from(rows))? },
            ))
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
