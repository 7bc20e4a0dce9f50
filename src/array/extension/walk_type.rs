//! The extension type's name, metadata and storage type.

use std::collections::HashMap;
use std::sync::Arc;

use arrow::datatypes::{DataType, Field, FieldRef, Fields};
use arrow::error::ArrowError;
use arrow_schema::extension::ExtensionType;
use serde_json::{Value, json};

use crate::array::label::Kind;
use crate::error::{Error, ErrorKind, Place, Result};

const VERSION: u64 = 1;

/// The Arrow extension type `walkstore.walk`. Each element is one compressed walk.
///
/// [`WalkColumn`](crate::WalkColumn) builds and reads arrays of this type.
#[derive(Clone, Debug, Eq, Hash, PartialEq)]
pub struct WalkType {
    value_type: DataType,
}

impl WalkType {
    /// The type of walks over values of a string, binary, integer, boolean or dictionary type.
    pub fn new(value_type: &DataType) -> Result<Self> {
        Kind::of(value_type).map(|_| Self { value_type: value_type.clone() })
    }

    /// The type of a field of walks.
    ///
    /// Many tools drop a field's metadata but keep its type, so the storage type holds a copy to fall back on.
    pub fn of(field: &Field) -> Result<Self> {
        let metadata = match (field.extension_type_name(), field.data_type()) {
            (Some(Self::NAME), _) => Some(field.extension_type_metadata().unwrap_or_default()),
            (None, DataType::Struct(parts)) => {
                parts.first().and_then(|part| part.metadata().get(Self::NAME)).map(String::as_str)
            }
            _ => None,
        };
        let parse = || {
            let found = field.extension_type_name().map_or(field.data_type().to_string(), str::to_owned);
            let other_type = || Error::invalid(format_args!("expected {}, but found {found}", Self::NAME));
            let value_type = Self::deserialize_metadata(Some(metadata.ok_or_else(other_type)?))?;
            Ok::<_, Error>(Self::try_new(field.data_type(), value_type)?)
        };
        parse().at(|| format!("column {:?}", field.name()))
    }

    /// The type of the values in each walk.
    pub fn value_type(&self) -> &DataType {
        &self.value_type
    }

    /// A nullable field of this type.
    pub fn field(&self, name: impl Into<String>) -> Field {
        Field::new(name, DataType::Struct(self.parts()), true).with_extension_type(self.clone())
    }

    pub(super) fn parts(&self) -> Fields {
        let copy = HashMap::from([(Self::NAME.to_owned(), self.json())]);
        Fields::from(vec![
            Field::new("length", DataType::UInt64, true).with_metadata(copy),
            Field::new_dictionary("model", DataType::Int32, DataType::Binary, true),
            Field::new("index", DataType::Binary, true),
            Field::new("pages", DataType::List(Self::page_field()), true),
        ])
    }

    pub(super) fn page_field() -> FieldRef {
        Arc::new(Field::new_list_field(DataType::BinaryView, true))
    }

    fn json(&self) -> String {
        format!(r#"{{"version":{VERSION},"value_type":{}}}"#, json!(self.value_type.to_string()))
    }
}

impl ExtensionType for WalkType {
    const NAME: &'static str = "walkstore.walk";

    /// The type of the values.
    type Metadata = DataType;

    fn metadata(&self) -> &DataType {
        &self.value_type
    }

    fn serialize_metadata(&self) -> Option<String> {
        Some(self.json())
    }

    fn deserialize_metadata(metadata: Option<&str>) -> Result<DataType, ArrowError> {
        let metadata: Value = serde_json::from_str(metadata.unwrap_or_default()).unwrap_or_default();
        match (metadata["version"].as_u64(), metadata["value_type"].as_str()) {
            // The parser of types recurses, and no value type has a long name.
            (Some(VERSION), Some(value_type)) if value_type.len() <= 256 => value_type.parse(),
            (Some(newer), _) if newer > VERSION => {
                let message = format!("its walks are of version {newer}, which needs a newer walkstore");
                Err(Error::new(ErrorKind::NewerFormat, message).into())
            }
            _ => Err(Error::corrupt("its metadata is not JSON with a version and a value_type").into()),
        }
    }

    fn supports_data_type(&self, data_type: &DataType) -> Result<(), ArrowError> {
        // Parquet writers rename the items of lists, so only the names of the parts are compared.
        let same = |(own, other): (&FieldRef, &FieldRef)| {
            own.name() == other.name() && own.data_type().equals_datatype(other.data_type())
        };
        let own = self.parts();
        match data_type {
            DataType::Struct(parts) if parts.len() == own.len() && own.iter().zip(parts).all(same) => Ok(()),
            other => Err(Error::invalid(format_args!("{other} is not the storage of {}", Self::NAME)).into()),
        }
    }

    fn try_new(data_type: &DataType, value_type: DataType) -> Result<Self, ArrowError> {
        let walk_type = Self::new(&value_type)?;
        walk_type.supports_data_type(data_type).map(|()| walk_type)
    }
}
