//! Rewrites the files that have edited rows, and commits them.

use std::sync::Arc;

use arrow::buffer::BooleanBuffer;
use arrow::datatypes::{Field, FieldRef, Schema};
use datafusion::common::plan_err;
use datafusion::error::Result;
use datafusion::execution::TaskContext;

use super::categories::ErasedCategories;
use super::new_values::NewValues;
use crate::WriteOptions;
use crate::array::value_type;
use crate::schema::{always_fits, essence};
use crate::table::WalkTable;
use crate::table::folder::arrival::{FileArrival, StoredArrival};
use crate::table::folder::change::{Change, Directory, behind_links, replace_file, sweep};
use crate::table::folder::commits::Operation;
use crate::table::folder::contents::TableContents;
use crate::table::folder::names::directory_of;
use crate::table::folder::snapshot::{Snapshot, enclosing_log};
use crate::table::folder::table_file::{FilePlace, OutlinedFile};
use crate::table::progress::progress_bar;
use crate::table::write::{BatchEdit, Rewrite, Rewriter, without_marked};

/// What a statement does to one file.
pub(super) enum FileEdit {
    Untouched,
    /// It deletes or updates these rows.
    Rows(BooleanBuffer),
    /// It deletes them all.
    Dropped,
}

impl FileEdit {
    /// How many rows it changes, of a file that has so many.
    pub(super) fn rows(&self, file_rows: usize) -> usize {
        match self {
            Self::Untouched => 0,
            Self::Rows(marks) => marks.count_set_bits(),
            Self::Dropped => file_rows,
        }
    }

    pub(super) fn changes(&self, row: usize) -> bool {
        match self {
            Self::Untouched => false,
            Self::Rows(marks) => marks.value(row),
            Self::Dropped => true,
        }
    }
}

/// A table as a statement has seen it.
#[derive(Debug)]
pub(super) struct EditedTable {
    /// It is a file, if the snapshot is of one.
    pub(super) directory: Directory,
    pub(super) snapshot: Arc<Snapshot>,
    pub(super) contents: TableContents,
    pub(super) target: WalkTable,
    pub(super) operation: Operation,
}

impl EditedTable {
    /// Makes an edit to each file, all in one step.
    pub(super) async fn apply(
        &self,
        mut edits: Vec<FileEdit>,
        new_values: NewValues,
        context: &TaskContext,
    ) -> Result<()> {
        let store = &self.directory.store;
        let files = &self.contents.files;
        if let (true, [only]) = (self.snapshot.is_one_file, &files[..])
            && let Some(table) = enclosing_log(store, only.file.path()).await?
        {
            return plan_err!("{} is one of the files of the table {table}/, so change that", only.name);
        }
        if edits.iter().all(|edit| matches!(edit, FileEdit::Untouched)) {
            // The same statement may have been killed after its commit, and before it had erased the old files.
            return if self.snapshot.is_one_file { Ok(()) } else { sweep(&self.directory).await.map(drop) };
        }
        let is_changed = |name: &str| {
            self.operation == Operation::Delete || new_values.columns.iter().any(|own| own == name)
        };
        let erased = Arc::new(ErasedCategories::find(store, files, &edits, &is_changed).await?);
        let stored = self.contents.stored_schema()?;
        let mut change = Change::new(self.operation);
        let mut rewrites = Vec::new();
        for (file, edit) in files.iter().zip(&mut edits) {
            let rows = file.outline.rows;
            let marks = match std::mem::replace(edit, FileEdit::Untouched) {
                FileEdit::Rows(marks) => Some(marks),
                FileEdit::Untouched if erased.are_listed_in(store, file).await? => {
                    Some(BooleanBuffer::new_unset(rows))
                }
                FileEdit::Untouched => continue,
                // A table that is one file is left as a file without rows.
                FileEdit::Dropped => self.snapshot.is_one_file.then(|| BooleanBuffer::new_set(rows)),
            };
            rewrites.extend(
                marks.map(|marks| self.rewrite(file, marks, &stored, &new_values, &erased)).transpose()?,
            );
            change.removed.push(file.clone());
        }

        let rows =
            rewrites.iter().flat_map(|own| &own.inputs).map(|(file, _)| file.outline.rows).sum::<usize>();
        let task = if self.operation == Operation::Delete { "deleting" } else { "updating" };
        let rewriter =
            Rewriter::new(&self.directory, context, progress_bar(&self.directory.config, task, 2 * rows))?;
        for rewrite in rewrites {
            if !self.snapshot.is_one_file {
                change.added.extend(rewriter.stage(rewrite).await?);
                continue;
            }
            let old = behind_links(store, &files[0].file.object)?;
            if let Some(file) = rewriter.one_file(rewrite, &old.location).await? {
                return replace_file(store, file, &old).await;
            }
        }
        drop(rewriter);
        change.commit(&self.directory, &self.snapshot).await.map(drop)
    }

    /// The rewrite of one file, which keeps its own columns and types but for those that are set.
    fn rewrite(
        &self,
        old: &OutlinedFile,
        marks: BooleanBuffer,
        table: &Schema,
        new_values: &NewValues,
        erased: &Arc<ErasedCategories>,
    ) -> Result<Rewrite> {
        let OutlinedFile { file, outline, .. } = old;
        let set = &new_values.columns;
        let moved_partitions =
            Vec::from_iter(set.iter().filter(|name| file.folder_value(name).is_some()).cloned());
        let mut fields = outline.schema.fields().to_vec();
        let mut only_in_folders = Vec::new();
        for name in set {
            match outline.schema.column_with_name(name) {
                Some((column, own)) => fields[column] = self.set_field(name, Some(own), table)?,
                None if moved_partitions.contains(name) => {
                    only_in_folders.push(self.set_field(name, None, table)?)
                }
                None => fields.push(self.set_field(name, None, table)?),
            }
        }
        let stored_columns = fields.len();
        fields.extend(only_in_folders);
        let schema = Arc::new(Schema::new_with_metadata(fields, outline.schema.metadata().clone()));

        let mut edit: BatchEdit = match self.operation {
            Operation::Delete => Box::new(without_marked(marks)),
            _ => Box::new(new_values.in_place_of(marks, &schema)?),
        };
        let erased = Arc::clone(erased);
        let edit: BatchEdit = Box::new(move |batch| edit(erased.remove_from(batch)?));
        let log = outline.log();
        let mut columns = outline.schema.fields().iter().zip(&outline.columns);
        let keeps_categories =
            columns.all(|(field, column)| field.dict_is_ordered().is_none() || column.is_keyed);
        let stored = match file.place.arrival.stored {
            StoredArrival::Nothing => StoredArrival::Nothing,
            StoredArrival::Ranks | StoredArrival::Arrivals => StoredArrival::Arrivals,
        };
        let changes_keys = log.iter().flat_map(|log| log.keys()).any(|key| set.contains(key));
        let sets_time = log.as_ref().and_then(|log| log.time.as_ref()).is_some_and(|time| set.contains(time));
        Ok(Rewrite {
            inputs: vec![(old.clone(), Some(edit))],
            schema,
            stored_columns,
            moved_partitions,
            changes_keys,
            period: self.snapshot.period_of(directory_of(file.path())).filter(|_| sets_time),
            options: WriteOptions {
                entity: log.clone().map(|log| log.entity),
                time: log.and_then(|log| log.time),
                keeps_categories,
                ..self.target.options.write.clone()
            },
            place: FilePlace {
                arrival: FileArrival { stored, ..file.place.arrival },
                sorts_as: Some(file.sort_name().to_owned()),
            },
        })
    }

    /// How a file stores a column that is set: as the `table` does, or wider if its definition says so.
    fn set_field(&self, name: &str, own: Option<&Field>, table: &Schema) -> Result<FieldRef> {
        let seen = self.target.schema.field_with_name(name)?;
        let field = match table.field_with_name(name) {
            Ok(stored) if essence(stored.data_type()) == essence(seen.data_type()) => stored.clone(),
            Ok(stored) if !always_fits(stored.data_type(), seen.data_type()) => stored.clone(),
            _ => seen.clone().with_data_type(value_type(seen.data_type()).clone()),
        };
        let own = own.filter(|own| essence(own.data_type()) == essence(field.data_type()));
        Ok(Arc::new(own.cloned().unwrap_or(field).with_nullable(seen.is_nullable())))
    }
}
