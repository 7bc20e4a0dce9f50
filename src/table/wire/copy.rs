//! Carries a `COPY` to a scheduler whole.
//!
//! `datafusion-proto` drops a `COPY`'s options, and sends its path as typed, which would be read from the
//! scheduler's working directory. So the client puts the options in a stand-in for the file format and makes
//! the path absolute, and the scheduler takes the options out again.

use std::collections::HashMap;
use std::sync::Arc;

use datafusion::catalog::Session;
use datafusion::common::config::ConfigOptions;
use datafusion::common::{GetExt, internal_err, plan_datafusion_err};
use datafusion::datasource::listing::ListingTableUrl;
use datafusion::error::Result;
use datafusion::execution::SessionStateDefaults;
use datafusion::logical_expr::LogicalPlan;
use datafusion::logical_expr::dml::CopyTo;
use datafusion::optimizer::AnalyzerRule;
use datafusion_datasource::file_format::{
    FileFormat, FileFormatFactory, file_type_to_format, format_as_file_type,
};
use prost::Message;

use crate::table::WalkFormat;
use crate::table::provider::format::WalkFormatFactory;
use crate::table::write::refuse_glob;

#[derive(Clone, PartialEq, Message)]
pub(super) struct CopyFormat {
    #[prost(string, tag = "1")]
    extension: String,
    #[prost(map = "string, string", tag = "2")]
    options: HashMap<String, String>,
}

impl GetExt for CopyFormat {
    fn get_ext(&self) -> String {
        self.extension.clone()
    }
}

impl FileFormatFactory for CopyFormat {
    fn create(&self, _: &dyn Session, _: &HashMap<String, String>) -> Result<Arc<dyn FileFormat>> {
        internal_err!("the scheduler did not restore the options of a COPY")
    }

    fn default(&self) -> Arc<dyn FileFormat> {
        Arc::new(WalkFormat::default())
    }
}

/// Readies a `COPY` to be sent.
pub(super) fn carry_options(copy: &mut CopyTo) -> Result<()> {
    let format = CopyFormat { extension: copy.file_type.get_ext(), options: copy.options.clone() };
    copy.file_type = format_as_file_type(Arc::new(format));
    let url = ListingTableUrl::parse(&copy.output_url)?;
    copy.output_url = url.to_string();
    refuse_glob(&url)
}

/// Undoes what [`carry_options`] does to a `COPY`'s format.
#[derive(Debug)]
pub(crate) struct RestoreCopyOptions;

impl AnalyzerRule for RestoreCopyOptions {
    fn name(&self) -> &str {
        "walkstore_restore_copy_options"
    }

    fn analyze(&self, plan: LogicalPlan, _: &ConfigOptions) -> Result<LogicalPlan> {
        let LogicalPlan::Copy(mut copy) = plan else { return Ok(plan) };
        if let Some(CopyFormat { extension, options }) = file_type_to_format(&copy.file_type)?.downcast_ref()
        {
            let mut formats = SessionStateDefaults::default_file_formats();
            formats.push(Arc::new(WalkFormatFactory));
            let format = formats.into_iter().find(|format| &format.get_ext() == extension);
            let format = format.ok_or_else(|| plan_datafusion_err!("a cluster cannot write {extension}"))?;
            (copy.file_type, copy.options) = (format_as_file_type(format), options.clone());
        }
        Ok(LogicalPlan::Copy(copy))
    }
}
