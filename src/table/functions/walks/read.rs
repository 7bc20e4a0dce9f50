//! The scalar functions that read walks.

use std::ops::Range;
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, Int64Array, ListArray, new_null_array};
use arrow::buffer::{NullBuffer, OffsetBuffer};
use arrow::compute::interleave;
use arrow::datatypes::{DataType, Field, FieldRef, Int64Type};
use datafusion::common::{internal_err, plan_err};
use datafusion::logical_expr::{
    ColumnarValue, ReturnFieldArgs, ScalarFunctionArgs, ScalarUDFImpl, Signature,
};

use crate::array::{Labels, pack_dictionary, value_type};
use crate::code::Key;
use crate::error::{Error, Result};
use crate::{WalkColumn, WalkType};

#[derive(Clone, Copy, Debug, Eq, Hash, PartialEq)]
pub(super) enum WalkFunction {
    Len,
    At,
    ToList,
}

impl WalkFunction {
    pub(super) const ALL: [Self; 3] = [Self::Len, Self::At, Self::ToList];
}

impl ScalarUDFImpl for WalkFunction {
    fn name(&self) -> &str {
        match self {
            Self::Len => "walk_len",
            Self::At => "walk_at",
            Self::ToList => "walk_to_list",
        }
    }

    fn signature(&self) -> &Signature {
        super::own_signature()
    }

    fn coerce_types(&self, types: &[DataType]) -> datafusion::error::Result<Vec<DataType>> {
        match (self, types) {
            (Self::Len | Self::ToList, [_]) => Ok(types.to_vec()),
            (Self::At, [walk, at]) if value_type(at).is_integer() || at.is_null() => {
                Ok(vec![walk.clone(), DataType::Int64])
            }
            (Self::At, _) => plan_err!("the call is walk_at(walk, position from 1)"),
            _ => plan_err!("the call is {}(walk)", self.name()),
        }
    }

    fn return_type(&self, _: &[DataType]) -> datafusion::error::Result<DataType> {
        internal_err!("{} needs the field of its argument", self.name())
    }

    fn return_field_from_args(&self, args: ReturnFieldArgs<'_>) -> datafusion::error::Result<FieldRef> {
        let Some(walks) = args.arg_fields.first() else { return plan_err!("{} needs a walk", self.name()) };
        let values = || WalkType::of(walks).map(|walk_type| walk_type.value_type().clone());
        let data_type = match self {
            _ if walks.data_type().is_null() => DataType::Null,
            Self::Len => values().map(|_| DataType::Int64)?,
            Self::At => values()?,
            Self::ToList => DataType::new_list(values()?, true),
        };
        Ok(Arc::new(Field::new(self.name(), data_type, true)))
    }

    fn invoke_with_args(&self, args: ScalarFunctionArgs) -> datafusion::error::Result<ColumnarValue> {
        if args.return_type().is_null() {
            return Ok(ColumnarValue::Array(new_null_array(&DataType::Null, args.number_rows)));
        }
        let arrays = args.args.iter().map(|argument| argument.to_array(args.number_rows));
        let arrays = arrays.collect::<datafusion::error::Result<Vec<_>>>()?;
        let walks = WalkColumn::try_new(&args.arg_fields[0], &arrays[0])?;
        Ok(ColumnarValue::Array(match self {
            Self::Len => lengths(&walks)?,
            Self::At => values_at(&walks, arrays[1].as_primitive::<Int64Type>())?,
            Self::ToList => to_list(&walks)?,
        }))
    }
}

fn lengths(walks: &WalkColumn) -> Result<ArrayRef> {
    let length = |element| Ok(walks.length(element)?.map(|length| length as i64));
    Ok(Arc::new((0..walks.len()).map(length).collect::<Result<Int64Array>>()?))
}

/// Positions count from 1, or back from -1 for the last row, as in DataFusion's arrays.
fn values_at(walks: &WalkColumn, positions: &Int64Array) -> Result<ArrayRef> {
    let mut values = ValueGatherer::new(walks);
    for (element, position) in positions.iter().enumerate() {
        let row = walks.length(element)?.zip(position).and_then(|(length, position)| {
            let row = if position < 0 { position + length as i64 } else { position - 1 };
            usize::try_from(row).ok().filter(|&row| row < length)
        });
        match row {
            Some(row) => values.read(element, row..row + 1)?,
            None => values.push_null(),
        }
    }
    values.finish()
}

/// Each walk as a list of its values.
pub(crate) fn to_list(walks: &WalkColumn) -> Result<ArrayRef> {
    let lengths = (0..walks.len()).map(|element| walks.length(element)).collect::<Result<Vec<_>>>()?;
    if lengths.iter().flatten().sum::<usize>() > i32::MAX as usize {
        return Err(Error::limit(format_args!("one batch of lists holds at most {} values", i32::MAX)));
    }
    let mut values = ValueGatherer::new(walks);
    for (element, length) in lengths.iter().enumerate() {
        length.map_or(Ok(()), |length| values.read(element, 0..length))?;
    }
    let values = values.finish()?;
    Ok(Arc::new(ListArray::try_new(
        Arc::new(Field::new_list_field(values.data_type().clone(), true)),
        OffsetBuffer::from_lengths(lengths.iter().map(|length| length.unwrap_or(0))),
        values,
        Some(NullBuffer::from_iter(lengths.iter().map(Option::is_some))),
    )?))
}

/// Gathers values from walks that may each have their own labels.
struct ValueGatherer<'a> {
    walks: &'a WalkColumn,
    labels: Vec<Arc<Labels>>,
    /// Each value as a source and a key. Source 0 holds one NULL, and the others are `labels`.
    picks: Vec<(usize, usize)>,
}

impl<'a> ValueGatherer<'a> {
    fn new(walks: &'a WalkColumn) -> Self {
        Self { walks, labels: Vec::new(), picks: Vec::new() }
    }

    fn push_null(&mut self) {
        self.picks.push((0, 0));
    }

    fn read(&mut self, element: usize, rows: Range<usize>) -> Result<()> {
        let (labels, chunks) = self.walks.open(element, rows.clone())?;
        if !self.labels.last().is_some_and(|last| Arc::ptr_eq(last, &labels)) {
            self.labels.push(labels);
        }
        let keys = chunks.gather_as::<Key>(&[rows]).0;
        let source = self.labels.len();
        self.picks.extend(keys.into_iter().map(|key| (source, key.into())));
        Ok(())
    }

    fn finish(self) -> Result<ArrayRef> {
        let data_type = self.walks.value_type();
        let null = new_null_array(value_type(data_type), 1);
        let labels = self.labels.iter().map(|labels| labels.values().as_ref());
        let sources: Vec<&dyn Array> = std::iter::once(null.as_ref()).chain(labels).collect();
        let values = interleave(&sources, &self.picks)?;
        match data_type {
            DataType::Dictionary(key, _) => pack_dictionary(&values, key),
            _ => Ok(values),
        }
    }
}
