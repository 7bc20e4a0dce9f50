//! Collects the rows of each group of `walk_agg`, as keys.

use std::fmt;
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, BooleanArray, LargeBinaryArray, LargeListArray};
use arrow::buffer::OffsetBuffer;
use arrow::compute::{filter, prep_null_mask_filter};
use arrow::datatypes::{DataType, Field};
use arrow::row::{RowConverter, SortField};
use datafusion::common::not_impl_err;
use datafusion::error::Result;
use datafusion::logical_expr::function::AccumulatorArgs;
use datafusion::logical_expr::{EmitTo, GroupsAccumulator};

use crate::WalkType;
use crate::array::{Exporter, Interner, Keys, Shaper, WalkPiece, value_type};
use crate::code::Key;

#[derive(Default)]
struct GroupWalk {
    keys: Vec<Key>,
    /// Each row's `ORDER BY` values in Arrow's row format, after their length in four bytes.
    order: Vec<u8>,
}

impl GroupWalk {
    fn size(&self) -> usize {
        size_of::<Key>() * self.keys.capacity() + self.order.capacity()
    }

    /// The keys in order. Ties stay in the order in which they came.
    fn sorted(&self) -> Vec<Key> {
        if self.order.is_empty() {
            return self.keys.clone();
        }
        let mut rest = &self.order[..];
        let order = std::iter::from_fn(|| {
            let (len, row) = rest.split_first_chunk()?;
            let row_and_rest = row.split_at_checked(u32::from_le_bytes(*len) as usize)?;
            rest = row_and_rest.1;
            Some(row_and_rest.0)
        });
        let mut rows: Vec<(&[u8], Key)> = order.zip(self.keys.iter().copied()).collect();
        rows.sort_by_key(|&(order, _)| order);
        rows.into_iter().map(|(_, key)| key).collect()
    }
}

/// All groups share one set of labels, and so can share one model.
pub(super) struct WalkAccumulator {
    walk_type: WalkType,
    sort_fields: Vec<SortField>,
    interner: Interner,
    groups: Vec<GroupWalk>,
    /// The bytes that the groups have allocated.
    allocated: usize,
}

impl WalkAccumulator {
    pub(super) fn for_call(args: &AccumulatorArgs<'_>) -> Result<Self> {
        if args.is_distinct {
            return not_impl_err!("walk_agg(DISTINCT ...) is not supported");
        }
        let sort_fields = args
            .order_bys
            .iter()
            .map(|order| Ok(SortField::new_with_options(order.expr.data_type(args.schema)?, order.options)));
        Self::new(WalkType::of(&args.return_field)?, sort_fields.collect::<Result<_>>()?)
    }

    fn new(walk_type: WalkType, sort_fields: Vec<SortField>) -> Result<Self> {
        let interner = Interner::new(walk_type.value_type())?;
        Ok(Self { walk_type, sort_fields, interner, groups: Vec::new(), allocated: 0 })
    }

    /// What a partial aggregate sends on for each group: its values, and its `GroupWalk::order`.
    pub(super) fn state_types(values: &DataType) -> [DataType; 2] {
        [DataType::new_large_list(Self::state_values(values), true), DataType::LargeBinary]
    }

    fn state_values(values: &DataType) -> DataType {
        DataType::Dictionary(Box::new(DataType::Int32), Box::new(value_type(values).clone()))
    }

    pub(super) fn first_walk(&self) -> Result<ArrayRef> {
        self.walks_of(self.groups.get(..1).unwrap_or(&[GroupWalk::default()]))
    }

    pub(super) fn first_state(&self) -> Result<Vec<ArrayRef>> {
        self.state_of(self.groups.get(..1).unwrap_or(&[GroupWalk::default()]))
    }

    /// A group without rows is NULL, as it is for `array_agg`.
    fn walks_of(&self, groups: &[GroupWalk]) -> Result<ArrayRef> {
        let labels = Arc::new(self.interner.labels()?);
        let mut exporter = Exporter::default();
        for group in groups {
            match group.keys.is_empty() {
                true => exporter.push_null(),
                false => exporter.push(&labels, [WalkPiece::Keys(group.sorted())])?,
            }
        }
        Ok(Arc::new(exporter.finish(&self.walk_type)?))
    }

    fn state_of(&self, groups: &[GroupWalk]) -> Result<Vec<ArrayRef>> {
        let values = Self::state_values(self.walk_type.value_type());
        let keys = Keys::Wide(groups.iter().flat_map(|group| &group.keys).copied().collect());
        let lists = LargeListArray::try_new(
            Arc::new(Field::new_list_field(values.clone(), true)),
            OffsetBuffer::from_lengths(groups.iter().map(|group| group.keys.len())),
            Shaper::new(&self.interner.labels()?, &values)?.shape(keys)?,
            None,
        )?;
        let orders = LargeBinaryArray::from_iter_values(groups.iter().map(|group| &group.order));
        Ok(vec![Arc::new(lists), Arc::new(orders)])
    }

    fn keys_of(&mut self, values: &dyn Array) -> Result<Vec<Key>> {
        let mut keys = Vec::new();
        Ok(self.interner.extend(values, &mut keys).map(|()| keys)?)
    }

    fn grow(&mut self, group: usize, add: impl FnOnce(&mut GroupWalk)) {
        let group = &mut self.groups[group];
        self.allocated -= group.size();
        add(group);
        self.allocated += group.size();
    }

    fn emit(&mut self, emit_to: EmitTo) -> Vec<GroupWalk> {
        let groups = emit_to.take_needed(&mut self.groups);
        self.allocated -= groups.iter().map(GroupWalk::size).sum::<usize>();
        groups
    }
}

impl GroupsAccumulator for WalkAccumulator {
    fn update_batch(
        &mut self,
        columns: &[ArrayRef],
        groups: &[usize],
        wanted: Option<&BooleanArray>,
        total_groups: usize,
    ) -> Result<()> {
        if let Some(wanted) = wanted {
            let wanted = if wanted.null_count() > 0 { &prep_null_mask_filter(wanted) } else { wanted };
            let columns =
                columns.iter().map(|column| filter(column, wanted)).collect::<Result<Vec<_>, _>>()?;
            let groups: Vec<usize> = wanted.values().set_indices().map(|row| groups[row]).collect();
            return self.update_batch(&columns, &groups, None, total_groups);
        }
        self.groups.resize_with(total_groups, GroupWalk::default);
        for (&group, key) in groups.iter().zip(self.keys_of(&columns[0])?) {
            self.grow(group, |group| group.keys.push(key));
        }
        if !self.sort_fields.is_empty() {
            let rows = RowConverter::new(self.sort_fields.clone())?.convert_columns(&columns[1..])?;
            for (&group, row) in groups.iter().zip(&rows) {
                self.grow(group, |group| {
                    group.order.extend((row.data().len() as u32).to_le_bytes());
                    group.order.extend(row.data());
                });
            }
        }
        Ok(())
    }

    fn merge_batch(&mut self, states: &[ArrayRef], groups: &[usize], total_groups: usize) -> Result<()> {
        self.groups.resize_with(total_groups, GroupWalk::default);
        let lists = states[0].as_list::<i64>();
        let orders = states[1].as_binary::<i64>();
        let first = lists.value_offsets()[0] as usize;
        let end = lists.value_offsets()[lists.len()] as usize;
        let keys = self.keys_of(&lists.values().slice(first, end - first))?;
        for ((&group, bounds), order) in groups.iter().zip(lists.value_offsets().windows(2)).zip(orders) {
            self.grow(group, |group| {
                group.keys.extend(&keys[bounds[0] as usize - first..bounds[1] as usize - first]);
                group.order.extend(order.unwrap_or_default());
            });
        }
        Ok(())
    }

    fn evaluate(&mut self, emit_to: EmitTo) -> Result<ArrayRef> {
        let groups = self.emit(emit_to);
        self.walks_of(&groups)
    }

    fn state(&mut self, emit_to: EmitTo) -> Result<Vec<ArrayRef>> {
        let groups = self.emit(emit_to);
        self.state_of(&groups)
    }

    fn convert_to_state(&self, columns: &[ArrayRef], wanted: Option<&BooleanArray>) -> Result<Vec<ArrayRef>> {
        let mut apart = Self::new(self.walk_type.clone(), self.sort_fields.clone())?;
        let rows = Vec::from_iter(0..columns[0].len());
        apart.update_batch(columns, &rows, wanted, rows.len())?;
        apart.state(EmitTo::All)
    }

    fn size(&self) -> usize {
        self.allocated + size_of::<GroupWalk>() * self.groups.capacity()
    }
}

impl fmt::Debug for WalkAccumulator {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Walks").field("groups", &self.groups.len()).finish_non_exhaustive()
    }
}
