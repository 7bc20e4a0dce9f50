//! Decodes walk pages into arrays.

use std::ops::Range;
use std::sync::Arc;

use arrow::array::{Array, ArrayRef};
use arrow::datatypes::Field;

use super::verify::verify;
use crate::array::{Chunks, Coded, Coding, Keys, SCAN_ROWS, Shaper};
use crate::error::Result;
use crate::file::layout::page::Page;
use crate::file::layout::parts::WalkPart;
use crate::file::layout::rows::RowSet;
use crate::file::storage::loaded::LoadedPages;
use crate::file::storage::part_reader::{PartReader, PartRequest, PlannedRead, fit, values_of};

/// Rows are cheaper to read as values than as keys if they are this many times fewer than the labels.
const MOST_LABELS_A_ROW: usize = 16;

impl PartReader for WalkPart {
    fn rows(&self) -> Range<usize> {
        0..self.len()
    }

    fn window(&self, _: usize) -> Range<usize> {
        self.rows()
    }

    fn index(&self) -> Option<Page> {
        None
    }

    fn plan<'a>(&'a self, _: &mut LoadedPages, request: PartRequest<'a>) -> Result<PlannedRead<'a>> {
        let pages = self.pages_of(request.rows);
        let start = move |loaded: &mut LoadedPages| {
            let labels = self.parse_labels(loaded, request.field.data_type())?;
            let shaper = Shaper::new(&labels, request.target)?;
            let longest = labels.list().longest();
            let keeps_keys = request.keeps_codes && labels.len() <= MOST_LABELS_A_ROW * request.rows.len();
            let every_value = keeps_keys.then(|| shaper.every_value(labels.len())).flatten();
            let coded_rows = request.coded_rows_of(longest);
            let mut decoder = WalkDecoder {
                chunks: self.parse_chunks(loaded, request.rows)?,
                states: labels.len(),
                shaper,
                batch_rows: request.batch_rows_of(longest),
                undecoded: request.rows.clone(),
                decoded: None,
                count_blocks: request.count_blocks,
            };
            let Some(values) = every_value else { return Ok(values_of(move || decoder.next())) };
            let coded = move |keys| Coded { values: Arc::clone(&values), layout: Coding::Keys(keys) };
            Ok(values_of(move || Ok(decoder.decode(coded_rows).map(&coded))))
        };
        Ok(PlannedRead { pages, start: Box::new(start) })
    }

    fn verify(&self, field: &Field, load: &dyn Fn(Vec<Page>) -> Result<LoadedPages>) -> Result<()> {
        verify(self, field, load)
    }
}

struct WalkDecoder {
    chunks: Chunks,
    states: usize,
    shaper: Shaper,
    batch_rows: usize,
    undecoded: RowSet,
    decoded: Option<Keys>,
    count_blocks: Box<dyn Fn(usize) + Send>,
}

impl WalkDecoder {
    fn next(&mut self) -> Result<Option<ArrayRef>> {
        let left = self.decoded.take().filter(|keys| keys.len() > 0);
        let Some(mut keys) = left.or_else(|| self.decode(SCAN_ROWS.next_multiple_of(self.batch_rows))) else {
            return Ok(None);
        };
        let front =
            fit(self.batch_rows.min(keys.len()), |len| self.shaper.shape(keys.clone().split_to(len)))?;
        keys.split_to(front.len());
        self.decoded = Some(keys);
        Ok(Some(front))
    }

    fn decode(&mut self, most: usize) -> Option<Keys> {
        self.undecoded.first()?;
        let rows = self.undecoded.split_first(most);
        let (keys, blocks) = self.chunks.gather(rows.ranges(), self.states);
        (self.count_blocks)(blocks);
        Some(keys)
    }
}
