//! `walkstore scheduler` and `walkstore executor`, and the client's way to them.

use std::io::Write;
use std::net::{IpAddr, Ipv4Addr, TcpListener, TcpStream, ToSocketAddrs};
use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail};
use ballista_executor::executor_process::{ExecutorProcessConfig, start_executor_process};
use ballista_scheduler::cluster::BallistaCluster;
use ballista_scheduler::config::SchedulerConfig;
use ballista_scheduler::scheduler_process::{create_scheduler, start_grpc_service_with_listener};
use clap::Args;
use datafusion_proto::protobuf::{LogicalPlanNode, PhysicalPlanNode};
use walkstore::cluster::{executor_config, scheduler_address, scheduler_config, wait_for_an_executor};
use walkstore::engine::Engine;

use crate::sql::plain;
use crate::terminal::{escape, say};

/// Warnings, and a line for each job and task.
const LOG: &str = "warn,ballista_scheduler::scheduler_server::query_stage_scheduler=info,\
                   ballista_executor::executor_server=info";
const HEARTBEAT_SECONDS: u64 = 1;
const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);
const RETRY_INTERVAL: Duration = Duration::from_millis(100);
/// How long an executor waits for a scheduler that is still starting.
const STARTUP_PATIENCE: Duration = Duration::from_secs(30);

#[derive(Args)]
struct Host {
    /// The address to listen on. Whoever can reach it can read and write this user's files
    #[arg(long, value_name = "IP", default_value_t = Ipv4Addr::LOCALHOST.into())]
    bind: IpAddr,
    /// The host name by which other machines reach this one [default: the --bind address]
    #[arg(long, value_name = "HOST")]
    advertise: Option<String>,
}

impl Host {
    /// Starts the log, and returns the address and the name of this host as they stand in a URL.
    fn announce(&self) -> Result<(String, String)> {
        if self.bind.is_unspecified() && self.advertise.is_none() {
            bail!("--bind {} needs --advertise, the name by which other machines reach this one", self.bind);
        }
        env_logger::Builder::from_env(env_logger::Env::new().default_filter_or(LOG))
            .format(|out, record| {
                let message = record.args().to_string();
                writeln!(out, "{} {} {}", out.timestamp(), record.level(), escape(&message))
            })
            .init();
        if !self.bind.is_loopback() {
            say(format_args!("note: whoever can reach {} can read and write this user's files", self.bind));
        }
        let address = if self.bind.is_ipv6() { format!("[{}]", self.bind) } else { self.bind.to_string() };
        Ok((address.clone(), self.advertise.clone().unwrap_or(address)))
    }

    fn listen(&self, port: u16) -> Result<TcpListener> {
        TcpListener::bind((self.bind, port))
            .with_context(|| format!("cannot listen on {} port {port}", self.bind))
    }
}

#[derive(Args)]
pub(crate) struct SchedulerCommand {
    #[command(flatten)]
    host: Host,
    /// The port for clients and executors, where 0 is any free one
    #[arg(long, default_value_t = 50050)]
    port: u16,
    /// Take an executor for lost once it has been silent this long
    #[arg(long, value_name = "SECONDS", default_value_t = 30, value_parser = clap::value_parser!(u64).range(3..=86_400))]
    executor_timeout: u64,
}

impl SchedulerCommand {
    pub(crate) fn run(self, engine: &Engine) -> Result<()> {
        let (address, name) = self.host.announce()?;
        let listener = self.host.listen(self.port)?;
        let config = SchedulerConfig {
            bind_host: address,
            bind_port: listener.local_addr()?.port(),
            external_host: name,
            executor_timeout_seconds: self.executor_timeout,
            no_executors_grace_period_seconds: self.executor_timeout,
            expire_dead_executor_interval_seconds: HEARTBEAT_SECONDS,
            ..scheduler_config()?
        };
        listener.set_nonblocking(true)?;
        engine.block_on(async {
            let url = format!("df://{}", config.scheduler_endpoint());
            let cluster = BallistaCluster::new_from_config(&config).await?;
            let server =
                create_scheduler::<LogicalPlanNode, PhysicalPlanNode>(cluster, Arc::new(config)).await?;
            say(format_args!("the scheduler is at {url}"));
            Ok(start_grpc_service_with_listener(tokio::net::TcpListener::from_std(listener)?, server).await?)
        })
    }
}

#[derive(Args)]
pub(crate) struct ExecutorCommand {
    /// The scheduler to work for
    #[arg(long, value_name = "URL", default_value = "df://127.0.0.1:50050")]
    cluster: String,
    #[command(flatten)]
    host: Host,
    /// The port on which it serves results, where 0 is any free one
    #[arg(long, default_value_t = 0)]
    port: u16,
    /// The port on which it takes tasks, where 0 is any free one
    #[arg(long, default_value_t = 0)]
    task_port: u16,
    /// The most partitions that it works on at once, where 0 is one for each core
    #[arg(long, default_value_t = 0)]
    threads: u16,
    /// Where to keep the results of tasks [default: the temporary directory]
    #[arg(long, value_name = "DIR")]
    work_dir: Option<PathBuf>,
}

impl ExecutorCommand {
    pub(crate) fn run(self, engine: &Engine) -> Result<()> {
        let (address, name) = self.host.announce()?;
        let parent = self.work_dir.unwrap_or_else(std::env::temp_dir);
        let work_dir = tempfile::TempDir::with_prefix_in("walkstore-executor-", &parent)
            .with_context(|| parent.display().to_string())?;
        let (scheduler_host, scheduler_port) = scheduler_address(&self.cluster).map_err(plain)?;
        reach(&self.cluster)?;
        // Ballista takes port numbers, not sockets, so these are closed again once they have their numbers.
        let [results, tasks] = [self.host.listen(self.port)?, self.host.listen(self.task_port)?]
            .map(|listener| listener.local_addr());
        let config = ExecutorProcessConfig {
            bind_host: address,
            external_host: Some(name),
            port: results?.port(),
            grpc_port: tasks?.port(),
            scheduler_host,
            scheduler_port,
            vcores: self.threads.into(),
            executor_heartbeat_interval_seconds: HEARTBEAT_SECONDS,
            ..executor_config(&work_dir)?
        };
        Ok(engine.block_on(start_executor_process(Arc::new(config)))?)
    }
}

/// Has the cluster at `url` run the engine's queries.
pub(crate) fn connect(engine: &Engine, url: &str) -> Result<()> {
    engine.block_on(wait_for_an_executor(url, CONNECT_TIMEOUT)).map_err(plain)?;
    walkstore::cluster::connect(engine.context(), url).map_err(plain)
}

/// Waits until a scheduler accepts a connection.
fn reach(url: &str) -> Result<()> {
    let (host, port) = scheduler_address(url).map_err(plain)?;
    let start = Instant::now();
    let attempt = || {
        let mut outcome = Err(std::io::ErrorKind::NotFound.into());
        for address in format!("{host}:{port}").to_socket_addrs()? {
            outcome = outcome.or_else(|_| TcpStream::connect_timeout(&address, CONNECT_TIMEOUT));
        }
        outcome
    };
    loop {
        match attempt() {
            Ok(_) => return Ok(()),
            Err(error) if start.elapsed() >= STARTUP_PATIENCE => {
                bail!("no scheduler answers at {url}: {error}")
            }
            Err(_) => std::thread::sleep(RETRY_INTERVAL),
        }
    }
}
