//! Has a scheduler run one job, and fetches its result from the executors.
//!
//! Ballista's own client neither says that an executor was lost, nor checks that all rows arrived.

use std::fmt::{self, Write};
use std::sync::Arc;
use std::time::Duration;

use arrow::array::RecordBatch;
use ballista_core::client::BallistaClient;
use ballista_core::extension::{BallistaGrpcMetadataInterceptor, SessionConfigExt, SessionConfigHelperExt};
use ballista_core::serde::protobuf::get_job_status_result::FlightProxy;
use ballista_core::serde::protobuf::scheduler_grpc_client::SchedulerGrpcClient;
use ballista_core::serde::protobuf::{
    CancelJobParams, ExecuteQueryParams, GetJobMetricsParams, GetJobStatusParams, OperatorMetricsSet,
    PartitionLocation, execute_query_params, execute_query_result, job_status,
};
use ballista_core::utils::{GrpcClientConfig, create_grpc_client_endpoint};
use datafusion::error::{DataFusionError, Result};
use datafusion::execution::SendableRecordBatchStream;
use datafusion::physical_plan::metrics::MetricsSet;
use datafusion::prelude::SessionConfig;
use futures::{Stream, StreamExt, TryStreamExt, stream};
use tokio::time::{sleep, timeout};
use tonic::service::interceptor::InterceptedService;
use tonic::transport::Channel;

use super::address::{scheduler_address, wait_for_an_executor};
use crate::table::corrections::ballista::lost_executors::{LOST_EARLY, LOST_IN_LAST_STAGE};
use crate::table::corrections::ballista::messages::cause;
use crate::{Error, ErrorKind};

/// How long a server may keep a client waiting for an answer, or a scheduler be without executors.
const PATIENCE: Duration = Duration::from_secs(30);
const FIRST_POLL: Duration = Duration::from_millis(1);
const SLOWEST_POLL: Duration = Duration::from_millis(50);

type Connection = SchedulerGrpcClient<InterceptedService<Channel, BallistaGrpcMetadataInterceptor>>;

pub(super) enum JobFailure {
    /// An executor was lost, and another attempt may succeed.
    Lost {
        cause: Option<String>,
        may_have_written: bool,
    },
    Other(DataFusionError),
}

impl From<DataFusionError> for JobFailure {
    fn from(error: DataFusionError) -> Self {
        Self::Other(error)
    }
}

#[derive(Clone, Debug)]
pub(super) struct Scheduler {
    pub(super) host: String,
    pub(super) port: u16,
    pub(super) session_id: String,
}

impl fmt::Display for Scheduler {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "df://{}:{}", self.host, self.port)
    }
}

impl Scheduler {
    /// Runs the plan in a message to its end.
    pub(super) async fn run(&self, plan: &[u8], config: &SessionConfig) -> Result<FinishedJob, JobFailure> {
        if !config.ballista_use_tls() {
            wait_for_an_executor(&self.to_string(), PATIENCE).await?;
        }
        let mut connection = self.connect(config).await.map_err(|error| self.failed(error))?;
        let id = self.submit(&mut connection, plan, config).await?;
        let mut pause = FIRST_POLL;
        loop {
            let request = connection.get_job_status(GetJobStatusParams { job_id: id.clone() });
            let answer = request.await.map_err(|error| self.failed(error.message()))?.into_inner();
            match answer.status.and_then(|job| job.status) {
                Some(job_status::Status::Successful(job)) => {
                    let proxy = self.proxy(answer.flight_proxy)?;
                    let scheduler = self.clone();
                    return Ok(FinishedJob {
                        id,
                        scheduler,
                        connection,
                        partitions: job.partition_location,
                        proxy,
                    });
                }
                Some(job_status::Status::Failed(job))
                    if [LOST_EARLY, LOST_IN_LAST_STAGE].contains(&&*job.error) =>
                {
                    // That stops its other tasks. Should it fail, they end by themselves.
                    _ = connection.cancel_job(CancelJobParams { job_id: id }).await;
                    return Err(JobFailure::Lost {
                        cause: None,
                        may_have_written: job.error == LOST_IN_LAST_STAGE,
                    });
                }
                Some(job_status::Status::Failed(job)) => {
                    return Err(JobFailure::Other(
                        Error::invalid(cause(&job.error).unwrap_or(job.error)).into(),
                    ));
                }
                _ => sleep(pause).await,
            }
            pause = SLOWEST_POLL.min(2 * pause);
        }
    }

    fn failed(&self, cause: impl fmt::Display) -> DataFusionError {
        Error::new(ErrorKind::Io, format!("the scheduler at {self} failed: {cause}")).into()
    }

    async fn connect(
        &self,
        config: &SessionConfig,
    ) -> Result<Connection, Box<dyn std::error::Error + Send + Sync>> {
        let ballista = config.ballista_config();
        let url = format!("http://{}:{}", self.host, self.port);
        let mut endpoint = create_grpc_client_endpoint(url, Some(&GrpcClientConfig::from(&ballista)))?;
        if let Some(custom) = config.ballista_override_create_grpc_client_endpoint() {
            endpoint = custom.configure_endpoint(endpoint)?;
        }
        let interceptor = Arc::unwrap_or_clone(config.ballista_grpc_interceptor());
        Ok(SchedulerGrpcClient::with_interceptor(endpoint.connect().await?, interceptor)
            .max_encoding_message_size(ballista.grpc_client_max_message_size())
            .max_decoding_message_size(ballista.grpc_client_max_message_size()))
    }

    /// Returns the id of the new job.
    async fn submit(
        &self,
        connection: &mut Connection,
        plan: &[u8],
        config: &SessionConfig,
    ) -> Result<String> {
        let mut request = tonic::Request::new(ExecuteQueryParams {
            query: Some(execute_query_params::Query::PhysicalPlan(plan.to_vec())),
            settings: config.to_key_value_pairs(),
            session_id: self.session_id.clone(),
            operation_id: String::new(),
        });
        ballista_core::version::insert_version_header(request.metadata_mut());
        let answer = connection.execute_query(request).await.map_err(|error| self.failed(error.message()))?;
        match answer.into_inner().result {
            Some(execute_query_result::Result::Success(job)) => Ok(job.job_id),
            refusal => {
                let refusal = format!("{refusal:?}");
                Err(self.failed(cause(&refusal).unwrap_or(refusal)))
            }
        }
    }

    /// The server that passes results on, if the scheduler names one.
    fn proxy(&self, proxy: Option<FlightProxy>) -> Result<Option<(String, u16)>> {
        Ok(match proxy {
            Some(FlightProxy::External(address)) => Some(scheduler_address(&address)?),
            Some(FlightProxy::Local(true)) => Some((self.host.clone(), self.port)),
            Some(FlightProxy::Local(false)) | None => None,
        })
    }
}

pub(super) struct FinishedJob {
    id: String,
    scheduler: Scheduler,
    connection: Connection,
    partitions: Vec<PartitionLocation>,
    proxy: Option<(String, u16)>,
}

impl FinishedJob {
    /// Each stage's steps with their metrics, one on each line.
    pub(super) async fn describe_stages(&mut self) -> Result<String> {
        let request = self.connection.get_job_metrics(GetJobMetricsParams { job_id: self.id.clone() });
        let mut text = String::new();
        for stage in
            request.await.map_err(|error| self.scheduler.failed(error.message()))?.into_inner().stages
        {
            writeln!(text, "stage {}, partitions={}", stage.stage_id, stage.partitions)?;
            for step in stage.operators {
                let metrics: Result<MetricsSet, _> = OperatorMetricsSet { metrics: step.metrics }.try_into();
                let metrics = metrics.map_err(|error| self.scheduler.failed(error))?;
                let metrics = metrics.aggregate_by_name().sorted_for_display().timestamps_removed();
                let indent = "  ".repeat(step.depth as usize + 1);
                writeln!(text, "{indent}{}, metrics=[{metrics}]", step.operator_desc)?;
            }
        }
        Ok(text)
    }

    /// The partitions of its result, in order. It fails unless each has as many rows as its task wrote.
    pub(super) fn result(
        mut self,
        config: &SessionConfig,
    ) -> impl Stream<Item = Result<RecordBatch, JobFailure>> {
        self.partitions.sort_by_key(|partition| partition.partition_id.as_ref().map(|id| id.partition_id));
        let fetch = move |partition: PartitionLocation| {
            let rows = partition.partition_stats.as_ref().map_or(0, |written| written.num_rows);
            let proxy = self.proxy.clone();
            async move { Ok::<_, String>(counted(within_patience(open(partition, proxy, config)).await?, rows)) }
        };
        let batches = stream::iter(self.partitions).then(fetch).try_flatten();
        batches.map_err(|error| JobFailure::Lost { cause: Some(error), may_have_written: true })
    }
}

async fn open(
    partition: PartitionLocation,
    proxy: Option<(String, u16)>,
    config: &SessionConfig,
) -> Result<SendableRecordBatchStream, String> {
    let layout = partition.layout();
    let (executor, id) = partition.executor_meta.zip(partition.partition_id).ok_or("no executor has it")?;
    let unreachable = |_| format!("none answers at {}:{}", executor.host, executor.port);
    let (host, port) = proxy.unwrap_or((executor.host.clone(), executor.port as u16));
    let grpc = GrpcClientConfig::from(&config.ballista_config());
    let client = BallistaClient::try_new(
        &host,
        port,
        config.ballista_config().grpc_client_max_message_size(),
        config.ballista_use_tls(),
        config.ballista_override_create_grpc_client_endpoint(),
        grpc.io_retries_times,
        grpc.io_retry_wait_time_ms,
        grpc.initial_connection_window_size,
        grpc.initial_stream_window_size,
    );
    // Arrow Flight's own transport would replace each dictionary with its values.
    let uses_flight = false;
    let own_port = executor.port as u16;
    let mut client = client.await.map_err(unreachable)?;
    client
        .fetch_partition_proxied(
            &executor.id,
            &id.into(),
            partition.file_id,
            layout,
            &executor.host,
            own_port,
            uses_flight,
        )
        .await
        .map_err(unreachable)
}

/// The batches of a stream that should have some number of rows.
fn counted(batches: SendableRecordBatchStream, rows: i64) -> impl Stream<Item = Result<RecordBatch, String>> {
    stream::try_unfold((batches, rows), |(mut batches, left)| async move {
        let next = async { batches.try_next().await.map_err(|_| "its connection broke".to_owned()) };
        match within_patience(next).await? {
            Some(batch) => {
                let left = left - batch.num_rows() as i64;
                Ok(Some((batch, (batches, left))))
            }
            None if left == 0 => Ok(None),
            None => Err(format!("{left} of its rows did not arrive")),
        }
    })
}

async fn within_patience<T>(work: impl Future<Output = Result<T, String>>) -> Result<T, String> {
    timeout(PATIENCE, work).await.map_err(|_| format!("it was silent for {} seconds", PATIENCE.as_secs()))?
}

#[cfg(test)]
mod tests {
    use arrow::array::Int32Array;
    use datafusion::physical_plan::stream::RecordBatchStreamAdapter;

    use super::*;

    #[tokio::test]
    async fn a_result_that_ends_early_is_an_error() {
        let batch = RecordBatch::try_from_iter([("x", Arc::new(Int32Array::from(vec![1, 2])) as _)]).unwrap();
        let read = |rows| {
            let batches = RecordBatchStreamAdapter::new(batch.schema(), stream::iter([Ok(batch.clone())]));
            counted(Box::pin(batches), rows).try_collect::<Vec<_>>()
        };
        assert_eq!(read(2).await.unwrap().len(), 1);
        assert_eq!(read(5).await.unwrap_err(), "3 of its rows did not arrive");
    }
}
