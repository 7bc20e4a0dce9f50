//! A planned scan as a message. It leaves out what only planning needs, and hints, which cannot cross processes.

use std::sync::Arc;

use arrow::compute::SortOptions;
use datafusion::common::{ScalarValue, internal_datafusion_err};
use datafusion::datasource::listing::PartitionedFile;
use datafusion::error::Result;
use datafusion::execution::object_store::ObjectStoreUrl;
use datafusion::physical_expr::projection::{ProjectionExpr, ProjectionExprs};
use datafusion::physical_expr::{LexOrdering, PhysicalSortExpr};
use datafusion_datasource::TableSchema;
use datafusion_proto::protobuf;
use prost::Message;

use super::parts::{
    PlanDecoder, PlanEncoder, conversion, decode_fields, decode_schema, encode_fields, encode_schema,
    required,
};
use crate::schema::Conversion;
use crate::table::folder::arrival::{FileArrival, StoredArrival};
use crate::table::folder::store::Files;
use crate::table::folder::table_file::TableFile;
use crate::table::scan::{Order, Piece, Reading, WalkScan};

#[derive(Clone, PartialEq, Message)]
pub(super) struct ScanMessage {
    #[prost(string, tag = "1")]
    store: String,
    #[prost(message, repeated, tag = "2")]
    partitions: Vec<PartitionMessage>,
    #[prost(message, optional, tag = "3")]
    file_schema: Option<protobuf::Schema>,
    #[prost(message, repeated, tag = "4")]
    partition_columns: Vec<protobuf::Field>,
    #[prost(message, repeated, tag = "5")]
    row_numbers: Vec<protobuf::Field>,
    #[prost(message, repeated, tag = "6")]
    projection: Vec<protobuf::ProjectionExpr>,
    #[prost(message, repeated, tag = "7")]
    filters: Vec<protobuf::PhysicalExprNode>,
    #[prost(uint64, optional, tag = "8")]
    limit: Option<u64>,
    #[prost(bool, tag = "9")]
    casts: bool,
    /// The keys of the sort that it stands in for.
    #[prost(message, repeated, tag = "10")]
    keys: Vec<protobuf::PhysicalSortExprNode>,
    #[prost(bool, tag = "11")]
    merges: bool,
    #[prost(bool, tag = "12")]
    is_backwards: bool,
}

#[derive(Clone, PartialEq, Message)]
struct PartitionMessage {
    #[prost(message, repeated, tag = "1")]
    pieces: Vec<PieceMessage>,
}

#[derive(Clone, PartialEq, Message)]
struct PieceMessage {
    /// Its partition values are those of `folder_columns`.
    #[prost(message, optional, tag = "1")]
    file: Option<protobuf::PartitionedFile>,
    #[prost(string, optional, tag = "2")]
    e_tag: Option<String>,
    #[prost(string, repeated, tag = "3")]
    folder_columns: Vec<String>,
    #[prost(uint64, tag = "4")]
    first_row: u64,
    /// The start and the end of each range.
    #[prost(uint64, repeated, tag = "5")]
    rows: Vec<u64>,
    #[prost(uint64, tag = "6")]
    arrival_commit: u64,
    /// Its position in [`StoredArrival::ALL`].
    #[prost(uint32, tag = "7")]
    stored_arrival: u32,
}

impl PieceMessage {
    fn new(Piece { file, first_row, rows }: &Piece) -> Result<Self> {
        let (folder_columns, values): (_, Vec<ScalarValue>) = file.folders.iter().cloned().unzip();
        let listed = PartitionedFile::new_from_meta(file.object.clone()).with_partition_values(values);
        Ok(Self {
            file: Some((&listed).try_into()?),
            e_tag: file.object.e_tag.clone(),
            folder_columns,
            first_row: *first_row as u64,
            arrival_commit: file.place.arrival.commit,
            stored_arrival: file.place.arrival.stored as u32,
            rows: rows.ranges().iter().flat_map(|rows| [rows.start as u64, rows.end as u64]).collect(),
        })
    }

    fn decode(self) -> Result<Piece> {
        let PartitionedFile { object_meta: mut object, partition_values, .. } =
            (&required(self.file)?).try_into()?;
        object.e_tag = self.e_tag;
        let folders = self.folder_columns.into_iter().zip(partition_values).collect();
        let mut file = TableFile::new(object, folders);
        let stored = *required(StoredArrival::ALL.get(self.stored_arrival as usize))?;
        file.place.arrival = FileArrival { commit: self.arrival_commit, stored };
        Ok(Piece {
            file: Arc::new(file),
            first_row: self.first_row as usize,
            rows: self.rows.as_chunks().0.iter().map(|&[start, end]| start as usize..end as usize).collect(),
        })
    }
}

impl ScanMessage {
    pub(super) fn new(scan: &WalkScan, encoder: &PlanEncoder) -> Result<Self> {
        let reading = &scan.reading;
        if reading.adapters.is_some() {
            return Err(internal_datafusion_err!("an expression adapter cannot be sent to a cluster"));
        }
        let partition = |pieces: &Vec<Piece>| {
            Ok(PartitionMessage { pieces: pieces.iter().map(PieceMessage::new).collect::<Result<_>>()? })
        };
        let output = |output: &ProjectionExpr| {
            Ok(protobuf::ProjectionExpr {
                alias: output.alias.clone(),
                expr: Some(encoder.expr(&output.expr)?),
            })
        };
        let key = |PhysicalSortExpr { expr, options }: &PhysicalSortExpr| {
            let expr = Some(Box::new(encoder.expr(expr)?));
            Ok(protobuf::PhysicalSortExprNode {
                expr,
                asc: !options.descending,
                nulls_first: options.nulls_first,
            })
        };
        let (keys, merges) = match &scan.order {
            Order::Sorted { keys, merges } => (&keys[..], *merges),
            _ => (&[][..], false),
        };
        Ok(Self {
            store: scan.store.to_string(),
            partitions: scan.partitions.iter().map(partition).collect::<Result<_>>()?,
            file_schema: encode_schema(reading.schema.file_schema())?,
            partition_columns: encode_fields(reading.schema.table_partition_cols())?,
            row_numbers: encode_fields(reading.schema.virtual_columns())?,
            projection: reading.projection.iter().map(output).collect::<Result<_>>()?,
            filters: reading.filters.iter().map(|filter| encoder.expr(filter)).collect::<Result<_>>()?,
            limit: scan.limit.map(|limit| limit as u64),
            casts: reading.conversion == Conversion::Cast,
            keys: keys.iter().map(key).collect::<Result<_>>()?,
            merges,
            is_backwards: scan.order.is_backwards(),
        })
    }

    pub(super) fn decode(self, files: Files, decoder: &PlanDecoder) -> Result<WalkScan> {
        let schema = TableSchema::builder(decode_schema(self.file_schema)?)
            .with_table_partition_cols(decode_fields(&self.partition_columns)?)
            .with_virtual_columns(decode_fields(&self.row_numbers)?)
            .build();
        let expr = |expr| decoder.expr(&expr, schema.table_schema());
        let output = |output: protobuf::ProjectionExpr| {
            Ok(ProjectionExpr::new(expr(required(output.expr)?)?, output.alias))
        };
        let mut reading = Reading::new(schema.clone(), conversion(self.casts), files);
        reading.projection =
            ProjectionExprs::new(self.projection.into_iter().map(output).collect::<Result<Vec<_>>>()?);
        reading.filters = self.filters.into_iter().map(expr).collect::<Result<_>>()?;

        let outputs = reading.output_schema()?;
        let key = |key: protobuf::PhysicalSortExprNode| {
            let options = SortOptions { descending: !key.asc, nulls_first: key.nulls_first };
            Ok(PhysicalSortExpr::new(decoder.expr(&*required(key.expr)?, &outputs)?, options))
        };
        let keys = LexOrdering::new(self.keys.into_iter().map(key).collect::<Result<Vec<_>>>()?);
        let partition =
            |partition: PartitionMessage| partition.pieces.into_iter().map(PieceMessage::decode).collect();

        let mut scan = WalkScan::new(reading, ObjectStoreUrl::parse(self.store)?, Vec::new())?;
        scan.partitions = self.partitions.into_iter().map(partition).collect::<Result<_>>()?;
        scan.limit = self.limit.map(|limit| limit as usize);
        let unsorted = if self.is_backwards { Order::Top { backwards: true } } else { Order::Pinned };
        scan.order = keys.map_or(unsorted, |keys| Order::Sorted { keys, merges: self.merges });
        Ok(scan)
    }
}
