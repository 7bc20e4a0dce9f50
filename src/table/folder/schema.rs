//! The schema of a table, from the schemas of its files.

use std::sync::Arc;

use arrow::datatypes::{DataType, Schema, SchemaRef};

use crate::array::{key_capacity, value_type};
use crate::error::Result;
use crate::file::column_near;
use crate::schema::{Described, essence, merge_schemas};
use crate::table::config::Strings;
use crate::table::folder::store::StoredFile;

/// The columns of all these files, in types that they store.
pub(crate) fn stored_schema(files: &[StoredFile]) -> Result<Schema> {
    let files = files.iter().map(|stored| &stored.file);
    merge_schemas(files.map(|file| Described {
        name: &file.name,
        schema: &file.footer.schema,
        is_text: false,
    }))
}

fn has_too_few_keys(data_type: &DataType, values: usize) -> bool {
    matches!(data_type, DataType::Dictionary(key, _) if key.primitive_width() < Some(4) && key_capacity(key) < values)
}

/// The schema that queries see for these files.
pub(crate) fn table_schema(files: &[StoredFile], strings: Strings) -> Result<SchemaRef> {
    let merged = stored_schema(files)?;
    let fields = merged.fields().iter().enumerate().map(|(position, field)| {
        let columns = || {
            let footers = files.iter().map(|stored| &stored.file.footer);
            footers.filter_map(|footer| {
                Some((&footer.columns[column_near(&footer.schema, position, field.name())?.0], footer.rows))
            })
        };
        let stored = field.data_type();
        let view = essence(field.data_type());
        // An extension type fixes its storage type, and a dictionary says that the column is categorical.
        let keeps_type = field.extension_type_name().is_some() || stored != value_type(stored);
        let data_type = match (strings, view) {
            // Operators such as GROUP BY put all of a column's values under one set of keys.
            (Strings::View | Strings::Dictionary, _)
                if has_too_few_keys(
                    stored,
                    columns().map(|(column, rows)| column.most_values(rows)).sum(),
                ) =>
            {
                DataType::Dictionary(Box::new(DataType::Int32), Box::new(value_type(stored).clone()))
            }
            _ if keeps_type => stored.clone(),
            (Strings::Dictionary, DataType::Utf8View | DataType::BinaryView)
                if columns().any(|(column, _)| column.is_keyed()) =>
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
