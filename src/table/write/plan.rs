//! Plans a write, and the order that its rows arrive in.

use std::sync::Arc;

use datafusion::common::{not_impl_err, plan_err};
use datafusion::datasource::listing::ListingTableUrl;
use datafusion::error::Result;
use datafusion::logical_expr::dml::InsertOp;
use datafusion::physical_expr::LexOrdering;
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_plan::filter::FilterExec;
use datafusion::physical_plan::projection::ProjectionExec;
use datafusion::physical_plan::sorts::sort::SortExec;
use datafusion::physical_plan::{ExecutionPlan, ExecutionPlanProperties};

use super::exec::WriteExec;
use super::sink::Sink;
use crate::table::folder::statistics::ASCENDING;
use crate::table::scan::{WalkScan, base_of, is_leaf, keep_order};

/// The plan that writes `input`. Its rows are put in `order` if one is given, and otherwise keep their own.
pub(crate) fn write_plan(
    input: Arc<dyn ExecutionPlan>,
    mut sink: Sink,
    insert_op: InsertOp,
    order: Option<LexOrdering>,
) -> Result<Arc<dyn ExecutionPlan>> {
    if insert_op != InsertOp::Append {
        return not_impl_err!("a WALK table can only be appended to, so {insert_op} is not supported");
    }
    refuse_glob(&sink.url)?;
    let keys = match order.as_ref().or(input.output_ordering()) {
        Some(order) => ascending_columns(order),
        None => inherited_order(&input),
    };
    // A partition column is constant within a file, so the keys after it still hold.
    let names = keys.into_iter().map(|column| sink.schema.field(column).name());
    sink.options.sorted_by = names.filter(|name| sink.stores(name, &sink.options)).cloned().collect();
    // An order that DataFusion infers, or that each of several files has, need not be true of the rows.
    // One that a table declares has to be.
    sink.options.order_is_a_guess = order.is_none() || !sink.has_table_types;

    // Asked for only the first keys of the query's own sort, the optimizer would drop the others.
    let base = base_of(&input);
    let is_settled =
        base.output_partitioning().partition_count() == 1 && (base.is::<SortExec>() || is_leaf(base));
    let required = match order {
        Some(order) if is_settled && input.equivalence_properties().ordering_satisfy(order.clone())? => None,
        order => order,
    };
    let input = if required.is_some() { input } else { keep_order(input)? };
    Ok(Arc::new(WriteExec::new(input, Arc::new(sink), required)))
}

/// The leading keys of an order that a file could record.
pub(super) fn ascending_columns(order: &LexOrdering) -> Vec<usize> {
    let columns =
        order.iter().map_while(|key| key.expr.downcast_ref::<Column>().filter(|_| key.options == ASCENDING));
    columns.map(Column::index).collect()
}

/// The columns of a plan that ascend in each of the files that it filters and projects.
fn inherited_order(plan: &Arc<dyn ExecutionPlan>) -> Vec<usize> {
    let (outputs, keys) = if let Some(scan) = WalkScan::behind(plan.as_ref()) {
        (scan.reading.projection.as_ref(), scan.file_orders.last().map(ascending_columns).unwrap_or_default())
    } else if let Some(projection) = plan.downcast_ref::<ProjectionExec>() {
        (projection.expr(), inherited_order(projection.input()))
    } else {
        let filter = plan.downcast_ref::<FilterExec>().filter(|filter| filter.projection().is_none());
        return filter.map(|filter| inherited_order(filter.input())).unwrap_or_default();
    };
    let position =
        |key| outputs.iter().position(|output| output.expr.downcast_ref().map(Column::index) == Some(key));
    keys.into_iter().map_while(position).collect()
}

/// DataFusion takes a name such as `out[1].walk` for a pattern, and would add a file to the directory around it.
pub(crate) fn refuse_glob(url: &ListingTableUrl) -> Result<()> {
    match url.get_glob() {
        Some(glob) => plan_err!(
            "the output {:?} is a pattern, as it has *, ? or [; give it another name",
            glob.as_str()
        ),
        None => Ok(()),
    }
}
