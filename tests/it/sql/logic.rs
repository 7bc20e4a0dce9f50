//! Runs the sqllogictest files in `sql/`.

use std::sync::Arc;

use async_trait::async_trait;
use datafusion::error::DataFusionError;
use sqllogictest::{AsyncDB, DBOutput, DefaultColumnType, Runner};

use super::Db;
use crate::support::lines;

struct Connection(Arc<Db>);

#[async_trait]
impl AsyncDB for Connection {
    type Error = DataFusionError;
    type ColumnType = DefaultColumnType;

    async fn run(&mut self, sql: &str) -> Result<DBOutput<DefaultColumnType>, DataFusionError> {
        let rows = lines(&self.0.run(sql).await?).into_iter().map(|line| vec![line]).collect();
        Ok(DBOutput::Rows { types: Vec::new(), rows })
    }

    async fn shutdown(&mut self) {}
}

#[tokio::test]
async fn sqllogictest_files_pass() {
    let files: Vec<_> = std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/sql")).unwrap().collect();
    assert!(!files.is_empty());
    for file in files {
        let db = Arc::new(Db::new());
        let mut runner = Runner::new(|| std::future::ready(Ok(Connection(db.clone()))));
        runner
            .run_file_async(file.unwrap().path())
            .await
            .unwrap_or_else(|error| panic!("{}", error.display(false)));
    }
}
