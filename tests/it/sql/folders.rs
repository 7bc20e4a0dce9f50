//! Which files a location holds, in what order, and what their folders say.

use std::sync::Arc;

use datafusion::datasource::file_format::FileFormat;
use datafusion::datasource::listing::PartitionedFile;
use datafusion::datasource::physical_plan::FileScanConfigBuilder;
use datafusion::datasource::source::DataSourceExec;
use datafusion::execution::object_store::ObjectStoreUrl;
use datafusion::physical_plan::collect;
use datafusion_datasource::TableSchema;
use walkstore::Reader;
use walkstore::table::WalkFormat;

use super::Db;
use crate::support::{assert_mentions, lines};

#[tokio::test]
async fn a_glob_takes_the_files_that_a_shell_would() {
    let db = Db::new();
    for file in ["a", "day=1", "sub/b", "sub/day=2", "x=1/c", "x=1/y=2/d"] {
        db.rows(&format!("COPY (SELECT '{file}' AS f) TO '$DIR/g/{file}.walk'")).await;
    }
    let cases = [
        ("*.walk", "a day=1"),
        ("*/*.walk", "sub/b sub/day=2 x=1/c"),
        ("**/[bd].walk", "sub/b x=1/y=2/d"),
        ("x=*/", "x=1/c x=1/y=2/d"),
        ("", "a day=1 x=1/c x=1/y=2/d"),
    ];
    for (glob, files) in cases {
        assert_eq!(
            db.rows(&format!("SELECT f FROM read_walk('$DIR/g/{glob}') ORDER BY row_id")).await.join(" "),
            files
        );
    }
    assert_eq!(db.rows("SELECT f FROM '$DIR/g/' WHERE x = '1' AND y IS NULL").await, ["x=1/c"]);
}

#[tokio::test]
async fn numbered_partitions_come_in_the_order_of_their_numbers() {
    let db = Db::new();
    let rows = "VALUES (10, 'd'), (-1, 'b'), (9, 'c'), (100, 'e'), (-20, 'a')";
    db.rows(&format!(
        "COPY (SELECT * FROM ({rows}) v(day, s)) TO '$DIR/t/' STORED AS WALK PARTITIONED BY (day)"
    ))
    .await;
    db.rows(
        "CREATE EXTERNAL TABLE t (s VARCHAR, day INT) STORED AS WALK PARTITIONED BY (day) LOCATION '$DIR/t/'",
    )
    .await;
    for source in ["t", "$DIR/t/"] {
        let steps =
            format!("SELECT from_state || to_state FROM walk_transitions('{source}', 's') ORDER BY 1");
        assert_eq!(db.rows(&steps).await, ["ab", "bc", "cd", "de"]);
    }
    assert_eq!(db.rows("SELECT max(day) FROM t").await, ["100"]);
}

#[tokio::test]
async fn a_query_reads_one_version_of_a_file_or_says_why_not() {
    for cause in ["replaced", "removed"] {
        let db = Db::new();
        for file in ["t", "new"] {
            db.rows(&format!("COPY (SELECT random() AS n FROM range(30000)) TO '$DIR/{file}.walk'")).await;
        }
        let path = db.path().join("t.walk");
        let query = db.ctx.sql(&format!("SELECT sum(n) FROM '{}'", path.display())).await.unwrap();
        let plan = query.create_physical_plan().await.unwrap();
        match cause {
            "replaced" => std::fs::rename(db.path().join("new.walk"), &path).unwrap(),
            _ => std::fs::remove_file(&path).unwrap(),
        }
        assert_mentions(collect(plan, db.ctx.task_ctx()).await.unwrap_err(), &["t.walk", cause]);
    }
}

#[tokio::test]
async fn a_program_can_run_a_file_scan_of_its_own() {
    let db = Db::new();
    db.rows("COPY (SELECT value AS n, 'x' AS c FROM range(3)) TO '$DIR/t.walk'").await;
    let path = db.path().join("t.walk");
    let file = Reader::open(&path).unwrap();
    let source = WalkFormat::default().file_source(TableSchema::builder(Arc::clone(file.schema())).build());
    let config = FileScanConfigBuilder::new(ObjectStoreUrl::local_filesystem(), source)
        .with_file(PartitionedFile::new(path.to_str().unwrap(), file.bytes()))
        .with_projection_indices(Some(vec![0]))
        .unwrap();
    let rows = collect(DataSourceExec::from_data_source(config.build()), db.ctx.task_ctx()).await.unwrap();
    assert_eq!(lines(&rows), ["0", "1", "2"]);
}
