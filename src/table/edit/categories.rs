//! Erases the categories that only edited rows had.
//!
//! A categorical column lists its categories whether or not a row has them. So such a value would outlive its rows, in
//! their own file and in any other.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use arrow::array::{
    Array, ArrayRef, AsArray, BooleanArray, DictionaryArray, Int32Array, RecordBatch, StringArray,
};
use arrow::compute::{filter, take};
use arrow::datatypes::{DataType, Field, Fields, Int32Type, Schema};

use super::files::FileEdit;
use crate::error::Result;
use crate::file::RowSet;
use crate::schema::{Conversion, convert};
use crate::table::folder::store::TableStore;
use crate::table::folder::table_file::OutlinedFile;
use crate::table::folder::values::visit_values;

/// By column, and as text, since files may store a column in different types.
pub(super) struct ErasedCategories(HashMap<String, HashSet<String>>);

fn texts(values: &ArrayRef) -> Result<StringArray> {
    Ok(convert(values, &DataType::Utf8, Conversion::Widen, |row| row)?.as_string().clone())
}

/// The columns of a file that can list a value which no row has.
fn categoricals(file: &OutlinedFile) -> impl Iterator<Item = (usize, &String)> {
    let fields = file.outline.schema.fields().iter().enumerate();
    fields
        .filter(|(_, field)| field.dict_is_ordered().is_some())
        .map(|(column, field)| (column, field.name()))
}

impl ErasedCategories {
    /// It reads nothing unless the table has a categorical that `is_changed`.
    pub(super) async fn find(
        store: &TableStore,
        files: &[OutlinedFile],
        edits: &[FileEdit],
        is_changed: &(dyn Fn(&str) -> bool + Sync),
    ) -> Result<Self> {
        let remaining = files.iter().zip(edits).filter(|(_, edit)| !matches!(edit, FileEdit::Dropped));
        let only_file = files.first().filter(|_| files.len() == 1);
        let listing = remaining.map(|(file, _)| file).chain(only_file);
        let names: HashSet<&String> = listing.flat_map(categoricals).map(|(_, name)| name).collect();
        let mut erased = HashMap::new();
        for name in names.into_iter().filter(|name| is_changed(name)) {
            let mut values = HashSet::new();
            for (file, edit) in
                files.iter().zip(edits).filter(|(_, edit)| !matches!(edit, FileEdit::Untouched))
            {
                let add = |row, text: &str| {
                    _ = edit.changes(row) && !values.contains(text) && values.insert(text.to_owned())
                };
                visit_texts(store, file, name, add).await?;
            }
            for (file, edit) in files.iter().zip(edits).filter(|(_, edit)| !matches!(edit, FileEdit::Dropped))
            {
                if !values.is_empty() {
                    visit_texts(store, file, name, |row, text| _ = !edit.changes(row) && values.remove(text))
                        .await?;
                }
            }
            erased.extend((!values.is_empty()).then(|| (name.clone(), values)));
        }
        Ok(Self(erased))
    }

    /// Whether a file lists one of them.
    pub(super) async fn are_listed_in(&self, store: &TableStore, file: &OutlinedFile) -> Result<bool> {
        for (column, name) in categoricals(file) {
            let Some(erased) = self.0.get(name) else { continue };
            let stored = store.open(&file.file.object).await?;
            if stored.file.footer.columns[column].walk.is_some() {
                let (labels, _) = stored.walk(column, &RowSet::default()).await?;
                if texts(labels.values())?.iter().flatten().any(|label| erased.contains(label)) {
                    return Ok(true);
                }
            }
        }
        Ok(false)
    }

    /// The batch without them. The rows that had one, which are all about to be edited, become NULL.
    pub(super) fn remove_from(&self, batch: RecordBatch) -> Result<RecordBatch> {
        if self.0.is_empty() {
            return Ok(batch);
        }
        let column = |(field, column): (&Arc<Field>, &ArrayRef)| -> Result<ArrayRef> {
            let Some((erased, dictionary)) = self.0.get(field.name()).zip(column.as_any_dictionary_opt())
            else {
                return Ok(Arc::clone(column));
            };
            let labels = texts(dictionary.values())?;
            let stays = BooleanArray::from_iter(
                labels.iter().map(|own| Some(own.is_none_or(|own| !erased.contains(own)))),
            );
            let mut kept = 0..;
            let new_keys = Int32Array::from_iter(
                stays.values().iter().map(|stays| stays.then(|| kept.next()).flatten()),
            );
            let keys = take(&new_keys, dictionary.keys(), None)?.as_primitive::<Int32Type>().clone();
            Ok(Arc::new(DictionaryArray::try_new(keys, filter(dictionary.values(), &stays)?)?))
        };
        let columns =
            batch.schema_ref().fields().iter().zip(batch.columns()).map(column).collect::<Result<_>>()?;
        with_columns(&batch, columns)
    }
}

/// Shows `visit` each row of a file that has a value in some column, and that value.
async fn visit_texts(
    store: &TableStore,
    file: &OutlinedFile,
    name: &str,
    mut visit: impl FnMut(usize, &str),
) -> Result<()> {
    let Ok(column) = file.outline.schema.index_of(name) else { return Ok(()) };
    let see = |first_row, values: &ArrayRef| {
        let texts = texts(values)?;
        (first_row..)
            .zip(&texts)
            .filter_map(|(row, text)| Some((row, text?)))
            .for_each(|(row, text)| visit(row, text));
        Ok(())
    };
    visit_values(&store.open(&file.file.object).await?, column, see).await
}

/// A batch with the same names, and other columns.
pub(super) fn with_columns(batch: &RecordBatch, columns: Vec<ArrayRef>) -> Result<RecordBatch> {
    let fields = batch.schema_ref().fields().iter().zip(&columns);
    let fields = fields.map(|(field, column)| Field::new(field.name(), column.data_type().clone(), true));
    Ok(RecordBatch::try_new(Arc::new(Schema::new(fields.collect::<Fields>())), columns)?)
}
