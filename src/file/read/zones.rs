//! Reads the bounds that a column keeps on its values.

use super::fetch::Fetch;
use super::open::Handle;
use crate::error::{Place, Result};
use crate::file::storage::zones::{Detail, Zones};

impl<F: Fetch> Handle<F> {
    /// The zones of the first part of a column that has some. They need not cover its other rows.
    pub(crate) async fn zones(&self, column: usize, detail: Detail) -> Result<Option<Zones>> {
        let field = self.file.footer.schema.field(column);
        let parts: Vec<_> = self.file.footer.columns[column].parts().collect();
        for part in parts {
            if matches!(detail, Detail::PagesAt(row) if !part.rows().contains(&row)) {
                continue;
            }
            let zones = part.zones(&mut self.load(part.bounds()).await?, field, detail);
            if let Some(zones) = zones.at(|| self.file.place_of(column))? {
                return Ok(Some(zones));
            }
        }
        Ok(None)
    }
}
