//! The least and greatest values in each row group or page of a Parquet column.

use arrow::datatypes::{DataType, Field};
use parquet::arrow::arrow_reader::statistics::StatisticsConverter;
use parquet::file::metadata::ParquetMetaData;

use super::writer::schema_of;
use crate::array::value_type;
use crate::error::{Result, check, guard};
use crate::file::layout::parts::ParquetPart;
use crate::file::storage::loaded::LoadedPages;
use crate::file::storage::zones::{ZoneDetail, Zones};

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

pub(super) fn zones(
    part: &ParquetPart,
    loaded: &mut LoadedPages,
    field: &Field,
    detail: ZoneDetail,
) -> Result<Option<Zones>> {
    if !has_bounds(value_type(field.data_type())) {
        return Ok(None);
    }
    let index = part.parse_index(loaded)?;
    let schema = schema_of(field);
    guard("its Parquet index", || {
        let name = schema.field(0).name();
        let stored = index.file_metadata().schema_descr();
        let converter =
            StatisticsConverter::try_new(name, &schema, stored)?.with_missing_null_counts_as_zero(false);
        match detail {
            ZoneDetail::Groups => group_zones(part, &index, &converter).map(Some),
            ZoneDetail::PagesAt(row) => page_zones(part, &index, &converter, part.group_of(row)),
        }
    })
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
        rows: part.groups.as_slice().into(),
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
