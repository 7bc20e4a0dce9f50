//! Folders named like `day=3`, each of which gives a column one value.

use std::borrow::Cow;

use arrow::datatypes::Schema;
use datafusion::common::{exec_err, plan_err};
use datafusion::error::Result;
use datafusion::sql::sqlparser::dialect::GenericDialect;
use datafusion::sql::sqlparser::parser::Parser;
use object_store::path::PathPart;
use percent_encoding::percent_decode_str;

use super::snapshot::Snapshot;
use crate::error::Error;
use crate::file::column_index;

/// What Hive puts in a folder's name for NULL.
const NULL: &str = "__HIVE_DEFAULT_PARTITION__";

/// Undoes the escaping of a name. One that was never escaped, such as `100%ff`, stays as it is.
pub(super) fn decode(name: &str) -> Cow<'_, str> {
    percent_decode_str(name).decode_utf8().unwrap_or(Cow::Borrowed(name))
}

/// The column and the value that a folder's name holds, if it holds any.
pub(crate) fn parse(folder: &str) -> Option<(String, Option<String>)> {
    let (column, value) = folder.split_once('=')?;
    Some((decode(column).into_owned(), (value != NULL).then(|| decode(value).into_owned())))
}

/// The columns that the folders of a path name.
pub(super) fn columns_along(path: &str) -> impl Iterator<Item = String> {
    path.split('/').filter_map(parse).map(|(column, _)| column)
}

/// Undoes [`parse`].
pub(crate) fn folder_name(column: &str, value: &str) -> Result<String> {
    if value == NULL {
        return exec_err!("partition column {column:?} has the value {NULL}, which would be read as NULL");
    }
    let column = PathPart::from(column);
    let value = PathPart::from(format!("={value}"));
    Ok(column.as_ref().replace('=', "%3D") + value.as_ref())
}

/// Where a value comes among those of its column.
#[derive(Eq, Ord, PartialEq, PartialOrd)]
pub(super) enum ValueRank {
    /// The nearest float, as bits that ascend with it, and then the integer, which may be finer.
    Number(i64, Option<i128>),
    Text(String),
    Null,
}

/// Sorts folders by their column, and then by their value: numbers by size, then text, then NULL.
pub(super) fn rank(folder: &str) -> (String, Option<ValueRank>) {
    let Some((column, value)) = parse(folder) else { return (folder.to_owned(), None) };
    let rank = value.map_or(ValueRank::Null, |text| match text.parse::<f64>() {
        Ok(number) if number.is_finite() => {
            let bits = number.to_bits().cast_signed();
            ValueRank::Number(if bits < 0 { bits ^ i64::MAX } else { bits }, text.parse().ok())
        }
        _ => ValueRank::Text(text),
    });
    (column, Some(rank))
}

/// The name that an entry of `PARTITIONED BY` stands for. DataFusion passes it on as typed, quotes and all.
pub(crate) fn unquoted(typed: &str) -> String {
    let name = Parser::new(&GenericDialect).try_with_sql(typed).and_then(|mut sql| sql.parse_identifier());
    name.ok().filter(|name| name.quote_style.is_some()).map_or_else(|| typed.to_owned(), |name| name.value)
}

/// The columns of `schema` that the entries of `PARTITIONED BY` stand for.
pub(crate) fn resolve(typed: &[String], schema: &Schema) -> Result<Vec<String>> {
    let mut names = Vec::new();
    for typed in typed {
        let readings = [typed.clone(), unquoted(typed), typed.to_lowercase()];
        let name = readings.iter().find(|name| schema.index_of(name).is_ok()).unwrap_or(&readings[1]);
        column_index(schema, name)?;
        if names.contains(name) {
            return plan_err!("PARTITIONED BY has {name:?} twice");
        }
        names.push(name.clone());
    }
    Ok(names)
}

/// Checks that new files with these partition columns would lie as those of a table do.
pub(crate) fn check_layout(table: &Snapshot, partitions: &[String]) -> crate::Result<()> {
    let Some(first) = table.files.first() else { return Ok(()) };
    if table.files.iter().any(|file| file.folder_columns().eq(partitions)) {
        return Ok(());
    }
    let theirs = layout(first.folder_columns());
    let ours = layout(partitions.iter());
    Err(Error::invalid(format_args!("its files are {theirs}, but the new ones would be {ours}")))
}

fn layout<'a>(partitions: impl Iterator<Item = &'a String>) -> String {
    match Vec::from_iter(partitions.map(|name| format!("{name:?}"))).join(", ") {
        names if names.is_empty() => "not partitioned".to_owned(),
        names => format!("partitioned by {names}"),
    }
}
