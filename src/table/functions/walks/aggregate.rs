//! The `walk_agg` function.

use std::sync::Arc;

use arrow::array::ArrayRef;
use arrow::datatypes::{DataType, Field, FieldRef};
use datafusion::common::{ScalarValue, plan_err};
use datafusion::error::Result;
use datafusion::logical_expr::function::{AccumulatorArgs, StateFieldsArgs};
use datafusion::logical_expr::utils::{AggregateOrderSensitivity, format_state_name};
use datafusion::logical_expr::{Accumulator, AggregateUDFImpl, GroupsAccumulator, Signature};

use super::accumulator::WalkAccumulator;
use crate::WalkType;

#[derive(Debug, Eq, Hash, PartialEq)]
pub(super) struct WalkAgg;

impl AggregateUDFImpl for WalkAgg {
    fn name(&self) -> &str {
        "walk_agg"
    }

    fn signature(&self) -> &Signature {
        super::own_signature()
    }

    fn coerce_types(&self, types: &[DataType]) -> Result<Vec<DataType>> {
        match types {
            [DataType::Null] => Ok(vec![DataType::Utf8]),
            [values] => Ok(WalkType::new(values).map(|_| types.to_vec())?),
            _ => plan_err!("the call is walk_agg(state [ORDER BY ...])"),
        }
    }

    fn return_type(&self, types: &[DataType]) -> Result<DataType> {
        Ok(WalkType::new(&self.coerce_types(types)?[0])?.field("").data_type().clone())
    }

    fn return_field(&self, fields: &[FieldRef]) -> Result<FieldRef> {
        let types: Vec<_> = fields.iter().map(|field| field.data_type().clone()).collect();
        Ok(Arc::new(WalkType::new(&self.coerce_types(&types)?[0])?.field(self.name())))
    }

    fn state_fields(&self, args: StateFieldsArgs<'_>) -> Result<Vec<FieldRef>> {
        let types = WalkAccumulator::state_types(args.input_fields[0].data_type());
        let field =
            |(name, data_type)| Arc::new(Field::new(format_state_name(args.name, name), data_type, true));
        Ok(["values", "order"].into_iter().zip(types).map(field).collect())
    }

    /// Each group is sorted on its own, which is far cheaper than having the whole input sorted.
    fn order_sensitivity(&self) -> AggregateOrderSensitivity {
        AggregateOrderSensitivity::Beneficial
    }

    fn with_beneficial_ordering(self: Arc<Self>, _: bool) -> Result<Option<Arc<dyn AggregateUDFImpl>>> {
        Ok(Some(self))
    }

    fn accumulator(&self, args: AccumulatorArgs<'_>) -> Result<Box<dyn Accumulator>> {
        Ok(Box::new(OneWalk(WalkAccumulator::for_call(&args)?)))
    }

    fn groups_accumulator_supported(&self, _: AccumulatorArgs<'_>) -> bool {
        true
    }

    fn create_groups_accumulator(&self, args: AccumulatorArgs<'_>) -> Result<Box<dyn GroupsAccumulator>> {
        Ok(Box::new(WalkAccumulator::for_call(&args)?))
    }
}

/// The aggregate without `GROUP BY`. A window asks for its value again and again, so asking consumes nothing.
#[derive(Debug)]
struct OneWalk(WalkAccumulator);

impl Accumulator for OneWalk {
    fn update_batch(&mut self, values: &[ArrayRef]) -> Result<()> {
        self.0.update_batch(values, &vec![0; values[0].len()], None, 1)
    }

    fn merge_batch(&mut self, states: &[ArrayRef]) -> Result<()> {
        self.0.merge_batch(states, &vec![0; states[0].len()], 1)
    }

    fn evaluate(&mut self) -> Result<ScalarValue> {
        ScalarValue::try_from_array(&self.0.first_walk()?, 0)
    }

    fn state(&mut self) -> Result<Vec<ScalarValue>> {
        self.0.first_state()?.iter().map(|array| ScalarValue::try_from_array(array, 0)).collect()
    }

    fn size(&self) -> usize {
        self.0.size()
    }
}
