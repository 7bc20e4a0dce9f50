//! The value of one row, and the Arrow types whose values can be states.

use std::fmt;

use arrow::datatypes::DataType;

use crate::error::{Error, Result};

/// The value that a state stands for, borrowed from its column.
///
/// ```
/// use walkstore::Label;
///
/// assert_eq!(Label::from("paid"), Label::Str("paid"));
/// assert_eq!(Label::from(None::<i32>), Label::Null);
/// ```
#[derive(Clone, Copy, Debug, Eq, Hash, PartialEq)]
#[non_exhaustive]
pub enum Label<'a> {
    /// NULL, which is a state like any other.
    Null,
    /// A value of a boolean column.
    Bool(bool),
    /// A value of an integer column of any width, signed or not.
    Int(i128),
    /// A value of a string column.
    Str(&'a str),
    /// A value of a binary column. A dictionary of other fixed-width values, such as dates, gives each
    /// as its little-endian bytes.
    Bytes(&'a [u8]),
}

impl fmt::Display for Label<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Null => f.write_str("NULL"),
            Self::Bool(value) => value.fmt(f),
            Self::Int(value) => value.fmt(f),
            Self::Str(value) => value.fmt(f),
            Self::Bytes(value) => value.iter().try_for_each(|byte| write!(f, "{byte:02x}")),
        }
    }
}

impl Label<'_> {
    /// The label as messages show it: on one line, with strings in quotes.
    pub(crate) fn quoted(&self) -> String {
        match self {
            Self::Str(text) => format!("{text:?}"),
            other => other.to_string(),
        }
    }
}

macro_rules! label_from {
    ($($variant:ident: $($source:ty),+;)+) => {$($(
        impl<'a> From<$source> for Label<'a> {
            fn from(value: $source) -> Self {
                Self::$variant(value.into())
            }
        }
    )+)+};
}

label_from! {
    Bool: bool;
    Int: i8, i16, i32, i64, u8, u16, u32, u64;
    Str: &'a str;
    Bytes: &'a [u8];
}

impl<'a, T: Into<Label<'a>>> From<Option<T>> for Label<'a> {
    fn from(value: Option<T>) -> Self {
        value.map_or(Self::Null, Into::into)
    }
}

/// The type of a column's values, looking through a dictionary.
pub(crate) fn value_type(data_type: &DataType) -> &DataType {
    match data_type {
        DataType::Dictionary(_, values) => values,
        other => other,
    }
}

/// How a column's labels are held as bytes.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub(crate) enum Kind {
    Bool,
    Int { width: usize, signed: bool },
    Fixed { width: usize },
    Str,
    Bytes,
}

impl Kind {
    /// The kind of a type that a state column can have.
    pub(crate) fn of(data_type: &DataType) -> Result<Self> {
        let is_plain_number = !data_type.is_integer() && data_type.is_primitive();
        Self::of_any_values(data_type).filter(|_| !is_plain_number).ok_or_else(|| {
            Error::invalid(format_args!(
                "a state column holds strings, binary values, integers, booleans or a dictionary, not {data_type}"
            ))
        })
    }

    /// The same, and also for floats, times and decimals. A file keeps those as states if one determines another.
    pub(crate) fn of_any_values(data_type: &DataType) -> Option<Self> {
        use DataType::*;
        let values = value_type(data_type);
        match (values, values.primitive_width()) {
            (Boolean, _) => Some(Self::Bool),
            (Utf8 | LargeUtf8 | Utf8View, _) => Some(Self::Str),
            (Binary | LargeBinary | BinaryView, _) => Some(Self::Bytes),
            (&FixedSizeBinary(width @ 1..), _) => Some(Self::Fixed { width: width as usize }),
            (_, Some(width)) if values.is_integer() => {
                Some(Self::Int { width, signed: values.is_signed_integer() })
            }
            (_, width) => Some(Self::Fixed { width: width? }),
        }
    }

    /// The bytes in each label, if all have the same.
    pub(super) fn width(self) -> Option<usize> {
        match self {
            Self::Bool => Some(1),
            Self::Int { width, .. } | Self::Fixed { width } => Some(width),
            Self::Str | Self::Bytes => None,
        }
    }

    /// The label that these bytes stand for.
    #[inline]
    pub(super) fn label(self, bytes: &[u8]) -> Label<'_> {
        match self {
            Self::Bool => Label::Bool(bytes[0] != 0),
            Self::Int { width, signed } => {
                let value = bytes.iter().rfold(0, |value, &byte| value << 8 | u64::from(byte));
                let spare = u64::BITS - 8 * width as u32;
                Label::Int(if signed { ((value << spare) as i64 >> spare).into() } else { value.into() })
            }
            Self::Str => str::from_utf8(bytes).map_or(Label::Bytes(bytes), Label::Str),
            Self::Fixed { .. } | Self::Bytes => Label::Bytes(bytes),
        }
    }

    /// The bytes of a label other than NULL, if this kind can hold it.
    pub(super) fn bytes<'a>(self, label: Label<'a>, buffer: &'a mut [u8; 16]) -> Option<&'a [u8]> {
        match (self, label) {
            (Self::Bool, Label::Bool(value)) => Some(if value { &[1] } else { &[0] }),
            (Self::Int { width, .. }, Label::Int(value)) => {
                *buffer = value.to_le_bytes();
                Some(&buffer[..width]).filter(|bytes| self.label(bytes) == label)
            }
            (Self::Fixed { width }, Label::Bytes(bytes)) if bytes.len() == width => Some(bytes),
            (Self::Str, Label::Str(text)) => Some(text.as_bytes()),
            (Self::Bytes, Label::Bytes(bytes)) => Some(bytes),
            _ => None,
        }
    }
}
