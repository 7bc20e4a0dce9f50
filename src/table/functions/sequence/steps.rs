//! The steps of a funnel, as SQL gives them.

use arrow::array::{Array, ArrayRef, AsArray, ListBuilder, StringBuilder};
use arrow::compute::cast;
use arrow::datatypes::DataType;
use datafusion::common::{ScalarValue, plan_err};
use datafusion::error::Result;

use crate::sequence::label_texts;

const MAX_STEPS: usize = 1000;

/// For each step, the texts of the labels that meet it.
pub(super) type Steps = Vec<Vec<Option<String>>>;

/// The items of the first row, if the array holds lists.
fn items(list: &ArrayRef) -> Result<Option<ArrayRef>> {
    let (DataType::List(item) | DataType::LargeList(item) | DataType::FixedSizeList(item, _)) =
        list.data_type()
    else {
        return Ok(None);
    };
    Ok(Some(cast(list, &DataType::LargeList(item.clone()))?.as_list::<i64>().value(0)))
}

/// The labels of a step, which is one label or one list of them.
pub(super) fn labels_of(step: &ArrayRef) -> Result<Vec<Option<String>>> {
    let labels = items(step)?.unwrap_or_else(|| step.clone());
    if labels.is_empty() || labels.data_type().is_nested() {
        return plan_err!("each step must be a label, or a list of one or more labels");
    }
    Ok(label_texts(&labels)?)
}

/// Reads one list of steps.
pub(super) fn steps_of(list: &ArrayRef) -> Result<Steps> {
    let Some(steps) = items(list)? else {
        return plan_err!(
            "steps must be a list, such as ['cart', ['paid', 'billed']], not {}",
            list.data_type()
        );
    };
    if !(1..=MAX_STEPS).contains(&steps.len()) {
        return plan_err!("a funnel has from 1 to {MAX_STEPS} steps, not {}", steps.len());
    }
    (0..steps.len()).map(|step| labels_of(&steps.slice(step, 1))).collect()
}

/// Undoes [`steps_of`].
pub(super) fn to_literal(steps: Steps) -> ScalarValue {
    let mut list = ListBuilder::new(ListBuilder::new(StringBuilder::new()));
    list.append_value(steps.into_iter().map(Some));
    ScalarValue::List(list.finish().into())
}
