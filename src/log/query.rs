//! A question and its arguments, as a Rust program gives them. Each question's own file adds its constructor.

use std::collections::BTreeMap;
use std::fmt;
use std::sync::Arc;

use arrow::array::{
    ArrayRef, BooleanArray, DurationMicrosecondArray, DurationNanosecondArray, Float64Array, Int64Array,
    StringArray,
};
use arrow::error::ArrowError;

use super::question::{Argument, Call, Parameter, Question, QuestionKind};
use super::read::{RowTest, SourceFields};
use crate::error::Result;

type ConditionTest = Arc<dyn Fn(&[ArrayRef]) -> Result<BooleanArray, ArrowError> + Send + Sync>;

#[derive(Clone)]
pub(super) struct Condition {
    pub(super) columns: Vec<String>,
    pub(super) test: ConditionTest,
}

impl fmt::Debug for Condition {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Condition").field("columns", &self.columns).finish_non_exhaustive()
    }
}

/// What a row must be to meet one step of a funnel. A string converts to the step of that label.
#[derive(Clone, Debug)]
pub struct Step {
    labels: Vec<Option<String>>,
    conditions: Vec<Condition>,
}

impl Step {
    /// Met by a row that has this label. A label that is no string goes by its text, such as `"404"` or `"true"`.
    pub fn label(label: impl Into<String>) -> Self {
        Self { labels: vec![Some(label.into())], conditions: Vec::new() }
    }

    /// Met by a row whose state is NULL.
    pub fn null() -> Self {
        Self { labels: vec![None], conditions: Vec::new() }
    }

    /// Met by a row for which `test` gives true, and not false or NULL.
    ///
    /// It is given the named columns, with the types in [`Log::schema`](super::Log::schema), and gives a result for each
    /// of their values. Those may be a column's distinct values and not its rows, so it must judge each on its own.
    ///
    /// ```
    /// use arrow::array::Float64Array;
    /// use arrow::compute::kernels::cmp::gt;
    /// use walkstore::log::Step;
    ///
    /// let is_dear = Step::when(["price"], |columns| gt(&columns[0], &Float64Array::new_scalar(50.0)));
    /// let step = is_dear.or("wish list");
    /// ```
    pub fn when(
        columns: impl IntoIterator<Item = impl Into<String>>,
        test: impl Fn(&[ArrayRef]) -> Result<BooleanArray, ArrowError> + Send + Sync + 'static,
    ) -> Self {
        let condition =
            Condition { columns: columns.into_iter().map(Into::into).collect(), test: Arc::new(test) };
        Self { labels: Vec::new(), conditions: vec![condition] }
    }

    /// Met by a row that meets either.
    #[must_use]
    pub fn or(mut self, other: impl Into<Self>) -> Self {
        let other = other.into();
        self.labels.extend(other.labels);
        self.conditions.extend(other.conditions);
        self
    }
}

impl From<&str> for Step {
    fn from(label: &str) -> Self {
        Self::label(label)
    }
}

/// A span of time or a point in it.
///
/// It converts from a number if the log's times are numbers. Otherwise it converts from a [`std::time::Duration`], or
/// from text as SQL would read it, such as `"30 minutes"` or `"2026-01-05 10:00:00"`.
#[derive(Clone, Debug)]
pub struct TimeValue(pub(super) ArrayRef);

impl From<i64> for TimeValue {
    fn from(number: i64) -> Self {
        Self(Arc::new(Int64Array::from_value(number, 1)))
    }
}

impl From<f64> for TimeValue {
    fn from(number: f64) -> Self {
        Self(Arc::new(Float64Array::from_value(number, 1)))
    }
}

impl From<&str> for TimeValue {
    fn from(text: &str) -> Self {
        Self(Arc::new(StringArray::from(vec![text])))
    }
}

impl From<std::time::Duration> for TimeValue {
    fn from(span: std::time::Duration) -> Self {
        // Nanoseconds reach only 292 years.
        Self(match span.as_nanos().try_into() {
            Ok(nanos) => Arc::new(DurationNanosecondArray::from_value(nanos, 1)),
            Err(_) => Arc::new(DurationMicrosecondArray::from_value(
                span.as_micros().try_into().unwrap_or(i64::MAX),
                1,
            )),
        })
    }
}

/// A question about the states in one column, for [`Log::ask`](super::Log::ask).
///
/// Its answer has the columns that the SQL function of the same name has, which `docs/logs.md` describes.
#[derive(Clone, Debug)]
pub struct Query {
    pub(super) kind: QuestionKind,
    pub(super) column: String,
    /// These two are `None` if they are left to the log.
    pub(super) by: Option<Vec<String>>,
    pub(super) time: Option<Option<String>>,
    pub(super) keep: Vec<String>,
    pub(super) outputs: Option<Vec<String>>,
    /// Those of all its steps, which name them by their positions.
    pub(super) conditions: Vec<Condition>,
    steps: Vec<(Parameter, Vec<RowTest>)>,
    values: Vec<(Parameter, ArrayRef)>,
}

fn names(columns: impl IntoIterator<Item = impl Into<String>>) -> Vec<String> {
    columns.into_iter().map(Into::into).collect()
}

impl Query {
    /// Takes an entity to be all the rows that agree in these columns, in place of the log's own. With none, all rows
    /// are one entity.
    #[must_use]
    pub fn with_by(self, columns: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self { by: Some(names(columns)), ..self }
    }

    /// Puts each entity's rows in the order of this column, in place of the log's time. With `None` they stay in the order
    /// of the files.
    #[must_use]
    pub fn with_time(self, column: Option<&str>) -> Self {
        Self { time: Some(column.map(str::to_owned)), ..self }
    }

    /// Cuts each entity into sessions wherever two rows are more than this apart, and asks each session alone.
    #[must_use]
    pub fn with_gap(self, span: impl Into<TimeValue>) -> Self {
        self.with_value(Parameter::GAP, span.into().0)
    }

    /// Carries these columns of the log into the answer.
    #[must_use]
    pub fn with_keep(self, columns: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self { keep: names(columns), ..self }
    }

    /// Gives only these columns of the answer, in this order. What only the others need is not read.
    #[must_use]
    pub fn with_columns(self, columns: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self { outputs: Some(names(columns)), ..self }
    }

    pub(super) fn new<Q: Question>(column: impl Into<String>) -> Self {
        Self {
            kind: QuestionKind::of::<Q>(),
            column: column.into(),
            by: None,
            time: None,
            keep: Vec::new(),
            outputs: None,
            conditions: Vec::new(),
            steps: Vec::new(),
            values: Vec::new(),
        }
    }

    pub(super) fn with_value(mut self, parameter: Parameter, value: ArrayRef) -> Self {
        self.values.push((parameter, value));
        self
    }

    pub(super) fn with_steps(
        mut self,
        parameter: Parameter,
        steps: impl IntoIterator<Item = impl Into<Step>>,
    ) -> Self {
        let tests = steps.into_iter().map(Into::into).map(|Step { labels, conditions }| {
            let first = self.conditions.len();
            self.conditions.extend(conditions);
            RowTest { labels, conditions: (first..self.conditions.len()).collect() }
        });
        let tests = tests.collect();
        self.steps.push((parameter, tests));
        self
    }

    /// Its arguments for a source of these columns.
    pub(super) fn call(&self, fields: SourceFields) -> Result<Call> {
        let mut arguments = BTreeMap::new();
        for (parameter, steps) in &self.steps {
            arguments.insert(parameter.name.to_owned(), Argument::Steps(steps.clone()));
        }
        for (parameter, value) in &self.values {
            arguments.insert(parameter.name.to_owned(), parameter.argument(value, &fields)?);
        }
        Ok(Call { arguments, fields })
    }
}
