//! Reads what DataFusion refuses in the call of a table function: named arguments, and a query as the source.
//!
//! It passes a query on as an `EXISTS`, which may have any columns.

use std::sync::Arc;

use datafusion::common::{DFSchema, TableReference, plan_err};
use datafusion::error::Result;
use datafusion::logical_expr::planner::{
    PlannedRelation, RelationPlanner, RelationPlannerContext, RelationPlanning,
};
use datafusion::logical_expr::{Expr, LogicalPlanBuilder, exists, lit};
use datafusion::sql::sqlparser::ast::{self, FunctionArg, FunctionArgExpr, Ident, ObjectName, TableFactor};

use super::call::Function;
use super::late::defer;
use super::steps::{labels_of, to_literal};

#[derive(Debug)]
pub(super) struct Calls;

impl RelationPlanner for Calls {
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
        let Some(function) = Function::named(&name.to_string()) else {
            return Ok(RelationPlanning::Original(Box::new(relation)));
        };
        let mut exprs = Vec::new();
        for (position, argument) in arguments.iter().enumerate() {
            let (name, value) = split(argument)?;
            let parameter = name.as_deref().or(function.parameters().0.get(position).copied());
            let expr = match parameter {
                Some("source") => source(value, context)?,
                Some("steps") => steps(value, context)?,
                Some("at" | "within") => defer(plain(value, context)?)?,
                _ => plain(value, context)?,
            };
            exprs.push((name, expr));
        }
        let table = context
            .context_provider()
            .get_table_function_source(function.name(), function.in_order(exprs)?)?;
        let is_lateral = matches!(relation, TableFactor::Function { .. });
        let name = TableReference::bare(format!("{}{}", function.name(), if is_lateral { "" } else { "()" }));
        let plan = LogicalPlanBuilder::scan(name, table, None)?.build()?;
        Ok(RelationPlanning::Planned(Box::new(PlannedRelation::new(plan, alias.clone()))))
    }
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

fn plain(value: &ast::Expr, context: &mut dyn RelationPlannerContext) -> Result<Expr> {
    match value {
        ast::Expr::Identifier(name) => Ok(lit(context.normalize_ident(name.clone()))),
        _ => context.sql_expr_to_logical_expr(value.clone(), &DFSchema::empty()),
    }
}

fn source(value: &ast::Expr, context: &mut dyn RelationPlannerContext) -> Result<Expr> {
    if let ast::Expr::Subquery(query) = value {
        return plain(&ast::Expr::Exists { subquery: query.clone(), negated: false }, context);
    }
    let expr = plain(value, context)?;
    let Some(name) = expr.as_literal().and_then(|name| name.try_as_str()?) else { return Ok(expr) };
    let table = TableFactor::Table {
        name: ObjectName::from(vec![Ident::with_quote('"', name)]),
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
    // This finds a CTE. The function itself looks for any other name.
    Ok(context.plan(table).map_or(expr, |plan| exists(Arc::new(plan))))
}

/// SQL has no list that mixes labels with lists of them.
fn steps(value: &ast::Expr, context: &mut dyn RelationPlannerContext) -> Result<Expr> {
    let ast::Expr::Array(list) = value else { return plain(value, context) };
    let mut steps = Vec::new();
    for step in &list.elem {
        let labels = match step {
            ast::Expr::Array(labels) => &labels.elem[..],
            label => std::slice::from_ref(label),
        };
        let mut texts = Vec::new();
        for label in labels {
            let Expr::Literal(label, _) = plain(label, context)? else {
                return context.sql_expr_to_logical_expr(value.clone(), &DFSchema::empty());
            };
            texts.extend(labels_of(&label.to_array()?)?);
        }
        steps.push(texts);
    }
    Ok(lit(to_literal(steps)))
}
