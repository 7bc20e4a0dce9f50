//! Adds walkstore to a DataFusion session of one's own: a table that is written and read through SQL alone.

#[path = "support/orders.rs"]
mod orders;

use datafusion::error::Result;
use datafusion::prelude::SessionContext;

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<()> {
    let ctx = SessionContext::new();
    walkstore::table::register(&ctx)?;

    let folder = tempfile::tempdir()?;
    ctx.register_batch("incoming", orders::orders(50_000))?;
    let create = format!(
        "CREATE EXTERNAL TABLE orders (order_id BIGINT, ts TIMESTAMP, status VARCHAR)
         STORED AS WALK LOCATION '{}/'",
        folder.path().display()
    );
    ctx.sql(&create).await?.collect().await?;
    ctx.sql("INSERT INTO orders SELECT * FROM incoming").await?.collect().await?;

    let after_shipping =
        "SELECT * FROM walk_transitions('orders', 'status', 'order_id') WHERE from_state = 'shipped'";
    ctx.sql(after_shipping).await?.show().await
}
