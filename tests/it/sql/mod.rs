//! SQL over `.walk` files.

mod cells;
mod corrections;
pub(crate) mod differential;
mod folders;
mod logic;
pub(crate) mod logs;
mod promises;
mod pushdown;
pub(crate) mod random;
mod sequences;
mod writes;

use std::path::Path;

use arrow::array::RecordBatch;
use datafusion::prelude::{SessionConfig, SessionContext};
use tempfile::TempDir;
use walkstore::WriteOptions;

use crate::support::{lines, pack};

/// A session and a folder, which `$DIR` stands for in its queries.
pub(crate) struct Db {
    pub(crate) ctx: SessionContext,
    folder: TempDir,
}

impl Db {
    pub(crate) fn new() -> Self {
        Self::with_config(SessionConfig::new().with_target_partitions(2))
    }

    pub(crate) fn with_config(config: SessionConfig) -> Self {
        let ctx = SessionContext::new_with_config(config);
        walkstore::table::register(&ctx).unwrap();
        walkstore::table::enable_paths(&ctx);
        Self { ctx, folder: tempfile::tempdir().unwrap() }
    }

    pub(crate) fn path(&self) -> &Path {
        self.folder.path()
    }

    pub(crate) fn write(&self, name: &str, batches: &[RecordBatch], options: &WriteOptions) {
        let path = self.path().join(name);
        std::fs::create_dir_all(path.parent().unwrap()).unwrap();
        std::fs::write(path, pack(batches, options)).unwrap();
    }

    pub(crate) async fn run(&self, sql: &str) -> datafusion::error::Result<Vec<RecordBatch>> {
        self.ctx.sql(&sql.replace("$DIR", self.path().to_str().unwrap())).await?.collect().await
    }

    pub(crate) async fn rows(&self, sql: &str) -> Vec<String> {
        lines(&self.run(sql).await.unwrap_or_else(|error| panic!("{sql}: {error}")))
    }

    pub(crate) async fn plan(&self, sql: &str) -> String {
        self.rows(&format!("EXPLAIN {sql}")).await.pop().unwrap()
    }

    /// A metric of a query, summed over its scans, as `EXPLAIN ANALYZE` prints it.
    pub(crate) async fn metrics<const N: usize>(&self, sql: &str, names: [&str; N]) -> [f64; N] {
        let plan = self.rows(&format!("EXPLAIN ANALYZE {sql}")).await.concat();
        let value = |rest: &str| {
            let mut words = rest.split([',', ']']).next().unwrap().split(' ');
            let number: f64 = words.next().unwrap().parse().unwrap();
            let unit = words.next();
            number * unit.map_or(1.0, |unit| if unit == "K" { 1e3 } else { 1e6 })
        };
        names.map(|name| plan.split(&format!(" {name}=")).skip(1).map(value).sum())
    }
}
