//! What a cell keeps of a value of its rows.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, make_array};
use arrow::compute::{cast, is_not_null};
use arrow::datatypes::{DataType, Field, Schema};
use datafusion::error::Result;
use datafusion::functions_aggregate::count::count_udaf;
use datafusion::functions_aggregate::min_max::{max_udaf, min_udaf};
use datafusion::functions_aggregate::sum::sum_udaf;
use datafusion::logical_expr::{AggregateUDF, GroupsAccumulator};
use datafusion::physical_expr::GroupsAccumulatorAdapter;
use datafusion::physical_expr::aggregate::AggregateExprBuilder;
use datafusion::physical_expr::expressions::Column;

use super::float_extreme::FloatExtreme;

/// The functions of a query compute these, so that they treat NULL, NaN and overflow as it would.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub(crate) enum Measure {
    Count,
    Sum,
    Min,
    Max,
    FloatMin,
    FloatMax,
}

impl Measure {
    pub(crate) const ALL: [Self; 6] =
        [Self::Count, Self::Sum, Self::Min, Self::Max, Self::FloatMin, Self::FloatMax];

    pub(crate) fn function(self) -> Arc<AggregateUDF> {
        match self {
            Self::Count => count_udaf(),
            Self::Sum => sum_udaf(),
            Self::Min => min_udaf(),
            Self::Max => max_udaf(),
            Self::FloatMin => Arc::new(FloatExtreme::Min.into()),
            Self::FloatMax => Arc::new(FloatExtreme::Max.into()),
        }
    }

    /// Whether it picks one of the values.
    pub(crate) fn is_extreme(self) -> bool {
        !matches!(self, Self::Count | Self::Sum)
    }

    pub(super) fn accumulator(self, input: &DataType) -> Result<Box<dyn GroupsAccumulator>> {
        let schema = Arc::new(Schema::new(vec![Field::new("value", input.clone(), true)]));
        let builder = AggregateExprBuilder::new(self.function(), vec![Arc::new(Column::new("value", 0))]);
        let aggregate = builder.schema(schema).alias("measure").build()?;
        match aggregate.groups_accumulator_supported() {
            true => aggregate.create_groups_accumulator(),
            false => Ok(Box::new(GroupsAccumulatorAdapter::new(move || aggregate.create_accumulator()))),
        }
    }

    /// The measures of cells that have one row each.
    pub(super) fn of_each(self, values: &dyn Array, output: &DataType) -> Result<ArrayRef> {
        Ok(match self {
            Self::Count => cast(&is_not_null(values)?, output)?,
            // Only the precision grows, and a sum checks no value against that.
            Self::Sum => make_array(values.to_data().into_builder().data_type(output.clone()).build()?),
            Self::Min | Self::Max | Self::FloatMin | Self::FloatMax => cast(values, output)?,
        })
    }
}
