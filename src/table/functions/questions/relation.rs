//! Reads a call from SQL. DataFusion would refuse its named arguments, its conditions, and a query as its source.

use std::sync::Arc;

use datafusion::catalog::Session;
use datafusion::common::{DFSchema, TableReference, plan_err};
use datafusion::datasource::provider_as_source;
use datafusion::error::Result;
use datafusion::logical_expr::planner::{
    PlannedRelation, RelationPlanner, RelationPlannerContext, RelationPlanning,
};
use datafusion::logical_expr::{Expr, LogicalPlanBuilder, lit};
use datafusion::sql::sqlparser::ast::{self, FunctionArg, FunctionArgExpr, Ident, ObjectName, TableFactor};

use super::conditions::Conditions;
use super::constants::text;
use super::session_loan::SessionLoan;
use super::signature::{Signature, SqlParameter};
use super::source::{CallSource, ColumnNames, SourceArgument};
use super::steps::StepReader;
use super::table::{QuestionTable, WrittenArgument};
use crate::log::ParameterType;

#[derive(Debug)]
pub(super) struct CallPlanner;

impl RelationPlanner for CallPlanner {
    fn plan_relation(
        &self,
        relation: TableFactor,
        context: &mut dyn RelationPlannerContext,
    ) -> Result<RelationPlanning> {
        let (name, arguments, alias) = match &relation {
            TableFactor::Table { name, args: Some(arguments), alias, .. } => (name, &arguments.args, alias),
            TableFactor::Function { name, args, alias, .. } => (name, args, alias),
            _ => return Ok(RelationPlanning::Original(Box::new(relation))),
        };
        let borrow =
            |signature: Signature| SessionLoan::borrow(context.context_provider(), &signature.name());
        let signature = Signature::named(&name.to_string());
        let Some((signature, session)) = signature.zip(signature.and_then(borrow)) else {
            return Ok(RelationPlanning::Original(Box::new(relation)));
        };
        let table = read_call(signature, arguments, context, session.as_ref())?;
        let is_lateral = matches!(relation, TableFactor::Function { .. });
        let name =
            TableReference::bare(format!("{}{}", signature.name(), if is_lateral { "" } else { "()" }));
        let plan = LogicalPlanBuilder::scan(name, provider_as_source(Arc::new(table)), None)?.build()?;
        Ok(RelationPlanning::Planned(Box::new(PlannedRelation::new(plan, alias.clone()))))
    }
}

fn read_call(
    signature: Signature,
    arguments: &[FunctionArg],
    context: &mut dyn RelationPlannerContext,
    session: &dyn Session,
) -> Result<QuestionTable> {
    let arguments = signature.bind(arguments.iter().map(split).collect::<Result<_>>()?)?;
    let source = source(arguments.required(SqlParameter::Source)?, context, session)?;
    let items = |argument: &&ast::Expr| match argument {
        ast::Expr::Array(list) if list.elem.iter().any(is_null) => {
            plan_err!("{list} has a NULL among its columns")
        }
        ast::Expr::Array(list) => list.elem.iter().map(|item| plain(item, context)).collect(),
        only => Ok(vec![plain(only, context)?]),
    };
    let source = CallSource::open(session, source, ColumnNames::read(&arguments, items, session)?)?;

    let mut conditions = Conditions::default();
    let mut values = Vec::new();
    for parameter in signature.parameters() {
        let (SqlParameter::Value(parameter), Some(value)) = (parameter, arguments.get(parameter)) else {
            continue;
        };
        let written = match (parameter.takes, value) {
            (ParameterType::Steps, ast::Expr::Array(list)) => {
                let mut reader =
                    StepReader { source: &source, conditions: &mut conditions, context, session };
                WrittenArgument::Steps(list.elem.iter().map(|step| reader.step(step)).collect::<Result<_>>()?)
            }
            _ => WrittenArgument::Constant(Box::new(plain(value, context)?)),
        };
        values.push((parameter, written));
    }
    QuestionTable::new(signature, source, values, conditions, session)
}

fn is_null(value: &ast::Expr) -> bool {
    matches!(value, ast::Expr::Value(value) if value.value == ast::Value::Null)
}

/// An argument's name, if it has one, and its value.
fn split(argument: &FunctionArg) -> Result<(Option<String>, &ast::Expr)> {
    match argument {
        FunctionArg::Unnamed(FunctionArgExpr::Expr(value)) => Ok((None, value)),
        FunctionArg::Named { name, arg: FunctionArgExpr::Expr(value), .. }
        | FunctionArg::ExprNamed {
            name: ast::Expr::Identifier(name),
            arg: FunctionArgExpr::Expr(value),
            ..
        } => Ok((Some(name.value.to_ascii_lowercase()), value)),
        other => plan_err!("{other} cannot be an argument"),
    }
}

/// An expression of no columns, in which a bare name is a string.
fn plain(value: &ast::Expr, context: &mut dyn RelationPlannerContext) -> Result<Expr> {
    match value {
        ast::Expr::Identifier(name) => Ok(lit(context.normalize_ident(name.clone()))),
        _ => context.sql_expr_to_logical_expr(value.clone(), &DFSchema::empty()),
    }
}

fn source(
    value: &ast::Expr,
    context: &mut dyn RelationPlannerContext,
    session: &dyn Session,
) -> Result<SourceArgument> {
    if let ast::Expr::Subquery(query) = value {
        let derived =
            TableFactor::Derived { lateral: false, subquery: query.clone(), alias: None, sample: None };
        return Ok(SourceArgument::Query(Box::new(context.plan(derived)?)));
    }
    let name = text("source", &plain(value, context)?, session)?;
    let table = TableFactor::Table {
        name: ObjectName::from(vec![Ident::with_quote('"', &name)]),
        alias: None,
        args: None,
        with_hints: Vec::new(),
        version: None,
        with_ordinality: false,
        partitions: Vec::new(),
        json_path: None,
        sample: None,
        index_hints: Vec::new(),
    };
    // This finds a CTE. For any other name it fails, and the session is asked, which reports the real cause.
    Ok(context.plan(table).map_or(SourceArgument::Name(name), |plan| SourceArgument::Query(Box::new(plan))))
}
