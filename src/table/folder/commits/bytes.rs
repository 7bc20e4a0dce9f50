//! A commit as bytes.

use std::collections::HashMap;
use std::sync::Arc;

use arrow::datatypes::{Schema, SchemaRef};
use bytes::Bytes;

use super::commit::{
    ChangeRecord, Commit, Declaration, FileEntry, OpenWrite, Operation, RemovedFile, WrittenFile,
};
use crate::error::{Error, ErrorKind, Result, check};
use crate::file::limits::MAX_ROWS;
use crate::file::{LogKeys, read_schema, write_schema};
use crate::succinct::{Fields, PutFields};
use crate::table::folder::arrival::{FileArrival, LAST_COMMIT, StoredArrival};
use crate::table::folder::bounds::Bounds;
use crate::table::folder::outline::{ColumnOutline, Outline};
use crate::table::folder::period::Period;
use crate::table::folder::table_file::FilePlace;

const MAGIC: &[u8; 4] = b"WLKC";
/// The format that this version writes, and the newest that it reads.
const VERSION: u32 = 1;
/// A file's number has ten digits.
const MOST_FILES: usize = 9_999_999_999;

/// A file of the log: the magic, the version, what `put` writes, and a checksum of all that.
pub(super) fn seal(put: impl FnOnce(&mut Vec<u8>)) -> Vec<u8> {
    let mut out = [*MAGIC, VERSION.to_le_bytes()].concat();
    put(&mut out);
    out.extend(crc32fast::hash(&out).to_le_bytes());
    out
}

/// Undoes [`seal`].
pub(super) fn unseal<T>(bytes: Bytes, read: impl FnOnce(&mut Fields) -> Result<T>) -> Result<T> {
    let (checked, checksum) = bytes.split_last_chunk().ok_or_else(|| Error::corrupt("it ends too soon"))?;
    check!(checked.starts_with(MAGIC), "it is no part of a log of commits");
    check!(crc32fast::hash(checked).to_le_bytes() == *checksum, "it is damaged: the checksum does not match");
    let mut fields = Fields::new(bytes.slice(MAGIC.len()..checked.len()));
    match fields.u32()? {
        1..=VERSION => {}
        0 => return Err(Error::corrupt("there is no version 0 of commits")),
        newer => {
            let message = format!(
                "it is a commit of version {newer}, and this walkstore reads up to version {VERSION}; upgrade it"
            );
            return Err(Error::new(ErrorKind::NewerFormat, message));
        }
    }
    let value = read(&mut fields)?;
    fields.finish().map(|()| value)
}

pub(super) fn put_text(out: &mut Vec<u8>, text: &impl AsRef<str>) {
    out.put_string(text.as_ref().as_bytes());
}

pub(super) fn text(fields: &mut Fields) -> Result<String> {
    String::from_utf8(fields.string()?.to_vec()).map_err(Error::corrupt)
}

/// It is a list of one item or none.
fn optional<T>(fields: &mut Fields, read: impl FnOnce(&mut Fields) -> Result<T>) -> Result<Option<T>> {
    flag(fields)?.then(|| read(fields)).transpose()
}

fn flag(fields: &mut Fields) -> Result<bool> {
    Ok(fields.at_most(1, "a flag")? == 1)
}

fn put_choice<T: PartialEq>(out: &mut Vec<u8>, all: &[T], choice: &T) {
    out.put_varint(all.iter().take_while(|other| *other != choice).count() as u64);
}

fn choice<T: Clone>(fields: &mut Fields, all: &[T], what: &str) -> Result<T> {
    let position = fields.at_most(usize::MAX, what)?;
    all.get(position).cloned().ok_or_else(|| Error::corrupt(format_args!("there is no {what} {position}")))
}

impl Commit {
    pub(crate) fn to_bytes(&self) -> Vec<u8> {
        seal(|out| {
            [self.stamp, self.next_part, self.next_merged]
                .into_iter()
                .for_each(|number| out.put_varint(number));
            out.put_list(self.period.as_slice(), |out, period| put_choice(out, &Period::ALL, period));
            out.put_list(self.declaration.as_slice(), put_declaration);
            put_files(out, &self.files);
            out.put_list(&self.removed, |out, file| {
                put_text(out, &file.path);
                out.put_varint(file.bytes);
                put_text(out, &file.tag);
                out.extend(file.checksum.to_le_bytes());
            });
            out.put_list(&self.writes, put_write);
            out.put_list(&self.recent_ids, put_text);
            out.put_list(self.older_ids.as_slice(), |out, &(commit, id)| {
                out.put_varint(commit);
                out.put_varint(id);
            });
            out.put_list(&self.history, put_change);
        })
    }

    pub(crate) fn from_bytes(bytes: Bytes) -> Result<Self> {
        unseal(bytes, |fields| {
            Ok(Self {
                stamp: fields.varint()?,
                next_part: fields.at_most(MOST_FILES, "a file's number")? as u64,
                next_merged: fields.at_most(MOST_FILES, "a file's number")? as u64,
                period: optional(fields, |fields| choice(fields, &Period::ALL, "period"))?,
                declaration: optional(fields, declaration)?,
                files: files(fields)?,
                removed: fields.list(|fields| {
                    Ok(RemovedFile {
                        path: text(fields)?,
                        bytes: fields.varint()?,
                        tag: text(fields)?,
                        checksum: fields.u32()?,
                    })
                })?,
                writes: fields.list(write)?,
                recent_ids: fields.list(text)?,
                older_ids: optional(fields, |fields| Ok((fields.varint()?, fields.varint()?)))?,
                history: fields.list(change)?,
            })
        })
    }
}

fn put_declaration(out: &mut Vec<u8>, declaration: &Declaration) {
    write_schema(&declaration.schema, out);
    out.put_list(&Vec::from_iter(declaration.log.iter().flat_map(LogKeys::keys)), put_text);
    out.put_list(&declaration.partitions, put_text);
}

fn declaration(fields: &mut Fields) -> Result<Declaration> {
    let schema = Arc::new(read_schema(fields)?);
    let mut keys = fields.list(text)?.into_iter();
    let log = keys.next().map(|entity| LogKeys { entity, time: keys.next() });
    check!(keys.len() == 0, "a log has more than two keys");
    Ok(Declaration { schema, log, partitions: fields.list(text)? })
}

/// Most files of a table have one of a few schemas, so each is stored once.
fn put_files(out: &mut Vec<u8>, files: &[FileEntry]) {
    let mut schemas = Vec::<&Schema>::new();
    let mut positions = HashMap::<*const Schema, usize>::new();
    for schema in files.iter().map(|file| &file.outline.schema) {
        positions.entry(Arc::as_ptr(schema)).or_insert_with(|| {
            schemas.iter().position(|known| is_identical(known, schema)).unwrap_or_else(|| {
                schemas.push(schema);
                schemas.len() - 1
            })
        });
    }
    out.put_list(&schemas, |out, schema| write_schema(schema, out));
    out.put_list(files, |out, file| {
        put_text(out, &file.path);
        out.put_varint(file.bytes);
        put_text(out, &file.tag);
        out.put_varint(file.place.arrival.commit);
        put_choice(out, &StoredArrival::ALL, &file.place.arrival.stored);
        out.put_list(file.place.sorts_as.as_slice(), put_text);
        out.put_varint(positions[&Arc::as_ptr(&file.outline.schema)] as u64);
        put_outline(out, &file.outline);
    });
}

/// Arrow takes fields for equal whether or not their categories are ordered.
fn is_identical(a: &Schema, b: &Schema) -> bool {
    a == b && a.fields().iter().zip(b.fields()).all(|(a, b)| a.dict_is_ordered() == b.dict_is_ordered())
}

fn files(fields: &mut Fields) -> Result<Vec<FileEntry>> {
    let schemas = fields.list(|fields| read_schema(fields).map(Arc::new))?;
    let files = fields.list(|fields| {
        let path = text(fields)?;
        let bytes = fields.varint()?;
        let tag = text(fields)?;
        let commit = fields.at_most(LAST_COMMIT as usize, "a commit's number")? as u64;
        let arrival = FileArrival { commit, stored: choice(fields, &StoredArrival::ALL, "form of arrival")? };
        let place = FilePlace { arrival, sorts_as: optional(fields, text)? };
        let schema = choice(fields, &schemas, "schema")?;
        Ok(FileEntry { path, bytes, tag, place, outline: Arc::new(outline(fields, schema)?) })
    })?;
    let rows = files.iter().try_fold(0i64, |rows, file| rows.checked_add(file.outline.rows as i64));
    check!(rows.is_some(), "its files have more rows than can be numbered");
    Ok(files)
}

fn put_outline(out: &mut Vec<u8>, outline: &Outline) {
    out.put_varint(outline.rows as u64);
    out.extend(outline.checksum.to_le_bytes());
    out.put_list(&outline.sorted_by, |out, &column| out.put_varint(column as u64));
    out.put_varint(outline.log_keys as u64);
    for column in &outline.columns {
        out.put_varint(
            4 * column.most_values as u64 + 2 * u64::from(column.is_coded) + u64::from(column.is_keyed),
        );
    }
    out.put_list(&outline.bounds, |out, (column, bounds)| {
        out.put_varint(*column as u64);
        out.put_list(bounds.nulls.as_slice(), |out, &nulls| out.put_varint(nulls as u64));
        out.put_list(bounds.range.as_slice(), |out, range| {
            range.iter().for_each(|bound| out.put_string(bound))
        });
    });
}

fn outline(fields: &mut Fields, schema: SchemaRef) -> Result<Outline> {
    let column = |fields: &mut Fields| {
        let column = fields.at_most(usize::MAX, "a column")?;
        check!(column < schema.fields().len(), "a file has no column {column}");
        Ok(column)
    };
    let rows = fields.at_most(MAX_ROWS, "the number of a file's rows")?;
    let checksum = fields.u32()?;
    let sorted_by = fields.list(column)?;
    let log_keys = fields.at_most(sorted_by.len().min(2), "the number of a log's keys")?;
    let columns = schema.fields().iter().map(|_| {
        let facts = fields.at_most(8 * MAX_ROWS, "the number of a column's values")?;
        Ok(ColumnOutline { most_values: facts / 4, is_coded: facts & 2 != 0, is_keyed: facts & 1 != 0 })
    });
    let columns = columns.collect::<Result<_>>()?;
    let bounds = fields.list(|fields| {
        let column = column(fields)?;
        let nulls = optional(fields, |fields| fields.at_most(rows, "the number of a column's NULLs"))?;
        let range = optional(fields, |fields| Ok([fields.string()?, fields.string()?]))?;
        Ok((column, Bounds { range, nulls }))
    })?;
    Ok(Outline { rows, checksum, schema, sorted_by, log_keys, columns, bounds })
}

fn put_write(out: &mut Vec<u8>, write: &OpenWrite) {
    out.put_varint(write.id);
    out.put_varint(write.is_revoked.into());
    out.put_list(&write.files, |out, file| {
        put_text(out, &file.name);
        out.put_varint(file.bytes);
        out.extend(file.checksum.to_le_bytes());
    });
}

fn write(fields: &mut Fields) -> Result<OpenWrite> {
    let file = |fields: &mut Fields| {
        Ok(WrittenFile { name: text(fields)?, bytes: fields.varint()?, checksum: fields.u32()? })
    };
    Ok(OpenWrite { id: fields.varint()?, is_revoked: flag(fields)?, files: fields.list(file)? })
}

fn put_change(out: &mut Vec<u8>, change: &ChangeRecord) {
    out.put_varint(change.commit);
    out.put_varint(change.time);
    put_choice(out, &Operation::ALL, &change.operation);
    out.put_list(change.id.as_slice(), put_text);
    for count in [change.files_added, change.files_removed, change.rows_added, change.rows_removed] {
        out.put_varint(count);
    }
}

fn change(fields: &mut Fields) -> Result<ChangeRecord> {
    Ok(ChangeRecord {
        commit: fields.varint()?,
        time: fields.varint()?,
        operation: choice(fields, &Operation::ALL, "operation")?,
        id: optional(fields, text)?,
        files_added: fields.varint()?,
        files_removed: fields.varint()?,
        rows_added: fields.varint()?,
        rows_removed: fields.varint()?,
    })
}
