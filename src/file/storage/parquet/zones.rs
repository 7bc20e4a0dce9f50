//! The least and greatest values in each row group or page of a Parquet column.

use std::ops::Range;

use arrow::array::{ArrayRef, UInt64Array};
use arrow::datatypes::DataType;
use parquet::arrow::arrow_reader::statistics::StatisticsConverter;
use parquet::file::metadata::ParquetMetaData;

use super::writer::schema_of;
use crate::array::value_type;
use crate::error::{Place, Result, check, guard};
use crate::file::layout::footer::ParquetPart;
use crate::file::read::fetch::Fetch;
use crate::file::read::open::Handle;

/// Which zones to describe.
#[derive(Clone, Copy)]
pub(crate) enum Detail {
    /// Every row group.
    Groups,
    /// Every page of the row group that holds this row.
    PagesAt(usize),
}

/// Bounds on the values of consecutive runs of rows. A null stands for "not known".
pub(crate) struct Zones {
    pub(crate) rows: Vec<Range<usize>>,
    pub(crate) least: ArrayRef,
    pub(crate) greatest: ArrayRef,
    pub(crate) nulls: UInt64Array,
    /// Whether the bounds are values that rows have. Those of long strings are cut short.
    pub(crate) exact: bool,
}

/// Whether Parquet orders values of this type as Arrow does. Its bounds leave out NaN, which Arrow sorts
/// beyond every number, so floats have no usable bounds.
fn has_bounds(data_type: &DataType) -> bool {
    use DataType::*;
    match data_type {
        Boolean | Utf8 | LargeUtf8 | Utf8View | Binary | LargeBinary | BinaryView => true,
        Timestamp(..) | Date32 | Time32(_) | Time64(_) | Decimal128(_, 0..) => true,
        other => other.is_integer(),
    }
}

impl<F: Fetch> Handle<F> {
    /// The zones of a column's Parquet part, if it has one with bounds.
    pub(crate) async fn zones(&self, column: usize, detail: Detail) -> Result<Option<Zones>> {
        let (field, entry) = (self.file.footer.schema.field(column), &self.file.footer.columns[column]);
        let Some(part) = entry.parquet.as_ref().filter(|_| has_bounds(value_type(field.data_type()))) else {
            return Ok(None);
        };
        if matches!(detail, Detail::PagesAt(row) if row < entry.walk_rows()) {
            return Ok(None);
        }
        let zones = part.parse_index(&mut self.load([part.index]).await?).and_then(|index| {
            guard("its Parquet index", || {
                let schema = schema_of(field);
                let converter = StatisticsConverter::try_new(
                    schema.field(0).name(),
                    &schema,
                    index.file_metadata().schema_descr(),
                )?;
                let converter = converter.with_missing_null_counts_as_zero(false);
                match detail {
                    Detail::Groups => group_zones(part, &index, &converter).map(Some),
                    Detail::PagesAt(row) => page_zones(part, &index, &converter, part.group_of(row)),
                }
            })
        });
        zones.at(|| self.file.place_of(column))
    }
}

fn group_zones(
    part: &ParquetPart,
    index: &ParquetMetaData,
    converter: &StatisticsConverter<'_>,
) -> Result<Zones> {
    let groups = index.row_groups();
    let exact =
        [converter.row_group_is_min_value_exact(groups)?, converter.row_group_is_max_value_exact(groups)?];
    Ok(Zones {
        rows: part.groups.clone(),
        least: converter.row_group_mins(groups)?,
        greatest: converter.row_group_maxes(groups)?,
        nulls: converter.row_group_null_counts(groups)?,
        exact: exact.iter().all(|exact| exact.true_count() == groups.len()),
    })
}

fn page_zones(
    part: &ParquetPart,
    index: &ParquetMetaData,
    converter: &StatisticsConverter<'_>,
    group: usize,
) -> Result<Option<Zones>> {
    let (Some(bounds), Some(offsets)) = (index.column_index(), index.offset_index()) else { return Ok(None) };
    let all = &part.groups[group];
    let starts = offsets[group][0]
        .page_locations()
        .iter()
        .map(|page| all.start.saturating_add(page.first_row_index as usize));
    let cuts: Vec<usize> = starts.chain([all.end]).collect();
    check!(cuts[0] == all.start && cuts.is_sorted(), "its pages do not cover their row group");
    let zones = Zones {
        rows: cuts.windows(2).map(|cuts| cuts[0]..cuts[1]).collect(),
        least: converter.data_page_mins(bounds, offsets, [&group])?,
        greatest: converter.data_page_maxes(bounds, offsets, [&group])?,
        nulls: converter.data_page_null_counts(bounds, offsets, [&group])?,
        exact: false,
    };
    let lens = [zones.least.len(), zones.greatest.len(), zones.nulls.len()];
    Ok((lens == [zones.rows.len(); 3]).then_some(zones))
}
