//! Checks a whole file.

use super::fetch::{Fetch, now};
use super::reader::Reader;
use crate::code::Key;
use crate::error::{Place, Result, check};
use crate::file::layout::footer::{MAGIC, WalkPart};
use crate::file::layout::rows::RowSet;
use crate::file::storage::walk::tally::count_keys;

impl Reader {
    /// Checks every checksum, decodes every row and compares the rows with the stored counts.
    ///
    /// Ordinary reads check each page that they load, so they never need this. It finds damage in the
    /// pages that nobody has read yet. The error names the column and chunk of the first fault.
    pub fn verify(&self) -> Result<()> {
        let reader = self.without_cache();
        let file = &reader.handle.file;
        reader.verify_layout().at(|| &file.name)?;
        for (index, column) in file.footer.columns.iter().enumerate() {
            if let Some(walk) = &column.walk {
                reader.verify_walk(index, walk)?;
            }
            if let Some(parquet) = &column.parquet {
                now(parquet.check_pages(&reader.handle)).at(|| file.place_of(index))?;
            }
            reader.scan_of(&[index]).try_for_each(|batch| batch.map(drop))?;
        }
        Ok(())
    }

    /// Checks that the file is the magic, its pages and its footer, with no byte between them.
    fn verify_layout(&self) -> Result<()> {
        let (file, mut end) = (&self.handle.file, MAGIC.len() as u64);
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

    fn verify_walk(&self, column: usize, walk: &WalkPart) -> Result<()> {
        let (handle, mut totals, mut held) = (&self.handle, vec![0; walk.states], Vec::new());
        let place = |what: &str| format!("{}: {what}", handle.file.place_of(column));
        now(handle.walk(column, &RowSet::default()))?;
        now(walk.check_models(handle)).at(|| handle.file.place_of(column))?;
        // Chunks are compared with the presence page by a hash of their keys, which bounds the memory used.
        let digest = |keys: &mut dyn Iterator<Item = u32>| {
            crc32fast::hash(&keys.flat_map(u32::to_le_bytes).collect::<Vec<_>>())
        };
        let has_presence =
            now(handle.presence(column, |_, keys| held.push(digest(&mut keys.iter().copied()))))?;
        for (index, chunk) in walk.chunks.iter().enumerate() {
            let (_, chunks) = now(handle.walk(column, &chunk.rows.clone().into()))?;
            let counts = count_keys(&chunks.gather_as::<Key>(std::slice::from_ref(&chunk.rows)).0);
            let mut found = (0..).zip(&counts).filter(|(_, count)| **count > 0).map(|(key, _)| key);
            let agrees = !has_presence || held[index] == digest(&mut found);
            check!(agrees, "{}: its states are not those on record", place(&format!("chunk {index}")));
            totals.iter_mut().zip(counts).for_each(|(total, count)| *total += count as usize);
        }
        let agrees = now(handle.counts(column))?.is_none_or(|counts| *counts == totals);
        check!(agrees, "{}: they are not those of the rows", place("counts"));
        Ok(())
    }
}
