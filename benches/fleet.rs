//! Times SQL on a log of devices, stored as `.walk` and as Parquet, and prints a Markdown table.
//!
//! `cargo bench --bench fleet -- FILE.parquet`
//!
//! The file has the columns `device`, `ts` and `state`, and is sorted by the first two. Each time is the best of
//! several warm runs, planning included. Parquet's is also the best over several settings.

use std::error::Error;
use std::fs::File;
use std::sync::Arc;
use std::time::Instant;

use arrow::array::{RecordBatch, RecordBatchReader};
use arrow::util::display::array_value_to_string;
use datafusion::logical_expr::col;
use datafusion::prelude::{ParquetReadOptions, SessionConfig, SessionContext};
use parquet::arrow::arrow_reader::ParquetRecordBatchReaderBuilder;
use walkstore::table::WalkTable;
use walkstore::{FileWriter, WriteOptions};

type Result<T> = std::result::Result<T, Box<dyn Error>>;

fn rows_of(batches: &[RecordBatch]) -> Result<Vec<Vec<String>>> {
    let mut rows = Vec::new();
    for batch in batches {
        for row in 0..batch.num_rows() {
            let cells = batch.columns().iter().map(|column| array_value_to_string(column, row));
            rows.push(cells.collect::<std::result::Result<_, _>>()?);
        }
    }
    rows.sort();
    Ok(rows)
}

/// The milliseconds of the quickest run in any of the sessions, and the answer.
async fn time(sessions: &[SessionContext], query: &str) -> Result<(f64, Vec<Vec<String>>)> {
    let (mut best, mut answer) = (f64::MAX, Vec::new());
    for ctx in sessions {
        let began = Instant::now();
        for run in 0..100 {
            let start = Instant::now();
            answer = ctx.sql(query).await?.collect().await?;
            best = best.min(1e3 * start.elapsed().as_secs_f64());
            if run > 0 && began.elapsed().as_millis() > 700 {
                break;
            }
        }
    }
    Ok((best, rows_of(&answer)?))
}

async fn parquet_sessions(path: &str) -> Result<Vec<SessionContext>> {
    let mut sessions = Vec::new();
    for (pushdown, sorted) in [(false, false), (true, false), (true, true)] {
        let config = SessionConfig::new()
            .set_bool("datafusion.execution.parquet.pushdown_filters", pushdown)
            .set_bool("datafusion.execution.parquet.reorder_filters", pushdown);
        let order = sorted.then(|| ["device", "ts"].map(|name| col(name).sort(true, false)).to_vec());
        let ctx = SessionContext::new_with_config(config);
        ctx.register_parquet("t", path, ParquetReadOptions::new().file_sort_order(Vec::from_iter(order)))
            .await?;
        sessions.push(ctx);
    }
    Ok(sessions)
}

async fn walk_session(path: &str, strings: &str) -> Result<[SessionContext; 1]> {
    let ctx = SessionContext::new();
    walkstore::table::register(&ctx)?;
    ctx.sql(&format!("SET walk.strings = '{strings}'")).await?;
    ctx.register_table("t", Arc::new(WalkTable::open(&ctx.state(), path).await?.with_row_id("row_id")?))?;
    Ok([ctx])
}

fn pack(from: &str, to: &str, options: &WriteOptions) -> Result<()> {
    let reader =
        ParquetRecordBatchReaderBuilder::try_new(File::open(from)?)?.with_batch_size(8192).build()?;
    let mut writer = FileWriter::create(to, reader.schema(), options)?;
    for batch in reader {
        writer.write(&batch?)?;
    }
    Ok(writer.finish().map(drop)?)
}

#[tokio::main]
async fn main() -> Result<()> {
    let Some(path) = std::env::args().skip(1).find(|argument| argument != "--bench") else {
        eprintln!("fleet: skipped, as no file was given");
        return Ok(());
    };
    let folder = tempfile::tempdir()?;
    let [plain, sorted] =
        ["plain.walk", "sorted.walk"].map(|name| folder.path().join(name).to_string_lossy().into_owned());
    pack(&path, &plain, &WriteOptions::new())?;
    pack(&path, &sorted, &WriteOptions::new().with_sorted_by(["device", "ts"]))?;
    let (parquet, view) = (parquet_sessions(&path).await?, walk_session(&plain, "view").await?);
    let (dictionary, sorted) =
        (walk_session(&plain, "dictionary").await?, walk_session(&sorted, "view").await?);

    let row = &time(&view, "SELECT count(*) * 5 / 8 FROM t").await?.1[0][0];
    let key = &time(&view, &format!("SELECT device, ts FROM t WHERE row_id = {row}")).await?.1[0];
    let lag = "SELECT lag(state) OVER (PARTITION BY device ORDER BY ts) AS before, state FROM t";
    let same = |name, query: &str| (name, query.to_owned(), vec![query.to_owned()]);
    // Each has a name, walkstore's query, and the ways to ask the same of Parquet.
    let questions = [
        (
            "one row by number",
            format!("SELECT state FROM t WHERE row_id = {row}"),
            vec![
                format!("SELECT state FROM t LIMIT 1 OFFSET {row}"),
                format!("SELECT state FROM t WHERE file_row_index() = {row}"),
            ],
        ),
        same(
            "one row by `device` and `ts`",
            &format!("SELECT state FROM t WHERE device = '{}' AND ts = '{}'", key[0], key[1]),
        ),
        same("`GROUP BY state` with counts", "SELECT state, count(*) FROM t GROUP BY state"),
        same("`count(*) WHERE state = 'fault'`", "SELECT count(*) FROM t WHERE state = 'fault'"),
        same("faults by `device`", "SELECT device, count(*) FROM t WHERE state = 'fault' GROUP BY device"),
        same("`GROUP BY device, state`", "SELECT device, state, count(*) FROM t GROUP BY device, state"),
        (
            "transitions by `device`",
            "SELECT from_state, to_state, count FROM walk_transitions('t', 'state', 'device')".to_owned(),
            vec![format!(
                "SELECT before, state, count(*) FROM ({lag}) WHERE before IS NOT NULL GROUP BY 1, 2"
            )],
        ),
    ];
    println!(
        "| query | Parquet, ms | walkstore, ms | × faster | with dictionaries, ms | with a sort order, ms |\n|---|--:|--:|--:|--:|--:|"
    );
    for (name, query, alternatives) in questions {
        let (ours, answer) = time(&view, &query).await?;
        let [keyed, ordered] = [time(&dictionary, &query).await?, time(&sorted, &query).await?];
        let mut theirs = f64::MAX;
        for alternative in alternatives {
            let (milliseconds, expected) = time(&parquet, &alternative).await?;
            // Without ORDER BY, OFFSET may land on any row.
            if (answer != expected && !alternative.contains("OFFSET"))
                || keyed.1 != answer
                || ordered.1 != answer
            {
                return Err(format!("the answers to {query} differ").into());
            }
            theirs = theirs.min(milliseconds);
        }
        println!(
            "| {name} | {theirs:.1} | {ours:.2} | {:.1} | {:.2} | {:.2} |",
            theirs / ours,
            keyed.0,
            ordered.0
        );
    }
    Ok(())
}
