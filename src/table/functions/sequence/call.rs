//! Reads the arguments of a call.

use std::collections::HashMap;
use std::sync::Arc;

use arrow::array::ArrayRef;
use arrow::datatypes::DataType;
use datafusion::catalog::{Session, TableFunctionArgs, TableFunctionImpl, TableProvider};
use datafusion::common::{ScalarValue, plan_datafusion_err, plan_err};
use datafusion::error::Result;
use datafusion::logical_expr::{Expr, placeholder};

use super::answer::Answer;
use super::late;
use super::source::{Choice, Named, Source};
use super::steps::steps_of;
use crate::error::Place;
use crate::sequence::{Amount, Question, Shape, instant, span};
use crate::table::folder::blocking::wait;
use crate::table::functions::arguments::{check_count, string};

#[derive(Clone, Copy, Debug)]
pub(crate) enum Function {
    Transitions,
    Runs,
    Funnel,
    Match,
    Paths,
    StateAt,
}

impl Function {
    pub(super) const ALL: [Self; 6] =
        [Self::Transitions, Self::Runs, Self::Funnel, Self::Match, Self::Paths, Self::StateAt];

    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Transitions => "walk_transitions",
            Self::Runs => "walk_runs",
            Self::Funnel => "walk_funnel",
            Self::Match => "walk_match",
            Self::Paths => "walk_paths",
            Self::StateAt => "walk_state_at",
        }
    }

    /// The names of its parameters, and how many of them a call must give.
    pub(super) fn parameters(self) -> (&'static [&'static str], usize) {
        match self {
            Self::Transitions | Self::Runs | Self::Paths => (&["source", "column", "by", "time"], 2),
            Self::Funnel => (&["source", "column", "steps", "within", "by", "time"], 3),
            Self::Match => (&["source", "column", "pattern", "by", "time"], 3),
            Self::StateAt => (&["source", "column", "at", "by", "time"], 3),
        }
    }

    pub(crate) fn named(name: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|function| function.name().eq_ignore_ascii_case(name))
    }

    /// Puts arguments that may have names in the order of its parameters, which is how DataFusion passes them.
    pub(crate) fn in_order(self, arguments: Vec<(Option<String>, Expr)>) -> Result<Vec<Expr>> {
        let (names, usage) = (self.parameters().0, self.usage());
        let unnamed = arguments.iter().take_while(|(name, _)| name.is_none()).count();
        let mut exprs = Vec::new();
        for (position, (name, expr)) in arguments.into_iter().enumerate() {
            let position = match name.map(|name| names.iter().position(|own| *own == name).ok_or(name)) {
                None if position < unnamed => position,
                None => {
                    return plan_err!(
                        "{expr} has no name, but comes after an argument with one; the call is {usage}"
                    );
                }
                Some(Err(name)) => return plan_err!("there is no argument {name:?}; the call is {usage}"),
                Some(Ok(position)) => position,
            };
            exprs.resize(exprs.len().max(position + 1), left_out());
            if std::mem::replace(&mut exprs[position], expr) != left_out() {
                return plan_err!("{} is given twice; the call is {usage}", names[position]);
            }
        }
        Ok(exprs)
    }

    fn usage(self) -> String {
        let (names, required) = self.parameters();
        let shown = |name: &&str| match *name {
            "steps" | "within" | "at" => name.to_string(),
            text => format!("'{text}'"),
        };
        let needed = Vec::from_iter(names[..required].iter().map(shown)).join(", ");
        let optional = String::from_iter(names[required..].iter().map(|name| format!(" [, {}", shown(name))));
        format!("{}({needed}{optional}{})", self.name(), "]".repeat(names.len() - required))
    }
}

/// What stands for an argument that is not given. SQL cannot spell it, and DataFusion passes it on as it is.
fn left_out() -> Expr {
    placeholder("left out")
}

impl TableFunctionImpl for Function {
    fn call_with_args(&self, args: TableFunctionArgs<'_, '_>) -> Result<Arc<dyn TableProvider>> {
        let call = Call::new(*self, args.exprs())?;
        let named = match &call.given["source"] {
            Expr::Exists(query) => Named::Query(&query.subquery.subquery),
            name => Named::Table(string(name, &call.usage)?),
        };
        let choices = [call.choice("by")?, call.choice("time")?];
        let source = wait(Source::open(args.session(), named, call.text("column")?, choices))?;
        Ok(Arc::new(Answer::new(call, source, args.session())?))
    }
}

/// The arguments that a call gives, by name.
#[derive(Debug)]
pub(super) struct Call {
    function: Function,
    given: HashMap<&'static str, Expr>,
    usage: String,
}

impl Call {
    fn new(function: Function, exprs: &[Expr]) -> Result<Self> {
        let (names, required) = function.parameters();
        let usage = function.usage();
        check_count(exprs, required..=names.len(), &usage)?;
        let given: HashMap<_, _> = names
            .iter()
            .copied()
            .zip(exprs.iter().cloned())
            .filter(|(_, expr)| *expr != left_out())
            .collect();
        match names[..required].iter().find(|name| !given.contains_key(*name)) {
            Some(name) => plan_err!("{name} is missing; the call is {usage}"),
            None => Ok(Self { function, given, usage }),
        }
    }

    fn text(&self, name: &str) -> Result<&str> {
        string(&self.given[name], &self.usage)
    }

    fn choice(&self, name: &str) -> Result<Choice<'_>> {
        Ok(match self.given.get(name) {
            None => Choice::Default,
            Some(expr) if expr.as_literal().is_some_and(ScalarValue::is_null) => Choice::None,
            Some(_) => Choice::Column(self.text(name)?),
        })
    }

    /// An argument as an array of one value, unless it is NULL or missing.
    fn value(&self, name: &str, shape: &Shape, session: &dyn Session) -> Result<Option<ArrayRef>> {
        let (value, written) = match self.given.get(name) {
            None => return Ok(None),
            Some(Expr::Exists(deferred)) => {
                let query = &deferred.subquery.subquery;
                let time = shape.time.as_ref().map(|time| time.data_type());
                (late::evaluate(query, time, session)?, query.schema().field(0).name().clone())
            }
            Some(expr) => (expr.as_literal().cloned(), expr.to_string()),
        };
        let value = value.ok_or_else(|| plan_datafusion_err!("{name} must be a constant, not {written}"))?;
        (!value.is_null()).then(|| value.to_array()).transpose()
    }

    /// An argument in the units of the time.
    fn amount(
        &self,
        name: &str,
        shape: &Shape,
        session: &dyn Session,
        read: fn(&ArrayRef, &DataType) -> crate::Result<Amount>,
    ) -> Result<Option<Amount>> {
        let Some(value) = self.value(name, shape, session)? else { return Ok(None) };
        let Some(time) = &shape.time else {
            return plan_err!(
                "{name} needs a time, and the source is no log that has one; the call is {}",
                self.usage
            );
        };
        Ok(Some(read(&value, time.data_type()).at(|| name)?))
    }

    /// What it asks in the query that a session is planning now.
    pub(super) fn question(&self, shape: &Shape, session: &dyn Session) -> Result<Question> {
        let null = |name| plan_datafusion_err!("{name} cannot be NULL; the call is {}", self.usage);
        Ok(match self.function {
            Function::Transitions => Question::Transitions,
            Function::Runs => Question::Runs,
            Function::Paths => Question::Paths,
            Function::Match => Question::Match { pattern: self.text("pattern")?.to_owned() },
            Function::StateAt => Question::StateAt {
                at: self.amount("at", shape, session, instant)?.ok_or_else(|| null("at"))?,
            },
            Function::Funnel => Question::Funnel {
                steps: steps_of(&self.value("steps", shape, session)?.ok_or_else(|| null("steps"))?)?,
                within: self.amount("within", shape, session, span)?,
            },
        })
    }
}
