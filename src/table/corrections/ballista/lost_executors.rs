//! Fails a job that has lost an executor, so that its client can start it afresh, and counts free threads anew.
//!
//! Ballista would go on with the job, and run some stages again. But it keeps the results of a stage's earlier
//! attempt beside the new ones, which repeats rows. And it never gives back the threads that the attempt held on
//! other executors, so that in the end no query runs.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, PoisonError};

use async_trait::async_trait;
use ballista_core::JobId;
use ballista_core::error::BallistaError;
use ballista_core::serde::protobuf::failed_task::FailedReason;
use ballista_core::serde::protobuf::{AvailableVcores, FailedTask, job_status, task_status};
use ballista_core::serde::scheduler::{ExecutorData, ExecutorMetadata};
use ballista_scheduler::cluster::memory::InMemoryClusterState;
use ballista_scheduler::cluster::{BoundTask, ClusterState, DistributionPolicy};
use ballista_scheduler::config::{SchedulerConfig, TaskDistributionPolicy};
use ballista_scheduler::state::execution_graph::ExecutionGraph;
use ballista_scheduler::state::execution_stage::ExecutionStage;
use ballista_scheduler::state::task_manager::JobInfoCache;
use datafusion::error::Result;

/// The error of such a job, if its last stage had not started. It has then written nothing.
pub(crate) const LOST_EARLY: &str = "an executor was lost";
/// Its error otherwise.
pub(crate) const LOST_IN_LAST_STAGE: &str = "an executor was lost in the last stage";

/// The settings, for a scheduler that never runs a task twice.
pub(crate) fn restart_jobs(config: SchedulerConfig) -> SchedulerConfig {
    let task_distribution = TaskDistributionPolicy::Custom(Arc::new(RestartJobs::default()));
    SchedulerConfig { task_distribution, task_max_failures: 1, ..config }
}

#[derive(Debug, Default)]
struct RestartJobs {
    /// The threads of each executor, which were all free when it was first seen.
    threads: Mutex<HashMap<String, u32>>,
}

#[async_trait]
impl DistributionPolicy for RestartJobs {
    async fn bind_tasks(
        &self,
        budgets: Vec<&mut AvailableVcores>,
        jobs: Arc<HashMap<JobId, JobInfoCache>>,
    ) -> Result<Vec<BoundTask>> {
        let mut free = HashMap::new();
        for budget in budgets {
            // The scheduler hides an executor that it takes to be busy, so its own count stays full.
            let mut threads = self.threads.lock().unwrap_or_else(PoisonError::into_inner);
            budget.vcores = *threads.entry(budget.executor_id.clone()).or_insert(budget.vcores);
            free.insert(budget.executor_id.clone(), budget.vcores);
        }
        for job in jobs.values() {
            let mut graph = job.execution_graph.write().await;
            fail_after_a_loss(graph.as_mut());
            for task in graph.running_tasks() {
                let held = graph.task_vcores(task.stage_id, task.task_id).unwrap_or(1);
                free.entry(task.executor_id).and_modify(|free| *free = free.saturating_sub(held));
            }
        }
        bind_in_turn(free, jobs).await.map_err(BallistaError::into_datafusion)
    }

    fn name(&self) -> &str {
        "walkstore_restart_jobs"
    }
}

fn fail_after_a_loss(graph: &mut (dyn ExecutionGraph + Send + Sync)) {
    let is_running = matches!(graph.status().status, Some(job_status::Status::Running(_)));
    if !is_running || !graph.stages().values().any(runs_again) {
        return;
    }
    let has_started =
        |stage: &ExecutionStage| runs_again(stage) || stage.task_infos().is_some_and(|all| !all.is_empty());
    let is_late = graph.stages().values().any(|stage| stage.output_links().is_empty() && has_started(stage));
    graph.fail_job(if is_late { LOST_IN_LAST_STAGE } else { LOST_EARLY }.to_owned());
}

/// Whether some work of a stage has been lost.
fn runs_again(stage: &ExecutionStage) -> bool {
    match stage {
        ExecutionStage::UnResolved(stage) => stage.stage_attempt_num > 0,
        ExecutionStage::Resolved(stage) => stage.stage_attempt_num > 0,
        ExecutionStage::Running(stage) => {
            let is_lost = |status: &task_status::Status| {
                matches!(
                    status,
                    task_status::Status::Failed(FailedTask {
                        failed_reason: Some(FailedReason::ResultLost(_)),
                        ..
                    })
                )
            };
            stage.stage_attempt_num > 0 || stage.task_infos.iter().any(|task| is_lost(&task.task_status))
        }
        ExecutionStage::Successful(_) | ExecutionStage::Failed(_) => false,
    }
}

/// Gives tasks to free threads by Ballista's own round robin, which only a state of a cluster can be asked for.
async fn bind_in_turn(
    free: HashMap<String, u32>,
    jobs: Arc<HashMap<JobId, JobInfoCache>>,
) -> Result<Vec<BoundTask>, BallistaError> {
    let cluster = InMemoryClusterState::default();
    for (executor_id, threads) in free {
        let executor = executor_named(&executor_id);
        let data = ExecutorData { executor_id, total_vcores: threads, available_vcores: threads };
        cluster.register_executor(executor, data).await?;
    }
    cluster.bind_schedulable_tasks(TaskDistributionPolicy::RoundRobin, jobs, None).await
}

fn executor_named(id: &str) -> ExecutorMetadata {
    ExecutorMetadata {
        id: id.to_owned(),
        host: String::new(),
        port: 0,
        grpc_port: 0,
        specification: Default::default(),
        os_info: Default::default(),
    }
}

#[cfg(test)]
mod tests {
    use ballista_core::serde::protobuf::{ShuffleWritePartition, SuccessfulTask, TaskStatus};
    use ballista_scheduler::planner::DefaultDistributedPlanner;
    use ballista_scheduler::state::execution_graph::StaticExecutionGraph;

    use super::super::testing::{plan, session};
    use super::*;

    /// Gives each of two executors a task, and returns those.
    async fn bind(job: &JobInfoCache) -> Vec<BoundTask> {
        let jobs = HashMap::from([(JobId::new("job"), job.clone())]);
        bind_in_turn([("a".to_owned(), 1), ("b".to_owned(), 1)].into(), Arc::new(jobs)).await.unwrap()
    }

    async fn finish(job: &JobInfoCache, (executor, task): &BoundTask) {
        let partition_id = task.global_input_partition_ids[0] as u64;
        let partitions = vec![ShuffleWritePartition { partition_id, ..Default::default() }];
        let success = SuccessfulTask { executor_id: executor.clone(), partitions, ..Default::default() };
        let status = TaskStatus {
            task_id: task.key.task_id as u32,
            stage_id: task.key.stage_id as u32,
            stage_attempt_num: task.stage_attempt_num as u32,
            status: Some(task_status::Status::Successful(success)),
            ..Default::default()
        };
        let mut graph = job.execution_graph.write().await;
        graph.update_task_status(&executor_named(executor), vec![status], 4, 4).unwrap();
    }

    /// A job of two stages of four tasks. `b` is lost once `a` has finished one of the second, and works on another.
    async fn job_that_loses_an_executor() -> JobInfoCache {
        let ctx = session();
        let plan = plan(&ctx, "SELECT x, count(*) FROM t GROUP BY x").await;
        let config = Arc::new(ctx.copied_config());
        let mut planner = DefaultDistributedPlanner::new();
        let graph =
            StaticExecutionGraph::new("", &JobId::new("job"), "", "", plan, 0, config, &mut planner, None);
        let job = JobInfoCache::new(Box::new(graph.unwrap()));
        for _ in 0..3 {
            for task in bind(&job).await {
                finish(&job, &task).await;
            }
        }
        bind(&job).await;
        job.execution_graph.write().await.reset_stages_on_lost_executor("b").unwrap();
        job
    }

    #[tokio::test]
    async fn ballista_repeats_results_and_forgets_threads_after_a_loss() {
        let job = job_that_loses_an_executor().await;
        assert!((0..4).all(|task| job.execution_graph.try_read().unwrap().task_vcores(2, task).is_none()));
        while let tasks @ [_, ..] = &bind(&job).await[..] {
            for task in tasks {
                finish(&job, task).await;
            }
        }
        assert_eq!(job.execution_graph.read().await.output_locations().len(), 4 + 2);
    }

    #[tokio::test]
    async fn a_job_fails_after_a_loss() {
        let job = job_that_loses_an_executor().await;
        let mut budget = AvailableVcores { executor_id: "a".to_owned(), vcores: 1 };
        let jobs = Arc::new(HashMap::from([(JobId::new("job"), job.clone())]));
        assert!(RestartJobs::default().bind_tasks(vec![&mut budget], jobs).await.unwrap().is_empty());
        let status = job.execution_graph.read().await.status().status.clone();
        assert!(matches!(status, Some(job_status::Status::Failed(job)) if job.error == LOST_IN_LAST_STAGE));
    }
}
