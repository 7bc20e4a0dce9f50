//! The walk and sequence functions, against arrays and window functions on an in-memory table.

use std::sync::Arc;

use arrow::array::{Int32Array, Int64Array, RecordBatch, StringArray, TimestampSecondArray};
use arrow::compute::cast;
use arrow::datatypes::DataType;
use datafusion::prelude::SessionConfig;
use fastrand::Rng;
use walkstore::WriteOptions;

use super::Db;
use crate::support::{CHUNK_ROWS, assert_mentions, batch, walk};

/// A log in which NULL is a state and an entity, and entities may come back.
fn log(rng: &mut Rng, rows: usize, states: usize, entity_rows: usize) -> RecordBatch {
    let labels = walk(rng, states, rows).into_iter().map(|state| (state != 1).then(|| format!("s{state}")));
    let mut entity = 0;
    let entities = (0..rows).map(|_| {
        entity = if rng.usize(..entity_rows) == 0 { rng.i32(0..9) } else { entity };
        (entity != 3).then_some(entity)
    });
    let entities = Arc::new(entities.collect::<Int32Array>());
    batch([
        ("n", Arc::new(Int64Array::from_iter_values(0..rows as i64))),
        (
            "ts",
            Arc::new(TimestampSecondArray::from_iter_values((0..rows as i64).map(|row| row * row % 1000))),
        ),
        ("name", cast(&*entities, &DataType::Utf8).unwrap()),
        ("entity", entities),
        ("state", Arc::new(labels.collect::<StringArray>())),
    ])
}

/// A session with the log in memory as `m`, and in three files as `$DIR/t/`.
fn with_log(log: &RecordBatch, partitions: usize, batch_rows: usize) -> Db {
    let config = SessionConfig::new().with_target_partitions(partitions).with_batch_size(batch_rows);
    let db = Db::with_config(config.with_repartition_file_min_size(1));
    db.ctx.register_batch("m", log.clone()).unwrap();
    let cuts = [0, log.num_rows() / 9, log.num_rows() / 7, log.num_rows()];
    for (file, cut) in cuts.windows(2).enumerate() {
        let options = WriteOptions::new().with_columns(["state", "name"]);
        db.write(&format!("t/{file}.walk"), &[log.slice(cut[0], cut[1] - cut[0])], &options);
    }
    db
}

async fn assert_same(db: &Db, query: &str, reference: &str) {
    let mut found = db.rows(query).await;
    let mut expected = db.rows(reference).await;
    found.sort();
    expected.sort();
    assert_eq!(found, expected, "{query}");
}

fn transitions_by_lag(by: &str) -> String {
    format!(
        "SELECT before, state, count(*), count(*) / cast(sum(count(*)) OVER (PARTITION BY before) AS DOUBLE)
         FROM (SELECT state, lag(state) OVER w AS before, row_number() OVER w AS place
               FROM m WINDOW w AS (PARTITION BY {by} ORDER BY n))
         WHERE place > 1 GROUP BY before, state"
    )
}

#[tokio::test]
async fn transitions_and_runs_equal_the_window_queries() {
    let mut rng = Rng::with_seed(1);
    for (rows, states, partitions) in
        [(0, 1, 2), (1, 1, 2), (300, 1, 3), (700, 4, 1), (900, 5, 4), (2500, 900, 3)]
    {
        let db = with_log(&log(&mut rng, rows, states, 20), partitions, rng.usize(7..200));
        for (source, by) in [("$DIR/t/", "entity"), ("$DIR/t/", "name"), ("m", "name")] {
            let query = format!("SELECT * FROM walk_transitions('{source}', 'state', '{by}')");
            assert_same(&db, &query, &transitions_by_lag(by)).await;

            let runs = format!(
                r#"SELECT state, n, coalesce(lead(place) OVER w, size + 1) - place, own, ts,
                          lead(ts) OVER w AS "end", lead(ts) OVER w - ts AS duration
                   FROM (SELECT n, ts, state, {by} AS own, lag(state) OVER v AS before,
                                CAST(row_number() OVER v AS BIGINT) AS place, count(*) OVER (PARTITION BY {by}) AS size
                         FROM m WINDOW v AS (PARTITION BY {by} ORDER BY ts, n))
                   WHERE place = 1 OR (state IS DISTINCT FROM before)
                   WINDOW w AS (PARTITION BY own ORDER BY place)"#
            );
            assert_same(&db, &format!("SELECT * FROM walk_runs('{source}', 'state', '{by}', 'ts')"), &runs)
                .await;
        }
        assert_same(&db, "SELECT * FROM walk_transitions('$DIR/t/', 'state')", &transitions_by_lag("0"))
            .await;
    }
}

#[tokio::test]
async fn steps_across_chunks_and_partitions_count() {
    let log = log(&mut Rng::with_seed(2), 2 * CHUNK_ROWS + 99_000, 3, 50_000).project(&[2, 4]).unwrap();
    let rows = crate::support::lines(std::slice::from_ref(&log));
    let mut counts = std::collections::BTreeMap::<_, usize>::new();
    let mut last = std::collections::HashMap::new();
    for (entity, to) in rows.iter().filter_map(|row| row.split_once(' ')) {
        last.insert(entity, to).into_iter().for_each(|from| *counts.entry((from, to)).or_default() += 1);
    }
    let expected: Vec<_> = counts.iter().map(|((from, to), count)| format!("{from} {to} {count}")).collect();
    let query = "SELECT from_state, to_state, count FROM walk_transitions('$DIR/t/', 'state', 'name')
                 ORDER BY 1 NULLS FIRST, 2 NULLS FIRST";
    assert_eq!(with_log(&log, 4, 8192).rows(query).await, expected);
}

#[cfg(feature = "cli")]
#[tokio::test]
async fn walks_read_as_the_arrays_of_the_same_rows() {
    let mut rng = Rng::with_seed(3);
    for (rows, partitions) in [(0, 1), (1, 2), (600, 1), (3000, 4)] {
        let db = with_log(&log(&mut rng, rows, 6, 30), partitions, 64);
        for (call, grouping) in [
            ("(state ORDER BY n)", "GROUP BY entity"),
            ("(state ORDER BY ts DESC, n) FILTER (WHERE entity <> 2)", "GROUP BY name"),
            ("(entity ORDER BY n DESC)", "GROUP BY n / 3"),
            ("(arrow_cast(state, 'Dictionary(Int32, Utf8)') ORDER BY n)", "GROUP BY entity"),
            ("(n % 3 = 0 ORDER BY n)", ""),
        ] {
            let at =
                |read: &str| [1, 2, 0, -1, 40, -40, 9999].map(|at| format!("{read}(w, {at})")).join(", ");
            let query = format!(
                "SELECT walk_to_list(w), walk_len(w), {} FROM (SELECT walk_agg{call} AS w FROM '$DIR/t/' {grouping})",
                at("walk_at")
            );
            let reference = format!(
                "SELECT w, array_length(w), {} FROM (SELECT array_agg{call} AS w FROM m {grouping})",
                at("array_element")
            );
            assert_same(&db, &query, &reference).await;
        }
    }
}

#[tokio::test]
async fn wrong_calls_say_what_is_wrong() {
    let db = with_log(&log(&mut Rng::with_seed(4), 50, 3, 9), 2, 64);
    for (query, parts) in [
        ("SELECT * FROM walk_runs('m')", &["walk_runs('source', 'column'"][..]),
        ("SELECT * FROM walk_runs('m', 'nope')", &["nope", "entity"]),
        ("SELECT * FROM walk_runs('m', 'ts')", &["\"ts\"", "Timestamp"]),
        ("SELECT * FROM walk_runs('m', 'state', NULL, 'name')", &["time must be", "\"name\""]),
        ("SELECT * FROM walk_transitions('nowhere', 'state')", &["nowhere"]),
        ("SELECT walk_len(state) FROM m", &["expected walkstore.walk"]),
        ("SELECT walk_agg(1.5)", &["Float64"]),
    ] {
        assert_mentions(db.run(query).await.unwrap_err(), parts);
    }
}
