//! How the sequence functions are called, and what their plans read.

use std::sync::Arc;

use arrow::array::{Int64Array, StringArray};
use fastrand::Rng;
use walkstore::WriteOptions;

use crate::sql::Db;
use crate::support::{assert_mentions, batch, strings, walk};

/// The table `m` in arrival order, and the same rows as the log `log`.
async fn small() -> Db {
    let db = Db::new();
    db.rows(
        "CREATE TABLE m (who INT, t INT, s VARCHAR) AS
         VALUES (1, 30, 'c'), (2, 10, 'a'), (1, 10, 'a'), (2, 50, 'c'), (1, 20, 'b')",
    )
    .await;
    db.rows("COPY m TO '$DIR/log.walk' OPTIONS (entity 'who', time 't')").await;
    db.rows("CREATE EXTERNAL TABLE log STORED AS WALK LOCATION '$DIR/log.walk'").await;
    db
}

#[tokio::test]
async fn any_source_keeps_its_order_and_its_defaults() {
    let db = small().await;
    db.rows("CREATE VIEW v AS SELECT who AS id, s, t FROM log WHERE t < 99").await;
    db.rows("CREATE VIEW ordered AS SELECT who, s FROM m ORDER BY t").await;
    for call in [
        "SELECT path FROM walk_paths(log, s)",
        "SELECT path FROM walk_paths(column => 's', source => 'v')",
        "SELECT path FROM walk_paths('ordered', 's', 'who')",
        "SELECT path FROM walk_paths((SELECT who, s FROM m ORDER BY t), 's', 'who')",
        "WITH c AS (SELECT * FROM m ORDER BY t) SELECT path FROM walk_paths(c, 's', by => 'who')",
        "WITH c AS (SELECT * FROM log) SELECT path FROM walk_paths('c', 's')",
        "SELECT path FROM walk_paths((SELECT log.* FROM (VALUES (1), (2)) AS k(id) JOIN log ON id = who), 's')",
        "SELECT path FROM walk_paths((SELECT * FROM log WHERE t > 15 UNION ALL SELECT * FROM log WHERE t <= 15), 's')",
        "SELECT path FROM walk_paths((SELECT * FROM log WHERE who IN (SELECT who FROM m)), 's')",
    ] {
        let mut paths = db.rows(call).await;
        paths.sort();
        assert_eq!(paths, ["[a, b, c]", "[a, c]"], "{call}");
    }
    assert_eq!(db.rows("SELECT path FROM walk_paths('log', 's', NULL)").await, ["[a, a, b, c, c]"]);
    assert_eq!(db.rows("SELECT path FROM walk_paths('log', 's', NULL, NULL)").await, ["[a, b, c, a, c]"]);
    let mixed = "SELECT * FROM walk_funnel('log', 's', ['a', ['b', 'c'], 'c'], within => 20) ORDER BY 1";
    assert_eq!(db.rows(mixed).await, ["1 3 [10, 20, 30]", "2 1 [10]"]);
    assert_eq!(db.rows("SELECT * FROM walk_funnel('log', 'who', [2, 2])").await, ["2 2 [10, 50]"]);
    assert_eq!(db.rows("SELECT count(*) FROM walk_match('log', 's', 'a nope')").await, ["0"]);
    // Only a filter on the entity may come before the question.
    assert_eq!(
        db.rows("SELECT who, start, rows FROM walk_runs('log', 's') WHERE start = 20").await,
        ["1 20 1"]
    );
    assert_eq!(
        db.rows("SELECT first_row FROM walk_runs('log', 's') WHERE who = 2 ORDER BY 1").await,
        ["3", "4"]
    );
    assert_eq!(
        db.rows("SELECT first_row FROM walk_runs('v', 's') WHERE id = 2 ORDER BY 1").await,
        ["3", "4"]
    );
}

#[tokio::test]
async fn rows_of_one_time_keep_their_order_through_joins_windows_and_sorts() {
    let db = Db::new();
    let rows = 30_000;
    let states = walk(&mut Rng::with_seed(3), 5, rows as usize);
    let log = batch([
        ("who", Arc::new(Int64Array::from_iter_values((0..rows).map(|row| row / 700)))),
        ("t", Arc::new(Int64Array::from_iter_values((0..rows).map(|row| row % 700 / 300)))),
        ("s", strings(&states)),
    ]);
    db.write("log.walk", &[log], &WriteOptions::new().with_entity("who").with_time("t"));
    db.rows("CREATE EXTERNAL TABLE log STORED AS WALK LOCATION '$DIR/log.walk'").await;
    db.rows("CREATE TABLE many AS SELECT value AS id, 's' || value AS label FROM range(100000)").await;
    let paths = async |source: &str| {
        db.rows(&format!("SELECT who, states FROM walk_match(({source}), 's', '.+', 'who', 't') ORDER BY 1"))
            .await
    };
    let expected = paths("SELECT * FROM log").await;
    for source in [
        "SELECT * FROM log WHERE who IN (SELECT id FROM many)",
        "SELECT * FROM log WHERE who IN (SELECT id FROM many) OR t > 9",
        "SELECT * FROM log WHERE NOT EXISTS (SELECT 1 FROM many WHERE id = who - 99)",
        "SELECT * FROM log LEFT JOIN many ON s = label AND id > 2",
        "SELECT who, t + 1 AS t, label AS s FROM many JOIN log ON s = label",
        "SELECT * FROM log ORDER BY t",
        "SELECT * FROM (SELECT * FROM log ORDER BY t DESC LIMIT 99999) AS l JOIN many ON s = label",
        "SELECT * FROM (SELECT *, count(*) OVER (PARTITION BY s) AS n FROM log) WHERE n > 0",
    ] {
        assert!(paths(source).await == expected, "{source}");
    }
}

#[tokio::test]
async fn wrong_calls_say_what_is_wrong() {
    let db = small().await;
    let many = format!("walk_funnel('log', 's', [{}])", ["'a'"; 1001].join(", "));
    for (call, parts) in [
        ("walk_funnel('log', 's')", &["walk_funnel('source', 'column', steps [, within"][..]),
        ("walk_funnel('log', 's', 'a')", &["steps must be a list"]),
        ("walk_funnel('log', 's', [])", &["from 1 to 1000"]),
        (&many, &["not 1001"]),
        ("walk_funnel('log', 's', ['a', []])", &["one or more labels"]),
        ("walk_funnel('log', 's', ['a'], INTERVAL '1 hour')", &["within", "must be a number"]),
        ("walk_funnel('log', 's', ['a'], -1)", &["within", "zero or more"]),
        ("walk_funnel('m', 's', ['a'], 5, 'who')", &["within needs a time"]),
        ("walk_funnel('log', 's', ['a'], witin => 5)", &["no argument \"witin\""]),
        ("walk_funnel('log', 's', steps => ['a'], 5)", &["has no name"]),
        ("walk_paths('log', 's', 'who', by => 't')", &["by is given twice"]),
        ("walk_paths((SELECT s FROM log), 's')", &["leaves out the log's entity \"who\""]),
        ("walk_paths((SELECT who, s FROM log), 's')", &["leaves out the log's time \"t\""]),
        ("walk_state_at('log', 's', NULL)", &["at cannot be NULL"]),
        ("walk_state_at('log', 's', 'noon')", &["at", "noon"]),
        ("walk_match('log', 's', 'a (b | c')", &["character 3", "never closed"]),
        ("walk_match('log', 's', 'a* b?')", &["can match no rows"]),
        ("walk_match('log', 's', '(a?)+ b')", &["can match no rows"]),
        ("walk_match('log', 's', '((a{1000}){1000}){1000}')", &["at most 1000"]),
    ] {
        assert_mentions(db.run(&format!("SELECT * FROM {call}")).await.unwrap_err(), parts);
    }
}

#[tokio::test]
async fn a_log_is_merged_in_lanes_and_reads_only_what_is_asked_for() {
    let db = Db::new();
    let mut rng = Rng::with_seed(1);
    let rows = 300_000;
    for day in 0..2 {
        let log = batch([
            ("who", Arc::new(Int64Array::from_iter_values((0..rows).map(|row| row / 4 * 7)))),
            (
                "t",
                Arc::new(Int64Array::from_iter_values(
                    (0..rows).map(|row| ((day * 4 + row % 4) << 40) + rng.i64(0..1 << 40)),
                )),
            ),
            ("s", strings(&walk(&mut rng, 4, rows as usize))),
        ]);
        db.write(
            &format!("log/{}.walk", 1 - day),
            &[log],
            &WriteOptions::new().with_entity("who").with_time("t"),
        );
    }
    let bytes = async |query: &str| {
        Db::new().metrics(&query.replace("$DIR", db.path().to_str().unwrap()), ["bytes_read"]).await[0]
    };
    let count = "SELECT count(*) FROM walk_match('$DIR/log/', 's', 's1 s3')";
    let timed = "SELECT * FROM walk_runs('$DIR/log/', 's')";
    assert_mentions(db.plan(count).await, &["rows=merged, lanes=2", "projection=[who, s]"]);
    let all = bytes(timed).await;
    assert!(10.0 * bytes(count).await < all);
    let one = format!("{timed} WHERE who = 70000");
    assert_mentions(db.plan(&one).await, &["lanes=1", "predicate=who@0 = 70000"]);
    assert!(5.0 * bytes(&one).await < all);
    assert_eq!(db.rows("SELECT count(*) FROM '$DIR/log/' WHERE who = 70000").await, ["8"]);

    let top = "SELECT entities FROM walk_paths('$DIR/log/', 's') ORDER BY entities DESC LIMIT 3";
    assert!(!db.plan(top).await.contains("SortExec"));
    assert_eq!(db.rows(top).await, db.rows(&top.replace("BY entities", "BY entities + 0")).await);
}

#[tokio::test]
async fn a_search_finds_the_rows_that_a_filter_does() {
    let db = Db::new();
    let mut rng = Rng::with_seed(2);
    let rows = 150_000;
    let mut ids =
        Vec::from_iter((0..rows).map(|_| (rng.u8(..9) > 0).then(|| rng.i64(0..60).pow(2) + rng.i64(0..2))));
    ids.sort_by_key(|id| (id.is_none(), *id));
    // The bounds of such long strings are cut short.
    let name = |id: i64| format!("{}{id:04}", "x".repeat(if id < 2000 { 62 } else { 70 }));
    let table = batch([
        ("n", Arc::new(Int64Array::from_iter_values(0..rows))),
        ("id", Arc::new(Int64Array::from(ids.clone()))),
        ("name", Arc::new(StringArray::from_iter(ids.iter().map(|id| id.map(name))))),
    ]);
    db.ctx.register_batch("m", table.clone()).unwrap();
    for (column, walks) in [("id", None), ("name", None), ("name", Some("name"))] {
        db.write(
            "t.walk",
            std::slice::from_ref(&table),
            &WriteOptions::new().with_entity(column).with_columns(walks),
        );
        for _ in 0..12 {
            let mut value = || {
                let id = rng.i64(0..62).pow(2) + rng.i64(-1..3);
                if column == "id" { id.to_string() } else { format!("'{}'", name(id.max(0))) }
            };
            let a = value();
            let b = value();
            let filter = match rng.u8(..5) {
                0 => format!("= {a}"),
                1 => format!("> {a} AND {column} <= {b}"),
                2 => format!("< {a} OR {column} IS NULL"),
                3 => format!("IN ({a}, {b}, {a}, {b}, NULL)"),
                _ => format!(">= {a}"),
            };
            let query = |table: &str| format!("SELECT count(*), sum(n) FROM {table} WHERE {column} {filter}");
            assert_eq!(db.rows(&query("'$DIR/t.walk'")).await, db.rows(&query("m")).await, "{filter}");
        }
    }
}
