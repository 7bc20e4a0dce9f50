//! What the planner can know of a file without reading its rows.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, BooleanArray};
use arrow::compute::{SortOptions, filter};
use arrow::datatypes::{DataType, Schema};
use datafusion::common::stats::Precision;
use datafusion::common::{ColumnStatistics, ScalarValue, Statistics};
use datafusion::error::Result;
use datafusion::functions_aggregate::min_max::{MaxAccumulator, MinAccumulator};
use datafusion::logical_expr::Accumulator;
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_expr::{LexOrdering, PhysicalSortExpr};

use super::names::{merged_generation, name_of};
use super::outline::Outline;
use super::store::StoredFile;
use super::table_file::OutlinedFile;
use crate::array::value_type;
use crate::file::{RowSet, ZoneDetail};
use crate::schema::essence;

/// The one order that files record.
pub(crate) const ASCENDING: SortOptions = SortOptions { descending: false, nulls_first: false };

/// The position in a file of a table's column, if the file holds it in some form of the table's type.
pub(crate) fn stored_column(stored: &Schema, schema: &Schema, column: usize) -> Option<usize> {
    let wanted = schema.field(column);
    let (index, field) = stored.column_with_name(wanted.name())?;
    (essence(field.data_type()) == essence(wanted.data_type())).then_some(index)
}

/// The statistics of a file read as `schema`. Only `columns` get any.
pub(crate) async fn file_statistics(
    stored: &StoredFile,
    schema: &Schema,
    columns: &[usize],
) -> Result<Statistics> {
    let mut statistics = Statistics::new_unknown(schema);
    statistics.num_rows = Precision::Exact(stored.file.footer.rows);
    for &column in columns {
        if let Some(index) = stored_column(&stored.file.footer.schema, schema, column) {
            statistics.column_statistics[column] =
                column_statistics(stored, index, schema.field(column).data_type()).await?;
        }
    }
    Ok(statistics)
}

async fn column_statistics(
    stored: &StoredFile,
    column: usize,
    data_type: &DataType,
) -> Result<ColumnStatistics> {
    let mut statistics = ColumnStatistics::new_unknown();
    if let Some((values, counts)) = state_counts(stored, column).await? {
        let nulls = (0..values.len()).filter(|&state| values.is_null(state)).map(|state| counts[state]).sum();
        statistics.null_count = Precision::Exact(nulls);
        [statistics.min_value, statistics.max_value] = extremes([&values; 2], data_type)?;
    } else if let Some(zones) = stored.zones(column, ZoneDetail::Groups).await?
        && zones.rows.iter().map(|rows| rows.len()).sum::<usize>() == stored.file.footer.rows
    {
        if zones.nulls.null_count() == 0 {
            statistics.null_count = Precision::Exact(
                zones.nulls.values().iter().fold(0, |sum, &n| sum.saturating_add(n as usize)),
            );
        }
        if zones.exact && zones.least.logical_null_count() + zones.greatest.logical_null_count() == 0 {
            [statistics.min_value, statistics.max_value] =
                extremes([&zones.least, &zones.greatest], data_type)?;
        }
    }
    Ok(statistics)
}

/// The least of one array and the greatest of another.
fn extremes([least, greatest]: [&ArrayRef; 2], data_type: &DataType) -> Result<[Precision<ScalarValue>; 2]> {
    // `min` and `max` of a dictionary have the type of its values, so its statistics could not answer them.
    if least.null_count() == least.len() || value_type(data_type) != data_type {
        return Ok([Precision::Absent, Precision::Absent]);
    }
    let extreme = |accumulator: &mut dyn Accumulator, values: &ArrayRef| -> Result<_> {
        accumulator.update_batch(std::slice::from_ref(values))?;
        Ok(Precision::Exact(accumulator.evaluate()?.cast_to(data_type)?))
    };
    Ok([
        extreme(&mut MinAccumulator::try_new(least.data_type())?, least)?,
        extreme(&mut MaxAccumulator::try_new(greatest.data_type())?, greatest)?,
    ])
}

/// The values that rows of a column have and the number of rows with each, if the file records them.
pub(crate) async fn state_counts(
    stored: &StoredFile,
    column: usize,
) -> Result<Option<(ArrayRef, Vec<usize>)>> {
    if !stored.file.footer.columns[column].is_counted() {
        return Ok(None);
    }
    let Some(counts) = stored.counts(column).await? else { return Ok(None) };
    let (labels, _) = stored.walk(column, &RowSet::default()).await?;
    let used: BooleanArray = counts.iter().map(|&count| Some(count > 0)).collect();
    Ok(Some((filter(labels.values(), &used)?, counts.iter().copied().filter(|&count| count > 0).collect())))
}

/// The leading columns of `schema` that all these files are sorted by.
pub(crate) fn common_ordering<'a>(
    files: impl Iterator<Item = &'a Outline> + Clone,
    schema: &Schema,
) -> Option<LexOrdering> {
    let first = files.clone().next()?;
    let keys = first.sorted_by.iter().enumerate().map_while(|(rank, &index)| {
        let name = first.schema.field(index).name();
        let column = schema.index_of(name).ok()?;
        let agrees = |file: &Outline| {
            stored_column(&file.schema, schema, column)
                .is_some_and(|index| file.sorted_by.get(rank) == Some(&index))
        };
        files
            .clone()
            .all(agrees)
            .then(|| PhysicalSortExpr::new(Arc::new(Column::new(name, column)), ASCENDING))
    });
    LexOrdering::new(keys)
}

/// The orders that every file is in: those that a table `declared`, and then the one that its files record.
///
/// A declaration is a promise about the files that the user has written. It says nothing of those that were made of
/// others, which record any order that they have, nor of a file that records a different one.
pub(crate) fn file_orders(
    declared: Vec<LexOrdering>,
    files: &[OutlinedFile],
    schema: &Schema,
) -> Vec<LexOrdering> {
    let may_be_in = |order: &LexOrdering, OutlinedFile { file, outline, .. }: &OutlinedFile| {
        let is_stored = |key: &&PhysicalSortExpr| {
            key.expr.downcast_ref::<Column>().is_none_or(|column| column.index() < schema.fields().len())
        };
        let agrees = |(key, &own): (&PhysicalSortExpr, &usize)| {
            let column = key.expr.downcast_ref::<Column>().filter(|_| key.options == ASCENDING);
            column.is_some_and(|column| column.name() == outline.schema.field(own).name())
        };
        merged_generation(name_of(file.path())).is_none()
            && order.iter().filter(is_stored).zip(&outline.sorted_by).all(agrees)
    };
    let trusted = declared.into_iter().filter(|order| files.iter().all(|file| may_be_in(order, file)));
    trusted.chain(common_ordering(files.iter().map(|file| &*file.outline), schema)).collect()
}
