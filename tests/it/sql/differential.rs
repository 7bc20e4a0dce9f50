//! Random tables and queries give the same answers as DataFusion's in-memory table.

use std::sync::Arc;

use arrow::array::*;
use arrow::compute::cast;
use datafusion::datasource::MemTable;
use datafusion::prelude::SessionConfig;
use fastrand::Rng;
use walkstore::WriteOptions;

use super::Db;
use crate::support::{CHUNK_ROWS, CODES, batch, walk};
use crate::types::{awkward_dictionaries, awkward_values};

const LABELS: [Option<&str>; 7] =
    [Some("1"), Some("22"), None, Some("a"), Some(""), Some("a much longer label"), Some("x'y")];

/// `c` and `n` are state columns, `ts` ascends with gaps and nulls at its end, and `f` holds NaN.
pub(crate) fn table(rng: &mut Rng, rows: usize) -> RecordBatch {
    let labels = rng.usize(1..=LABELS.len());
    let numbers = rng.usize(1..6);
    let c: StringArray = walk(rng, labels, rows).into_iter().map(|state| LABELS[state]).collect();
    let n: Int16Array =
        walk(rng, numbers, rows).into_iter().map(|state| (state != 3).then_some(state as i16 - 1)).collect();
    let ts: TimestampSecondArray =
        (0..rows).map(|row| (row + 3 < rows).then_some(row as i64 / 2 * 3)).collect();
    let f: Float64Array =
        (0..rows).map(|_| *rng.choice(&[None, Some(f64::NAN), Some(-1.5), Some(2.0)]).unwrap()).collect();
    let row_id = Int64Array::from_iter_values(0..rows as i64);
    batch([
        ("c", Arc::new(c)),
        ("n", Arc::new(n)),
        ("ts", Arc::new(ts)),
        ("f", Arc::new(f)),
        ("row_id", Arc::new(row_id)),
    ])
}

fn condition(rng: &mut Rng, rows: usize, depth: u32) -> String {
    let near = *rng.choice(&[0, rows / 2, rows, CHUNK_ROWS.min(rows)]).unwrap() as i64;
    let row = near + rng.i64(-3..=3);
    let other = near + rng.i64(-40..=40);
    let label = *rng.choice(&["'a'", "'x'", "''", "'22'", "'x''y'", "NULL"]).unwrap();
    let op =
        *rng.choice(&["=", "<>", "<", "<=", ">", ">=", "IS DISTINCT FROM", "IS NOT DISTINCT FROM"]).unwrap();
    let not = if rng.bool() { "NOT " } else { "" };
    match rng.u32(..if depth == 0 { 14 } else { 22 }) {
        0 | 1 => format!("c {op} {label}"),
        2 => format!("c {not}IN ('a', '1', 'zz', {label}, NULL)"),
        3 => format!("c {not}IN ('a', '1', 'zz', 'b', {label})"),
        4 => format!("{} IS {not}NULL", rng.choice(["c", "n", "ts", "f"]).unwrap()),
        5 => format!("n {op} {}", rng.i32(-2..4)),
        6 => format!("row_id {op} {row}"),
        7 => format!("row_id {not}BETWEEN {} AND {}", row.min(other), row.max(other)),
        8 => format!("row_id {not}IN ({row}, {other}, 0, -1, {})", rng.choice(["NULL", "7"]).unwrap()),
        9 => format!("ts {op} arrow_cast({}, 'Timestamp(s)')", row / 2 * 3),
        10 => format!("f {op} {}", rng.choice(["2.0", "5.0", "-1.5"]).unwrap()),
        11 => format!("coalesce(c, 'a') {not}LIKE 'a%'"),
        12 => format!("n + 1 {op} row_id % 3"),
        13 | 14 if depth > 0 => format!("NOT ({})", condition(rng, rows, 0)),
        13 => format!("(c IS NULL) {op} (n = 0)"),
        15 | 16 => format!("({}) OR ({})", condition(rng, rows, 0), condition(rng, rows, 0)),
        _ => format!("({}) AND ({})", condition(rng, rows, depth - 1), condition(rng, rows, depth - 1)),
    }
}

pub(crate) fn query(rng: &mut Rng, rows: usize) -> String {
    let filter = match rng.u8(..12) {
        0 | 1 => String::new(),
        2 => format!(
            "WHERE c NOT IN (SELECT * FROM (VALUES ('a'), ({})))",
            rng.choice(["NULL", "'1'"]).unwrap()
        ),
        _ => format!("WHERE {}", condition(rng, rows, 2)),
    };
    let limit = rng.usize(..40);
    let offset = rng.usize(..5);
    match rng.u32(..11) {
        0 => format!("SELECT * FROM {{}} {filter} ORDER BY row_id LIMIT {limit} OFFSET {offset}"),
        1 => format!("SELECT c, ts FROM {{}} {filter} ORDER BY row_id DESC LIMIT {limit} OFFSET {offset}"),
        2 => format!(
            "SELECT ts FROM {{}} {filter} ORDER BY ts {} LIMIT {limit}",
            rng.choice(["", "DESC"]).unwrap()
        ),
        3 => format!("SELECT c, count(*), count(c) FROM {{}} {filter} GROUP BY c ORDER BY c"),
        4 => format!("SELECT count(*), count(c), min(c), max(c), count(DISTINCT c) FROM {{}} {filter}"),
        5 => format!(
            "SELECT count(n), min(n), max(n), min(ts), max(ts), count(ts), min(f), max(f) FROM {{}} {filter}"
        ),
        6 => format!("SELECT DISTINCT n FROM {{}} {filter} ORDER BY 1"),
        7 => format!("SELECT n, c, sum(row_id), count(f) FROM {{}} {filter} GROUP BY n, c ORDER BY n, c"),
        8 => format!(
            "SELECT n > 0, count(*) FILTER (WHERE n <> 1), count(nullif(n, 2)) FROM {{}} {filter} GROUP BY 1 ORDER BY 1"
        ),
        9 => format!(
            "SELECT row_id, c FROM (SELECT * FROM {{}} {filter} ORDER BY row_id LIMIT {limit}) JOIN (VALUES (2), (30), (45)) AS v(k) ON row_id = k ORDER BY 1"
        ),
        _ => format!(
            "SELECT row_id FROM (SELECT * FROM {{}} {filter} ORDER BY row_id LIMIT {limit}) ORDER BY row_id DESC LIMIT 3"
        ),
    }
}

/// Writes a table, without its `row_id`, as `files` files, and registers the whole of it in memory.
fn store(db: &Db, table: &RecordBatch, files: usize, options: &WriteOptions, rng: &mut Rng) {
    let stored = table.project(&[0, 1, 2, 3]).unwrap();
    let rows = table.num_rows();
    let mut cuts: Vec<usize> = (1..files).map(|_| rng.usize(..=rows)).chain([0, rows]).collect();
    cuts.sort_unstable();
    for (file, cut) in cuts.windows(2).enumerate() {
        db.write(&format!("t/{file}.walk"), &[stored.slice(cut[0], cut[1] - cut[0])], options);
    }
    db.ctx.register_batch("memory", table.clone()).unwrap();
}

async fn assert_agrees(db: &Db, query: &str, table: &str) {
    match db.run(&query.replace("{}", "memory")).await {
        Ok(expected) => assert_eq!(
            db.rows(&query.replace("{}", table)).await,
            crate::support::lines(&expected),
            "{query}"
        ),
        Err(error) => panic!("{query}: {error}"),
    }
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn random_queries_agree_with_a_table_in_memory() {
    let mut rng = Rng::with_seed(1);
    for (round, code) in CODES.into_iter().cycle().take(16).enumerate() {
        let files = [1, 4][round / 4 % 2];
        let partitions = [1, 3][round / 8];
        let config = SessionConfig::new()
            .with_target_partitions(partitions)
            .with_batch_size(*rng.choice(&[7, 100, 8192]).unwrap());
        let db = Db::with_config(config.with_repartition_file_min_size(1));
        db.run(&format!("SET walk.strings = '{}'", ["view", "dictionary", "stored"][round % 3]))
            .await
            .unwrap();
        let rows = if round % 5 == 4 { rng.usize(1..4) } else { rng.usize(50..900) };
        let options = WriteOptions::new()
            .with_code(code)
            .with_columns(["c", "n"])
            .with_sorted_by(rng.bool().then_some("ts"));
        store(&db, &table(&mut rng, rows), files, &options, &mut rng);
        for _ in 0..30 {
            assert_agrees(&db, &query(&mut rng, rows), "read_walk('$DIR/t/')").await;
        }
    }
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn random_queries_agree_across_chunks_and_pages() {
    let mut rng = Rng::with_seed(2);
    let db = Db::new();
    let rows = 2 * CHUNK_ROWS + 100;
    store(&db, &table(&mut rng, rows), 1, &WriteOptions::new().with_sorted_by(["ts"]), &mut rng);
    for _ in 0..15 {
        assert_agrees(&db, &query(&mut rng, rows), "read_walk('$DIR/t/0.walk')").await;
    }
    for start in [-5, CHUNK_ROWS as i64 - 1, rows as i64 - 2] {
        let query = format!(
            "SELECT * FROM {{}} WHERE row_id >= {start} AND row_id < {start} + 9 ORDER BY row_id LIMIT 4 OFFSET 1"
        );
        assert_agrees(&db, &query, "read_walk('$DIR/t/0.walk')").await;
    }
}

#[tokio::test]
async fn awkward_dictionaries_count_and_group_as_their_values_do() {
    for arrays in awkward_dictionaries() {
        let db = Db::new();
        let batches: Vec<_> = arrays.iter().map(|array| batch([("c", array.clone())])).collect();
        let plain: Vec<_> = arrays
            .iter()
            .map(|array| batch([("c", cast(array, &arrow::datatypes::DataType::Utf8).unwrap())]))
            .collect();
        db.write("t.walk", &batches, &WriteOptions::new().with_columns(["c"]));
        db.ctx
            .register_table("memory", Arc::new(MemTable::try_new(plain[0].schema(), vec![plain]).unwrap()))
            .unwrap();
        for query in [
            "SELECT count(c), min(c), max(c) FROM {}",
            "SELECT c, count(*) FROM {} GROUP BY c ORDER BY c",
            "SELECT c FROM {} WHERE c <> 'x' ORDER BY c",
        ] {
            assert_agrees(&db, query, "'$DIR/t.walk'").await;
        }
    }
}

#[tokio::test]
async fn awkward_values_count_and_group_as_they_do_in_memory() {
    for column in awkward_values() {
        let db = Db::new();
        let table = batch([("c", column)]);
        db.write("t.walk", std::slice::from_ref(&table), &WriteOptions::new().with_columns(["c"]));
        db.ctx.register_batch("memory", table).unwrap();
        for query in [
            "SELECT count(c), min(c), max(c) FROM {}",
            "SELECT c, count(*), count(c) FROM {} GROUP BY c ORDER BY c",
        ] {
            assert_agrees(&db, query, "'$DIR/t.walk'").await;
        }
    }
}
