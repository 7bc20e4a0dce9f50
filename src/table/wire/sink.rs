//! A [`Sink`] as a message.

use std::collections::HashMap;

use datafusion::error::Result;
use datafusion_proto::protobuf;
use prost::Message;

use super::parts::{decode_schema, decode_url, encode_schema};
use crate::table::config::{TableOptions, options_of};
use crate::table::write::Sink;

#[derive(Clone, PartialEq, Message)]
pub(super) struct SinkMessage {
    #[prost(string, tag = "1")]
    url: String,
    #[prost(bool, tag = "2")]
    appends: bool,
    #[prost(message, optional, tag = "3")]
    schema: Option<protobuf::Schema>,
    #[prost(bool, tag = "4")]
    has_table_types: bool,
    #[prost(string, repeated, tag = "5")]
    partitions: Vec<String>,
    #[prost(bool, tag = "6")]
    stores_partitions: bool,
    #[prost(map = "string, string", tag = "7")]
    options: HashMap<String, String>,
    #[prost(string, repeated, tag = "8")]
    sorted_by: Vec<String>,
    #[prost(bool, tag = "9")]
    order_is_a_guess: bool,
}

impl SinkMessage {
    pub(super) fn new(sink: &Sink) -> Result<Self> {
        Ok(Self {
            url: sink.url.to_string(),
            appends: sink.appends,
            schema: encode_schema(&sink.schema)?,
            has_table_types: sink.has_table_types,
            partitions: sink.partitions.clone(),
            stores_partitions: sink.stores_partitions,
            options: options_of(&sink.options, &sink.append),
            sorted_by: sink.options.sorted_by.clone(),
            order_is_a_guess: sink.options.order_is_a_guess,
        })
    }

    pub(super) fn decode(self) -> Result<Sink> {
        let TableOptions { write, append, .. } = TableOptions::parse(&self.options)?;
        let mut options = write.with_sorted_by(self.sorted_by);
        options.order_is_a_guess = self.order_is_a_guess;
        Ok(Sink {
            url: decode_url(&self.url)?,
            appends: self.appends,
            schema: decode_schema(self.schema)?,
            has_table_types: self.has_table_types,
            partitions: self.partitions,
            stores_partitions: self.stores_partitions,
            options,
            append,
        })
    }
}
