//! The footer, which says where everything in a file is, and the trailer that locates the footer.

use std::ops::Range;
use std::sync::Arc;

use arrow::datatypes::SchemaRef;
use bytes::{Buf, Bytes};

use super::limits::MAX_ROWS;
use super::log::Log;
use super::page::Page;
use super::schema::{read_schema, write_schema};
use crate::code::{Code, MAX_CHUNK_ROWS, MAX_STATES};
use crate::error::{Error, ErrorKind, Place, Result, check};
use crate::succinct::{Fields, PutFields, squeeze, unsqueeze};

/// The first and last bytes of every file.
pub(crate) const MAGIC: &[u8; 4] = b"WALK";
/// The format that this version writes, and the newest that it reads.
const VERSION: u32 = 2;
/// The footer's length, the version, a checksum and the magic.
pub(crate) const TRAILER_BYTES: usize = 16;
const MAX_FOOTER_BYTES: usize = 1 << 30;

#[derive(Debug)]
pub(crate) struct Footer {
    pub(crate) rows: usize,
    pub(crate) schema: SchemaRef,
    /// The columns that the rows ascend by, with nulls last.
    pub(crate) sorted_by: Vec<usize>,
    /// How many of those are the entity and the time of a log: 0, 1 or 2.
    pub(crate) log_keys: usize,
    /// The distinct entities of a log.
    pub(crate) entities: usize,
    /// The files in its directory whose rows it has taken over.
    pub(crate) replaces: Vec<Replaced>,
    pub(crate) columns: Vec<Column>,
}

/// One version of a file.
#[derive(Clone, Debug, Eq, PartialEq)]
pub(crate) struct Replaced {
    pub(crate) name: String,
    pub(crate) bytes: u64,
    /// The checksum in its trailer, which covers those of all its pages.
    pub(crate) checksum: u32,
}

/// A column's leading rows are walk pages and the others Parquet. Most columns have only one part.
#[derive(Debug, Default)]
pub(crate) struct Column {
    pub(crate) walk: Option<WalkPart>,
    pub(crate) parquet: Option<ParquetPart>,
}

#[derive(Debug)]
pub(crate) struct WalkPart {
    pub(crate) states: usize,
    pub(crate) labels: Page,
    pub(crate) models: Vec<(Code, Page)>,
    pub(crate) chunks: Vec<ChunkEntry>,
    /// How many rows each state has.
    pub(crate) counts: Option<Page>,
    /// Which states each chunk holds.
    pub(crate) presence: Option<Page>,
    /// The bytes of its models and chunks. Only readers add them up.
    pub(crate) stored_bytes: usize,
}

#[derive(Clone, Debug)]
pub(crate) struct ChunkEntry {
    pub(crate) rows: Range<usize>,
    pub(crate) model: usize,
    pub(crate) milestone_bits: u64,
    pub(crate) block_bits: u64,
    /// The part of `block_bits` that says where blocks start. It is only for reports.
    pub(crate) offset_bits: u64,
    /// The milestone page and then the block page, under one checksum.
    pub(crate) page: Page,
}

/// A Parquet file of one column, cut into pages.
#[derive(Debug)]
pub(crate) struct ParquetPart {
    /// The rows of the table that each row group holds.
    pub(crate) groups: Vec<Range<usize>>,
    /// The file up to the end of its last row group, each page with the offset in it that it starts at.
    pub(crate) data: Vec<(u64, Page)>,
    /// The rest of the file: its page index and its footer.
    pub(crate) index: Page,
}

impl Column {
    /// The rows that are walk pages.
    pub(crate) fn walk_rows(&self) -> usize {
        self.walk.as_ref().map_or(0, WalkPart::len)
    }

    /// The most distinct values that it can have.
    #[cfg(feature = "datafusion")]
    pub(crate) fn most_values(&self) -> usize {
        let in_parquet = self.parquet.iter().flat_map(|part| &part.groups).map(Range::len).sum::<usize>();
        in_parquet + self.walk.as_ref().map_or(0, |walk| walk.states)
    }

    /// Whether stored counts cover all its rows.
    #[cfg(feature = "datafusion")]
    pub(crate) fn is_counted(&self) -> bool {
        self.parquet.is_none() && self.walk.as_ref().is_some_and(|walk| walk.counts.is_some())
    }

    pub(crate) fn pages(&self) -> impl Iterator<Item = Page> {
        let walk = self.walk.iter().flat_map(|walk| {
            let (models, chunks) =
                (walk.models.iter().map(|model| model.1), walk.chunks.iter().map(|c| c.page));
            models.chain(chunks).chain([walk.labels]).chain(walk.counts).chain(walk.presence)
        });
        walk.chain(
            self.parquet.iter().flat_map(|part| part.data.iter().map(|data| data.1).chain([part.index])),
        )
    }
}

impl WalkPart {
    /// The number of its rows.
    pub(crate) fn len(&self) -> usize {
        self.chunks.last().map_or(0, |chunk| chunk.rows.end)
    }
}

impl ParquetPart {
    /// Lays pages end to end, to give each its offset in the Parquet file.
    pub(crate) fn place(pages: impl IntoIterator<Item = Page>) -> Vec<(u64, Page)> {
        let place =
            |end: &mut u64, page: Page| Some((std::mem::replace(end, end.saturating_add(page.len)), page));
        pages.into_iter().scan(0, place).collect()
    }

    pub(crate) fn data_bytes(&self) -> u64 {
        self.data.last().map_or(0, |(start, page)| start.saturating_add(page.len))
    }
}

impl Footer {
    pub(crate) fn log(&self) -> Option<Log> {
        let mut names =
            self.sorted_by[..self.log_keys].iter().map(|&key| self.schema.field(key).name().clone());
        Some(Log { entity: names.next()?, time: names.next() })
    }

    /// The footer and the trailer.
    pub(crate) fn write(&self) -> Result<Vec<u8>> {
        let mut out = Vec::new();
        out.put_varint(self.rows as u64);
        write_schema(&self.schema, &mut out);
        put_list(&mut out, &self.sorted_by, |out, &column| out.put_varint(column as u64));
        out.push(self.log_keys as u8);
        if self.log_keys > 0 {
            out.put_varint(self.entities as u64);
        }
        put_list(&mut out, &self.replaces, |out, file| {
            out.put_string(file.name.as_bytes());
            out.put_varint(file.bytes);
            out.extend(file.checksum.to_le_bytes());
        });
        self.columns.iter().for_each(|column| put_column(&mut out, column));
        if out.len() > MAX_FOOTER_BYTES {
            return Err(Error::limit("the footer would pass 1 GiB; write the table as several files"));
        }
        let mut out = squeeze(&out)?;
        out.extend((out.len() as u32).to_le_bytes());
        out.extend(VERSION.to_le_bytes());
        out.extend(crc32fast::hash(&out).to_le_bytes());
        out.extend(MAGIC);
        Ok(out)
    }

    /// The bytes that the footer and the trailer take, from the last bytes of a file of `file_bytes`.
    pub(crate) fn stored_len(tail: &[u8], file_bytes: u64) -> Result<usize> {
        let trailer = tail.last_chunk::<TRAILER_BYTES>().filter(|trailer| trailer.ends_with(MAGIC));
        let mut trailer = trailer.map(|trailer| &trailer[..]).ok_or_else(|| {
            let hint =
                if tail.ends_with(b"PAR1") { "it is a Parquet file" } else { "or it has been cut short" };
            Error::corrupt(format_args!("not a .walk file ({hint})"))
        })?;
        let len = trailer.get_u32_le() as usize + TRAILER_BYTES;
        check!(
            (len + MAGIC.len()) as u64 <= file_bytes,
            "its trailer is damaged: the footer cannot fit the file"
        );
        Ok(len)
    }

    /// Parses the footer and trailer of a file whose pages end at byte `body_end`.
    pub(crate) fn read(stored: Bytes, body_end: u64) -> Result<Self> {
        let (checked, mut rest) = stored.split_at(stored.len() - 8);
        check!(
            crc32fast::hash(checked) == rest.get_u32_le(),
            "its footer is damaged: the checksum does not match"
        );
        let version = (&checked[checked.len() - 4..]).get_u32_le();
        match version {
            1..=VERSION => {}
            0 => return Err(Error::corrupt("there is no format 0")),
            newer => {
                let message = format!(
                    "it has format {newer}, and this walkstore reads up to format {VERSION}; upgrade it"
                );
                return Err(Error::new(ErrorKind::NewerFormat, message));
            }
        }
        let parse = || {
            let fields =
                Fields::new(unsqueeze(stored.slice(..stored.len() - TRAILER_BYTES), MAX_FOOTER_BYTES)?);
            Parser { version, body_end, pages: 0 }.footer(fields)
        };
        parse().at(|| "footer")
    }
}

fn put_list<T>(out: &mut Vec<u8>, items: &[T], mut put: impl FnMut(&mut Vec<u8>, &T)) {
    out.put_varint(items.len() as u64);
    items.iter().for_each(|item| put(out, item));
}

fn put_page(out: &mut Vec<u8>, page: &Page) {
    out.put_varint(page.len);
    put_location(out, page);
}

fn put_location(out: &mut Vec<u8>, page: &Page) {
    out.put_varint(page.offset);
    out.extend(page.checksum.to_le_bytes());
}

fn put_column(out: &mut Vec<u8>, column: &Column) {
    out.push(u8::from(column.walk.is_some()) | u8::from(column.parquet.is_some()) << 1);
    if let Some(walk) = &column.walk {
        out.put_varint(walk.states as u64);
        put_page(out, &walk.labels);
        put_list(out, &walk.models, |out, (code, page)| {
            out.push(code.id());
            put_page(out, page);
        });
        put_list(out, &walk.chunks, |out, chunk| {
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
        put_list(out, walk.counts.as_slice(), put_page);
        put_list(out, walk.presence.as_slice(), put_page);
    }
    if let Some(parquet) = &column.parquet {
        put_list(out, &parquet.groups, |out, rows| out.put_varint(rows.len() as u64));
        put_list(out, &parquet.data, |out, (_, page)| put_page(out, page));
        put_page(out, &parquet.index);
    }
}

fn replaced(fields: &mut Fields) -> Result<Replaced> {
    let name = String::from_utf8(fields.string()?.to_vec()).map_err(Error::corrupt)?;
    Ok(Replaced { name, bytes: fields.varint()?, checksum: fields.u32()? })
}

struct Parser {
    version: u32,
    body_end: u64,
    pages: u32,
}

impl Parser {
    fn footer(mut self, mut fields: Fields) -> Result<Footer> {
        let rows = fields.at_most(MAX_ROWS, "the number of rows")?;
        let schema = Arc::new(read_schema(&mut fields)?);
        let sorted_by = fields.list(|fields| fields.at_most(usize::MAX, "a sort column"))?;
        check!(
            sorted_by.iter().all(|&column| column < schema.fields().len()),
            "it is sorted by a missing column"
        );
        let (mut log_keys, mut entities, mut replaces) = (0, 0, Vec::new());
        if self.version >= 2 {
            log_keys = fields.at_most(sorted_by.len().min(2), "the number of a log's keys")?;
            if log_keys > 0 {
                entities = fields.at_most(rows, "the number of entities")?;
            }
            replaces = fields.list(replaced)?;
        }
        let columns: Vec<Column> = (schema.fields().iter())
            .map(|field| self.column(&mut fields, rows).at(|| format!("column {:?}", field.name())))
            .collect::<Result<_>>()?;
        fields.finish()?;
        // Otherwise every page could be the whole file, and a read would hold a copy for each.
        let page_bytes =
            columns.iter().flat_map(Column::pages).map(|page| page.len).fold(0, u64::saturating_add);
        check!(page_bytes <= self.body_end, "its pages overlap");
        Ok(Footer { rows, schema, sorted_by, log_keys, entities, replaces, columns })
    }

    fn column(&mut self, fields: &mut Fields, rows: usize) -> Result<Column> {
        let parts = fields.byte()?;
        check!((1..=3).contains(&parts), "it has an unknown storage, {parts}");
        let mut end = 0;
        let mut next_rows = |fields: &mut Fields, most: usize| {
            let len = fields.at_most(most.min(rows - end), "a count of rows")?;
            check!(len > 0, "it has a chunk or row group of no rows");
            end += len;
            Ok(end - len..end)
        };
        let walk = (parts & 1 != 0).then(|| self.walk_part(fields, &mut next_rows)).transpose()?;
        let parquet = (parts & 2 != 0).then(|| -> Result<_> {
            let groups = fields.list(|fields| next_rows(fields, MAX_CHUNK_ROWS))?;
            let data = ParquetPart::place(fields.list(|fields| self.page(fields))?);
            Ok(ParquetPart { groups, data, index: self.page(fields)? })
        });
        let column = Column { walk, parquet: parquet.transpose()? };
        check!(end == rows, "it has {end} rows, but the table has {rows}");
        Ok(column)
    }

    fn walk_part(
        &mut self,
        fields: &mut Fields,
        next_rows: &mut impl FnMut(&mut Fields, usize) -> Result<Range<usize>>,
    ) -> Result<WalkPart> {
        let (states, labels) = (fields.at_most(MAX_STATES, "the number of states")?, self.page(fields)?);
        let models = fields.list(|fields| Ok((Code::from_id(fields.byte()?)?, self.page(fields)?)))?;
        let chunks = fields.list(|fields| {
            let (rows, model) = (next_rows(fields, MAX_CHUNK_ROWS)?, fields.at_most(usize::MAX, "a model")?);
            check!(model < models.len(), "a chunk has model {model} of {}", models.len());
            let (milestone_bits, block_bits, offset_bits) =
                (fields.varint()?, fields.varint()?, fields.varint()?);
            check!(offset_bits <= block_bits, "a chunk has more bits of offsets than of blocks");
            let page = self.location(fields, milestone_bits.div_ceil(8) + block_bits.div_ceil(8))?;
            Ok(ChunkEntry { rows, model, milestone_bits, block_bits, offset_bits, page })
        })?;
        let (counts, presence) = (self.optional_page(fields)?, self.optional_page(fields)?);
        let pages = models.iter().map(|model| model.1).chain(chunks.iter().map(|chunk| chunk.page));
        let stored_bytes = pages.map(|page| page.len as usize).fold(0, usize::saturating_add);
        Ok(WalkPart { states, labels, models, chunks, counts, presence, stored_bytes })
    }

    fn optional_page(&mut self, fields: &mut Fields) -> Result<Option<Page>> {
        (fields.at_most(1, "a flag")? == 1).then(|| self.page(fields)).transpose()
    }

    fn page(&mut self, fields: &mut Fields) -> Result<Page> {
        let len = fields.varint()?;
        self.location(fields, len)
    }

    fn location(&mut self, fields: &mut Fields, len: u64) -> Result<Page> {
        let (offset, checksum) = (fields.varint()?, fields.u32()?);
        let within = offset.checked_add(len).is_some_and(|end| end <= self.body_end);
        check!(within, "a page of {len} bytes at byte {offset} is outside the file");
        self.pages += 1;
        Ok(Page { id: self.pages, offset, len, checksum })
    }
}
