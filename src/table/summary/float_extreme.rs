//! `min` and `max` of floats, in the order of `ORDER BY`.

use std::cmp::Ordering;
use std::sync::LazyLock;

use arrow::array::{ArrowNativeTypeOp, ArrowPrimitiveType};
use arrow::datatypes::{DataType, Float16Type, Float32Type, Float64Type};
use datafusion::common::internal_err;
use datafusion::error::Result;
use datafusion::functions_aggregate::min_max::{MaxAccumulator, MinAccumulator};
use datafusion::logical_expr::function::AccumulatorArgs;
use datafusion::logical_expr::utils::AggregateOrderSensitivity;
use datafusion::logical_expr::{Accumulator, AggregateUDFImpl, GroupsAccumulator, Signature, Volatility};
use datafusion_functions_aggregate_common::aggregate::groups_accumulator::prim_op::PrimitiveGroupsAccumulator;

#[derive(Clone, Copy, Debug, Eq, Hash, PartialEq)]
pub(super) enum FloatExtreme {
    Min,
    Max,
}

impl FloatExtreme {
    fn for_groups<T: ArrowPrimitiveType + Send>(self) -> Box<dyn GroupsAccumulator> {
        let (better, start) = match self {
            Self::Min => (Ordering::Less, T::Native::MAX_TOTAL_ORDER),
            Self::Max => (Ordering::Greater, T::Native::MIN_TOTAL_ORDER),
        };
        let keep = move |kept: &mut T::Native, new: T::Native| {
            if new.compare(*kept) == better {
                *kept = new;
            }
        };
        Box::new(PrimitiveGroupsAccumulator::<T, _>::new(&T::DATA_TYPE, keep).with_starting_value(start))
    }
}

impl AggregateUDFImpl for FloatExtreme {
    fn name(&self) -> &str {
        match self {
            Self::Min => "walkstore_float_min",
            Self::Max => "walkstore_float_max",
        }
    }

    fn signature(&self) -> &Signature {
        static SIGNATURE: LazyLock<Signature> = LazyLock::new(|| Signature::any(1, Volatility::Immutable));
        &SIGNATURE
    }

    fn return_type(&self, arguments: &[DataType]) -> Result<DataType> {
        Ok(arguments[0].clone())
    }

    fn order_sensitivity(&self) -> AggregateOrderSensitivity {
        AggregateOrderSensitivity::Insensitive
    }

    fn accumulator(&self, call: AccumulatorArgs) -> Result<Box<dyn Accumulator>> {
        Ok(match self {
            Self::Min => Box::new(MinAccumulator::try_new(call.return_field.data_type())?),
            Self::Max => Box::new(MaxAccumulator::try_new(call.return_field.data_type())?),
        })
    }

    fn groups_accumulator_supported(&self, _: AccumulatorArgs) -> bool {
        true
    }

    fn create_groups_accumulator(&self, call: AccumulatorArgs) -> Result<Box<dyn GroupsAccumulator>> {
        match call.return_field.data_type() {
            DataType::Float16 => Ok(self.for_groups::<Float16Type>()),
            DataType::Float32 => Ok(self.for_groups::<Float32Type>()),
            DataType::Float64 => Ok(self.for_groups::<Float64Type>()),
            other => internal_err!("{} takes floats, not {other}", self.name()),
        }
    }
}
