//! Reads a folder of `NAME.parquet` files and a `MANIFEST.tsv` with the columns `name`, `column` (the state column) and
//! `best_peer` (the bits for each row of the smallest other format).

use std::fs::{self, File};
use std::path::{Path, PathBuf};

use arrow::array::RecordBatch;
use parquet::arrow::arrow_reader::ParquetRecordBatchReaderBuilder;

use crate::measure::Result;

pub(crate) struct Entry {
    pub(crate) name: String,
    pub(crate) best_peer: f64,
    column: String,
    path: PathBuf,
}

pub(crate) fn read(folder: &Path) -> Result<Vec<Entry>> {
    let manifest = fs::read_to_string(folder.join("MANIFEST.tsv"))?;
    let mut lines = manifest.lines().map(|line| line.split('\t').collect::<Vec<_>>());
    let header = lines.next().unwrap_or_default();
    let position =
        |name| header.iter().position(|found| *found == name).ok_or(format!("the manifest has no {name}"));
    let name = position("name")?;
    let column = position("column")?;
    let best_peer = position("best_peer")?;
    let entry = |line: Vec<&str>| {
        let path = folder.join(format!("{}.parquet", line[name]));
        Ok(Entry {
            name: line[name].into(),
            best_peer: line[best_peer].parse()?,
            column: line[column].into(),
            path,
        })
    };
    lines.map(entry).collect()
}

impl Entry {
    pub(crate) fn table(&self) -> Result<Vec<RecordBatch>> {
        let reader = ParquetRecordBatchReaderBuilder::try_new(File::open(&self.path)?)?.with_batch_size(8192);
        reader.build()?.map(|batch| Ok(batch?)).collect()
    }

    pub(crate) fn state_column(&self) -> Result<Vec<RecordBatch>> {
        self.table()?
            .iter()
            .map(|batch| Ok(batch.project(&[batch.schema_ref().index_of(&self.column)?])?))
            .collect()
    }
}

/// The geometric mean of each figure, over rows of them.
pub(crate) fn means(rows: &[Vec<f64>]) -> Vec<f64> {
    let mean =
        |figure: usize| (rows.iter().map(|row| row[figure].ln()).sum::<f64>() / rows.len() as f64).exp();
    (0..rows.first().map_or(0, Vec::len)).map(mean).collect()
}
