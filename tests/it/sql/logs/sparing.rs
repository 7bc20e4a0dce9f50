//! A funnel reads times only for the entities that could meet two steps.

use std::sync::Arc;

use arrow::array::{ArrayRef, Int64Array, RecordBatch, StringArray};
use walkstore::{Reader, Storage, WriteOptions};

use crate::sql::Db;

#[tokio::test]
async fn a_rare_second_step_spares_most_times() {
    let rows = 0..200_000i64;
    let mut rng = fastrand::Rng::with_seed(1);
    let step = |row: i64| if row % 70_001 == 9_003 { "rare" } else { ["a", "b", "c"][rng.usize(..3)] };
    let steps = StringArray::from_iter_values(rows.clone().map(step));
    let times = Int64Array::from_iter_values(rows.clone().map(|row| 100_000 * row + rng.i64(0..100_000)));
    let columns: [(_, ArrayRef); 3] = [
        ("entity", Arc::new(Int64Array::from_iter_values(rows.map(|row| row / 500)))),
        ("time", Arc::new(times)),
        ("step", Arc::new(steps)),
    ];
    let batch = RecordBatch::try_from_iter(columns).unwrap();
    let mut bytes = Vec::new();
    for steps in ["'a', 'rare', 'b'", "'rare', 'a'", "'a', 'b'"] {
        // Each has a session of its own, whose cache is empty.
        let db = Db::new();
        db.write(
            "t.walk",
            std::slice::from_ref(&batch),
            &WriteOptions::new().with_entity("entity").with_time("time"),
        );
        assert_eq!(
            Reader::open(db.path().join("t.walk")).unwrap().columns()[0].storages,
            [(Storage::Runs, 0)]
        );
        db.ctx.register_batch("m", batch.clone()).unwrap();
        let funnel = |table: &str, columns: &str| {
            format!(
                "SELECT {columns} FROM walk_funnel('{table}', 'step', [{steps}], 900000, 'entity', 'time') ORDER BY entity"
            )
        };
        bytes.extend(db.metrics(&funnel("$DIR/t.walk", "entity, reached"), ["bytes_read"]).await);
        for columns in ["entity, reached", "*"] {
            assert_eq!(db.rows(&funnel("$DIR/t.walk", columns)).await, db.rows(&funnel("m", columns)).await);
        }
    }
    assert!(bytes[0] < 0.7 * bytes[2], "{bytes:?}");
}
