//! A planned scan as a message.
//!
//! DataFusion's own message for a file scan has no place for row numbers, file tags or a fixed order, and
//! cuts a limit to 32 bits. This one leaves out statistics and sort orders, which only planning needs.

use std::collections::HashMap;
use std::sync::Arc;

use datafusion::datasource::listing::PartitionedFile;
use datafusion::error::Result;
use datafusion::execution::object_store::ObjectStoreUrl;
use datafusion::physical_expr::projection::{ProjectionExpr, ProjectionExprs};
use datafusion_datasource::TableSchema;
use datafusion_datasource::file_groups::FileGroup;
use datafusion_datasource::file_scan_config::{FileScanConfig, FileScanConfigBuilder};
use datafusion_proto::protobuf;
use prost::Message;

use super::{Decoder, Encoder, decode_fields, decode_schema, encode_fields, encode_schema, required};
use crate::table::folder::store::Files;
use crate::table::scan::source::WalkSource;

#[derive(Clone, PartialEq, Message)]
pub(crate) struct ScanMessage {
    #[prost(string, tag = "1")]
    store: String,
    #[prost(message, repeated, tag = "2")]
    groups: Vec<GroupMessage>,
    #[prost(message, optional, tag = "3")]
    file_schema: Option<protobuf::Schema>,
    #[prost(message, repeated, tag = "4")]
    partitions: Vec<protobuf::Field>,
    #[prost(message, repeated, tag = "5")]
    row_numbers: Vec<protobuf::Field>,
    #[prost(message, repeated, tag = "6")]
    projection: Vec<protobuf::ProjectionExpr>,
    #[prost(message, repeated, tag = "7")]
    filters: Vec<protobuf::PhysicalExprNode>,
    #[prost(uint64, optional, tag = "8")]
    limit: Option<u64>,
    #[prost(bool, tag = "9")]
    backwards: bool,
    #[prost(bool, tag = "10")]
    preserve_order: bool,
}

#[derive(Clone, PartialEq, Message)]
struct GroupMessage {
    #[prost(message, repeated, tag = "1")]
    files: Vec<FileMessage>,
}

#[derive(Clone, PartialEq, Message)]
struct FileMessage {
    #[prost(message, optional, tag = "1")]
    file: Option<protobuf::PartitionedFile>,
    #[prost(string, optional, tag = "2")]
    e_tag: Option<String>,
    #[prost(uint64, optional, tag = "3")]
    first_row: Option<u64>,
}

impl ScanMessage {
    pub(crate) fn new(config: &FileScanConfig, source: &WalkSource, encoder: &Encoder) -> Result<Self> {
        let file = |file: &PartitionedFile| {
            let first_row = source.first_rows.as_ref().and_then(|rows| rows.get(file.path().as_ref()));
            Ok(FileMessage {
                file: Some(protobuf::PartitionedFile { statistics: None, ..file.try_into()? }),
                e_tag: file.object_meta.e_tag.clone(),
                first_row: first_row.map(|&row| row as u64),
            })
        };
        let group =
            |group: &FileGroup| Ok(GroupMessage { files: group.iter().map(file).collect::<Result<_>>()? });
        let output = |output: &ProjectionExpr| {
            Ok(protobuf::ProjectionExpr {
                alias: output.alias.clone(),
                expr: Some(encoder.expr(&output.expr)?),
            })
        };
        Ok(Self {
            store: config.object_store_url.to_string(),
            groups: config.file_groups.iter().map(group).collect::<Result<_>>()?,
            file_schema: encode_schema(source.schema.file_schema())?,
            partitions: encode_fields(source.schema.table_partition_cols())?,
            row_numbers: encode_fields(source.schema.virtual_columns())?,
            projection: source.projection.iter().map(output).collect::<Result<_>>()?,
            filters: source.filters.iter().map(|filter| encoder.expr(filter)).collect::<Result<_>>()?,
            limit: config.limit.map(|limit| limit as u64),
            backwards: source.backwards,
            preserve_order: config.preserve_order,
        })
    }

    pub(crate) fn decode(self, files: Files, decoder: &Decoder) -> Result<FileScanConfig> {
        let (mut groups, mut first_rows) = (Vec::new(), HashMap::new());
        for group in self.groups {
            let file = |message: FileMessage| {
                let mut file = PartitionedFile::try_from(&required(message.file)?)?;
                file.object_meta.e_tag = message.e_tag;
                first_rows.extend(message.first_row.map(|row| (file.path().to_string(), row as usize)));
                Ok(file)
            };
            groups.push(FileGroup::new(group.files.into_iter().map(file).collect::<Result<_>>()?));
        }
        let schema = TableSchema::builder(decode_schema(self.file_schema)?)
            .with_table_partition_cols(decode_fields(&self.partitions)?)
            .with_virtual_columns(decode_fields(&self.row_numbers)?)
            .build();
        let expr = |expr| decoder.expr(&expr, schema.table_schema());
        let output = |output: protobuf::ProjectionExpr| {
            Ok(ProjectionExpr::new(expr(required(output.expr)?)?, output.alias))
        };

        let mut source = WalkSource::new(schema.clone()).with_files(files);
        source.projection =
            ProjectionExprs::new(self.projection.into_iter().map(output).collect::<Result<Vec<_>>>()?);
        source.filters = self.filters.into_iter().map(expr).collect::<Result<_>>()?;
        source.first_rows = (!first_rows.is_empty()).then(|| Arc::new(first_rows));
        source.backwards = self.backwards;
        Ok(FileScanConfigBuilder::new(ObjectStoreUrl::parse(self.store)?, Arc::new(source))
            .with_file_groups(groups)
            .with_limit(self.limit.map(|limit| limit as usize))
            .with_preserve_order(self.preserve_order)
            .build())
    }
}
