//! Merges the files of each directory of a table into one, in place.

use std::sync::Arc;

use datafusion::catalog::{Session, TableProvider};
use datafusion::common::plan_err;
use datafusion::error::Result;
use futures::TryStreamExt;
use object_store::path::Path;
use object_store::{ObjectMeta, ObjectStore};

use super::config::TableOptions;
use super::folder::commit::{Destination, remove};
use super::folder::listing::{Location, TableFile};
use super::folder::log::inherit;
use super::folder::names::{directory_of, is_unfinished, merged_generation, merged_name};
use super::folder::replaced::identity;
use super::folder::schema::stored_schema;
use super::folder::statistics::common_ordering;
use super::folder::store::{Files, StoredFile};
use super::provider::table::WalkTable;
use super::write::{ascending_columns, rewrite};
use crate::WriteOptions;
use crate::schema::Conversion;

/// What a compaction did.
#[derive(Debug, Default)]
pub struct Compacted {
    /// The table's files before.
    pub before: usize,
    /// Its files after, not counting any that were added meanwhile.
    pub after: usize,
    /// The files that an earlier compaction had replaced but not removed.
    pub leftovers: usize,
}

/// A file in a table's directory that holds none of its rows.
#[derive(Debug)]
pub enum Leftover {
    /// A merged file has its rows.
    Replaced(Path),
    /// A write is making it, or was killed.
    Unfinished(Path),
}

fn directory(location: &str) -> Result<Location> {
    let parsed = Location::parse(&[format!("{}/", location.trim_end_matches('/'))])?;
    if parsed.has_glob() {
        return plan_err!("{location}: it is a pattern, not a directory");
    }
    Ok(parsed)
}

pub(crate) async fn leftovers(session: &dyn Session, location: &str) -> Result<Vec<Leftover>> {
    let Ok(location) = directory(location) else { return Ok(Vec::new()) };
    let store = location.store(session)?;
    let (_, replaced) = location.list_in(&store, session.config()).await?;
    let all: Vec<ObjectMeta> = store.list(Some(location.urls[0].prefix())).try_collect().await?;
    let unfinished = all
        .into_iter()
        .map(|object| object.location)
        .filter(|path| path.filename().is_some_and(is_unfinished));
    let replaced = replaced.into_iter().map(|object| Leftover::Replaced(object.location));
    Ok(replaced.chain(unfinished.map(Leftover::Unfinished)).collect())
}

pub(crate) async fn compact(session: &dyn Session, name: &str, options: &WriteOptions) -> Result<Compacted> {
    let location = directory(name)?;
    let files = Files::for_one_pass();
    let store = location.store(session)?;
    let (listed, replaced) = location.list_in(&store, session.config()).await?;
    if listed.is_empty() {
        return plan_err!("{name}: no .walk files are there");
    }
    let opened =
        files.open_all(session.config_options(), &store, listed.iter().map(|file| &file.object)).await?;
    let log = inherit(options, &opened)?.log()?;
    // The next merged file will not list these.
    remove(&store, replaced.iter().map(|object| &object.location)).await?;

    let mut done = Compacted { before: listed.len(), after: 0, leftovers: replaced.len() };
    let all = Vec::from_iter(listed.into_iter().zip(opened));
    for group in all.chunk_by(|a, b| directory_of(&a.0.object.location) == directory_of(&b.0.object.location))
    {
        let (listed, opened): (Vec<_>, Vec<_>) = group.iter().cloned().unzip();
        let schema = Arc::new(stored_schema(&opened)?);
        // Files from before the table was a log may lack its columns.
        let log = log.clone().filter(|log| log.keys().all(|key| schema.index_of(key).is_ok()));
        if opened.len() > 1 || opened[0].file.footer.log() != log {
            let options = WriteOptions {
                entity: log.clone().map(|log| log.entity),
                time: log.and_then(|log| log.time),
                ..options.clone()
            };
            let location = Location { fixed: Some(listed.as_slice().into()), ..location.clone() };
            let table =
                WalkTable::new(location, schema, Conversion::Exact, files.clone(), TableOptions::default());
            merge(session, &store, &table, (&listed, &opened), options).await?;
        }
        done.after += 1;
    }
    Ok(done)
}

/// Replaces the files of one directory, which are all those of `table`.
async fn merge(
    session: &dyn Session,
    store: &Arc<dyn ObjectStore>,
    table: &WalkTable,
    (listed, opened): (&[TableFile], &[StoredFile]),
    mut options: WriteOptions,
) -> Result<()> {
    let objects = Vec::from_iter(listed.iter().map(|file| file.object.clone()));
    options.replaces = objects.iter().zip(opened).map(|(object, stored)| identity(object, stored)).collect();
    let order =
        common_ordering(opened, &table.schema).map(|order| ascending_columns(&order)).unwrap_or_default();
    options.sorted_by = order.into_iter().map(|column| table.schema.field(column).name().clone()).collect();
    options.order_is_a_guess = true;

    // Two compactions of the same files want the same name, and only one gets it.
    let generations = options.replaces.iter().filter_map(|file| merged_generation(&file.name));
    let name = merged_name(generations.max().map_or(0, |last| last + 1));
    let path = Path::parse(directory_of(&objects[0].location)).map_err(crate::Error::invalid)?.join(name);
    let plan = table.scan(session, None, &[], None).await?;
    rewrite(plan, Arc::clone(store), Destination::Merged(path, objects.into()), options, session.task_ctx())
        .await
}
