//! Keeps a folder readable: new files must fit the partitions and the types of those that are there.

use std::sync::Arc;

use arrow::datatypes::{DataType, Field, Fields, Schema, SchemaRef};
use datafusion::error::Result;

use crate::error::{Error, Place};
use crate::file::column_near;
use crate::schema::{EXACT_NUMBERS, always_fits, combine, combine_columns, covering, essence, same_kind};
use crate::table::folder::change::{Directory, first_misfit};
use crate::table::folder::contents::TableContents;
use crate::table::folder::overtaken::until_not_overtaken;
use crate::table::folder::partitions::check_layout;
use crate::table::folder::period::Period;
use crate::table::folder::snapshot::Snapshot;

/// A directory that files are about to be added to.
pub(super) struct TargetFolder {
    pub(super) directory: Directory,
    pub(super) snapshot: Snapshot,
    pub(super) contents: TableContents,
    /// Its columns, in the types that they will have.
    known: SchemaRef,
    /// The positions of those that have been widened, and their old types.
    grown: Vec<(usize, DataType)>,
    widens: bool,
}

impl TargetFolder {
    /// It fails if the files that are there have other `partitions` than the new ones. Its columns grow to hold
    /// those of `widened_to`.
    pub(super) async fn open(
        directory: &Directory,
        partitions: &[String],
        widened_to: Option<&Schema>,
    ) -> Result<Self> {
        until_not_overtaken(|| async {
            let snapshot = directory.snapshot().await?;
            check_layout(&snapshot, partitions).at(|| &directory.url)?;
            let contents = TableContents::of(&directory.store, &snapshot).await?;
            let known = Arc::new(contents.stored_schema()?);
            let widens = widened_to.is_some();
            let mut folder =
                Self { directory: directory.clone(), snapshot, contents, known, grown: Vec::new(), widens };
            if let Some(own) = widened_to {
                folder.widen(own).await?;
            }
            Ok(folder)
        })
        .await
    }

    async fn widen(&mut self, own: &Schema) -> Result<()> {
        let log = self.contents.log()?;
        let mut fields = Vec::new();
        for (position, known) in self.known.fields().iter().enumerate() {
            let grow = |choose: &dyn Fn(&DataType, &DataType) -> Option<DataType>| {
                let grown = combine_columns(&Schema::new([Arc::clone(known)]), own, choose);
                grown.map_or_else(|| Arc::clone(known), |grown| Arc::clone(&grown.fields()[0]))
            };
            let mut field = grow(&covering);
            if field.data_type().is_floating() && log.as_ref().is_some_and(|log| &log.entity == field.name())
            {
                field = grow(&|_, _| Some(DataType::Utf8));
            }
            // Not every large integer is a float.
            if &field != known
                && first_misfit(&self.directory.store, &self.contents.files, position, &field)
                    .await?
                    .is_some()
            {
                field = grow(&|known, own| {
                    let wider = covering(known, own)?;
                    Some(if wider.is_floating() && essence(known).is_integer() {
                        EXACT_NUMBERS
                    } else {
                        wider
                    })
                });
            }
            self.grown.extend((&field != known).then(|| (position, known.data_type().clone())));
            fields.push(field);
        }
        self.known = Arc::new(Schema::new_with_metadata(fields, self.known.metadata().clone()));
        log.iter()
            .filter(|_| !self.grown.is_empty())
            .try_for_each(|log| log.check(&self.known))
            .at(|| &self.directory.url)?;
        Ok(())
    }

    /// Its columns, if some have been widened.
    pub(super) fn widened(&self) -> Option<SchemaRef> {
        (!self.grown.is_empty()).then(|| Arc::clone(&self.known))
    }

    /// A note for each column that has been widened.
    pub(super) fn widenings(&self) -> impl Iterator<Item = String> {
        self.grown.iter().map(|(position, old)| {
            let field = self.known.field(*position);
            format!("column {:?} was {old}, and is now {}", field.name(), field.data_type())
        })
    }

    /// The period that it is partitioned by, which must be the one that is `given`, if it has one.
    pub(super) fn period(&self, given: Option<Period>) -> Result<Option<Period>> {
        match (self.snapshot.period_of(self.directory.path()), given) {
            (Some(own), Some(given)) if own != given => {
                let cause = format_args!("it is partitioned by {own}; compact it to partition it by {given}");
                Ok(Err(Error::invalid(cause)).at(|| &self.directory.url)?)
            }
            (own, given) => Ok(own.or(given)),
        }
    }

    /// The schema to store rows of schema `own` with. Each column takes the type that the folder has for it.
    ///
    /// A table may declare a wider number than its old files hold, and new files then get that one.
    /// The numbers of a query must be of a type that the folder's can hold.
    pub(super) fn fit(&self, own: &Schema, has_table_types: bool) -> crate::Result<SchemaRef> {
        let choose = |known: &DataType, own: &DataType| match has_table_types {
            _ if self.widens => Some(known.clone()),
            true if always_fits(known, own) => Some(own.clone()),
            false if essence(own).is_numeric() => always_fits(own, known).then(|| known.clone()),
            _ => same_kind(own, known).then(|| known.clone()),
        };
        let adopt = |(position, field): (usize, &Arc<Field>)| {
            let Some((_, known)) = column_near(&self.known, position, field.name()) else {
                return Ok(field.clone());
            };
            let name = field.name();
            let own = field.data_type();
            let known_type = known.data_type();
            let adopted = combine(known_type, own, &choose).ok_or_else(|| {
                Error::invalid(format_args!(
                    "column {name:?} is {known_type} there, and cannot take {own}; \
                     cast it, give it another name, or let it grow with --widen (the option widen in SQL and Python)"
                ))
            })?;
            Ok(match essence(&adopted) == essence(own) {
                true => field.clone(),
                false if self.widens => {
                    Arc::new(known.clone().with_data_type(adopted).with_nullable(field.is_nullable()))
                }
                false => Arc::new(Field::clone(field).with_data_type(adopted)),
            })
        };
        let fields = own.fields().iter().enumerate().map(adopt).collect::<crate::Result<Fields>>();
        Ok(Arc::new(Schema::new_with_metadata(fields.at(|| &self.directory.url)?, own.metadata().clone())))
    }
}
