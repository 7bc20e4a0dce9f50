//! Runs SQL with and without the corrections.

use arrow::util::display::array_value_to_string;
use datafusion::error::Result;
use datafusion::prelude::{SessionConfig, SessionContext};
use datafusion::sql::parser::DFParser;

use crate::engine::Engine;

/// The rows of a script's last statement, with spaces between values and semicolons between rows.
async fn run(ctx: &SessionContext, script: &str, is_corrected: bool) -> Result<String> {
    let mut rows = Vec::new();
    for statement in DFParser::parse_sql(script)? {
        let plan = match is_corrected {
            true => super::plan_statement(&ctx.state(), statement).await?,
            false => ctx.state().statement_to_plan(statement).await?,
        };
        rows.clear();
        for batch in ctx.execute_logical_plan(plan).await?.collect().await? {
            for row in 0..batch.num_rows() {
                let values = batch.columns().iter().map(|column| array_value_to_string(column, row));
                rows.push(values.collect::<Result<Vec<_>, _>>()?.join(" "));
            }
        }
    }
    Ok(rows.join("; "))
}

fn answer(script: &str, is_corrected: bool) -> Result<String, String> {
    let folder = tempfile::tempdir().unwrap();
    let script = script.replace("$DIR", folder.path().to_str().unwrap());
    let ctx = SessionContext::new_with_config(SessionConfig::new().with_target_partitions(2));
    if is_corrected {
        crate::table::register(&ctx).unwrap();
        super::extend_to_all_tables(ctx.state_ref().write().config_mut().options_mut());
    }
    let outcome =
        std::panic::AssertUnwindSafe(|| Engine::runtime().block_on(run(&ctx, &script, is_corrected)));
    std::panic::catch_unwind(outcome).map_err(|_| "a panic")?.map_err(|error| error.to_string())
}

/// What plain DataFusion makes of a script, in which `$DIR` is an empty folder.
pub(super) fn plain(script: &str) -> Result<String, String> {
    answer(script, false)
}

/// Checks that a script has the expected answer with the corrections.
#[track_caller]
pub(super) fn assert_right(script: &str, expected: &str) {
    assert_eq!(answer(script, true).as_deref(), Ok(expected), "{script}");
}

/// Checks that a script has the expected answer with the corrections, and not without them.
#[track_caller]
pub(super) fn assert_corrected(script: &str, expected: &str) {
    assert_right(script, expected);
    assert_ne!(plain(script).as_deref(), Ok(expected), "DataFusion no longer has this fault: {script}");
}

/// Checks that a script fails with the corrections, with a message that mentions some reason.
#[track_caller]
pub(super) fn assert_refused(script: &str, reason: &str) {
    let outcome = answer(script, true);
    assert!(outcome.as_ref().is_err_and(|error| error.contains(reason)), "{script}: {outcome:?}");
}
