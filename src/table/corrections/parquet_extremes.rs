//! Stops `min` and `max` from skipping rows of a Parquet file that the query's other aggregates need.
//!
//! Walk tables never take such a hint, so a host's session is left as it is.

use datafusion::common::config::ConfigOptions;

pub(super) fn read_every_row(options: &mut ConfigOptions) {
    options.optimizer.enable_aggregate_dynamic_filter_pushdown = false;
}

#[cfg(test)]
mod tests {
    use crate::table::corrections::testing::assert_corrected;

    #[test]
    fn datafusion_skips_rows_that_another_aggregate_needs() {
        let copy = |file| format!("COPY (SELECT {file} AS id) TO '$DIR/{file}.parquet';");
        let files = String::from_iter((0..8).map(copy));
        let table = "CREATE EXTERNAL TABLE t STORED AS PARQUET LOCATION '$DIR/';";
        assert_corrected(&format!("{files} {table} SELECT min(id), max(id + 1) FROM t"), "0 8");
    }
}
