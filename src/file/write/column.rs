//! Writes one column, and moves it from one storage to the next.
//!
//! A column that can be states starts as walk pages, or as a map over another's. The rows that those decline wait
//! until there are enough to choose runs, numbers or Parquet on. What runs or numbers decline goes to Parquet.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef};
use arrow::datatypes::FieldRef;

use crate::array::Interner;
use crate::code::{Packer, PackerOptions};
use crate::error::{Error, Place, Result};
use crate::file::layout::page::{FileBody, Outbox};
use crate::file::layout::parts::ColumnParts;
use crate::file::storage::changes::Entities;
use crate::file::storage::choice::{ColumnSample, StorageChoice};
use crate::file::storage::part_writer::{DeclinedRows, ParentKeys, PartWriter, UndecidedRows, WriteContext};
use crate::file::storage::walk::dependent::writer::DependentWriter;
use crate::file::storage::walk::writer::{WalkPolicy, WalkWriter};
use crate::graph::Graph;

/// The most rows that wait for a choice.
pub(super) const WAITING_ROWS: usize = 1 << 17;

/// What each column of one table may hold in memory.
#[derive(Clone, Copy)]
pub(super) struct ColumnBudget {
    pub(super) window_rows: usize,
    pub(super) value_bytes: usize,
}

/// How far along the storages a column is.
#[derive(Clone, Copy, PartialEq)]
enum StorageStage {
    Dependent,
    Walk,
    Values,
}

enum ColumnState {
    Part(StorageStage, Box<dyn PartWriter>),
    Waiting { arrays: Vec<(usize, ArrayRef)>, rows: usize, bytes: usize },
}

pub(super) struct ColumnWriter {
    pub(super) position: usize,
    pub(super) field: FieldRef,
    encoding: PackerOptions,
    pub(super) walks: WalkPolicy,
    graph: Option<[ArrayRef; 2]>,
    budget: ColumnBudget,
    /// The parts that hold the rows before those of `current`.
    earlier: Vec<Box<dyn PartWriter>>,
    /// The first row of `current`.
    first_row: usize,
    current: ColumnState,
    /// What an earlier part did that the columns which depend on it have not seen.
    unseen: ParentKeys,
    pub(super) outbox: Outbox,
}

impl ColumnWriter {
    /// Starts a column, which must be walk pages if it has a graph.
    pub(super) fn new(
        (position, field): (usize, &FieldRef),
        encoding: PackerOptions,
        walks: WalkPolicy,
        graph: Option<&[ArrayRef; 2]>,
        budget: ColumnBudget,
    ) -> Result<Self> {
        let mut column = Self {
            position,
            field: Arc::clone(field),
            encoding,
            walks: if graph.is_some() { WalkPolicy::Always } else { walks },
            graph: graph.cloned(),
            budget,
            earlier: Vec::new(),
            first_row: 0,
            current: waiting(),
            unseen: ParentKeys::default(),
            outbox: Outbox::default(),
        };
        column.start_as_walk(false)?;
        Ok(column)
    }

    fn start_as_walk(&mut self, is_parent: bool) -> Result<()> {
        let data_type = self.field.data_type();
        self.current =
            match if is_parent { Interner::of_any_values(data_type) } else { Interner::new(data_type) } {
                Ok(mut interner) => {
                    let graph =
                        self.graph.as_ref().map(|edges| restrict(&mut interner, edges)).transpose()?;
                    let encoding = PackerOptions { graph, ..self.encoding.clone() };
                    encoding.check_graph()?;
                    let writer = WalkWriter::new(
                        interner,
                        Packer::new(encoding),
                        self.walks.clone(),
                        self.budget.window_rows,
                        is_parent,
                    );
                    ColumnState::Part(StorageStage::Walk, Box::new(writer))
                }
                Err(error) if matches!(self.walks, WalkPolicy::Always) => return Err(error),
                Err(_) => waiting(),
            };
        Ok(())
    }

    /// Lets other columns depend on it. It must come before any row.
    pub(super) fn become_parent(&mut self) -> Result<()> {
        if let WalkPolicy::IfSmaller(_) = self.walks {
            self.walks = WalkPolicy::IfPossible;
        }
        self.start_as_walk(true)
    }

    /// It must come before any row.
    pub(super) fn depend_on(&mut self, parent: usize) -> Result<()> {
        let writer = DependentWriter::new(parent, Interner::of_any_values(self.field.data_type())?);
        self.current = ColumnState::Part(StorageStage::Dependent, Box::new(writer));
        Ok(())
    }

    pub(super) fn write(&mut self, array: &ArrayRef, entities: Option<&Entities>) -> Result<()> {
        if !self.field.is_nullable() && array.logical_null_count() > 0 && !array.data_type().is_nested() {
            return Err(Error::invalid("it is not nullable, but holds a null"));
        }
        let ColumnState::Waiting { arrays, rows, bytes } = &mut self.current else {
            return self.with_part(entities, |part, to| part.write(array, to)).map(drop);
        };
        arrays.push((self.first_row + *rows, Arc::clone(array)));
        *rows += array.len();
        // Tiny arrays are counted as larger, since what they are slices of stays in memory with them.
        *bytes += array.to_data().get_slice_memory_size().unwrap_or(0).max(1 << 10);
        if *rows >= WAITING_ROWS || *bytes >= self.budget.value_bytes {
            self.choose(entities)
        } else {
            Ok(())
        }
    }

    /// What it has done since it was last asked, for the columns that depend on it.
    pub(super) fn lead(&mut self) -> ParentKeys {
        match &mut self.current {
            ColumnState::Part(StorageStage::Walk, part) => part.lead(),
            _ => ParentKeys { has_ended: true, ..std::mem::take(&mut self.unseen) },
        }
    }

    pub(super) fn follow(&mut self, lead: &ParentKeys, entities: Option<&Entities>) -> Result<()> {
        self.with_part(entities, |part, to| part.follow(lead, to)).map(drop)
    }

    /// The rows that wait for the file to choose their code, and where they will go.
    pub(super) fn undecided(&mut self) -> Option<(&mut dyn UndecidedRows, &mut Outbox)> {
        let ColumnState::Part(_, part) = &mut self.current else { return None };
        Some((part.undecided()?, &mut self.outbox))
    }

    /// Writes the last rows.
    pub(super) fn finish_rows(&mut self, entities: Option<&Entities>) -> Result<()> {
        loop {
            self.choose(entities)?;
            if !self.with_part(entities, |part, to| part.finish_rows(to))? {
                return Ok(());
            }
        }
    }

    /// Gives the rows that wait, if any do, the storage that suits them.
    fn choose(&mut self, entities: Option<&Entities>) -> Result<()> {
        let ColumnState::Waiting { arrays, .. } = &mut self.current else { return Ok(()) };
        let is_entity = entities.is_some_and(|entities| entities.column == self.position);
        let sample = ColumnSample { field: &self.field, arrays: std::mem::take(arrays), entities, is_entity };
        let choice = sample.choose()?;
        let arrays = sample.arrays;
        self.start_values(choice);
        arrays.iter().try_for_each(|(_, array)| self.write(array, entities))
    }

    fn start_values(&mut self, choice: StorageChoice) {
        self.current = ColumnState::Part(
            StorageStage::Values,
            choice.writer(&self.field, self.first_row, self.budget.value_bytes),
        );
    }

    /// Has the current part, if there is one, do something. If it declines, its rows go on, and this returns true.
    fn with_part(
        &mut self,
        entities: Option<&Entities>,
        work: impl FnOnce(&mut dyn PartWriter, &mut WriteContext) -> Result<Option<DeclinedRows>>,
    ) -> Result<bool> {
        let ColumnState::Part(_, part) = &mut self.current else { return Ok(false) };
        let is_entity = entities.is_some_and(|entities| entities.column == self.position);
        let Some(mut declined) =
            work(part.as_mut(), &mut WriteContext { outbox: &mut self.outbox, entities, is_entity })?
        else {
            return Ok(false);
        };
        if let ColumnState::Part(stage, mut part) = std::mem::replace(&mut self.current, waiting()) {
            part.undecided().map_or(Ok(()), |rows| rows.settle(false, &mut self.outbox))?;
            self.unseen.sealed.extend(part.lead().sealed);
            self.earlier.extend((declined.first_row > self.first_row).then_some(part));
            self.first_row = declined.first_row;
            match stage {
                StorageStage::Dependent if self.first_row == 0 => self.start_as_walk(false)?,
                StorageStage::Values => self.start_values(StorageChoice::Parquet),
                StorageStage::Dependent | StorageStage::Walk => {}
            }
        }
        declined.arrays.try_for_each(|array| self.write(&array?, entities)).map(|()| true)
    }

    /// Writes what readers need before any row, once the rows are finished. Returns the footer's entry.
    pub(super) fn finish(mut self, body: &mut FileBody<impl std::io::Write>) -> Result<ColumnParts> {
        if let ColumnState::Part(_, part) = self.current {
            self.earlier.push(part);
        }
        let drafts = self.earlier.into_iter().map(|part| part.finish(&mut self.outbox));
        let drafts = drafts.collect::<Result<Vec<_>>>().at(|| format!("column {:?}", self.field.name()))?;
        self.outbox.flush(body)?;
        let mut column = ColumnParts::default();
        drafts.into_iter().for_each(|enter| enter(&self.outbox, &mut column));
        Ok(column)
    }
}

fn waiting() -> ColumnState {
    ColumnState::Waiting { arrays: Vec::new(), rows: 0, bytes: 0 }
}

fn restrict(interner: &mut Interner, [from, to]: &[ArrayRef; 2]) -> Result<Arc<Graph>> {
    if from.len() != to.len() {
        return Err(Error::invalid(format_args!(
            "the graph has {} sources, but {} targets",
            from.len(),
            to.len()
        )));
    }
    let mut ends = Interner::new(from.data_type())?;
    let mut keys = Vec::new();
    ends.extend(from, &mut keys).and_then(|()| ends.extend(to, &mut keys)).at(|| "the graph")?;
    let (sources, targets) = keys.split_at(from.len());
    interner.restrict(
        sources.iter().zip(targets).map(|(&from, &to)| [from, to].map(|key| ends.list().label(key))),
    )
}
