//! `walkstore pack` and `walkstore append`.

use std::path::Path;
use std::sync::Arc;

use anyhow::{Result, ensure};
use arrow::array::RecordBatch;
use arrow::compute::cast;
use arrow::datatypes::{DataType, Schema, SchemaRef};
use clap::Args;
use clap::builder::NonEmptyStringValueParser;
use datafusion::catalog::TableProvider;
use walkstore::engine::{Batches, Engine};
use walkstore::import::{EntityHint, ImportOptions, Table};
use walkstore::log::{LogWriter, read_ahead};
use walkstore::table::{AppendOptions, Period};
use walkstore::{Code, Profile, Reader, WriteOptions};

use crate::terminal::{count, progress, say, track};

/// How state columns are encoded.
#[derive(Args)]
pub(crate) struct Encoding {
    /// The code of the state columns: auto, phrase, regular, counted or pointwise
    #[arg(long, default_value_t)]
    code: Code,
    /// What to favour: fast, balanced or small
    #[arg(long, default_value_t)]
    profile: Profile,
}

impl Encoding {
    pub(crate) fn options(&self) -> WriteOptions {
        WriteOptions::new().with_code(self.code).with_profile(self.profile)
    }
}

/// How a file stores its rows.
#[derive(Args)]
pub(crate) struct StorageFlags {
    /// Store the table as a log, in which this column says whose row each is. Rows are sorted by it
    #[arg(long, value_name = "COLUMN")]
    entity: Option<String>,
    /// The column that puts each entity's rows in order. Rows of one time keep their own
    #[arg(long, value_name = "COLUMN")]
    time: Option<String>,
    /// Store these columns as walk pages, even where another storage would be smaller
    #[arg(long, value_name = "A,B", value_delimiter = ',')]
    columns: Vec<String>,
    #[command(flatten)]
    encoding: Encoding,
    /// The threads to use, where 0 is one for each core. The bytes written are the same for any number
    #[arg(long, value_name = "N", default_value_t = 0)]
    threads: u16,
}

impl StorageFlags {
    pub(crate) fn options(&self) -> WriteOptions {
        let options = self.encoding.options().with_columns(&self.columns).with_threads(self.threads.into());
        self.time
            .iter()
            .fold(self.entity.iter().fold(options, WriteOptions::with_entity), WriteOptions::with_time)
    }
}

#[derive(Args)]
struct LayoutFlags {
    #[command(flatten)]
    storage: StorageFlags,
    /// Sort the rows by these columns first
    #[arg(long, value_name = "K1,K2", value_delimiter = ',')]
    sort_by: Vec<String>,
}

impl LayoutFlags {
    fn options(&self) -> WriteOptions {
        self.storage.options().with_sorted_by(&self.sort_by)
    }

    fn has_order(&self) -> bool {
        self.storage.entity.is_some() || self.storage.time.is_some() || !self.sort_by.is_empty()
    }

    /// Keeps a log a log. A time alone replaces its own.
    fn follow(&mut self, table: &Table) {
        if let Some((entity, time)) =
            table.log().filter(|_| self.storage.entity.is_none() && self.sort_by.is_empty())
        {
            self.storage.entity = Some(entity);
            self.storage.time = self.storage.time.take().or(time);
        }
    }

    /// The rows of a table, with a bar that shows this task.
    fn read(&self, table: &Table, task: &'static str) -> Batches {
        let batches = match self.storage.threads {
            1 => table.batches(),
            _ => read_ahead(table.batches(), table.schema().fields().len()),
        };
        track(batches, &progress(task, table.rows()))
    }

    fn write(&self, table: &Table, path: &str, force: bool) -> Result<()> {
        let mut writer =
            LogWriter::create(path, Arc::clone(table.schema()), &self.options().with_overwrite(force))?;
        let task = if self.has_order() { "sorting" } else { "packing" };
        self.read(table, task).try_for_each(|batch| writer.write(&batch?))?;
        let bar = self.has_order().then(|| progress("packing", table.rows()));
        writer.finish_with_progress(|rows| {
            bar.iter().for_each(|bar| bar.inc(rows as u64));
            Ok(())
        })
    }

    /// Writes the table through SQL's `COPY`, which knows object stores and directories, and sorts a log itself.
    fn copy(&self, engine: &Engine, table: &Table, location: &str, append: &AppendOptions) -> Result<u64> {
        let order = WriteOptions::new().with_sorted_by(&self.sort_by);
        let (schema, batches) = table.sorted(self.read(table, "packing"), &order)?;
        // Sorting turns dictionaries into their values.
        let plain = |field: &arrow::datatypes::FieldRef| match field.data_type() {
            DataType::Dictionary(_, values) if !self.sort_by.is_empty() => {
                field.as_ref().clone().with_data_type(*values.clone())
            }
            _ => field.as_ref().clone(),
        };
        let fields: Vec<_> = schema.fields().iter().map(plain).collect();
        let schema: SchemaRef = Arc::new(Schema::new_with_metadata(fields, schema.metadata().clone()));
        let target = Arc::clone(&schema);
        let batches = batches.map(move |batch| {
            let batch = batch?;
            let columns = batch
                .columns()
                .iter()
                .zip(target.fields())
                .map(|(column, field)| cast(column, field.data_type()));
            Ok(RecordBatch::try_new(Arc::clone(&target), columns.collect::<Result<_, _>>()?)?)
        });
        Ok(engine.copy(schema, Box::new(batches), location, &self.options(), append)?)
    }
}

pub(crate) fn open(engine: &Engine, inputs: &[String], options: &ImportOptions) -> Result<Table> {
    let bar = progress("reading", None);
    // A shell's `table/*` also names the folder of the table's commits, which holds no rows.
    let is_log = |input: &&String| inputs.len() > 1 && Path::new(input).ends_with("_commits");
    let inputs = Vec::from_iter(inputs.iter().filter(|input| !is_log(input)).cloned());
    let table = Table::open(engine, &inputs, options)?;
    drop(bar);
    table.notes.iter().for_each(|note| say(format_args!("note: {note}")));
    Ok(table)
}

/// Refuses to replace a file without `--force`.
pub(crate) fn check_free(engine: &Engine, output: &str, force: bool) -> Result<()> {
    let exists =
        || if Engine::is_url(output) { engine.exists(output) } else { Ok(Path::new(output).is_file()) };
    ensure!(force || !exists()?, "{output}: it already exists; --force replaces it");
    Ok(())
}

#[derive(Args)]
pub(crate) struct Pack {
    /// Files to read in order, a directory of .walk files, or - for standard input
    #[arg(required = true, value_name = "INPUT")]
    inputs: Vec<String>,
    /// The file to write
    #[arg(short, long, value_name = "OUT.walk")]
    output: String,
    /// Replace the output if it exists
    #[arg(long)]
    force: bool,
    #[command(flatten)]
    layout: LayoutFlags,
    #[command(flatten)]
    import: ImportOptions,
}

impl Pack {
    pub(crate) fn run(mut self, engine: &Engine) -> Result<()> {
        check_free(engine, &self.output, self.force)?;
        if let Some(input) = self.inputs.iter().find(|input| Engine::would_list(input, &self.output)) {
            anyhow::bail!(
                "{}: the table {input} would then hold its rows twice; write it elsewhere",
                self.output
            );
        }
        self.import.layout = self.layout.options();
        self.import.is_stored_again = true;
        let table = open(engine, &self.inputs, &self.import)?;
        self.layout.follow(&table);
        if Engine::is_url(&self.output) {
            ensure!(
                self.output.ends_with(".walk"),
                "{}: the name of the output must end in .walk",
                self.output
            );
            self.layout.copy(engine, &table, &self.output, &AppendOptions::default())?;
        } else {
            self.layout.write(&table, &self.output, self.force)?;
        }
        let file = engine.reader(&self.output)?;
        summarise(table.bytes, &file);
        if let Some(hint) = EntityHint::find(&file)? {
            say(format_args!("hint: {hint}"));
        }
        Ok(())
    }
}

fn summarise(before: u64, file: &Reader) {
    let columns = file.columns();
    let walks: Vec<&str> =
        columns.iter().filter(|column| !column.parquet).map(|column| column.name.as_str()).collect();
    say(format_args!(
        "{}: {} rows, {} bytes before, {} bytes after ({:.1}%); state columns: {}",
        file.name(),
        count(file.rows()),
        count(before),
        count(file.bytes()),
        100.0 * file.bytes() as f64 / before.max(1) as f64,
        if walks.is_empty() { "none".to_owned() } else { walks.join(", ") },
    ));
}

#[derive(Args)]
pub(crate) struct Append {
    /// The table's directory, which is made if it is missing
    #[arg(value_name = "DIR")]
    directory: String,
    /// Files to read in order, or - for standard input
    #[arg(required = true, value_name = "INPUT")]
    inputs: Vec<String>,
    /// Do nothing if an append to this table has already had this key, so that a job can safely run twice
    #[arg(long, value_name = "KEY", value_parser = NonEmptyStringValueParser::new())]
    id: Option<String>,
    /// Keep each day, month or year of the log's time in files of its own. Later writes inherit it
    #[arg(long, value_name = "PERIOD")]
    partition_by: Option<Period>,
    /// Let a column's type grow to hold the new values: to a wider number, a finer time, or text
    #[arg(long)]
    widen: bool,
    #[command(flatten)]
    layout: LayoutFlags,
    #[command(flatten)]
    import: ImportOptions,
}

impl Append {
    pub(crate) fn run(mut self, engine: &Engine) -> Result<()> {
        ensure!(
            !Path::new(&self.directory).is_file(),
            "{}: it is one file, and append needs a directory",
            self.directory
        );
        let directory = format!("{}/", self.directory.trim_end_matches('/'));
        let append = AppendOptions { id: self.id, period: self.partition_by, widens: self.widen };
        if append.id.as_ref().map_or(Ok(false), |id| engine.has_had_id(&directory, id))? {
            say(format_args!("note: {}", append.repeat_note(&directory)));
            return Ok(());
        }
        let existing = engine.exists(&directory)?.then(|| engine.stored_table(&directory)).transpose()?;
        let schema = existing.as_ref().map_or_else(|| Arc::new(Schema::empty()), TableProvider::schema);
        let is_text = |data_type: &DataType| {
            matches!(data_type, DataType::Dictionary(_, values) if values.is_string())
                || data_type.is_string()
        };
        let text = schema.fields().iter().filter(|field| is_text(field.data_type()));
        self.import.known_text_columns = text.map(|field| field.name().clone()).collect();
        self.import.layout = self.layout.options();
        self.import.is_stored_again = true;
        self.import.is_appended = true;
        self.import.follows_others = existing.is_some();

        let mut table = open(engine, &self.inputs, &self.import)?;
        if existing.is_none() {
            self.layout.follow(&table);
        }
        let new = existing.map_or(Ok(Vec::new()), |existing| table.adopt_types(&existing, self.widen))?;
        let rows = self.layout.copy(engine, &table, &directory, &append)?;
        say(format_args!("{directory}: added {} rows", count(rows)));
        if !new.is_empty() {
            say(format_args!("note: these columns are new, and NULL in the older rows: {new:?}"));
        }
        Ok(())
    }
}
