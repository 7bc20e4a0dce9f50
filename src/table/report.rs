//! What a directory table is made of, and whether its log is true of its files.

use arrow::datatypes::Schema;
use datafusion::catalog::Session;
use datafusion::error::Result;

use super::folder::commits::ChangeRecord;
use super::folder::contents::TableContents;
use super::folder::location::Location;
use super::folder::names::{directory_of, relative};
use super::folder::outline::Outline;
use super::folder::overtaken::until_not_overtaken;
use super::folder::period::Period;
use super::folder::resolve::Exclusion;
use crate::error::{Error, Place};

/// A directory table at one moment.
#[derive(Debug)]
pub struct TableReport {
    /// The columns that its files hold.
    pub schema: Schema,
    /// The entity, if it is a log.
    pub entity: Option<String>,
    /// The time, if it is a log that has one.
    pub time: Option<String>,
    /// The period that it keeps in files of its own.
    pub period: Option<Period>,
    /// In table order.
    pub files: Vec<FileReport>,
    /// Its last changes, from the oldest.
    pub changes: Vec<ChangeRecord>,
}

/// One file of a table.
#[derive(Debug)]
pub struct FileReport {
    /// From the table's directory.
    pub path: String,
    /// Its folders, and its period if it has only one, with `/` between them.
    pub partition: String,
    /// Its rows.
    pub rows: usize,
    /// Its size.
    pub bytes: u64,
}

/// A file that a table's directory or its log has, but not both.
#[derive(Debug)]
pub enum Leftover {
    /// Its rows were removed, or are in other files now.
    Replaced(String),
    /// A write is making it, or was killed.
    Unfinished(String),
    /// It was removed by hand.
    Missing(String),
}

/// The report of a directory or a glob, unless the location is one file.
pub(crate) async fn report(session: &dyn Session, name: &str) -> Result<Option<TableReport>> {
    let location = Location::parse(&[name])?;
    let store = location.store(session)?;
    let root = location.urls[0].prefix().as_ref();
    until_not_overtaken(|| async {
        let snapshot = location.snapshot(session).await?;
        if snapshot.is_one_file {
            return Ok(None);
        }
        if snapshot.is_vacant() {
            return Ok(Err(Error::invalid("no .walk file is there")).at(|| name)?);
        }
        let contents = TableContents::of(&store, &snapshot).await?;
        let log = contents.log()?;
        let files = contents.files.iter().map(|own| {
            let folder = directory_of(own.file.path());
            let period = snapshot.period_of(folder).and_then(|period| period.name_of_only(&own.outline));
            let folders = relative(root, folder).filter(|folders| !folders.is_empty()).map(str::to_owned);
            FileReport {
                path: relative(root, own.file.path().as_ref()).unwrap_or_default().to_owned(),
                partition: Vec::from_iter(folders.into_iter().chain(period)).join("/"),
                rows: own.outline.rows,
                bytes: own.file.object.size,
            }
        });
        Ok(Some(TableReport {
            schema: contents.stored_schema()?,
            entity: log.clone().map(|log| log.entity),
            time: log.and_then(|log| log.time),
            period: snapshot.period_of(root),
            files: files.collect(),
            changes: snapshot.head_of(root).map(|head| head.commit.history.clone()).unwrap_or_default(),
        }))
    })
    .await
}

/// Checks that what commits say of a table's files is true, and returns the files that they disagree about harmlessly.
pub(crate) async fn check_commits(session: &dyn Session, name: &str) -> Result<Vec<Leftover>> {
    let location = Location::parse(&[name])?;
    let store = location.store(session)?;
    until_not_overtaken(|| async {
        let snapshot = location.snapshot(session).await?;
        for head in &snapshot.heads {
            head.older_ids().await?;
        }
        for file in &snapshot.files {
            let Some(recorded) = &file.recorded else { continue };
            if *recorded != Outline::with_bounds(&store.open(&file.object).await?).await? {
                let commit = snapshot.head_of(directory_of(file.path())).map_or("", |head| &head.name);
                let cause = format_args!("{commit}: what it says of {} is not true", store.name(file.path()));
                return Err(Error::corrupt(cause).into());
            }
        }
        let excluded = snapshot.excluded.iter().map(|file| {
            let name = store.name(&file.object.location);
            let is_unfinished = matches!(file.reason, Exclusion::Written { .. });
            if is_unfinished { Leftover::Unfinished(name) } else { Leftover::Replaced(name) }
        });
        let unfinished = snapshot.unfinished.iter().map(|path| Leftover::Unfinished(store.name(path)));
        let missing = snapshot.missing.iter().map(|path| Leftover::Missing(store.name(path)));
        Ok(excluded.chain(unfinished).chain(missing).collect())
    })
    .await
}
