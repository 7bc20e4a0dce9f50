//! Plans as bytes, so that other processes can run them.
//!
//! `datafusion-proto` writes what DataFusion knows, and asks these codecs for the rest. Functions travel by
//! name. The messages are no stored format: both ends must run the same version of walkstore.

mod answer;
mod copy;
mod logical;
mod physical;
mod prepare;
mod rows;
mod scan;
mod sink;
mod table;

use std::sync::Arc;

use arrow::datatypes::{Field, FieldRef, Fields, Schema, SchemaRef};
use datafusion::common::{exec_datafusion_err, exec_err, internal_datafusion_err};
use datafusion::error::Result;
use datafusion_proto::protobuf;
use prost::Message;

pub(crate) use copy::RestoreCopyOptions;
pub(crate) use logical::LogicalCodec;
pub(crate) use physical::PhysicalCodec;
pub(super) use physical::{Decoder, Encoder};
pub(crate) use prepare::prepare;

const VERSION: &str = env!("CARGO_PKG_VERSION");

#[derive(Clone, PartialEq, Message)]
struct Envelope {
    #[prost(string, tag = "1")]
    version: String,
    #[prost(bytes, tag = "2")]
    message: Vec<u8>,
}

/// Appends a message, and the version that wrote it.
fn seal(message: &impl Message, out: &mut Vec<u8>) {
    out.extend(Envelope { version: VERSION.to_owned(), message: message.encode_to_vec() }.encode_to_vec());
}

/// Undoes [`seal`].
fn unseal<M: Message + Default>(bytes: &[u8]) -> Result<M> {
    let malformed = |error| exec_datafusion_err!("a plan is malformed: {error}");
    let Envelope { version, message } = Envelope::decode(bytes).map_err(malformed)?;
    if version != VERSION {
        return exec_err!("a plan from walkstore {version} reached walkstore {VERSION}; run one version");
    }
    M::decode(&message[..]).map_err(malformed)
}

/// A field that protobuf lets a message leave out, but that ours never do.
pub(super) fn required<T>(field: Option<T>) -> Result<T> {
    field.ok_or_else(|| internal_datafusion_err!("a plan lacks one of its parts"))
}

pub(super) fn encode_schema(schema: &Schema) -> Result<Option<protobuf::Schema>> {
    Ok(Some(schema.try_into()?))
}

pub(super) fn decode_schema(schema: Option<protobuf::Schema>) -> Result<SchemaRef> {
    Ok(Arc::new((&required(schema)?).try_into()?))
}

pub(super) fn encode_fields<'a>(
    fields: impl IntoIterator<Item = &'a FieldRef>,
) -> Result<Vec<protobuf::Field>> {
    fields.into_iter().map(|field| Ok(field.as_ref().try_into()?)).collect()
}

pub(super) fn decode_fields(fields: &[protobuf::Field]) -> Result<Fields> {
    fields.iter().map(|field| Ok(Field::try_from(field)?)).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_message_of_another_version_is_refused() {
        let mut own = Vec::new();
        seal(&7u64, &mut own);
        assert_eq!(unseal::<u64>(&own).unwrap(), 7);
        let other = Envelope { version: "0.0.1".to_owned(), message: 7u64.encode_to_vec() };
        let error = unseal::<u64>(&other.encode_to_vec()).unwrap_err().to_string();
        assert!(error.contains("0.0.1") && error.contains(VERSION), "{error}");
    }
}
