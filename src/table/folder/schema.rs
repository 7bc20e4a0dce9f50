//! The schema of a table, from the schemas of its files.

use std::collections::HashSet;
use std::sync::Arc;

use arrow::datatypes::{DataType, Field, Schema, SchemaRef};

use super::store::StoredFile;
use crate::array::{key_capacity, value_type};
use crate::error::{Error, Result};
use crate::file::column_near;
use crate::table::config::Strings;

/// What the forms of one type have in common: its values, with every string and binary type as its view.
pub(crate) fn essence(data_type: &DataType) -> &DataType {
    match value_type(data_type) {
        DataType::Utf8 | DataType::LargeUtf8 => &DataType::Utf8View,
        DataType::Binary | DataType::LargeBinary => &DataType::BinaryView,
        other => other,
    }
}

/// Joins schemas by column name, in order of first appearance. A column that some lack becomes nullable.
/// Where types differ in more than form, `widen` may find one that holds both.
pub(crate) fn merge_schemas<'a>(
    schemas: impl IntoIterator<Item = (&'a str, &'a SchemaRef)>,
    widen: impl Fn(&DataType, &DataType) -> Option<DataType>,
) -> Result<Schema> {
    let mut schemas = schemas.into_iter();
    let Some((first_name, first)) = schemas.next() else { return Ok(Schema::empty()) };
    let mut merged: Vec<(Field, &str)> =
        first.fields().iter().map(|field| (field.as_ref().clone(), first_name)).collect();
    let mut names: HashSet<&String> = first.fields().iter().map(|field| field.name()).collect();
    for (name, schema) in schemas {
        for (position, (field, origin)) in merged.iter_mut().enumerate() {
            let Some((_, other)) = column_near(schema, position, field.name()) else {
                field.set_nullable(true);
                continue;
            };
            field.set_nullable(field.is_nullable() || other.is_nullable());
            match (field.data_type(), other.data_type()) {
                (own, other) if other.is_null() || essence(own) == essence(other) => {}
                (DataType::Null, other) => field.set_data_type(other.clone()),
                (own, other) => field.set_data_type(widen(own, other).ok_or_else(|| {
                    Error::invalid(format_args!(
                        "column {:?} is {own} in {origin}, but {other} in {name}",
                        field.name()
                    ))
                })?),
            }
        }
        for field in schema.fields() {
            if names.insert(field.name()) {
                merged.push((field.as_ref().clone().with_nullable(true), name));
            }
        }
    }
    let fields: Vec<Field> = merged.into_iter().map(|(field, _)| field).collect();
    Ok(Schema::new_with_metadata(fields, first.metadata().clone()))
}

fn has_too_few_keys(data_type: &DataType, values: usize) -> bool {
    matches!(data_type, DataType::Dictionary(key, _) if key.primitive_width() < Some(4) && key_capacity(key) < values)
}

/// The schema that queries see for these files.
pub(crate) fn table_schema(files: &[StoredFile], strings: Strings) -> Result<SchemaRef> {
    let schemas = files.iter().map(|stored| (stored.file.name.as_str(), &stored.file.footer.schema));
    let merged = merge_schemas(schemas, |_, _| None)?;
    let fields = merged.fields().iter().enumerate().map(|(position, field)| {
        let columns = || {
            let footers = files.iter().map(|stored| &stored.file.footer);
            footers.filter_map(|footer| {
                Some(&footer.columns[column_near(&footer.schema, position, field.name())?.0])
            })
        };
        let (stored, view) = (field.data_type(), essence(field.data_type()));
        // An extension type fixes its storage type, and a dictionary says that the column is categorical.
        let keeps_type = field.extension_type_name().is_some() || stored != value_type(stored);
        let data_type = match (strings, view) {
            // Operators such as GROUP BY put all of a column's values under one set of keys.
            (Strings::View | Strings::Dictionary, _)
                if has_too_few_keys(stored, columns().map(|column| column.most_values()).sum()) =>
            {
                DataType::Dictionary(Box::new(DataType::Int32), Box::new(value_type(stored).clone()))
            }
            _ if keeps_type => stored.clone(),
            (Strings::Dictionary, DataType::Utf8View | DataType::BinaryView)
                if columns().any(|column| column.parquet.is_none()) =>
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
