//! Makes new files of a table's own, for `compact`, `DELETE` and `UPDATE`.

use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::{FieldRef, Fields, Schema, SchemaRef};
use datafusion::error::Result;
use datafusion::execution::TaskContext;
use datafusion_datasource::TableSchema;
use futures::StreamExt;
use object_store::path::Path;
use tokio::runtime::Handle;

use super::common_labels::CommonLabels;
use super::files::while_wanted;
use super::outputs::{Destination, Outputs};
use super::partition::{Partition, Partitioner};
use super::plan::ascending_columns;
use crate::WriteOptions;
use crate::array::CodedBatch;
use crate::file::{AtomicFile, column_index};
use crate::log::{BatchOutput, SortedBatches, SortedFile, Sorting, SortingWriter, read_ahead};
use crate::schema::Conversion;
use crate::table::folder::arrival::{StoredArrival, arrival_field};
use crate::table::folder::blocking::Worker;
use crate::table::folder::change::{Directory, NewFile, Origin, Staging};
use crate::table::folder::names::{directory_of, joined, relative};
use crate::table::folder::partitions;
use crate::table::folder::period::Period;
use crate::table::folder::statistics::common_ordering;
use crate::table::folder::table_file::{FilePlace, OutlinedFile};
use crate::table::pool::workspace;
use crate::table::progress::ProgressBar;
use crate::table::scan::{Piece, Reading, WalkScan};

/// Changes each batch of a file in turn.
pub(crate) type BatchEdit = Box<dyn FnMut(RecordBatch) -> crate::Result<RecordBatch> + Send>;

/// Some files of one folder, and what is to be made of them.
pub(crate) struct Rewrite {
    /// In table order.
    pub(crate) inputs: Vec<(OutlinedFile, Option<BatchEdit>)>,
    /// The columns to store, and then those of `moved_partitions` that are not.
    pub(crate) schema: SchemaRef,
    pub(crate) stored_columns: usize,
    /// The partition columns that the edits change, so that rows may move to other folders.
    pub(crate) moved_partitions: Vec<String>,
    /// They say whether the new files are a log.
    pub(crate) options: WriteOptions,
    /// Whether the edits may change an entity or a time.
    pub(crate) changes_keys: bool,
    pub(crate) period: Option<Period>,
    pub(crate) place: FilePlace,
}

/// What the rewrites of one change share.
pub(crate) struct Rewriter<'a> {
    directory: &'a Directory,
    context: &'a TaskContext,
    staging: Arc<Staging>,
    worker: Worker,
    /// It has a step for each row that is read, and for each that is written.
    progress: ProgressBar,
}

/// A scan of all the rows of some files. It reads them as a schema, and then gives these numbers of each row.
pub(crate) fn scan_of<'a>(
    directory: &Directory,
    files: impl Iterator<Item = &'a OutlinedFile> + Clone,
    schema: SchemaRef,
    numbers: Vec<FieldRef>,
) -> Result<WalkScan> {
    let pieces = files.clone().scan(0, |end, OutlinedFile { file, outline, .. }| {
        let first_row = std::mem::replace(end, *end + outline.rows);
        Some(Piece { file: Arc::new(file.clone()), first_row, rows: (0..outline.rows).into() })
    });
    let order = common_ordering(files.map(|file| &*file.outline), &schema);
    let layout = TableSchema::builder(schema).with_virtual_columns(numbers).build();
    let reading = Reading::new(layout, Conversion::Widen, directory.store.files.clone());
    let mut scan = WalkScan::new(reading, directory.url.object_store(), pieces.collect())?;
    scan.file_orders.extend(order);
    Ok(scan)
}

impl<'a> Rewriter<'a> {
    pub(crate) fn new(
        directory: &'a Directory,
        context: &'a TaskContext,
        progress: ProgressBar,
    ) -> Result<Self> {
        Ok(Self { directory, context, staging: Staging::new(directory)?, worker: Worker::start()?, progress })
    }

    /// The new files, for a commit to put in place of the old.
    pub(crate) async fn stage(&self, rewrite: Rewrite) -> Result<Vec<NewFile>> {
        let Some((first, _)) = rewrite.inputs.first() else { return Ok(Vec::new()) };
        let folder = directory_of(first.file.path()).to_owned();
        let moved = rewrite.moved_partitions.clone();
        let origin = Origin::Rewritten(rewrite.place.clone());
        let mut files = Vec::new();
        for (partition, file) in
            self.write(rewrite, Destination::Directory(Arc::clone(&self.staging))).await?
        {
            let folder = self.moved_folder(&folder, &moved, &partition)?;
            files.push(self.staging.finish_file(file, folder, origin.clone()).await?);
        }
        Ok(files)
    }

    /// The new version of a table that is one file.
    pub(crate) async fn one_file(&self, rewrite: Rewrite, path: &Path) -> Result<Option<AtomicFile>> {
        let destination = Destination::File(self.directory.store.clone(), path.clone());
        Ok(self.write(rewrite, destination).await?.pop().map(|(_, file)| file))
    }

    /// A folder with a partition's values in place of its own for some columns.
    fn moved_folder(&self, folder: &str, columns: &[String], partition: &Partition) -> Result<Path> {
        let inner = relative(self.directory.path(), folder).unwrap_or_default().split('/').map(|name| {
            let column =
                partitions::parse(name).and_then(|(column, _)| columns.iter().position(|own| *own == column));
            column.map_or(name, |column| &partition.folders[column])
        });
        Ok(joined(self.directory.path(), &Vec::from_iter(inner).join("/"))?)
    }

    async fn write(
        &self,
        rewrite: Rewrite,
        destination: Destination,
    ) -> Result<Vec<(Partition, AtomicFile)>> {
        let files = Vec::from_iter(rewrite.inputs.iter().map(|(file, _)| file));
        let arrivals = (rewrite.place.arrival.stored == StoredArrival::Arrivals).then(arrival_field);
        let scan = scan_of(
            self.directory,
            files.iter().copied(),
            Arc::clone(&rewrite.schema),
            Vec::from_iter(arrivals.clone()),
        )?;
        let schema = scan.reading.output_schema()?;
        let log = rewrite.options.log()?;
        let keys = log.iter().flat_map(|log| log.keys()).map(|key| column_index(&schema, key));
        let keys = keys.collect::<crate::Result<Vec<_>>>()?;
        let are_sorted = log.is_some() && !rewrite.changes_keys && scan.can_merge_by(&keys);
        let is_one_log = matches!(files[..], [only] if only.outline.log() == log);
        let merges = are_sorted && !is_one_log;
        // A file lists all the labels that it is given, so one that gets only some of the rows must not be given them.
        let keeps_all_rows =
            rewrite.period.is_none() && rewrite.inputs.iter().all(|(_, edit)| edit.is_none());
        let labels = Arc::new(match merges && keeps_all_rows {
            true => CommonLabels::of(&self.directory.store, &files, &schema, &keys).await?,
            false => CommonLabels::default(),
        });

        let sort_keys =
            log.iter().flat_map(|log| log.keys()).chain(arrivals.iter().map(|field| field.name()));
        let order = rewrite.options.clone().with_sorted_by(sort_keys);
        let recorded = scan.file_orders.first().map(ascending_columns).unwrap_or_default();
        let recorded = recorded.into_iter().map(|column| schema.field(column).name());
        let layout = RewrittenLayout {
            destination,
            name: self.directory.url.prefix().to_string(),
            options: WriteOptions { order_is_a_guess: true, ..rewrite.options.with_sorted_by(recorded) },
            columns: (0..rewrite.stored_columns)
                .chain(rewrite.schema.fields().len()..schema.fields().len())
                .collect(),
            moved_partitions: rewrite.moved_partitions,
            period: rewrite.period,
            unkeyed: Arc::clone(&schema),
            labels: Arc::clone(&labels),
            progress: Arc::clone(&self.progress),
        };
        let mut writer = SortingWriter::new(
            layout.name.clone(),
            labels.keyed_schema(&schema),
            &order,
            if are_sorted && is_one_log { Sorting::Never } else { Sorting::OnlyLogs },
            &workspace(self.context, "the rewrite of a table"),
            |schema| layout.open(&schema),
        )?;
        let inputs = self.read(&scan, rewrite.inputs.into_iter().map(|(_, edit)| edit), &labels, merges)?;
        let work = move |go_on: &dyn Fn() -> crate::Result<()>| {
            if merges {
                writer.merge(inputs)?;
            } else {
                let batches = Box::new(inputs.into_iter().flat_map(|input| input.batches));
                for batch in read_ahead(batches, schema.fields().len()) {
                    writer.write(&batch?).and_then(|()| go_on())?;
                }
            }
            writer.finish(|_| go_on())
        };
        while_wanted(&self.worker, work).await?.outputs.finish().await
    }

    /// The edited rows of each file of a scan, for threads that are not the runtime's, and so can wait for it.
    fn read(
        &self,
        scan: &WalkScan,
        edits: impl Iterator<Item = Option<BatchEdit>>,
        labels: &Arc<CommonLabels>,
        at_once: bool,
    ) -> Result<Vec<SortedBatches>> {
        let files = match at_once {
            true => scan.side_by_side(0, &[], None, self.context)?,
            false => scan.one_by_one(self.context)?,
        };
        // An edit may put NULL where the file has none.
        let keyed = labels.keyed_schema(&*scan.reading.output_schema()?);
        let fields = keyed.fields().iter().map(|field| field.as_ref().clone().with_nullable(true));
        let schema = Arc::new(Schema::new(fields.collect::<Fields>()));
        let input = |(SortedFile { mut batches, open_bytes }, mut edit): (_, Option<BatchEdit>)| {
            let runtime = Handle::current();
            let schema = Arc::clone(&schema);
            let progress = Arc::clone(&self.progress);
            let mut keyer = labels.keyer();
            let edited = move |batch: crate::Result<CodedBatch>| {
                let batch = keyer(batch?)?.expand(&schema)?;
                progress(batch.num_rows() as u64);
                match &mut edit {
                    Some(edit) => edit(batch),
                    None => Ok(batch),
                }
            };
            let batches = std::iter::from_fn(move || runtime.block_on(batches.next()));
            SortedBatches { batches: Box::new(batches.map(edited)), open_bytes }
        };
        Ok(files.into_iter().zip(edits).map(input).collect())
    }
}

/// How the rows of a rewrite become files, once they are in order.
struct RewrittenLayout {
    destination: Destination,
    /// What errors call it.
    name: String,
    options: WriteOptions,
    /// Those that the files hold.
    columns: Vec<usize>,
    moved_partitions: Vec<String>,
    period: Option<Period>,
    /// The schema of the rows before `labels` gave them keys.
    unkeyed: SchemaRef,
    labels: Arc<CommonLabels>,
    progress: ProgressBar,
}

impl RewrittenLayout {
    fn open(self, keyed: &Schema) -> crate::Result<RewrittenOutput> {
        let Self { destination, name, options, columns, labels, progress, .. } = self;
        let schema = labels.stored_schema(keyed, &self.unkeyed);
        let mut partitioner = Partitioner::new(&schema, &self.moved_partitions)?;
        if let Some(period) = self.period {
            partitioner.cut_by(period, period.time_column(options.log()?.as_ref(), &schema)?);
        }
        let outputs = Outputs::new(destination, name, Arc::new(schema.project(&columns)?), options)?;
        Ok(RewrittenOutput { outputs, partitioner, columns, labels, progress })
    }
}

struct RewrittenOutput {
    outputs: Outputs,
    partitioner: Partitioner,
    columns: Vec<usize>,
    labels: Arc<CommonLabels>,
    progress: ProgressBar,
}

impl BatchOutput for RewrittenOutput {
    fn write(&mut self, batch: &RecordBatch) -> crate::Result<()> {
        (self.progress)(batch.num_rows() as u64);
        let batch = self.labels.restore(batch)?;
        self.outputs.write_parts(self.partitioner.split(&batch, batch.project(&self.columns)?)?)
    }
}
