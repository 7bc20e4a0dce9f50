//! Gives the errors of a cluster's jobs as sentences. Ballista sends them in Rust's `Debug` form.

use std::sync::Arc;

use arrow::datatypes::SchemaRef;
use datafusion::error::{DataFusionError, Result};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::streaming::{PartitionStream, StreamingTableExec};
use datafusion::physical_plan::{ExecutionPlan, execute_stream};
use futures::{TryStreamExt, future, stream};

pub(super) fn with_plain_errors(plan: Arc<dyn ExecutionPlan>) -> Result<Arc<dyn ExecutionPlan>> {
    let (schema, job) = (plan.schema(), Arc::new(Job { schema: plan.schema(), plan }));
    Ok(Arc::new(StreamingTableExec::try_new(schema, vec![job], None, [], false, None)?))
}

#[derive(Debug)]
struct Job {
    plan: Arc<dyn ExecutionPlan>,
    schema: SchemaRef,
}

impl PartitionStream for Job {
    fn schema(&self) -> &SchemaRef {
        &self.schema
    }

    fn execute(&self, context: Arc<TaskContext>) -> SendableRecordBatchStream {
        let batches =
            stream::once(future::ready(execute_stream(Arc::clone(&self.plan), context))).try_flatten();
        let plain = |error: DataFusionError| {
            cause(&error.strip_backtrace()).map_or(error, |cause| crate::Error::invalid(cause).into())
        };
        Box::pin(RecordBatchStreamAdapter::new(Arc::clone(&self.schema), batches.map_err(plain)))
    }
}

/// What an error in `Debug` form says, if a message ends with one: its strings, or else the name of its kind.
fn cause(message: &str) -> Option<String> {
    let is_a_kind =
        |word: &&str| word.starts_with(char::is_uppercase) && word.chars().all(char::is_alphanumeric);
    let (before, debug) = message.split_once('(').filter(|(_, debug)| debug.trim_end().ends_with(')'))?;
    before.rsplit(' ').next().filter(is_a_kind)?;
    let (mut strings, mut rest) = (Vec::new(), debug);
    while let Some((_, quoted)) = rest.split_once('"') {
        let string;
        (string, rest) = unescaped(quoted)?;
        strings.push(cause(&string).unwrap_or(string));
    }
    if !strings.is_empty() {
        return Some(strings.join(": "));
    }
    let kind = debug.split(|c: char| !c.is_alphanumeric()).rfind(is_a_kind)?;
    let words =
        kind.chars().flat_map(|c| c.is_uppercase().then_some(' ').into_iter().chain(c.to_lowercase()));
    Some(String::from_iter(words.skip(1)))
}

/// The string that ends at the next quote that is not escaped, and what follows that.
fn unescaped(quoted: &str) -> Option<(String, &str)> {
    let (mut string, mut characters) = (String::new(), quoted.chars());
    loop {
        string.push(match characters.next()? {
            '"' => return Some((string, characters.as_str())),
            '\\' => match characters.next()? {
                'n' => '\n',
                'r' => '\r',
                't' => '\t',
                '0' => '\0',
                'u' => {
                    let digits = String::from_iter(characters.by_ref().skip(1).take_while(|&c| c != '}'));
                    char::from_u32(u32::from_str_radix(&digits, 16).ok()?)?
                }
                other => other,
            },
            other => other,
        });
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_cause_is_what_its_strings_say() {
        let text = "column \"a\\b\":\n\u{1b} is (not) 1";
        let failed = |debug: String| cause(&format!("Job 1 failed: Task failed: DataFusionError({debug})\n"));
        assert_eq!(
            failed(format!("Error {{ kind: Corrupt, message: {text:?}, io_kind: None }}")).unwrap(),
            text
        );
        assert_eq!(
            failed(format!("Plan({:?})", format!("Context(\"x\", Plan({text:?}))"))).unwrap(),
            format!("x: {text}")
        );
        assert_eq!(failed("Shared(ArrowError(DivideByZero))".into()).unwrap(), "divide by zero");
        assert_eq!(cause("Job 1 failed: no function abs(text)"), None);
    }
}
