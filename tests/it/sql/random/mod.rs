//! Random SQL on every layout gives the answers of DataFusion's in-memory table, which declares no order.
//!
//! `WALKSTORE_QUERIES` sets how many queries run, and `WALKSTORE_SEED` which.

mod layouts;
mod queries;

use datafusion::prelude::SessionConfig;
use fastrand::Rng;

use super::Db;
use crate::support::lines;
use layouts::{LAYOUTS, random_table};
use queries::Query;

const QUERIES_ON_A_TABLE: u64 = 25;

fn setting(name: &str, default: u64) -> u64 {
    std::env::var(name).map_or(default, |value| value.parse().unwrap())
}

/// The rows of a query, in a form that is the same for all right answers.
async fn answer(db: &Db, query: &Query) -> Result<Vec<String>, String> {
    let batches = db.run(&query.sql).await.map_err(|error| error.to_string())?;
    // Either zero may stand for both.
    let unsigned = |line: &String| {
        Vec::from_iter(line.split(' ').map(|v| if v == "-0.0" { "0.0" } else { v })).join(" ")
    };
    let mut rows: Vec<String> = lines(&batches).iter().map(unsigned).collect();
    if !query.is_ordered {
        rows.sort();
    }
    Ok(rows)
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn random_queries_agree_on_every_layout() {
    let (first, count) = (setting("WALKSTORE_SEED", 0), setting("WALKSTORE_QUERIES", 700));
    let (mut faults, mut answered) = (Vec::new(), 0);
    for seed in first..first + count.div_ceil(QUERIES_ON_A_TABLE) {
        let (mut rng, layout) = (Rng::with_seed(seed), LAYOUTS[seed as usize % LAYOUTS.len()]);
        let config = SessionConfig::new()
            .with_target_partitions(*rng.choice(&[1, 2, 3, 5]).unwrap())
            .with_batch_size(*rng.choice(&[3, 16, 16, 8192]).unwrap())
            .set_bool("datafusion.optimizer.prefer_hash_join", rng.u8(..5) > 0)
            .with_repartition_file_min_size(1);
        let (db, table) = (Db::with_config(config), random_table(&mut rng));
        let sorted_by = layout.store(&db, &table, &mut rng).await;
        let reference = Db::with_config(SessionConfig::new().with_target_partitions(1));
        reference.ctx.register_batch("t", table).unwrap();

        for _ in 0..QUERIES_ON_A_TABLE {
            let query = Query::random(&mut rng, &sorted_by);
            let Ok(expected) = answer(&reference, &query).await else { continue };
            let found = answer(&db, &query).await;
            answered += 1;
            if found.as_ref() != Ok(&expected) {
                let sql = query.sql;
                faults.push(format!(
                    "seed {seed}, {layout:?} by {sorted_by:?}: {sql}\n{found:?}\n{expected:?}"
                ));
            }
        }
    }
    assert!(faults.is_empty(), "{} wrong answers:\n{}", faults.len(), faults.join("\n\n"));
    assert!(answered * 100 >= count * 97, "only {answered} of {count} queries are valid");
}
