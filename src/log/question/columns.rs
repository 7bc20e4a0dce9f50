//! The columns of an answer: as a question declares them, and as a call has them.

use std::sync::Arc;

use arrow::array::ArrayRef;
use arrow::datatypes::{DataType, Field, FieldRef};

use crate::error::{Error, Result};
use crate::log::clock::duration_type;
use crate::log::read::SourceFields;

/// The name of an entity's only key, if the answer has a column of its own name.
const RENAMED_KEY: &str = "by";
const SESSION: &str = "session";

/// What a column holds. That settles its Arrow type, and what must be read for it. Those that hold times are left out
/// if the source has none.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub(in crate::log) enum ColumnType {
    Integer,
    /// The count that the answer descends by.
    Frequency,
    /// Where a row is in the source.
    RowNumber,
    Share,
    State,
    States,
    Time,
    Times,
    Duration,
    MeanDuration,
}

/// What a declared column stands for.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub(super) enum DeclaredAs {
    Own(&'static str, ColumnType),
    /// A column for each key of the entity, and one for the session.
    Entity,
    /// A column for each that is kept, with its value or with a list of values.
    Kept {
        as_lists: bool,
    },
}

/// It is told which key or kept column to make.
type MakeColumn<F> = Box<dyn Fn(&F, usize) -> Result<ArrayRef> + Send>;

pub(in crate::log) struct Column<F> {
    pub(super) role: DeclaredAs,
    pub(super) make: MakeColumn<F>,
}

impl<F: 'static> Column<F> {
    pub(in crate::log) fn new(
        name: &'static str,
        holds: ColumnType,
        make: fn(&F) -> Result<ArrayRef>,
    ) -> Self {
        Self { role: DeclaredAs::Own(name, holds), make: Box::new(move |found, _| make(found)) }
    }

    pub(in crate::log) fn entity(make: fn(&F, usize) -> Result<ArrayRef>) -> Self {
        Self { role: DeclaredAs::Entity, make: Box::new(make) }
    }

    pub(in crate::log) fn kept(make: fn(&F, usize) -> Result<ArrayRef>) -> Self {
        Self { role: DeclaredAs::Kept { as_lists: false }, make: Box::new(make) }
    }

    pub(in crate::log) fn kept_lists(make: fn(&F, usize) -> Result<ArrayRef>) -> Self {
        Self { role: DeclaredAs::Kept { as_lists: true }, make: Box::new(make) }
    }
}

/// What the wanted columns of an answer are made of.
#[derive(Clone, Copy, Debug)]
pub(in crate::log) struct Wanted {
    pub(in crate::log) states: bool,
    pub(in crate::log) times: bool,
    pub(in crate::log) kept: bool,
}

impl Wanted {
    pub(super) fn by(columns: &[AnswerColumn]) -> Self {
        use ColumnType::*;
        let any =
            |types: &[ColumnType]| columns.iter().any(|column| types.iter().any(|&own| column.holds(own)));
        Self {
            states: any(&[State, States]),
            times: any(&[Time, Times, Duration, MeanDuration]),
            kept: columns.iter().any(|column| column.kept().is_some()),
        }
    }
}

/// One column of a call's answer.
#[derive(Clone, Debug)]
pub(super) struct AnswerColumn {
    pub(super) field: FieldRef,
    pub(super) role: DeclaredAs,
    /// The declared column that it comes from, and which key or kept column it is of that.
    pub(super) declared: usize,
    pub(super) part: usize,
}

impl AnswerColumn {
    pub(super) fn holds(&self, wanted: ColumnType) -> bool {
        matches!(self.role, DeclaredAs::Own(_, own) if own == wanted)
    }

    pub(super) fn kept(&self) -> Option<usize> {
        matches!(self.role, DeclaredAs::Kept { .. }).then_some(self.part)
    }
}

pub(super) fn list_of(item: &DataType) -> DataType {
    DataType::new_list(item.clone(), true)
}

/// The type of the mean of durations of some type.
fn mean_type(duration: &DataType) -> &DataType {
    if duration.is_numeric() { &DataType::Float64 } else { duration }
}

/// All the columns of an answer. It fails if two would have one name.
pub(super) fn answer_columns(
    declared: &[DeclaredAs],
    source: &SourceFields,
    has_sessions: bool,
) -> Result<Vec<AnswerColumn>> {
    let mut columns = Vec::<AnswerColumn>::new();
    for (position, &role) in declared.iter().enumerate() {
        let fields = match role {
            DeclaredAs::Own(name, holds) => Vec::from_iter(own_field(name, holds, source)?),
            DeclaredAs::Entity => entity_fields(declared, source, has_sessions),
            DeclaredAs::Kept { as_lists } => {
                source.keep.iter().map(|kept| kept_field(kept, as_lists)).collect()
            }
        };
        for (part, field) in fields.into_iter().enumerate() {
            if columns.iter().any(|other| other.field.name() == field.name()) {
                return Err(Error::invalid(format_args!(
                    "the answer would have two columns named {:?}; give the source's column another name in a subquery",
                    field.name()
                )));
            }
            columns.push(AnswerColumn { field: Arc::new(field), role, declared: position, part });
        }
    }
    Ok(columns)
}

fn own_field(name: &str, holds: ColumnType, source: &SourceFields) -> Result<Option<Field>> {
    let state = source.state.data_type();
    let time = source.time_type();
    let duration = time.map(duration_type).transpose()?;
    let nullable = |data_type: Option<DataType>| data_type.map(|data_type| Field::new(name, data_type, true));
    Ok(match holds {
        ColumnType::Integer | ColumnType::Frequency | ColumnType::RowNumber => {
            Some(Field::new(name, DataType::Int64, false))
        }
        ColumnType::Share => Some(Field::new(name, DataType::Float64, false)),
        ColumnType::State => nullable(Some(state.clone())),
        ColumnType::States => nullable(Some(list_of(state))),
        ColumnType::Time => nullable(time.cloned()),
        ColumnType::Times => nullable(time.map(list_of)),
        ColumnType::Duration => nullable(duration),
        ColumnType::MeanDuration => nullable(duration.as_ref().map(mean_type).cloned()),
    })
}

fn entity_fields(declared: &[DeclaredAs], source: &SourceFields, has_sessions: bool) -> Vec<Field> {
    let mut fields = Vec::from_iter(source.by.iter().map(|key| Field::clone(key)));
    if let [only] = &mut fields[..] {
        // Which names are taken does not depend on whether there is a time.
        let is_own =
            declared.iter().any(|role| matches!(role, DeclaredAs::Own(name, _) if name == only.name()));
        if is_own || has_sessions && only.name() == SESSION {
            only.set_name(RENAMED_KEY);
        }
    }
    fields.extend(has_sessions.then(|| Field::new(SESSION, DataType::Int64, false)));
    fields
}

fn kept_field(kept: &Field, as_lists: bool) -> Field {
    if as_lists { Field::new(kept.name(), list_of(kept.data_type()), true) } else { kept.clone() }
}
