//! A [`WalkTable`] as a message. It says where the files are, and the receiver lists them.

use std::collections::HashMap;

use datafusion::datasource::listing::ListingTableUrl;
use datafusion::error::Result;
use datafusion::execution::TaskContext;
use datafusion_proto::logical_plan::LogicalExtensionCodec;
use datafusion_proto::logical_plan::from_proto::parse_sorts;
use datafusion_proto::logical_plan::to_proto::serialize_sorts;
use datafusion_proto::protobuf::{Field, Schema, SortExprNodeCollection};
use prost::Message;

use super::parts::{conversion, decode_fields, decode_schema, decode_url, encode_fields, encode_schema};
use crate::table::WalkTable;
use crate::table::config::{TableOptions, options_of};
use crate::table::folder::listing::Location;
use crate::table::folder::schema::Conversion;
use crate::table::folder::store::Files;

#[derive(Clone, PartialEq, Message)]
pub(super) struct TableMessage {
    #[prost(message, repeated, tag = "1")]
    urls: Vec<UrlMessage>,
    #[prost(message, repeated, tag = "2")]
    partitions: Vec<Field>,
    #[prost(message, optional, tag = "3")]
    file_schema: Option<Schema>,
    #[prost(string, optional, tag = "4")]
    row_id: Option<String>,
    #[prost(string, repeated, tag = "5")]
    uncoded: Vec<String>,
    #[prost(message, repeated, tag = "6")]
    declared_orders: Vec<SortExprNodeCollection>,
    #[prost(map = "string, string", tag = "7")]
    options: HashMap<String, String>,
    #[prost(bool, tag = "8")]
    casts: bool,
}

#[derive(Clone, PartialEq, Message)]
struct UrlMessage {
    #[prost(string, tag = "1")]
    url: String,
    #[prost(string, optional, tag = "2")]
    glob: Option<String>,
}

impl TableMessage {
    pub(super) fn new(table: &WalkTable, codec: &dyn LogicalExtensionCodec) -> Result<Self> {
        let url = |url: &ListingTableUrl| UrlMessage {
            url: url.as_str().to_owned(),
            glob: url.get_glob().as_ref().map(ToString::to_string),
        };
        let order = |keys| Ok(SortExprNodeCollection { sort_expr_nodes: serialize_sorts(keys, codec)? });
        Ok(Self {
            urls: table.location.urls.iter().map(url).collect(),
            partitions: encode_fields(&table.location.partitions)?,
            file_schema: encode_schema(&table.file_schema)?,
            row_id: table.row_id.as_ref().map(|field| field.name().clone()),
            uncoded: table.uncoded.clone(),
            declared_orders: table.declared_orders.iter().map(order).collect::<Result<_>>()?,
            options: options_of(&table.options.write),
            casts: table.conversion == Conversion::Cast,
        })
    }

    pub(super) fn decode(
        self,
        files: Files,
        ctx: &TaskContext,
        codec: &dyn LogicalExtensionCodec,
    ) -> Result<WalkTable> {
        let url = |UrlMessage { url, glob }| {
            let url = decode_url(&url)?;
            glob.map_or(Ok(url.clone()), |glob| url.with_glob(&glob))
        };
        let location = Location {
            urls: self.urls.into_iter().map(url).collect::<Result<_>>()?,
            partitions: decode_fields(&self.partitions)?,
            fixed: None,
        };
        let options = TableOptions::parse(&self.options)?;
        let mut table = WalkTable::new(
            location,
            decode_schema(self.file_schema)?,
            conversion(self.casts),
            files,
            options,
        );
        table.uncoded = self.uncoded;
        for order in self.declared_orders {
            table.declared_orders.push(parse_sorts(&order.sort_expr_nodes, ctx, codec)?);
        }
        match self.row_id {
            Some(name) => table.with_row_id(&name),
            None => Ok(table),
        }
    }
}
