//! Opens the inputs of a table.

use std::sync::Arc;

use super::logs::{common_log, declare};
use super::source::InputBytes;
use super::{ImportOptions, Input, InputFormat, Table, columnar, csv, json, parquet, xes};
use crate::engine::Engine;
use crate::error::{Place, Result};
use crate::file::limits::check_schema;

/// An input on its way to being opened.
pub(super) enum PendingInput {
    Opened(String, Arc<dyn Input>),
    File(InputBytes),
}

impl Table {
    /// Opens inputs, of which `-` is standard input. Text is read through once, to find its types.
    pub fn open(engine: &Engine, locations: &[String], options: &ImportOptions) -> Result<Self> {
        let mut table = Self::empty();
        let mut inputs = Vec::new();
        for location in locations {
            inputs.push(match columnar::WalkFiles::open(engine, location, options.is_stored_again)? {
                Some((files, bytes)) => {
                    table.bytes += bytes;
                    PendingInput::Opened(location.clone(), Arc::new(files))
                }
                None => PendingInput::File(InputBytes::open(engine, location)?),
            });
        }
        table.add_inputs(inputs, options)?;
        table.join_schemas(options)
    }

    /// Opens the logs first, since the entity and the time of the other inputs are read in ways of their own.
    pub(super) fn add_inputs(
        &mut self,
        mut inputs: Vec<PendingInput>,
        options: &ImportOptions,
    ) -> Result<()> {
        let mut options = options.clone();
        let follows_others = options.follows_others;
        for (position, input) in inputs.iter_mut().enumerate() {
            options.follows_others = follows_others || position > 0;
            if let PendingInput::File(source) = input
                && let format @ (InputFormat::Walk | InputFormat::Xes) = format_of(source, &options)?
            {
                *input = PendingInput::Opened(
                    source.name.clone(),
                    self.open_file(source.clone(), format, &options)?,
                );
            }
        }
        let opened = inputs.iter().filter_map(|input| match input {
            PendingInput::Opened(name, input) => Some((name.as_str(), input.as_ref())),
            PendingInput::File(_) => None,
        });
        let note;
        (self.log, note) = common_log(opened);
        let follows_log = options.layout.entity.is_none() && options.layout.sorted_by.is_empty();
        let log = self.log.clone().filter(|_| follows_log);
        self.notes.extend(note.filter(|_| follows_log && options.layout.time.is_none()));
        if let Some(mut log) = log.clone() {
            log.time = options.layout.time.clone().or(log.time);
            options.layout = declare(options.layout, &log);
        }
        for input in inputs {
            let (name, input) = match input {
                PendingInput::Opened(name, input) => (name, input),
                PendingInput::File(source) => {
                    let format = format_of(&source, &options)?;
                    (source.name.clone(), self.open_file(source, format, &options)?)
                }
            };
            let lacking =
                log.iter().flat_map(|log| log.keys()).filter(|key| input.schema().index_of(key).is_err());
            self.notes.extend(
                lacking.map(|key| format!("{name}: it lacks the log's {key:?}, which is NULL in its rows")),
            );
            self.inputs.push((name, input));
        }
        Ok(())
    }

    fn open_file(
        &mut self,
        source: InputBytes,
        format: InputFormat,
        options: &ImportOptions,
    ) -> Result<Arc<dyn Input>> {
        let name = source.name.clone();
        let mut notes = Vec::new();
        self.bytes += source.bytes;
        let input: Arc<dyn Input> = match format {
            InputFormat::Csv => Arc::new(csv::CsvFile::open(source, options, &mut notes).at(|| &name)?),
            InputFormat::Json => Arc::new(json::JsonFile::open(source, options, &mut notes).at(|| &name)?),
            InputFormat::Xes => Arc::new(xes::XesFile::open(source, options, &mut notes).at(|| &name)?),
            InputFormat::Parquet => Arc::new(parquet::ParquetFile::open(source).at(|| &name)?),
            InputFormat::Arrow => Arc::new(columnar::ArrowFile::open(source).at(|| &name)?),
            InputFormat::Walk => Arc::new(columnar::WalkFile::open(source)?),
        };
        check_schema(&input.schema()).at(|| &name)?;
        self.notes.extend(notes.into_iter().map(|note| format!("{name}: {note}")));
        Ok(input)
    }
}

fn format_of(source: &InputBytes, options: &ImportOptions) -> Result<InputFormat> {
    options.format.map_or_else(|| source.format(), Ok).at(|| &source.name)
}
