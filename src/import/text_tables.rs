//! Local text files as SQL tables.

use std::sync::Arc;

use async_trait::async_trait;
use datafusion::catalog::{TableProvider, UrlTableFactory};

use super::parquet::ParquetFile;
use super::source::Source;
use super::{InputFormat, Table};
use crate::ErrorKind;
use crate::engine::stream::streaming_table;

/// Lets queries name a local text file, which is then read just as `pack` would read it. So is an odd Parquet file.
#[derive(Debug)]
pub struct TextTables;

/// Whether a file is text, or is Parquet that DataFusion would misread.
fn is_ours(source: Source) -> bool {
    match source.format() {
        Ok(InputFormat::Csv | InputFormat::Json | InputFormat::Xes) => true,
        Ok(InputFormat::Parquet) => ParquetFile::open(source)
            .map_or_else(|error| error.kind() == ErrorKind::Limit, |file| file.needs_care),
        _ => false,
    }
}

#[async_trait]
impl UrlTableFactory for TextTables {
    async fn try_new(&self, path: &str) -> datafusion::error::Result<Option<Arc<dyn TableProvider>>> {
        let is_a_file_name = path.contains(['.', '/']) && std::path::Path::new(path).is_file();
        if !is_a_file_name || !is_ours(Source::local(path)?) {
            return Ok(None);
        }
        let table = Table::open_file(path)?;
        table.notes.iter().for_each(|note| eprintln!("note: {note}"));
        Ok(Some(Arc::new(streaming_table(Arc::clone(table.schema()), move || table.batches())?)))
    }
}
