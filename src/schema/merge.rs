//! Finds the schema that holds the rows of several others.

use std::collections::HashSet;
use std::sync::Arc;

use arrow::datatypes::{DataType, Field, FieldRef, Fields, Schema};

use super::kinds::{Nesting, essence, nesting, wider};
use crate::error::{Error, Result};
use crate::file::column_near;

/// Picks the type for values of two different types that do not nest alike.
type Choose<'a> = &'a dyn Fn(&DataType, &DataType) -> Option<DataType>;

/// The type that has the fields of both at every depth. Where the two agree, it has the first one's form.
pub(crate) fn combine(first: &DataType, second: &DataType, choose: Choose<'_>) -> Option<DataType> {
    if second.is_null() || essence(first) == essence(second) {
        return Some(first.clone());
    }
    let field = |first: &FieldRef, second: &FieldRef| {
        let combined = Field::clone(first).with_nullable(first.is_nullable() || second.is_nullable());
        Some(Arc::new(combined.with_data_type(combine(first.data_type(), second.data_type(), choose)?)))
    };
    let optional = |field: &FieldRef| Some(Arc::new(Field::clone(field).with_nullable(true)));
    match (nesting(first), nesting(second)) {
        _ if first.is_null() => Some(second.clone()),
        (Nesting::List(a), Nesting::List(b)) => Some(match (first, second) {
            (DataType::FixedSizeList(_, len), DataType::FixedSizeList(_, other)) if len == other => {
                DataType::FixedSizeList(field(a, b)?, *len)
            }
            (DataType::LargeList(_), _) | (_, DataType::LargeList(_)) => DataType::LargeList(field(a, b)?),
            _ => DataType::List(field(a, b)?),
        }),
        (Nesting::Struct(a), Nesting::Struct(b)) => {
            let own = a.iter().map(|a| b.find(a.name()).map_or_else(|| optional(a), |(_, b)| field(a, b)));
            let new = b.iter().filter(|b| a.find(b.name()).is_none()).map(optional);
            own.chain(new).collect::<Option<Fields>>().map(DataType::Struct)
        }
        (Nesting::Map(a), Nesting::Map(b)) => {
            let pair = a.iter().zip(b).map(|(a, b)| field(a, b)).collect::<Option<Fields>>()?;
            Some(DataType::Map(Arc::new(Field::new_struct("entries", pair, false)), false))
        }
        _ => choose(first, second),
    }
}

/// The first schema, with each of its columns combined with its namesake in the second.
#[cfg(feature = "datafusion")]
pub(crate) fn combine_columns(first: &Schema, second: &Schema, choose: Choose<'_>) -> Option<Schema> {
    let fields = first.fields().iter().enumerate().map(|(position, field)| {
        let Some((_, other)) = column_near(second, position, field.name()) else {
            return Some(Arc::clone(field));
        };
        let combined = combine(field.data_type(), other.data_type(), choose)?;
        if &combined == field.data_type() {
            return Some(Arc::clone(field));
        }
        // An extension type fixes its storage type, so a column that outgrows that is no longer of it.
        Some(Arc::new(Field::new(field.name(), combined, field.is_nullable())))
    });
    Some(Schema::new_with_metadata(fields.collect::<Option<Fields>>()?, first.metadata().clone()))
}

/// The schema of one file.
pub(crate) struct Described<'a> {
    /// What errors call the file.
    pub(crate) name: &'a str,
    pub(crate) schema: &'a Schema,
    /// Whether its types were only guessed from text, and so give way to those of other files.
    pub(crate) is_text: bool,
}

/// A column of the files so far.
struct Merged<'a> {
    field: Field,
    /// The file that gave it its type.
    origin: &'a str,
    is_text: bool,
}

impl<'a> Merged<'a> {
    fn new(field: &Field, file: &Described<'a>) -> Self {
        Self { field: field.clone(), origin: file.name, is_text: file.is_text }
    }

    fn add(&mut self, other: &Field, file: &Described<'a>) -> Result<()> {
        let choose = |own: &DataType, other: &DataType| {
            wider(own, other).or_else(|| match (self.is_text, file.is_text) {
                (true, true) => Some(DataType::Utf8),
                (true, false) => Some(other.clone()),
                (false, true) => Some(own.clone()),
                (false, false) => None,
            })
        };
        let own = self.field.data_type();
        let theirs = other.data_type();
        let combined = combine(own, theirs, &choose).ok_or_else(|| {
            let column = other.name();
            let origin = self.origin;
            let name = file.name;
            Error::invalid(format_args!("column {column:?} is {own} in {origin}, but {theirs} in {name}"))
        })?;
        if !theirs.is_null() && (own.is_null() || self.is_text) {
            self.origin = file.name;
            self.is_text = file.is_text;
        }
        self.field.set_data_type(combined);
        self.field.set_nullable(self.field.is_nullable() || other.is_nullable());
        Ok(())
    }
}

/// Joins schemas by column name, in order of first appearance. A column that some lack becomes nullable.
pub(crate) fn merge_schemas<'a>(files: impl IntoIterator<Item = Described<'a>>) -> Result<Schema> {
    let mut files = files.into_iter();
    let Some(first) = files.next() else { return Ok(Schema::empty()) };
    let mut merged: Vec<_> = first.schema.fields().iter().map(|field| Merged::new(field, &first)).collect();
    let mut names: HashSet<&String> = first.schema.fields().iter().map(|field| field.name()).collect();
    for file in files {
        for (position, column) in merged.iter_mut().enumerate() {
            match column_near(file.schema, position, column.field.name()) {
                Some((_, other)) => column.add(other, &file)?,
                None => column.field.set_nullable(true),
            }
        }
        for field in file.schema.fields().iter().filter(|field| names.insert(field.name())) {
            merged.push(Merged::new(&Field::clone(field).with_nullable(true), &file));
        }
    }
    let fields: Fields = merged.into_iter().map(|column| column.field).collect();
    Ok(Schema::new_with_metadata(fields, first.schema.metadata().clone()))
}
