//! A column and those that depend on it, which are written in step. Families are written at the same time.

use arrow::array::RecordBatch;

use super::column::ColumnWriter;
use crate::error::{Place, Result};
use crate::file::storage::changes::Entities;

pub(super) struct ColumnFamily {
    /// The parent comes first.
    pub(super) columns: Vec<ColumnWriter>,
}

impl ColumnFamily {
    /// Groups columns, given the parent of each that has one. No parent has a parent.
    pub(super) fn of(columns: Vec<ColumnWriter>, parents: &[Option<usize>]) -> Result<Vec<Self>> {
        let (children, heads): (Vec<_>, Vec<_>) =
            columns.into_iter().partition(|column| parents[column.position].is_some());
        let mut families = Vec::from_iter(heads.into_iter().map(|head| Self { columns: vec![head] }));
        for (mut child, parent) in children.into_iter().zip(parents.iter().flatten()) {
            let family = families.partition_point(|family| family.columns[0].position < *parent);
            child.depend_on(*parent)?;
            families[family].columns.push(child);
        }
        families
            .iter_mut()
            .filter(|family| family.columns.len() > 1)
            .try_for_each(|family| family.columns[0].become_parent())?;
        Ok(families)
    }

    pub(super) fn write(&mut self, slice: &RecordBatch, entities: Option<&Entities>) -> Result<()> {
        self.each(0.., |column| column.write(slice.column(column.position), entities))?;
        self.catch_up(entities)
    }

    pub(super) fn finish_rows(&mut self, entities: Option<&Entities>) -> Result<()> {
        self.each(..1, |parent| parent.finish_rows(entities))?;
        self.catch_up(entities)?;
        self.each(1.., |child| child.finish_rows(entities))
    }

    fn catch_up(&mut self, entities: Option<&Entities>) -> Result<()> {
        let lead = self.columns[0].lead();
        self.each(1.., |child| child.follow(&lead, entities))
    }

    fn each(
        &mut self,
        columns: impl std::slice::SliceIndex<[ColumnWriter], Output = [ColumnWriter]>,
        work: impl Fn(&mut ColumnWriter) -> Result<()>,
    ) -> Result<()> {
        self.columns[columns]
            .iter_mut()
            .try_for_each(|column| work(column).at(|| format!("column {:?}", column.field.name())))
    }
}
