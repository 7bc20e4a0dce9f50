//! Writes batches as a table, as CSV or as JSON.

use std::io::Write;

use anyhow::Result;
use arrow::array::{Array, RecordBatch};
use arrow::datatypes::{DataType, Schema};
use arrow::json::writer::{JsonArray, JsonFormat, LineDelimited, WriterBuilder};
use arrow::util::display::{ArrayFormatter, FormatOptions};
use clap::{Args, ValueEnum};
use walkstore::engine::Batches;
use walkstore::export::spell_out_far_times;
use walkstore::import::spell_out_walks;

use crate::terminal;

#[derive(Clone, Copy, Default, Eq, PartialEq, ValueEnum)]
pub(crate) enum Format {
    /// Aligned columns, with control characters escaped
    #[default]
    Table,
    /// A header and exact values; NULL is an empty field, and the empty string is ""
    Csv,
    /// An array of objects
    Json,
    /// One object on each line
    Jsonl,
}

#[derive(Args, Clone, Copy, Default)]
pub(crate) struct CsvOptions {
    /// In CSV, put an apostrophe before text that a spreadsheet would run as a formula, such as =1+1
    #[arg(long)]
    escape_formulas: bool,
}

pub(crate) fn write(
    format: Format,
    csv: CsvOptions,
    schema: &Schema,
    batches: Batches,
    out: &mut impl Write,
) -> Result<()> {
    let is_for_people = format == Format::Table;
    let batches =
        Box::new(batches.map(move |batch| spell_out_far_times(spell_out_walks(batch?, is_for_people)?)));
    match format {
        Format::Table => write_table(schema, batches, out),
        Format::Csv => write_csv(csv, schema, batches, out),
        Format::Json => write_json::<JsonArray>(batches, out).and_then(|()| Ok(writeln!(out)?)),
        Format::Jsonl => write_json::<LineDelimited>(batches, out),
    }
}

/// The text of each value of an array, or `None` for NULL.
pub(crate) fn cells(array: &dyn Array) -> Result<impl Iterator<Item = Result<Option<String>>>> {
    const OPTIONS: FormatOptions<'_> = FormatOptions::new().with_null("NULL");
    let formatter = ArrayFormatter::try_new(array, &OPTIONS)?;
    let nulls = array.logical_nulls();
    Ok((0..array.len()).map(move |row| {
        let is_null = nulls.as_ref().is_some_and(|nulls| nulls.is_null(row));
        Ok((!is_null).then(|| formatter.value(row).try_to_string()).transpose()?)
    }))
}

fn for_each_row(batch: &RecordBatch, mut visit: impl FnMut(Vec<Option<String>>) -> Result<()>) -> Result<()> {
    let mut columns = batch.columns().iter().map(|column| cells(column)).collect::<Result<Vec<_>>>()?;
    (0..batch.num_rows())
        .try_for_each(|_| visit(columns.iter_mut().filter_map(Iterator::next).collect::<Result<_>>()?))
}

fn is_numeric(data_type: &DataType) -> bool {
    match data_type {
        DataType::Dictionary(_, values) => values.is_numeric(),
        other => other.is_numeric(),
    }
}

fn write_table(schema: &Schema, batches: Batches, out: &mut impl Write) -> Result<()> {
    let mut rows = Vec::new();
    for batch in batches {
        for_each_row(&batch?, |row| {
            rows.push(row.into_iter().map(|cell| cell.unwrap_or_else(|| "NULL".to_owned())).collect());
            Ok(())
        })?;
    }
    let header: Vec<_> = schema.fields().iter().map(|field| field.name()).collect();
    Ok(writeln!(
        out,
        "{}",
        terminal::table(&header, rows, |column| is_numeric(schema.field(column).data_type()))
    )?)
}

/// Arrow's CSV writer refuses nested values and cannot tell NULL from the empty string, so fields are
/// written here.
fn write_csv(options: CsvOptions, schema: &Schema, batches: Batches, out: &mut impl Write) -> Result<()> {
    let mut write_row = |row: Vec<Option<String>>, is_text: &dyn Fn(usize) -> bool| {
        let fields = row.into_iter().enumerate().map(|(column, cell)| {
            let Some(mut text) = cell else { return String::new() };
            if options.escape_formulas
                && is_text(column)
                && text.trim_start_matches(' ').starts_with(['=', '+', '-', '@', '\t', '\r', '\n'])
            {
                text.insert(0, '\'');
            }
            if text.is_empty() || text.contains(['"', ',', ';', '|', '\t', '\r', '\n']) {
                format!("\"{}\"", text.replace('"', "\"\""))
            } else {
                text
            }
        });
        let line = fields.collect::<Vec<_>>().join(",");
        // Readers skip a blank line, and the row would be lost.
        Ok(writeln!(out, "{}", if line.is_empty() { "\"\"" } else { &line })?)
    };
    write_row(schema.fields().iter().map(|field| Some(field.name().clone())).collect(), &|_| true)?;
    for batch in batches {
        for_each_row(&batch?, |row| write_row(row, &|column| !is_numeric(schema.field(column).data_type())))?;
    }
    Ok(())
}

fn write_json<F: JsonFormat>(batches: Batches, out: &mut impl Write) -> Result<()> {
    // Arrow hides the kind of an I/O error, so its writer fills a buffer and the buffer is written here.
    let mut writer = WriterBuilder::new().with_explicit_nulls(true).build::<_, F>(Vec::new());
    for batch in batches {
        writer.write(&batch?)?;
        out.write_all(&std::mem::take(writer.get_mut()))?;
    }
    writer.finish()?;
    Ok(out.write_all(&writer.into_inner())?)
}
