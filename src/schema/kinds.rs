//! What types have in common, and which of them hold the values of others.

use arrow::datatypes::DataType::{self, *};
use arrow::datatypes::{DECIMAL128_MAX_PRECISION, DECIMAL256_MAX_PRECISION, FieldRef, Fields};

use crate::array::value_type;

/// What the forms of one type have in common: its values, with every string and binary type as its view.
pub(crate) fn essence(data_type: &DataType) -> &DataType {
    match value_type(data_type) {
        Utf8 | LargeUtf8 => &Utf8View,
        Binary | LargeBinary => &BinaryView,
        other => other,
    }
}

/// How a type holds others.
pub(super) enum Nesting<'a> {
    List(&'a FieldRef),
    Struct(&'a Fields),
    /// Its keys and its values, whose names say nothing.
    Map(&'a Fields),
    None,
}

pub(super) fn nesting(data_type: &DataType) -> Nesting<'_> {
    match value_type(data_type) {
        List(item) | LargeList(item) | ListView(item) | LargeListView(item) | FixedSizeList(item, _) => {
            Nesting::List(item)
        }
        Struct(fields) => Nesting::Struct(fields),
        Map(entries, _) => match entries.data_type() {
            Struct(pair) => Nesting::Map(pair),
            _ => Nesting::None,
        },
        _ => Nesting::None,
    }
}

/// Whether a value of one type may become one of another, provided that it stays exact. Between types that
/// are not nested, such a change never reverses the order of two values.
pub(crate) fn same_kind(from: &DataType, to: &DataType) -> bool {
    let fits = |from: &FieldRef, to: &FieldRef| same_kind(from.data_type(), to.data_type());
    match (nesting(from), nesting(to)) {
        (Nesting::List(from), Nesting::List(to)) => fits(from, to),
        (Nesting::Map(from), Nesting::Map(to)) => from.iter().zip(to).all(|(from, to)| fits(from, to)),
        (Nesting::Struct(from), Nesting::Struct(to)) if from != to => {
            from.iter().all(|from| to.find(from.name()).is_some_and(|(_, to)| fits(from, to)))
        }
        _ => from.is_null() || essence(from) == essence(to) || wider(from, to).is_some(),
    }
}

/// Whether every value of one type, which is not nested, is also a value of another.
#[cfg(feature = "datafusion")]
pub(crate) fn always_fits(from: &DataType, to: &DataType) -> bool {
    let (from, to) = (essence(from), essence(to));
    let bits = |number: &DataType| 8 * number.primitive_width().unwrap_or(0);
    match to {
        _ if from == to || from.is_null() => true,
        _ if from.is_integer() && to.is_integer() => {
            bits(from) < bits(to) && (from.is_unsigned_integer() || to.is_signed_integer())
        }
        // A float's significand has more than half its bits.
        _ if to.is_floating() => (from.is_integer() || from.is_floating()) && bits(from) < bits(to),
        _ if to.is_decimal() => {
            digits(from).zip(digits(to)).is_some_and(|(from, to)| from[0] <= to[0] && from[1] <= to[1])
        }
        _ => false,
    }
}

/// The scale of an integer or a decimal, if a cast drops its last digits.
#[cfg(feature = "datafusion")]
pub(crate) fn scale_if_cut(from: &DataType, to: &DataType) -> Option<i8> {
    let [_, before] = digits(essence(from))?;
    let [_, after] = digits(essence(to))?;
    i8::try_from(before).ok().filter(|_| after < before)
}

/// Whether a cast takes times without a zone for those of a zone other than UTC.
#[cfg(feature = "datafusion")]
pub(crate) fn shifts_times(from: &DataType, to: &DataType) -> bool {
    matches!((essence(from), essence(to)), (Timestamp(_, None), Timestamp(_, Some(zone))) if !["UTC", "+00:00"].contains(&&**zone))
}

/// The most digits that an integer or a decimal has before its point, and after it.
pub(super) fn digits(number: &DataType) -> Option<[i16; 2]> {
    match *number {
        Int8 | UInt8 => Some([3, 0]),
        Int16 | UInt16 => Some([5, 0]),
        Int32 | UInt32 => Some([10, 0]),
        Int64 => Some([19, 0]),
        UInt64 => Some([20, 0]),
        Decimal32(all, after) | Decimal64(all, after) | Decimal128(all, after) | Decimal256(all, after) => {
            Some([i16::from(all) - i16::from(after), after.into()])
        }
        _ => None,
    }
}

/// The type for the values of two different types of one kind, which are not nested. Where no type holds all
/// that both could, as for `Int64` and `Float64`, it is the one that holds the most.
pub(super) fn wider(a: &DataType, b: &DataType) -> Option<DataType> {
    match (essence(a), essence(b)) {
        (a, b) if a.is_integer() && b.is_integer() => {
            let is_unsigned = a.is_unsigned_integer() && b.is_unsigned_integer() || [a, b].contains(&&UInt64);
            Some(if is_unsigned { UInt64 } else { Int64 })
        }
        (a, b) if a.is_numeric() && b.is_numeric() => {
            Some(digits(a).zip(digits(b)).map_or(Float64, |(a, b)| decimal(a[0].max(b[0]), a[1].max(b[1]))))
        }
        // A time without a zone names no instant, so it is of another kind than one with a zone.
        (Timestamp(a, zone), Timestamp(b, other)) if zone.is_some() == other.is_some() => {
            Some(Timestamp(*a.max(b), zone.clone()))
        }
        (Date32 | Date64, Date32 | Date64) => Some(Date64),
        (Date32 | Date64, stamp @ Timestamp(_, None)) | (stamp @ Timestamp(_, None), Date32 | Date64) => {
            Some(stamp.clone())
        }
        (first @ (Time32(a) | Time64(a)), second @ (Time32(b) | Time64(b)))
        | (first @ Duration(a), second @ Duration(b)) => Some(if a < b { second } else { first }.clone()),
        (BinaryView | FixedSizeBinary(_), BinaryView | FixedSizeBinary(_)) => Some(Binary),
        _ => None,
    }
}

fn decimal(before: i16, after: i16) -> DataType {
    let precision = (before + after).clamp(1, DECIMAL256_MAX_PRECISION.into()) as u8;
    (if precision <= DECIMAL128_MAX_PRECISION { Decimal128 } else { Decimal256 })(precision, after as i8)
}
