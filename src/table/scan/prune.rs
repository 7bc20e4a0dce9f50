//! Rules out rows by the least and greatest values of their zones.

use std::collections::{HashMap, HashSet};
use std::ops::Range;
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, BooleanArray, UInt32Array, UInt64Array};
use arrow::compute::{cast, take};
use arrow::datatypes::SchemaRef;
use datafusion::common::pruning::PruningStatistics;
use datafusion::common::tree_node::TreeNode;
use datafusion::common::{Column, ScalarValue};
use datafusion::error::Result;
use datafusion::physical_expr::conjunction_opt;
use datafusion::physical_expr::expressions::{CastExpr, NegativeExpr, TryCastExpr};
use datafusion::physical_optimizer::pruning::{PruningPredicate, PruningPredicateBuilder};

use super::columns::FileColumns;
use super::conditions::{PhysicalRef, columns_of};
use crate::array::value_type;
use crate::file::{RowSet, ZoneDetail, Zones};
use crate::schema::{always_fits, same_kind, scale_if_cut, shifts_times};

pub(super) struct Pruner {
    predicate: Arc<PruningPredicate>,
    pub(super) columns: Vec<usize>,
}

/// Whether bounds stay bounds through every step of a condition that DataFusion would carry them through.
fn keeps_order(condition: &PhysicalRef, schema: &SchemaRef) -> bool {
    let breaks_order = |expr: &PhysicalRef| {
        Ok(if let Some(cast) = expr.downcast_ref::<CastExpr>() {
            // DataFusion would compare the bounds themselves, as if the cast changed no value.
            let from = &cast.expr().data_type(schema)?;
            let to = cast.cast_type();
            !same_kind(from, to) || scale_if_cut(from, to).is_some() || shifts_times(from, to)
        } else if let Some(cast) = expr.downcast_ref::<TryCastExpr>() {
            !always_fits(&cast.expr().data_type(schema)?, cast.cast_type())
        } else {
            // The least integer is its own negative.
            expr.is::<NegativeExpr>()
        })
    };
    condition.exists(breaks_order).is_ok_and(|found| !found)
}

impl Pruner {
    /// The pruner for some conditions, unless bounds can tell nothing of them.
    pub(super) fn new<'a>(
        schema: &SchemaRef,
        conditions: impl Iterator<Item = &'a PhysicalRef>,
    ) -> Option<Self> {
        let filter = conjunction_opt(conditions.filter(|condition| keeps_order(condition, schema)).cloned())?;
        let columns = columns_of([&filter]);
        let predicate = PruningPredicateBuilder::new().with_file_schema(Arc::clone(schema)).build(filter)?;
        Some(Self { predicate, columns })
    }

    /// Those of `rows` that may pass the conditions.
    pub(super) async fn prune(
        &self,
        file: &FileColumns,
        rows: &RowSet,
        detail: ZoneDetail,
    ) -> Result<RowSet> {
        let mut zones = HashMap::new();
        for &column in &self.columns {
            let name = file.schema.field(column).name().as_str();
            zones.extend(zones_of(file, column, detail).await?.map(|zones| (name, zones)));
        }
        Ok(self.keep(zones, rows))
    }

    /// The same, given the zones of those of its columns that have some.
    pub(super) fn keep(&self, zones: HashMap<&str, Zones>, rows: &RowSet) -> RowSet {
        let segments = Segments::new(zones, rows);
        // Bounds that the filter cannot be evaluated on, as when a cast overflows, rule out nothing.
        let Ok(keep) = self.predicate.prune(&segments) else { return rows.clone() };
        let kept = segments.rows.into_iter().zip(keep).filter_map(|(rows, keep)| keep.then_some(rows));
        rows.intersection(&kept.collect())
    }
}

/// The zones of a column, in the table's type. A bound that this cannot hold becomes unknown.
async fn zones_of(file: &FileColumns, column: usize, detail: ZoneDetail) -> Result<Option<Zones>> {
    let to = value_type(file.schema.field(column).data_type());
    let keeps_order = |&index: &usize| same_kind(file.decoded_type(column, index), to);
    let Some(index) = file.stored_index(column).filter(keeps_order) else { return Ok(None) };
    Ok(file.stored.zones(index, detail).await?.and_then(|zones| {
        Some(Zones {
            least: cast(&zones.least, to).ok()?,
            greatest: cast(&zones.greatest, to).ok()?,
            ..zones
        })
    }))
}

/// Runs of rows that lie within one zone of every column, since each column has zones of its own.
struct Segments<'a> {
    rows: Vec<Range<usize>>,
    zones: HashMap<&'a str, Zones>,
}

impl<'a> Segments<'a> {
    fn new(zones: HashMap<&'a str, Zones>, wanted: &RowSet) -> Self {
        let span = wanted.span();
        let edges =
            zones.values().flat_map(|zones| zones.rows.iter()).flat_map(|rows| [rows.start, rows.end]);
        let mut cuts: Vec<usize> =
            edges.filter(|edge| span.contains(edge)).chain([span.start, span.end]).collect();
        cuts.sort_unstable();
        cuts.dedup();
        let rows = cuts.windows(2).map(|cuts| cuts[0]..cuts[1]).filter(|rows| wanted.touches(rows)).collect();
        Self { rows, zones }
    }

    /// A column's zones, and the one that holds each segment.
    fn zones_of(&self, column: &Column) -> Option<(&Zones, impl Iterator<Item = Option<usize>>)> {
        let zones = self.zones.get(column.name())?;
        let holder = |segment: &Range<usize>| {
            let zone = zones.rows.partition_point(|rows| rows.end <= segment.start);
            zones.rows.get(zone).is_some_and(|rows| rows.contains(&segment.start)).then_some(zone)
        };
        Some((zones, self.rows.iter().map(holder)))
    }

    fn bounds(&self, column: &Column, side: fn(&Zones) -> &ArrayRef) -> Option<ArrayRef> {
        let (zones, holders) = self.zones_of(column)?;
        take(side(zones), &holders.map(|zone| zone.map(|zone| zone as u32)).collect::<UInt32Array>(), None)
            .ok()
    }
}

impl PruningStatistics for Segments<'_> {
    fn min_values(&self, column: &Column) -> Option<ArrayRef> {
        self.bounds(column, |zones| &zones.least)
    }

    fn max_values(&self, column: &Column) -> Option<ArrayRef> {
        self.bounds(column, |zones| &zones.greatest)
    }

    fn num_containers(&self) -> usize {
        self.rows.len()
    }

    fn null_counts(&self, column: &Column) -> Option<ArrayRef> {
        let (zones, holders) = self.zones_of(column)?;
        // A part of a zone has a known number of nulls only if the zone has none, or nothing else.
        let nulls = holders.zip(&self.rows).map(|(zone, segment)| {
            let zone = zone.filter(|&zone| zones.nulls.is_valid(zone))?;
            match zones.nulls.value(zone) {
                0 => Some(0),
                nulls => (nulls == zones.rows[zone].len() as u64).then_some(segment.len() as u64),
            }
        });
        Some(Arc::new(nulls.collect::<UInt64Array>()))
    }

    fn row_counts(&self) -> Option<ArrayRef> {
        Some(Arc::new(UInt64Array::from_iter_values(self.rows.iter().map(|rows| rows.len() as u64))))
    }

    fn contained(&self, _: &Column, _: &HashSet<ScalarValue>) -> Option<BooleanArray> {
        None
    }
}
