//! Queries read only what they need, as their metrics and plans show.

use std::sync::{Arc, LazyLock};

use arrow::array::{Int32Array, Int64Array, RecordBatch};
use datafusion::prelude::{SessionConfig, SessionContext};
use fastrand::Rng;
use walkstore::WriteOptions;

use super::Db;
use crate::support::{CHUNK_ROWS, assert_mentions, batch, pack, strings, texts, walk};

const ROWS: usize = 3 * CHUNK_ROWS;
const DEVICE_ROWS: usize = 50_000;
/// The only row in state `s99`.
const RARE_ROW: usize = CHUNK_ROWS + 12_345;

/// A log sorted by device and time, and its file.
static FLEET: LazyLock<(RecordBatch, Vec<u8>)> = LazyLock::new(|| {
    let mut states = walk(&mut Rng::with_seed(1), 12, ROWS);
    states[RARE_ROW] = 99;
    let table = batch([
        ("device", Arc::new(Int32Array::from_iter_values((0..ROWS).map(|row| (row / DEVICE_ROWS) as i32)))),
        (
            "ts",
            Arc::new(Int64Array::from_iter_values(
                (0..ROWS).map(|row| 1_000_000 * (row / DEVICE_ROWS) as i64 + 10 * (row % DEVICE_ROWS) as i64),
            )),
        ),
        ("state", strings(&states)),
    ]);
    let file = pack(std::slice::from_ref(&table), &WriteOptions::new().with_sorted_by(["device", "ts"]));
    (table, file)
});

fn fleet() -> Db {
    let db = Db::new();
    std::fs::write(db.path().join("fleet.walk"), &FLEET.1).unwrap();
    db
}

fn state(row: usize) -> String {
    texts(&FLEET.0.column(2).slice(row, 1)).remove(0)
}

#[tokio::test]
async fn filters_on_row_id_decode_only_the_blocks_that_they_touch() {
    let db = fleet();
    let edge = CHUNK_ROWS;
    let cases = [
        ("row_id = 5000".to_owned(), vec![5000], 1..=1),
        (format!("row_id IN (700000, 9, -4, {ROWS})"), vec![9, 700_000], 2..=2),
        (
            "row_id IN (1, 100000, 200000, 300000, 400000, NULL)".to_owned(),
            vec![1, 100_000, 200_000, 300_000, 400_000],
            5..=5,
        ),
        (format!("row_id BETWEEN {} AND {}", edge - 2, edge + 1), (edge - 2..edge + 2).collect(), 2..=3),
        (format!("row_id < 2 OR {} <= row_id", ROWS - 1), vec![0, 1, ROWS - 1], 2..=2),
        ("row_id % 400000 = 7".to_owned(), vec![7, 400_007], 2..=2),
        ("row_id < 0".to_owned(), vec![], 0..=0),
    ];
    for (filter, rows, blocks) in cases {
        let query =
            format!("SELECT row_id, state FROM read_walk('$DIR/fleet.walk') WHERE {filter} ORDER BY row_id");
        assert_eq!(
            db.rows(&query).await,
            rows.iter().map(|&row| format!("{row} {}", state(row))).collect::<Vec<_>>()
        );
        let [decoded] = db.metrics(&query, ["blocks_decoded"]).await;
        assert!(blocks.contains(&(decoded as usize)), "{filter} decoded {decoded} blocks");
    }
}

#[tokio::test]
async fn a_cold_lookup_reads_one_chunk_and_a_warm_one_reads_nothing() {
    let lookup = "SELECT state FROM read_walk('$DIR/fleet.walk') WHERE row_id = 5";
    let [all_bytes, all_blocks] = fleet()
        .metrics("SELECT max(state || 'x'), sum(ts) FROM '$DIR/fleet.walk'", ["bytes_read", "blocks_decoded"])
        .await;
    let db = fleet();
    let [reads, bytes] = db.metrics(lookup, ["reads", "bytes_read"]).await;
    assert!(
        reads == 1.0 && bytes > 0.0 && bytes < all_bytes / 2.0 && all_blocks > 1000.0,
        "{reads} reads, {bytes} of {all_bytes} bytes"
    );
    assert_eq!(db.metrics(lookup, ["reads", "bytes_read", "blocks_decoded"]).await, [0.0, 0.0, 1.0]);
}

#[tokio::test]
async fn a_replaced_file_is_noticed() {
    let db = Db::new();
    for value in [1, 2] {
        db.run(&format!("COPY (SELECT 'v{value}' AS c) TO '$DIR/t.walk'")).await.unwrap();
        assert_eq!(db.rows("SELECT c FROM read_walk('$DIR/t.walk')").await, [format!("v{value}")]);
    }
}

#[tokio::test]
async fn limits_and_projections_reach_the_scan() {
    let db = fleet();
    let query = "SELECT state FROM '$DIR/fleet.walk' LIMIT 2 OFFSET 1";
    assert_eq!(db.rows(query).await, [state(1), state(2)]);
    assert_eq!(db.metrics(query, ["blocks_decoded"]).await, [1.0]);
    assert_eq!(db.metrics("SELECT sum(ts) FROM '$DIR/fleet.walk'", ["blocks_decoded"]).await, [0.0]);
    assert_mentions(db.plan("SELECT state, sum(ts) FROM '$DIR/fleet.walk' GROUP BY 1").await, &["2 groups"]);
}

#[tokio::test]
async fn a_filter_on_a_state_skips_the_chunks_without_it() {
    let db = fleet();
    let [all] = db
        .metrics("SELECT ts FROM '$DIR/fleet.walk' WHERE state <> 's1' AND ts % 7 = 9", ["blocks_decoded"])
        .await;
    let query = "SELECT row_id FROM read_walk('$DIR/fleet.walk') WHERE state || '!' = 's99!'";
    assert_eq!(db.rows(query).await, [RARE_ROW.to_string()]);
    let [blocks] = db.metrics(query, ["blocks_decoded"]).await;
    assert!(blocks > 0.0 && blocks < all / 2.0, "{blocks} of {all} blocks");
    assert_eq!(
        db.metrics("SELECT ts FROM '$DIR/fleet.walk' WHERE state = 'absent'", ["blocks_decoded"]).await,
        [0.0]
    );
}

#[tokio::test]
async fn filters_on_other_columns_and_joins_decode_only_the_rows_that_survive() {
    let db = fleet();
    let row = 7 * DEVICE_ROWS + 30_000;
    let queries = [
        "SELECT state FROM '$DIR/fleet.walk' WHERE device = 7 AND ts = 7300000".to_owned(),
        "SELECT state FROM '$DIR/fleet.walk' WHERE device = 7 AND ts <= 7300005 ORDER BY ts DESC LIMIT 1"
            .to_owned(),
        format!(
            "SELECT state FROM read_walk('$DIR/fleet.walk') JOIN (VALUES (-1), ({row}), (9000000)) AS v(n) ON row_id = n"
        ),
    ];
    let [all_bytes] = fleet()
        .metrics("SELECT sum(ts + device), max(state || 'x') FROM '$DIR/fleet.walk'", ["bytes_read"])
        .await;
    for query in queries {
        let [blocks, bytes] = db.metrics(&query, ["blocks_decoded", "bytes_read"]).await;
        // `device` is a state column too, and the filter decodes some of its blocks.
        let [for_filter] = db.metrics(&query.replace("SELECT state", "SELECT ts"), ["blocks_decoded"]).await;
        assert!(
            (1.0..=2.0).contains(&(blocks - for_filter)) && bytes < all_bytes / 2.0,
            "{query}: {blocks} blocks, {bytes} bytes"
        );
        assert_eq!(db.rows(&query).await, [state(row)]);
    }
}

#[tokio::test]
async fn counts_and_extremes_come_from_metadata() {
    let db = fleet();
    db.ctx.register_batch("memory", FLEET.0.clone()).unwrap();
    let queries = [
        "SELECT count(*), count(state), min(state), max(state), min(ts), max(ts) FROM {}",
        "SELECT count(*) FROM {} WHERE state = 's3'",
        "SELECT count(*) FROM {} WHERE state = 'absent'",
        "SELECT state, count(*) FROM {} GROUP BY state ORDER BY state",
        "SELECT DISTINCT state FROM {} AS t WHERE t.state > 's5' ORDER BY 1",
        "SELECT count(DISTINCT state) FROM {}",
    ];
    for query in queries {
        let on_file = query.replace("{}", "'$DIR/fleet.walk'");
        assert_eq!(db.rows(&on_file).await, db.rows(&query.replace("{}", "memory")).await);
        assert!(!db.plan(&on_file).await.contains("file_type=walk"), "{query} scans the file");
    }
}

#[tokio::test]
async fn recorded_orders_spare_the_sort() {
    let db = fleet();
    for (order, sorts) in [("device, ts", false), ("row_id", false), ("ts", true), ("device DESC", true)] {
        let plan = db.plan(&format!("SELECT * FROM read_walk('$DIR/fleet.walk') ORDER BY {order}")).await;
        assert_eq!(plan.contains("SortExec"), sorts, "{plan}");
    }
}

#[tokio::test]
async fn naming_a_path_is_opt_in_and_works_through_datafusion_too() {
    let db = fleet();
    let query = format!("SELECT count(*) FROM '{}/fleet.walk' WHERE state = 's99'", db.path().display());
    let ctx = SessionContext::new_with_config(SessionConfig::new());
    walkstore::table::register(&ctx).unwrap();
    assert_mentions(ctx.sql(&query).await.unwrap_err(), &["not found"]);
    let db = Db { ctx: ctx.enable_url_table(), ..db };
    assert_eq!(db.rows(&query).await, ["1"]);
    assert!(!db.plan(&query).await.contains("file_type=walk"));
    assert_eq!(
        db.rows("SELECT device FROM '$DIR/fleet.walk' WHERE state = 's99'").await,
        [(RARE_ROW / DEVICE_ROWS).to_string()]
    );
}

#[tokio::test]
async fn a_filter_on_a_sorted_column_of_many_states_reads_one_chunk() {
    let db = Db::new();
    let rows = 3 * CHUNK_ROWS as i32;
    let devices = Arc::new(arrow::array::Int32Array::from_iter_values((0..rows).map(|row| row / 300)));
    db.write("t.walk", &[batch([("device", devices)])], &WriteOptions::new().with_columns(["device"]));
    let query = |filter| format!("SELECT row_id FROM read_walk('$DIR/t.walk') WHERE {filter}");
    assert_eq!(db.rows(&query("device = 1500")).await.len(), 300);
    let [one] = db.metrics(&query("device = 1500"), ["blocks_decoded"]).await;
    let [all] = db.metrics(&query("device % 500 = 0"), ["blocks_decoded"]).await;
    assert!(one < all / 2.0, "{one} of {all} blocks");
}
