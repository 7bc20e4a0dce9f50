//! Aggregates that the scan does on keys and runs, against DataFusion's own over a table in memory.

use std::sync::Arc;

use arrow::array::{
    ArrayRef, BooleanArray, Decimal128Array, Float64Array, Int64Array, RecordBatch, StringArray,
    TimestampMillisecondArray, UInt64Array,
};
use arrow::compute::cast;
use arrow::datatypes::DataType;
use datafusion::datasource::MemTable;
use datafusion::execution::SessionStateBuilder;
use datafusion::execution::memory_pool::{GreedyMemoryPool, MemoryConsumer};
use datafusion::execution::runtime_env::RuntimeEnvBuilder;
use datafusion::prelude::{SessionConfig, SessionContext};
use fastrand::Rng;
use walkstore::WriteOptions;

use super::Db;

/// A log whose `state` has labels of its own for each `seed`. Floats are halves, whose sums are exact in any order.
fn log(seed: u64, rows: usize, run_rows: usize) -> RecordBatch {
    fn sticky<T: Copy>(rng: &mut Rng, rows: usize, stay: usize, choices: &[T]) -> Vec<T> {
        let mut now = choices[0];
        let next = |_| {
            now = if rng.usize(..stay) == 0 { choices[rng.usize(..choices.len())] } else { now };
            now
        };
        (0..rows).map(next).collect()
    }
    let mut rng = Rng::with_seed(seed);
    let own = format!("own{seed}");
    let entity = (0..rows).map(|row| Some((row / run_rows) as i64).filter(|entity| entity % 9 != 4));
    let state = sticky(&mut rng, rows, 9, &[Some(&*own), Some("ok"), Some("OK"), Some("7"), Some(""), None]);
    let kind = StringArray::from(sticky(&mut rng, rows, 1, &[Some("a"), Some("b"), Some("c"), None]));
    let level = sticky(&mut rng, rows, 5, &[Some(0), Some(3), Some(-2), Some(i64::MAX), None]);
    let flag = sticky(&mut rng, rows, 20, &[Some(true), Some(false), None]);
    let mut number =
        || Vec::from_iter((0..rows).map(|_| Some(rng.i64(-99_999..99_999)).filter(|n| n % 7 != 0)));
    let amount = number();
    let price = number();
    let big = number();
    let price = Decimal128Array::from_iter(price.iter().map(|price| price.map(i128::from)));
    let narrow = DataType::Dictionary(Box::new(DataType::Int8), Box::new(DataType::Utf8));
    let columns: [(&str, ArrayRef); 10] = [
        ("entity", Arc::new(Int64Array::from_iter(entity))),
        ("state", Arc::new(StringArray::from(state))),
        ("kind", cast(&kind, &narrow).unwrap()),
        ("level", Arc::new(Int64Array::from(level))),
        ("flag", Arc::new(BooleanArray::from(flag))),
        (
            "ts",
            Arc::new(TimestampMillisecondArray::from_iter_values(
                (0..rows as i64).map(|row| row * 60_007 + row % 13),
            )),
        ),
        ("amount", Arc::new(Float64Array::from_iter(amount.iter().map(|n| n.map(|n| n as f64 / 2.0))))),
        ("price", Arc::new(price.with_precision_and_scale(9, 2).unwrap())),
        ("big", Arc::new(UInt64Array::from_iter(big.iter().map(|n| n.map(i64::cast_unsigned))))),
        ("note", Arc::new(StringArray::from_iter(big.iter().map(|n| n.map(|n| format!("note {n}")))))),
    ];
    RecordBatch::try_from_iter_with_nullable(columns.map(|(name, column)| (name, column, true))).unwrap()
}

/// The table `t` of these files, and the same rows in memory as `m`.
async fn tables(config: SessionConfig, files: &[RecordBatch]) -> Db {
    let db = Db::with_config(config);
    for (number, file) in files.iter().enumerate() {
        db.write(&format!("t/{number}.walk"), std::slice::from_ref(file), &WriteOptions::new());
    }
    db.rows("CREATE EXTERNAL TABLE t STORED AS WALK LOCATION '$DIR/t/'").await;
    let schema = db.ctx.table_provider("t").await.unwrap().schema();
    let typed = |file: &RecordBatch| {
        let columns =
            file.columns().iter().zip(schema.fields()).map(|(own, to)| cast(own, to.data_type()).unwrap());
        RecordBatch::try_new(Arc::clone(&schema), columns.collect()).unwrap()
    };
    let memory = MemTable::try_new(Arc::clone(&schema), vec![files.iter().map(typed).collect()]).unwrap();
    db.ctx.register_table("m", Arc::new(memory)).unwrap();
    db
}

async fn assert_same(db: &Db, sql: &str) {
    let mut answers = Vec::new();
    for table in ["t", "m"] {
        let batches =
            db.run(&sql.replace("$T", table)).await.unwrap_or_else(|error| panic!("{sql}, {table}: {error}"));
        let types = batches
            .iter()
            .find(|batch| batch.num_rows() > 0)
            .map(|batch| Vec::from_iter(batch.columns().iter().map(|column| column.data_type().clone())));
        let mut rows = crate::support::lines(&batches);
        rows.sort();
        answers.push((types, rows));
    }
    assert!(
        answers[0] == answers[1],
        "{sql}\n{:.2000}\n{:.2000}",
        format!("{:?}", answers[0]),
        format!("{:?}", answers[1])
    );
}

async fn is_summarized(db: &Db, sql: &str) -> bool {
    db.plan(&sql.replace("$T", "t")).await.contains("aggregate=[count(*)")
}

const GROUPS: [&str; 12] = [
    "entity",
    "state, kind",
    "entity, state",
    "flag, kind, entity, level",
    "upper(state), entity % 3",
    "date_trunc('day', ts)",
    "CAST(ts AS DATE), state",
    "CAST(date_part('hour', ts) AS VARCHAR) || kind",
    "amount > 0, flag",
    "CASE WHEN price > 0 THEN state ELSE 'free' END",
    "ROLLUP(state, flag)",
    "GROUPING SETS ((entity), (state, level), ())",
];

const FUNCTIONS: [&str; 7] = [
    "count(*), count(state), count(amount), count(NULL), count(*) FILTER (WHERE kind = 'a')",
    "sum(level), sum(big), sum(amount), sum(price), sum(level) FILTER (WHERE flag)",
    "min(state), max(level), min(ts), max(amount), min(price), max(note), min(flag), max(kind)",
    "avg(amount), avg(price), avg(level % 5), avg(price) FILTER (WHERE state = 'none')",
    "count(DISTINCT entity)",
    "count(DISTINCT state), sum(DISTINCT level), count(DISTINCT kind) FILTER (WHERE flag), count(*)",
    "sum(CASE WHEN state = 'ok' THEN amount ELSE 1 END), max(ts) FILTER (WHERE amount > 0 AND kind <> 'b')",
];

#[tokio::test(flavor = "multi_thread")]
async fn every_shape_gives_the_answer_of_a_table_in_memory() {
    // None makes a column constant, as DataFusion's own grouping sets then go wrong.
    let filters = [
        "",
        "WHERE state IN ('ok', '7')",
        "WHERE entity % 2 = 0 OR kind = 'a'",
        "WHERE ts > '1970-01-02'",
        "WHERE level % 5 = 1",
    ];
    let mut rng = Rng::with_seed(1);
    for (batch_rows, partitions) in [(8192, 1), (37, 3)] {
        let config = SessionConfig::new().with_batch_size(batch_rows).with_target_partitions(partitions);
        let db =
            tables(config.with_repartition_file_min_size(1), &[log(1, 3000, 70), log(2, 2000, 40)]).await;
        for (groups, functions) in
            GROUPS.iter().flat_map(|groups| FUNCTIONS.map(|functions| (groups, functions)))
        {
            let shown = if groups.contains("ROLLUP") || groups.contains("SETS") { "state" } else { groups };
            let sql = format!(
                "SELECT {shown}, {functions} FROM $T {} GROUP BY {groups}",
                rng.choice(filters).unwrap()
            );
            assert_same(&db, &sql).await;
            assert!(is_summarized(&db, &sql).await, "{sql}");
        }
        for (functions, filter) in
            FUNCTIONS.iter().flat_map(|functions| filters.map(|filter| (functions, filter)))
        {
            assert_same(&db, &format!("SELECT {functions} FROM $T {filter}")).await;
        }
        for sql in [
            "SELECT DISTINCT entity, kind FROM $T",
            "SELECT count(*) FROM $T WHERE amount > 0",
            "SELECT a, b, count(*) FROM (SELECT state a, state b, entity FROM $T) WHERE entity > 3 GROUP BY CUBE(a, b)",
            "SELECT s, grouping(s), sum(n + 1) FROM (SELECT lower(state) s, big % 9 n FROM $T) x GROUP BY ROLLUP(s)",
            "SELECT max(n), count(*) FROM (SELECT entity, state, count(*) n FROM $T GROUP BY 1, 2 HAVING count(*) > 2)",
        ] {
            assert_same(&db, sql).await;
            assert!(is_summarized(&db, sql).await, "{sql}");
        }
    }
}

#[tokio::test]
async fn a_group_of_only_nulls_has_no_measure_even_after_batches_with_none() {
    let states = StringArray::from_iter_values((0..3000).map(|row| ["paid", "free"][row / 2000]));
    let amounts = Int64Array::from_iter((0..3000).map(|row| (row < 2000).then_some(row * 7919 % 10_007)));
    for name in ["state", "__walkstore_rows"] {
        let columns: [(_, ArrayRef); 2] =
            [(name, Arc::new(states.clone())), ("amount", Arc::new(amounts.clone()))];
        let db = Db::with_config(SessionConfig::new().with_batch_size(100));
        db.write(
            "t.walk",
            &[RecordBatch::try_from_iter(columns).unwrap()],
            &WriteOptions::new().with_columns([name]),
        );
        let measures = "min(amount), max(amount * 1.0), sum(amount), avg(CAST(amount AS DECIMAL(9, 2))), \
                        max(amount > 0), max(CAST(amount AS VARCHAR))";
        let sql = format!("SELECT {name}, {measures} FROM '$DIR/t.walk' GROUP BY 1 ORDER BY 1");
        assert_eq!(db.rows(&sql).await[0], "free NULL NULL NULL NULL NULL NULL");
        assert_eq!(is_summarized(&db, &sql).await, name == "state");
    }
}

#[tokio::test]
async fn other_aggregates_are_left_to_datafusion() {
    let db = tables(SessionConfig::new(), &[log(1, 3000, 70)]).await;
    for sql in [
        "SELECT note, state, count(*) FROM $T GROUP BY 1, 2",
        "SELECT state, count(DISTINCT note), count(DISTINCT kind) FROM $T GROUP BY 1",
        "SELECT state, kind, median(big % 100) FROM $T GROUP BY 1, 2",
        "SELECT state, kind, count(*) FROM $T WHERE random() < 2 + entity GROUP BY 1, 2",
        "SELECT sum(amount) FROM $T",
        "SELECT count(*), CAST(level AS DOUBLE) AS a, level FROM $T GROUP BY CAST(level AS DOUBLE), ROLLUP(kind, level)",
        "SELECT state, kind, count(*) FROM (SELECT * FROM $T ORDER BY ts LIMIT 50) GROUP BY 1, 2",
    ] {
        assert_same(&db, sql).await;
        assert!(!is_summarized(&db, sql).await, "{sql}");
    }
}

#[tokio::test]
async fn an_expression_fails_only_on_a_row_that_it_is_given() {
    let db = tables(SessionConfig::new(), &[log(1, 3000, 70)]).await;
    for sql in [
        "SELECT CAST(state AS INT), kind, count(*) FROM $T WHERE state = '7' GROUP BY 1, 2",
        "SELECT kind, sum(CASE WHEN state = '7' THEN CAST(state AS INT) * amount END) FROM $T GROUP BY 1",
        "SELECT kind, sum(CAST(state AS INT) * amount) FROM $T WHERE state = '7' GROUP BY 1",
        "SELECT count(*) FROM $T WHERE CASE WHEN level <> 0 THEN 6 / level ELSE entity END > amount",
    ] {
        assert_same(&db, sql).await;
    }
    let error = db.run("SELECT kind, sum(CAST(state AS INT) * amount) FROM t GROUP BY 1").await.unwrap_err();
    assert!(error.to_string().contains("Cannot cast"), "{error}");
}

#[tokio::test]
async fn parameters_and_lambdas_keep_their_meaning() {
    let db = tables(
        SessionConfig::new().set_str("datafusion.sql_parser.dialect", "databricks"),
        &[log(1, 3000, 70)],
    )
    .await;
    for table in ["t", "m"] {
        let sql = format!("SELECT kind, count(*) FROM {table} WHERE level = $1 GROUP BY 1 ORDER BY 1");
        db.rows(&format!("PREPARE of_{table}(BIGINT) AS {sql}")).await;
    }
    assert_same(&db, "EXECUTE of_$T(3)").await;
    assert_same(&db, "SELECT ts FROM $T WHERE array_transform([level % 9, 1], v -> v + entity)[1] = 5").await;
    assert_same(&db, "SELECT array_transform([entity], v -> v % 2)[1], count(*) FROM $T GROUP BY 1").await;
}

#[tokio::test(flavor = "multi_thread")]
async fn rows_are_passed_on_if_there_are_too_many_groups() {
    let db = tables(SessionConfig::new().with_target_partitions(1), &[log(1, 300_000, 300)]).await;
    let cells = "SELECT big % 1000003, entity, kind, count(*) n, sum(price) p, min(note) s, count(amount) a FROM $T GROUP BY 1, 2, 3";
    let sql = format!("SELECT count(*), sum(n * n), sum(p * n), min(s), sum(a * a) FROM ({cells})");
    assert_same(&db, &sql).await;
    assert!(is_summarized(&db, &sql).await);
}

#[tokio::test]
async fn cells_take_their_memory_from_the_pool() {
    let mut db =
        tables(SessionConfig::new().with_target_partitions(1).with_batch_size(100), &[log(1, 9000, 30)])
            .await;
    let sql = "SELECT entity % 2, flag, count(*), sum(price), avg(amount), max(note) FROM $T WHERE entity > 0 GROUP BY 1, 2";
    let scanned = async |db: &Db| {
        assert_same(db, sql).await;
        let plan = db.rows(&format!("EXPLAIN ANALYZE {}", sql.replace("$T", "t"))).await.concat();
        let scan = &plan[plan.find("group_by=[").unwrap()..];
        scan[scan.find("output_rows=").unwrap()..].split(',').next().unwrap().contains('K')
    };
    assert!(!scanned(&db).await);
    let pool = Arc::new(GreedyMemoryPool::new(1 << 20));
    let runtime = RuntimeEnvBuilder::new().with_memory_pool(pool).build_arc().unwrap();
    let taken = MemoryConsumer::new("others").register(&runtime.memory_pool);
    taken.grow((1 << 20) - 40_000);
    let state = SessionStateBuilder::new_from_existing(db.ctx.state()).with_runtime_env(runtime);
    db.ctx = SessionContext::new_with_state(state.build());
    assert!(scanned(&db).await);
}
