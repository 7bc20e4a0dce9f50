//! Builds arrays from JSON values.

use std::collections::HashMap;
use std::sync::Arc;

use arrow::array::{ArrayRef, ListArray, NullBufferBuilder, StringBuilder, StructArray};
use arrow::buffer::OffsetBuffer;
use arrow::datatypes::{DataType, Field, Fields};
use foldhash::fast::RandomState;

use super::value::{JsonKind, JsonMembers, JsonValue};
use crate::error::Result;
use crate::import::changed;
use crate::import::text::TextType;
use crate::schema::essence;

/// How to read the values at one place of the objects.
#[derive(Clone)]
pub(super) enum JsonPlan {
    Scalar(TextType),
    /// As the JSON that they were written in.
    Json,
    List(Box<JsonPlan>),
    Struct(Vec<(String, JsonPlan)>),
}

pub(super) fn fields_of(plans: &[(String, JsonPlan)]) -> Fields {
    plans.iter().map(|(key, plan)| Field::new(key, plan.data_type(), true)).collect()
}

impl JsonPlan {
    fn data_type(&self) -> DataType {
        match self {
            Self::Scalar(text_type) => text_type.data_type(),
            Self::Json => DataType::Utf8,
            Self::List(items) => DataType::new_list(items.data_type(), true),
            Self::Struct(fields) => DataType::Struct(fields_of(fields)),
        }
    }

    /// Has it give text wherever this type has text.
    pub(super) fn keep_text(&mut self, target: &DataType) {
        match (&mut *self, essence(target)) {
            (Self::Scalar(text_type), DataType::Utf8View) => *text_type = TextType::AsTyped,
            (_, DataType::Utf8View) => *self = Self::Json,
            (Self::List(items), DataType::List(target) | DataType::LargeList(target)) => {
                items.keep_text(target.data_type())
            }
            (Self::Struct(fields), DataType::Struct(targets)) => keep_text(fields, targets),
            _ => {}
        }
    }
}

pub(super) fn keep_text(fields: &mut [(String, JsonPlan)], targets: &Fields) {
    let targets: HashMap<_, _> = targets.iter().map(|target| (target.name(), target.data_type())).collect();
    for (key, plan) in fields {
        targets.get(key).into_iter().for_each(|target| plan.keep_text(target));
    }
}

enum JsonBuilder {
    Scalar(StringBuilder, TextType),
    Json(StringBuilder),
    List(Box<JsonBuilder>, Vec<usize>, NullBufferBuilder),
    Struct(ObjectBuilder, NullBufferBuilder),
}

/// The fields of some objects.
pub(super) struct ObjectBuilder {
    fields: Fields,
    columns: Vec<JsonBuilder>,
    positions: HashMap<String, usize, RandomState>,
}

impl ObjectBuilder {
    pub(super) fn new(plans: &[(String, JsonPlan)]) -> Self {
        Self {
            fields: fields_of(plans),
            columns: plans.iter().map(|(_, plan)| JsonBuilder::new(plan)).collect(),
            positions: plans.iter().map(|(key, _)| key.clone()).zip(0..).collect(),
        }
    }

    /// Adds an object, in which these texts are NULL.
    pub(super) fn push(&mut self, members: &JsonMembers<'_>, nulls: &[String]) -> Result<()> {
        let mut values = vec![None; self.columns.len()];
        for (key, value) in members {
            values[*self.positions.get(&**key).ok_or_else(changed)?] =
                Some(value).filter(|value| !value.is_one_of(nulls));
        }
        self.columns.iter_mut().zip(values).try_for_each(|(column, value)| column.push(value))
    }

    pub(super) fn finish(&mut self) -> Result<Vec<ArrayRef>> {
        self.columns.iter_mut().map(JsonBuilder::finish).collect()
    }
}

impl JsonBuilder {
    fn new(plan: &JsonPlan) -> Self {
        match plan {
            JsonPlan::Scalar(text_type) => {
                Self::Scalar(StringBuilder::with_capacity(0, 0), text_type.clone())
            }
            JsonPlan::Json => Self::Json(StringBuilder::with_capacity(0, 0)),
            JsonPlan::List(items) => {
                Self::List(Self::new(items).into(), Vec::new(), NullBufferBuilder::new(0))
            }
            JsonPlan::Struct(fields) => Self::Struct(ObjectBuilder::new(fields), NullBufferBuilder::new(0)),
        }
    }

    fn push(&mut self, value: Option<&JsonValue<'_>>) -> Result<()> {
        let value = value.filter(|value| !matches!(value.kind, JsonKind::Null));
        match (self, value.map(|value| &value.kind)) {
            (Self::Scalar(texts, _), _) => {
                texts.append_option(value.map(|value| value.scalar().ok_or_else(changed)).transpose()?)
            }
            (Self::Json(texts), _) => texts.append_option(value.map(|value| value.text)),
            (Self::List(column, lengths, nulls), Some(JsonKind::List(items))) => {
                items.iter().try_for_each(|item| column.push(Some(item)))?;
                lengths.push(items.len());
                nulls.append_non_null();
            }
            (Self::List(_, lengths, nulls), None) => {
                lengths.push(0);
                nulls.append_null();
            }
            (Self::Struct(columns, nulls), Some(JsonKind::Object(members))) => {
                columns.push(members, &[])?;
                nulls.append_non_null();
            }
            (Self::Struct(columns, nulls), None) => {
                columns.push(&Vec::new(), &[])?;
                nulls.append_null();
            }
            _ => return Err(changed()),
        }
        Ok(())
    }

    fn finish(&mut self) -> Result<ArrayRef> {
        Ok(match self {
            Self::Scalar(texts, text_type) => text_type.parse(texts.finish())?,
            Self::Json(texts) => Arc::new(texts.finish()),
            Self::List(column, lengths, nulls) => {
                let items = column.finish()?;
                let offsets = OffsetBuffer::from_lengths(lengths.drain(..));
                let field = Arc::new(Field::new_list_field(items.data_type().clone(), true));
                Arc::new(ListArray::try_new(field, offsets, items, nulls.finish())?)
            }
            Self::Struct(columns, nulls) => {
                let len = nulls.len();
                let arrays = columns.finish()?;
                Arc::new(StructArray::try_new_with_length(
                    columns.fields.clone(),
                    arrays,
                    nulls.finish(),
                    len,
                )?)
            }
        })
    }
}
