//! Finds the table and the columns that a sequence function names, and scans them in row order.

use std::sync::Arc;

use arrow::datatypes::{DataType, FieldRef};
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::TableReference;
use datafusion::error::Result;

use super::input::Input;
use crate::array::{Kind, value_type};
use crate::error::Place;
use crate::file::column_index;
use crate::table::WalkTable;
use crate::table::scan::{AsPlanned, Order, Scan};

#[derive(Debug)]
pub(crate) struct Source {
    pub(crate) table: Arc<dyn TableProvider>,
    /// The positions of the state column, then of `by` and `time` where they are given.
    pub(crate) columns: Vec<usize>,
    pub(crate) state_type: DataType,
    pub(crate) by: Option<FieldRef>,
    pub(crate) time: Option<FieldRef>,
}

impl Source {
    pub(crate) async fn open(
        session: &dyn Session,
        name: &str,
        state: &str,
        by: Option<&str>,
        time: Option<&str>,
    ) -> Result<Self> {
        let table = match registered(session, name).await? {
            Some(table) => table,
            None => Arc::new(WalkTable::open(session, name).await?),
        };
        let schema = table.schema();
        let position = |column| column_index(&schema, column).at(|| name);
        let (state, by, time) =
            (position(state)?, by.map(position).transpose()?, time.map(position).transpose()?);
        let plain = |column: usize| {
            let field = schema.field(column);
            Arc::new(field.clone().with_data_type(value_type(field.data_type()).clone()).with_nullable(true))
        };
        let field = schema.field(state);
        Kind::of(field.data_type()).at(|| format!("{name}: column {:?}", field.name()))?;
        let keyed: Vec<usize> = [state].into_iter().chain(by).collect();
        Ok(Self {
            table: WalkTable::behind(&*table).map_or(table, |table| Arc::new(table.with_keys_for(&keyed))),
            columns: keyed.into_iter().chain(time).collect(),
            state_type: field.data_type().clone(),
            by: by.map(plain),
            time: time.map(plain),
        })
    }

    pub(crate) async fn scan(&self, session: &dyn Session) -> Result<Input> {
        // Not every table can give its columns in another order, or one of them twice.
        let mut wanted = self.columns.clone();
        wanted.sort_unstable();
        wanted.dedup();
        let plan = self.table.scan(session, Some(&wanted), &[], None).await?;
        // Neither kind of input lets the optimizer move a row.
        let plan = match Scan::behind(plan.as_ref()).cloned() {
            Some(mut scan) => {
                scan.order = Order::Pinned;
                scan.into_plan()
            }
            None => AsPlanned(plan).into_plan(),
        };
        Ok(Input {
            plan,
            columns: self
                .columns
                .iter()
                .map(|column| wanted.partition_point(|other| other < column))
                .collect(),
            state_type: self.state_type.clone(),
            has_by: self.by.is_some(),
        })
    }
}

/// The table of this name, read letter for letter or else as SQL would read it.
async fn registered(session: &dyn Session, name: &str) -> Result<Option<Arc<dyn TableProvider>>> {
    let defaults = &session.config_options().catalog;
    for reference in [TableReference::bare(name), TableReference::parse_str(name)] {
        let reference = reference.resolve(&defaults.default_catalog, &defaults.default_schema);
        let catalog = session.catalog_list().catalog(&reference.catalog);
        if let Some(schema) = catalog.and_then(|catalog| catalog.schema(&reference.schema))
            && let Some(table) = schema.table(&reference.table).await?
        {
            return Ok(Some(table));
        }
    }
    Ok(None)
}
