//! What the outlines of files say of a scan's filters, before any file is opened.

use std::collections::HashMap;

use arrow::array::{ArrayRef, new_null_array};
use arrow::compute::{cast, concat};
use arrow::datatypes::Field;
use datafusion::common::ScalarValue;
use datafusion::error::Result;
use datafusion::physical_expr::split_conjunction;

use super::conditions::{PhysicalRef, columns_of, truth, with_constants};
use super::cuts::{Cut, rows_between_cuts};
use super::piece::Piece;
use super::prune::Pruner;
use super::reading::Reading;
use crate::array::value_type;
use crate::file::{RowSet, Zones};
use crate::schema::same_kind;

impl Reading {
    /// The bounds that a commit has for a column of a piece's file, in the table's type.
    fn recorded_range(&self, piece: &Piece, column: usize) -> Option<[ArrayRef; 2]> {
        let field = self.schema.file_schema().fields().get(column)?;
        let to = value_type(field.data_type());
        let range = piece.file.recorded.as_ref()?.range(field.name())?;
        // A bound that the table's type cannot hold becomes NULL, which is unknown.
        let [least, greatest] =
            range.map(|bound| cast(&bound, to).ok().filter(|_| same_kind(bound.data_type(), to)));
        Some([least?, greatest?])
    }

    /// Each file as one zone of a column, whose rows are the file's position.
    fn file_zones(&self, pieces: &[&Piece], column: usize, field: &Field) -> Result<Zones> {
        let unknown = new_null_array(value_type(field.data_type()), 1);
        let ranges = Vec::from_iter(pieces.iter().map(|piece| self.recorded_range(piece, column)));
        let side = |side: usize| {
            concat(&Vec::from_iter(
                ranges.iter().map(|range| &**range.as_ref().map_or(&unknown, |own| &own[side])),
            ))
        };
        let nulls = pieces.iter().map(|piece| {
            let outline = piece.file.recorded.as_ref()?;
            let nulls = outline.nulls(field.name())?;
            (nulls == 0 || nulls == outline.rows).then_some(u64::from(nulls > 0))
        });
        Ok(Zones {
            rows: (0..pieces.len()).map(|position| position..position + 1).collect(),
            least: side(0)?,
            greatest: side(1)?,
            nulls: nulls.collect(),
            exact: false,
        })
    }

    /// Whether each of some pieces may have a row that passes the filters.
    pub(crate) fn may_pass(&self, pieces: &[&Piece]) -> Result<Vec<bool>> {
        let conditions = self.filters.iter().flat_map(split_conjunction);
        let has_bounds = pieces.iter().any(|piece| piece.file.recorded.is_some());
        let Some(pruner) = has_bounds.then(|| Pruner::new(self.schema.table_schema(), conditions)).flatten()
        else {
            return Ok(vec![true; pieces.len()]);
        };
        let mut zones = HashMap::new();
        for &column in &pruner.columns {
            if let Some(field) = self.schema.file_schema().fields().get(column) {
                zones.insert(field.name().as_str(), self.file_zones(pieces, column, field)?);
            }
        }
        let kept = pruner.keep(zones, &RowSet::from(0..pieces.len()));
        Ok((0..pieces.len()).map(|position| kept.touches(&(position..position + 1))).collect())
    }

    /// Whether every row of a piece is known to pass the filters.
    pub(crate) fn all_pass(&self, piece: &Piece) -> bool {
        let partitions = self.schema.table_partition_cols();
        let value = |name: &str| partitions.find(name).and_then(|_| piece.file.folder_value(name));
        self.filters.iter().flat_map(split_conjunction).all(|condition| {
            with_constants(condition, |column| value(column.name()))
                .is_ok_and(|own| truth(&own).or_else(|| self.holds_within_bounds(&own, piece)) == Some(true))
        })
    }

    /// Whether a condition on one column holds for all that a file's bounds allow.
    fn holds_within_bounds(&self, condition: &PhysicalRef, piece: &Piece) -> Option<bool> {
        let [column] = columns_of([condition])[..] else { return None };
        let field = self.schema.file_schema().fields().get(column)?;
        let outline = piece.file.recorded.as_ref()?;
        let nulls = outline.nulls(field.name())?;
        let bound =
            |bound: ArrayRef| ScalarValue::try_from_array(&bound, 0).ok().filter(|own| !own.is_null());
        let range = self.recorded_range(piece, column).map(|range| range.map(bound));

        // The file counts as two rows: one for all its values, which no cut may fall among, and one for its NULLs.
        let mut row_at = |cut| {
            let (value, is_after) = match cut {
                Cut::Before(value) => (value, false),
                Cut::After(value) => (value, true),
                Cut::BeforeNulls => return Some(1),
            };
            if nulls == outline.rows {
                return Some(0);
            }
            let [Some(least), Some(greatest)] = range.as_ref()? else { return None };
            let value = Some(plain(value)).filter(|value| value.data_type() == least.data_type())?;
            let is_before_cut =
                |own: &ScalarValue| Some(own.partial_cmp(&value)?.is_lt() || is_after && own == &value);
            match (is_before_cut(least)?, is_before_cut(greatest)?) {
                (false, _) => Some(0),
                (_, true) => Some(1),
                _ => None,
            }
        };
        let passing = rows_between_cuts(condition, field.name(), &mut row_at)?;
        Some((nulls == outline.rows || passing.touches(&(0..1))) && (nulls == 0 || passing.touches(&(1..2))))
    }
}

fn plain(value: ScalarValue) -> ScalarValue {
    if let ScalarValue::Dictionary(_, value) = value { *value } else { value }
}
