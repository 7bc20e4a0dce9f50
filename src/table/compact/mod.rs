//! Merges the files of each partition of a table into one, in place.

mod duplicates;
mod groups;

use std::sync::Arc;

use arrow::buffer::BooleanBuffer;
use datafusion::catalog::Session;
use datafusion::common::plan_err;
use datafusion::error::Result;
use datafusion::execution::TaskContext;

use super::folder::arrival::{FileArrival, StoredArrival};
use super::folder::change::{Change, Directory, sweep};
use super::folder::commits::Operation;
use super::folder::contents::TableContents;
use super::folder::location::Location;
use super::folder::names::directory_of;
use super::folder::overtaken::until_not_overtaken;
use super::folder::period::Period;
use super::folder::snapshot::Snapshot;
use super::folder::store::Files;
use super::folder::table_file::FilePlace;
use super::progress::progress_bar;
use super::write::{BatchEdit, Rewrite, Rewriter, without_marked};
use crate::WriteOptions;
use crate::array::value_type;
use crate::error::{Error, Place};
use crate::file::{LogKeys, column_index};
use duplicates::find_duplicates;
use groups::group_by_period;

/// Options for [`compact`].
#[derive(Clone, Debug, Default)]
pub struct CompactOptions {
    write: WriteOptions,
    period: Option<Period>,
    unique: Vec<String>,
}

impl CompactOptions {
    /// The defaults: every row stays, and the table stays partitioned as it is.
    pub fn new() -> Self {
        Self::default()
    }

    /// Sets how the new files are written. An entity and a time make a log of a table that was none.
    #[must_use]
    pub fn with_write_options(mut self, options: WriteOptions) -> Self {
        self.write = options;
        self
    }

    /// Keeps each period of the log's time in files of its own, in later writes too.
    #[must_use]
    pub fn with_partition_by(mut self, period: Period) -> Self {
        self.period = Some(period);
        self
    }

    /// Keeps only the first row to arrive among those that agree in these columns.
    #[must_use]
    pub fn with_unique(mut self, columns: impl IntoIterator<Item = impl Into<String>>) -> Self {
        self.unique = columns.into_iter().map(Into::into).collect();
        self
    }
}

/// What [`compact`] did.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct Compacted {
    /// The table's files before.
    pub before: usize,
    /// Its files after, not counting any that were added meanwhile.
    pub after: usize,
    /// The files that earlier writers had left, and that held none of its rows.
    pub leftovers: usize,
    /// The rows that went because an earlier one agreed with them in the unique columns.
    pub duplicates: usize,
}

/// Merges the files of each partition of a directory table into one, in one commit.
///
/// ```no_run
/// use walkstore::table::{CompactOptions, Period, compact};
///
/// # async fn example(ctx: datafusion::prelude::SessionContext) -> datafusion::error::Result<()> {
/// let options = CompactOptions::new().with_partition_by(Period::Month).with_unique(["event_id"]);
/// let done = compact(&ctx.state(), "shop/", &options).await?;
/// println!("{} rows were there twice", done.duplicates);
/// # Ok(())
/// # }
/// ```
pub async fn compact(session: &dyn Session, directory: &str, options: &CompactOptions) -> Result<Compacted> {
    let name = directory;
    let mut location = Location::directory(name)?;
    let store = location.store(session)?.with_files(Files::for_one_pass());
    let directory = Directory { store, url: location.urls.remove(0), config: session.config().clone() };
    if directory.snapshot().await?.is_vacant() {
        return plan_err!("{name}: no .walk files are there");
    }
    let leftovers = sweep(&directory).await?;
    let context = session.task_ctx();
    let done = until_not_overtaken(|| async {
        let snapshot = directory.snapshot().await?;
        let contents = TableContents::of(&directory.store, &snapshot).await?;
        Compaction { directory: &directory, context: &context, snapshot, contents, name }.run(options).await
    });
    Ok(Compacted { leftovers, ..done.await? })
}

struct Compaction<'a> {
    directory: &'a Directory,
    context: &'a TaskContext,
    snapshot: Snapshot,
    contents: TableContents,
    /// What the user calls the table.
    name: &'a str,
}

impl Compaction<'_> {
    async fn run(&self, options: &CompactOptions) -> Result<Compacted> {
        let files = &self.contents.files;
        let write = self.contents.inherit(&options.write)?;
        let log = write.log()?;
        self.check_keys(log.as_ref(), options.period).at(|| self.name)?;
        let duplicates = find_duplicates(self.directory, &self.contents, &options.unique, self.context).await;
        let duplicates = duplicates.at(|| self.name)?;

        let mut rewrites = Vec::new();
        let positions = Vec::from_iter(0..files.len());
        let folder_of = |&file: &usize| directory_of(files[file].file.path());
        for folder in positions.chunk_by(|a, b| folder_of(a) == folder_of(b)) {
            let period = options.period.or(self.snapshot.period_of(folder_of(&folder[0])));
            for group in group_by_period(&self.directory.store, files, folder, period).await? {
                let rewrite =
                    self.rewrite(&group.files, &write, period.filter(|_| group.spans_periods), &duplicates)?;
                let is_done = matches!(group.files[..], [only]
                    if !group.spans_periods && duplicates[only].is_none() && files[only].outline.log() == rewrite.options.log()?);
                rewrites.extend((!is_done).then_some(rewrite));
            }
        }
        let removed =
            Vec::from_iter(rewrites.iter().flat_map(|own| &own.inputs).map(|(file, _)| file.clone()));
        let rows = removed.iter().map(|file| file.outline.rows).sum::<usize>();
        let period =
            options.period.filter(|&period| self.snapshot.period_of(self.directory.path()) != Some(period));
        let mut change = Change { removed, period, ..Change::new(Operation::Compact) };
        let rewriter = Rewriter::new(
            self.directory,
            self.context,
            progress_bar(&self.directory.config, "compacting", 2 * rows),
        )?;
        for rewrite in rewrites {
            change.added.extend(rewriter.stage(rewrite).await?);
        }
        drop(rewriter);
        let done = Compacted {
            before: files.len(),
            after: files.len() - change.removed.len() + change.added.len(),
            leftovers: 0,
            duplicates: duplicates.iter().flatten().map(BooleanBuffer::count_set_bits).sum(),
        };
        if !change.removed.is_empty() || period.is_some() {
            change.commit(self.directory, &self.snapshot).await?;
        }
        Ok(done)
    }

    fn check_keys(&self, log: Option<&LogKeys>, period: Option<Period>) -> crate::Result<()> {
        let schema = self.contents.stored_schema()?;
        let partitions = self.snapshot.partition_names();
        for key in log.into_iter().flat_map(LogKeys::keys) {
            if schema.index_of(key).is_err() && partitions.contains(key) {
                return Err(Error::invalid(format_args!(
                    "only its folders' names hold {key:?}, and a log stores its keys; pack it into a new table"
                )));
            }
            column_index(&schema, key)?;
        }
        // A time that is text is yet to be parsed.
        let time = log.and_then(|log| schema.field_with_name(log.time.as_ref()?).ok());
        let period = period.filter(|_| time.is_none_or(|time| !value_type(time.data_type()).is_string()));
        period.iter().try_for_each(|period| period.time_column(log, &schema).map(drop))
    }

    /// The rewrite that merges some files of one folder.
    fn rewrite(
        &self,
        group: &[usize],
        options: &WriteOptions,
        period: Option<Period>,
        duplicates: &[Option<BooleanBuffer>],
    ) -> Result<Rewrite> {
        let files = Vec::from_iter(group.iter().map(|&file| self.contents.files[file].clone()));
        let own = TableContents { files, declarations: self.contents.declarations.clone() };
        let schema = Arc::new(own.stored_schema()?);
        // Files from before the table was a log may lack its columns.
        let log = options.log()?.filter(|log| log.keys().all(|key| schema.index_of(key).is_ok()));
        let partitions = self.directory.partitions_of(&self.snapshot, own.files[0].file.path());
        let shares_entities =
            log.as_ref().is_some_and(|log| !partitions.is_empty() && !partitions.contains(&log.entity));
        let arrival = FileArrival {
            commit: own.files.iter().map(|own| own.file.place.arrival.commit).min().unwrap_or_default(),
            stored: if shares_entities { StoredArrival::Arrivals } else { StoredArrival::Nothing },
        };
        let edits = group
            .iter()
            .map(|&file| duplicates[file].clone().map(|marks| Box::new(without_marked(marks)) as BatchEdit));
        Ok(Rewrite {
            inputs: own.files.into_iter().zip(edits).collect(),
            stored_columns: schema.fields().len(),
            schema,
            moved_partitions: Vec::new(),
            period: period.filter(|_| log.is_some()),
            options: WriteOptions {
                entity: log.clone().map(|log| log.entity),
                time: log.and_then(|log| log.time),
                ..options.clone()
            },
            changes_keys: false,
            place: FilePlace { arrival, sorts_as: None },
        })
    }
}
