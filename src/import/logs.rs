//! The log that several inputs make together.

use std::sync::Arc;

use arrow::datatypes::SchemaRef;

use super::Input;
use super::conform::conform;
use crate::WriteOptions;
use crate::engine::Batches;
use crate::error::Result;
use crate::file::LogKeys;
use crate::log::{TableSorter, Workspace};
use crate::schema::Conversion;

/// The log that some inputs make, if any is one, and a note if it is not simply theirs.
///
/// It has a time only if all the logs have it. Times would not keep the order of a log that has none.
pub(super) fn common_log<'a>(
    inputs: impl Iterator<Item = (&'a str, &'a dyn Input)>,
) -> (Option<LogKeys>, Option<String>) {
    let logs = Vec::from_iter(inputs.filter_map(|(name, input)| Some((name, input.log()?))));
    let Some((name, first)) = logs.first() else { return (None, None) };
    let differing = |(other_name, other): &(&str, LogKeys)| {
        format!("{name} is a log with {first}, but {other_name} has {other}")
    };
    if let Some(other) = logs.iter().find(|(_, other)| other.entity != first.entity) {
        return (
            None,
            Some(format!("{}, so together they are no log; --entity makes them one", differing(other))),
        );
    }
    match logs.iter().find(|(_, other)| other.time != first.time) {
        None => (Some(first.clone()), None),
        Some(other) => {
            let note =
                format!("{}, so each keeps its own order, and together they have no time", differing(other));
            (Some(LogKeys { time: None, ..first.clone() }), Some(note))
        }
    }
}

/// Options that declare a log.
pub(super) fn declare(options: WriteOptions, log: &LogKeys) -> WriteOptions {
    log.time.iter().fold(options.with_entity(&log.entity), WriteOptions::with_time)
}

/// Batches of a schema in the order of a log. They are all read when the first is asked for.
pub(super) fn in_log_order(
    batches: Batches,
    schema: SchemaRef,
    log: &LogKeys,
    workspace: Arc<Workspace>,
) -> Batches {
    sorted_by(batches, schema, declare(WriteOptions::new(), log), workspace)
}

/// The same in the order that any options declare.
pub(super) fn sorted_by(
    mut batches: Batches,
    schema: SchemaRef,
    options: WriteOptions,
    workspace: Arc<Workspace>,
) -> Batches {
    let sort = move || -> Result<Batches> {
        let Some(mut sorter) = TableSorter::new(&schema, &options, &workspace)? else {
            return Ok(batches);
        };
        batches.try_for_each(|batch| sorter.push(&batch?))?;
        Ok(Box::new(sorter.finish().1.map(move |batch| conform(&batch?, &schema, Conversion::Cast, 0))))
    };
    Box::new(
        std::iter::once_with(sort)
            .flat_map(|sorted| sorted.unwrap_or_else(|error| Box::new(std::iter::once(Err(error))))),
    )
}
