//! Random SQL on every layout gives the answers of DataFusion's in-memory table, which declares no order.
//!
//! `WALKSTORE_QUERIES` sets how many queries run, and `WALKSTORE_SEED` which.

mod layouts;
mod queries;
pub(crate) mod times;

use std::panic::AssertUnwindSafe;
use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::DataType;
use datafusion::logical_expr::{ColumnarValue, Volatility, create_udf};
use datafusion::prelude::{SessionConfig, SessionContext};
use fastrand::Rng;
use futures::FutureExt;

use super::Db;
use crate::support::lines;
use layouts::{LAYOUTS, random_table};
use queries::Query;

const QUERIES_ON_A_TABLE: u64 = 25;

fn setting(name: &str, default: u64) -> u64 {
    std::env::var(name).map_or(default, |value| value.parse().unwrap())
}

/// A session with the table in memory. DataFusion draws wrong conclusions from some filters, so it cannot see
/// into them here.
fn reference(table: RecordBatch) -> Db {
    let config = SessionConfig::new().set_bool("datafusion.optimizer.enable_topk_aggregation", false);
    let db = Db::with_config(config.with_target_partitions(1));
    let same = Arc::new(|arguments: &[ColumnarValue]| Ok(arguments[0].clone()));
    db.ctx.register_udf(create_udf(
        "hidden",
        vec![DataType::Boolean],
        DataType::Boolean,
        Volatility::Volatile,
        same,
    ));
    db.ctx.register_batch("t", table).unwrap();
    db
}

/// The rows of a query, in a form that is the same for all right answers.
async fn answer(db: &Db, sql: &str, is_ordered: bool) -> Result<Vec<String>, String> {
    let outcome = AssertUnwindSafe(db.run(sql)).catch_unwind().await.map_err(|_| "a panic")?;
    let batches = outcome.map_err(|error| error.to_string())?;
    // Either zero may stand for both.
    let unsigned = |line: &String| {
        Vec::from_iter(line.split(' ').map(|v| if v == "-0.0" { "0.0" } else { v })).join(" ")
    };
    let mut rows: Vec<String> = lines(&batches).iter().map(unsigned).collect();
    if !is_ordered {
        rows.sort();
    }
    Ok(rows)
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn random_queries_agree_on_every_layout() {
    assert_all_agree(600, |_| {}).await;
}

/// Makes about `count` queries, and runs them in sessions that have been through `prepare`.
pub(crate) async fn assert_all_agree(count: u64, prepare: impl Fn(&SessionContext)) {
    let first = setting("WALKSTORE_SEED", 0);
    let count = setting("WALKSTORE_QUERIES", count);
    let mut faults = Vec::new();
    let mut answered = 0;
    for seed in first..first + count.div_ceil(QUERIES_ON_A_TABLE) {
        let mut rng = Rng::with_seed(seed);
        let layout = LAYOUTS[seed as usize % LAYOUTS.len()];
        // The reference is plain DataFusion, whose `min` and `max` mishandle NaN and −0.0.
        let has_odd_floats = rng.bool();
        let config = SessionConfig::new()
            .with_target_partitions(*rng.choice(&[1, 2, 3, 5]).unwrap())
            .with_batch_size(*rng.choice(&[3, 16, 16, 8192]).unwrap())
            .set_bool("datafusion.optimizer.prefer_hash_join", rng.u8(..5) > 0)
            .with_repartition_file_min_size(1);
        let db = Db::with_config(config);
        let table = random_table(&mut rng, layout, has_odd_floats);
        prepare(&db.ctx);
        let sorted_by = layout.store(&db, &table, &mut rng).await;
        let can_join = table.num_rows() < 1000;
        let reference = reference(table);

        for _ in 0..QUERIES_ON_A_TABLE {
            let mut queries = std::iter::repeat_with(|| Query::random(&mut rng, &sorted_by, has_odd_floats));
            // A long table that is joined with itself gives millions of rows.
            let Query { sql, is_ordered } =
                queries.find(|query| can_join || !query.sql.contains("a.j")).unwrap();
            let Ok(expected) = answer(&reference, &sql, is_ordered).await else { continue };
            let sql = sql.replace("hidden(", "(");
            answered += 1;
            let found = answer(&db, &sql, is_ordered).await;
            if found.as_ref() != Ok(&expected) {
                faults.push(format!(
                    "seed {seed}, {layout:?} by {sorted_by:?}: {sql}\n{found:?}\n{expected:?}"
                ));
            }
        }
    }
    assert!(faults.is_empty(), "{} wrong answers:\n{}", faults.len(), faults.join("\n\n"));
    assert!(answered * 100 >= count * 97, "only {answered} of {count} queries are valid");
}
