//! Where a scheduler is, and whether it can run a job.

use std::time::{Duration, Instant};

use datafusion::common::config_datafusion_err;
use datafusion::error::Result;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::time::{sleep, timeout};
use url::Url;

use crate::{Error, ErrorKind};

const DEFAULT_PORT: u16 = 50050;
const PROBE_TIMEOUT: Duration = Duration::from_secs(30);
const RETRY_INTERVAL: Duration = Duration::from_millis(100);

/// The host and port that a scheduler's URL names.
#[doc(hidden)]
pub fn scheduler_address(url: &str) -> Result<(String, u16)> {
    let bare = ["df://", "http://"].iter().find_map(|scheme| url.strip_prefix(scheme)).unwrap_or(url);
    let parsed = Url::parse(&format!("df://{bare}")).ok().filter(|url| matches!(url.path(), "" | "/"));
    let address =
        parsed.and_then(|url| Some((url.host_str()?.to_owned(), url.port().unwrap_or(DEFAULT_PORT))));
    address.ok_or_else(|| {
        config_datafusion_err!("{url:?} is not a scheduler's URL, such as df://127.0.0.1:50050")
    })
}

/// Waits a while for a scheduler to have an executor. Ballista would hold a job until one comes, without a word.
#[doc(hidden)]
pub async fn wait_for_an_executor(url: &str, patience: Duration) -> Result<()> {
    let (host, port) = scheduler_address(url)?;
    let start = Instant::now();
    let cause = loop {
        let probe = timeout(PROBE_TIMEOUT, has_no_executor(format!("{host}:{port}")));
        match probe.await.unwrap_or_else(|elapsed| Err(elapsed.into())) {
            Ok(false) => return Ok(()),
            Ok(true) if start.elapsed() < patience => sleep(RETRY_INTERVAL).await,
            Ok(true) => {
                break format!("the scheduler at {url} has no executor; start one with walkstore executor");
            }
            Err(error) => break format!("no scheduler answers at {url}: {error}"),
        }
    };
    Err(Error::new(ErrorKind::Io, cause).into())
}

/// Asks a scheduler's readiness probe. One that has none is taken to be ready.
async fn has_no_executor(address: String) -> std::io::Result<bool> {
    let mut scheduler = TcpStream::connect(address).await?;
    scheduler.write_all(b"GET /readyz HTTP/1.0\r\n\r\n").await?;
    let mut status = *b"HTTP/1.0 200";
    Ok(scheduler.read_exact(&mut status).await.is_ok() && status.ends_with(b"503"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_url_needs_only_a_host() {
        let address = |url| scheduler_address(url).map(|(host, port)| format!("{host} {port}")).ok();
        assert_eq!(address("node").unwrap(), "node 50050");
        assert_eq!(address("df://127.0.0.1:7").unwrap(), "127.0.0.1 7");
        assert_eq!(address("http://[::1]:80/").unwrap(), "[::1] 80");
        assert_eq!(["", "https://node", "node:port", "node/path"].map(address), [None, None, None, None]);
    }
}
