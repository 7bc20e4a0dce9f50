//! The table and the columns that a call names.

use std::sync::Arc;

use arrow::datatypes::SchemaRef;
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::{TableReference, plan_err};
use datafusion::datasource::{provider_as_source, source_as_provider};
use datafusion::error::Result;
use datafusion::execution::SessionState;
use datafusion::logical_expr::{Expr, LogicalPlan, LogicalPlanBuilder};

use super::constants::{corrected, names, text};
use super::signature::{BoundArguments, SqlParameter};
use crate::error::Place;
use crate::file::column_index;
use crate::log::{SourceColumns, SourceFields};
use crate::table::WalkTable;
use crate::table::folder::blocking::wait;
use crate::table::lineage::{LogColumns, find_log};

/// How a call gives its source.
pub(super) enum SourceArgument {
    /// That of a table, or a location.
    Name(String),
    Query(Box<LogicalPlan>),
}

/// The columns that a call names. `by` and `time` are `None` if it leaves them to the log.
pub(super) struct ColumnNames {
    state: String,
    by: Option<Vec<String>>,
    time: Option<Vec<String>>,
    keep: Vec<String>,
}

impl ColumnNames {
    /// `plan` turns an argument into an expression.
    pub(super) fn read<T>(
        arguments: &BoundArguments<T>,
        mut plan: impl FnMut(&T) -> Result<Vec<Expr>>,
        session: &dyn Session,
    ) -> Result<Self> {
        let mut given = |parameter: SqlParameter| -> Result<Option<Vec<String>>> {
            let Some(argument) = arguments.get(parameter) else { return Ok(None) };
            let items = plan(argument)?;
            if items.is_empty() {
                return plan_err!("{} must name one or more columns, or be NULL", parameter.name());
            }
            let each = items.iter().map(|item| match &items[..] {
                [_] => names(parameter.name(), item, session),
                _ => text(parameter.name(), item, session).map(|name| vec![name]),
            });
            Ok(Some(each.collect::<Result<Vec<_>>>()?.concat()))
        };
        let Ok([state]) = <[_; 1]>::try_from(given(SqlParameter::Column)?.unwrap_or_default()) else {
            return plan_err!("column must be the name of one column");
        };
        let time = given(SqlParameter::Time)?;
        if time.as_ref().is_some_and(|time| time.len() > 1) {
            return plan_err!("time must be the name of one column, or NULL");
        }
        Ok(Self {
            state,
            by: given(SqlParameter::By)?,
            time,
            keep: given(SqlParameter::Keep)?.unwrap_or_default(),
        })
    }
}

#[derive(Clone, Debug)]
pub(super) struct CallSource {
    pub(super) plan: LogicalPlan,
    /// The types that its rows will have, which the plan may not know yet.
    pub(super) schema: SchemaRef,
    pub(super) columns: SourceColumns,
    pub(super) fields: SourceFields,
    /// What the user should know of the entity and the time that the call left to their defaults.
    pub(super) caveat: Option<String>,
}

impl CallSource {
    pub(super) fn open(session: &dyn Session, source: SourceArgument, names: ColumnNames) -> Result<Self> {
        wait(Self::open_async(session, source, names))
    }

    async fn open_async(session: &dyn Session, source: SourceArgument, names: ColumnNames) -> Result<Self> {
        let (name, plan) = match source {
            SourceArgument::Query(plan) if !plan.all_out_ref_exprs().is_empty() => {
                return plan_err!("the source cannot use the columns of the query around it");
            }
            SourceArgument::Query(plan) => ("the source".to_owned(), *plan),
            SourceArgument::Name(name) => {
                let table = provider_as_source(open_table(session, &name).await?);
                let plan =
                    LogicalPlanBuilder::scan(TableReference::bare(name.as_str()), table, None)?.build()?;
                (name, plan)
            }
        };
        let schema = &coerced_schema(&plan, session);
        let positions = |columns: &[String]| -> Result<Vec<usize>> {
            Ok(columns
                .iter()
                .map(|column| column_index(schema, column))
                .collect::<crate::Result<_>>()
                .at(|| &name)?)
        };
        let state = column_index(schema, &names.state).at(|| &name)?;
        let uses_defaults = names.by.is_none() || names.time.is_none();
        let found = if uses_defaults { find_log(&plan, vec![state], session).await? } else { None };
        let or_default = |given: &Option<Vec<String>>,
                          role: &str,
                          argument: &str,
                          key: Option<(&String, &[usize])>| {
            match (given, key) {
                (Some(columns), _) => positions(columns),
                (None, None) => Ok(Vec::new()),
                (None, Some((_, &[column, ..]))) => Ok(vec![column]),
                (None, Some((own, []))) => {
                    plan_err!(
                        "{name} leaves out the log's {role} {own:?}; select it, or give {argument} a column or NULL"
                    )
                }
            }
        };
        let entity = found.as_ref().map(|found| (&found.log.entity, &found.entity[..]));
        let time = found.as_ref().and_then(|found| Some((found.log.time.as_ref()?, &found.time[..])));
        let columns = SourceColumns {
            state,
            by: or_default(&names.by, "entity", "by", entity)?,
            time: or_default(&names.time, "time", "time", time)?.pop(),
            keep: positions(&names.keep)?,
        };
        let fields = columns.fields(schema).at(|| &name)?;
        Ok(Self {
            plan,
            schema: Arc::clone(schema),
            columns,
            fields,
            caveat: caveat(names.by.is_none(), found),
        })
    }

    /// The table that it is the whole of, if it is no query.
    pub(super) fn table(&self) -> Option<Arc<dyn TableProvider>> {
        let LogicalPlan::TableScan(scan) = &self.plan else { return None };
        let is_whole = scan.filters.is_empty() && scan.fetch.is_none() && scan.projection.is_none();
        source_as_provider(&scan.source).ok().filter(|_| is_whole)
    }

    pub(super) fn column(&self, position: usize) -> Expr {
        Expr::from(self.plan.schema().qualified_field(position))
    }
}

/// Until a plan has been analysed, a `UNION` or a `CASE` claims the types of its first branch.
fn coerced_schema(plan: &LogicalPlan, session: &dyn Session) -> SchemaRef {
    let is_a_query = !matches!(plan, LogicalPlan::TableScan(_));
    let analyse = |state: SessionState| {
        state.analyzer().execute_and_check(plan.clone(), state.config_options(), |_, _| {}).ok()
    };
    // A fault shows when the source is planned. So do types that parameters have changed by then.
    let analysed = is_a_query.then(|| corrected(session).and_then(analyse)).flatten();
    Arc::clone(analysed.as_ref().unwrap_or(plan).schema().inner())
}

fn caveat(lacks_by: bool, found: Option<LogColumns>) -> Option<String> {
    match found {
        None if lacks_by => Some(
            "the source is no log, so all rows are taken as one entity; give by a column, or NULL".to_owned(),
        ),
        Some(LogColumns { log, lacks_states: true, .. }) => {
            Some(format!("the states come from no log, so the defaults are those of the joined log: {log}"))
        }
        _ => None,
    }
}

/// The table of this name, read letter for letter or else as SQL would read it, or that at this location.
async fn open_table(session: &dyn Session, name: &str) -> Result<Arc<dyn TableProvider>> {
    let defaults = &session.config_options().catalog;
    for reference in [TableReference::bare(name), TableReference::parse_str(name)] {
        let reference = reference.resolve(&defaults.default_catalog, &defaults.default_schema);
        let catalog = session.catalog_list().catalog(&reference.catalog);
        if let Some(schema) = catalog.and_then(|catalog| catalog.schema(&reference.schema))
            && let Some(table) = schema.table(&reference.table).await?
        {
            return Ok(table);
        }
    }
    Ok(Arc::new(WalkTable::open(session, name).await?))
}
