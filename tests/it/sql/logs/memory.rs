//! Sorts, merges and questions take their memory from the session's pool, and spill under its limit.

use std::sync::Arc;

use arrow::array::Int64Array;
use datafusion::execution::disk_manager::{DiskManagerBuilder, DiskManagerMode};
use datafusion::execution::runtime_env::RuntimeEnvBuilder;
use datafusion::prelude::{SessionConfig, SessionContext};
use fastrand::Rng;
use walkstore::WriteOptions;

use crate::sql::Db;
use crate::support::{assert_mentions, batch, lines, strings};

const ROWS: usize = 60_000;

fn config() -> SessionConfig {
    SessionConfig::new().with_target_partitions(2).with_batch_size(1024).with_repartition_file_min_size(1)
}

/// A session with a pool of 1 MB.
fn limited(disk: DiskManagerMode) -> SessionContext {
    let runtime = RuntimeEnvBuilder::new()
        .with_memory_limit(1 << 20, 1.0)
        .with_disk_manager_builder(DiskManagerBuilder::default().with_mode(disk));
    let ctx = SessionContext::new_with_config_rt(config(), runtime.build_arc().unwrap());
    walkstore::table::register(&ctx).unwrap();
    walkstore::table::enable_paths(&ctx);
    ctx
}

/// Random rows as `raw.walk`, and as a log of six files.
async fn with_log() -> Db {
    let db = Db::with_config(config());
    let mut rng = Rng::with_seed(1);
    let mut numbers = |most: i64| Arc::new(Int64Array::from_iter_values((0..ROWS).map(|_| rng.i64(0..most))));
    let [who, time, item] = [12_000, 1000, 9000].map(&mut numbers);
    let states = strings(&Vec::from_iter((0..ROWS).map(|_| rng.usize(..6))));
    db.write(
        "raw.walk",
        &[batch([("who", who), ("t", time), ("item", item), ("s", states)])],
        &WriteOptions::new(),
    );
    for part in 0..6 {
        let rows =
            format!("SELECT who, t, item, s FROM read_walk('$DIR/raw.walk') WHERE row_id % 6 = {part}");
        db.rows(&format!("COPY ({rows}) TO '$DIR/log/' STORED AS WALK OPTIONS (entity 'who', time 't')"))
            .await;
    }
    db
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn work_past_the_limit_spills_and_has_the_same_answer() {
    let db = with_log().await;
    let run = async |ctx: &SessionContext, sql: &str| {
        let answer = ctx.sql(&sql.replace("$DIR", db.path().to_str().unwrap())).await?.collect().await;
        assert_eq!(ctx.runtime_env().memory_pool.reserved(), 0, "{sql}");
        answer.map(|batches| lines(&batches))
    };
    let copy = "COPY '$DIR/raw.walk' TO '$DIR/copy.walk' OPTIONS (entity 'who', time 't')";
    for (sql, has_an_order) in [
        ("SELECT * FROM walk_paths('$DIR/log/', 's')", true),
        ("SELECT * FROM walk_transitions('$DIR/log/', 's', keep => ['item'])", false),
        ("SELECT * FROM walk_match('$DIR/raw.walk', 's', 's1 . s2', 'who', 't', keep => ['item'])", true),
        (copy, true),
    ] {
        let mut spilled = run(&limited(DiskManagerMode::OsTmpDirectory), sql).await.unwrap();
        let mut unlimited = db.rows(sql).await;
        if !has_an_order {
            spilled.sort();
            unlimited.sort();
        }
        assert!(!spilled.is_empty() && spilled == unlimited, "{sql}");
        let no_disk = limited(DiskManagerMode::Disabled);
        let refusal =
            no_disk.sql(&sql.replace("$DIR", db.path().to_str().unwrap())).await.unwrap().collect().await;
        assert_mentions(refusal.unwrap_err(), &["no temporary files"]);
    }
    let small_disk = limited(DiskManagerMode::OsTmpDirectory);
    small_disk.runtime_env().disk_manager.set_max_temp_directory_size(1000).unwrap();
    assert_mentions(run(&small_disk, copy).await.unwrap_err(), &["max_temp_directory_size"]);
    run(&limited(DiskManagerMode::OsTmpDirectory), copy).await.unwrap();
    let sorted = "SELECT who, t, item, s FROM read_walk('$DIR/raw.walk') ORDER BY who, t, row_id";
    let stored = "SELECT who, t, item, s FROM read_walk('$DIR/copy.walk') ORDER BY row_id";
    assert!(db.rows(stored).await == db.rows(sorted).await);
}

#[tokio::test]
async fn an_entity_past_the_limit_is_split_on_disk_or_refused() {
    let db = Db::new();
    let rows =
        "SELECT 1 AS who, value AS t, value % 5000 AS item, 's' || (value % 3) AS s FROM range(150000)";
    db.rows(&format!("COPY ({rows}) TO '$DIR/t.walk' OPTIONS (entity 'who', time 't')")).await;
    let ctx = limited(DiskManagerMode::OsTmpDirectory);
    let run = async |columns: &str, arguments: &str| {
        let call =
            format!("walk_funnel('{}/t.walk', 's', ['s0', 's1', 's2']{arguments})", db.path().display());
        ctx.sql(&format!("SELECT {columns} FROM {call}")).await?.collect().await
    };
    assert_mentions(run("times", "").await.unwrap_err(), &["all rows of an entity in memory", "walk_funnel"]);
    let split = run("count(*), sum(cardinality(times))", ", by => ['who', 'item']").await.unwrap();
    assert_eq!(lines(&split), ["5000 15000"]);
}
