//! The files that one write has under way, which no reader can see yet.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::sync::Arc;

use arrow::datatypes::SchemaRef;
use datafusion::error::Result;
use object_store::path::Path;
use rayon::prelude::*;

use super::partition::{Partition, PartitionRows};
use crate::error::Place;
use crate::file::AtomicFile;
use crate::table::folder::blocking::blocking;
use crate::table::folder::change::{Staging, start_file};
use crate::table::folder::store::TableStore;
use crate::{StreamWriter, WriteOptions};

#[derive(Clone)]
pub(super) enum Destination {
    /// A table that is one file, which is written even if it gets no rows.
    File(TableStore, Path),
    Directory(Arc<Staging>),
}

/// There is a file for each partition, but each is open only while it is being written to.
pub(super) struct Outputs {
    destination: Destination,
    /// What errors call it.
    name: String,
    schema: SchemaRef,
    options: WriteOptions,
    writers: BTreeMap<Partition, StreamWriter<AtomicFile>>,
}

impl Outputs {
    pub(super) fn new(
        destination: Destination,
        name: String,
        schema: SchemaRef,
        options: WriteOptions,
    ) -> crate::Result<Self> {
        // Faults in the options show even if no row comes.
        StreamWriter::new(std::io::sink(), Arc::clone(&schema), &options).at(|| &name)?;
        Ok(Self { destination, name, schema, options, writers: BTreeMap::new() })
    }

    pub(super) fn write_parts(&mut self, parts: Vec<PartitionRows>) -> crate::Result<()> {
        let has_several = matches!(self.destination, Destination::Directory(_));
        let write = |(partition, batch): PartitionRows| -> crate::Result<()> {
            let writer = self.writer(partition)?;
            writer.write(&batch)?;
            Ok(if has_several { writer.sink().close() } else { Ok(()) }?)
        };
        parts.into_iter().try_for_each(write).at(|| &self.name)
    }

    /// The complete files, in the order of their partitions.
    pub(super) async fn finish(mut self) -> Result<Vec<(Partition, AtomicFile)>> {
        let has_several = matches!(self.destination, Destination::Directory(_));
        let finish = move |(partition, writer): (Partition, StreamWriter<AtomicFile>)| -> crate::Result<_> {
            let mut file = writer.finish()?;
            if has_several {
                file.close()?;
            }
            Ok((partition, file))
        };
        if !has_several {
            self.writer(Partition::default()).map(drop).at(|| &self.name)?;
        }
        Ok(blocking(move || {
            self.writers.into_par_iter().map(finish).collect::<crate::Result<_>>().at(|| &self.name)
        })
        .await??)
    }

    fn writer(&mut self, partition: Partition) -> crate::Result<&mut StreamWriter<AtomicFile>> {
        let entry = match self.writers.entry(partition) {
            Entry::Occupied(entry) => return Ok(entry.into_mut()),
            Entry::Vacant(entry) => entry,
        };
        let file = match &self.destination {
            Destination::File(store, path) => start_file(store, path)?,
            Destination::Directory(staging) => staging.start_file()?,
        };
        Ok(entry.insert(StreamWriter::new(file, Arc::clone(&self.schema), &self.options)?))
    }
}
