//! The codec for what a client sends to a scheduler.

use std::sync::Arc;

use arrow::datatypes::SchemaRef;
use datafusion::catalog::{MemTable, TableProvider};
use datafusion::common::{TableReference, not_impl_err, plan_err};
use datafusion::error::Result;
use datafusion::execution::TaskContext;
use datafusion::logical_expr::{Extension, LogicalPlan};
use datafusion_datasource::file_format::FileFormatFactory;
use datafusion_proto::logical_plan::LogicalExtensionCodec;
use prost::{Message, Oneof};

use super::answer::AnswerMessage;
use super::copy::CopyFormat;
use super::envelope::{seal, unseal};
use super::parts::required;
use super::rows::{decode_rows, encode_rows};
use super::table::TableMessage;
use crate::table::WalkTable;
use crate::table::folder::store::Files;
use crate::table::functions::sequence::Answer;

#[derive(Clone, PartialEq, Message)]
struct ProviderMessage {
    #[prost(oneof = "Provider", tags = "1, 2, 3")]
    provider: Option<Provider>,
}

#[derive(Clone, PartialEq, Oneof)]
enum Provider {
    #[prost(message, boxed, tag = "1")]
    Table(Box<TableMessage>),
    #[prost(message, boxed, tag = "2")]
    Answer(Box<AnswerMessage>),
    #[prost(bytes, tag = "3")]
    Rows(Vec<u8>),
}

/// The tables that it decodes share one cache.
#[derive(Debug)]
pub(crate) struct LogicalCodec(Files);

impl LogicalCodec {
    pub(crate) fn new() -> Self {
        Self(Files::new())
    }
}

impl LogicalExtensionCodec for LogicalCodec {
    fn try_encode_table_provider(
        &self,
        name: &TableReference,
        table: Arc<dyn TableProvider>,
        out: &mut Vec<u8>,
    ) -> Result<()> {
        let provider = if let Some(table) = table.downcast_ref::<WalkTable>() {
            Provider::Table(TableMessage::new(table, self)?.into())
        } else if let Some(answer) = table.downcast_ref::<Answer>() {
            Provider::Answer(AnswerMessage::new(answer, self)?.into())
        } else if let Some(table) = table.downcast_ref::<MemTable>() {
            Provider::Rows(encode_rows(name, table)?)
        } else {
            return plan_err!(
                "table {name} exists only in this process, so a cluster cannot read it; \
                 store it as a .walk or Parquet file"
            );
        };
        seal(&ProviderMessage { provider: Some(provider) }, out);
        Ok(())
    }

    fn try_decode_table_provider(
        &self,
        bytes: &[u8],
        _: &TableReference,
        _: SchemaRef,
        ctx: &TaskContext,
    ) -> Result<Arc<dyn TableProvider>> {
        Ok(match required(unseal::<ProviderMessage>(bytes)?.provider)? {
            Provider::Table(table) => Arc::new(table.decode(self.0.clone(), ctx, self)?),
            Provider::Rows(rows) => Arc::new(decode_rows(&rows)?),
            Provider::Answer(answer) => Arc::new(answer.decode(ctx, self)?),
        })
    }

    fn try_encode_file_format(&self, out: &mut Vec<u8>, format: Arc<dyn FileFormatFactory>) -> Result<()> {
        seal(required(format.downcast_ref::<CopyFormat>())?, out);
        Ok(())
    }

    fn try_decode_file_format(&self, bytes: &[u8], _: &TaskContext) -> Result<Arc<dyn FileFormatFactory>> {
        Ok(Arc::new(unseal::<CopyFormat>(bytes)?))
    }

    fn try_encode(&self, extension: &Extension, _: &mut Vec<u8>) -> Result<()> {
        not_impl_err!("{} cannot be sent to a cluster", extension.node.name())
    }

    fn try_decode(&self, _: &[u8], _: &[LogicalPlan], _: &TaskContext) -> Result<Extension> {
        not_impl_err!("the plan has a step that walkstore does not know")
    }
}
