//! Checks a whole file.

use super::fetch::{Fetch, now};
use super::reader::Reader;
use crate::error::{Place, Result, check};
use crate::file::layout::footer::MAGIC;
use crate::file::storage::zones::ZoneDetail;

impl Reader {
    /// Checks every checksum, decodes every row and compares the rows with the stored counts and bounds.
    ///
    /// Ordinary reads check each page that they load, so they never need this. It finds damage in the
    /// pages that nobody has read yet. The error names the column and chunk of the first fault.
    pub fn verify(&self) -> Result<()> {
        let reader = self.without_cache();
        let file = &reader.handle.file;
        reader.verify_layout().at(|| &file.name)?;
        for (index, column) in file.footer.columns.iter().enumerate() {
            for part in column.parts() {
                let load = |pages| now(reader.handle.load(pages));
                part.verify(file.footer.schema.field(index), &load).at(|| file.place_of(index))?;
            }
            reader.verify_rows(index)?;
        }
        Ok(())
    }

    /// Decodes a column, and compares its rows with their bounds, by which queries skip them.
    fn verify_rows(&self, column: usize) -> Result<()> {
        let zones = now(self.handle.zones(column, ZoneDetail::Groups))?;
        let mut start = 0;
        for batch in self.scan_of(&[column]) {
            let values = batch?.column(0).clone();
            if let Some(zones) = &zones {
                zones.check(start, &values).at(|| self.handle.file.place_of(column))?;
            }
            start += values.len();
        }
        Ok(())
    }

    /// Checks that the file is the magic, its pages and its footer, with no byte between them.
    fn verify_layout(&self) -> Result<()> {
        let file = &self.handle.file;
        let mut end = MAGIC.len() as u64;
        let start = now(self.handle.fetch.fetch(std::iter::once(0..end).collect()))?;
        check!(start[0] == MAGIC[..], "its first bytes are damaged");
        let mut pages: Vec<_> =
            file.footer.columns.iter().flat_map(|column| column.pages()).map(|page| page.range()).collect();
        pages.sort_unstable_by_key(|page| (page.start, page.end));
        for page in pages.into_iter().chain(std::iter::once(file.body_end..file.bytes)) {
            check!(page.start == end, "its pages overlap or leave a gap at byte {}", end.min(page.start));
            end = page.end;
        }
        Ok(())
    }
}
