//! What `register` corrects in a host's session, and what it leaves alone.

use std::sync::Arc;

use datafusion::datasource::listing::ListingOptions;
use datafusion::prelude::{SessionConfig, SessionContext};
use walkstore::table::WalkFormat;

use super::Db;
use crate::support::assert_mentions;

/// A log in Tokyo, whose one entity was `old` a day ago and has been `new` for a minute.
async fn with_a_recent_log() -> Db {
    let db = Db::new();
    db.rows(
        "COPY (SELECT 1 AS u, arrow_cast(to_unixtime(now()) - ago, 'Timestamp(Second, Some(\"Asia/Tokyo\"))') AS ts, e
         FROM (VALUES (86460, 'old'), (60, 'new')) v(ago, e)) TO '$DIR/l/' STORED AS WALK OPTIONS (entity 'u', time 'ts')",
    )
    .await;
    db.rows("CREATE EXTERNAL TABLE l STORED AS WALK LOCATION '$DIR/l/'").await;
    db
}

#[tokio::test]
async fn only_statements_that_use_walkstore_are_corrected_unless_the_host_asks() {
    let db = with_a_recent_log().await;
    let condition = "INTERVAL '48 hours' > INTERVAL '1 day'";
    db.rows("CREATE TABLE own AS VALUES (1, 'a')").await;
    assert_eq!(db.rows(&format!("SELECT {condition} FROM l LIMIT 1")).await, ["true"]);
    assert_eq!(
        db.rows(&format!("SELECT count(*) FROM walk_runs((SELECT * FROM own WHERE {condition}), 'column2')"))
            .await,
        ["1"]
    );
    let own = format!("SELECT {condition} FROM own");
    assert_eq!(db.rows(&own).await, ["false"]);
    db.rows("SET walk.corrections = 'all'").await;
    assert_eq!(db.rows(&own).await, ["true"]);
}

#[test]
fn the_manual_names_every_setting_that_register_changes() {
    let ctx = SessionContext::new();
    walkstore::table::register(&ctx).unwrap();
    let before = SessionConfig::new().options().entries();
    let changed = Vec::from_iter(
        ctx.copied_config().options().entries().into_iter().filter(|entry| !before.contains(entry)),
    );
    assert_mentions(
        include_str!("../../../docs/sql.md"),
        &Vec::from_iter(changed.iter().map(|entry| &*entry.key)),
    );
    assert_eq!(changed.len(), 3);
}

#[tokio::test]
async fn now_is_the_same_instant_in_every_zone() {
    let db = with_a_recent_log().await;
    assert_eq!(db.rows("SELECT count(*) FROM l WHERE ts <= now()").await, ["2"]);
    for (at, state) in [
        ("now()", "new"),
        ("now() - INTERVAL '2 minutes'", "old"),
        ("to_timestamp(to_unixtime(now()))", "new"),
        ("TIMESTAMP '9999-12-31'", "new"),
    ] {
        assert_eq!(
            db.rows(&format!("SELECT state FROM walk_state_at('l', 'e', {at})")).await,
            [state],
            "{at}"
        );
    }
}

#[tokio::test]
async fn now_in_a_view_or_a_prepared_statement_is_the_time_of_the_query() {
    let db = Db::new();
    db.rows("CREATE EXTERNAL TABLE l (u INT, ts TIMESTAMP, e VARCHAR) STORED AS WALK LOCATION '$DIR/l/' OPTIONS (entity 'u', time 'ts')").await;
    db.rows("INSERT INTO l SELECT 1, now() - INTERVAL '1 hour', 'old'").await;
    let query = "SELECT state FROM walk_state_at('l', 'e', now())";
    db.rows(&format!("CREATE VIEW current AS {query}")).await;
    db.rows(&format!("PREPARE current AS {query}")).await;
    db.rows("INSERT INTO l SELECT 1, now(), 'new'").await;
    assert_eq!(db.rows("SELECT * FROM current").await, ["new"]);
    assert_eq!(db.rows("EXECUTE current").await, ["new"]);
}

#[tokio::test]
async fn views_and_prepared_statements_compare_durations_by_length() {
    let db = with_a_recent_log().await;
    db.rows("COPY (SELECT state, duration FROM walk_runs('l', 'e')) TO '$DIR/runs.walk'").await;
    let query = "SELECT state, count(*) FROM '$DIR/runs.walk' WHERE duration >= INTERVAL '1 day' GROUP BY 1";
    db.rows(&format!("CREATE VIEW long AS {query}")).await;
    db.rows(&format!("PREPARE long AS {query}")).await;
    assert_eq!(db.rows("SELECT * FROM long").await, ["old 1"]);
    assert_eq!(db.rows("EXECUTE long").await, ["old 1"]);
}

#[tokio::test]
async fn a_corrected_comparison_still_reaches_the_scan() {
    let db = with_a_recent_log().await;
    for constant in ["now()", "'2026-01-01 10:00:00.5'", "TIMESTAMP '9999-12-31'"] {
        let plan = db.plan(&format!("SELECT e FROM l WHERE ts < {constant}")).await;
        assert_mentions(plan, &["predicate=ts@1 < "]);
    }
}

#[tokio::test]
async fn within_takes_a_day_for_24_hours_when_the_clocks_change() {
    let db = Db::new();
    let rows = "SELECT arrow_cast(t, 'Timestamp(Second, Some(\"America/New_York\"))') AS ts, e
        FROM (VALUES ('2026-10-31 12:00:00', 'a'), ('2026-11-01 10:30:00', 'b'), ('2026-11-01 11:30:00', 'c')) v(t, e)";
    let funnel = format!("walk_funnel(({rows}), 'e', ['a', 'b', 'c'], INTERVAL '1 day', NULL, 'ts')");
    assert_eq!(db.rows(&format!("SELECT reached FROM {funnel}")).await, ["2"]);
}

#[tokio::test]
async fn datafusions_own_listing_of_walk_files_is_corrected() {
    let db = with_a_recent_log().await;
    let options = ListingOptions::new(Arc::new(WalkFormat::default()));
    db.ctx
        .register_listing_table("listed", format!("{}/l/*.walk", db.path().display()), options, None, None)
        .await
        .unwrap();
    assert_eq!(db.rows("SELECT max(ts) - min(ts) >= INTERVAL '1 day' FROM listed").await, ["true"]);
}

#[tokio::test]
async fn a_hosts_far_dates_still_compare_with_text() {
    let query = "SELECT day > '2026-01-01 10:00:00' FROM (SELECT DATE '9999-12-31' AS day)";
    assert_eq!(Db::new().rows(query).await, ["true"]);
}
