//! Reads the bounds that a column keeps on its values.

use super::fetch::Fetch;
use super::open::FileHandle;
use crate::error::{Place, Result};
use crate::file::storage::zones::{ZoneDetail, Zones};

impl<F: Fetch> FileHandle<F> {
    /// The zones of the first part of a column that has some. They need not cover its other rows.
    pub(crate) async fn zones(&self, column: usize, detail: ZoneDetail) -> Result<Option<Zones>> {
        let field = self.file.footer.schema.field(column);
        let parts: Vec<_> = self.file.footer.columns[column].parts().collect();
        for part in parts {
            if matches!(detail, ZoneDetail::PagesAt(row) if !part.rows().contains(&row)) {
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
