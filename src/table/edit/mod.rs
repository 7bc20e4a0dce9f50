//! `DELETE` and `UPDATE`.
//!
//! DataFusion hands a table only the filters that it can find in such a statement, and none means every row. So the
//! statement becomes a query for the numbers of the rows that it changes, and for their new values, and that query's
//! rows are inserted into an [`EditTarget`].

mod categories;
mod files;
mod new_values;
mod statement;
mod target;

pub(crate) use statement::PlanEdits;
pub(crate) use target::EditTarget;
