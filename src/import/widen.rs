//! Fits a table's columns to those of the directory that it is appended to.

use std::sync::Arc;

use arrow::datatypes::{DataType, Field, Schema};

use super::Table;
use crate::array::value_type;
use crate::error::Result;
use crate::file::column_near;
use crate::schema::{Conversion, combine, convert, covering, essence};
use crate::table::WalkTable;

impl Table {
    /// Gives each column that a table's files hold too the type that it has there, along with any new fields.
    /// A value that would change is an error when it is read, unless it `widens` the column. That takes one more pass
    /// over the rows. Returns the columns that the files lack.
    pub fn adopt_types(&mut self, existing: &WalkTable, widens: bool) -> Result<Vec<String>> {
        let combined = |choose: &dyn Fn(&DataType, &DataType) -> Option<DataType>| {
            Vec::from_iter(self.schema.fields().iter().enumerate().map(|(position, own)| {
                let known = column_near(&existing.file_schema, position, own.name());
                let data_type = known
                    .and_then(|(_, known)| combine(value_type(known.data_type()), own.data_type(), choose));
                Field::clone(own).with_data_type(data_type.unwrap_or_else(|| own.data_type().clone()))
            }))
        };
        let mut fields = combined(&|known, _| Some(known.clone()));
        if widens {
            // The directory's own writer knows which wider number holds its old values, so only text is settled here.
            let mut grown = combined(&|known, own| {
                covering(known, own).filter(|to| essence(to).is_string()).or(Some(own.clone()))
            });
            for column in self.misfits(&fields)? {
                std::mem::swap(&mut fields[column], &mut grown[column]);
            }
        }
        self.has_own_types = false;
        self.widens |= widens;
        self.schema = Arc::new(Schema::new_with_metadata(fields, self.schema.metadata().clone()));
        let names = self.schema.fields().iter().map(|field| field.name().clone()).enumerate();
        let new = names.filter(|(position, name)| column_near(&existing.schema, *position, name).is_none());
        Ok(new.map(|(_, name)| name).collect())
    }

    /// The columns that have a value which these fields cannot hold, or that the user wants as text.
    fn misfits(&self, fields: &[Field]) -> Result<Vec<usize>> {
        let differs = |&column: &usize| fields[column].data_type() != self.schema.field(column).data_type();
        let (mut misfits, mut unsure): (Vec<_>, Vec<_>) = (0..fields.len())
            .filter(differs)
            .partition(|&column| self.text_columns.contains(fields[column].name()));
        let how = if self.inputs.iter().all(|(_, input)| input.is_text()) {
            Conversion::Parse
        } else {
            Conversion::Exact
        };
        let mut batches = self.batches();
        while !unsure.is_empty()
            && let Some(batch) = batches.next().transpose()?
        {
            let is_misfit = |column: &mut usize| {
                convert(batch.column(*column), fields[*column].data_type(), how, |row| row).is_err()
            };
            misfits.extend(unsure.extract_if(.., is_misfit));
        }
        Ok(misfits)
    }
}
