//! The types in which Parquet holds values so that other readers know them.

use std::sync::Arc;

use arrow::datatypes::DataType::{self, *};
use arrow::datatypes::{Field, FieldRef, Fields, IntervalUnit, Schema, TimeUnit};
use parquet::arrow::ArrowSchemaConverter;
use parquet::basic::{LogicalType, Type as Physical};
use parquet::schema::types::{SchemaDescriptor, Type, TypePtr};

use crate::error::{Error, Place, Result};
use crate::file::limits::inner_types;

/// The names of Arrow's extension types that Parquet has too.
pub(crate) const UUID: &str = "arrow.uuid";
pub(crate) const JSON: &str = "arrow.json";

/// The field with each of its leaves changed, in the order of Parquet's columns.
pub(crate) fn map_leaves(field: &FieldRef, change: &mut dyn FnMut(&Field) -> Field) -> FieldRef {
    let data_type = match field.data_type() {
        Struct(fields) => Struct(fields.iter().map(|field| map_leaves(field, change)).collect()),
        List(item) => List(map_leaves(item, change)),
        LargeList(item) => LargeList(map_leaves(item, change)),
        ListView(item) => ListView(map_leaves(item, change)),
        LargeListView(item) => LargeListView(map_leaves(item, change)),
        FixedSizeList(item, len) => FixedSizeList(map_leaves(item, change), *len),
        Map(entries, is_sorted) => Map(map_leaves(entries, change), *is_sorted),
        _ => return Arc::new(change(field)),
    };
    Arc::new(Field::clone(field).with_data_type(data_type))
}

pub(crate) fn leaves(field: &FieldRef) -> Vec<Field> {
    let mut leaves = Vec::new();
    map_leaves(field, &mut |leaf| {
        leaves.push(leaf.clone());
        leaf.clone()
    });
    leaves
}

/// What Parquet cannot hold of a type, at any depth.
fn obstacle(data_type: &DataType) -> Option<&'static str> {
    match data_type {
        Union(..) => Some("a union"),
        Struct(fields) if fields.is_empty() => Some("a struct with no fields"),
        FixedSizeBinary(0) => Some("binary values of no bytes"),
        Decimal32(_, ..0) | Decimal64(_, ..0) | Decimal128(_, ..0) | Decimal256(_, ..0) => {
            Some("a decimal of negative scale")
        }
        Interval(IntervalUnit::MonthDayNano) => Some("an interval of nanoseconds"),
        _ => inner_types(data_type).into_iter().find_map(obstacle),
    }
}

fn storable_type(data_type: &DataType) -> DataType {
    match data_type {
        // The parquet crate writes these as bare integers.
        Timestamp(TimeUnit::Second, zone) => Timestamp(TimeUnit::Millisecond, zone.clone()),
        Time32(TimeUnit::Second) => Time32(TimeUnit::Millisecond),
        Date64 => Date32,
        Dictionary(key, values) => match &**values {
            Utf8View => Dictionary(key.clone(), Utf8.into()),
            BinaryView => Dictionary(key.clone(), Binary.into()),
            Utf8 | LargeUtf8 | Binary | LargeBinary => data_type.clone(),
            number if number.is_integer() || matches!(number, Float32 | Float64) => data_type.clone(),
            // It garbles some of the rest, and no reader gives any of them back as a dictionary.
            other => storable(&Arc::new(Field::new("", other.clone(), true))).data_type().clone(),
        },
        other => other.clone(),
    }
}

fn storable(field: &FieldRef) -> FieldRef {
    map_leaves(field, &mut |leaf| leaf.clone().with_data_type(storable_type(leaf.data_type())))
}

/// The schema to write these columns with.
pub(super) fn storable_schema(schema: &Schema) -> Result<Schema> {
    let field = |field: &FieldRef| match obstacle(field.data_type()) {
        Some(what) => Err(Error::invalid(format_args!("Parquet cannot hold {what}; write .arrow instead")))
            .at(|| format!("column {:?}", field.name())),
        None => Ok(storable(field)),
    };
    let fields = schema.fields().iter().map(field).collect::<Result<Fields>>()?;
    Ok(Schema::new_with_metadata(fields, schema.metadata().clone()))
}

/// The schema to record for some columns that are written with a storable one. Readers give a `Date64` its type back.
pub(super) fn recorded_schema(schema: &Schema) -> Schema {
    let mut recorded = |leaf: &Field| match leaf.data_type() {
        Date64 => leaf.clone(),
        Dictionary(_, values) if **values == Date64 => leaf.clone().with_data_type(Date64),
        other => leaf.clone().with_data_type(storable_type(other)),
    };
    let fields: Fields = schema.fields().iter().map(|field| map_leaves(field, &mut recorded)).collect();
    Schema::new_with_metadata(fields, schema.metadata().clone())
}

/// The Parquet type of a leaf, if the parquet crate would leave it out.
pub(super) fn logical_type(leaf: &Field) -> Option<LogicalType> {
    match (leaf.extension_type_name()?, leaf.data_type()) {
        (UUID, FixedSizeBinary(16)) => Some(LogicalType::Uuid),
        (JSON, text) if text.is_string() => Some(LogicalType::Json),
        _ => None,
    }
}

/// The Parquet schema of a storable one.
pub(super) fn parquet_schema(
    schema: &Schema,
    converter: ArrowSchemaConverter<'_>,
) -> Result<SchemaDescriptor> {
    fn annotated(node: &TypePtr, leaves: &mut dyn Iterator<Item = Field>) -> Result<TypePtr> {
        let info = node.get_basic_info();
        let id = info.has_id().then(|| info.id());
        if node.is_group() {
            let fields =
                node.get_fields().iter().map(|field| annotated(field, leaves)).collect::<Result<_>>()?;
            return Ok(Arc::new(Type::GroupType { basic_info: info.clone(), fields }));
        }
        let Some(logical) = leaves.next().as_ref().and_then(logical_type) else {
            return Ok(Arc::clone(node));
        };
        let length = if node.get_physical_type() == Physical::FIXED_LEN_BYTE_ARRAY { 16 } else { -1 };
        let leaf = Type::primitive_type_builder(info.name(), node.get_physical_type()).with_length(length);
        Ok(Arc::new(
            leaf.with_repetition(info.repetition()).with_id(id).with_logical_type(Some(logical)).build()?,
        ))
    }
    let root = converter.convert(schema)?.root_schema_ptr();
    Ok(SchemaDescriptor::new(annotated(&root, &mut schema.fields().iter().flat_map(leaves))?))
}
