//! `walkstore unpack`.

use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use arrow::datatypes::SchemaRef;
use clap::Args;
use parquet::basic::{Compression, ZstdLevel};
use parquet::file::properties::WriterProperties;
use walkstore::engine::{Batches, Engine};
use walkstore::export::{OneDictionary, ParquetWriter};
use walkstore::import::{AtomicFile, ImportOptions, InputFormat, Table};

use crate::output::{self, CsvOptions, Format};
use crate::pack::check_free;
use crate::terminal::{progress, track};

#[derive(Args)]
pub(crate) struct Unpack {
    /// A .walk file, or a directory of them
    file: String,
    /// The file to write, ending in .parquet, .csv, .jsonl, .arrow or .arrows (an Arrow stream)
    #[arg(short, long, value_name = "OUT")]
    output: String,
    /// Replace the output if it exists
    #[arg(long)]
    force: bool,
    #[command(flatten)]
    csv: CsvOptions,
}

impl Unpack {
    pub(crate) fn run(self, engine: &Engine) -> Result<()> {
        let path = Path::new(&self.output);
        let extension = path.extension().unwrap_or_default().to_string_lossy().to_ascii_lowercase();
        ensure!(
            !Engine::is_url(&self.output),
            "{}: unpack writes local files; SQL's COPY writes to a URL",
            self.output
        );
        check_free(engine, &self.output, self.force)?;
        let table =
            Table::open(engine, std::slice::from_ref(&self.file), &ImportOptions::of(InputFormat::Walk))?;

        let schema = table.schema();
        let bar = progress("unpacking", table.rows());
        let batches = track(table.batches(), &bar);
        let mut file = AtomicFile::create(path, self.force)?;
        let written = match extension.as_str() {
            "parquet" => write_parquet(schema, batches, &mut file),
            "csv" => output::write(Format::Csv, self.csv, schema, batches, &mut file),
            "jsonl" | "ndjson" => output::write(Format::Jsonl, self.csv, schema, batches, &mut file),
            "arrow" | "feather" => write_arrow_file(schema, batches, &mut file),
            "arrows" => write_arrow_stream(schema, batches, &mut file),
            _ => bail!("{}: the output must end in .parquet, .csv, .jsonl, .arrow or .arrows", self.output),
        };
        written.with_context(|| format!("writing {}", self.output))?;
        Ok(file.commit()?)
    }
}

fn write_parquet(schema: &SchemaRef, batches: Batches, file: &mut AtomicFile) -> Result<()> {
    let properties = WriterProperties::builder().set_compression(Compression::ZSTD(ZstdLevel::try_new(3)?));
    let mut writer = ParquetWriter::new(file, schema, properties)?;
    for batch in batches {
        writer.write(&batch?)?;
    }
    Ok(writer.finish().map(drop)?)
}

fn write_arrow_file(schema: &SchemaRef, batches: Batches, file: &mut AtomicFile) -> Result<()> {
    use arrow::ipc::writer::{DictionaryHandling, FileWriter, IpcWriteOptions};
    let options = IpcWriteOptions::default().with_dictionary_handling(DictionaryHandling::Delta);
    let mut writer = FileWriter::try_new_with_options(file, schema, options)?;
    let mut dictionaries = OneDictionary::default();
    for batch in batches {
        let written = dictionaries
            .extend(batch?)
            .map_err(anyhow::Error::from)
            .and_then(|batch| Ok(writer.write(&batch)?));
        written
            .context("an Arrow file has one dictionary for each column; unpack to .arrows if it cannot")?;
    }
    Ok(writer.finish()?)
}

fn write_arrow_stream(schema: &SchemaRef, batches: Batches, file: &mut AtomicFile) -> Result<()> {
    let mut writer = arrow::ipc::writer::StreamWriter::try_new(file, schema)?;
    for batch in batches {
        writer.write(&batch?)?;
    }
    Ok(writer.finish()?)
}
