//! Decodes walk pages into arrays.

use std::ops::Range;

use arrow::array::{Array, ArrayRef};
use arrow::datatypes::Field;

use super::verify::verify;
use crate::array::{Chunks, Keys, SCAN_ROWS, Shaper};
use crate::error::Result;
use crate::file::layout::page::Page;
use crate::file::layout::parts::WalkPart;
use crate::file::layout::rows::RowSet;
use crate::file::storage::loaded::Loaded;
use crate::file::storage::part_reader::{PartReader, Planned, Request, Values, fit};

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

    fn plan<'a>(&'a self, _: &mut Loaded, request: Request<'a>) -> Result<Planned<'a>> {
        let pages = self.pages_of(request.rows);
        let start = move |loaded: &mut Loaded| {
            let labels = self.parse_labels(loaded, request.field.data_type())?;
            let mut decoder = Decoder {
                chunks: self.parse_chunks(loaded, request.rows)?,
                states: labels.len(),
                shaper: Shaper::new(&labels, request.target)?,
                batch_rows: request.batch_rows_of(labels.list().longest()),
                undecoded: request.rows.clone(),
                decoded: None,
                count_blocks: request.count_blocks,
            };
            Ok(Box::new(std::iter::from_fn(move || decoder.next().transpose())) as Values)
        };
        Ok(Planned { pages, start: Box::new(start) })
    }

    fn verify(&self, field: &Field, load: &dyn Fn(Vec<Page>) -> Result<Loaded>) -> Result<()> {
        verify(self, field, load)
    }
}

struct Decoder {
    chunks: Chunks,
    states: usize,
    shaper: Shaper,
    batch_rows: usize,
    undecoded: RowSet,
    decoded: Option<Keys>,
    count_blocks: Box<dyn Fn(usize) + Send>,
}

impl Decoder {
    fn next(&mut self) -> Result<Option<ArrayRef>> {
        let Some(mut keys) = self.decoded.take().filter(|keys| keys.len() > 0).or_else(|| self.decode())
        else {
            return Ok(None);
        };
        let front =
            fit(self.batch_rows.min(keys.len()), |len| self.shaper.shape(keys.clone().split_to(len)))?;
        keys.split_to(front.len());
        self.decoded = Some(keys);
        Ok(Some(front))
    }

    fn decode(&mut self) -> Option<Keys> {
        self.undecoded.first()?;
        let rows = self.undecoded.split_first(SCAN_ROWS.next_multiple_of(self.batch_rows));
        let (keys, blocks) = self.chunks.gather(rows.ranges(), self.states);
        (self.count_blocks)(blocks);
        Some(keys)
    }
}
