//! XES event logs (IEEE 1849). A first pass finds the columns, and a second builds a row for each event.

mod reader;
mod spool;
mod survey;
mod value;

use std::sync::Arc;

use arrow::array::{RecordBatch, StringBuilder};
use arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use encoding_rs::Encoding;
use tempfile::TempPath;

use super::options::ImportOptions;
use super::source::InputBytes;
use super::text::ValidText;
use super::{Batches, Input, MAX_ROW_BYTES, batch_rows, wants_text};
use crate::error::{Error, Place, Result};
use crate::file::LogKeys;
use reader::Elements;
use spool::{SpoolEntry, SpoolReader, SpoolWriter};
use survey::{AttributeKeys, XesSurvey};

/// What comes before the key of a trace's attribute in the name of its column.
const CASE: &str = "case:";
const NAME: &str = "concept:name";
const TIME: &str = "time:timestamp";

#[derive(Clone)]
pub(super) struct XesFile {
    spool: Arc<TempPath>,
    survey: Arc<XesSurvey>,
    /// What follows its number in the name of a trace that has none.
    origin: String,
    /// The attributes of events, and then those of traces.
    schema: SchemaRef,
}

/// The encoding that an XML declaration names, if it is one that the declaration itself could be in.
fn declared_encoding(head: &[u8]) -> Option<&'static Encoding> {
    let head = String::from_utf8_lossy(head);
    let (_, rest) = head.strip_prefix("<?xml")?.split_once("?>")?.0.split_once("encoding")?;
    Encoding::for_label(rest.split(['"', '\'']).nth(1)?.as_bytes())
        .filter(|encoding| encoding.is_ascii_compatible())
}

impl XesFile {
    pub(super) fn open(source: InputBytes, options: &ImportOptions, notes: &mut Vec<String>) -> Result<Self> {
        let encoding = options.encoding.or(declared_encoding(&source.head(256)?));
        // Traces that have no name must not become one entity with those of another file.
        let origin = if options.follows_others { format!(" of {}", source.name) } else { String::new() };
        let text = ValidText::of_markup(source, encoding, notes)?;
        let mut elements = Elements::new(&text)?;
        let mut spool = SpoolWriter::new()?;
        let survey = XesSurvey::new(&mut elements, &mut spool, options).at(|| elements.place())?;
        if let Some(key) =
            survey.of_traces.keys.iter().find(|key| survey.of_events.positions.contains_key(&key.name))
        {
            return Err(Error::invalid(format_args!(
                "events and traces both have an attribute for the column {:?}",
                key.name
            )));
        }
        let keys = survey.of_events.keys.iter().chain(&survey.of_traces.keys);
        if let Some(key) = keys.clone().find(|key| key.seen.is_mixed && options.role_of(&key.name).is_key) {
            return Err(Error::invalid(format_args!(
                "column {:?}: its values are of several types; --null reads one as NULL, and --text sorts them as text",
                key.name
            )));
        }
        let fields = Vec::from_iter(keys.map(|key| Field::new(&key.name, key.seen.data_type(), true)));
        if fields.is_empty() {
            return Err(Error::invalid("it has no attributes to name its columns"));
        }
        notes.extend(survey.notes(&origin));
        Ok(Self {
            spool: Arc::new(spool.finish()?),
            survey: Arc::new(survey),
            origin,
            schema: Arc::new(Schema::new(fields)),
        })
    }
}

impl Input for XesFile {
    fn schema(&self) -> SchemaRef {
        Arc::clone(&self.schema)
    }

    fn rows(&self) -> Option<u64> {
        Some(self.survey.events)
    }

    fn is_text(&self) -> bool {
        true
    }

    fn log(&self) -> Option<LogKeys> {
        let log = LogKeys {
            entity: format!("{CASE}{NAME}"),
            time: self.survey.is_timed().then(|| TIME.to_owned()),
        };
        self.survey.of_traces.positions.contains_key(NAME).then_some(log)
    }

    fn read(&self, target: &Schema) -> Result<Batches> {
        let fields = self.schema.fields().iter().enumerate().map(|(position, field)| {
            let is_text = wants_text(target, position, field.name());
            Field::new(field.name(), if is_text { DataType::Utf8 } else { field.data_type().clone() }, true)
        });
        let file = Self { schema: Arc::new(Schema::new(Vec::from_iter(fields))), ..self.clone() };
        let event = AttributeValues::new(&self.survey.of_events);
        let trace = AttributeValues::new(&self.survey.of_traces);
        let mut rows = XesRows { spool: SpoolReader::new(&self.spool)?, file, event, trace, traces: 0 };
        Ok(Box::new(std::iter::from_fn(move || rows.next().transpose())))
    }
}

/// For each key of one trace or event, whether it has a value, and that value.
struct AttributeValues(Vec<(bool, String)>);

impl AttributeValues {
    fn new(keys: &AttributeKeys) -> Self {
        Self(vec![Default::default(); keys.keys.len()])
    }

    fn set(&mut self, position: usize, value: Option<&str>) {
        let (is_set, own) = &mut self.0[position];
        *is_set = value.is_some();
        value.unwrap_or_default().clone_into(own);
    }

    fn set_defaults(&mut self, keys: &AttributeKeys) {
        keys.keys.iter().enumerate().for_each(|(position, key)| self.set(position, key.default.as_deref()));
    }
}

struct XesRows {
    file: XesFile,
    spool: SpoolReader,
    event: AttributeValues,
    trace: AttributeValues,
    traces: u64,
}

impl XesRows {
    fn next(&mut self) -> Result<Option<RecordBatch>> {
        let XesFile { survey, schema, origin, .. } = &self.file;
        let mut columns = Vec::from_iter(schema.fields().iter().map(|_| StringBuilder::with_capacity(0, 0)));
        let mut rows = 0;
        let mut bytes = 0;
        self.event.set_defaults(&survey.of_events);
        while rows < batch_rows(columns.len())
            && bytes < MAX_ROW_BYTES
            && let Some(item) = self.spool.next()?
        {
            match item {
                SpoolEntry::OfEvent(position, value) => self.event.set(position, value),
                SpoolEntry::OfTrace(position, value) => self.trace.set(position, value),
                SpoolEntry::TraceStart => {
                    self.traces += 1;
                    self.trace.set_defaults(&survey.of_traces);
                    // A default name would make one entity of all the traces that have none.
                    let name = survey.of_traces.positions.get(NAME);
                    name.into_iter().for_each(|&name| {
                        self.trace.set(name, Some(&format!("trace {}{origin}", self.traces)))
                    });
                    let late = survey.late.get(&self.traces).into_iter().flatten();
                    late.for_each(|(position, value)| self.trace.set(*position, Some(value)));
                }
                SpoolEntry::TraceEnd => self.trace.0.iter_mut().for_each(|(is_set, _)| *is_set = false),
                SpoolEntry::EventEnd => {
                    for (column, (is_set, value)) in
                        columns.iter_mut().zip(self.event.0.iter().chain(&self.trace.0))
                    {
                        column.append_option(is_set.then_some(value));
                        bytes += value.len();
                    }
                    rows += 1;
                    self.event.set_defaults(&survey.of_events);
                }
            }
        }
        let arrays = columns
            .iter_mut()
            .zip(schema.fields())
            .map(|(texts, field)| value::parse(texts.finish(), field.data_type()));
        (rows > 0)
            .then(|| Ok(RecordBatch::try_new(Arc::clone(schema), arrays.collect::<Result<_>>()?)?))
            .transpose()
    }
}
