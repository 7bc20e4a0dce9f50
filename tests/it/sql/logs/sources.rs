//! A log keeps its keys and the order of its rows through a query, and through a `COPY` of one.

use walkstore::Reader;

use crate::sql::Db;
use crate::support::assert_mentions;

const PATH: &str = "[s0, s1, s2, s3, s4, s5, s6, s7, s8, s9]";

/// Every entity of `log` and `untimed` has the states `s0` to `s9`, at one time. `early` and `late` have half each.
async fn with_ties() -> Db {
    let db = Db::with_config(
        datafusion::prelude::SessionConfig::new().with_target_partitions(3).with_batch_size(64),
    );
    let rows =
        "SELECT value / 10 AS u, 0 AS ts, 's' || (value % 10) AS e, value * 7919 % 100 AS r FROM range(2000)";
    for (name, query, options) in [
        ("log", rows, "entity 'u', time 'ts'"),
        ("untimed", "SELECT u, e FROM log", "entity 'u'"),
        ("early", "SELECT * FROM log WHERE e < 's5'", "entity 'u', time 'ts'"),
        ("late", "SELECT * FROM log WHERE e >= 's5'", "entity 'u', time 'ts'"),
        ("users", "SELECT value * 77 % 200 AS u, 3600 AS shift FROM range(200)", "code 'auto'"),
        (
            "names",
            "SELECT 's' || (9 - value) AS e, 's' || (9 - value) AS label, 0 AS delay FROM range(10)",
            "code 'auto'",
        ),
    ] {
        db.rows(&format!("COPY ({query}) TO '$DIR/{name}.walk' OPTIONS ({options})")).await;
        db.rows(&format!("CREATE EXTERNAL TABLE {name} STORED AS WALK LOCATION '$DIR/{name}.walk'")).await;
    }
    db
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn rows_of_one_time_keep_their_order() {
    let db = with_ties().await;
    let shuffled = "QUALIFY count(*) OVER (PARTITION BY r) > 0";
    for source in [
        "SELECT l.u, ts + shift AS ts, e FROM users x JOIN log l ON x.u = l.u",
        "SELECT u, ts + delay AS ts, label AS e FROM names JOIN log USING (e)",
        "SELECT x.u, e FROM users x JOIN untimed l ON x.u = l.u",
        "SELECT x.u, e FROM users x, untimed l WHERE x.u = l.u",
        "SELECT u, label AS e FROM names JOIN untimed USING (e)",
        "SELECT * FROM log WHERE r IN (SELECT u FROM users)",
        &format!("SELECT * FROM log {shuffled} UNION ALL SELECT * FROM log WHERE r < 0"),
        &format!("SELECT u, ts, unnest([e]) AS e FROM log {shuffled}"),
        "SELECT u, ts, unnest(path) AS e FROM log, walk_paths('log', 'e') WHERE e = 's0' ORDER BY u DESC",
        "SELECT * FROM early UNION ALL SELECT * FROM late ORDER BY u",
        "SELECT * FROM early UNION ALL SELECT l.* FROM names JOIN late l USING (e)",
        "SELECT * FROM early UNION SELECT * FROM log",
        "SELECT * FROM (SELECT * FROM early UNION ALL SELECT * FROM late) LIMIT 5000",
        "SELECT u, ts, e, count(*) FROM names JOIN log USING (e) GROUP BY e, u, ts",
        "SELECT DISTINCT ON (e, u) u, ts, e FROM log",
        "SELECT * FROM read_walk('$DIR/log.walk') ORDER BY u DESC LIMIT 5000",
    ] {
        let paths = db.rows(&format!("SELECT path, entities FROM walk_paths(({source}), 'e')")).await;
        assert_eq!(paths, [format!("{PATH} 200")], "{source}");
    }
}

#[tokio::test]
async fn the_defaults_of_a_join_are_those_of_the_log_that_has_the_states() {
    let db = Db::new();
    for (name, rows, time) in [
        ("plans", "(VALUES (1, 0, 0, 'free'), (2, 0, 0, 'pro')) v(u, since, ts, plan)", "since"),
        (
            "events",
            "(VALUES (1, 10, 'cart'), (1, 9000, 'buy'), (2, 10, 'cart'), (2, 20, 'buy')) v(u, ts, e)",
            "ts",
        ),
    ] {
        db.rows(&format!(
            "COPY (SELECT * FROM {rows}) TO '$DIR/{name}.walk' OPTIONS (entity 'u', time '{time}')"
        ))
        .await;
        db.rows(&format!("CREATE VIEW {name} AS SELECT * FROM '$DIR/{name}.walk'")).await;
    }
    let funnel = |source: &str| {
        format!("SELECT u, reached FROM walk_funnel(({source}), 'e', ['cart', 'buy'], 60) ORDER BY 1")
    };
    for join in
        ["plans JOIN events USING (u)", "events JOIN plans USING (u)", "plans LEFT JOIN events USING (u)"]
    {
        assert_eq!(
            db.rows(&funnel(&format!("SELECT plans.u, since, events.ts, e FROM {join}"))).await,
            ["1 1", "2 2"]
        );
    }
    let narrow = "(SELECT CAST(u AS INT) AS u FROM plans) p";
    db.rows(&format!("CREATE VIEW joined AS SELECT p.u, ts, e FROM {narrow} JOIN events ON p.u = events.u"))
        .await;
    assert_eq!(db.rows(&funnel("SELECT * FROM joined")).await, ["1 1", "2 2"]);
    let other_time = funnel("SELECT u, plans.ts, e FROM plans JOIN events USING (u)");
    assert_mentions(db.run(&other_time).await.unwrap_err(), &["leaves out the log's time"]);
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn a_copy_of_a_filter_or_a_projection_of_a_log_is_a_log() {
    let db = with_ties().await;
    // The file that arrives first has the later times.
    for query in ["SELECT u, ts + 1 AS ts, e, r FROM late", "SELECT * FROM early"] {
        db.rows(&format!("COPY ({query}) TO '$DIR/days/' STORED AS WALK")).await;
    }
    for (query, state, keys) in [
        ("SELECT * FROM '$DIR/days/' WHERE r >= 0", "e", &["u", "ts"][..]),
        ("SELECT e AS what, ts AS \"When\", u AS who FROM '$DIR/days/'", "what", &["who", "When"]),
        ("SELECT u, e FROM '$DIR/days/'", "e", &["u"]),
        ("SELECT 'user ' || u AS u, ts / 100 AS ts, e FROM '$DIR/days/'", "e", &["u", "ts"]),
        ("SELECT * FROM log WHERE r IN (SELECT u FROM users) ORDER BY u", "e", &["u", "ts"]),
        ("SELECT DISTINCT * FROM log QUALIFY count(*) OVER (PARTITION BY r) > 0", "e", &["u", "ts"]),
    ] {
        db.rows(&format!("COPY ({query}) TO '$DIR/copy.walk'")).await;
        assert_eq!(Reader::open(db.path().join("copy.walk")).unwrap().sorted_by(), keys, "{query}");
        let paths =
            db.rows(&format!("SELECT path, entities FROM walk_paths('$DIR/copy.walk', '{state}')")).await;
        assert_eq!(paths, [format!("{PATH} 200")], "{query}");
    }
}

#[tokio::test]
async fn a_copy_is_no_log_if_it_has_an_order_of_its_own_or_joins_a_table_that_is_none() {
    let db = with_ties().await;
    db.rows("COPY (SELECT * FROM log ORDER BY r, u) TO '$DIR/t/' STORED AS WALK").await;
    db.rows("COPY (SELECT * FROM log) TO '$DIR/t/' STORED AS WALK").await;
    assert_eq!(db.rows("SELECT r FROM read_walk('$DIR/t/') WHERE row_id = 1999").await, ["99"]);
    assert_eq!(db.rows("SELECT entities FROM walk_paths('$DIR/t/', 'e')").await, ["1"]);
}
