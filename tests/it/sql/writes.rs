//! `COPY` and `INSERT`, locally and in other object stores.

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use arrow::array::Int64Array;
use async_trait::async_trait;
use datafusion::execution::object_store::ObjectStoreUrl;
use datafusion::prelude::SessionConfig;
use futures::stream::BoxStream;
use object_store::memory::InMemory;
use object_store::path::Path;
use object_store::*;
use walkstore::{Code, Reader, WriteOptions};

use super::Db;
use crate::support::{assert_mentions, batch};

/// A store in memory that counts its reads.
#[derive(Debug, Default)]
struct Counting {
    store: InMemory,
    reads: AtomicUsize,
}

impl fmt::Display for Counting {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Counting")
    }
}

#[async_trait]
impl ObjectStore for Counting {
    async fn get_opts(&self, path: &Path, options: GetOptions) -> Result<GetResult> {
        self.reads.fetch_add(usize::from(!options.head), Ordering::Relaxed);
        self.store.get_opts(path, options).await
    }

    async fn put_opts(&self, path: &Path, payload: PutPayload, options: PutOptions) -> Result<PutResult> {
        // Yielding here lets another writer claim the same name first.
        tokio::task::yield_now().await;
        self.store.put_opts(path, payload, options).await
    }

    async fn put_multipart_opts(
        &self,
        path: &Path,
        options: PutMultipartOptions,
    ) -> Result<Box<dyn MultipartUpload>> {
        self.store.put_multipart_opts(path, options).await
    }

    fn delete_stream(&self, paths: BoxStream<'static, Result<Path>>) -> BoxStream<'static, Result<Path>> {
        self.store.delete_stream(paths)
    }

    fn list(&self, prefix: Option<&Path>) -> BoxStream<'static, Result<ObjectMeta>> {
        self.store.list(prefix)
    }

    async fn list_with_delimiter(&self, prefix: Option<&Path>) -> Result<ListResult> {
        self.store.list_with_delimiter(prefix).await
    }

    async fn copy_opts(&self, from: &Path, to: &Path, options: CopyOptions) -> Result<()> {
        self.store.copy_opts(from, to, options).await
    }
}

fn with_store(store: &Arc<Counting>) -> Db {
    let db = Db::new();
    db.ctx.register_object_store(ObjectStoreUrl::parse("test://bucket").unwrap().as_ref(), store.clone());
    db
}

#[tokio::test]
async fn a_cold_lookup_makes_at_most_three_reads_and_a_warm_one_none() {
    let store = Arc::new(Counting::default());
    let rows = "SELECT 's' || (value * value / 1000 % 1009 % 9) AS state FROM range(900000)";
    with_store(&store).run(&format!("COPY ({rows}) TO 'test://bucket/t.walk'")).await.unwrap();

    let db = with_store(&store);
    for (row, reads) in [(70i64, 2..=3), (70, 0..=0), (9000, 0..=0)] {
        store.reads.store(0, Ordering::Relaxed);
        let found = db
            .rows(&format!("SELECT state FROM read_walk('test://bucket/t.walk') WHERE row_id = {row}"))
            .await;
        assert_eq!(found, [format!("s{}", row * row / 1000 % 1009 % 9)]);
        assert!(reads.contains(&store.reads.load(Ordering::Relaxed)), "{store:?}");
    }
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn concurrent_inserts_lose_nothing_and_keep_old_row_numbers() {
    let store = Arc::new(Counting::default());
    let folder = tempfile::tempdir().unwrap();
    for location in [format!("{}/", folder.path().display()), "test://bucket/t/".to_owned()] {
        let db = with_store(&store);
        db.run(&format!("COPY (SELECT 99 AS writer) TO '{location}zebra.walk'")).await.unwrap();
        let writers = (0..8).map(async |writer| {
            let db = with_store(&store);
            db.run(&format!("CREATE EXTERNAL TABLE t STORED AS WALK LOCATION '{location}'")).await.unwrap();
            db.run(&format!("INSERT INTO t SELECT {writer} FROM range(3)")).await.unwrap();
            db.rows(&format!("SELECT writer FROM read_walk('{location}') ORDER BY row_id")).await
        });
        let seen = futures::future::join_all(writers).await;
        let mut all = db.rows(&format!("SELECT writer FROM read_walk('{location}') ORDER BY row_id")).await;
        assert!(all[0] == "99" && seen.iter().all(|rows| all.starts_with(rows)), "{seen:?} and then {all:?}");
        all.sort();
        assert_eq!(all[..24], (0..24).map(|row| (row / 3).to_string()).collect::<Vec<_>>());
    }
}

#[tokio::test]
async fn a_failed_write_leaves_nothing_behind() {
    let db = Db::new();
    db.run("COPY (SELECT 1 AS n) TO '$DIR/t.walk'").await.unwrap();
    let failing = "SELECT 1 / (value - 20000) AS n, value % 2 AS p FROM range(30000)";
    for target in ["'$DIR/t.walk'", "'$DIR/d/' STORED AS WALK", "'$DIR/d/' STORED AS WALK PARTITIONED BY (p)"]
    {
        assert_mentions(db.run(&format!("COPY ({failing}) TO {target}")).await.unwrap_err(), &["zero"]);
    }
    assert_eq!(db.rows("SELECT * FROM '$DIR/t.walk'").await, ["1"]);
    let left = std::fs::read_dir(db.path().join("d")).unwrap().map(|entry| entry.unwrap().path());
    assert!(left.into_iter().all(|path| path.read_dir().is_ok_and(|mut files| files.next().is_none())));
}

#[tokio::test]
async fn options_and_the_order_of_the_query_reach_the_file() {
    let db = Db::new();
    let rows = "SELECT value % 3 AS device, value AS ts FROM range(5000) ORDER BY device, ts";
    db.run(&format!("COPY ({rows}) TO '$DIR/t.walk' OPTIONS (columns 'ts', code 'phrase')")).await.unwrap();
    let file = Reader::open(db.path().join("t.walk")).unwrap();
    assert_eq!(file.sorted_by(), ["device", "ts"]);
    assert_eq!(file.columns()[1].walk.as_ref().unwrap().codes, [Code::Phrase]);
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn a_copy_keeps_the_order_of_the_file_that_it_reads() {
    let config =
        SessionConfig::new().with_target_partitions(4).with_batch_size(100).with_repartition_file_min_size(1);
    let db = Db::with_config(config);
    db.write(
        "t.walk",
        &[batch([("n", Arc::new(Int64Array::from_iter_values(0..5000)))])],
        &WriteOptions::new(),
    );
    db.run("COPY (SELECT n FROM '$DIR/t.walk' WHERE random() < 2) TO '$DIR/copy.walk'").await.unwrap();
    assert_eq!(db.rows("SELECT count(*) FROM read_walk('$DIR/copy.walk') WHERE n = row_id").await, ["5000"]);
}
