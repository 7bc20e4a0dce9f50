//! Times of any type as plain numbers, and the spans and instants that users compare them with.

use std::cmp::Ordering;
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, ArrowPrimitiveType, AsArray, PrimitiveArray, new_empty_array};
use arrow::compute::kernels::numeric::sub;
use arrow::compute::{CastOptions, cast, cast_with_options};
use arrow::datatypes::DataType::{self, *};
use arrow::datatypes::{
    Decimal128Type, Float64Type, Int64Type, IntervalMonthDayNanoType, IntervalUnit, TimeUnit,
};

use crate::error::{Error, Result};

const DAY_SECONDS: i64 = 86_400;
const SECOND_NANOS: i128 = 1_000_000_000;

fn strict_cast(array: &dyn Array, to: &DataType) -> Result<ArrayRef> {
    Ok(cast_with_options(array, to, &CastOptions { safe: false, ..CastOptions::default() })?)
}

/// From each start to each end. Integers of any width give `Int64`.
pub(super) fn durations(starts: &ArrayRef, ends: &ArrayRef) -> Result<ArrayRef> {
    if let Time32(unit) | Time64(unit) = *starts.data_type() {
        let [starts, ends] =
            [starts, ends].map(|times| strict_cast(&strict_cast(times, &Int64)?, &Duration(unit)));
        return Ok(sub(&ends?, &starts?)?);
    }
    if !starts.data_type().is_integer() {
        return Ok(sub(ends, starts)?);
    }
    let [starts, ends] = [starts, ends].map(|times| strict_cast(times, &Decimal128(20, 0)));
    strict_cast(&sub(&ends?, &starts?)?, &Int64)
}

/// The type of the durations between times of some type.
pub(super) fn duration_type(time: &DataType) -> Result<DataType> {
    Ok(durations(&new_empty_array(time), &new_empty_array(time))?.data_type().clone())
}

/// A time or a span, in the units of some column. An integer has been rounded down.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Amount {
    Integer(i128),
    Float(f64),
}

impl Amount {
    pub(super) fn to_float(self) -> f64 {
        match self {
            Self::Integer(ticks) => ticks as f64,
            Self::Float(time) => time,
        }
    }

    pub(super) fn plus(self, other: Self) -> Self {
        match (self, other) {
            (Self::Integer(one), Self::Integer(other)) => Self::Integer(one + other),
            _ => Self::Float(self.to_float() + other.to_float()),
        }
    }

    pub(super) fn total_cmp(&self, other: &Self) -> Ordering {
        match (self, other) {
            (Self::Integer(one), Self::Integer(other)) => one.cmp(other),
            _ => self.to_float().total_cmp(&other.to_float()),
        }
    }

    /// Whether it is a float, and then its bits.
    pub(crate) fn to_bytes(self) -> [u8; 17] {
        let (is_float, bits) = match self {
            Self::Integer(ticks) => (0, ticks),
            Self::Float(time) => (1, time.to_bits().into()),
        };
        let mut bytes = [is_float; 17];
        bytes[1..].copy_from_slice(&bits.to_le_bytes());
        bytes
    }

    pub(crate) fn from_bytes([is_float, bits @ ..]: [u8; 17]) -> Self {
        let bits = i128::from_le_bytes(bits);
        if is_float == 1 { Self::Float(f64::from_bits(bits as u64)) } else { Self::Integer(bits) }
    }
}

/// How many nanoseconds one unit of a type of time is.
pub(crate) fn unit_nanos(time: &DataType) -> Option<i128> {
    match time {
        Date32 => Some(i128::from(DAY_SECONDS) * SECOND_NANOS),
        Date64 => Some(1_000_000),
        Timestamp(unit, _) | Time32(unit) | Time64(unit) | Duration(unit) => Some(match unit {
            TimeUnit::Second => SECOND_NANOS,
            TimeUnit::Millisecond => 1_000_000,
            TimeUnit::Microsecond => 1000,
            TimeUnit::Nanosecond => 1,
        }),
        _ => None,
    }
}

fn scale(number: &DataType) -> i8 {
    match *number {
        Decimal32(_, scale) | Decimal64(_, scale) | Decimal128(_, scale) | Decimal256(_, scale) => scale,
        _ => 0,
    }
}

/// The nanoseconds in one value of a type of time.
fn nanos(value: &ArrayRef) -> Result<Option<i128>> {
    let count = |unit| Ok(i128::from(Int64Type::read(value)?.value(0)) * unit);
    unit_nanos(value.data_type()).map(count).transpose()
}

/// One number in the units of a numeric column.
fn number(value: &ArrayRef, time: &DataType) -> Result<Amount> {
    if time.is_floating() {
        return Ok(Amount::Float(strict_cast(value, &Float64)?.as_primitive::<Float64Type>().value(0)));
    }
    // The digits of a float are those that were typed. Nine more than the column's settle how it rounds.
    let exact = if value.data_type().is_floating() { cast(value, &Utf8)? } else { Arc::clone(value) };
    let fine = strict_cast(&exact, &Decimal256(76, scale(time) + 9))
        .or_else(|_| strict_cast(value, &Decimal256(76, scale(time) + 9)))?;
    let fine = fine.as_primitive::<arrow::datatypes::Decimal256Type>().value(0);
    let beyond = if fine.is_negative() { i128::MIN } else { i128::MAX };
    Ok(Amount::Integer(fine.to_i128().map_or(beyond, |fine| fine.div_euclid(SECOND_NANOS))))
}

/// An interval or a number, as a span between times of some type.
pub(crate) fn span(value: &ArrayRef, time: &DataType) -> Result<Amount> {
    let amount = match (unit_nanos(time), value.data_type()) {
        (None, given) if given.is_numeric() => number(value, time)?,
        (Some(unit), Duration(_)) => Amount::Integer(nanos(value)?.unwrap_or_default().div_euclid(unit)),
        (Some(unit), Interval(_) | Utf8 | Utf8View) => {
            let parts = strict_cast(value, &Interval(IntervalUnit::MonthDayNano))?;
            let parts = parts.as_primitive::<IntervalMonthDayNanoType>().value(0);
            if parts.months != 0 {
                return Err(Error::invalid("months and years differ in length; give the interval in days"));
            }
            let days = i128::from(parts.days) * i128::from(DAY_SECONDS) * SECOND_NANOS;
            Amount::Integer((days + i128::from(parts.nanoseconds)).div_euclid(unit))
        }
        (unit, given) => {
            let wanted = if unit.is_some() { "an interval" } else { "a number" };
            return Err(Error::invalid(format_args!(
                "the time is {time}, so it must be {wanted}, not {given}"
            )));
        }
    };
    match amount {
        Amount::Integer(0..) | Amount::Float(0.0..) => Ok(amount),
        _ => Err(Error::invalid("it must be zero or more")),
    }
}

/// A value as a time of some type. One without a zone is read in the column's.
pub(crate) fn instant(value: &ArrayRef, time: &DataType) -> Result<Amount> {
    let given = value.data_type();
    let Some(unit) = unit_nanos(time) else {
        return match given.is_numeric() || given.is_string() {
            true => number(value, time),
            false => {
                Err(Error::invalid(format_args!("the time is {time}, so it must be a number, not {given}")))
            }
        };
    };
    if given.is_numeric() {
        return Err(Error::invalid(format_args!("the time is {time}, so it must be a time, not {given}")));
    }
    let finest = |unit| match time {
        Timestamp(_, zone) => Timestamp(unit, zone.clone()),
        Date32 | Date64 => Timestamp(unit, None),
        Time32(_) | Time64(_) => Time64(unit),
        _ => Duration(unit),
    };
    // Nanoseconds reach only from 1677 to 2262.
    let fine = strict_cast(value, &finest(TimeUnit::Nanosecond))
        .or_else(|_| strict_cast(value, &finest(TimeUnit::Microsecond)))?;
    Ok(Amount::Integer(nanos(&fine)?.unwrap_or_default().div_euclid(unit)))
}

/// The numbers that times of some types are computed with.
pub(super) trait Ticks: ArrowPrimitiveType<Native: PartialOrd> + Sized {
    /// What many spans add up in.
    type Sum: Copy + Default + Send;

    fn read(times: &ArrayRef) -> Result<PrimitiveArray<Self>>;

    /// Undoes [`Self::read`]. It also turns spans into their durations, once they are in the durations' unit.
    fn write(ticks: PrimitiveArray<Self>, to: &DataType) -> Result<ArrayRef>;

    /// The greatest that is at most this, if there is one.
    fn floor(amount: Amount) -> Option<Self::Native>;

    /// The span from an earlier time to a later one, unless it is too long.
    fn between(earlier: Self::Native, later: Self::Native) -> Option<Self::Native>;

    fn add(sum: &mut Self::Sum, span: Self::Native);

    fn sum_to_amount(sum: Self::Sum) -> Amount;

    fn to_amount(ticks: Self::Native) -> Amount;
}

impl Ticks for Int64Type {
    /// The latest spans, and all before them. Adding to 128 bits in memory takes several times as long.
    type Sum = (i64, i128);

    fn read(times: &ArrayRef) -> Result<PrimitiveArray<Self>> {
        Ok(strict_cast(times, &Int64)?.as_primitive().clone())
    }

    fn write(ticks: PrimitiveArray<Self>, to: &DataType) -> Result<ArrayRef> {
        strict_cast(&strict_cast(&ticks, if matches!(to, Date32 | Time32(_)) { &Int32 } else { &Int64 })?, to)
    }

    fn floor(amount: Amount) -> Option<i64> {
        Decimal128Type::floor(amount).and_then(|wide| wide.min(i64::MAX.into()).try_into().ok())
    }

    #[inline]
    fn between(earlier: i64, later: i64) -> Option<i64> {
        later.checked_sub(earlier)
    }

    #[inline]
    fn add((latest, earlier): &mut (i64, i128), span: i64) {
        match latest.checked_add(span) {
            Some(sum) => *latest = sum,
            None => *earlier += i128::from(std::mem::replace(latest, span)),
        }
    }

    fn sum_to_amount((latest, earlier): (i64, i128)) -> Amount {
        Amount::Integer(earlier + i128::from(latest))
    }

    fn to_amount(ticks: i64) -> Amount {
        Amount::Integer(ticks.into())
    }
}

impl Ticks for Decimal128Type {
    /// Only a mean is made of it.
    type Sum = f64;

    fn read(times: &ArrayRef) -> Result<PrimitiveArray<Self>> {
        Ok(strict_cast(times, &Decimal128(38, scale(times.data_type())))?.as_primitive().clone())
    }

    fn write(ticks: PrimitiveArray<Self>, to: &DataType) -> Result<ArrayRef> {
        strict_cast(&ticks.with_precision_and_scale(38, scale(to))?, to)
    }

    fn floor(amount: Amount) -> Option<i128> {
        if let Amount::Integer(ticks) = amount { Some(ticks) } else { None }
    }

    fn between(earlier: i128, later: i128) -> Option<i128> {
        later.checked_sub(earlier)
    }

    fn add(sum: &mut f64, span: i128) {
        *sum += span as f64;
    }

    fn sum_to_amount(sum: f64) -> Amount {
        Amount::Float(sum)
    }

    fn to_amount(ticks: i128) -> Amount {
        Amount::Integer(ticks)
    }
}

impl Ticks for Float64Type {
    type Sum = f64;

    fn read(times: &ArrayRef) -> Result<PrimitiveArray<Self>> {
        Ok(strict_cast(times, &Float64)?.as_primitive().clone())
    }

    fn write(ticks: PrimitiveArray<Self>, to: &DataType) -> Result<ArrayRef> {
        strict_cast(&ticks, to)
    }

    fn floor(amount: Amount) -> Option<f64> {
        if let Amount::Float(time) = amount { Some(time) } else { None }
    }

    fn between(earlier: f64, later: f64) -> Option<f64> {
        Some(later - earlier)
    }

    fn add(sum: &mut f64, span: f64) {
        *sum += span;
    }

    fn sum_to_amount(sum: f64) -> Amount {
        Amount::Float(sum)
    }

    fn to_amount(time: f64) -> Amount {
        Amount::Float(time)
    }
}

/// How many units of its durations one tick of a type of time is.
pub(super) fn duration_units(time: &DataType) -> i64 {
    if time == &Date32 { DAY_SECONDS } else { 1 }
}

/// How many ticks of a numeric type of time make 1.
pub(super) fn ticks_in_one(time: &DataType) -> f64 {
    10f64.powi(scale(time).into())
}

/// `with_ticks!(time, T => expression)` evaluates the expression with `T` as the [`Ticks`] of an optional type.
macro_rules! with_ticks {
    ($time:expr, $ticks:ident => $body:expr) => {{
        use arrow::datatypes::{DataType, Decimal128Type, Float64Type, Int64Type};
        match $time {
            Some(time) if time.is_floating() => {
                type $ticks = Float64Type;
                $body
            }
            Some(time) if time.is_decimal() || time == &DataType::UInt64 => {
                type $ticks = Decimal128Type;
                $body
            }
            _ => {
                type $ticks = Int64Type;
                $body
            }
        }
    }};
}
pub(super) use with_ticks;
