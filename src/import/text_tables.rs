//! Text files, and globs and folders of them, as SQL tables.

use std::path::Path;
use std::sync::Arc;

use async_trait::async_trait;
use datafusion::catalog::{TableProvider, UrlTableFactory};
use datafusion::common::ScalarValue;
use datafusion::datasource::listing::ListingTableUrl;

use super::logs::in_log_order;
use super::open::PendingInput;
use super::parquet::ParquetFile;
use super::partitioned::PartitionedInput;
use super::source::{InputBytes, format_by_name};
use super::{ImportOptions, InputFormat, Table};
use crate::ErrorKind;
use crate::engine::stream::streaming_table;
use crate::engine::{Engine, stores};
use crate::error::{Place, Result};
use crate::table::{DeclaredLog, Location, TableFile, partition_names};
use datafusion::execution::TaskContext;

/// A folder can have thousands of files, each with the same note.
const MOST_NOTES: usize = 10;

/// Lets queries name text files, which are then read just as `pack` would read them. So are odd Parquet files.
#[derive(Debug)]
pub struct TextTables;

/// One of the files that a name stands for.
struct NamedFile {
    source: InputBytes,
    /// The columns that its folders name, and their values.
    folders: Vec<(String, ScalarValue)>,
    /// Whether DataFusion would find it too.
    is_listed: bool,
}

impl NamedFile {
    /// Whether it is text, or is Parquet that DataFusion would misread or miss.
    fn is_ours(&self) -> bool {
        match self.source.format() {
            Ok(InputFormat::Csv | InputFormat::Json | InputFormat::Xes) => true,
            Ok(InputFormat::Parquet) if !self.is_listed => true,
            Ok(InputFormat::Parquet) => ParquetFile::open(self.source.clone())
                .map_or_else(|error| error.kind() == ErrorKind::Limit, |file| file.needs_care),
            _ => false,
        }
    }
}

#[async_trait]
impl UrlTableFactory for TextTables {
    async fn try_new(&self, name: &str) -> datafusion::error::Result<Option<Arc<dyn TableProvider>>> {
        let files = if Engine::is_creating(name) { Vec::new() } else { find_files(name).await? };
        if !files.iter().any(NamedFile::is_ours) {
            return Ok(None);
        }
        let options = ImportOptions::default();
        let mut table = Table::empty();
        table.add_inputs(
            files.iter().map(|file| PendingInput::File(file.source.clone())).collect(),
            &options,
        )?;
        for ((_, input), file) in
            table.inputs.iter_mut().zip(&files).filter(|(_, file)| !file.folders.is_empty())
        {
            *input = Arc::new(PartitionedInput::new(Arc::clone(input), &file.folders));
        }
        let table = table.join_schemas(&options)?;
        table.notes.iter().take(MOST_NOTES).for_each(|note| eprintln!("note: {note}"));
        if let more @ 1.. = table.notes.len().saturating_sub(MOST_NOTES) {
            eprintln!("note: {name}: there are {more} more notes, which walkstore pack shows");
        }

        let schema = Arc::clone(table.schema());
        let Some(log) = table.log.clone().filter(|log| log.check(&schema).is_ok()) else {
            return Ok(Some(Arc::new(streaming_table(schema, move |_| table.batches())?)));
        };
        let keys = log.clone();
        let sorted = move |context: &TaskContext| {
            let workspace = crate::table::workspace(context, "the sort of a log");
            in_log_order(table.batches(), Arc::clone(table.schema()), &keys, workspace)
        };
        Ok(Some(Arc::new(DeclaredLog { rows: Arc::new(streaming_table(schema, sorted)?), log })))
    }
}

/// The files that a name in a query stands for. Every name that the catalog lacks comes here.
async fn find_files(name: &str) -> Result<Vec<NamedFile>> {
    let path = Path::new(name);
    if name.contains(['.', '/']) && path.is_file() {
        return Ok(vec![NamedFile {
            source: InputBytes::local(name)?,
            folders: Vec::new(),
            is_listed: true,
        }]);
    }
    let is_remote = Engine::is_url(name) && !name.starts_with("file:");
    let location = (Engine::is_url(name) || name.contains(['*', '?', '[']) || path.is_dir())
        .then(|| Location::parse(&[name]));
    let Some(Ok(location)) = location else { return Ok(Vec::new()) };
    let url = &location.urls[0];
    let store = stores::runtime_env().build()?.object_store(url)?;
    let mut listed = location.list_any_format(store.as_ref()).await.at(|| name)?;
    listed.retain(|file| holds_rows(url, file));
    let is_mixed = keep_commonest_format(&mut listed, name);
    // DataFusion reads parts of a Parquet file in a store, where this reader would have to fetch it all.
    let is_text = |file: &TableFile| {
        matches!(
            format_by_name(file.object.location.as_ref()),
            Some(InputFormat::Csv | InputFormat::Json | InputFormat::Xes)
        )
    };
    if is_remote && !listed.iter().any(is_text) {
        return Ok(Vec::new());
    }
    let partitions = partition_names(&listed);
    let mut files = Vec::new();
    for TableFile { object, mut folders, .. } in listed {
        let source = match is_remote {
            true => {
                InputBytes::download(store.as_ref(), &object.location, url.object_store().as_str()).await?
            }
            false => InputBytes::local(&local_path(&object.location)?)?,
        };
        folders.retain(|(column, _)| partitions.contains(column));
        files.push(NamedFile {
            source,
            folders,
            is_listed: !is_mixed && url.contains(&object.location, true),
        });
    }
    Ok(files)
}

/// Keeps the files of one format, as others are most likely copies or notes. Returns whether there were others.
fn keep_commonest_format(files: &mut Vec<TableFile>, table: &str) -> bool {
    let format_of = |file: &TableFile| format_by_name(file.object.location.as_ref());
    let mut formats = Vec::new();
    for format in files.iter().map(format_of) {
        if !formats.contains(&format) {
            formats.push(format);
        }
    }
    let rank = |format: &&_| {
        (files.iter().filter(|file| format_of(file) == **format).count(), Option::is_some(format))
    };
    let Some(&kept) = formats.iter().rev().max_by_key(rank) else { return false };
    if let Some(other) = files.iter().find(|file| format_of(file) != kept) {
        let other = other.object.location.filename().unwrap_or_default();
        eprintln!(
            "note: {table}: only the files of its commonest format are read, and not {other:?}; a glob picks others"
        );
    }
    files.retain(|file| format_of(file) == kept);
    formats.len() > 1
}

/// Whether a listed file is one of a table's. A folder may also hold markers and notes, so there its name must tell.
fn holds_rows(url: &ListingTableUrl, file: &TableFile) -> bool {
    let name = file.object.location.filename().unwrap_or_default();
    let is_picked = url.get_glob().is_some() && !name.ends_with(".bz2") && !name.ends_with(".xz");
    let is_hidden = name.starts_with('.') || name.starts_with('_') && !is_picked;
    file.object.size > 0 && !is_hidden && (is_picked || format_by_name(name).is_some())
}

fn local_path(object: &object_store::path::Path) -> Result<String> {
    let path = object_store::local::LocalFileSystem::new().path_to_filesystem(object);
    let path = path.map_err(datafusion::error::DataFusionError::from)?;
    let here = std::env::current_dir()?;
    Ok(path.strip_prefix(here).unwrap_or(&path).to_string_lossy().into_owned())
}
