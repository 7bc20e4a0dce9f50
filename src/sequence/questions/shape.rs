//! What every question is given, and what it must do.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, LargeListArray, ListArray, UInt16Array, UInt32Array};
use arrow::buffer::OffsetBuffer;
use arrow::compute::{cast, take};
use arrow::datatypes::{DataType, FieldRef, UInt16Type};
use arrow::util::display::{ArrayFormatter, FormatOptions};

use crate::code::Key;
use crate::error::{Error, Result};
use crate::sequence::rows::Rows;

/// The columns of the table that a question is asked of. None is a dictionary.
#[derive(Clone, Debug)]
pub(crate) struct Shape {
    pub(crate) state: DataType,
    pub(crate) by: Option<FieldRef>,
    pub(crate) time: Option<FieldRef>,
}

impl Shape {
    pub(super) fn time_type(&self) -> Option<&DataType> {
        self.time.as_ref().map(|time| time.data_type())
    }
}

/// Which columns of a question's answer are wanted, by name. The entity's is called [`ENTITY`].
#[derive(Clone, Debug)]
pub(crate) struct Wanted(pub(super) Vec<&'static str>);

pub(super) const ENTITY: &str = "by";

impl Wanted {
    pub(super) fn any(&self, names: &[&str]) -> bool {
        names.iter().any(|name| self.0.contains(name))
    }

    /// The answer of `rows` rows whose columns `column` makes, for those that are wanted.
    pub(super) fn answer(
        &self,
        rows: usize,
        column: impl Fn(&str) -> Result<ArrayRef>,
    ) -> Result<Option<Answer>> {
        let columns = || self.0.iter().map(|name| column(name)).collect::<Result<_>>();
        (rows > 0).then(|| Ok(Answer { rows, columns: columns()? })).transpose()
    }
}

/// Some rows of an answer, or of a partial one.
pub(super) struct Answer {
    pub(super) rows: usize,
    pub(super) columns: Vec<ArrayRef>,
}

/// The labels that keys stand for. More may follow.
pub(super) struct States {
    pub(super) values: ArrayRef,
    /// As [`label_texts`] gives them.
    pub(super) texts: Vec<Option<String>>,
}

impl States {
    pub(super) fn of(&self, keys: impl IntoIterator<Item = Key>) -> Result<ArrayRef> {
        Ok(take(&self.values, &UInt16Array::from_iter_values(keys), None)?)
    }
}

/// The text by which a question names each label. Bytes that are not UTF-8 go by their hexadecimal digits.
pub(crate) fn label_texts(labels: &ArrayRef) -> Result<Vec<Option<String>>> {
    let bytes = labels.data_type().is_binary().then(|| cast(labels, &DataType::LargeBinary)).transpose()?;
    let (shown, nulls) = (ArrayFormatter::try_new(labels, &FormatOptions::new())?, labels.logical_nulls());
    let text = |row| {
        let plain = bytes.as_ref().and_then(|bytes| str::from_utf8(bytes.as_binary::<i64>().value(row)).ok());
        plain.map_or_else(|| shown.value(row).to_string(), str::to_owned)
    };
    Ok((0..labels.len())
        .map(|row| nulls.as_ref().is_none_or(|nulls| nulls.is_valid(row)).then(|| text(row)))
        .collect())
}

/// The columns of [`Rows`] are the keys, then the times if they are read, and last any row numbers.
impl Rows {
    pub(super) fn keys(&self) -> &[Key] {
        self.columns[0].as_primitive::<UInt16Type>().values()
    }

    pub(super) fn times(&self) -> &ArrayRef {
        &self.columns[1]
    }
}

pub(super) fn pick(values: &ArrayRef, positions: impl IntoIterator<Item = usize>) -> Result<ArrayRef> {
    Ok(take(values, &UInt32Array::from_iter_values(positions.into_iter().map(|at| at as u32)), None)?)
}

pub(super) fn list_of(item: &DataType) -> DataType {
    DataType::new_list(item.clone(), true)
}

/// The items as lists of these lengths.
pub(super) fn lists(items: ArrayRef, lengths: impl IntoIterator<Item = usize>) -> Result<ArrayRef> {
    let (item, offsets) = (
        arrow::datatypes::Field::new_list_field(items.data_type().clone(), true),
        OffsetBuffer::from_lengths(lengths),
    );
    let large = LargeListArray::try_new(Arc::new(item), offsets, items, None)?;
    let too_long = |_| Error::limit(format_args!("a list has at most {} items", i32::MAX));
    let lists = cast(&large, &list_of(&large.value_type())).map_err(too_long)?;
    Ok(Arc::new(ListArray::clone(lists.as_list())))
}

/// Answers a question for some entities.
pub(super) trait Answerer: Send {
    /// Reads the next rows. If it `goes_on`, their first entity is the last of the rows before.
    fn read(&mut self, rows: &Rows, goes_on: bool, states: &States) -> Result<Option<Answer>>;

    /// What is left once all rows have been read.
    fn finish(&mut self, states: &States) -> Result<Vec<Answer>>;
}

/// What one entity comes to, for a question that has one row or none for each.
pub(super) struct Held<T> {
    /// The last entity so far, which may go on.
    last: Option<ArrayRef>,
    pub(super) open: T,
}

impl<T> Held<T> {
    pub(super) fn new(open: T) -> Self {
        Self { last: None, open }
    }

    /// Has `read` take in each piece, and `close` end each entity and say whether it gave a row. Returns the
    /// entities that did. The last one stays open.
    pub(super) fn read(
        &mut self,
        rows: &Rows,
        goes_on: bool,
        mut read: impl FnMut(&mut T, std::ops::Range<usize>),
        mut close: impl FnMut(&mut T) -> bool,
    ) -> Result<ArrayRef> {
        let before = self.last.replace(rows.last_entity()).filter(|_| !goes_on && close(&mut self.open));
        let mut closed = Vec::new();
        for (piece, span) in rows.spans().enumerate() {
            read(&mut self.open, span);
            if piece + 1 < rows.ends.len() && close(&mut self.open) {
                closed.push(piece);
            }
        }
        let closed = pick(&rows.entities, closed)?;
        Ok(before.map_or(Ok(Arc::clone(&closed)), |before| arrow::compute::concat(&[&before, &closed]))?)
    }

    /// Ends the last entity, and returns it if it gave a row.
    pub(super) fn finish(&mut self, close: impl FnOnce(&mut T) -> bool) -> Option<ArrayRef> {
        self.last.take().filter(|_| close(&mut self.open))
    }
}
