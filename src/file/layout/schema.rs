//! A table's schema as the footer stores it: as an Arrow IPC flatbuffer, or in a few bytes for each column
//! if it is simple. The flatbuffer would be a noticeable part of a small file.

use arrow::array::new_empty_array;
use arrow::datatypes::DataType::{self, *};
use arrow::datatypes::{Field, Schema};
use arrow::ipc::convert::{IpcSchemaEncoder, fb_to_schema};
use arrow::ipc::root_as_schema_with_opts;
use arrow::ipc::writer::DictionaryTracker;
use flatbuffers::VerifierOptions;

use super::limits::{check_columns, check_schema};
use crate::error::{Error, Result, guard};
use crate::succinct::{Fields, PutFields};

/// The types of a simple schema, each at the position of the number that stands for it.
const SIMPLE_TYPES: [DataType; 18] = [
    Boolean,
    Int8,
    Int16,
    Int32,
    Int64,
    UInt8,
    UInt16,
    UInt32,
    UInt64,
    Float32,
    Float64,
    Date32,
    Utf8,
    LargeUtf8,
    Utf8View,
    Binary,
    LargeBinary,
    BinaryView,
];

pub(crate) fn write_schema(schema: &Schema, out: &mut Vec<u8>) {
    let number = |field: &Field| {
        SIMPLE_TYPES
            .iter()
            .position(|simple| simple == field.data_type())
            .filter(|_| field.metadata().is_empty())
    };
    match schema.fields().iter().map(|field| number(field)).collect::<Option<Vec<_>>>() {
        Some(numbers) if schema.metadata().is_empty() => {
            out.put_string(&[]);
            out.put_varint(numbers.len() as u64);
            for (field, number) in schema.fields().iter().zip(numbers) {
                out.put_string(field.name().as_bytes());
                out.push(2 * number as u8 + u8::from(field.is_nullable()));
            }
        }
        _ => {
            let mut dictionaries = DictionaryTracker::new(false);
            out.put_string(
                IpcSchemaEncoder::new()
                    .with_dictionary_tracker(&mut dictionaries)
                    .schema_to_fb(schema)
                    .finished_data(),
            );
        }
    }
}

pub(crate) fn read_schema(fields: &mut Fields) -> Result<Schema> {
    let flatbuffer = fields.string()?;
    let malformed = || Error::corrupt("its schema is malformed");
    if !flatbuffer.is_empty() {
        // Parts of a flatbuffer can be shared, so a small one can describe a huge schema.
        let options = VerifierOptions {
            max_apparent_size: 8 * flatbuffer.len(),
            max_tables: flatbuffer.len(),
            ..VerifierOptions::default()
        };
        let schema = root_as_schema_with_opts(&options, &flatbuffer).map_err(|_| malformed())?;
        return guard("its schema", || {
            let schema = fb_to_schema(schema);
            check_schema(&schema)?;
            // A schema can name types that no array has, such as a map whose entries are not pairs.
            schema
                .fields()
                .iter()
                .try_for_each(|field| new_empty_array(field.data_type()).to_data().validate())?;
            Ok(schema)
        });
    }
    let mut columns = 0;
    let simple = fields.list(|fields| {
        columns += 1;
        check_columns(columns).map_err(Error::corrupt)?;
        let name = fields.string()?;
        let number = usize::from(fields.byte()?);
        let (name, data_type) =
            str::from_utf8(&name).ok().zip(SIMPLE_TYPES.get(number / 2).cloned()).ok_or_else(malformed)?;
        Ok(Field::new(name, data_type, number % 2 == 1))
    });
    Ok(Schema::new(simple?))
}

/// Checks that a schema will read back as it is.
pub(crate) fn check_storable(schema: &Schema) -> Result<()> {
    check_schema(schema)?;
    let reads_back = |schema: &Schema| {
        let mut stored = Vec::new();
        write_schema(schema, &mut stored);
        read_schema(&mut Fields::new(stored.into())).is_ok_and(|read| &read == schema)
    };
    if reads_back(schema) {
        return Ok(());
    }
    Err(match schema.fields().iter().find(|&field| !reads_back(&Schema::new([field.clone()]))) {
        Some(field) => {
            Error::limit(format_args!("column {:?}: Arrow IPC cannot describe its type", field.name()))
        }
        None => Error::limit("Arrow IPC cannot describe the schema"),
    })
}

/// The position of the one column with this name. The error lists the names that there are.
pub(crate) fn column_index(schema: &Schema, name: &str) -> Result<usize> {
    let mut found = schema.fields().iter().enumerate().filter(|(_, field)| field.name() == name);
    match (found.next(), found.next()) {
        (Some((index, _)), None) => Ok(index),
        (Some(_), Some(_)) => Err(Error::invalid(format_args!("more than one column is named {name:?}"))),
        (None, _) => {
            let names: Vec<_> = schema.fields().iter().map(|field| format!("{:?}", field.name())).collect();
            Err(Error::invalid(format_args!(
                "there is no column {name:?}; the columns are {}",
                names.join(", ")
            )))
        }
    }
}

/// A column with this name. It is found at once if it is at position `likely`, as wide tables need.
pub(crate) fn column_near<'a>(schema: &'a Schema, likely: usize, name: &str) -> Option<(usize, &'a Field)> {
    let there = schema.fields().get(likely).filter(|field| field.name() == name);
    there.map(|field| (likely, field.as_ref())).or_else(|| schema.column_with_name(name))
}
