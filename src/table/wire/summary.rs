//! A scan that gives cells, as a message.

use datafusion::error::Result;
use datafusion_proto::protobuf;
use prost::Message;

use super::parts::{PlanDecoder, PlanEncoder, decode_schema, encode_schema, required};
use super::scan::ScanMessage;
use crate::table::folder::store::Files;
use crate::table::summary::{Measure, Summary};

#[derive(Clone, PartialEq, Message)]
pub(super) struct SummaryMessage {
    #[prost(message, optional, tag = "1")]
    scan: Option<ScanMessage>,
    /// The names of their functions.
    #[prost(string, repeated, tag = "2")]
    measures: Vec<String>,
    #[prost(message, optional, tag = "3")]
    schema: Option<protobuf::Schema>,
}

impl SummaryMessage {
    pub(super) fn new(summary: &Summary, encoder: &PlanEncoder) -> Result<Self> {
        Ok(Self {
            scan: Some(ScanMessage::new(&summary.scan, encoder)?),
            measures: summary.measures.iter().map(|measure| measure.function().name().to_owned()).collect(),
            schema: encode_schema(&summary.schema)?,
        })
    }

    pub(super) fn decode(self, files: Files, decoder: &PlanDecoder) -> Result<Summary> {
        let named =
            |name: &String| Measure::ALL.into_iter().find(|measure| measure.function().name() == name);
        Ok(Summary {
            scan: required(self.scan)?.decode(files, decoder)?,
            measures: required(self.measures.iter().map(named).collect())?,
            schema: decode_schema(self.schema)?,
        })
    }
}
