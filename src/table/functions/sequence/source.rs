//! The table and the columns that a call names.

use std::sync::Arc;

use arrow::datatypes::FieldRef;
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::{TableReference, plan_err};
use datafusion::datasource::{provider_as_source, source_as_provider};
use datafusion::error::Result;
use datafusion::logical_expr::{LogicalPlan, LogicalPlanBuilder};

use crate::array::{Kind, value_type};
use crate::error::Place;
use crate::file::{check_time, column_index};
use crate::sequence::Shape;
use crate::table::WalkTable;
use crate::table::lineage::{LogColumns, find_log};

pub(super) enum Named<'a> {
    /// A table, or a location.
    Table(&'a str),
    Query(&'a LogicalPlan),
}

/// What a call says of the entity or the time.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Choice<'a> {
    /// That of the log, if the source is one.
    Default,
    None,
    Column(&'a str),
}

/// Where a table has the columns that a question reads.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Columns {
    pub(crate) state: usize,
    pub(crate) by: Option<usize>,
    pub(crate) time: Option<usize>,
    /// The number of each row.
    pub(crate) numbers: Option<usize>,
}

impl Columns {
    /// The columns in ascending order, each once, and where a table of only those has them.
    pub(super) fn narrowed(self) -> (Vec<usize>, Self) {
        let mut all =
            Vec::from_iter([Some(self.state), self.by, self.time, self.numbers].into_iter().flatten());
        all.sort_unstable();
        all.dedup();
        let at = |column| all.partition_point(|&other| other < column);
        let narrowed = Self {
            state: at(self.state),
            by: self.by.map(at),
            time: self.time.map(at),
            numbers: self.numbers.map(at),
        };
        (all, narrowed)
    }
}

#[derive(Clone, Debug)]
pub(super) struct Source {
    pub(super) plan: LogicalPlan,
    pub(super) columns: Columns,
    /// What the user should know of the entity and the time that the call left to their defaults.
    pub(super) caveat: Option<String>,
}

impl Source {
    pub(super) async fn open(
        session: &dyn Session,
        named: Named<'_>,
        state: &str,
        choices: [Choice<'_>; 2],
    ) -> Result<Self> {
        let (name, plan) = match named {
            Named::Query(plan) if !plan.all_out_ref_exprs().is_empty() => {
                return plan_err!("the source cannot use the columns of the query around it");
            }
            Named::Query(plan) => ("the source", plan.clone()),
            Named::Table(name) => {
                let table = provider_as_source(open_table(session, name).await?);
                (name, LogicalPlanBuilder::scan("source", table, None)?.build()?)
            }
        };
        let schema = plan.schema().as_arrow();
        let state = column_index(schema, state).at(|| name)?;
        let uses_defaults = choices.contains(&Choice::Default);
        let found = if uses_defaults { find_log(&plan, vec![state], session).await? } else { None };
        let position = |choice, role: &str, argument: &str, key: Option<(&String, &[usize])>| match (
            choice, key,
        ) {
            (Choice::Column(column), _) => Ok(Some(column_index(schema, column).at(|| name)?)),
            (Choice::None, _) | (Choice::Default, None) => Ok(None),
            (Choice::Default, Some((_, &[column, ..]))) => Ok(Some(column)),
            (Choice::Default, Some((own, []))) => plan_err!(
                "{name} leaves out the log's {role} {own:?}; select it, or give {argument} a column or NULL"
            ),
        };
        let entity = found.as_ref().map(|found| (&found.log.entity, &found.entity[..]));
        let time = found.as_ref().and_then(|found| Some((found.log.time.as_ref()?, &found.time[..])));
        let by = position(choices[0], "entity", "by", entity)?;
        let time = position(choices[1], "time", "time", time)?;
        let columns = Columns { state, by, time, numbers: None };
        Kind::of(schema.field(state).data_type())
            .at(|| format!("{name}: column {:?}", schema.field(state).name()))?;
        let source = Self { plan, columns, caveat: caveat(choices[0], found) };
        source.shape().time.iter().try_for_each(|time| check_time(time.name(), time.data_type()))?;
        Ok(source)
    }

    pub(super) fn shape(&self) -> Shape {
        let plain = |column: usize| -> FieldRef {
            let field = self.plan.schema().field(column).as_ref();
            Arc::new(field.clone().with_data_type(value_type(field.data_type()).clone()).with_nullable(true))
        };
        let Columns { state, by, time, .. } = self.columns;
        Shape { state: plain(state).data_type().clone(), by: by.map(plain), time: time.map(plain) }
    }

    /// The table that it is the whole of, if it is no query.
    pub(super) fn table(&self) -> Option<Arc<dyn TableProvider>> {
        let LogicalPlan::TableScan(scan) = &self.plan else { return None };
        let is_whole = scan.filters.is_empty() && scan.fetch.is_none() && scan.projection.is_none();
        source_as_provider(&scan.source).ok().filter(|_| is_whole)
    }
}

fn caveat(by: Choice, found: Option<LogColumns>) -> Option<String> {
    match found {
        None if by == Choice::Default => Some(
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
