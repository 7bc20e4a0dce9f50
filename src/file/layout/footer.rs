//! The footer, which says where everything in a file is, and the trailer that locates the footer.

use std::sync::Arc;

use arrow::datatypes::{Schema, SchemaRef};
use bytes::{Buf, Bytes};

use super::entries::{put_column, read_columns};
use super::limits::MAX_ROWS;
use super::log::{ARRIVAL, LogKeys};
use super::parts::ColumnParts;
use super::schema::{read_schema, write_schema};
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
    /// The files in its directory whose rows it has taken over, if it was merged where there was no log of commits.
    pub(crate) replaces: Vec<ReplacedFile>,
    pub(crate) columns: Vec<ColumnParts>,
}

/// One version of a file.
#[derive(Clone, Debug, Eq, PartialEq)]
pub(crate) struct ReplacedFile {
    pub(crate) name: String,
    pub(crate) bytes: u64,
    /// The checksum in its trailer, which covers those of all its pages.
    pub(crate) checksum: u32,
}

impl Footer {
    pub(crate) fn log(&self) -> Option<LogKeys> {
        LogKeys::among(&self.schema, &self.sorted_by[..self.log_keys])
    }

    /// Its schema without the hidden column of arrivals, which comes last.
    pub(crate) fn user_schema(&self) -> SchemaRef {
        match self.schema.fields().split_last() {
            Some((last, own))
                if self.log_keys > 0 && last.name() == ARRIVAL && !self.sorted_by.contains(&own.len()) =>
            {
                Arc::new(Schema::new_with_metadata(own, self.schema.metadata().clone()))
            }
            _ => Arc::clone(&self.schema),
        }
    }

    /// The footer and the trailer.
    pub(crate) fn write(&self) -> Result<Vec<u8>> {
        let mut out = Vec::new();
        out.put_varint(self.rows as u64);
        write_schema(&self.schema, &mut out);
        out.put_list(&self.sorted_by, |out, &column| out.put_varint(column as u64));
        out.push(self.log_keys as u8);
        if self.log_keys > 0 {
            out.put_varint(self.entities as u64);
        }
        out.put_list(&self.replaces, |out, file| {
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
        let fields =
            unsqueeze(stored.slice(..stored.len() - TRAILER_BYTES), MAX_FOOTER_BYTES).map(Fields::new);
        fields.and_then(|fields| parse(fields, version, body_end)).at(|| "footer")
    }
}

fn replaced(fields: &mut Fields) -> Result<ReplacedFile> {
    let name = String::from_utf8(fields.string()?.to_vec()).map_err(Error::corrupt)?;
    Ok(ReplacedFile { name, bytes: fields.varint()?, checksum: fields.u32()? })
}

fn parse(mut fields: Fields, version: u32, body_end: u64) -> Result<Footer> {
    let rows = fields.at_most(MAX_ROWS, "the number of rows")?;
    let schema = Arc::new(read_schema(&mut fields)?);
    let sorted_by = fields.list(|fields| fields.at_most(usize::MAX, "a sort column"))?;
    check!(
        sorted_by.iter().all(|&column| column < schema.fields().len()),
        "it is sorted by a missing column"
    );
    let mut log_keys = 0;
    let mut entities = 0;
    let mut replaces = Vec::new();
    if version >= 2 {
        log_keys = fields.at_most(sorted_by.len().min(2), "the number of a log's keys")?;
        if log_keys > 0 {
            entities = fields.at_most(rows, "the number of entities")?;
        }
        replaces = fields.list(replaced)?;
    }
    let columns = read_columns(&mut fields, &schema, version, rows, body_end)?;
    fields.finish()?;
    Ok(Footer { rows, schema, sorted_by, log_keys, entities, replaces, columns })
}
