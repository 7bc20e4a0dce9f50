//! Queries on a Ballista cluster.
//!
//! [`scheduler_config`] and [`executor_config`] give Ballista's own servers the plan codecs and functions
//! of walkstore, and [`connect`] makes a session send its queries to them.
//!
//! ```no_run
//! use datafusion::prelude::SessionContext;
//!
//! # async fn example() -> datafusion::error::Result<()> {
//! let ctx = SessionContext::new();
//! walkstore::cluster::connect(&ctx, "127.0.0.1:50050")?;
//! ctx.sql("SELECT state, count(*) FROM read_walk('/data/events/') GROUP BY state").await?.show().await?;
//! # Ok(())
//! # }
//! ```
//!
//! `docs/cluster.md` says how queries run there.

mod address;
mod client;
mod job;
mod placement;
mod remote;
mod servers;

use std::sync::Arc;

use datafusion::physical_plan::ExecutionPlan;

pub use address::{scheduler_address, wait_for_an_executor};
pub use client::connect;
pub use servers::{executor_config, scheduler_config};

type Plan = Arc<dyn ExecutionPlan>;
