//! Keeps a table readable, and its columns as they were, whatever files a commit adds and removes.

use std::sync::Arc;

use arrow::datatypes::{DataType, Field, Schema};
use datafusion::error::Result;

use super::Change;
use crate::array::value_type;
use crate::error::{Error, Place};
use crate::file::column_near;
use crate::schema::{Conversion, always_converts, combine_columns, convert, covering};
use crate::table::folder::commits::{Declaration, Operation};
use crate::table::folder::contents::TableContents;
use crate::table::folder::store::TableStore;
use crate::table::folder::table_file::OutlinedFile;
use crate::table::folder::values::visit_values;

/// A table as it is, and as a change would leave it.
pub(super) struct BeforeAndAfter<'a> {
    pub(super) before: &'a TableContents,
    /// It has the declarations of `before`.
    pub(super) after: TableContents,
    /// The new files, which `after` has too.
    pub(super) added: &'a [OutlinedFile],
    /// The partition columns before, from the directory of its log.
    pub(super) partitions: Vec<String>,
}

impl BeforeAndAfter<'_> {
    /// Checks the change, and returns what its commit must declare, if that is anything new. `name` is that commit's.
    pub(super) async fn check(
        mut self,
        store: &TableStore,
        change: &Change,
        name: &str,
    ) -> Result<Option<Declaration>> {
        let old_schema = self.before.stored_schema()?;
        let old_log = self.before.log()?;
        let log = self.after.log()?.or(old_log);
        let mut kept =
            with_parsed_time(&old_schema, self.added, log.as_ref().and_then(|log| log.time.as_ref()));
        if let Some(widened) = &change.widened {
            kept = combine_columns(&kept, widened, &covering).unwrap_or(kept);
        }
        let declaration =
            Declaration { schema: Arc::new(kept), log, partitions: std::mem::take(&mut self.partitions) };
        let is_shown_by_files = || {
            !self.after.files.is_empty()
                && self.after.stored_schema().is_ok_and(|schema| schema == *declaration.schema)
                && self.after.log().is_ok_and(|log| log == declaration.log)
        };
        let must_declare = change.widened.is_some() || !change.removed.is_empty() && !is_shown_by_files();
        if must_declare {
            self.after.declarations = vec![(declaration.clone(), name.to_owned())];
        }
        let new_schema = self.after.stored_schema()?;
        if self.added.iter().any(|file| file.outline.log_keys > 0) || change.widened.is_some() {
            declaration.log.iter().try_for_each(|log| log.check(&new_schema))?;
        }
        if change.operation == Operation::Append {
            self.check_values(store, change, &old_schema, &new_schema).await?;
        }
        Ok(must_declare.then_some(declaration))
    }

    /// Checks that each value can be read as the table's type. Another writer may have changed that meanwhile.
    async fn check_values(
        &self,
        store: &TableStore,
        change: &Change,
        old: &Schema,
        new: &Schema,
    ) -> Result<()> {
        for (position, field) in new.fields().iter().enumerate() {
            let known = column_near(old, position, field.name()).map(|(_, known)| known.data_type());
            let files = match known.filter(|known| !always_converts(known, field.data_type())) {
                None => self.added,
                Some(_) if change.widened.is_some() => &self.after.files,
                Some(known) => {
                    let name = field.name();
                    let own = field.data_type();
                    let cause = format_args!(
                        "column {name:?} is {known} there, and cannot take {own} without --widen"
                    );
                    return Err(Error::invalid(cause).into());
                }
            };
            if let Some(misfit) = first_misfit(store, files, position, field).await? {
                return Err(misfit.into());
            }
        }
        Ok(())
    }
}

/// Checks that a table whose files all agreed still has one schema, one pair of keys, and values that fit.
pub(super) async fn check_still_readable(
    store: &TableStore,
    before: &TableContents,
    after: &TableContents,
    added: &[OutlinedFile],
) -> Result<()> {
    let Ok(old) = before.log().and_then(|_| before.stored_schema()) else { return Ok(()) };
    after.log()?;
    for (position, field) in after.stored_schema()?.fields().iter().enumerate() {
        let known = column_near(&old, position, field.name());
        let has_changed = known.is_some_and(|(_, known)| known.data_type() != field.data_type());
        let files = if has_changed { &after.files } else { added };
        if let Some(misfit) = first_misfit(store, files, position, field).await? {
            return Err(misfit.into());
        }
    }
    Ok(())
}

/// The schema with the type that new files have for a log's time, if that was text and no longer is.
fn with_parsed_time(schema: &Schema, added: &[OutlinedFile], time: Option<&String>) -> Schema {
    let parsed = added.iter().find_map(|file| file.outline.schema.field_with_name(time?).ok());
    let fields = schema.fields().iter().map(|field| match parsed {
        Some(parsed) if parsed.name() == field.name() && value_type(field.data_type()).is_string() => {
            Arc::new(Field::clone(field).with_data_type(parsed.data_type().clone()))
        }
        _ => Arc::clone(field),
    });
    Schema::new_with_metadata(Vec::from_iter(fields), schema.metadata().clone())
}

/// The error for the first value in some files that a column's new type cannot hold. The column is likely to be at
/// `position` in them. It reads only the files whose type leaves that open.
pub(crate) async fn first_misfit(
    store: &TableStore,
    files: &[OutlinedFile],
    position: usize,
    field: &Field,
) -> Result<Option<Error>> {
    let to: &DataType = value_type(field.data_type());
    for file in files {
        let column = column_near(&file.outline.schema, position, field.name());
        let Some((column, _)) = column.filter(|(_, own)| !always_converts(own.data_type(), to)) else {
            continue;
        };
        let stored = store.open(&file.file.object).await?;
        let mut misfit = None;
        let check = |first_row, values: &_| {
            if misfit.is_none() {
                let converted = convert(values, to, Conversion::Widen, |row| first_row + row);
                misfit = converted.at(|| stored.file.place_of(column)).err();
            }
            Ok(())
        };
        visit_values(&stored, column, check).await?;
        if misfit.is_some() {
            return Ok(misfit);
        }
    }
    Ok(None)
}
