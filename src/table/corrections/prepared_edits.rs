//! Keeps a prepared `DELETE` or `UPDATE` whole. DataFusion optimizes a prepared statement without analysing it, which
//! can leave nothing that tells which rows it picks.

use datafusion::common::tree_node::Transformed;
use datafusion::error::Result;
use datafusion::logical_expr::{LogicalPlan, WriteOp};
use datafusion::optimizer::{AnalyzerRule, OptimizerConfig, OptimizerRule};

use super::inserts::ExactInserts;
use crate::table::edit::PlanEdits;

/// It must be the optimizer's first rule.
#[derive(Debug)]
pub(crate) struct PreparedEdits;

impl OptimizerRule for PreparedEdits {
    fn name(&self) -> &str {
        "walkstore_prepared_edits"
    }

    fn rewrite(&self, plan: LogicalPlan, config: &dyn OptimizerConfig) -> Result<Transformed<LogicalPlan>> {
        if !matches!(&plan, LogicalPlan::Dml(change) if !matches!(change.op, WriteOp::Insert(_))) {
            return Ok(Transformed::no(plan));
        }
        let options = config.options();
        ExactInserts.analyze(PlanEdits.analyze(plan, &options)?, &options).map(Transformed::yes)
    }
}

#[cfg(all(test, feature = "cli"))]
mod tests {
    use crate::table::corrections::testing::{assert_refused, assert_right};

    const TABLE: &str = "COPY (SELECT value AS n FROM generate_series(1, 3)) TO '$DIR/t/' STORED AS WALK;
                         CREATE EXTERNAL TABLE t STORED AS WALK LOCATION '$DIR/t/';";

    #[test]
    fn a_prepared_edit_changes_what_it_would_unprepared() {
        let delete = "PREPARE p(BIGINT) AS DELETE FROM t WHERE n IN (SELECT n FROM t WHERE n = $1)";
        assert_right(&format!("{TABLE} {delete}; EXECUTE p(1); EXECUTE p(3); SELECT n FROM t"), "2");
        let update = "PREPARE p(BIGINT, BIGINT) AS UPDATE t SET n = $1 WHERE n = $2";
        assert_right(&format!("{TABLE} {update}; EXECUTE p(7, 2); SELECT n FROM t"), "1; 7; 3");
        assert_refused(&format!("{TABLE} PREPARE p AS UPDATE t SET n = 1.5; EXECUTE p"), "1.5");
    }
}
