//! Plans, and what they give when Ballista cuts them into tasks.

use ballista_scheduler::state::task_builder::restrict_plan_to_partitions;
use datafusion::physical_plan::execution_plan::reset_plan_states;
use datafusion::physical_plan::{ExecutionPlanProperties, collect};
use datafusion::prelude::{SessionConfig, SessionContext};

use super::Plan;

/// The plan of a query over the table `t`, which has the numbers `x` from 0 to 3, each in a partition of its own.
pub(super) async fn plan(ctx: &SessionContext, query: &str) -> Plan {
    let mut partitions = Vec::new();
    for x in 0..4 {
        partitions.push(ctx.sql(&format!("SELECT {x} AS x")).await.unwrap().collect().await.unwrap());
    }
    let table = datafusion::catalog::MemTable::try_new(partitions[0][0].schema(), partitions).unwrap();
    ctx.deregister_table("t").unwrap();
    ctx.register_table("t", std::sync::Arc::new(table)).unwrap();
    ctx.sql(query).await.unwrap().create_physical_plan().await.unwrap()
}

pub(super) fn session() -> SessionContext {
    let mut config = SessionConfig::new().with_target_partitions(4);
    super::pin_settings(config.options_mut());
    SessionContext::new_with_config(config)
}

/// The rows that the tasks of a plan of one stage give in all.
pub(super) async fn rows_of_tasks(plan: &Plan) -> usize {
    let mut rows = 0;
    for partition in 0..plan.output_partitioning().partition_count() {
        let task =
            restrict_plan_to_partitions(reset_plan_states(plan.clone()).unwrap(), &[partition]).unwrap();
        let batches = collect(task, session().task_ctx()).await.unwrap();
        rows += batches.iter().map(|batch| batch.num_rows()).sum::<usize>();
    }
    rows
}
