//! Writes a log of two days and asks it a funnel with a condition, without DataFusion.
//!
//! cargo run --no-default-features --example funnel

use std::error::Error;
use std::path::Path;

use arrow::array::{Float64Array, RecordBatch, StringArray, record_batch};
use arrow::compute::and;
use arrow::compute::kernels::cmp::{eq, gt};
use arrow::datatypes as arrow_schema;
use arrow::util::display::array_value_to_string;
use walkstore::WriteOptions;
use walkstore::log::{Log, LogWriter, Query, Step};

fn write(path: &Path, events: &RecordBatch) -> walkstore::Result<()> {
    let options = WriteOptions::new().with_entity("user").with_time("ts");
    let mut writer = LogWriter::create(path, events.schema(), &options)?;
    writer.write(events)?;
    writer.finish()
}

/// Who viewed a product of over 50 and bought it within a day? Returns a line for each such view's user and product.
fn dear_purchases() -> Result<Vec<String>, Box<dyn Error>> {
    let monday = record_batch!(
        ("user", Int32, [2, 1, 1]),
        ("ts", Utf8, ["2026-01-05 09:00:00", "2026-01-05 23:50:00", "2026-01-05 23:40:00"]),
        ("event", Utf8, ["view", "view", "view"]),
        ("product", Utf8, ["kettle", "kettle", "tea"]),
        ("price", Float64, [80.0, 80.0, 4.5])
    )?;
    let tuesday = record_batch!(
        ("user", Int32, [1, 2]),
        ("ts", Utf8, ["2026-01-06 00:10:00", "2026-01-06 08:00:00"]),
        ("event", Utf8, ["buy", "buy"]),
        ("product", Utf8, ["kettle", "tea"]),
        ("price", Float64, [75.0, 4.5])
    )?;
    let folder = tempfile::tempdir()?;
    let paths = ["monday.walk", "tuesday.walk"].map(|name| folder.path().join(name));
    write(&paths[0], &monday)?;
    write(&paths[1], &tuesday)?;

    let dear_view = Step::when(["event", "price"], |columns| {
        let is_view = eq(&columns[0], &StringArray::new_scalar("view"))?;
        and(&is_view, &gt(&columns[1], &Float64Array::new_scalar(50.0))?)
    });
    let funnel = Query::funnel("event", [dear_view, Step::label("buy")])
        .with_within("1 day")
        .with_by(["user", "product"])
        .with_keep(["price"])
        .with_columns(["user", "product", "reached", "price"]);

    let mut lines = Vec::new();
    for batch in Log::open(&paths)?.ask(&funnel)? {
        let batch = batch?;
        for row in 0..batch.num_rows() {
            let values = batch.columns().iter().map(|column| array_value_to_string(column, row));
            lines.push(values.collect::<Result<Vec<_>, _>>()?.join(" "));
        }
    }
    Ok(lines)
}

fn main() -> Result<(), Box<dyn Error>> {
    println!("user product reached price");
    dear_purchases()?.iter().for_each(|line| println!("{line}"));
    Ok(())
}

#[test]
fn only_the_first_user_buys_what_they_viewed() {
    assert_eq!(dear_purchases().unwrap(), ["1 kettle 2 [80.0, 75.0]", "2 kettle 1 [80.0]"]);
}
