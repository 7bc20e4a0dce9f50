//! The `read_walk` table function.

use std::sync::Arc;

use datafusion::catalog::{TableFunctionArgs, TableFunctionImpl, TableProvider};
use datafusion::error::Result;

use super::arguments::{check_count, string};
use crate::table::folder::blocking::wait;
use crate::table::provider::table::WalkTable;

const USAGE: &str = "read_walk('path' [, 'name of the row number column'])";

#[derive(Debug)]
pub(crate) struct ReadWalk;

impl TableFunctionImpl for ReadWalk {
    fn call_with_args(&self, args: TableFunctionArgs<'_, '_>) -> Result<Arc<dyn TableProvider>> {
        let exprs = args.exprs();
        check_count(exprs, 1..=2, USAGE)?;
        let name = exprs.get(1).map_or(Ok("row_id"), |expr| string(expr, USAGE))?;
        let table = wait(WalkTable::open(args.session(), string(&exprs[0], USAGE)?))?;
        Ok(Arc::new(table.with_row_id(name).map_err(|error| error.context(USAGE))?))
    }
}
