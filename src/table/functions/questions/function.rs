//! A question's table function, for programs that give it expressions and not SQL.

use std::sync::Arc;

use datafusion::catalog::{Session, TableFunctionArgs, TableFunctionImpl, TableProvider};
use datafusion::error::Result;
use datafusion::logical_expr::Expr;

use super::conditions::Conditions;
use super::constants::text;
use super::session_loan::SessionLoan;
use super::signature::{Signature, SqlParameter};
use super::source::{CallSource, ColumnNames, SourceArgument};
use super::table::{QuestionTable, WrittenArgument};

#[derive(Debug)]
pub(super) struct QuestionFunction(pub(super) Signature);

impl TableFunctionImpl for QuestionFunction {
    fn call_with_args(&self, args: TableFunctionArgs<'_, '_>) -> Result<Arc<dyn TableProvider>> {
        if args.exprs() == [SessionLoan::request()] {
            return SessionLoan::grant(args.session());
        }
        call(self.0, args.exprs().iter().map(|expr| (None, expr.clone())).collect(), args.session())
    }
}

/// The table of the function that has this name.
#[cfg(feature = "cli")]
pub(crate) fn call_by_name(
    function: &str,
    arguments: Vec<(Option<String>, Expr)>,
    session: &dyn Session,
) -> Result<Arc<dyn TableProvider>> {
    let unknown = || datafusion::common::plan_datafusion_err!("{function} asks no question of a log");
    call(Signature::named(function).ok_or_else(unknown)?, arguments, session)
}

fn call(
    signature: Signature,
    arguments: Vec<(Option<String>, Expr)>,
    session: &dyn Session,
) -> Result<Arc<dyn TableProvider>> {
    let arguments = signature.bind(arguments)?;
    let source = match arguments.required(SqlParameter::Source)? {
        Expr::ScalarSubquery(query) => SourceArgument::Query(Box::new(query.subquery.as_ref().clone())),
        name => SourceArgument::Name(text("source", name, session)?),
    };
    let names = ColumnNames::read(&arguments, |argument| Ok(vec![argument.clone()]), session)?;
    let source = CallSource::open(session, source, names)?;
    let values = signature.parameters().into_iter().filter_map(|parameter| match parameter {
        SqlParameter::Value(own) => {
            Some((own, WrittenArgument::Constant(Box::new(arguments.get(parameter)?.clone()))))
        }
        _ => None,
    });
    Ok(Arc::new(QuestionTable::new(signature, source, values.collect(), Conditions::default(), session)?))
}
