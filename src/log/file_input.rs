//! Reads the input of a [`Query`] from files, and evaluates its conditions.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, Int64Array, new_null_array};
use arrow::datatypes::{FieldRef, SchemaRef};
use futures::{StreamExt, stream};

use super::query::{Condition, Query};
use super::read::{InputColumns, MergeBudget, Role, SortedFile, SourceColumns};
use crate::Reader;
use crate::array::{Coded, CodedBatch, Coding, value_type};
use crate::error::{Error, Place, Result};
use crate::file::column_index;
use crate::schema::{Conversion, convert};

const BATCH_ROWS: usize = 8192;

/// What makes one column of the input. Numbers are positions among the columns that are read.
enum InputOrigin {
    Read(usize),
    Condition(Condition, Vec<usize>),
    RowNumbers,
}

pub(super) struct FileInput {
    /// The columns that are read, each once.
    fields: Vec<FieldRef>,
    origins: Vec<InputOrigin>,
    pub(super) columns: InputColumns,
}

impl FileInput {
    pub(super) fn new(
        schema: &SchemaRef,
        source: &SourceColumns,
        query: &Query,
        roles: Vec<Role>,
    ) -> Result<Self> {
        let mut read = Vec::new();
        let mut position = |column: usize| {
            read.iter().position(|&own| own == column).unwrap_or_else(|| {
                read.push(column);
                read.len() - 1
            })
        };
        let mut origins = Vec::new();
        for &role in &roles {
            origins.push(match (role.column(source), role) {
                (Some(column), _) => InputOrigin::Read(position(column)),
                (None, Role::Condition(number)) => {
                    let condition = &query.conditions[number];
                    if condition.columns.is_empty() {
                        return Err(Error::invalid("a condition must name one or more columns"));
                    }
                    let inputs =
                        condition.columns.iter().map(|name| column_index(schema, name).map(&mut position));
                    InputOrigin::Condition(condition.clone(), inputs.collect::<Result<_>>()?)
                }
                (None, _) => InputOrigin::RowNumbers,
            });
        }
        let fields = read.iter().map(|&column| Arc::clone(&schema.fields()[column])).collect();
        Ok(Self { fields, origins, columns: InputColumns(roles.into_iter().zip(0..).collect()) })
    }

    /// The batches of each file, sized so that all can be read at once.
    pub(super) fn read(self, files: &[Reader]) -> Vec<SortedFile> {
        let budget = MergeBudget::new(files.len(), self.fields.len(), BATCH_ROWS);
        let input = Arc::new(self);
        let mut rows_before = 0;
        let read = |file: &Reader| {
            rows_before += file.rows();
            let batches = Arc::clone(&input).read_file(file.clone(), rows_before - file.rows(), budget);
            let open_bytes = budget.open_bytes(file.bytes(), file.rows(), file.schema().fields().len());
            SortedFile { batches: stream::iter(batches).boxed(), open_bytes }
        };
        files.iter().map(read).collect()
    }

    fn read_file(
        self: Arc<Self>,
        file: Reader,
        first_number: usize,
        budget: MergeBudget,
    ) -> impl Iterator<Item = Result<CodedBatch>> + Send {
        let stored =
            Vec::from_iter(self.fields.iter().map(|field| file.schema().index_of(field.name()).ok()));
        let typed = |&column: &usize| (column, value_type(file.schema().field(column).data_type()).clone());
        let columns = stored.iter().flatten().map(typed).collect();
        let mut rows_so_far = 0;
        file.coded_batches(columns, budget.batch_rows, budget.window_rows).map(move |batch| {
            let CodedBatch { columns, rows } = batch?;
            let first_row = rows_so_far;
            rows_so_far += rows;
            let mut columns = columns.into_iter();
            let read = self.fields.iter().zip(&stored).map(|(field, stored)| {
                let column = stored.and_then(|_| columns.next());
                conform(column, field, first_row..rows_so_far)
                    .at(|| format!("{}: column {:?}", file.name(), field.name()))
            });
            let read = read.collect::<Result<Vec<_>>>()?;
            let column = |origin: &InputOrigin| match origin {
                InputOrigin::Read(position) => Ok(read[*position].clone()),
                InputOrigin::Condition(condition, inputs) => {
                    evaluate(condition, &Vec::from_iter(inputs.iter().map(|&input| &read[input])))
                }
                InputOrigin::RowNumbers => {
                    let numbers = (first_row..rows_so_far).map(|row| (first_number + row) as i64);
                    Ok(Coded::from(Arc::new(Int64Array::from_iter_values(numbers)) as ArrayRef))
                }
            };
            Ok(CodedBatch { columns: self.origins.iter().map(column).collect::<Result<_>>()?, rows })
        })
    }
}

/// Some rows of a file's column in the log's type, or NULLs if the file lacks it.
fn conform(column: Option<Coded>, field: &FieldRef, rows: std::ops::Range<usize>) -> Result<Coded> {
    Ok(match column {
        None => Coded {
            values: new_null_array(field.data_type(), 1),
            layout: Coding::Runs(vec![rows.len() as u32].into()),
        },
        Some(column) if column.values.data_type() == field.data_type() => column,
        Some(column) => {
            convert(&column.expand()?, field.data_type(), Conversion::Exact, |row| rows.start + row)?.into()
        }
    })
}

fn evaluate(condition: &Condition, inputs: &[&Coded]) -> Result<Coded> {
    let test = |values: &[ArrayRef]| {
        let results = (condition.test)(values)?;
        let wanted = values[0].len();
        if results.len() != wanted {
            return Err(Error::invalid(format_args!(
                "it gave {} results for {wanted} values",
                results.len()
            )));
        }
        Ok(Arc::new(results) as ArrayRef)
    };
    // It may fail on a label that none of these rows has, and is then tried on the rows.
    if let [only] = inputs
        && only.values.len() < only.len()
        && let Ok(values) = test(std::slice::from_ref(&only.values))
    {
        return Ok(Coded { values, layout: only.layout.clone() });
    }
    let rows = inputs.iter().map(|input| input.expand()).collect::<Result<Vec<_>>>()?;
    test(&rows).map(Coded::from).at(|| format!("the condition on {:?}", condition.columns))
}
