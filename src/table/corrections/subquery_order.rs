//! Keeps the `ORDER BY` of a subquery or a CTE, which DataFusion drops before a question of a log can see it.

use datafusion::common::config::ConfigOptions;

pub(super) fn keep(options: &mut ConfigOptions) {
    options.sql_parser.enable_subquery_sort_elimination = false;
}

#[cfg(all(test, feature = "cli"))]
mod tests {
    use crate::table::corrections::testing::assert_corrected;

    #[test]
    fn datafusion_drops_the_order_of_a_subquery() {
        assert_corrected("SELECT * FROM (SELECT * FROM (VALUES (2), (1)) ORDER BY 1)", "1; 2");
    }
}
