//! A [`WalkSink`] as a message.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use datafusion::error::Result;
use datafusion::physical_plan::ExecutionPlan;
use datafusion_datasource::file_sink_config::FileSinkConfig;
use datafusion_datasource::sink::DataSinkExec;
use datafusion_proto::protobuf;
use prost::Message;

use super::required;
use crate::table::config::{TableOptions, options_of};
use crate::table::write::sink::WalkSink;

#[derive(Clone, PartialEq, Message)]
pub(super) struct SinkMessage {
    #[prost(message, optional, tag = "1")]
    config: Option<protobuf::FileSinkConfig>,
    #[prost(map = "string, string", tag = "2")]
    options: HashMap<String, String>,
    #[prost(string, repeated, tag = "3")]
    sorted_by: Vec<String>,
    /// How often the sink was sent before. A scheduler encodes it once for each attempt to run it.
    #[prost(uint32, tag = "4")]
    attempts: u32,
}

impl SinkMessage {
    pub(super) fn new(sink: &WalkSink) -> Result<Self> {
        Ok(Self {
            config: Some((&sink.config).try_into()?),
            options: options_of(&sink.options),
            sorted_by: sink.options.sorted_by.clone(),
            attempts: sink.attempts.fetch_add(1, Ordering::Relaxed),
        })
    }

    /// The step that writes `input`, which the sender has already planned to arrive in order.
    pub(super) fn decode(self, input: Arc<dyn ExecutionPlan>) -> Result<DataSinkExec> {
        let mut config = FileSinkConfig::try_from(&required(self.config)?)?;
        config.original_url = required(config.table_paths.first())?.to_string();
        let options = TableOptions::parse(&self.options)?.write.with_sorted_by(self.sorted_by);
        Ok(DataSinkExec::new(
            input,
            Arc::new(WalkSink { config, options, attempts: self.attempts.into() }),
            None,
        ))
    }
}
