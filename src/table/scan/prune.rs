//! Rules out rows by the least and greatest values of Parquet row groups and pages.

use std::collections::{HashMap, HashSet};
use std::ops::Range;
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, BooleanArray, UInt32Array, UInt64Array};
use arrow::compute::take;
use datafusion::common::pruning::PruningStatistics;
use datafusion::common::{Column, ScalarValue};
use datafusion::error::Result;
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_optimizer::pruning::{PruningPredicate, PruningPredicateBuilder};

use super::columns::FileColumns;
use crate::file::{Detail, RowSet, Zones};

pub(super) struct Pruner {
    predicate: Arc<PruningPredicate>,
    columns: Vec<usize>,
}

impl Pruner {
    /// The pruner for an adapted filter, unless bounds can tell nothing of it.
    pub(super) fn new(file: &FileColumns, filter: Arc<dyn PhysicalExpr>) -> Option<Self> {
        let columns = file.used_by([&filter]);
        let predicate =
            PruningPredicateBuilder::new().with_file_schema(Arc::clone(&file.schema)).build(filter)?;
        Some(Self { predicate, columns })
    }

    /// Those of `rows` that may pass the filter.
    pub(super) async fn prune(&self, file: &FileColumns, rows: RowSet, detail: Detail) -> Result<RowSet> {
        let mut zones = HashMap::new();
        for &column in &self.columns {
            if let Some(index) = file.stored_index(column) {
                let name = file.schema.field(column).name().as_str();
                zones.extend(file.stored.zones(index, detail).await?.map(|zones| (name, zones)));
            }
        }
        let segments = Segments::new(zones, &rows);
        // Bounds that the filter cannot be evaluated on, as when a cast overflows, rule out nothing.
        let Ok(keep) = self.predicate.prune(&segments) else { return Ok(rows) };
        let kept = segments.rows.into_iter().zip(keep).filter_map(|(rows, keep)| keep.then_some(rows));
        Ok(rows.intersection(&kept.collect()))
    }
}

/// Runs of rows that lie within one zone of every column, since each column has zones of its own.
struct Segments<'a> {
    rows: Vec<Range<usize>>,
    zones: HashMap<&'a str, Zones>,
}

impl<'a> Segments<'a> {
    fn new(zones: HashMap<&'a str, Zones>, wanted: &RowSet) -> Self {
        let span = wanted.span();
        let edges = zones.values().flat_map(|zones| &zones.rows).flat_map(|rows| [rows.start, rows.end]);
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
