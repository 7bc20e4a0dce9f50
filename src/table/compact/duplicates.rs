//! Finds the rows of a table that agree with an earlier one in some columns.

use std::sync::Arc;

use arrow::array::AsArray;
use arrow::buffer::BooleanBuffer;
use arrow::datatypes::{DataType, Field, Fields, Int64Type, Schema};
use datafusion::execution::TaskContext;
use futures::TryStreamExt;

use crate::WriteOptions;
use crate::array::value_type;
use crate::error::{Error, Result};
use crate::file::{ARRIVAL, column_index};
use crate::log::{Batches, TableSorter};
use crate::table::folder::arrival::arrival_field;
use crate::table::folder::blocking::blocking;
use crate::table::folder::change::Directory;
use crate::table::folder::contents::TableContents;
use crate::table::pool::workspace;
use crate::table::progress::progress_bar;
use crate::table::write::{Marks, TieCounter, scan_of};

const ROW: &str = "__walkstore_row";

/// A bit for each row of each file that has such a row. NULL agrees with NULL.
pub(super) async fn find_duplicates(
    directory: &Directory,
    table: &TableContents,
    columns: &[String],
    context: &TaskContext,
) -> Result<Vec<Option<BooleanBuffer>>> {
    let marks = Marks::new(&table.files);
    if columns.is_empty() {
        return Ok(marks.finish());
    }
    let mut columns = columns.to_vec();
    columns.sort();
    columns.dedup();
    let numbers = vec![arrival_field(), Arc::new(Field::new(ROW, DataType::Int64, false))];
    let scan = scan_of(directory, table.files.iter(), Arc::new(key_schema(table, &columns)?), numbers)?;
    let schema = scan.reading.output_schema()?;
    // The sort is stable, so rows that arrived together stay in table order.
    let order = WriteOptions::new().with_sorted_by(columns.iter().map(String::as_str).chain([ARRIVAL]));
    let sorter = TableSorter::new(&schema, &order, &workspace(context, "the search for duplicates"))?;
    let Some(mut sorter) = sorter else { return Ok(marks.finish()) };

    let progress = progress_bar(&directory.config, "finding duplicates", table.rows());
    let mut batches = scan.coded(0, context)?;
    while let Some(batch) = batches.try_next().await? {
        progress(batch.rows as u64);
        let batch = batch.expand(&schema)?;
        sorter = blocking(move || sorter.push(&batch).map(|()| sorter)).await??;
    }
    blocking(move || mark_repeats(sorter.finish().1, columns.len(), marks)).await?
}

/// The columns to compare, which files or their folders may hold.
fn key_schema(table: &TableContents, columns: &[String]) -> Result<Schema> {
    let stored = table.stored_schema()?;
    let field = |name: &String| {
        let is_folder = table.files.iter().any(|own| own.file.folder_value(name).is_some());
        let data_type = match column_index(&stored, name) {
            Err(_) if is_folder => &DataType::Utf8,
            column => value_type(stored.field(column?).data_type()),
        };
        Ok(Field::new(name, data_type.clone(), true))
    };
    let fields = columns.iter().map(field).collect::<Result<Fields>>()?;
    for own in table.files.iter().filter(|own| own.outline.rows > 0) {
        let has = |name: &String| {
            own.outline.schema.index_of(name).is_ok() || own.file.folder_value(name).is_some()
        };
        if let Some(column) = columns.iter().find(|column| !has(column)) {
            let name = &own.name;
            return Err(Error::invalid(format_args!(
                "{name} has no column {column:?}, so rows that differ would count as one"
            )));
        }
    }
    Ok(Schema::new(fields))
}

/// Marks each of some sorted rows that has the keys of the one before. The keys come first, and its number last.
fn mark_repeats(sorted: Batches, keys: usize, mut marks: Marks) -> Result<Vec<Option<BooleanBuffer>>> {
    let mut ranker = TieCounter::default();
    for batch in sorted {
        let batch = batch?;
        let ranks = ranker.ranks(batch.columns()[..keys].iter())?;
        let numbers = batch.column(keys + 1).as_primitive::<Int64Type>().values().iter();
        marks.mark(numbers.zip(ranks.values()).filter(|&(_, &rank)| rank > 0).map(|(&number, _)| number))?;
    }
    Ok(marks.finish())
}
