//! Asks questions of `.walk` files, without a query engine.

use std::fmt;
use std::path::Path;
use std::sync::Arc;

use arrow::array::{RecordBatch, RecordBatchReader};
use arrow::datatypes::{Field, Schema, SchemaRef};
use arrow::error::ArrowError;
use futures::{FutureExt, StreamExt, stream};

use super::file_input::FileInput;
use super::query::Query;
use super::question::PreparedCall;
use super::read::{CodedStream, InputTraits, LaneReader, Role, SortedFile, SourceColumns};
use super::sort::iterate;
use super::workspace::Workspace;
use super::write::Batches;
use crate::Reader;
use crate::array::value_type;
use crate::code::MAX_STATES;
use crate::error::{Error, Result};
use crate::file::{LogKeys, column_index};
use crate::schema::{Described, essence, merge_schemas};

/// One or more files as one table, whose rows are in the order of the files. The [module](crate::log) has an example.
///
/// Columns match by name, and one that a file lacks is NULL there. Files that are logs are merged as they are read, so
/// a later one may have earlier rows. Any others are sorted for each question.
#[derive(Clone, Debug)]
pub struct Log {
    files: Vec<Reader>,
    schema: SchemaRef,
    keys: Option<LogKeys>,
}

impl Log {
    /// Opens the files at these paths.
    pub fn open(paths: impl IntoIterator<Item = impl AsRef<Path>>) -> Result<Self> {
        Self::from_readers(paths.into_iter().map(Reader::open).collect::<Result<Vec<_>>>()?)
    }

    /// Takes files that are open. It fails if there are none, if two have different entities or times, or if their
    /// columns do not fit together.
    pub fn from_readers(files: impl IntoIterator<Item = Reader>) -> Result<Self> {
        let files = Vec::from_iter(files);
        if files.is_empty() {
            return Err(Error::invalid("a log needs one or more files"));
        }
        let keys = LogKeys::common(files.iter().map(|file| (file.handle.file.footer.log(), file.name())))?
            .map(|(keys, _)| keys);
        let described =
            files.iter().map(|file| Described { name: file.name(), schema: file.schema(), is_text: false });
        let merged = merge_schemas(described)?;
        let plain =
            |field: &Arc<Field>| Field::clone(field).with_data_type(value_type(field.data_type()).clone());
        let schema = Arc::new(Schema::new(Vec::from_iter(merged.fields().iter().map(plain))));
        Ok(Self { files, schema, keys })
    }

    /// The columns of all its files. A dictionary has the type of its values.
    pub fn schema(&self) -> &SchemaRef {
        &self.schema
    }

    /// Checks a query, and starts to answer it. Rows are read as the answer is, on the thread that reads that.
    pub fn ask(&self, query: &Query) -> Result<Answer> {
        let columns = self.source_columns(query)?;
        let call = query.call(columns.fields(&self.schema)?)?;
        let mut prepared = PreparedCall::new(query.kind, call, None)?;
        if let Some(names) = &query.outputs {
            let projection =
                names.iter().map(|name| column_index(&prepared.schema, name)).collect::<Result<_>>()?;
            prepared = PreparedCall::new(query.kind, prepared.call, Some(projection))?;
        }
        let route = self.route(&columns);
        let plan = &prepared.read_plan;
        let mut roles = plan.roles();
        // The rows of one sorted file are in order without their times being read.
        if self.files.len() == 1 && matches!(route, FileRoute::Merged { .. }) && !plan.reads_times() {
            roles.retain(|&role| role != Role::Time);
        }
        let input = FileInput::new(&self.schema, &columns, query, roles)?;
        let workspace = Workspace::without_limit();
        let leading_key = if let FileRoute::Merged { leading_key } = route { leading_key } else { None };
        let most_states =
            || self.files.iter().map(|file| file.handle.file.most_values(&query.column)).sum::<usize>();
        let has_few_states = plan.reads_any_states() && most_states() <= MAX_STATES;
        let traits = InputTraits { columns: input.columns.clone(), leading_key, has_few_states };
        let reader = LaneReader::new(plan, traits, None, Arc::clone(&workspace));

        let files = input.read(&self.files);
        let schema = Arc::clone(&prepared.schema);
        let answer = move || -> Result<Batches> {
            let lanes = match route {
                FileRoute::AsStored => vec![reader.as_stored(in_turn(files))?],
                FileRoute::Merged { .. } => vec![reader.merged(files)?],
                FileRoute::Gathered => {
                    let stretch = iterate(reader.clone().read_stretch(in_turn(files)).into_stream().boxed());
                    reader.gathered(stretch.collect::<Result<_>>()?)?
                }
            };
            let lanes = Vec::from_iter(
                lanes.into_iter().enumerate().map(|(number, lane)| prepared.answer(number, lane)),
            );
            Ok(Box::new(iterate(prepared.combine(stream::iter(lanes).flatten().boxed(), workspace))))
        };
        let batches = std::iter::once_with(answer)
            .flat_map(|answer| answer.unwrap_or_else(|error| Box::new(std::iter::once(Err(error)))));
        Ok(Answer { schema, batches: Some(Box::new(batches)) })
    }

    fn source_columns(&self, query: &Query) -> Result<SourceColumns> {
        let position = |name: &String| column_index(&self.schema, name);
        let by = match (&query.by, &self.keys) {
            (Some(by), _) => &by[..],
            (None, Some(keys)) => std::slice::from_ref(&keys.entity),
            (None, None) => {
                return Err(Error::invalid(
                    "the files are no log, so the query needs with_by, if only with no columns",
                ));
            }
        };
        let time = query.time.as_ref().or(self.keys.as_ref().map(|keys| &keys.time));
        Ok(SourceColumns {
            state: position(&query.column)?,
            by: by.iter().map(position).collect::<Result<_>>()?,
            time: time.and_then(Option::as_ref).map(position).transpose()?,
            keep: query.keep.iter().map(position).collect::<Result<_>>()?,
        })
    }

    fn route(&self, columns: &SourceColumns) -> FileRoute {
        let can_merge = |entity: Option<&usize>| {
            self.is_sorted_by(&Vec::from_iter(entity.into_iter().chain(&columns.time).copied()))
        };
        match columns.by.iter().position(|key| can_merge(Some(key))) {
            Some(key) => FileRoute::Merged { leading_key: Some(key) },
            None if !columns.by.is_empty() => FileRoute::Gathered,
            None if columns.time.is_none() => FileRoute::AsStored,
            None if can_merge(None) => FileRoute::Merged { leading_key: None },
            None => FileRoute::Gathered,
        }
    }

    /// Whether every file ascends by these columns, as they are in the log's types.
    fn is_sorted_by(&self, columns: &[usize]) -> bool {
        self.files.iter().all(|file| {
            let own = file.handle.file.footer.sorted_by.iter().map(|&column| file.schema().field(column));
            let wanted = columns.iter().map(|&column| self.schema.field(column));
            let identity = |field: &Field| (field.name().clone(), essence(field.data_type()).clone());
            own.take(columns.len()).map(identity).eq(wanted.map(identity))
        })
    }
}

#[derive(Clone, Copy)]
enum FileRoute {
    AsStored,
    Merged { leading_key: Option<usize> },
    Gathered,
}

fn in_turn(files: Vec<SortedFile>) -> CodedStream {
    stream::iter(files).flat_map(|file| file.batches).boxed()
}

/// The batches of an answer, from [`Log::ask`]. It is an Arrow [`RecordBatchReader`].
pub struct Answer {
    schema: SchemaRef,
    /// It is `None` after an error, so that no later rows can be taken for those that were lost.
    batches: Option<Batches>,
}

impl Iterator for Answer {
    type Item = Result<RecordBatch, ArrowError>;

    fn next(&mut self) -> Option<Self::Item> {
        Some(self.batches.as_mut()?.next()?.inspect_err(|_| self.batches = None).map_err(Into::into))
    }
}

impl RecordBatchReader for Answer {
    fn schema(&self) -> SchemaRef {
        Arc::clone(&self.schema)
    }
}

impl fmt::Debug for Answer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Answer").field("schema", &self.schema).finish_non_exhaustive()
    }
}
