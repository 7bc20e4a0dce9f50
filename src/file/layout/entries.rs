//! The bytes of the footer's entry for each column.

use std::collections::HashMap;
use std::ops::Range;
use std::sync::Arc;

use arrow::datatypes::Schema;

use super::page::Page;
use super::parts::{
    ChunkEntry, ColumnParts, Dependence, NUMBER_GROUP_ROWS, NumbersChunk, NumbersPart, ParquetPart,
    RunsChunk, RunsPart, WalkPages, WalkPart,
};
use crate::code::{Code, MAX_CHUNK_ROWS, MAX_STATES};
use crate::error::{Error, Place, Result, check};
use crate::succinct::{Fields, PutFields};

/// The bits of the byte that says which parts a column has. Format 1 has only the first two.
const WALK: u8 = 1;
const PARQUET: u8 = 2;
const DEPENDENT: u8 = 4;
const RUNS: u8 = 8;
const NUMBERS: u8 = 16;

fn put_page(out: &mut Vec<u8>, page: &Page) {
    out.put_varint(page.len);
    put_location(out, page);
}

fn put_location(out: &mut Vec<u8>, page: &Page) {
    out.put_varint(page.offset);
    out.extend(page.checksum.to_le_bytes());
}

pub(super) fn put_column(out: &mut Vec<u8>, ColumnParts { walk, runs, numbers, parquet }: &ColumnParts) {
    let keyed = walk.as_ref().map(|part| if part.dependence.is_some() { DEPENDENT } else { WALK });
    let bits = [
        keyed,
        runs.as_ref().map(|_| RUNS),
        numbers.as_ref().map(|_| NUMBERS),
        parquet.as_ref().map(|_| PARQUET),
    ];
    out.push(bits.into_iter().flatten().sum());
    if let Some(part) = walk {
        out.put_varint(part.states as u64);
        put_page(out, &part.labels);
        match &part.dependence {
            None => put_walk(out, &part.walk),
            Some(Dependence { parent, map, exceptions }) => {
                out.put_varint(*parent as u64);
                put_page(out, map);
                out.put_list(exceptions, |out, page| out.put_list(page.as_slice(), put_page));
            }
        }
        out.put_list(part.counts.as_slice(), put_page);
        out.put_list(part.presence.as_slice(), put_page);
    }
    if let Some(part) = runs {
        out.put_varint(part.step.cast_unsigned());
        out.put_list(&part.chunks, |out, chunk| {
            out.put_varint(chunk.rows.len() as u64);
            [chunk.lengths, chunk.values].iter().for_each(|page| put_page(out, page));
        });
        put_page(out, &part.bounds);
    }
    if let Some(part) = numbers {
        out.put_list(&part.chunks, |out, chunk| {
            out.put_varint(chunk.rows.len() as u64);
            [&chunk.bins].into_iter().chain(&chunk.groups).for_each(|page| put_page(out, page));
        });
        put_page(out, &part.bounds);
    }
    if let Some(part) = parquet {
        out.put_list(&part.groups, |out, rows| out.put_varint(rows.len() as u64));
        out.put_list(&part.data, |out, (_, page)| put_page(out, page));
        put_page(out, &part.index);
    }
}

fn put_walk(out: &mut Vec<u8>, walk: &WalkPages) {
    out.put_list(&walk.models, |out, (code, page)| {
        out.push(code.id());
        put_page(out, page);
    });
    out.put_list(&walk.chunks, |out, chunk| {
        let fields = [
            chunk.rows.len() as u64,
            chunk.model as u64,
            chunk.milestone_bits,
            chunk.block_bits,
            chunk.offset_bits,
        ];
        fields.into_iter().for_each(|field| out.put_varint(field));
        put_location(out, &chunk.page);
    });
}

/// Parses the entries of a file of some version and rows, whose pages end at byte `body_end`.
pub(super) fn read_columns(
    fields: &mut Fields,
    schema: &Schema,
    version: u32,
    rows: usize,
    body_end: u64,
) -> Result<Vec<ColumnParts>> {
    let place = |column: usize| format!("column {:?}", schema.field(column).name());
    let mut parser = FooterParser { version, rows, body_end, pages: 0, end: 0, lengths: HashMap::new() };
    let columns = (0..schema.fields().len()).map(|column| parser.column(fields, column).at(|| place(column)));
    let mut columns = columns.collect::<Result<Vec<_>>>()?;
    (0..columns.len()).try_for_each(|column| link(&mut columns, column, rows).at(|| place(column)))?;
    // Otherwise every page could be the whole file, and a read would hold a copy for each.
    let page_bytes =
        columns.iter().flat_map(ColumnParts::pages).map(|page| page.len).fold(0, u64::saturating_add);
    check!(page_bytes <= body_end, "its pages overlap");
    Ok(columns)
}

/// Gives a dependent column its parent's walk, and then each part its rows. Until now those count from 0.
fn link(columns: &mut [ColumnParts], column: usize, rows: usize) -> Result<()> {
    if let Some(Dependence { parent, exceptions, .. }) =
        columns[column].walk.as_ref().and_then(|part| part.dependence.as_ref())
    {
        let part = columns.get(*parent).and_then(|parent| parent.walk.as_ref());
        let part =
            part.filter(|part| part.dependence.is_none() && exceptions.len() <= part.walk.chunks.len());
        let walk =
            Arc::clone(&part.ok_or_else(|| Error::corrupt("it depends on chunks that are not there"))?.walk);
        columns[column].walk.iter_mut().for_each(|part| part.walk = Arc::clone(&walk));
    }
    let first = columns[column].walk_rows();
    let ColumnParts { runs, numbers, parquet, .. } = &mut columns[column];
    let runs = runs.iter_mut().flat_map(|part| &mut part.chunks).map(|chunk| &mut chunk.rows);
    let numbers = numbers.iter_mut().flat_map(|part| &mut part.chunks).map(|chunk| &mut chunk.rows);
    let later = runs.chain(numbers).chain(parquet.iter_mut().flat_map(|part| &mut part.groups));
    let end = later.fold(first, |start, own| {
        *own = start..start + own.len();
        own.end
    });
    check!(end == rows, "it has {end} rows, but the table has {rows}");
    Ok(())
}

struct FooterParser {
    version: u32,
    rows: usize,
    body_end: u64,
    pages: u32,
    /// The rows that the entry under way has listed.
    end: usize,
    /// The pages of run lengths, which columns may share, and the first column that listed each.
    lengths: HashMap<(u64, u64, u32), (Page, usize)>,
}

impl FooterParser {
    fn column(&mut self, fields: &mut Fields, column: usize) -> Result<ColumnParts> {
        let parts = fields.byte()?;
        let known = if self.version == 1 { WALK | PARQUET } else { 2 * NUMBERS - 1 };
        let has = |bits: u8| parts & bits != 0;
        check!(
            (1..=known).contains(&parts) && !(has(WALK) && has(DEPENDENT)),
            "it has an unknown storage, {parts}"
        );
        self.end = 0;
        Ok(ColumnParts {
            walk: has(WALK | DEPENDENT).then(|| self.walk_part(fields, has(DEPENDENT))).transpose()?,
            runs: has(RUNS).then(|| self.runs(fields, column)).transpose()?,
            numbers: has(NUMBERS).then(|| self.numbers(fields)).transpose()?,
            parquet: has(PARQUET).then(|| self.parquet(fields)).transpose()?,
        })
    }

    fn next_rows(&mut self, fields: &mut Fields) -> Result<Range<usize>> {
        let len = fields.at_most(MAX_CHUNK_ROWS.min(self.rows - self.end), "a count of rows")?;
        check!(len > 0, "it has a chunk or row group of no rows");
        self.end += len;
        Ok(self.end - len..self.end)
    }

    fn walk_part(&mut self, fields: &mut Fields, is_dependent: bool) -> Result<WalkPart> {
        let states = fields.at_most(MAX_STATES, "the number of states")?;
        let labels = self.page(fields)?;
        let (walk, dependence) = if is_dependent {
            let parent = fields.at_most(usize::MAX, "a column")?;
            let map = self.page(fields)?;
            let exceptions = fields.list(|fields| self.optional_page(fields))?;
            (Arc::default(), Some(Dependence { parent, map, exceptions }))
        } else {
            (Arc::new(self.walk(fields, states)?), None)
        };
        let counts = self.optional_page(fields)?;
        let presence = self.optional_page(fields)?;
        Ok(WalkPart { states, labels, walk, dependence, counts, presence })
    }

    fn walk(&mut self, fields: &mut Fields, states: usize) -> Result<WalkPages> {
        let models = fields.list(|fields| Ok((Code::from_id(fields.byte()?)?, self.page(fields)?)))?;
        let chunks = fields.list(|fields| {
            let rows = self.next_rows(fields)?;
            let model = fields.at_most(usize::MAX, "a model")?;
            check!(model < models.len(), "a chunk has model {model} of {}", models.len());
            let milestone_bits = fields.varint()?;
            let block_bits = fields.varint()?;
            let offset_bits = fields.varint()?;
            check!(offset_bits <= block_bits, "a chunk has more bits of offsets than of blocks");
            let page = self.location(fields, milestone_bits.div_ceil(8) + block_bits.div_ceil(8))?;
            Ok(ChunkEntry { rows, model, milestone_bits, block_bits, offset_bits, page })
        })?;
        let pages = models.iter().map(|model| model.1).chain(chunks.iter().map(|chunk| chunk.page));
        let stored_bytes = pages.map(|page| page.len as usize).fold(0, usize::saturating_add);
        Ok(WalkPages { states, models, chunks, stored_bytes })
    }

    fn runs(&mut self, fields: &mut Fields, column: usize) -> Result<RunsPart> {
        let step = fields.varint()?.cast_signed();
        let chunks = fields.list(|fields| {
            let rows = self.next_rows(fields)?;
            let own = self.page(fields)?;
            let (lengths, first) =
                *self.lengths.entry((own.offset, own.len, own.checksum)).or_insert((own, column));
            Ok(RunsChunk {
                rows,
                lengths,
                shared_with: (lengths.id != own.id).then_some(first),
                values: self.page(fields)?,
            })
        })?;
        Ok(RunsPart { step, chunks, bounds: self.page(fields)? })
    }

    fn numbers(&mut self, fields: &mut Fields) -> Result<NumbersPart> {
        let chunks = fields.list(|fields| {
            let rows = self.next_rows(fields)?;
            let bins = self.page(fields)?;
            let groups = (0..rows.len().div_ceil(NUMBER_GROUP_ROWS))
                .map(|_| self.page(fields))
                .collect::<Result<_>>()?;
            Ok(NumbersChunk { rows, bins, groups })
        })?;
        Ok(NumbersPart { chunks, bounds: self.page(fields)? })
    }

    fn parquet(&mut self, fields: &mut Fields) -> Result<ParquetPart> {
        let groups = fields.list(|fields| self.next_rows(fields))?;
        let data = ParquetPart::place(fields.list(|fields| self.page(fields))?);
        Ok(ParquetPart { groups, data, index: self.page(fields)? })
    }

    fn optional_page(&mut self, fields: &mut Fields) -> Result<Option<Page>> {
        (fields.at_most(1, "a flag")? == 1).then(|| self.page(fields)).transpose()
    }

    fn page(&mut self, fields: &mut Fields) -> Result<Page> {
        let len = fields.varint()?;
        self.location(fields, len)
    }

    fn location(&mut self, fields: &mut Fields, len: u64) -> Result<Page> {
        let offset = fields.varint()?;
        let checksum = fields.u32()?;
        let within = offset.checked_add(len).is_some_and(|end| end <= self.body_end);
        check!(within, "a page of {len} bytes at byte {offset} is outside the file");
        self.pages += 1;
        Ok(Page { id: self.pages, offset, len, checksum })
    }
}
