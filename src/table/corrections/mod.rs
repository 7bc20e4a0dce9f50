//! Every workaround for a fault of DataFusion or Ballista.
//!
//! Each file corrects one fault, and ends in a test that shows it without the correction. When an upgrade makes
//! that test fail, the file can go. `passes` applies the corrections of logical plans, and `scope` says to which.

#[cfg(feature = "cluster")]
pub(crate) mod ballista;
mod casts;
mod exprs;
mod float_extremes;
mod inserts;
mod merge_join_keys;
#[cfg(feature = "cli")]
mod parquet_extremes;
mod passes;
mod prepared_edits;
#[cfg(feature = "cli")]
mod quoted_partitions;
mod scope;
mod subquery_order;
#[cfg(all(test, feature = "cli"))]
mod testing;
mod text_constants;
mod time;
mod top_groups;

use std::sync::Arc;

use datafusion::error::Result;
use datafusion::execution::FunctionRegistry;
use datafusion::prelude::SessionContext;

pub(super) use prepared_edits::PreparedEdits;

/// Adds the corrections that any session needs to get the right answers from walkstore's tables and functions.
pub(super) fn register(ctx: &SessionContext) -> Result<()> {
    ctx.add_optimizer_rule(Arc::new(merge_join_keys::MergeJoinKeys));
    let state = ctx.state_ref();
    let state = &mut *state.write();
    subquery_order::keep(state.config_mut().options_mut());
    time::percentiles::register(state)?;
    state.register_function_rewrite(Arc::new(passes::BeforeCoercion))?;
    state.add_analyzer_rule(Arc::new(inserts::ExactInserts));
    state.add_analyzer_rule(Arc::new(passes::AfterCoercion));
    Ok(())
}

/// Adds the functions that corrected plans call, for a process that gets those plans as messages.
#[cfg(feature = "cluster")]
pub(crate) fn register_internal_functions(registry: &mut dyn FunctionRegistry) -> Result<()> {
    use super::summary::Measure;

    registry.register_udaf(Measure::FloatMin.function())?;
    registry.register_udaf(Measure::FloatMax.function())?;
    time::register_internal_functions(registry)
}

/// Corrects the queries of all tables, in a session that is walkstore's own.
#[cfg(feature = "cli")]
pub(crate) fn extend_to_all_tables(options: &mut datafusion::common::config::ConfigOptions) {
    super::config::Corrections::extend(options);
    parquet_extremes::read_every_row(options);
}

/// Plans a statement, with the corrections that DataFusion gives a session no way to add.
#[cfg(feature = "cli")]
pub(crate) async fn plan_statement(
    state: &datafusion::execution::SessionState,
    mut statement: datafusion::sql::parser::Statement,
) -> Result<datafusion::logical_expr::LogicalPlan> {
    quoted_partitions::unquote(&mut statement);
    passes::before_it_is_kept(state.statement_to_plan(statement).await?, state.config_options())
}
