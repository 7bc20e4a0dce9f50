//! Walks the Thrift structures of a Parquet file before the parquet crate does.
//!
//! That crate reserves memory for some lists by their stated length, and the process aborts if there is none
//! to be had. It also reads a field as the type that it expects, whatever type the bytes name. So this walk knows
//! the same structures: bytes that pass it mean the same to both, and each list has all its items.

use bytes::Bytes;

use crate::error::{Error, Result, check};
use crate::succinct::Fields;
use ThriftShape::*;

/// What a field must be. Those of a structure are listed from field 1, and any later ones may be anything.
#[derive(Clone, Copy)]
pub(super) enum ThriftShape {
    Any,
    /// A field that no `.walk` file has.
    Never,
    Flag,
    Byte,
    Number,
    Text,
    List(&'static ThriftShape),
    Struct(&'static [ThriftShape]),
    /// A structure whose numbers the caller is shown.
    Shown(ThriftStruct, &'static [ThriftShape]),
}

#[derive(Clone, Copy)]
pub(super) enum ThriftStruct {
    SchemaElement,
    PageHeader,
    DataPageHeader,
    DictionaryPageHeader,
}

const EMPTY: ThriftShape = Struct(&[]);
const TIME: ThriftShape = Struct(&[Flag, Struct(&[EMPTY; 3])]);
const DECIMAL: ThriftShape = Struct(&[Number; 2]);
const INTEGER: ThriftShape = Struct(&[Byte, Flag]);
#[rustfmt::skip]
const LOGICAL_TYPE: ThriftShape = Struct(&[
    EMPTY, EMPTY, EMPTY, EMPTY, DECIMAL, EMPTY, TIME, TIME, Any, INTEGER, EMPTY, EMPTY, EMPTY, EMPTY, EMPTY,
    Struct(&[Byte]), Struct(&[Text]), Struct(&[Text, Number]),
]);
const SCHEMA_ELEMENT: ThriftShape = Shown(
    ThriftStruct::SchemaElement,
    &[Number, Number, Number, Text, Number, Number, Number, Number, Number, LOGICAL_TYPE],
);
const STATISTICS: ThriftShape = Struct(&[Text, Text, Number, Number, Text, Text, Flag, Flag]);
const NUMBERS: ThriftShape = List(&Number);
#[rustfmt::skip]
const COLUMN: ThriftShape = Struct(&[
    Number, NUMBERS, Any, Number, Number, Number, Number, Any, Number, Number, Number, STATISTICS,
    List(&Struct(&[Number; 3])), Number, Number, Struct(&[Number, NUMBERS, NUMBERS]), Never,
]);
const COLUMN_CHUNK: ThriftShape = Struct(&[Text, Number, COLUMN, Number, Number, Number, Number]);
const ROW_GROUP: ThriftShape = Struct(&[
    List(&COLUMN_CHUNK),
    Number,
    Number,
    List(&Struct(&[Number, Flag, Flag])),
    Number,
    Number,
    Number,
]);
pub(super) const FILE_METADATA: ThriftShape = Struct(&[
    Number,
    List(&SCHEMA_ELEMENT),
    Number,
    List(&ROW_GROUP),
    List(&Struct(&[Text; 2])),
    Text,
    List(&Struct(&[EMPTY])),
]);
pub(super) const OFFSET_INDEX: ThriftShape = Struct(&[List(&Struct(&[Number; 3])), NUMBERS]);
const DATA_PAGE: ThriftShape =
    Shown(ThriftStruct::DataPageHeader, &[Number, Number, Number, Number, STATISTICS]);
const DICTIONARY_PAGE: ThriftShape = Shown(ThriftStruct::DictionaryPageHeader, &[Number, Number, Flag]);
pub(super) const PAGE_HEADER: ThriftShape = Shown(
    ThriftStruct::PageHeader,
    &[Number, Number, Number, Number, DATA_PAGE, EMPTY, DICTIONARY_PAGE, Never],
);

/// The first numbers of a structure, by field, with 0 for any that it lacks.
pub(super) type ThriftNumbers = [i64; 6];

const MAX_DEPTH: usize = 16;

/// Walks the structure at the start of `bytes`, and returns what follows it.
pub(super) fn walk(
    bytes: Bytes,
    shape: ThriftShape,
    show: &mut dyn FnMut(ThriftStruct, ThriftNumbers) -> Result<()>,
) -> Result<Bytes> {
    let mut walker = ThriftWalker { fields: Fields::new(bytes), show };
    walker.value(STRUCT, shape, MAX_DEPTH)?;
    Ok(walker.fields.rest())
}

// The numbers of the types in Thrift's compact protocol.
const TRUE: u8 = 1;
const FALSE: u8 = 2;
const BYTE: u8 = 3;
const I16: u8 = 4;
const I64: u8 = 6;
const BINARY: u8 = 8;
const LIST: u8 = 9;
const STRUCT: u8 = 12;

struct ThriftWalker<'a> {
    fields: Fields,
    show: &'a mut dyn FnMut(ThriftStruct, ThriftNumbers) -> Result<()>,
}

impl ThriftWalker<'_> {
    /// Passes one value of the type `kind`, and returns it if it is a number.
    fn value(&mut self, kind: u8, shape: ThriftShape, depth: usize) -> Result<i64> {
        check!(depth > 0, "its structures are nested too deeply");
        match (kind, shape) {
            (I16..=I64, Number | Any) => {
                return self.fields.varint().map(|zigzag| (zigzag >> 1) as i64 ^ -((zigzag & 1) as i64));
            }
            (TRUE | FALSE, Flag | Any) => {}
            (BYTE, Byte | Any) => _ = self.fields.byte()?,
            (BINARY, Text | Any) => _ = self.fields.string()?,
            (LIST, List(item)) => self.list(*item, depth)?,
            (LIST, Any) => self.list(Any, depth)?,
            (STRUCT, Struct(shapes)) => _ = self.structure(shapes, depth)?,
            (STRUCT, Any) => _ = self.structure(&[], depth)?,
            (STRUCT, Shown(part, shapes)) => {
                let numbers = self.structure(shapes, depth)?;
                (self.show)(part, numbers)?;
            }
            _ => return Err(Error::corrupt("a field has the wrong type")),
        }
        Ok(0)
    }

    fn list(&mut self, item: ThriftShape, depth: usize) -> Result<()> {
        let header = self.fields.byte()?;
        let len = if header >> 4 == 15 { self.fields.varint()? } else { (header >> 4).into() };
        let kind = header & 15;
        // Every other item takes a byte or more, which ends a list whose length is false.
        check!(len == 0 || !matches!(kind, TRUE | FALSE), "it has a list of flags");
        (0..len).try_for_each(|_| self.value(kind, item, depth - 1).map(drop))
    }

    fn structure(&mut self, shapes: &[ThriftShape], depth: usize) -> Result<ThriftNumbers> {
        let mut numbers = ThriftNumbers::default();
        let mut field = 0;
        while let header @ 1.. = self.fields.byte()? {
            let next = match usize::from(header >> 4) {
                0 => self.value(I16, Number, depth)? as usize,
                step => field + step,
            };
            check!((field + 1..=i16::MAX as usize).contains(&next), "its fields are out of order");
            field = next;
            let number = self.value(header & 15, shapes.get(field - 1).copied().unwrap_or(Any), depth - 1)?;
            numbers.get_mut(field).into_iter().for_each(|slot| *slot = number);
        }
        Ok(numbers)
    }
}
