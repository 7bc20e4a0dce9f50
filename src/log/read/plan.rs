//! What a question reads of its source.

use std::sync::Arc;

use super::source::{SourceColumns, SourceFields};
use super::test_keys::{RowTest, TestTable};
use crate::log::clock::Amount;

/// What a question asks for. Row numbers and kept columns follow from the columns of its answer.
#[derive(Debug)]
pub(in crate::log) struct Reads {
    pub(in crate::log) extent: Extent,
    pub(in crate::log) states: StateForm,
    pub(in crate::log) times: TimesOf,
    /// Unless there are none, each row gets a key that says which of these it meets.
    pub(in crate::log) tests: Vec<RowTest>,
    /// Whether the answer is the same without the rows that meet no test.
    pub(in crate::log) ignores_other_rows: bool,
}

/// How much of an entity a question must see at once.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub(in crate::log) enum Extent {
    /// All of it, in one batch.
    WholeEntity,
    /// All of it, but it may go on from one batch to the next. Memory then does not depend on its length.
    Pieces,
    /// Each row together with the next. Even the rows of one entity can then be shared out among lanes.
    Neighbours,
}

#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub(in crate::log) enum StateForm {
    Unread,
    /// A key for each label, of which there can be 65,536.
    Keys,
    /// Keys if the source is known to have no more labels than that, and otherwise the states themselves.
    Any,
}

/// Whose times a question needs, beyond the order that they give.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub(in crate::log) enum TimesOf {
    NoEntity,
    /// Those that have a row that meets this test. The others may get NULL.
    EntitiesThatMeet(usize),
    EveryEntity,
}

impl TimesOf {
    pub(in crate::log) fn every_entity_if(are_needed: bool) -> Self {
        if are_needed { Self::EveryEntity } else { Self::NoEntity }
    }
}

/// What a column of a question's input is for. Numbers count the call's keys, kept columns or conditions.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub(crate) enum Role {
    By(usize),
    Time,
    /// What orders rows of one entity and one time, where the order of the source does not.
    Arrival,
    State,
    Kept(usize),
    Condition(usize),
    /// The number of each row in the source.
    Number,
}

impl Role {
    /// The column of the source that plays it, unless it must be computed.
    pub(crate) fn column(self, source: &SourceColumns) -> Option<usize> {
        match self {
            Self::By(key) => Some(source.by[key]),
            Self::Time => source.time,
            Self::State => Some(source.state),
            Self::Kept(kept) => Some(source.keep[kept]),
            Self::Arrival | Self::Condition(_) | Self::Number => None,
        }
    }
}

/// Where a question's input has each of [`ReadPlan::roles`].
///
/// It may lack the numbers, if its rows come in one stream to be counted. It may lack a time that is only there to give
/// an order, if its rows come in that order. It may also have arrivals.
#[derive(Clone, Debug)]
pub(crate) struct InputColumns(pub(crate) Vec<(Role, usize)>);

impl InputColumns {
    pub(crate) fn of(&self, role: Role) -> Option<usize> {
        self.0.iter().find(|(own, _)| *own == role).map(|&(_, column)| column)
    }

    /// Returns its columns in ascending order, each once, and points into a table of only those from now on.
    #[cfg(feature = "datafusion")]
    pub(crate) fn narrow(&mut self) -> Vec<usize> {
        let mut all = Vec::from_iter(self.0.iter().map(|&(_, column)| column));
        all.sort_unstable();
        all.dedup();
        self.0.iter_mut().for_each(|(_, column)| *column = all.partition_point(|other| other < column));
        all
    }
}

/// What is known of a question's input.
#[derive(Clone, Debug)]
pub(crate) struct InputTraits {
    pub(crate) columns: InputColumns,
    /// The key of the entity that its files are sorted by, if they are to be merged.
    pub(crate) leading_key: Option<usize>,
    /// Whether its states are few enough to have keys.
    pub(crate) has_few_states: bool,
}

/// All that one call reads.
#[derive(Debug)]
pub(crate) struct ReadPlan {
    pub(in crate::log) reads: Reads,
    pub(in crate::log) fields: SourceFields,
    /// Rows that are further apart than this are in different sessions.
    pub(in crate::log) gap: Option<Amount>,
    pub(in crate::log) reads_numbers: bool,
    /// Those of the kept columns that it reads.
    pub(in crate::log) kept: Vec<usize>,
    pub(super) tests: Arc<TestTable>,
}

impl ReadPlan {
    pub(in crate::log) fn new(
        reads: Reads,
        fields: SourceFields,
        gap: Option<Amount>,
        reads_numbers: bool,
        kept: Vec<usize>,
    ) -> Self {
        Self { tests: Arc::new(TestTable::new(&reads.tests)), reads, fields, gap, reads_numbers, kept }
    }

    /// The columns that its input must have.
    pub(crate) fn roles(&self) -> Vec<Role> {
        let mut roles = Vec::from_iter((0..self.fields.by.len()).map(Role::By));
        roles.extend(self.fields.time.is_some().then_some(Role::Time));
        roles.extend((self.names_labels() || self.reads.states != StateForm::Unread).then_some(Role::State));
        roles.extend(self.kept.iter().copied().map(Role::Kept));
        roles.extend(self.tests.conditions().map(Role::Condition));
        roles.extend(self.reads_numbers.then_some(Role::Number));
        roles
    }

    pub(super) fn names_labels(&self) -> bool {
        self.reads.tests.iter().any(|test| !test.labels.is_empty())
    }

    /// Whether it reads states of which there can be any number, and so gains from knowing that they are few.
    pub(crate) fn reads_any_states(&self) -> bool {
        self.reads.states == StateForm::Any
    }

    /// Whether the rows that meet no test are left out. Any row can hold a session together.
    pub(super) fn skips_rows(&self) -> bool {
        self.reads.ignores_other_rows && self.gap.is_none()
    }

    /// Whether it needs the times themselves, and not only the order that they give.
    pub(crate) fn reads_times(&self) -> bool {
        self.reads.times != TimesOf::NoEntity || self.gap.is_some()
    }
}

#[cfg(feature = "datafusion")]
impl ReadPlan {
    pub(crate) fn reads_numbers(&self) -> bool {
        self.reads_numbers
    }

    /// Whether the rows of one entity can be shared out among lanes that overlap by a row.
    pub(crate) fn reads_only_neighbours(&self) -> bool {
        self.reads.extent == Extent::Neighbours
    }

    /// Some labels, if it needs times only of the entities that have one of them.
    pub(crate) fn labels_that_need_times(&self) -> Option<Vec<super::LabelText>> {
        let (TimesOf::EntitiesThatMeet(test), None) = (self.reads.times, self.gap) else { return None };
        let test = &self.reads.tests[test];
        test.conditions.is_empty().then(|| test.labels.clone())
    }

    /// The labels that its tests name, other than NULL.
    pub(super) fn named_labels(&self) -> Vec<String> {
        self.reads.tests.iter().flat_map(|test| &test.labels).flatten().cloned().collect()
    }
}
