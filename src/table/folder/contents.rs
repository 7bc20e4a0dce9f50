//! What a table is, from the outlines of its files and the declarations of its commits.

use std::sync::Arc;

use arrow::datatypes::{DataType, Field, Schema, SchemaRef};

use super::commits::Declaration;
use super::snapshot::Snapshot;
use super::store::TableStore;
use super::table_file::OutlinedFile;
use crate::WriteOptions;
use crate::array::{key_capacity, value_type};
use crate::error::{Error, Result};
use crate::file::{LogKeys, column_near};
use crate::schema::{Described, always_fits, combine_columns, essence, merge_schemas};
use crate::table::config::Strings;

#[derive(Clone, Debug, Default)]
pub(crate) struct TableContents {
    pub(crate) files: Vec<OutlinedFile>,
    /// Each with the name of its commit.
    pub(crate) declarations: Vec<(Declaration, String)>,
}

impl TableContents {
    pub(crate) async fn of(store: &TableStore, snapshot: &Snapshot) -> datafusion::error::Result<Self> {
        let declarations =
            snapshot.declarations().map(|(own, name)| (own.clone(), name.to_owned())).collect();
        Ok(Self { files: store.outlined(snapshot.files.clone()).await?, declarations })
    }

    pub(crate) fn rows(&self) -> usize {
        self.files.iter().map(|file| file.outline.rows).sum()
    }

    /// The table's columns, in types that its files store or that they have been widened to.
    pub(crate) fn stored_schema(&self) -> Result<Schema> {
        let mut files = Vec::from_iter(self.files.iter().map(|file| (&file.outline.schema, &file.name)));
        files.dedup_by(|(a, _), (b, _)| Arc::ptr_eq(a, b));
        let declared = self.declarations.iter().map(|(own, name)| (&own.schema, name));
        let schemas =
            Vec::from_iter(declared.chain(files).map(|(schema, name)| (self.widened(schema), name)));
        merge_schemas(schemas.iter().map(|(schema, name)| Described { name, schema, is_text: false }))
    }

    /// A file's schema, with the declared type of each column that has outgrown the file's.
    fn widened(&self, schema: &SchemaRef) -> SchemaRef {
        let choose = |own: &DataType, declared: &DataType| {
            let has_grown = always_fits(own, declared) || essence(declared).is_string();
            Some(if has_grown { declared } else { own }.clone())
        };
        self.declarations.iter().fold(Arc::clone(schema), |schema, (declaration, _)| {
            combine_columns(&schema, &declaration.schema, &choose).map_or(schema, Arc::new)
        })
    }

    /// The keys of the log that it is, and the name of a file that has them.
    fn named_log(&self) -> Result<Option<(LogKeys, &str)>> {
        let declared = self.declarations.iter().map(|(own, name)| (own.log.clone(), name.as_str()));
        LogKeys::common(
            self.files.iter().map(|file| (file.outline.log(), file.name.as_str())).chain(declared),
        )
    }

    pub(crate) fn log(&self) -> Result<Option<LogKeys>> {
        Ok(self.named_log()?.map(|(log, _)| log))
    }

    /// Some options, with its entity and its time. Any that both name must agree.
    pub(crate) fn inherit(&self, options: &WriteOptions) -> Result<WriteOptions> {
        let Some((log, name)) = self.named_log()? else { return Ok(options.clone()) };
        let entity = Some(log.entity.clone());
        let time = log.time.clone();
        for (key, given, own) in [("entity", &options.entity, &entity), ("time", &options.time, &time)] {
            if let Some(given) = given.as_ref().filter(|_| given != own) {
                let cause =
                    format_args!("{name} is a log with {log}, so the {key} of its table cannot be {given:?}");
                return Err(Error::invalid(cause));
            }
        }
        Ok(WriteOptions { entity, time, ..options.clone() })
    }

    /// How each file that has a column stores it. It is likely to be at `position` there.
    pub(crate) fn columns<'a>(
        &'a self,
        position: usize,
        field: &'a Field,
    ) -> impl Iterator<Item = super::outline::ColumnOutline> {
        let outlines = self.files.iter().map(|file| &file.outline);
        outlines.filter_map(move |own| Some(own.columns[column_near(&own.schema, position, field.name())?.0]))
    }

    /// The schema that queries see.
    pub(crate) fn table_schema(&self, strings: Strings) -> Result<SchemaRef> {
        let merged = self.stored_schema()?;
        let fields = merged.fields().iter().enumerate().map(|(position, field)| {
            let columns = || self.columns(position, field);
            let stored = field.data_type();
            let view = essence(field.data_type());
            // An extension type fixes its storage type, and a dictionary says that the column is categorical.
            let keeps_type = field.extension_type_name().is_some() || stored != value_type(stored);
            let data_type = match (strings, view) {
                // Operators such as GROUP BY put all of a column's values under one set of keys.
                (Strings::View | Strings::Dictionary, _)
                    if has_too_few_keys(
                        stored,
                        columns().fold(0, |sum, column| column.most_values.saturating_add(sum)),
                    ) =>
                {
                    DataType::Dictionary(Box::new(DataType::Int32), Box::new(value_type(stored).clone()))
                }
                _ if keeps_type => stored.clone(),
                (Strings::Dictionary, DataType::Utf8View | DataType::BinaryView)
                    if columns().any(|column| column.is_keyed) =>
                {
                    let values = if view == &DataType::Utf8View { DataType::Utf8 } else { DataType::Binary };
                    DataType::Dictionary(Box::new(DataType::Int32), Box::new(values))
                }
                (Strings::Stored, _) => stored.clone(),
                _ => view.clone(),
            };
            field.as_ref().clone().with_data_type(data_type)
        });
        Ok(Arc::new(Schema::new_with_metadata(fields.collect::<Vec<_>>(), merged.metadata().clone())))
    }
}

fn has_too_few_keys(data_type: &DataType, values: usize) -> bool {
    matches!(data_type, DataType::Dictionary(key, _) if key.primitive_width() < Some(4) && key_capacity(key) < values)
}
