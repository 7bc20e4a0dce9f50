//! Queries that go wrong if a scan promises DataFusion too much, or trusts a hint too far.

use std::sync::Arc;

use arrow::array::{Float64Array, Int32Array, Int64Array, TimestampSecondArray};
use datafusion::physical_plan::collect;
use datafusion::physical_plan::execution_plan::reset_plan_states;
use datafusion::prelude::{SessionConfig, SessionContext};
use walkstore::{Reader, WriteOptions};

use super::Db;
use crate::support::{assert_mentions, batch, lines, read_all};

fn sorted_by(keys: &[&str]) -> WriteOptions {
    WriteOptions::new().with_sorted_by(keys.iter().copied())
}

/// A session that cuts even small tables into several partitions and many batches.
fn eager() -> Db {
    Db::with_config(
        SessionConfig::new().with_target_partitions(3).with_batch_size(2).with_repartition_file_min_size(1),
    )
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn the_first_rows_of_sorted_files_are_the_same_in_every_run() {
    for db in [Db::new(), eager()] {
        for (file, keys) in [[5, 6], [3, 4], [1, 2], [0, 7]].into_iter().enumerate() {
            let rows = batch([("k", Arc::new(Int64Array::from(keys.to_vec())))]);
            db.write(&format!("t/{file}.walk"), &[rows], &sorted_by(&["k"]));
        }
        let query = "SELECT k FROM '$DIR/t/' ORDER BY k LIMIT 3";
        assert!(!db.plan(query).await.contains("SortExec"));
        for _ in 0..40 {
            assert_eq!(db.rows(query).await, ["0", "1", "2"]);
        }
    }
}

#[tokio::test]
async fn an_aggregates_hint_drops_no_row_that_another_aggregate_needs() {
    let db = Db::with_config(SessionConfig::new().with_target_partitions(2).with_batch_size(100));
    for file in 0..4 {
        let ids = Int64Array::from_iter_values(file * 500..file * 500 + 500);
        db.write(&format!("t/{file}.walk"), &[batch([("id", Arc::new(ids))])], &sorted_by(&["id"]));
    }
    assert_eq!(
        db.rows("SELECT min(id), max(id + 1) FROM read_walk('$DIR/t/') WHERE row_id >= 0").await,
        ["0 2000"]
    );
    assert_eq!(db.rows("SELECT min(id), max(id + row_id) FROM read_walk('$DIR/t/')").await, ["0 3998"]);
}

#[tokio::test]
async fn a_hint_raises_no_error_on_rows_that_a_join_removes() {
    let db = eager();
    let text = "CASE WHEN value BETWEEN 11 AND 19 THEN 'n/a' ELSE value::VARCHAR END";
    db.rows(&format!(
        "COPY (SELECT value % 20 AS p, value AS k, {text} AS s FROM range(200)) TO '$DIR/t/' STORED AS WALK PARTITIONED BY (p)"
    ))
    .await;
    db.rows("CREATE TABLE bad AS SELECT value AS k FROM range(20)").await;
    let good = "SELECT s FROM '$DIR/t/' t WHERE NOT EXISTS (SELECT 1 FROM bad WHERE bad.k = t.k)";
    assert_eq!(db.rows(&format!("{good} ORDER BY CAST(s AS INT) LIMIT 1")).await, ["20"]);
}

#[tokio::test]
async fn a_plan_that_runs_again_does_not_use_the_hints_of_the_last_run() {
    let db = Db::new();
    db.rows("COPY (SELECT value * 7 % 100 AS n FROM range(100)) TO '$DIR/t.walk'").await;
    let query = format!("SELECT n FROM '{}/t.walk' ORDER BY n LIMIT 2", db.path().display());
    let mut plan = db.ctx.sql(&query).await.unwrap().create_physical_plan().await.unwrap();
    for _ in 0..2 {
        assert_eq!(lines(&collect(plan.clone(), db.ctx.task_ctx()).await.unwrap()), ["0", "1"]);
        plan = reset_plan_states(plan).unwrap();
    }
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn a_write_keeps_the_whole_order_of_its_query() {
    let db = eager();
    db.rows("CREATE TABLE log (device INT, ts INT, state VARCHAR) AS VALUES (2, 2, 'd'), (1, 2, 'b'), (2, 1, 'c'), (1, 1, 'a')").await;
    db.rows("COPY log TO '$DIR/log.walk'").await;
    let selects = ["state", "state, device", "lower(state) AS state", "state || '' AS state, ts"];
    for (number, (select, source)) in
        selects.iter().flat_map(|select| [(select, "log"), (select, "'$DIR/log.walk'")]).enumerate()
    {
        let query = format!("SELECT {select} FROM {source} ORDER BY device, ts");
        db.rows(&format!("COPY ({query}) TO '$DIR/{number}/' STORED AS WALK")).await;
        db.rows(&format!("CREATE EXTERNAL TABLE t{number} STORED AS WALK LOCATION '$DIR/{number}/'")).await;
        db.rows(&format!("INSERT INTO t{number} {query}")).await;
        let stored = db.rows(&format!("SELECT state FROM read_walk('$DIR/{number}/') ORDER BY row_id")).await;
        assert_eq!(stored.concat(), "abcdabcd", "{query}");
    }
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn a_copy_keeps_the_order_of_a_table_in_memory() {
    let db = eager();
    let batches = (0..9).map(|part| {
        batch([("n", Arc::new(Int64Array::from_iter_values(part * part..(part + 1) * (part + 1))))])
    });
    let batches: Vec<_> = batches.collect();
    let table = datafusion::datasource::MemTable::try_new(batches[0].schema(), vec![batches]).unwrap();
    db.ctx.register_table("memory", Arc::new(table)).unwrap();
    db.rows("COPY (SELECT n + 0 AS n FROM memory WHERE n >= 0) TO '$DIR/t.walk'").await;
    assert_eq!(db.rows("SELECT count(*) FROM read_walk('$DIR/t.walk') WHERE n = row_id").await, ["81"]);
}

#[tokio::test]
async fn a_copy_records_an_order_only_if_its_rows_have_it() {
    let db = Db::new();
    for (file, keys) in [[2, 10], [1, 9]].into_iter().enumerate() {
        db.write(
            &format!("t/{file}.walk"),
            &[batch([("k", Arc::new(Int64Array::from(keys.to_vec())))])],
            &sorted_by(&["k"]),
        );
    }
    let cases = [
        ("SELECT * FROM '$DIR/t/0.walk'", "2 10", true),
        ("SELECT * FROM '$DIR/t/'", "2 10 1 9", false),
        (
            "SELECT CAST(k AS VARCHAR) AS k FROM (SELECT * FROM '$DIR/t/' ORDER BY k LIMIT 9)",
            "1 2 9 10",
            false,
        ),
    ];
    for (query, rows, is_sorted) in cases {
        db.rows(&format!("COPY ({query}) TO '$DIR/copy.walk'")).await;
        let file = Reader::open(db.path().join("copy.walk")).unwrap();
        assert_eq!(
            (lines(&[read_all(&file)]).join(" "), file.sorted_by() == ["k"]),
            (rows.to_owned(), is_sorted)
        );
    }
}

#[tokio::test]
async fn bounds_and_orders_are_not_trusted_through_a_cast() {
    let db = Db::new();
    db.rows("COPY (SELECT * FROM (VALUES ('9'), ('10'), ('100'), ('2')) t(s) ORDER BY s) TO '$DIR/s.walk'")
        .await;
    assert_eq!(
        db.rows("SELECT min(CAST(s AS INT)), max(CAST(s AS INT)) FROM '$DIR/s.walk'").await,
        ["2 100"]
    );
    assert_eq!(db.rows("SELECT min(n) FROM (SELECT CAST(s AS INT) AS n FROM '$DIR/s.walk')").await, ["2"]);
    assert_eq!(db.rows("SELECT s FROM '$DIR/s.walk' ORDER BY CAST(s AS INT)").await, ["2", "9", "10", "100"]);
    assert_eq!(db.rows("SELECT s FROM '$DIR/s.walk' WHERE CAST(s AS INT) > 50").await, ["100"]);

    let times = TimestampSecondArray::from(vec![10 * 3600, 23 * 3600 + 1800, 35 * 3600]);
    db.write("t.walk", &[batch([("ts", Arc::new(times))])], &sorted_by(&["ts"]));
    let time = "SELECT CAST(ts AS TIME) FROM '$DIR/t.walk'";
    assert_eq!(db.rows(&format!("{time} WHERE CAST(ts AS TIME) > '23:00:00'")).await, ["23:30:00"]);
    assert_eq!(db.rows(&format!("{time} ORDER BY 1 LIMIT 2")).await, ["10:00:00", "11:00:00"]);
}

#[tokio::test]
async fn orders_and_constants_do_not_reach_grouping_sets() {
    let db = Db::with_config(SessionConfig::new().with_target_partitions(1));
    let rows =
        batch([("k", Arc::new(Int32Array::from(vec![1, 2]))), ("v", Arc::new(Int32Array::from(vec![1, 2])))]);
    (0..2).for_each(|file| {
        db.write(&format!("t/{file}.walk"), std::slice::from_ref(&rows), &sorted_by(&["k"]))
    });
    assert_eq!(
        db.rows("SELECT k, sum(v) FROM '$DIR/t/' WHERE k = 1 GROUP BY ROLLUP(k) ORDER BY k").await,
        ["1 2", "NULL 2"]
    );
    assert_eq!(
        db.rows("SELECT k FROM '$DIR/t/0.walk' GROUP BY k, ROLLUP(v) ORDER BY k LIMIT 2").await,
        ["1", "1"]
    );
}

#[tokio::test]
async fn the_two_zeros_are_one_key() {
    let db = Db::with_config(SessionConfig::new().with_target_partitions(1).with_batch_size(1));
    let f = Float64Array::from(vec![-0.0, -0.0, 0.0, 0.0]);
    let b = Int32Array::from(vec![1, 2, 1, 2]);
    db.write("t.walk", &[batch([("f", Arc::new(f)), ("b", Arc::new(b))])], &sorted_by(&["f", "b"]));
    assert_eq!(db.rows("SELECT b FROM '$DIR/t.walk' WHERE f = 0 ORDER BY b").await, ["1", "1", "2", "2"]);
    assert_eq!(db.rows("SELECT count(*) FROM '$DIR/t.walk' GROUP BY f, b").await, ["2", "2"]);
    let join = "SELECT count(*) FROM (VALUES (0.0)) v(zero) JOIN '$DIR/t.walk' ON f = zero";
    assert_eq!(db.rows(join).await, ["4"]);
}

#[tokio::test]
async fn a_row_is_found_by_the_value_that_its_declared_type_shows() {
    let db = Db::new();
    db.rows("COPY (SELECT TIMESTAMP '2024-01-01 10:00:00' AS ts, 1.4::DECIMAL(5, 1) AS m) TO '$DIR/t.walk'")
        .await;
    db.rows("SET datafusion.execution.time_zone = '+05:00'").await;
    db.rows("CREATE EXTERNAL TABLE t (ts TIMESTAMPTZ, m INT) STORED AS WALK LOCATION '$DIR/t.walk'").await;
    assert_eq!(db.rows("SELECT * FROM t").await, ["2024-01-01T10:00:00+05:00 1"]);
    assert_eq!(
        db.rows("SELECT count(*) FROM t WHERE ts = TIMESTAMPTZ '2024-01-01 10:00:00+05:00'").await,
        ["1"]
    );
    assert_eq!(db.rows("SELECT count(*) FROM t WHERE m = 1").await, ["1"]);
}

#[tokio::test]
async fn statistics_rule_out_files_before_the_scan() {
    let db = Db::new();
    for file in 0..3 {
        let rows = format!("SELECT value + {file}000 AS n, 's{file}' AS state FROM range(900)");
        db.rows(&format!("COPY ({rows}) TO '$DIR/t/{file}.walk' OPTIONS (columns 'state')")).await;
    }
    for filter in ["n = 1500", "state = 's1' AND n % 1000 = 500"] {
        let query = format!("SELECT n FROM '$DIR/t/' WHERE {filter}");
        let plan = db.plan(&query).await;
        assert_mentions(&plan, &["1.walk"]);
        assert!(!plan.contains("0.walk") && !plan.contains("2.walk"), "{plan}");
        assert_eq!(db.rows(&query).await, ["1500"]);
    }
}

#[tokio::test]
async fn a_cast_that_drops_digits_is_compared_without_them() {
    let mut db = Db::new();
    for (file, price) in ["0.44", "-0.14", "2.55"].into_iter().enumerate() {
        db.rows(&format!("COPY (SELECT {price}::DECIMAL(5, 2) AS d) TO '$DIR/t/{file}.walk'")).await;
    }
    db.rows("CREATE EXTERNAL TABLE t STORED AS WALK LOCATION '$DIR/t/'").await;
    for (condition, expected) in [
        ("CAST(d AS INT) = 0", &["-0.14", "0.44"][..]),
        ("TRY_CAST(d AS INT) IN (2, 5, 6, 7, 8)", &["2.55"]),
        ("CAST(d AS INT) > 0", &["2.55"]),
        ("CAST(d AS DECIMAL(3, 1)) = 0.4::DECIMAL(3, 1)", &["0.44"]),
        ("d IN (SELECT d FROM (SELECT d, CAST(d AS INT) AS j FROM t) WHERE j <= 0)", &["-0.14", "0.44"]),
    ] {
        assert_eq!(
            db.rows(&format!("SELECT d FROM t WHERE {condition} ORDER BY d")).await,
            expected,
            "{condition}"
        );
    }

    let table = db.ctx.table_provider("t").await.unwrap();
    // A join's hint is safe in a session that has none of our rules, too.
    let plain = SessionContext::new();
    plain.register_table("t", table).unwrap();
    db.ctx = plain;
    let join = "SELECT d FROM (VALUES (0::INT)) v(n) JOIN t ON n = CAST(d AS INT) ORDER BY d";
    assert_eq!(db.rows(join).await, ["-0.14", "0.44"]);
}

#[tokio::test]
async fn a_time_is_compared_in_the_zone_that_it_is_given() {
    let db = Db::new();
    for hour in [5, 10] {
        db.rows(&format!(
            "COPY (SELECT {hour} AS h, TIMESTAMP '2026-01-01 {hour:02}:00:00' AS ts) TO '$DIR/t/{hour}.walk'"
        ))
        .await;
    }
    let table = "'$DIR/t/'";
    let zoned = "(ts AT TIME ZONE '+05:00')";
    for (condition, hour) in [("= '2026-01-01T10:00:00+05:00'", "10"), ("< '2026-01-01T01:00:00Z'", "5")] {
        assert_eq!(db.rows(&format!("SELECT h FROM {table} WHERE {zoned} {condition}")).await, [hour]);
    }
    assert_eq!(db.rows(&format!("SELECT max({zoned}) FROM {table}")).await, ["2026-01-01T10:00:00+05:00"]);
}
