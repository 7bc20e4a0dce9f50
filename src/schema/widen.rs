//! The types that a column can grow to without loss.

use arrow::datatypes::DataType::{self, *};

use super::kinds::{Nesting, always_fits, essence, nesting, wider};

/// Holds every 64-bit integer, and as many digits after the point as are left.
pub(crate) const EXACT_NUMBERS: DataType = Decimal128(38, 18);

/// Whether every value of one type, nested or not, can be read as another.
pub(crate) fn always_converts(from: &DataType, to: &DataType) -> bool {
    match (nesting(from), nesting(to)) {
        _ if always_fits(from, to) => true,
        // A time can lie beyond the calendar, and JSON has only text for keys.
        _ if essence(to).is_string() => !essence(from).is_temporal() && !essence(from).is_nested(),
        (Nesting::List(from), Nesting::List(to)) => always_converts(from.data_type(), to.data_type()),
        (Nesting::Map(from), Nesting::Map(to)) => {
            from.iter().zip(to).all(|(from, to)| always_converts(from.data_type(), to.data_type()))
        }
        (Nesting::Struct(from), Nesting::Struct(to)) => from.iter().all(|from| {
            to.find(from.name()).is_some_and(|(_, to)| always_converts(from.data_type(), to.data_type()))
        }),
        _ => false,
    }
}

/// The type for a column that has values of both these types, which do not nest alike. Text holds anything.
///
/// Where no type of their kind holds all that both could, as for `Int64` and `Float64`, their values must be checked.
pub(crate) fn covering(known: &DataType, new: &DataType) -> Option<DataType> {
    let are_integers = essence(known).is_integer() && essence(new).is_integer();
    Some(match wider(known, new) {
        _ if always_converts(new, known) || essence(known).is_string() => known.clone(),
        _ if always_fits(known, new) => new.clone(),
        Some(UInt64) if are_integers => Decimal128(20, 0),
        Some(wider) => wider,
        None => Utf8,
    })
}
