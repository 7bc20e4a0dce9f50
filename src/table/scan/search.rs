//! Settles conditions on the column that a file is sorted by, by search.

use std::collections::HashMap;
use std::ops::Range;

use arrow::array::{Array, ArrayRef, make_comparator, new_null_array};
use arrow::compute::{cast, concat};
use arrow::datatypes::DataType;
use datafusion::error::Result;

use super::columns::{DecodedColumns, FileColumns};
use super::conditions::PhysicalRef;
use super::cuts::{Cut, rows_between_cuts};
use crate::array::value_type;
use crate::file::{RowSet, ZoneDetail, has_plain_equality};
use crate::log::first_where;
use crate::schema::essence;
use crate::table::folder::statistics::ASCENDING;

/// A condition with more cuts than this is quicker to evaluate on every row that its bounds leave.
const MOST_CUTS: usize = 64;
/// This many rows are decoded together. It is more than a Parquet page holds.
const DECODED_ROWS: usize = 1 << 15;

pub(super) struct Search<'a> {
    file: &'a FileColumns,
    /// The column's position in the table, and in the file.
    pub(super) column: usize,
    index: usize,
    data_type: &'a DataType,
    /// The rows that were last decoded together, and their values.
    decoded: Option<(Range<usize>, ArrayRef)>,
}

impl<'a> Search<'a> {
    /// The search of a file, if the table has the column that it is sorted by, and in the same order.
    pub(super) fn of(file: &'a FileColumns) -> Option<Self> {
        let footer = &file.stored.file.footer;
        let index = *footer.sorted_by.first()?;
        let column = (0..file.origins.len()).find(|&column| file.stored_index(column) == Some(index))?;
        let data_type = value_type(file.schema.field(column).data_type());
        let is_same = essence(data_type) == essence(footer.schema.field(index).data_type());
        (is_same && has_plain_equality(data_type)).then_some(Self {
            file,
            column,
            index,
            data_type,
            decoded: None,
        })
    }

    /// Exactly those of `rows` for which a condition holds, if a search can find them.
    pub(super) async fn rows(&mut self, condition: &PhysicalRef, rows: &RowSet) -> Result<Option<RowSet>> {
        let name = self.file.schema.field(self.column).name();
        let mut cuts = Vec::new();
        let is_readable = rows_between_cuts(condition, name, &mut |cut| {
            cuts.push(cut);
            (cuts.len() <= MOST_CUTS).then_some(0)
        });
        let mut found = HashMap::new();
        for cut in cuts.into_iter().filter(|_| is_readable.is_some()) {
            let value = match &cut {
                Cut::Before(value) | Cut::After(value) => value.to_array()?,
                Cut::BeforeNulls => new_null_array(self.data_type, 1),
            };
            if value_type(value.data_type()) != self.data_type {
                return Ok(None);
            }
            let probe =
                Probe { value: cast(&value, self.data_type)?, is_after: matches!(cut, Cut::After(_)) };
            found.insert(cut, self.first_past(&probe, rows.span()).await?);
        }
        let selected = rows_between_cuts(condition, name, &mut |cut| found.get(&cut).copied());
        Ok(selected.map(|selected| rows.intersection(&selected)))
    }

    /// The first of some rows that is past a cut, or their end.
    async fn first_past(&mut self, probe: &Probe, mut rows: Range<usize>) -> Result<usize> {
        self.narrow(probe, &mut rows, ZoneDetail::Groups).await?;
        if !rows.is_empty() {
            let pages = ZoneDetail::PagesAt(rows.start);
            self.narrow(probe, &mut rows, pages).await?;
        }
        while rows.len() > DECODED_ROWS {
            let middle = rows.start.midpoint(rows.end);
            match probe.is_past(&self.read(middle..middle + 1).await?)?(0) {
                true => rows.end = middle,
                false => rows.start = middle + 1,
            }
        }
        if rows.is_empty() {
            return Ok(rows.start);
        }
        let values = match self.decoded.take() {
            Some((held, values)) if held == rows => values,
            _ => self.read(rows.clone()).await?,
        };
        let first = rows.start + first_where(0..rows.len(), probe.is_past(&values)?);
        self.decoded = Some((rows, values));
        Ok(first)
    }

    /// Leaves out the zones that lie wholly on one side of the cut.
    async fn narrow(&self, probe: &Probe, rows: &mut Range<usize>, detail: ZoneDetail) -> Result<()> {
        let Some(zones) = self.file.stored.zones(self.index, detail).await? else { return Ok(()) };
        let [least, greatest] = [&zones.least, &zones.greatest].map(|bounds| cast(bounds, self.data_type));
        let (Ok(least), Ok(greatest)) = (least, greatest) else { return Ok(()) };
        let starts_past = probe.is_past(&least)?;
        let ends_past = probe.is_past(&greatest)?;
        for (zone, own) in zones.rows.iter().enumerate() {
            let has_no_nulls = zones.nulls.is_valid(zone) && zones.nulls.value(zone) == 0;
            if least.is_valid(zone) && starts_past(zone) {
                rows.end = own.start.clamp(rows.start, rows.end);
            } else if has_no_nulls && greatest.is_valid(zone) && !ends_past(zone) {
                rows.start = own.end.clamp(rows.start, rows.end);
            }
        }
        Ok(())
    }

    async fn read(&self, rows: Range<usize>) -> Result<ArrayRef> {
        let stored = &self.file.stored;
        let mut rest = RowSet::from(rows);
        let mut parts = Vec::new();
        while let Some(first) = rest.first() {
            let rows = rest.split_before(stored.file.window_of([self.index].into_iter(), first).end);
            for batch in self.file.read(&[self.column], &rows, DecodedColumns::new(), true).await? {
                parts.push(cast(batch?.column(0), self.data_type)?);
            }
        }
        Ok(concat(&Vec::from_iter(parts.iter().map(AsRef::as_ref)))?)
    }
}

/// A [`Cut`] as something to compare values with.
struct Probe {
    value: ArrayRef,
    is_after: bool,
}

impl Probe {
    /// Whether each of some values is past the cut.
    fn is_past(&self, values: &ArrayRef) -> Result<impl Fn(usize) -> bool + use<>> {
        let compare = make_comparator(values, &self.value, ASCENDING)?;
        let is_after = self.is_after;
        Ok(move |row| if is_after { compare(row, 0).is_gt() } else { compare(row, 0).is_ge() })
    }
}
