//! The table that a call stands for.

use std::collections::BTreeMap;
use std::sync::Arc;

use arrow::datatypes::SchemaRef;
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::plan_err;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::error::Result;
use datafusion::logical_expr::{Expr, TableProviderFilterPushDown, TableType};
use datafusion::physical_plan::ExecutionPlan;
use futures::future::BoxFuture;

use super::combine::CombineExec;
use super::conditions::Conditions;
use super::constants::{evaluate, in_zone_of};
use super::input::LaneInput;
use super::lanes::LaneSource;
use super::notes::LabelNotes;
use super::signature::Signature;
use super::source::CallSource;
use super::steps::constant_steps;
use crate::log::{Argument, Call, Parameter, ParameterType, PreparedCall, RowTest};
use crate::table::boxed::delegate;
use crate::table::notes::note;
use crate::table::provider::table::is_pure;

#[derive(Debug)]
pub(super) enum WrittenArgument {
    /// It is evaluated whenever a query is planned, so that `now()` in a view is the time of the query.
    Constant(Box<Expr>),
    Steps(Vec<RowTest>),
}

#[derive(Debug)]
pub(crate) struct QuestionTable {
    signature: Signature,
    source: CallSource,
    arguments: Vec<(Parameter, WrittenArgument)>,
    conditions: Conditions,
    schema: SchemaRef,
    /// The columns of the answer that are keys of the entity, as columns of the source.
    entity_keys: BTreeMap<String, Expr>,
}

impl QuestionTable {
    pub(super) fn new(
        signature: Signature,
        source: CallSource,
        arguments: Vec<(Parameter, WrittenArgument)>,
        conditions: Conditions,
        session: &dyn Session,
    ) -> Result<Self> {
        let whole = PreparedCall::new(signature.0, call(signature, &source, &arguments, session)?, None)?;
        let keys = whole.schema.fields().iter().enumerate().filter_map(|(column, field)| {
            Some((field.name().clone(), source.column(source.columns.by[whole.key_in_column(column)?])))
        });
        Ok(Self {
            entity_keys: keys.collect(),
            schema: whole.schema,
            signature,
            source,
            arguments,
            conditions,
        })
    }

    /// A filter of the answer as one of the source, if it picks whole entities.
    fn on_entities(&self, filter: &Expr) -> Option<Expr> {
        let key = |expr: &Expr| self.entity_keys.get(&expr.try_as_col()?.name).cloned();
        let rename = |expr| Ok(key(&expr).map_or(Transformed::no(expr), Transformed::yes));
        let is_own = !self.entity_keys.is_empty()
            && is_pure(filter)
            && filter.column_refs().iter().all(|column| self.entity_keys.contains_key(&column.name));
        is_own.then(|| filter.clone().transform(rename).data().ok())?
    }

    fn plan<'a>(
        &'a self,
        session: &'a dyn Session,
        projection: Option<&'a Vec<usize>>,
        filters: &[Expr],
        _: Option<usize>,
    ) -> BoxFuture<'a, Result<Arc<dyn ExecutionPlan>>> {
        let filters = Vec::from_iter(filters.iter().filter_map(|filter| self.on_entities(filter)));
        Box::pin(async move {
            let call = call(self.signature, &self.source, &self.arguments, session)?;
            let call = Arc::new(PreparedCall::new(self.signature.0, call, projection.cloned())?);
            self.source.caveat.iter().for_each(|caveat| note(session.config(), caveat));
            let input = LaneInput::plan(&self.source, &self.conditions, &call, &filters, session).await?;
            // A filter may leave out every file that has some label.
            let notes = LabelNotes::new(&call, input.lanes(), session)?.filter(|_| filters.is_empty());
            let lanes = LaneSource::new(Arc::clone(&call), input, notes).into_plan();
            Ok(if call.combines() { Arc::new(CombineExec::new(call, lanes, None)) } else { lanes })
        })
    }
}

/// What some arguments ask in the query that a session is planning now.
fn call(
    signature: Signature,
    source: &CallSource,
    written: &[(Parameter, WrittenArgument)],
    session: &dyn Session,
) -> Result<Call> {
    let mut arguments = BTreeMap::new();
    for (parameter, written) in written {
        let name = parameter.name;
        let argument = match written {
            WrittenArgument::Steps(steps) => Argument::Steps(steps.clone()),
            WrittenArgument::Constant(constant) => {
                let value = evaluate(name, &in_zone_of(constant, source.fields.time_type()), session)?;
                match value.is_null() {
                    true if parameter.is_required => {
                        return plan_err!("{name} cannot be NULL; the call is {}", signature.usage());
                    }
                    true => continue,
                    false => {}
                }
                let value = value.to_array()?;
                match parameter.takes {
                    ParameterType::Steps if let Some(steps) = constant_steps(&value)? => {
                        Argument::Steps(steps)
                    }
                    _ => parameter.argument(&value, &source.fields)?,
                }
            }
        };
        arguments.insert(name.to_owned(), argument);
    }
    Ok(Call { arguments, fields: source.fields.clone() })
}

impl TableProvider for QuestionTable {
    fn schema(&self) -> SchemaRef {
        Arc::clone(&self.schema)
    }

    fn table_type(&self) -> TableType {
        TableType::Temporary
    }

    fn supports_filters_pushdown(&self, filters: &[&Expr]) -> Result<Vec<TableProviderFilterPushDown>> {
        use TableProviderFilterPushDown::{Inexact, Unsupported};
        Ok(filters.iter().map(|filter| self.on_entities(filter).map_or(Unsupported, |_| Inexact)).collect())
    }

    delegate! {
        fn scan<'a, 'b, 'c, 'd>(
            &'a self,
            session: &'b dyn Session,
            projection: Option<&'c Vec<usize>>,
            filters: &'d [Expr],
            limit: Option<usize>,
        ) -> Result<Arc<dyn ExecutionPlan>> = Self::plan
    }
}
